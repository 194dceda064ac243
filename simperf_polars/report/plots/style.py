"""How plots look: the options that they all take, the palettes, and the axes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any, Literal, TypedDict

import numpy as np
import polars as pl

from simperf_polars.errors import SimperfError, argument, check_choice, check_positive
from simperf_polars.report.lettering import ems, wrapped
from simperf_polars.report.plots.vega import VegaLite, literal, nominal, words

INK, GREY = "#222222", "#8a8a8a"
DASHED: dict[str, Any] = {"color": INK, "strokeDash": [4, 3]}
SOLID: dict[str, Any] = {"color": INK}
# Both sets stay distinct under the common kinds of colour blindness.
_OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#999933")
_TOL = ("#332288", "#882255", "#44AA99", "#AA4499", "#117733", "#CC6677", "#DDCC77", "#88CCEE")
PALETTE = (*_OKABE_ITO, *_TOL)
# The lengths share no divisor, so that a combination of these takes long to come round again.
_GREYS = ("#000000", "#555555", "#808080")
_SHAPES = ("circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "triangle-left")
_DASHES = ([1, 0], [6, 3], [1.5, 2.5], [8, 3, 1.5, 3], [3, 2], [12, 4], [6, 2, 1.5, 2, 1.5, 2], [1.5, 5])
_LINE = 12  # pixels for a line of a label
_EM = 11.5  # pixels, for a label in a sans-serif font
_WIDEST_LABEL = 220
# Vega writes every zero of a very large or very small number.
_SHORT, _WHOLE = "format(datum.value, '.12~e')", "datum.label"
_IS_LONG = f"length({_WHOLE}) - (datum.value < 0) > 7 && length({_SHORT}) < length({_WHOLE})"
_TICK = f"datum.value == 0 ? '0' : {_IS_LONG} ? {_SHORT} : {_WHOLE}"


class PlotOptions(TypedDict, total=False):
    """What every plot takes."""

    rows: str | Sequence[str] | None
    columns: str | Sequence[str] | None
    width: float | None
    height: float | None
    palette: Literal["colour", "color", "grey", "gray"]
    title: str | None


@dataclass(frozen=True)
class Look:
    rows: str | Sequence[str] | None = None
    columns: str | Sequence[str] | None = None
    width: float | None = None  # of one panel, in pixels
    height: float | None = None
    palette: str = "colour"
    title: str | None = None  # "" leaves out the title and the footnotes under it

    @staticmethod
    def of(options: PlotOptions) -> Look:
        for name in options:
            check_choice("plot option", name, ["where", "max_scenarios", *PlotOptions.__annotations__])
        look = Look(**options)
        check_choice("palette", look.palette, ("colour", "color", "grey", "gray"))
        for name, size in (("width", look.width), ("height", look.height)):
            if size is not None:
                check_positive(argument(name), size)
                if size > 10_000:
                    raise SimperfError(f"{argument(name)} is a panel's size in pixels, at most 10,000; not {size:g}.")
        if not isinstance(look.title, str | None):
            raise SimperfError(f"{argument('title')} must be text, not {look.title!r}.")
        return look

    @property
    def grey(self) -> bool:
        return self.palette in ("grey", "gray")

    def guide(self) -> tuple[dict[str, Any], str]:
        """The style of a reference line among other lines, and the word for it. In grey, dashes mean methods."""
        return ({"color": "#b0b0b0"}, "pale") if self.grey else (DASHED, "dashed")


@dataclass(frozen=True)
class Legend:
    """What a plot tells apart, usually the methods. Each keeps its look whichever others are left out."""

    field: str
    title: str  # empty if there is nothing to tell apart
    every: Sequence[str]
    drawn: Sequence[str]
    grey: bool

    def colour(self, *, shown: bool = False) -> VegaLite:
        """The channel. `shown` puts its key beside the chart."""
        return self._channel(self._palette, shown)

    def colours(self) -> dict[str, str]:
        return dict(zip(self.every, cycle(self._palette)))

    def shape(self, *, shown: bool = False) -> VegaLite:
        return self._channel(_SHAPES, shown, symbolStrokeWidth=0)

    def of_lines(self, *, has_points: bool = False) -> VegaLite:
        """The channels of a line: its colour, and dashes where colour cannot tell the lines apart."""
        if not self.grey and len(self.every) <= len(_OKABE_ITO):
            return {"color": self.colour(shown=True)}
        # Where there are points, the key shows their shapes; Vega would draw those with dashed edges.
        dashes = self._channel(_DASHES, not has_points, symbolType="stroke", symbolSize=900, symbolStrokeWidth=1.5)
        return {"color": self.colour(shown=True), "strokeDash": dashes}

    def of_shading(self) -> VegaLite:
        """The channel that fills an area, by its `shade`. With a scale, Vega would merge its key with the lines'."""
        return {"fill": nominal("shade", scale=None)}

    def shade(self, names: pl.Series) -> pl.Series:
        return names.replace_strict(self.colours()).alias("shade")

    @property
    def _palette(self) -> Sequence[str]:
        return _GREYS if self.grey else PALETTE

    def _channel(self, choices: Sequence[Any], shown: bool, **look: Any) -> VegaLite:
        scale = {"domain": list(self.every), "range": list(islice(cycle(choices), len(self.every)))}
        if not (shown and self.title):
            return nominal(self.field, scale=scale, legend=None)
        look |= {"symbolOpacity": 1, "symbolLimit": 0, "titleFontWeight": "normal", "titleLimit": 0}
        look |= {"title": fitted(self.title, _WIDEST_LABEL), "values": {"expr": literal(self.drawn)}}
        return nominal(self.field, scale=scale, legend=look | _labels(self.drawn, _WIDEST_LABEL))


