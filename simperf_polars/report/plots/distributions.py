"""Plots of how a quantity is distributed over the replications."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import altair as alt
import numpy as np
import polars as pl

from simperf_polars.analysis.plot_data import PANEL, extent
from simperf_polars.errors import SimperfError
from simperf_polars.report.plots.charts import Subplot
from simperf_polars.report.plots.scene import Scene
from simperf_polars.report.plots.style import DASHED, GREY, SOLID, axis, category, quantitative, step

Function = Callable[[Any], Any]
_CURVE_POINTS = 80


def function_of(option: str, given: Any, method: str) -> Function | None:
    """A frozen SciPy distribution gives its method of this name."""
    function = getattr(given, method, given)
    if function is not None and not callable(function):
        raise SimperfError(
            f"{option} must be a function or a frozen SciPy distribution, such as scipy.stats.norm(0, 1)."
        )
    return function  # type: ignore[no-any-return]


def _values(function: Function, at: pl.Series) -> pl.Series:
    try:
        values = pl.Series(np.broadcast_to(np.asarray(function(at.to_numpy()), float), len(at)))
    except (TypeError, ValueError) as error:
        raise SimperfError(f"The reference distribution must take an array and give one as long: {error}") from error
    return values.set(~values.is_finite(), None)


def _truth_line(scene: Scene, across: dict[str, Any], of: str) -> tuple[list[alt.Chart], str]:
    if of != "estimate" or not scene.panels["true"].count():
        return [], ""
    return [scene.figures().mark_rule(**DASHED).encode(alt.X("true:Q", **across))], "The dashed line is the truth."


def swarm(scene: Scene, of: str, name: str) -> Subplot:
    methods, value, rank = scene.groups.methods, pl.col("value"), pl.int_range(pl.len())
    near = (pl.len() // 12).clip(1)
    above, below = (rank + near).clip(None, pl.len() - 1), (rank - near).clip(0)
    floor = (value.max() - value.min()) / 100  # so that ties are not infinitely dense
    density = ((above - below) / (value.gather(above) - value.gather(below) + floor)).fill_nan(1)
    spread = (rank * 0.618034 % 1 - 0.5) * density / density.max()  # the golden ratio spaces neighbours evenly
    scene = replace(scene, points=scene.points.select(PANEL, "value", offset=spread.over(PANEL).fill_nan(0).round(3)))
    across, down = quantitative(name), category(alt.Y, "method", methods.shown, methods.title)
    offset = alt.YOffset("offset:Q", scale=alt.Scale(domain=[-0.55, 0.55]))
    cloud = alt.Chart().mark_circle(size=9, opacity=0.55, aria=False)
    truth, footnote = _truth_line(scene, across, of)
    layers = [
        cloud.encode(alt.X("value:Q", **across), down, offset, methods.colour()),
        scene.figures().mark_tick(thickness=2, size=30, opacity=1, **SOLID).encode(alt.X("mean:Q", **across), down),
        *truth,
    ]
    return scene.by_scenario(layers, "Bars are means.", footnote, height=step(methods.shown, 44) * len(methods.shown))


def histogram(scene: Scene, of: str, name: str, density: Function | None) -> Subplot:
    across = quantitative(name, grid=False, room=scene.width)
    up: dict[str, Any] = {"axis": axis("Density", tickCount=4)}
    bars = alt.Chart().transform_filter("isValid(datum.height)").mark_rect(opacity=0.6, aria=False)
    fill = alt.ColorValue(GREY) if scene.groups.look.grey else scene.groups.methods.colour()
    truth, footnote = _truth_line(scene, across, of)
    layers = [
        bars.encode(alt.X("start:Q", **across), alt.Y("height:Q", **up), fill, x2="end:Q", y2=alt.datum(0)),
        *truth,
    ]
    footnotes = [footnote, "The far tails are cut off." if scene.panels["outside"].sum() else ""]
    free = ["x", "y"] if scene.differ_in_range("start") else []
    if density is not None:
        grid = pl.linear_spaces("start", "end", _CURVE_POINTS)
        curves = scene.points.group_by(PANEL, maintain_order=True).agg(pl.min("start"), pl.max("end"))
        curves = curves.select(PANEL, value=grid).explode("value", empty_as_null=False)
        curves = curves.with_columns(density=_values(density, curves["value"]))
        scene = replace(scene, points=pl.concat([scene.points, curves], how="diagonal"))
        line = alt.Chart().transform_filter("isValid(datum.density)").mark_line(strokeWidth=1.5, **SOLID)
        layers.append(line.encode(alt.X("value:Q", **across), alt.Y("density:Q", **up)))
        footnotes.insert(0, "The curve is the reference density.")
    return scene.by_group(layers, *footnotes, free=free)


def ecdf(scene: Scene, name: str, cdf: Function | None) -> Subplot:
    across, (style, word) = quantitative(name), scene.groups.look.guide()
    parts = scene.points.partition_by(PANEL)
    points = pl.concat(part.filter(pl.col("value").is_between(*extent(part["value"]))) for part in parts)
    layers = [_steps(scene, across)]
    footnotes = ["The far tails are cut off." if points.height < scene.points.height else ""]
    if cdf is not None:
        points = points.with_columns(reference=_values(cdf, points["value"]))
        line = alt.Chart().mark_line(strokeWidth=1, **style)
        layers.append(line.encode(alt.X("value:Q", **across), _share("reference")))
        footnotes.insert(0, f"The {word} line is the reference distribution.")
    return replace(scene, points=points).by_scenario(layers, *footnotes)


def p_values(scene: Scene, alphas: Sequence[float]) -> Subplot:
    across: dict[str, Any] = {"axis": axis("p-value"), "scale": alt.Scale(domain=[0, 1])}
    style, word = scene.groups.look.guide()
    once = alt.Chart().transform_aggregate(rows="count()").transform_calculate(zero="0", one="1")
    sizes = once.transform_calculate(alpha=repr(list(alphas))).transform_flatten(["alpha"])
    layers = [
        once.mark_rule(**style).encode(alt.X("zero:Q", **across), _share("zero"), x2="one:Q", y2="one:Q"),
        sizes.mark_rule(color=GREY, aria=False).encode(alt.X("alpha:Q", **across)),
        _steps(scene, across),
    ]
    footnote = (
        f"The {word} line is the uniform distribution, and the upright marks α = {', '.join(f'{a:g}' for a in alphas)}."
    )
    return scene.by_scenario(layers, footnote)


def _share(field: str) -> alt.Y:
    return alt.Y(f"{field}:Q", axis=axis("Share at or below", percent=True), scale=alt.Scale(domain=[0, 1]))


def _steps(scene: Scene, across: dict[str, Any]) -> Any:
    line = alt.Chart().mark_line(interpolate="step-after", strokeWidth=1.5, aria=False)
    return scene.groups.methods.line(line).encode(alt.X("value:Q", **across), _share("share"), order="share:Q")
