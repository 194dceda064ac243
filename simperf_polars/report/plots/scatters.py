"""Plots with a point for each replication."""

from dataclasses import replace
from typing import Any

import altair as alt
import polars as pl

from simperf_polars.analysis.plot_data import PANEL
from simperf_polars.report.naming import reference
from simperf_polars.report.plots.charts import Subplot
from simperf_polars.report.plots.scene import Scene
from simperf_polars.report.plots.style import DASHED, SOLID, quantitative


def _axes(scene: Scene, across: str, up: str) -> tuple[dict[str, Any], dict[str, Any]]:
    return quantitative(across, room=scene.width), quantitative(up, room=scene.height)


def estimate_se(scene: Scene) -> Subplot:
    (across, up), figures = _axes(scene, "Estimate", "Standard error"), scene.figures()
    lines = [
        figures.mark_rule(**SOLID).encode(alt.Y("empse:Q", **up)),
        figures.mark_rule(**DASHED).encode(alt.X("true:Q", **across)),
    ]
    truth = ", and the dashed line is the truth" if scene.panels["true"].count() else ""
    return scene.scatter(across, up, lines, f"The solid line is the empirical SE{truth}.")


def pairs(scene: Scene, name: str) -> Subplot:
    across, up = _axes(scene, f"{name}, {reference(scene.groups.settings)}", name)
    scene = replace(scene, panels=scene.points.group_by(PANEL).agg(start=pl.min("x"), end=pl.max("x")))
    diagonal = scene.figures().mark_rule(**DASHED)
    diagonal = diagonal.encode(alt.X("start:Q", **across), alt.Y("start:Q", **up), x2="end:Q", y2="end:Q")
    return scene.scatter(across, up, [diagonal], "On the dashed line they agree.")


def bland_altman(scene: Scene, name: str) -> Subplot:
    across, up = _axes(scene, f"{name}, mean of both", f"Method − {reference(scene.groups.settings)}")
    lines = [
        scene.figures().mark_rule(**(SOLID if y == "mean" else DASHED)).encode(alt.Y(f"{y}:Q", **up))
        for y in ("mean", "low", "high")
    ]
    return scene.scatter(across, up, lines, "Lines are the mean difference and the 95% limits of agreement.")
