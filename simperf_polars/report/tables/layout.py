"""A table as text in rows and blocks, which each renderer escapes in its own way."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, product

import polars as pl

from simperf_polars.report.lettering import Size, wrapped
from simperf_polars.report.markup import joined, printable
from simperf_polars.report.rounding import ABSENT, with_minus
from simperf_polars.study.order import labels as spellings

# Shares of the page at which long text may wrap, the roomiest first. At 0, a heading wraps at its figures' width.
_HEADING_SHARES, _LABEL_SHARES = (1 / 3, 0.2, 0), (0.5, 0.35, 0.25, 0.2)


@dataclass(frozen=True)
class Cell:
    text: str = ""
    aside: str = ""  # goes in parentheses
    marked: bool = False
    gain: str = ""  # from a control

    @property
    def tail(self) -> str:
        tail = (f"({self.aside})" if self.aside else "") + ("*" if self.marked else "")
        return f"{tail} ×{self.gain}".lstrip() if self.gain else tail

    @property
    def whole(self) -> str:
        return f"{self.text} {self.tail}" if self.tail else self.text


@dataclass(frozen=True)
class Column:
    heading: str
    spanner: str = ""  # a heading above it, which its neighbours may share
    wordy: bool = False  # it holds words, not figures
    bundle: Hashable = None  # columns that share one stay in one subtable if they fit; by default, their spanner

    @property
    def name(self) -> str:
        return joined([self.spanner, self.heading], ", ") if self.spanner else self.heading

    def typeset(self, cell: Cell) -> str:
        return cell.text if self.wordy else with_minus(cell.whole)


@dataclass(frozen=True)
class Row:
    labels: Sequence[str]
    cells: Sequence[Cell]


@dataclass(frozen=True)
class Block:
    title: str
    rows: Sequence[Row]


@dataclass(frozen=True)
class Layout:
    stub: Sequence[str]  # the headings of the labels
    columns: Sequence[Column]
    blocks: Sequence[Block]
    footnotes: Sequence[str] = ()
    caption: str = ""
    label: str = ""  # for LaTeX's \ref
    landscape: bool = False

    @cached_property
    def rows(self) -> list[Row]:
        return [row for block in self.blocks for row in block.rows]

    @property
    def footnote(self) -> str:
        return joined(filter(None, self.footnotes), " ")

    def spanners(self) -> list[tuple[str, int, int]]:
        """Each spanner, with its first column and its number of columns."""
        found = []
        for spanner, run in groupby(range(len(self.columns)), lambda i: self.columns[i].spanner):
            columns = list(run)
            if spanner:
                found.append((spanner, columns[0], len(columns)))
        return found

    def longest_tail(self, column: int) -> int:
        """Of the parentheses and stars after its figures, in characters. A column with any has a centred heading."""
        return self._longest_tails[column]

    @cached_property
    def _longest_tails(self) -> list[int]:
        return [max((len(row.cells[i].tail) for row in self.rows), default=0) for i in range(len(self.columns))]

    def subtables(self, space: Space) -> list[Subtable]:
        """The table as one or several, each with as many columns as fit beside the labels."""
        widths = self.widths(space)
        offset = len(self.stub)
        return [
            self._only(part)._filling(space, [*widths[:offset], *(widths[offset + i] for i in part)])
            for part in self._parts(space, widths)
        ]

    def widths(self, space: Space) -> list[float]:
        """Of the labels and then of the cells. Long text wraps only as far as that keeps columns together."""
        cells = [self._cells_width(i, space) for i in range(len(self.columns))]
        labels = [{name, *(row.labels[i] for row in self.rows)} for i, name in enumerate(self.stub)]
        stubs = [[space.widest(texts, share * space.room) for texts in labels] for share in _LABEL_SHARES]
        headed = [self._headed(cells, space, share * space.room) for share in _HEADING_SHARES]
        choices = ([*stub, *own] for own, stub in product(headed, stubs))
        return min(choices, key=lambda widths: self.breaks(space, widths))

    def breaks(self, space: Space, widths: Sequence[float]) -> tuple[bool, int]:
        """Whether these widths part the columns of a bundle, and how many subtables they need."""
        parts = self._parts(space, widths)
        pieces = sum(len({self._bundles[i] for i in part}) for part in parts)
        return pieces > len(set(self._bundles)), len(parts)

    @cached_property
    def _bundles(self) -> list[Hashable]:
        return [
            column.spanner or i if column.bundle is None else column.bundle for i, column in enumerate(self.columns)
        ]

    def _parts(self, space: Space, widths: Sequence[float]) -> list[list[int]]:
        """The columns of each subtable."""
        stub, own = widths[: len(self.stub)], widths[len(self.stub) :]
        bundles: dict[Hashable, list[int]] = {}
        for i, bundle in enumerate(self._bundles):
            bundles.setdefault(bundle, []).append(i)

        def fits(columns: list[int], room: float) -> bool:
            return space.span([*stub, *(own[i] for i in columns)]) <= room

        def within(room: float) -> list[list[int]]:
            parts: list[list[int]] = [[]]
            for bundle in bundles.values():
                for columns in [bundle] if fits(bundle, space.room) else ([i] for i in bundle):
                    if parts[-1] and not fits([*parts[-1], *columns], room):
                        parts.append([])
                    parts[-1] += columns
            return [sorted(part) for part in parts]

        # The least room that needs no more subtables shares the columns out evenly.
        return min((within(percent / 100 * space.room) for percent in range(50, 101, 5)), key=len)

    def _cells_width(self, i: int, space: Space) -> float:
        cells = {row.cells[i] for row in self.rows}
        if self.columns[i].wordy:
            return space.widest((cell.text for cell in cells), space.room / 3)
        text = max((space.size(cell.text) for cell in cells), default=0)
        tail = max((space.size(f" {cell.tail}") * space.tails for cell in cells if cell.tail), default=0)
        return max(text, tail) if space.stacked else text + tail

    def _headed(self, cells: Sequence[float], space: Space, longest: float) -> list[float]:
        """The widths of the cells, widened for the headings and spanners above them, which wrap at `longest`."""
        widths = [
            max(width, space.widest([column.heading], max(width, longest)))
            for column, width in zip(self.columns, cells, strict=True)
        ]
        for spanner, first, count in self.spanners():
            span = space.span(widths[first : first + count])
            widths[first] += max(space.widest([spanner], max(span, min(longest, space.room / 4))) - span, 0)
        return widths

    def _only(self, part: Sequence[int]) -> Layout:
        if len(part) == len(self.columns):
            return self
        blocks = [
            replace(block, rows=[Row(row.labels, [row.cells[i] for i in part]) for row in block.rows])
            for block in self.blocks
        ]
        return replace(self, columns=[self.columns[i] for i in part], blocks=blocks)

    def _filling(self, space: Space, widths: list[float]) -> Subtable:
        """Words in the last column take the room that the others leave."""
        if self.columns and self.columns[-1].wordy:
            left = space.room - space.span([*widths[:-1], 0])
            widths[-1] = max(widths[-1], space.widest((row.cells[-1].text for row in self.rows), left))
        return Subtable(self, widths)


@dataclass(frozen=True)
class Space:
    """What a format has to fit a table into, all in one unit of width."""

    room: float
    gap: float  # between two columns
    size: Size
    tails: float = 1  # the size of the type in parentheses, as a share of the rest
    stacked: bool = False  # whether parentheses go on a line below their figures

    def span(self, widths: Sequence[float]) -> float:
        return sum(widths) + self.gap * (len(widths) - 1)

    def lines(self, text: str, room: float) -> list[str]:
        return wrapped(text, room, self.size)

    def widest(self, texts: Iterable[str], room: float) -> float:
        """The longest line when these texts wrap at `room`. Only a word that is over half the page is cut."""
        longest = max((self.size(line) for text in set(texts) for line in self.lines(text, room)), default=0)
        return min(longest, max(room, self.room / 2))


@dataclass(frozen=True)
class Subtable:
    layout: Layout
    widths: Sequence[float]  # of the labels, and then of the cells

    def height(self, row: Row, space: Space) -> int:
        """In lines."""
        texts = [*row.labels, *(cell.text for cell in row.cells)]
        lines = max(len(space.lines(text, width)) for text, width in zip(texts, self.widths, strict=True))
        return max(lines, 1 + (space.stacked and any(cell.tail for cell in row.cells)))


def without_repeats(rows: Sequence[Row]) -> Iterator[Row]:
    """Leading labels that repeat the row above are left blank, so that the design shows."""
    above: Sequence[str] = ()
    for row in rows:
        same = next((i for i, (a, b) in enumerate(zip(row.labels[:-1], above, strict=False)) if a != b), None)
        blank = 0 if not above else len(row.labels) - 1 if same is None else same
        yield Row([""] * blank + list(row.labels[blank:]), row.cells)
        above = row.labels


def of_frame(frame: pl.DataFrame, keys: int) -> Layout:
    """The table of any frame, whose first few columns are the labels."""
    texts = zip(*(map(printable, spellings(column)) for column in frame), strict=True)
    rows = [
        Row(text[:keys], [Cell(ABSENT if values[i] is None else text[i]) for i in range(keys, frame.width)])
        for text, values in zip(texts, frame.iter_rows(), strict=True)
    ]
    columns = [Column(printable(name), wordy=not dtype.is_numeric()) for name, dtype in frame.schema.items()]
    return Layout([column.heading for column in columns[:keys]], columns[keys:], [Block("", rows)])
