"""A measure against one factor, with a line for each method."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import polars as pl

from simperf_polars.analysis.trend import curve_keys, is_continuous, trend
from simperf_polars.report.levels import Levels
from simperf_polars.report.naming import percent
from simperf_polars.report.plots.grid import Grid
from simperf_polars.report.plots.plotted import TOOLTIP, Plotted
from simperf_polars.report.plots.style import GREY, SOLID, Legend, axis, category, lines_of, pixels
from simperf_polars.report.plots.vega import Subplot, VegaLite, having, mark, nominal, number, once_for
from simperf_polars.study.labels import own_name
from simperf_polars.study.settings import Settings

Style = Literal["bars", "ribbons", "lines"]
_CROWDED = 0.04  # of an axis
_MOST_BARS = 12  # along a line; more values of x get ribbons


@dataclass(frozen=True)
class CurveOptions:
    x: str
    colour: str | None  # the factor that gets the lines, in place of the methods
    goal: float | None
    style: Style | None
    truth: Callable[[Plotted], pl.Series] | None  # for each of the figures
    smooth: bool

    def __call__(self, f: Plotted) -> Subplot:
        groups, levels = f.groups, f.groups.levels([self.x])
        keys, pooled = self._panel_keys(f)
        fitted = self._fitted(f, keys) if self.smooth else None
        grid, legend = Grid.of(groups, keys), groups.methods
        width = grid.width(380 if grid.columns * grid.rows == 1 and not groups.heading else 230)
        height = groups.look.height or round(width * 0.72)
        positions, along = _along(levels, groups.title_of([self.x]), width, as_numbers=self.smooth)
        if f.facts.is_test:
            f.data = f.data.with_columns(target=f.sizes())
        f.data = f.data.with_columns(goal=pl.lit(self.goal, pl.Float64))
        data = f.data.hstack(grid.fields()).with_columns(x=positions)
        if self.colour is not None:
            coloured = groups.levels([self.colour])
            names = list(map(str, coloured.names()))
            legend = Legend("series", groups.title_of([self.colour]), names, names, groups.look.grey)
            data = data.with_columns(series=coloured.row_names())

        guide, word = groups.look.guide()
        drawing = _Layers(f, legend, along, height, data.with_columns(legend.shade(data[legend.field])))
        drawing.layers += f.line_at("y", guide, room=height)
        drawing.layers += f.line_at("y", {"color": GREY, "strokeWidth": 1}, "goal", room=height)
        style = self.style or ("bars" if levels.count <= _MOST_BARS else "ribbons")
        if pooled or self.smooth:
            drawing.scatter(groups.title_of(pooled), opacity=0.3 if self.smooth else 0.7)
        elif style == "bars":
            drawing.bars(width)
        else:
            drawing.lines(ribbons=style == "ribbons")
        if self.truth is not None:
            drawing.true_curve(self.truth(f), for_each_line=self.colour is not None)
        if fitted is not None:
            drawing.trends(fitted, ribbons=self.style != "lines")
        goal = "" if self.goal is None else f"The line at {f.in_words(self.goal)} is the target."
        footnotes = [*drawing.footnotes, f.target_footnote(word), goal]
        return grid.subplot(drawing.layers, drawing.data, width, height, *footnotes)

    def _panel_keys(self, f: Plotted) -> tuple[list[str], list[str]]:
        """The keys that get panels; and the factors that share one, for a trend or in a space-filling design."""
        groups = f.groups
        others = [key for key in groups.factors if key not in (self.x, self.colour)]
        methods = groups.settings.method if self.colour is not None and len(groups.methods.drawn) > 1 else []
        is_filled = any(is_continuous(groups.frame, groups.settings, key) for key in groups.factors)
        is_scattered = is_filled and groups.levels(others).count > _MOST_BARS
        apart = groups.asked("rows") + groups.asked("columns") + curve_keys(groups.settings)
        is_pooled = self.smooth or (is_scattered and self.style is None)
        pooled = [key for key in others if is_pooled and key not in apart]
        return [key for key in others + methods if key not in (*pooled, self.colour)], pooled

    def _fitted(self, f: Plotted, panel_keys: list[str]) -> pl.DataFrame:
        """A trend for each line in each panel. Its points have the `source` row of one of that line's figures."""
        frame, settings = f.groups.frame, f.groups.settings
        more = [key for key in (*panel_keys, self.colour) if key is not None and key not in curve_keys(settings)]
        settings = replace(settings, by=[key for key in settings.by if key not in more], method=settings.method + more)
        found, keys = trend(frame, settings, f.facts.name, self.x), curve_keys(settings)
        rows = {line: row for row, line in enumerate(groups_of(frame, keys))}
        names = {"x": self.x, "trend": "value", "trend_lower": "mc_lower", "trend_upper": "mc_upper"}
        source = [rows[line] for line in groups_of(found, keys)]
        return pl.DataFrame({"source": source} | {ours: found[name] for ours, name in names.items()})


