"""Plots with a mark for each replication."""

from dataclasses import replace

import polars as pl

from simperf_polars.analysis.plot_data import PANEL, extent
from simperf_polars.report.naming import percent, reference
from simperf_polars.report.plots.scene import Scene
from simperf_polars.report.plots.style import DASHED, SOLID, axis, quantitative
from simperf_polars.report.plots.vega import Subplot, VegaLite, mark, number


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
    across = {
        "axis": axis(f"{percent(level)} interval{' − truth' if centred else ''}", grid=False, room=scene.width),
        "scale": {"domain": [low, high], "nice": False, "padding": 4},
    }
    up = {"axis": axis("Centile of |z|", percent=True, grid=False), "scale": {"domain": [1 - zoom, 1], "nice": False}}
    thickness = min(max(1.3 * scene.height * panels.height / points.height, 0.6), 3)
    intervals = {"x": number("lower", **across), "x2": {"field": "upper"}, "y": number("share", **up)}
    misses = intervals if grey else intervals | {"color": scene.groups.methods.colour()}
    arrowhead = {"shape": "triangle-right", "filled": True, "opacity": 1, "size": 50, "x": 3, "clip": True, **SOLID}
    layers = [
        mark("rule", intervals, {"filter": "!datum.misses"}, strokeWidth=thickness, color="#c9c9c9"),
        mark("rule", misses, {"filter": "datum.misses"}, strokeWidth=thickness, **SOLID),
        scene.rule("x", "true", across, strokeWidth=0.8, **SOLID),
        *(scene.rule("y", end, up, strokeWidth=0.8, clip=True, **DASHED) for end in ("low", "high")),
        mark("point", {"y": number("level", **up)}, scene.for_each_group(), **arrowhead),
    ]
    limits = (
        f"Dashed lines are {percent(mc_level)} Monte Carlo limits of the coverage; the"
        if panels["low"].count()
        else "The"
    )
    footnote = (
        f"{'Dark' if grey else 'Coloured'} intervals miss the truth, the vertical line. {limits} arrowhead is at "
        f"{percent(level)}."
    )
    return scene.by_group(layers, footnote, "Long intervals are cut at the edge." if cut else "")


def _axes(scene: Scene, across: str, up: str) -> tuple[VegaLite, VegaLite]:
    return quantitative(across, room=scene.width), quantitative(up, room=scene.height)


def estimate_se(scene: Scene) -> Subplot:
    across, up = _axes(scene, "Estimate", "Standard error")
    lines = [scene.rule("y", "empse", up, **SOLID), scene.rule("x", "true", across, **DASHED)]
    truth = ", and the dashed line is the truth" if scene.panels["true"].count() else ""
    return scene.scatter(across, up, lines, f"The solid line is the empirical SE{truth}.")


def pairs(scene: Scene, name: str) -> Subplot:
    across, up = _axes(scene, f"{name}, {reference(scene.groups.settings)}", name)
    scene = replace(scene, panels=scene.points.group_by(PANEL).agg(start=pl.min("x"), end=pl.max("x")))
    ends = {"x": number("start", **across), "y": number("start", **up), "x2": {"field": "end"}, "y2": {"field": "end"}}
    diagonal = mark("rule", ends, scene.for_each_group(), **DASHED)
    return scene.scatter(across, up, [diagonal], "On the dashed line they agree.")


def bland_altman(scene: Scene, name: str) -> Subplot:
    across, up = _axes(scene, f"{name}, mean of both", f"Method − {reference(scene.groups.settings)}")
    lines = [scene.rule("y", y, up, **(SOLID if y == "mean" else DASHED)) for y in ("mean", "low", "high")]
    return scene.scatter(across, up, lines, "Lines are the mean difference and the 95% limits of agreement.")
