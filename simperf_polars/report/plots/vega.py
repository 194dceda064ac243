"""The parts of a Vega-Lite specification, as plain dicts whose data are frames.

They use only our own field names, since Vega reads a dot or a bracket in a name as a path.
"""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

VegaLite = dict[str, Any]
_PAGE = 1_000  # pixels across
# Vega's parser takes these for names, even in quotes: its one keyword, and what every JavaScript object inherits.
_NAMES = frozenset(
    "if constructor hasOwnProperty isPrototypeOf propertyIsEnumerable toLocaleString toString valueOf __proto__ "
    "__defineGetter__ __defineSetter__ __lookupGetter__ __lookupSetter__".split()
)
_MARGIN = 110  # for an axis and its labels


def mark(kind: str, encoding: VegaLite, *transform: VegaLite, **look: Any) -> VegaLite:
    layer: VegaLite = {"mark": {"type": kind, "aria": False, **look}, "encoding": encoding}
    return layer | {"transform": list(transform)} if transform else layer


def number(field: str, **options: Any) -> VegaLite:
    return {"field": field, "type": "quantitative", **options}


def nominal(field: str, **options: Any) -> VegaLite:
    return {"field": field, "type": "nominal", **options}


def once_for(*fields: str) -> VegaLite:
    """A transform that leaves one row for each setting of these fields."""
    return {"aggregate": [{"op": "count", "as": "rows"}], "groupby": list(fields)}


def having(field: str) -> VegaLite:
    """A transform that keeps the rows in which this field has a value."""
    return {"filter": f"isValid(datum.{field})"}


def words(text: str) -> str:
    """Text for a title. Vega trims the space, which keeps it from taking the text for a name."""
    return f"{text} " if text in _NAMES else str(text)


def literal(value: str | float | Sequence[Any]) -> str:
    """As a Vega expression."""
    if isinstance(value, str):
        return f"trim({json.dumps(words(value))})" if value in _NAMES else json.dumps(value)
    return f"[{', '.join(map(literal, value))}]" if isinstance(value, Sequence) else repr(value)


@dataclass(frozen=True, eq=False)
class Subplot:
    """A chart with an axis of its own, and what is needed to set it beside others."""

    spec: VegaLite
    width: int  # of its panels together
    footnotes: Sequence[str] = ()  # these explain its marks, so those of several subplots are pooled
    heading: str = ""
    own_footnote: str = ""  # this holds for it alone, so it stays with it
    own_colours: bool = False

    def fitting(self) -> int:
        """How many like it go across a page."""
        return max(_PAGE // (self.width + _MARGIN), 1)

    def headed(self, *, with_footnote: bool) -> VegaLite:
        look = {"frame": "group", "fontSize": 12, "offset": 6}
        footnotes = [self.own_footnote] if with_footnote else []
        return self.titled(self.heading, footnotes, **look) if self.heading else self.spec

    def titled(self, title: str, footnotes: Iterable[str], **look: Any) -> VegaLite:
        """The footnotes wrap at the chart's own width, so that they do not widen it."""
        lines = textwrap.wrap(" ".join(filter(None, footnotes)), max(round((self.width + 60) / 5.3), 45))
        below = (
            {"subtitle": list(map(words, lines)), "subtitleFontSize": 11, "subtitleColor": "#555555"} if lines else {}
        )
        return self.spec | {
            "title": {"text": words(title), "anchor": "start", "fontSize": 14, "offset": 10} | below | look
        }


def tiled(subplots: Sequence[Subplot], across: int, *, with_footnotes: bool) -> Subplot:
    footnotes = list(dict.fromkeys(footnote for subplot in subplots for footnote in subplot.footnotes))
    tiles = [subplot.headed(with_footnote=with_footnotes) for subplot in subplots]
    spec = {"concat": tiles, "columns": across, "spacing": 24, "align": "each"}
    if any(subplot.own_colours for subplot in subplots):
        spec["resolve"] = {"scale": {"color": "independent"}}
    return Subplot(spec, across * (max(subplot.width for subplot in subplots) + _MARGIN) - _MARGIN, footnotes)
