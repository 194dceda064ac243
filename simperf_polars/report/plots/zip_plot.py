"""The zip plot."""

from dataclasses import replace
from typing import Any

import altair as alt
import polars as pl

from simperf_polars.analysis.plot_data import extent
from simperf_polars.report.naming import percent
from simperf_polars.report.plots.charts import Subplot
from simperf_polars.report.plots.scene import Scene
from simperf_polars.report.plots.style import DASHED, SOLID, axis


def zip_plot(scene: Scene, zoom: float, mc_level: float) -> Subplot:
    points, panels, grey = scene.points, scene.panels, scene.groups.look.grey
    centred = panels["true"].n_unique() > 1 or panels["true"].has_nulls()
    truth, level = 0.0 if centred else panels["true"][0], panels["level"][0]
    if centred:
        points = points.with_columns(pl.col("lower", "upper") - pl.col("true"))
    low, high = extent(pl.concat([points["lower"], points["upper"], pl.Series([truth])]))
    low, high = min(low, truth - (high - low or 1) / 20), max(high, truth + (high - low or 1) / 20)
    cut = (points["lower"] < low).any() or (points["upper"] > high).any()
    scene = replace(
        scene,
        points=points.drop("true").with_columns(pl.col("lower", "upper").clip(low, high)),
        panels=panels.with_columns(true=pl.lit(truth)),
    )
    across: dict[str, Any] = {
        "axis": axis(f"{percent(level)} interval{' − truth' if centred else ''}", grid=False, room=scene.width),
        "scale": alt.Scale(domain=[low, high], nice=False, padding=4),
    }
    up: dict[str, Any] = {
        "axis": axis("Centile of |z|", percent=True, grid=False),
        "scale": alt.Scale(domain=[1 - zoom, 1], nice=False),
    }
    stroke: dict[str, Any] = {"strokeWidth": min(max(1.3 * scene.height * panels.height / points.height, 0.6), 3)}
    intervals = alt.Chart().encode(alt.X("lower:Q", **across), alt.Y("share:Q", **up), x2="upper:Q")
    misses = intervals.transform_filter("datum.misses").mark_rule(**stroke, **SOLID)
    figures = scene.figures()
    arrowhead = figures.mark_point(shape="triangle-right", filled=True, opacity=1, size=50, x=3, clip=True, **SOLID)
    layers = [
        intervals.transform_filter("!datum.misses").mark_rule(**stroke, color="#c9c9c9", aria=False),
        misses if grey else misses.encode(scene.groups.methods.colour()),
        figures.mark_rule(strokeWidth=0.8, **SOLID).encode(alt.X("true:Q", **across)),
        *(
            figures.mark_rule(strokeWidth=0.8, clip=True, **DASHED).encode(alt.Y(f"{end}:Q", **up))
            for end in ("low", "high")
        ),
        arrowhead.encode(alt.Y("level:Q", **up)),
    ]
    footnote = (
        f"{'Dark' if grey else 'Coloured'} intervals miss the truth, the vertical line. Dashed lines are "
        f"{percent(mc_level)} Monte Carlo limits of the coverage; the arrowhead is at {percent(level)}."
    )
    return scene.by_group(layers, footnote, "Long intervals are cut at the edge." if cut else "")
