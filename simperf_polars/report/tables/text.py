"""The table for a terminal: plain text, so that no label is read as markup."""

import shutil
import textwrap
from collections.abc import Sequence

from rich.cells import cell_len, chop_cells

from simperf_polars.report.tables.layout import Layout, Space, Subtable, without_repeats

_GAP = "  "


def as_text(layout: Layout) -> str:
    room = shutil.get_terminal_size().columns
    if not layout.rows:
        return textwrap.fill(layout.footnote, room)
    space = Space(room, len(_GAP), _size)
    subtables = "\n\n".join(_subtable(subtable, space) for subtable in layout.subtables(space))
    return "\n".join([*textwrap.wrap(layout.caption, room), subtables, *textwrap.wrap(layout.footnote, room)])


def _size(text: str) -> int:
    return len(text) if text.isascii() else cell_len(text)


def _subtable(subtable: Subtable, space: Space) -> str:
    """Figures line up on their right ends, and their parentheses on their left."""
    layout, widths = subtable.layout, [int(width) for width in subtable.widths]
    own = widths[len(layout.stub) :]
    tails = [tail and tail + 1 for tail in map(layout.longest_tail, range(len(own)))]  # with a space
    headings = [_folded(name, width, space) for name, width in zip(layout.stub, widths, strict=False)]
    for column, width, tail in zip(layout.columns, own, tails, strict=True):
        lines = _folded(column.heading, width, space)
        indents = (0 if column.wordy else (width - _size(line)) // (2 if tail else 1) for line in lines)
        headings.append([" " * indent + line for indent, line in zip(indents, lines, strict=True)])
    rule = "─" * int(space.span(widths))
    lines = [*_spanners(layout, widths, space), *_side_by_side(_sunk(headings), widths), rule]
    for i, block in enumerate(layout.blocks):
        if i:
            lines.append("")
        lines += textwrap.wrap(block.title, int(space.room))
        for row in without_repeats(block.rows):
            cells = [_folded(label, width, space) for label, width in zip(row.labels, widths, strict=False)]
            for column, cell, width, tail in zip(layout.columns, row.cells, own, tails, strict=True):
                figure = cell.text.rjust(width - tail) + f" {cell.tail}"[:tail]
                cells.append(_folded(cell.text, width, space) if column.wordy else [figure])
            lines += _side_by_side(cells, widths)
    return "\n".join([*lines, rule])


def _spanners(layout: Layout, widths: Sequence[int], space: Space) -> list[str]:
    if not layout.spanners():
        return []
    spans = list(widths[: len(layout.stub)])
    texts: list[list[str]] = [[] for _ in spans]
    for spanner, first, count in layout.spanners():
        spans.append(span := int(space.span(widths[len(layout.stub) + first :][:count])))
        *above, last = _folded(spanner, span, space)
        last = f" {last} ".center(span, "─") if len(last) == _size(last) <= span - 4 else last
        texts.append([" " * ((span - _size(line)) // 2) + line for line in [*above, last]])
    return _side_by_side(_sunk(texts), spans)


def _folded(text: str, width: int, space: Space) -> list[str]:
    lines = space.lines(text, width)
    return [part for line in lines for part in ([line] if _size(line) <= width else chop_cells(line, max(width, 2)))]


def _sunk(cells: Sequence[list[str]]) -> list[list[str]]:
    """Headings of several lines all end on the last."""
    height = max(map(len, cells))
    return [[""] * (height - len(cell)) + cell for cell in cells]


def _side_by_side(cells: Sequence[Sequence[str]], widths: Sequence[int]) -> list[str]:
    lines = []
    for i in range(max(map(len, cells))):
        parts = (cell[i] if i < len(cell) else "" for cell in cells)
        lines.append(_GAP.join(p + " " * (width - _size(p)) for p, width in zip(parts, widths, strict=True)).rstrip())
    return lines
