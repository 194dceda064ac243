"""A table as plain text in rows and blocks, which each renderer escapes in its own way."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Cell:
    text: str = ""
    aside: str = ""  # goes in parentheses
    marked: bool = False

    @property
    def tail(self) -> str:
        return (f"({self.aside})" if self.aside else "") + "*" * self.marked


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
    columns: Sequence[str]  # the headings of the cells
    blocks: Sequence[Block]
    notes: Sequence[str] = ()
    wordy: frozenset[str] = field(default_factory=frozenset)  # the columns that hold words, not figures

    @property
    def rows(self) -> list[Row]:
        return [row for block in self.blocks for row in block.rows]

    def panels(self, room: int, stub_width: int, widths: Sequence[int]) -> list[Layout]:
        """The table as several, each with as many columns as fit beside the labels."""
        starts, used = [0], stub_width
        for i, width in enumerate(widths):
            if used + width > room and i > starts[-1]:
                starts.append(i)
                used = stub_width
            used += width
        return [self._only(slice(start, end)) for start, end in zip(starts, [*starts[1:], None], strict=True)]

    def _only(self, part: slice) -> Layout:
        blocks = [Block(b.title, [Row(row.labels, row.cells[part]) for row in b.rows]) for b in self.blocks]
        return replace(self, columns=self.columns[part], blocks=blocks)


def without_repeats(rows: Sequence[Row]) -> Iterator[Row]:
    """Leading labels that repeat the row above are left blank, so that the design shows."""
    above: Sequence[str] = ()
    for row in rows:
        same = next((i for i, (a, b) in enumerate(zip(row.labels[:-1], above, strict=False)) if a != b), None)
        blank = 0 if not above else len(row.labels) - 1 if same is None else same
        yield Row([""] * blank + list(row.labels[blank:]), row.cells)
        above = row.labels
