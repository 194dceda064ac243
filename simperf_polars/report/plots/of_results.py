"""Plots of the replications."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn, Unpack

import polars as pl

from simperf_polars.analysis.dropped import check_keys
from simperf_polars.analysis.plot_data import Replications, View, Views, check_quantity, ranks_among
from simperf_polars.errors import SimperfError, argument, check_count, check_probability, is_number
from simperf_polars.measures.measure import Measure, check_needs
from simperf_polars.measures.statistic import Formula, check_formula
from simperf_polars.report.levels import Where
from simperf_polars.report.naming import reference
from simperf_polars.report.plots import OF_SUMMARY, WrongOwner, distributions, scatters
from simperf_polars.report.plots.charts import Chart
from simperf_polars.report.plots.scene import Scene
from simperf_polars.report.plots.selection import Selection
from simperf_polars.report.plots.style import Look, PlotOptions
from simperf_polars.report.plots.vega import Subplot
from simperf_polars.study.study import Study

Runner = Callable[..., Any]  # takes work on the study, and any measures whose own columns it needs
_NAMES = {"estimate": "Estimate", "se": "Standard error", "z": "(Estimate − truth) ÷ SE", "p_value": "p-value"}


@dataclass(frozen=True, eq=False)
class _Drawing:
    groups: Selection
    view: View

    def chart(self, draw: Callable[[Scene], Subplot], title: str) -> Chart:
        view, footnotes = self.view, [self.view.footnote]
        scenes = [Scene.of(part, view) for part in self.groups.parts()]
        subplots = [replace(draw(scene), heading=scene.groups.heading) for scene in scenes if scene.points.height]
        if view.thinning:
            footnotes.append(f"Thinned to {view.points.height:,} of {view.usable:,} rows: {view.thinning}.")
        if view.usable < view.rows:
            footnotes.append(f"Leaves out {view.rows - view.usable:,} of {view.rows:,} rows, which lack usable values.")
        return self.groups.assembled([subplots], title, *footnotes)


class ResultsPlots:
    """Each returns an Altair chart, with its own axes for each estimand. `of` is "estimate", "se", "z" or "p_value".

    `where` keeps some groups, as `{"n": [50, 100]}` does. Of more than `max_scenarios` scenarios a spread is drawn.
    Many replications are thinned, but lines and limits come from them all. The chart says when either happens.
    `rows`, `columns`, `width`, `height`, `palette` and `title` are as for the plots of a summary.
    """

    def __init__(
        self, run: Runner, mcse: Formula = "standard", mc_level: float = 0.95, most_points: int = 4_000
    ) -> None:
        check_formula(mcse)
        check_probability(argument("mc_level"), mc_level)
        self._run, self._mcse, self._mc_level, self._most_points = run, mcse, mc_level, most_points
        self._replications: Replications | None = None  # kept, so that several plots read the rows once

    def __getattr__(self, name: str) -> NoReturn:
        if name in OF_SUMMARY:
            raise WrongOwner(f"{name} draws the measures, so it belongs to a summary: results.summarize().plot.{name}.")
        raise AttributeError(f"'ResultsPlots' object has no attribute {name!r}")

    def zip(
        self, *, zoom: float = 1, where: Where = None, max_scenarios: int = 12, **options: Unpack[PlotOptions]
    ) -> Chart:
        """The intervals ranked by |z|, with misses in colour. `zoom=0.3` shows only the top 30% of the ranks."""
        if not (is_number(zoom) and 0 < zoom <= 1):
            raise SimperfError(f"{argument('zoom')} must be above 0 and at most 1, not {zoom!r}.")
        view = partial(Views.intervals, top=zoom, formula=self._mcse, mc_level=self._mc_level)
        found = self._read("zip", ["true", "interval"], view, where, max_scenarios, options)
        return found.chart(partial(scatters.zip_plot, zoom=zoom, mc_level=self._mc_level), "Zip plot")

    def swarm(
        self, *, of: str = "estimate", where: Where = None, max_scenarios: int = 12, **options: Unpack[PlotOptions]
    ) -> Chart:
        """Each method's values as a cloud that is as wide as they are dense."""
        found = self._read("swarm", [], lambda v: v.distribution(of), where, max_scenarios, options, of)
        return found.chart(partial(distributions.swarm, of=of, name=_NAMES[of]), f"{_NAMES[of]} in each replication")

    def histogram(
        self,
        *,
        of: str = "estimate",
        density: Any = None,
        bins: int | None = None,
        where: Where = None,
        max_scenarios: int = 12,
        **options: Unpack[PlotOptions],
    ) -> Chart:
        """Each group's histogram, under `density`: a vectorised function or a frozen SciPy distribution."""
        density = distributions.function_of("density", density, "pdf")
        if bins is not None:
            check_count(argument("bins"), bins)
            if bins > 1_000:
                raise SimperfError(f"{argument('bins')} can be at most 1,000, not {bins:,}.")
        found = self._read("histogram", [], lambda v: v.histogram(of, bins), where, max_scenarios, options, of)
        return found.chart(partial(distributions.histogram, of=of, name=_NAMES[of], density=density), "Histogram")

    def density(
        self, *, of: str = "estimate", where: Where = None, max_scenarios: int = 12, **options: Unpack[PlotOptions]
    ) -> Chart:
        """The methods' kernel densities over each other, in a panel for each scenario."""
        found = self._read("density", [], lambda v: v.density(of), where, max_scenarios, options, of)
        return found.chart(partial(distributions.densities, of=of, name=_NAMES[of]), "Density")

    def ridge(
        self, *, of: str = "estimate", where: Where = None, max_scenarios: int = 24, **options: Unpack[PlotOptions]
    ) -> Chart:
        """The methods' kernel densities over each other, in a row for each scenario, all on one axis."""
        found = self._read("ridge", [], lambda v: v.density(of), where, max_scenarios, options, of)
        return found.chart(partial(distributions.ridge, of=of, name=_NAMES[of]), "Ridge plot")

    def estimate_se(self, *, where: Where = None, max_scenarios: int = 12, **options: Unpack[PlotOptions]) -> Chart:
        """Each replication's SE against its estimate."""
        found = self._read("estimate_se", ["estimate", "se"], Views.estimates_and_ses, where, max_scenarios, options)
        return found.chart(scatters.estimate_se, "Standard error against estimate")

    def pairs(
        self, *, of: str = "estimate", where: Where = None, max_scenarios: int = 12, **options: Unpack[PlotOptions]
    ) -> Chart:
        """Each method against the reference, in the same replications."""
        view = partial(Views.pairs, of=of, as_differences=False)
        found = self._read("pairs", ["method", "rep"], view, where, max_scenarios, options, of)
        title = f"Each method against {reference(found.groups.settings)}"
        return found.chart(partial(scatters.pairs, name=_NAMES[of]), title)

    def bland_altman(
        self, *, of: str = "estimate", where: Where = None, max_scenarios: int = 12, **options: Unpack[PlotOptions]
    ) -> Chart:
        """Each method's difference from the reference, against the mean of the two."""
        view = partial(Views.pairs, of=of, as_differences=True)
        found = self._read("bland_altman", ["method", "rep"], view, where, max_scenarios, options, of)
        title = f"Bland–Altman plot against {reference(found.groups.settings)}"
        return found.chart(partial(scatters.bland_altman, name=_NAMES[of]), title)

    def ecdf(
        self,
        cdf: Any = None,
        *,
        of: str = "estimate",
        where: Where = None,
        max_scenarios: int = 12,
        **options: Unpack[PlotOptions],
    ) -> Chart:
        """Each method's empirical distribution, beside `cdf`: a vectorised function or a frozen SciPy distribution."""
        cdf = distributions.function_of("cdf", cdf, "cdf")
        found = self._read("ecdf", [], lambda v: v.distribution(of), where, max_scenarios, options, of)
        return found.chart(partial(distributions.ecdf, name=_NAMES[of], cdf=cdf), "Empirical distribution function")

    def p_values(self, *, where: Where = None, max_scenarios: int = 12, **options: Unpack[PlotOptions]) -> Chart:
        """The p-values' distribution, beside the uniform one that a valid test gives under the null."""
        found = self._read("p_values", ["p_value"], lambda v: v.distribution("p_value"), where, max_scenarios, options)
        alpha = found.groups.settings.alpha
        draw = partial(distributions.p_values, alphas=alpha if isinstance(alpha, list) else [alpha])
        return found.chart(draw, "Distribution of the p-values")

    def ranks(
        self, draws: str | pl.Expr, *, where: Where = None, max_scenarios: int = 12, **options: Unpack[PlotOptions]
    ) -> Chart:
        """Simulation-based calibration: how far the truth's ranks among the posterior `draws` are from uniform.

        `draws` is a List or Array column. Each panel shows the ranks' ECDF less the uniform law's, inside a 95% band
        that holds at all points at once.
        """
        own = [self._run(partial(ranks_among, draws))]
        found = self._read("ranks", [], Views.ranks, where, max_scenarios, options, own=own)
        return found.chart(distributions.ranks, "Posterior ranks")

    def _read(
        self,
        plot: str,
        needs: Sequence[str],
        view: Callable[[Views], View],
        where: Where,
        max_scenarios: int,
        options: PlotOptions,
        of: str | None = None,
        own: Sequence[Measure] = (),
    ) -> _Drawing:
        look = Look.of(options)

        def read(study: Study) -> _Drawing:
            check_needs(plot, needs, study.roles)
            if of is not None:
                check_quantity(plot, of, study)
            if self._replications is None or self._replications.study is not study:
                check_keys(study)
                self._replications = Replications(study)
            rows = self._replications
            groups = Selection.of(rows.groups, rows.settings, where, max_scenarios, look)
            if "rep" in needs:
                groups = groups.only(~rows.is_reference(groups.frame)).numbered()
                if groups.frame.is_empty():
                    raise SimperfError("There is no method to set against the reference.")
            return _Drawing(groups, view(rows.views(groups.frame, self._most_points)))

        drawing: _Drawing = self._run(read, own)
        return drawing
