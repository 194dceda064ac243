"""Plots that join a method's values from scenario to scenario: the curve and the nested loop."""

import math
from dataclasses import replace
from typing import Any

import altair as alt
import polars as pl

from simperf_polars.report.levels import Levels
from simperf_polars.report.plots.charts import Stack, Subplot
from simperf_polars.report.plots.figures import TOOLTIP, Figures
from simperf_polars.report.plots.grid import Grid
from simperf_polars.report.plots.style import GREY, Series, axis, category, fitted, lines_of, pixels

_CROWDED = 0.04  # of an axis


def curve(f: Figures, x: str, colour: str | None, goal: float | None) -> Subplot:
    groups, settings = f.groups, f.groups.settings
    keys, series = [key for key in groups.factors if key not in (x, colour)], groups.methods
    if colour is not None and len(series.shown) > 1:
        keys += [key for key in settings.method if key != colour]
    grid = Grid.of(groups, keys)
    if f.facts.is_test:
        f.data = f.data.with_columns(target=f.sizes())
    f.data = f.data.with_columns(goal=pl.lit(goal, pl.Float64))
    width = grid.width(380 if grid.columns * grid.rows == 1 and not groups.heading else 230)
    height = groups.look.height or round(width * 0.72)
    positions, along = _along(groups.levels([x]), groups.title_of([x]), width)
    data = f.data.hstack(grid.fields()).with_columns(x=positions)
    if colour is not None:
        levels = groups.levels([colour])
        names = list(map(str, levels.names()))
        series = Series("series", groups.title_of([colour]), names, names, groups.look.grey)
        data = data.with_columns(series=levels.row_names())
    # Lines are moved a little apart, or one with the same values would hide another.
    count = len(series.shown)
    nudges = {name: (i - (count - 1) / 2) * min(3, width / 20 / count) for i, name in enumerate(series.shown)}
    data = data.with_columns(nudge=pl.col(series.field).replace_strict(nudges))
    mark: dict[str, Any] = {"xOffset": alt.ExprRef("datum.nudge"), "aria": False}

    style, word = groups.look.guide()
    base, value = alt.Chart().encode(along, series.colour(legend=True)), f.on(alt.Y, room=height)
    layers = [
        *f.line_at(alt.Y, style, room=height),
        *f.line_at(alt.Y, {"color": GREY, "strokeWidth": 1, "aria": False}, "goal", room=height),
        series.line(base.mark_line(strokeWidth=1.5, **mark), has_points=True).encode(value),
        base.mark_rule(**mark).encode(f.on(alt.Y, "mc_lower", room=height), y2="mc_upper:Q"),
        base.mark_point(filled=True, opacity=1, size=34, **mark).encode(
            value, series.shape(legend=True), tooltip=TOOLTIP
        ),
    ]
    footnotes = [f"Bars are {f.limits}." if f.limits else "", f.target_footnote(word)]
    if goal is not None:
        footnotes.append(f"The line at {f.in_words(goal)} is the target.")
    return grid.subplot(layers, data, width, height, *footnotes)


def _along(levels: Levels, title: str, width: float) -> tuple[pl.Series, alt.X]:
    """Numbers lie where they belong, unless they have labels; any other levels are evenly spaced."""
    column, names = levels.values.to_series(), levels.names()
    labelled = names != replace(levels, settings=None).names()
    if labelled or not column.dtype.is_numeric() or not column.cast(pl.Float64).is_finite().fill_null(False).all():
        each = width / len(names)
        if all(pixels(line) < each for name in names for line in lines_of(name, each)):
            return levels.row_names(), category(alt.X, "x", names, title, each, labelAngle=0, room=width)
        return levels.row_names(), category(alt.X, "x", names, title, math.inf, labelAngle=-40, room=width)
    column = column.cast(pl.Float64)
    ticks: dict[str, Any] = {"room": width}
    if len(column) <= 9:
        ticks |= {"values": column.sort().to_list(), "format": ".6~r", "labelOverlap": "greedy"}
    scale = alt.Scale(zero=False, nice=False, padding=10)
    if len(column) > 2 and (column > 0).all() and _closest(column) < min(_CROWDED, _closest(column.log()) / 2):
        title, scale = f"{title} (log scale)", alt.Scale(type="log", nice=False, padding=10)
    return column.gather(levels.index), alt.X("x:Q", axis=axis(title, **ticks), scale=scale)