class _Layers:
    """The layers of a curve's panel, with their data and footnotes, as they are added."""

    def __init__(self, f: Plotted, legend: Legend, along: VegaLite, height: float, data: pl.DataFrame) -> None:
        self.data = data
        self.layers: list[VegaLite] = []
        self.footnotes: list[str] = []
        self._f, self._legend, self._along, self._height = f, legend, along, height
        self._value = along | f.on("y", room=height)
        self._limits = along | f.between_limits("y", room=height)
        self._ribbons = legend.of_shading() | {"detail": nominal(legend.field)}
        self._points = self._value | {"color": legend.colour(shown=True), "shape": legend.shape(shown=True)} | TOOLTIP

    def bars(self, width: float) -> None:
        """Bars would hide each other, so they are moved apart, but only where a footnote can say so."""
        legend, count, moved = self._legend, len(self._legend.drawn), {}
        if self._f.limits:
            self.footnotes.append(f"Bars are {self._f.limits}.")
        if self._f.limits and count > 1 and self._f.groups.look.title != "":
            nudges = {name: (i - (count - 1) / 2) * min(3, width / 20 / count) for i, name in enumerate(legend.drawn)}
            self.data = self.data.with_columns(nudge=pl.col(legend.field).replace_strict(nudges))
            self.footnotes.append("The lines are moved a little apart sideways, so that none hides another.")
            moved = {"xOffset": {"expr": "datum.nudge"}}
        self.layers += [
            mark("line", self._value | legend.of_lines(has_points=True), strokeWidth=1.5, **moved),
            mark("rule", self._limits | {"color": legend.colour(shown=True)}, **moved),
            mark("point", self._points, filled=True, opacity=1, size=34, **moved),
        ]

    def lines(self, *, ribbons: bool) -> None:
        if ribbons and self._f.limits:
            self.layers.append(mark("area", self._limits | self._ribbons, opacity=0.2))
            self.footnotes.append(f"Ribbons are {self._f.limits}, point by point.")
        self.layers.append(mark("line", self._value | self._legend.of_lines() | TOOLTIP, strokeWidth=1.5))
        self.data = self.data.with_columns(alone=pl.count("value").over("row", "column", self._legend.field) == 1)
        if self.data["alone"].any():  # a line of one point would not show
            dots = self._value | {"color": self._legend.colour(shown=True)} | TOOLTIP
            self.layers.append(mark("circle", dots, {"filter": "datum.alone"}, opacity=1))

    def scatter(self, pooled: str, opacity: float) -> None:
        self.layers.append(mark("point", self._points, having("value"), filled=True, opacity=opacity, size=20))
        self.footnotes.append(f"Each point is a scenario{f', with its own {pooled}' if pooled else ''}.")

    def trends(self, fitted: pl.DataFrame, *, ribbons: bool) -> None:
        legend, on_axis = self._legend, partial(self._f.on, "y", room=self._height)
        lines = self.data[fitted["source"]].select("row", "column", legend.field, "shade")
        self.data = pl.concat([self.data, lines.hstack(fitted.drop("source"))], how="diagonal")
        footnote = "Lines are cubic splines through them"
        if ribbons:
            band = self._along | on_axis("trend_lower") | {"y2": {"field": "trend_upper"}}
            self.layers.append(mark("area", band | self._ribbons, having("trend"), opacity=0.2))
            footnote += f", with pointwise {percent(self._f.groups.settings.mc_level)} limits"
        line = self._along | on_axis("trend") | legend.of_lines(has_points=True)
        self.layers.append(mark("line", line, having("trend"), strokeWidth=2))
        self.footnotes.append(f"{footnote}.")

    def true_curve(self, truth: pl.Series, *, for_each_line: bool) -> None:
        if not truth.count():
            return
        lines = [self._legend.field] if for_each_line else []
        # Methods share one truth, unless it is drawn afresh in each replication and some of their fits fail.
        self.data = self.data.with_columns(truth=truth).with_columns(
            pl.mean("truth").over("row", "column", "x", *lines)
        )
        encoding = self._along | self._f.on("y", "truth", room=self._height) | {"detail": list(map(nominal, lines))}
        grey = self._f.groups.look.grey
        look: dict[str, Any] = {"color": "#d0d0d0", "strokeWidth": 4} if grey else {**SOLID, "strokeWidth": 1}
        layer = mark("line", encoding, having("truth"), once_for("x", "truth", *lines), **look)
        self.layers.insert(0 if grey else len(self.layers), layer)
        self.footnotes.append(f"The {'broad pale' if grey else 'thin black'} line is the truth.")


