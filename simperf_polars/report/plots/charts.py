"""Altair's compound charts, made to give one specification whatever the user's theme, row limit or data transformer.

Charts use only our own field names, since Vega reads a dot or a bracket in a name as a path.
"""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import altair as alt


class _SelfContained:
    def to_dict(self, *arguments: Any, **options: Any) -> dict[str, Any]:
        with alt.theme.enable("none"), alt.data_transformers.enable("default", max_rows=None):
            spec: dict[str, Any] = super().to_dict(*arguments, **options)  # type: ignore[misc]
        return spec


class Layers(_SelfContained, alt.LayerChart): ...


class Facets(_SelfContained, alt.FacetChart): ...


class Stack(_SelfContained, alt.VConcatChart): ...


class Tiles(_SelfContained, alt.ConcatChart):
    def __or__(self, other: Any) -> Any:
        """Beside the whole, where Altair would add one more tile."""
        return alt.hconcat(self, other)


Chart = Layers | Facets | Stack | Tiles
PAGE = 1_000  # pixels across
_MARGIN = 110  # for an axis and its labels


@dataclass(frozen=True, eq=False)
class Subplot:
    """A chart with an axis of its own, and what is needed to set it beside others."""

    chart: Chart
    width: int  # of its panels together
    footnotes: Sequence[str] = ()

    def headed(self, text: str) -> "Subplot":
        if not text:
            return self
        heading = alt.Title(str(text), anchor="start", frame="group", fontSize=12, offset=6)
        return replace(self, chart=self.chart.properties(title=heading))

    def fitting(self) -> int:
        """How many like it go across a page."""
        return max(PAGE // (self.width + _MARGIN), 1)


def tiled(subplots: Sequence[Subplot], across: int) -> Subplot:
    footnotes = list(dict.fromkeys(footnote for subplot in subplots for footnote in subplot.footnotes))
    chart = Tiles(concat=[subplot.chart for subplot in subplots], columns=across, spacing=24, align="each")
    return Subplot(chart, across * (max(subplot.width for subplot in subplots) + _MARGIN) - _MARGIN, footnotes)


def titled(subplot: Subplot, title: str, footnotes: Iterable[str]) -> Chart:
    """The footnotes wrap at the chart's own width, so that they do not widen it."""
    lines = textwrap.wrap(" ".join(filter(None, footnotes)), max(round((subplot.width + 60) / 5.3), 45))
    heading = alt.Title(
        str(title), subtitle=lines, anchor="start", fontSize=14, subtitleFontSize=11, subtitleColor="#555555", offset=10
    )
    return subplot.chart.properties(title=heading)
