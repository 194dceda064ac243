"""The panels of a plot. Crossed factors make a grid, with some factors down its rows and the others across."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.report.levels import Levels, key_name, with_key
from simperf_polars.report.plots.selection import Selection, evenly
from simperf_polars.report.plots.style import lines_of
from simperf_polars.report.plots.vega import Subplot, VegaLite, literal

_MOST_COLUMNS, _MOST_NARROW_COLUMNS, _SPACING = 6, 10, 18
_ROOM, _BESIDE = 860, 200  # pixels for a row of panels, and for its label
_LINE = 13  # pixels for a line of such a label


@dataclass(frozen=True, eq=False)
class Grid:
    groups: Selection
    down: Levels
    across: Levels
    wraps: bool  # the panels of `across` then run on over several rows

    @staticmethod
    def of(groups: Selection, keys: Sequence[str]) -> Grid:
        """A panel for each setting of these keys, laid out as the user asked, or else so as to fit a page."""
        settings = groups.settings
        asked = {option: groups.asked(option) for option in ("rows", "columns")}
        for option, key in ((option, key) for option, given in asked.items() for key in given):
            if key not in (*keys, "measure", settings.estimand) and groups.frame[key].n_unique() > 1:
                raise SimperfError(f"{key!r} cannot be the {option}: this plot shows it within each panel.")
        rows, columns = ([key for key in given if key in keys] for given in asked.values())
        rest = [key for key in keys if key not in rows + columns]
        if not columns:
            columns = _columns(groups, rest, takes_all=bool(rows))
            rest = [key for key in rest if key not in columns]
        down, across = groups.levels(rows + rest), groups.levels(columns)
        if not any(key in keys for given in asked.values() for key in given):
            has_gaps = groups.levels(keys).count < down.count * across.count
            strip = down.count > _MOST_COLUMNS and across.count <= 2 and len(keys) <= 2 and columns == settings.method
            if has_gaps or strip or across.count == 1 or not rest:
                return Grid(groups, groups.levels([]), groups.levels(keys), wraps=True)
        return Grid(groups, down, across, wraps=False)

    @property
    def columns(self) -> int:
        count = self.across.count
        if not self.wraps:
            return count
        return count if count <= 5 else evenly(count, 4 if count <= 24 else _MOST_COLUMNS)

    @property
    def rows(self) -> int:
        return math.ceil(self.across.count / self.columns) if self.wraps else self.down.count

    def width(self, widest: int) -> float:
        """Of one panel."""
        return self.groups.look.width or max(min(_ROOM // self.columns - _SPACING, widest), 70)

    def fields(self) -> pl.DataFrame:
        """Each group's labels, and its place. Vega misplaces panels that it sorts by name when some are empty."""
        return self.groups.labels.with_columns(row=self.down.index, column=self.across.index)

    def subplot(
        self, layers: Sequence[VegaLite], data: pl.DataFrame, width: float, height: float, *footnotes: str
    ) -> Subplot:
        """`data` holds `fields`, and `height` is a panel's unless the user chose one."""
        panel: VegaLite = {"layer": list(layers), "width": width, "height": self.groups.look.height or height}
        whole = round(self.columns * (width + _SPACING)) - _SPACING
        if self.down.count * self.across.count == 1:
            return Subplot(panel | {"data": data}, whole, footnotes)
        column = {"field": "column", "type": "ordinal", "header": self._labels_above(width + _SPACING / 2)}
        spec: VegaLite = {"data": data, "spec": panel, "spacing": _SPACING}
        if self.wraps:
            # Unless told to align them, Vega lets panels with their own y axes drift off the x axis that they share.
            return Subplot(spec | {"facet": column, "columns": self.columns, "align": "all"}, whole, footnotes)
        sides = {"column": column} if self.across.keys else {}
        if self.down.keys:
            beside, overhang = self._labels_beside(panel["height"])
            sides["row"] = {"field": "row", "type": "ordinal", "header": beside}
            spec["spacing"] = {"column": _SPACING, "row": max(_SPACING, overhang)}
            whole += 90
        if self.groups.levels(self.down.keys + self.across.keys).count < self.down.count * self.across.count:
            spec["spec"] = _blank_if_empty(panel)
        return Subplot(spec | {"facet": sides}, whole, footnotes)

    def _labels_above(self, room: float) -> VegaLite:
        """If any is too long for a panel, they all get a line for each key, or more."""
        labels = self._labels(self.across)
        if all(len(lines_of(", ".join(parts), room)) == 1 for parts in labels):
            return _header([[", ".join(parts)] for parts in labels])
        return _header([[line for part in parts for line in lines_of(part, room)] for parts in labels])

    def _labels_beside(self, height: float) -> tuple[VegaLite, float]:
        """Also the gap that the tallest needs below its panel. Vega places a first line, and the rest hang from it."""
        labels = [[line for part in parts for line in lines_of(part, _BESIDE)] for parts in self._labels(self.down)]
        lines = max(map(len, labels))
        place = {"labelBaseline": "middle"} if lines <= 2 else {"labelBaseline": "top", "labelAnchor": "start"}
        header = _header(labels, labelOrient="right", labelAngle=0, labelAlign="right", **place)
        return header, (lines + 0.5) * _LINE - height

    def _labels(self, levels: Levels) -> list[list[str]]:
        """For each level, a part for each key. A method needs no key before its name, unless that is a number."""
        settings = self.groups.settings
        return [
            [
                part if key in settings.method and not part.isdigit() else with_key(key_name(key, settings), part)
                for key, part in zip(levels.keys, level, strict=True)
            ]
            for level in levels.parts()
        ]


def _header(labels: Sequence[Sequence[str]], **options: Any) -> VegaLite:
    """`labels` has the lines of each."""
    names = literal([lines[0] if len(lines) == 1 else lines for lines in labels])
    return {"title": None, "labelExpr": f"{names}[datum.value]", "labelFontSize": 11, "labelPadding": 4, **options}


def _blank_if_empty(panel: VegaLite) -> VegaLite:
    """Where the user's grid has a cell that the design lacks, it shows no frame and no grid lines."""

    def without_grid(channel: Any) -> Any:
        if not (isinstance(channel, dict) and channel.get("axis")):
            return channel
        return channel | {"axis": channel["axis"] | {"gridOpacity": {"expr": "parent.count ? 1 : 0"}}}

    layers = [
        layer | {"encoding": {name: without_grid(channel) for name, channel in layer["encoding"].items()}}
        for layer in panel["layer"]
    ]
    return panel | {"layer": layers, "view": {"strokeOpacity": {"expr": "datum.count ? 1 : 0"}}}


def _columns(groups: Selection, keys: Sequence[str], *, takes_all: bool) -> list[str]:
    """The keys that fill a row of panels best. Methods go across if they can, and unless `takes_all` one goes down."""
    methods = [key for key in keys if key in groups.settings.method]
    sizes = range(1, min(len(keys) if takes_all else len(keys) - 1, 3) + 1)
    choices = [list(some) for size in sizes for some in combinations(keys, size)]
    counts = [groups.levels(choice).count for choice in choices]

    def merit(i: int) -> tuple[bool, bool, int, int]:
        fits = counts[i] <= _MOST_COLUMNS
        return fits, set(methods) <= set(choices[i]), counts[i] if fits else -counts[i], i

    best = max(range(len(choices)), key=merit, default=None)
    if best is None or (counts[best] > _MOST_NARROW_COLUMNS and not takes_all):
        return []
    return choices[best]