def _closest(places: pl.Series) -> float:
    """The least gap between neighbours, as a share of the range."""
    gaps = places.sort().diff().drop_nulls().to_list()
    return float(min(gaps) / sum(gaps))


def nested_loop(f: Figures, bands: bool | None) -> Subplot:
    groups, look, scenarios = f.groups, f.groups.look, f.groups.scenarios
    Grid.of(groups, [])  # refuses rows and columns
    width = look.width or min(max(60 * scenarios.count, 420), 780)
    data = f.data.hstack(groups.labels).with_columns(start=scenarios.index, end=scenarios.index + 1)
    # A line breaks where its method has no value.
    breaks = (pl.col("start") != pl.col("end").shift()).fill_null(True) | (pl.col("method") != pl.col("method").shift())
    data = data.drop_nulls("value").sort("method", "start").with_columns(run=breaks.cum_sum())
    along: dict[str, Any] = {"scale": alt.Scale(domain=[0, scenarios.count], nice=False), "axis": None}
    style, word = look.guide()
    steps = (
        alt.Chart()
        .transform_fold(["start", "end"], as_=["side", "x"])
        .transform_calculate(turn="datum.start + datum.x")
    )
    layers = [
        *f.line_at(alt.Y, style),
        groups.methods.line(steps.mark_line(strokeWidth=1.4, aria=False)).encode(
            alt.X("x:Q", **along),
            f.on(alt.Y),
            detail="run:N",
            order="turn:Q",
            tooltip=TOOLTIP,
        ),
    ]
    footnote = ""
    if f.limits and (_bands_fit(f) if bands is None else bands):
        # With a scale of methods, Vega would merge its legend with the lines', or drop them both.
        data = data.with_columns(shade=pl.col("method").replace_strict(groups.methods.colours()))
        shaded = alt.Chart().mark_rect(opacity=0.16, aria=False).encode(alt.Fill("shade:N", scale=None))
        layers.insert(0, shaded.encode(alt.X("start:Q", **along), f.on(alt.Y, "mc_lower"), x2="end:Q", y2="mc_upper:Q"))
        footnote = f"Bands are {f.limits}."
    elif (errors := groups.frame["mcse"].drop_nulls()).len():
        largest = errors.sort()[-1]
        footnote = f"The largest MCSE is {f.in_words(float(f'{largest:.2g}'))}."
    lines = alt.LayerChart(data=data, layer=layers, width=width, height=look.height or 280)
    each = pl.DataFrame(dict(zip(scenarios.keys, scenarios.values, strict=True)))
    ladders = [
        _ladder(Levels.of(each, [key], groups.settings), groups.title_of([key]), along, width) for key in groups.factors
    ]
    return Subplot(Stack(vconcat=[lines, *ladders], spacing=12), round(width), [footnote, f.target_footnote(word)])


def _bands_fit(f: Figures) -> bool:
    """A few wide bands in colour can be seen through; more, only if they are thin beside the range of the lines."""
    methods, scenarios, value = len(f.groups.methods.shown), f.groups.scenarios.count, pl.col("value")
    if methods == 1 or (methods <= 3 and scenarios <= 16 and not f.groups.look.grey):
        return True
    thickness = (pl.col("mc_upper") - pl.col("mc_lower")).median()
    return scenarios <= 60 and bool(f.data.select(methods * thickness <= (value.max() - value.min()) / 3).item())


def _ladder(levels: Levels, title: str, along: dict[str, Any], width: float) -> alt.Chart:
    rungs = pl.DataFrame({"level": pl.concat([levels.index, levels.index[-1:]])}).with_row_index("start")
    names = levels.names()
    separator = "; " if any("," in name for name in names) else ", "
    caption = f"{title}: {separator.join(names if len(names) <= 12 else [*names[:3], '…', names[-1]])}"
    heading = alt.Title(
        fitted(caption, width), anchor="start", frame="group", fontSize=11, fontWeight="normal", offset=2
    )
    ladder: alt.Chart = (
        alt.Chart(rungs, view=alt.ViewBackground(stroke=None), width=width, height=20, title=heading)
        .mark_line(interpolate="step-after", color=GREY, strokeWidth=1, aria=False)
        .encode(alt.X("start:Q", **along), alt.Y("level:Q", axis=None, scale=alt.Scale(nice=False)))
    )
    return ladder
