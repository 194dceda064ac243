"""A table as text in rows and blocks, which each renderer escapes in its own way."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from simperf_polars.report.lettering import Size, wrapped
from simperf_polars.report.markup import joined
from simperf_polars.report.rounding import with_minus

_SHARES = (0.5, 0.35, 0.25, 0.2)  # of the page, at which long labels and headings may wrap


@dataclass(frozen=True)
class Cell:
    text: str = ""
    aside: str = ""  # goes in parentheses
    marked: bool = False

    @property
    def tail(self) -> str:
        return (f"({self.aside})" if self.aside else "") + ("*" if self.marked else "")

    @property
    def whole(self) -> str:
        return f"{self.text} {self.tail}" if self.tail else self.text


@dataclass(frozen=True)
class Column:
    heading: str
    spanner: str = ""  # a heading above it, which its neighbours may share
    wordy: bool = False  # it holds words, not figures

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

    @property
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
        return max((len(row.cells[column].tail) for row in self.rows), default=0)

    def subtables(self, space: Space) -> list[Subtable]:
        """The table as one or several, each with as many columns as fit beside the labels."""
        return min((self._subtables(space, share * space.room) for share in _SHARES), key=len)

    def _subtables(self, space: Space, longest: float) -> list[Subtable]:
        stub = [
            space.widest([name, *(row.labels[i] for row in self.rows)], longest) for i, name in enumerate(self.stub)
        ]
        widths = [self._width(i, space, longest) for i in range(len(self.columns))]
        together = {}
        for spanner, first, count in self.spanners():
            span = space.span(widths[first : first + count])
            together[first] = max(span, space.widest([spanner], max(span, min(longest, space.room / 4))))
            widths[first] += together[first] - span

        def starts_within(room: float) -> list[int]:
            starts = [0]
            for i, width in enumerate(widths):
                if i > starts[-1] and space.span([*stub, *widths[starts[-1] : i], together.get(i, width)]) > room:
                    starts.append(i)
            return starts

        # The least room that needs no more subtables shares the columns out evenly.
        shares = [1] if together else [percent / 100 for percent in range(50, 101, 5)]
        starts = min((starts_within(share * space.room) for share in shares), key=len)
        parts = (slice(start, end) for start, end in zip(starts, [*starts[1:], None], strict=True))
        return [self._only(part)._filling(space, [*stub, *widths[part]]) for part in parts]

    def _width(self, i: int, space: Space, longest: float) -> float:
        cells = {row.cells[i] for row in self.rows}
        if self.columns[i].wordy:
            width = space.widest((cell.text for cell in cells), max(longest, space.room / 3))
        else:
            tails = (space.size(f" {cell.tail}") * space.tails for cell in cells if cell.tail)
            width = max((space.size(cell.text) for cell in cells), default=0) + max(tails, default=0)
        return max(width, space.widest([self.columns[i].heading], max(width, min(longest, space.room / 3))))

    def _only(self, part: slice) -> Layout:
        blocks = [replace(b, rows=[Row(row.labels, row.cells[part]) for row in b.rows]) for b in self.blocks]
        return replace(self, columns=self.columns[part], blocks=blocks)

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
        return max(len(space.lines(text, width)) for text, width in zip(texts, self.widths, strict=True))


def without_repeats(rows: Sequence[Row]) -> Iterator[Row]:
    """Leading labels that repeat the row above are left blank, so that the design shows."""
    above: Sequence[str] = ()
    for row in rows:
        same = next((i for i, (a, b) in enumerate(zip(row.labels[:-1], above, strict=False)) if a != b), None)
        blank = 0 if not above else len(row.labels) - 1 if same is None else same
        yield Row([""] * blank + list(row.labels[blank:]), row.cells)
        above = row.labels
