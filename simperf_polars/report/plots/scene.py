"""The points of a plot of replications, for one estimand, and how they are laid out in panels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import polars as pl

from simperf_polars.analysis.plot_data import PANEL, View
from simperf_polars.report.plots.grid import Grid
from simperf_polars.report.plots.selection import Selection
from simperf_polars.report.plots.vega import Subplot, VegaLite, mark, number, once_for


@dataclass(frozen=True, eq=False)
class Scene:
    groups: Selection
    points: pl.DataFrame
    panels: pl.DataFrame  # figures for each group

    @staticmethod
    def of(groups: Selection, view: View) -> Scene:
        """These groups' share of the view, numbered as their rows are."""
        ours = pl.col(PANEL).is_in(groups.position.implode())
        renumbered = pl.col(PANEL).replace_strict(groups.position, groups.numbered().position)
        return Scene(groups, *(rows.filter(ours).with_columns(renumbered) for rows in (view.points, view.panels)))

    @cached_property
    def grid(self) -> Grid:
        """A panel for each group."""
        return Grid.of(self.groups, [*self.groups.factors, *self.groups.settings.method])

    @property
    def width(self) -> float:
        return self.grid.width(330 if self.groups.frame.height == 1 and not self.groups.heading else 220)

    @property
    def height(self) -> float:
        return self.groups.look.height or round(self.width * (0.9 if self.grid.rows <= 2 else 0.68))

    def shaded(self) -> Scene:
        """With each point's `shade`, which is its method's colour."""
        shade = self.groups.methods.shade(self.groups.method[self.points[PANEL]])
        return replace(self, points=self.points.with_columns(shade))

    def for_each_group(self) -> VegaLite:
        """A transform that leaves one row for each group, which holds its figures."""
        return once_for("method", *self.panels.columns)

    def rule(self, channel: str, field: str, on: VegaLite, **look: Any) -> VegaLite:
        """A line across the panel, at one of each group's figures."""
        return mark("rule", {channel: number(field, **on)}, self.for_each_group(), **look)

    def differ_in_range(self, field: str) -> bool:
        """Whether one axis for all the scenarios would squeeze most of them."""
        span = pl.max(field) - pl.min(field)
        spans = self.points.group_by(self._scenario()).agg(span)
        return bool(self.points.select(span).item() > 3 * spans.select(pl.median(field)).item())

    def by_group(self, layers: Sequence[VegaLite], *footnotes: str, free: Sequence[str] = ()) -> Subplot:
        """`free` names the axes that each panel has to itself."""
        return self.subplot(self.grid, layers, self.width, self.height, footnotes, free)

    def by_scenario(
        self, layers: Sequence[VegaLite], *footnotes: str, height: float | None = None, frees: Sequence[str] = ("x",)
    ) -> Subplot:
        """`frees` names the axes that each panel has to itself, if the scenarios' ranges differ."""
        grid = Grid.of(self.groups, self.groups.factors)
        width = grid.width(380 if grid.across.count * grid.down.count == 1 and not self.groups.heading else 250)
        free = frees if self.differ_in_range("value") else []
        return self.subplot(grid, layers, width, height or round(width * 0.7), footnotes, free)

    def scatter(self, across: VegaLite, up: VegaLite, lines: Sequence[VegaLite], footnote: str) -> Subplot:
        dots = {"x": number("x", **across), "y": number("y", **up), "color": self.groups.methods.colour()}
        layers = [mark("circle", dots, size=12, opacity=0.45), *lines]
        # Vega frees a scale for each panel or for none, so an unseen diagonal keeps a scenario's panels alike.
        ends = {"x0": pl.min("x"), "x1": pl.max("x"), "y0": pl.min("y"), "y1": pl.max("y")}
        corners = self.points.select(PANEL, **{name: end.over(self._scenario()) for name, end in ends.items()})
        scene = replace(self, panels=self.panels.join(corners.unique(), on=PANEL))
        unseen = {"x": number("x0", **across), "y": number("y0", **up), "x2": {"field": "x1"}, "y2": {"field": "y1"}}
        layers.append(mark("rule", unseen, scene.for_each_group(), opacity=0))
        return scene.by_group(layers, footnote, free=[field for field in "xy" if self.differ_in_range(field)])

    def _scenario(self) -> pl.Expr:
        return pl.lit(self.groups.scenarios.index).gather(pl.col(PANEL)).alias("scenario")

    def subplot(
        self,
        grid: Grid,
        layers: Sequence[VegaLite],
        width: float,
        height: float,
        footnotes: Sequence[str],
        free: Sequence[str],
    ) -> Subplot:
        subplot = grid.subplot(layers, self.points.hstack(grid.fields()[self.points[PANEL]]), width, height, *footnotes)
        figures = {"data": self.panels.sort(PANEL), "key": PANEL, "fields": self.panels.drop(PANEL).columns}
        spec = subplot.spec | {"transform": [{"lookup": PANEL, "from": figures}]}
        if free and "facet" in spec:
            spec["resolve"] = {"scale": dict.fromkeys(free, "independent")}
        return replace(subplot, spec=spec)