def truths(frame: pl.DataFrame, settings: Settings) -> dict[tuple[Any, ...], float]:
    """For each group whose truth the summary shows, that truth: as it was given, or else the mean less the bias."""
    groups, given = groups_of(frame, settings.keys), settings.roles.get("true")
    column = next((key for key in settings.by if own_name(key) == given), None)
    if isinstance(given, int | float):
        return dict.fromkeys(groups, given)
    if column is not None and frame[column].dtype.is_numeric():
        return dict(zip(groups, frame[column].cast(pl.Float64), strict=True))
    values = {(group, name): value for group, name, value in zip(groups, frame["measure"], frame["value"], strict=True)}
    ends = {group: (values.get((group, "mean")), values.get((group, "bias"))) for group in groups}
    return {group: mean - bias for group, (mean, bias) in ends.items() if mean is not None and bias is not None}


def groups_of(frame: pl.DataFrame, keys: list[str]) -> list[tuple[Any, ...]]:
    """Each row's values of these keys."""
    return list(zip(*(frame[key] for key in keys), strict=True)) if keys else [()] * frame.height


def _along(levels: Levels, title: str, width: float, *, as_numbers: bool) -> tuple[pl.Series, VegaLite]:
    """Numbers lie where they belong, unless they have labels; any other levels are evenly spaced."""
    column, names = levels.values.to_series(), levels.names()
    labelled = names != replace(levels, settings=None).names()
    are_numbers = column.dtype.is_numeric() and column.cast(pl.Float64).is_finite().fill_null(False).all()
    if not as_numbers and (labelled or not are_numbers):
        each = width / len(names)
        if all(pixels(line) < each for name in names for line in lines_of(name, each)):
            return levels.row_names(), category("x", "x", names, title, each, labelAngle=0, room=width)
        return levels.row_names(), category("x", "x", names, title, math.inf, labelAngle=-40, room=width)
    column = column.cast(pl.Float64)
    ticks: dict[str, Any] = {"room": width}
    if len(column) <= 9:
        ticks |= {"values": column.sort().to_list(), "format": ".6~r", "labelOverlap": "greedy"}
    scale: VegaLite = {"zero": False, "nice": False, "padding": 10}
    if _crowds(column):
        title, scale = f"{title} (log scale)", {"type": "log", "nice": False, "padding": 10}
    return column.gather(levels.index), {"x": number("x", axis=axis(title, **ticks), scale=scale)}


def _crowds(places: pl.Series) -> bool:
    """Whether a few chosen values, such as 10, 100 and 1,000, lie far more evenly on a log scale."""
    if not 2 < len(places) <= _MOST_BARS or not (places > 0).all():
        return False
    return _closest(places) < min(_CROWDED, _closest(places.log()) / 2)


def _closest(places: pl.Series) -> float:
    """The least gap between neighbours, as a share of the range."""
    gaps = places.sort().diff().drop_nulls().to_list()
    return float(min(gaps) / sum(gaps))