def pixels(text: str) -> float:
    return _EM * ems(text)


def lines_of(text: str, room: float = _WIDEST_LABEL) -> list[str]:
    return wrapped(str(text), room / _EM)


def fitted(text: str, room: float) -> str | list[str]:
    """A title, in several lines if it needs them."""
    lines = list(map(words, lines_of(text, room)))
    return lines if len(lines) > 1 else words(text)


def step(names: Sequence[str], least: int) -> int:
    """The height of a row that has one of these labels beside it."""
    return max(least, 5 + _LINE * max(len(lines_of(name)) for name in names))


def _for_each(names: Sequence[str], values: Sequence[Any]) -> str:
    """A Vega expression for the value that goes with a label's name."""
    return f"{literal(values)}[indexof({literal(names)}, datum.value)]"


def _labels(names: Sequence[str], room: float) -> dict[str, Any]:
    """Long labels wrap. Vega would cut them short, and two might then look the same."""
    lines = [lines_of(name, room) for name in names]
    if all(len(own) == 1 for own in lines):
        return {"labelLimit": 0}
    return {"labelLimit": 0, "labelExpr": _for_each(names, lines)}


def axis(title: str | None, *, room: float = math.inf, percent: bool = False, **options: Any) -> VegaLite:
    """`room` is its length in pixels, at which the title wraps."""
    look: dict[str, Any] = {
        "titleFontWeight": "normal",
        "titleFontSize": 12,
        "gridColor": "#eeeeee",
        "tickCount": 5,
        "labelFlush": False,
        "labelSeparation": 4,
        **({"format": "~%"} if percent else {"labelExpr": _TICK}),
    }
    chosen = {name: value for name, value in (look | options).items() if value is not None}
    return {"title": fitted(title, room) if title else None, **chosen}


def quantitative(title: str | None, **options: Any) -> VegaLite:
    return {"axis": axis(title, **options), "scale": {"zero": False, "nice": False, "padding": 10}}


def category(
    channel: str, field: str, names: Sequence[str], title: str | None, each: float = _WIDEST_LABEL, **options: Any
) -> VegaLite:
    """The encoding of one channel, "x" or "y". `each` is the width in pixels at which a label wraps."""
    look: dict[str, Any] = {"grid": False, "ticks": False, "labelPadding": 5, "labelExpr": None}
    look |= _labels(names, each)
    extra = [_LINE * (len(lines_of(name, each)) - 1) for name in names]
    if any(extra):  # Vega places the first line, and the others hang from it
        if channel == "y":
            look["labelOffset"] = {"expr": _for_each(names, [-height / 2 for height in extra])}
        elif options.get("orient") == "top":
            look["labelPadding"] = 5 + max(extra)
    return {channel: nominal(field, scale={"domain": list(map(str, names))}, axis=axis(title, **look | options))}


def values_of(function: Callable[[Any], Any], at: pl.Series, option: str) -> pl.Series:
    """A function that the user gave as this option, at these points; null where it is not finite."""
    try:
        values = pl.Series(np.broadcast_to(np.asarray(function(at.to_numpy()), float), len(at)))
    except (TypeError, ValueError) as error:
        raise SimperfError(f"{argument(option)} must take an array and give one as long: {error}") from error
    return values.set(~values.is_finite(), None)
