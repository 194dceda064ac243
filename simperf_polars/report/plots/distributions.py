"""Plots of how a quantity is distributed over the replications."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from simperf_polars.analysis.plot_data import BAND_LEVEL, PANEL, extent
from simperf_polars.errors import SimperfError, argument, counted
from simperf_polars.report.naming import percent
from simperf_polars.report.plots.grid import Grid
from simperf_polars.report.plots.scene import Scene
from simperf_polars.report.plots.style import (
    GREY,
    SOLID,
    axis,
    category,
    lines_of,
    quantitative,
    step,
    values_of,
)
from simperf_polars.report.plots.vega import Subplot, VegaLite, having, literal, mark, nominal, number, once_for

Function = Callable[[Any], Any]
_CURVE_POINTS = 80
_RIDGE_HEIGHT = 0.95  # in rows


def function_of(option: str, given: Any, method: str) -> Function | None:
    """A frozen SciPy distribution gives its method of this name."""
    function = getattr(given, method, given)
    if function is not None and not callable(function):
        raise SimperfError(
            f"{argument(option)} must be a function or a frozen SciPy distribution, such as scipy.stats.norm(0, 1)."
        )
    return function  # type: ignore[no-any-return]


def _truth_line(scene: Scene, across: VegaLite, of: str) -> tuple[list[VegaLite], str]:
    if of != "estimate" or not scene.panels["true"].count():
        return [], ""
    style, word = scene.groups.look.guide()
    return [scene.rule("x", "true", across, **style)], f"The {word} line is the truth."


def _left_out(scene: Scene) -> str:
    return "The far tails are cut off." if scene.panels["outside"].sum() else ""


def swarm(scene: Scene, of: str, name: str) -> Subplot:
    methods, value, rank = scene.groups.methods, pl.col("value"), pl.int_range(pl.len())
    near = (pl.len() // 12).clip(1)
    above, below = (rank + near).clip(None, pl.len() - 1), (rank - near).clip(0)
    floor = (value.max() - value.min()) / 100  # so that ties are not infinitely dense
    density = ((above - below) / (value.gather(above) - value.gather(below) + floor)).fill_nan(1)
    spread = (rank * 0.618034 % 1 - 0.5) * density / density.max()  # the golden ratio spaces neighbours evenly
    scene = replace(scene, points=scene.points.select(PANEL, "value", offset=spread.over(PANEL).fill_nan(0).round(3)))
    across, down = quantitative(name), category("y", "method", methods.drawn, methods.title)
    cloud = {"x": number("value", **across), "yOffset": number("offset", scale={"domain": [-0.55, 0.55]})}
    means = down | {"x": number("mean", **across)}
    truth, footnote = _truth_line(scene, across, of)
    layers = [
        # Given a scale of colours, Vega-Lite would write the methods' names into an expression that sorts the offsets.
        mark("circle", cloud | down | methods.of_shading(), size=9, opacity=0.55),
        mark("tick", means, scene.for_each_group(), thickness=2, size=30, opacity=1, **SOLID),
        *truth,
    ]
    height = step(methods.drawn, 44) * len(methods.drawn)
    return scene.shaded().by_scenario(layers, "Bars are means.", footnote, height=height)


def histogram(scene: Scene, of: str, name: str, density: Function | None) -> Subplot:
    across, up = quantitative(name, grid=False, room=scene.width), {"axis": axis("Density", tickCount=4)}
    bars = {"x": number("start", **across), "x2": {"field": "end"}, "y": number("height", **up), "y2": {"datum": 0}}
    fill = {"value": GREY} if scene.groups.look.grey else scene.groups.methods.colour()
    truth, footnote = _truth_line(scene, across, of)
    layers = [mark("rect", bars | {"color": fill}, having("height"), opacity=0.6), *truth]
    footnotes = [footnote, _left_out(scene)]
    free = ["x", "y"] if scene.differ_in_range("start") else []
    if density is not None:
        grid = pl.linear_spaces("start", "end", _CURVE_POINTS)
        curves = scene.points.group_by(PANEL, maintain_order=True).agg(pl.min("start"), pl.max("end"))
        curves = curves.select(PANEL, value=grid).explode("value", empty_as_null=False)
        curves = curves.with_columns(density=values_of(density, curves["value"], "density"))
        scene = replace(scene, points=pl.concat([scene.points, curves], how="diagonal"))
        line = {"x": number("value", **across), "y": number("density", **up)}
        layers.append(mark("line", line, having("density"), strokeWidth=1.5, **SOLID))
        footnotes.insert(0, "The curve is the reference density.")
    return scene.by_group(layers, *footnotes, free=free)


def densities(scene: Scene, of: str, name: str) -> Subplot:
    across = quantitative(name, grid=False)
    curve = {"x": number("value", **across), "y": number("height", axis=axis("Density", tickCount=4), stack=None)}
    truth, footnote = _truth_line(scene, across, of)
    layers = [*_hills(scene, curve, curve), *truth]
    return scene.shaded().by_scenario(layers, footnote, _left_out(scene), frees=["x", "y"])


def ridge(scene: Scene, of: str, name: str) -> Subplot:
    """A row for each scenario. With only one, the rows are the methods."""
    groups, method = scene.groups, scene.groups.settings.method
    asked = groups.asked("rows") + groups.asked("columns")
    grid = Grid.of(groups, [key for key in groups.factors + method if key in asked])
    factors = [key for key in groups.factors if key not in asked]
    rows = groups.levels(factors or [key for key in method if key not in asked])
    names, floors = rows.names(with_keys=bool(factors)), -rows.index.cast(pl.Int64)
    # Each row is scaled to its own peak, or one narrow density would flatten the rest.
    top = pl.col("floor") + _RIDGE_HEIGHT * pl.col("height") / pl.max("height").over("floor")
    points = scene.shaded().points.with_columns(floor=floors[scene.points[PANEL]]).with_columns(top=top)
    scene = replace(scene, points=points, panels=scene.panels.with_columns(base=floors[scene.panels[PANEL]]))

    labels = f"{literal([lines_of(name) for name in names])}[-datum.value]"
    ticks = axis(
        None,
        values=[-i for i in range(rows.count)],
        labelExpr=labels,
        tickCount=2 * rows.count,
        labelLimit=0,
        ticks=False,
    )
    across = quantitative(name, grid=False)
    up = {
        "axis": ticks | {"labelPadding": 6},
        "scale": {"domain": [0.8 - rows.count, _RIDGE_HEIGHT + 0.1], "nice": False},
    }
    curve = {"x": number("value", **across), "y": number("top", stack=None, **up)}
    layers, footnote = _hills(scene, curve, curve | {"y2": {"field": "floor"}}), ""
    if of == "estimate" and scene.panels["true"].count():
        tick = {"x": number("true", **across), "y": number("base", **up), "y2": {"field": "tip"}}
        tip = {"calculate": f"datum.base + {_RIDGE_HEIGHT}", "as": "tip"}
        style, word = groups.look.guide()
        layers.append(mark("rule", tick, once_for("true", "base"), tip, **style))
        footnote = f"The {word} line is the truth."
    footnotes = ["Each row is scaled to its own peak.", footnote, _left_out(scene)]
    return scene.subplot(grid, layers, grid.width(420), step(names, 46) * rows.count, footnotes, [])


def _hills(scene: Scene, line: VegaLite, area: VegaLite) -> list[VegaLite]:
    """Each group's density, as a line over a pale fill."""
    methods, each = scene.groups.methods, {"detail": nominal(PANEL)}
    return [
        mark("area", area | each | methods.of_shading(), opacity=0.15),
        mark("line", line | each | methods.of_lines(), strokeWidth=1.4),
    ]


