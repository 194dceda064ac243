"""Plots of the measures."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn, Unpack, get_args

import polars as pl

from simperf_polars.errors import (
    SimperfError,
    argument,
    check_choice,
    check_finite,
    check_probability,
    counted,
    listing,
)
from simperf_polars.report.levels import Levels, Where, find_keys
from simperf_polars.report.naming import (
    Measures,
    conventions,
    measures_in,
    method_name,
    mixed_title,
    null_note,
    sampling_note,
)
from simperf_polars.report.plots import OF_RESULTS, WrongOwner, dots, heat, nested_loop
from simperf_polars.report.plots.charts import Chart
from simperf_polars.report.plots.curve import CurveOptions, Style, groups_of, truths
from simperf_polars.report.plots.plotted import Plotted
from simperf_polars.report.plots.selection import Selection
from simperf_polars.report.plots.style import Look, PlotOptions, values_of
from simperf_polars.report.plots.vega import Subplot
from simperf_polars.study.settings import Settings

_MOST_GROUPS = 5_000


class SummaryPlots:
    """Each returns an Altair chart of one measure or a list of them. Each measure and estimand has its own axis.

    `where` keeps some groups, as `{"n": [50, 100]}` does. Of more than `max_scenarios` scenarios a spread is drawn,
    and the chart says so. `rows` and `columns` name the keys that lay out the panels, and `width` and `height` are a
    panel's size in pixels. `palette="grey"` tells methods apart by shape and dash. `title=""` leaves out the heading.
    """

    def __init__(self, frame: pl.DataFrame, settings: Settings) -> None:
        self._frame, self._settings = frame, settings

    def __getattr__(self, name: str) -> NoReturn:
        if name in OF_RESULTS:
            raise WrongOwner(f"{name} draws the replications, which a summary does not keep: use results.plot.{name}.")
        raise AttributeError(f"'SummaryPlots' object has no attribute {name!r}")

    def forest(
        self, measure: Measures, *, where: Where = None, max_scenarios: int = 200, **options: Unpack[PlotOptions]
    ) -> Chart:
        """Each method's value with its Monte Carlo limits, in a panel for each scenario."""
        return self._chart(partial(dots.dots, stems=False), measure, where, max_scenarios, options)

    def lolly(
        self, measure: Measures, *, where: Where = None, max_scenarios: int = 200, **options: Unpack[PlotOptions]
    ) -> Chart:
        """As `forest`, with a stem from the target, or from 0, to each value."""
        return self._chart(partial(dots.dots, stems=True), measure, where, max_scenarios, options)

    def heat(
        self,
        measure: Measures,
        *,
        where: Where = None,
        max_scenarios: int | None = None,
        **options: Unpack[PlotOptions],
    ) -> Chart:
        """Scenarios against methods. A large design gets a map of factor against factor for each method."""
        return self._chart(heat.heat, measure, where, max_scenarios, options)

    def nested_loop(
        self,
        measure: Measures,
        *,
        where: Where = None,
        max_scenarios: int | None = None,
        bands: bool | None = None,
        **options: Unpack[PlotOptions],
    ) -> Chart:
        """Every scenario along one axis, in the order of `by`, above a line that traces each factor.

        `bands` shades the Monte Carlo limits. By default they are shaded unless they would hide the lines.
        """
        self._check_design("nested_loop")
        return self._chart(partial(nested_loop.nested_loop, bands=bands), measure, where, max_scenarios, options)

    def curve(
        self,
        measure: Measures,
        x: str | None = None,
        *,
        where: Where = None,
        max_scenarios: int | None = None,
        colour: str | None = None,
        color: str | None = None,
        target: float | None = None,
        style: Style | None = None,
        truth: bool | Callable[[Any], Any] | None = None,
        smooth: bool = False,
        **options: Unpack[PlotOptions],
    ) -> Chart:
        """Against the design factor `x`, in a panel for each setting of the others. A power curve shows α.

        Args:
            measure: A measure, or a list of them.
            x: The factor along the axis.
            where: The groups to keep.
            max_scenarios: Past this many, a spread of them is drawn.
            colour: A factor that gets the lines. The methods then get panels.
            color: The same as `colour`.
            target: A value to reach, such as 0.8 for power.
            style: "bars" or "ribbons" for the Monte Carlo limits, or plain "lines". Past 12 values of `x` the default
                is ribbons.
            truth: Whether to draw the true curve beside a mean or a median; by default, if the summary shows it. A
                vectorised function of `x` is drawn beside any measure.
            smooth: Draw `Summary.trend` through the scenarios that are shown. The other factors then share a panel,
                unless they are given as `colour`, `rows` or `columns`.
        """
        self._check_design("curve")
        settings = self._settings
        factors = [key for key in settings.by if key != settings.estimand] or settings.by
        colours = find_keys("colour", colour or color or [], settings)
        factors = [key for key in factors if key not in colours] or factors
        if x is None and len(factors) > 1:
            raise SimperfError(f"{argument('x')} must name the factor along the axis: one of {listing(factors)}.")
        along = factors if x is None else find_keys("x", x, settings)
        if len(along) != 1 or along[0] not in settings.by or along == colours:
            raise SimperfError(f"{argument('x')} must be one of {listing(settings.by)}, and not the colour too: {x!r}.")
        if len(colours) > 1 and colours != settings.method:
            raise SimperfError(f"{argument('colour')} takes one factor, not {listing(colours)}.")
        if target is not None:
            check_finite(argument("target"), target)
            if target not in (0, 1) and any(settings.facts(name).unit == "rate" for name in self._names(measure)):
                check_probability(argument("target"), target)
        coloured = colours[0] if colours and colours != settings.method else None
        if style is not None:
            check_choice("style of curve", style, get_args(Style))
        if smooth and style == "bars":
            raise SimperfError(f"A trend is drawn with ribbons or as plain lines, not with {argument('style', style)}.")
        if smooth and max_scenarios is None:
            max_scenarios = self._frame.height  # a trend needs them all
        draw = CurveOptions(
            along[0], coloured, target, style, self._truth(truth, self._names(measure), along[0]), smooth
        )
        return self._chart(draw, measure, where, max_scenarios, options, shares_axis=[along[0], coloured])

    def _truth(self, truth: Any, names: list[str], x: str) -> Callable[[Plotted], pl.Series] | None:
        """What gives the true curve's height at each figure; None if there is none to draw."""
        settings, option = self._settings, argument("truth")
        if callable(truth):
            return lambda f: values_of(truth, f.groups.frame[x], "truth")
        if not isinstance(truth, bool | None):
            raise SimperfError(f"{option} must be True, False or a function of x, not {truth!r}.")
        estimates = [name for name in names if name in ("mean", "median")]
        known = truths(self._frame, settings) if estimates and truth is not False else {}
        if truth and not known:
            raise SimperfError(
                f"{option} draws the true curve beside the mean or the median, and needs a summary that has both the "
                "mean and the bias."
            )

        def heights(f: Plotted) -> pl.Series:
            groups = groups_of(f.groups.frame, settings.keys)
            return pl.Series(
                [known.get(group) if f.facts.name in estimates else None for group in groups], dtype=pl.Float64
            )

        return heights if known else None

    def _names(self, measure: Measures) -> list[str]:
        return measures_in(self._frame, self._settings, measure)

    def _check_design(self, plot: str) -> None:
        if not self._settings.by:
            raise SimperfError(f"{plot} needs {argument('by')}, the design factors, which was not given.")

    def _chart(
        self,
        draw: Callable[[Plotted], Subplot],
        measure: Measures,
        where: Where,
        max_scenarios: int | None,
        options: PlotOptions,
        shares_axis: Collection[str | None] = (),
    ) -> Chart:
        settings, names = self._settings, self._names(measure)
        frame, alone = self._frame.filter(pl.col("measure").is_in(names)), len(names) == 1
        if max_scenarios is None:
            max_scenarios = max(_MOST_GROUPS // Levels.of(frame, settings.method).count, 1)
        groups = Selection.of(frame, settings, where, max_scenarios, Look.of(options))
        defined = groups.frame["value"].is_finite().fill_null(False)
        if not defined.any():
            raise SimperfError(f"There is nothing to plot: {', '.join(names)} is undefined in every group.")
        subplots = []
        for name in names:
            own = groups.frame["measure"] == name
            # A scenario with no value at all would only be an empty panel.
            kept = own & groups.scenarios.index.is_in(groups.scenarios.index.filter(own & defined).implode())
            row = []
            for part in groups.parts(kept, unless_in=shares_axis):
                heading = [part.heading] if alone else [mixed_title(name, part.frame, settings, names), part.heading]
                if not alone and settings.facts(name).unit == "percent":
                    heading[0] += " (%)"
                row.append(replace(draw(Plotted(name, part, alone=alone)), heading=": ".join(filter(None, heading))))
            subplots += [row] if row else []
        undefined, adjusted = (~defined).sum(), settings.control and groups.frame["gain"].count()
        return groups.assembled(
            subplots,
            mixed_title(names[0], groups.frame, settings) if alone else "Performance",
            conventions([name for name in names if name in settings.labels], settings),
            null_note(names, settings),
            sampling_note(settings),
            f"Plotted borrow precision from {method_name(settings.control, settings)}." if adjusted else "",
            f"Leaves out {counted(int(undefined), 'undefined or infinite value')}." if undefined else "",
        )
