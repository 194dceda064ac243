"""The panels of a plot. Crossed factors make a grid, with some factors down its rows and the others across."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import altair as alt
import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.report.levels import Levels, key_name, with_key
from simperf_polars.report.plots.charts import Facets, Layers, Subplot
from simperf_polars.report.plots.groups import Selection, evenly
from simperf_polars.report.plots.style import lines_of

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
            sparse = 2 * groups.levels(keys).count < down.count * across.count
            strip = down.count > _MOST_COLUMNS and across.count <= 2 and len(keys) <= 2 and columns == settings.method
            if sparse or strip or across.count == 1 or not rest:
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
        self, layers: Sequence[Any], data: pl.DataFrame, width: float, height: float, *footnotes: str
    ) -> Subplot:
        """`data` holds `fields`, and `height` is a panel's unless the user chose one."""
        size: dict[str, Any] = {"width": width, "height": self.groups.look.height or height}
        whole = round(self.columns * (width + _SPACING)) - _SPACING
        if self.down.count * self.across.count == 1:
            return Subplot(Layers(data=data, layer=layers, **size), whole, footnotes)
        above = self._labels_above(width + _SPACING / 2)
        shape: dict[str, Any] = {"spec": alt.LayerChart(layer=layers, **size), "spacing": _SPACING}
        if self.wraps:
            # Unless told to align them, Vega lets panels with their own y axes drift off the x axis that they share.
            shape |= {"facet": alt.Facet("column:O", header=above), "columns": self.columns, "align": "all"}
            return Subplot(Facets(data=data, **shape), whole, footnotes)
        sides: dict[str, Any] = {"column": alt.Column("column:O", header=above)} if self.across.keys else {}
        if self.down.keys:
            beside, overhang = self._labels_beside(size["height"])
            sides["row"] = alt.Row("row:O", header=beside)
            shape["spacing"] = {"column": _SPACING, "row": max(_SPACING, overhang)}
            whole += 90
        return Subplot(Facets(data=data, facet=alt.FacetMapping(**sides), **shape), whole, footnotes)

    def _labels_above(self, room: float) -> alt.Header:
        """If any is too long for a panel, they all get a line for each key, or more."""
        labels = self._labels(self.across)
        if all(len(lines_of(", ".join(parts), room)) == 1 for parts in labels):
            return _header([[", ".join(parts)] for parts in labels])
        return _header([[line for part in parts for line in lines_of(part, room)] for parts in labels])

    def _labels_beside(self, height: float) -> tuple[alt.Header, float]:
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


def _header(labels: Sequence[Sequence[str]], **options: Any) -> alt.Header:
    """`labels` has the lines of each."""
    names = json.dumps([lines[0] if len(lines) == 1 else lines for lines in labels])
    return alt.Header(title=None, labelExpr=f"{names}[datum.value]", labelFontSize=11, labelPadding=4, **options)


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