def ecdf(scene: Scene, name: str, cdf: Function | None) -> Subplot:
    across, (style, word) = quantitative(name), scene.groups.look.guide()
    parts = scene.points.partition_by(PANEL)
    points = pl.concat(part.filter(pl.col("value").is_between(*extent(part["value"]))) for part in parts)
    layers = [_steps(scene, across)]
    footnotes = ["The far tails are cut off." if points.height < scene.points.height else ""]
    if cdf is not None:
        points = points.with_columns(reference=values_of(cdf, points["value"], "cdf"))
        layers.append(mark("line", {"x": number("value", **across), "y": _share("reference")}, strokeWidth=1, **style))
        footnotes.insert(0, f"The {word} line is the reference distribution.")
    return replace(scene, points=points).by_scenario(layers, *footnotes)


def p_values(scene: Scene, alphas: Sequence[float]) -> Subplot:
    across = {"axis": axis("p-value"), "scale": {"domain": [0, 1]}}
    style, word = scene.groups.look.guide()
    corners = {"calculate": "0", "as": "zero"}, {"calculate": "1", "as": "one"}
    diagonal = {"x": number("zero", **across), "y": _share("zero"), "x2": {"field": "one"}, "y2": {"field": "one"}}
    sizes = {"calculate": literal(alphas), "as": "alpha"}, {"flatten": ["alpha"]}
    layers = [
        mark("rule", diagonal, once_for(), *corners, **style),
        mark("rule", {"x": number("alpha", **across)}, once_for(), *sizes, color=GREY),
        _steps(scene, across),
    ]
    footnote = (
        f"The {word} line is the uniform distribution, and the upright marks α = {', '.join(f'{a:g}' for a in alphas)}."
    )
    return scene.by_scenario(layers, footnote)


def ranks(scene: Scene) -> Subplot:
    across = number("share", axis=axis("Rank, as a share", percent=True, room=scene.width), scale={"domain": [0, 1]})
    up = quantitative("ECDF − uniform", percent=True, room=scene.height)
    band = {"x": across, "y": number("low", **up), "y2": {"field": "high"}}
    line = {"x": across, "y": number("gap", **up), "color": scene.groups.methods.colour()}
    layers = [mark("area", band, color=GREY, opacity=0.25), mark("line", line, strokeWidth=1.5)]
    footnote = (
        f"If the posterior is right, the whole line stays in the band in {percent(BAND_LEVEL)} of studies. A hump "
        "means draws that are too high, a dip too low, and a hump and then a dip too narrow."
    )
    leaving = (
        f"The line leaves the band in {scene.panels['leaves'].sum():,} of {counted(scene.panels.height, 'panel')}."
    )
    return replace(scene.by_group(layers, footnote), own_footnote=leaving)


def _share(field: str) -> VegaLite:
    return number(field, axis=axis("Share at or below", percent=True), scale={"domain": [0, 1]})


def _steps(scene: Scene, across: VegaLite) -> VegaLite:
    encoding = {"x": number("value", **across), "y": _share("share"), "order": number("share")}
    return mark("line", encoding | scene.groups.methods.of_lines(), interpolate="step-after", strokeWidth=1.5)
