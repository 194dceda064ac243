"""The table for a terminal: plain text, so that no label is read as markup."""

import shutil
import textwrap
from collections.abc import Sequence

from rich.cells import cell_len, chop_cells

from simperf_polars.report.tables.layout import Layout, without_repeats

_GAP = "  "
_LEAST_LABEL = 6


def as_text(layout: Layout) -> str:
    room = shutil.get_terminal_size().columns
    widths = [_Column(layout, i).width + len(_GAP) for i in range(len(layout.columns))]
    stub = [max(map(cell_len, [name, *(row.labels[i] for row in layout.rows)])) for i, name in enumerate(layout.stub)]
    # Long labels wrap, to leave room for at least one column.
    while stub and sum(stub) + len(_GAP) * (len(stub) - 1) + max(widths) > room and max(stub) > _LEAST_LABEL:
        stub[stub.index(max(stub))] -= 1
    panels = [
        _panel(panel, stub, room) for panel in layout.panels(room, sum(stub) + len(_GAP) * (len(stub) - 1), widths)
    ]
    return "\n\n".join(panels) + "".join(f"\n{line}" for line in textwrap.wrap(" ".join(layout.notes), room))


class _Column:
    """Figures line up on their right ends, and their parentheses on their left."""

    _WIDEST_HEADING = 24

    def __init__(self, layout: Layout, i: int) -> None:
        cells = [row.cells[i] for row in layout.rows]
        self.wordy = layout.columns[i] in layout.wordy
        self.text = max((cell_len(cell.text) for cell in cells), default=0)
        self.tail = max((len(cell.tail) + 1 for cell in cells if cell.tail), default=0)
        self.width = max(self.text + self.tail, min(cell_len(layout.columns[i]), self._WIDEST_HEADING))

    def line_up(self, text: str, tail: str) -> str:
        return text if self.wordy else text.rjust(self.width - self.tail) + f" {tail}"[: self.tail]

    def heading(self, name: str) -> str:
        spare = self.width - cell_len(name)
        return name if self.wordy or spare < 0 else " " * (spare // 2 if self.tail else spare) + name


def _panel(layout: Layout, stub: Sequence[int], room: int) -> str:
    columns = [_Column(layout, i) for i in range(len(layout.columns))]
    widths = [*stub, *(column.width for column in columns)]
    rule = "─" * (sum(widths) + len(_GAP) * (len(widths) - 1))
    headings = [column.heading(name) for column, name in zip(columns, layout.columns, strict=True)]
    lines = [*_wrapped([*layout.stub, *headings], widths), rule]
    for i, block in enumerate(layout.blocks):
        lines += [""] * (i > 0) + textwrap.wrap(block.title, room)
        for row in without_repeats(block.rows):
            cells = [column.line_up(cell.text, cell.tail) for column, cell in zip(columns, row.cells, strict=True)]
            lines += _wrapped([*row.labels, *cells], widths)
    return "\n".join([*lines, rule])


def _wrapped(texts: Sequence[str], widths: Sequence[int]) -> list[str]:
    folded = [
        [text]
        if cell_len(text) <= width
        else [part for line in textwrap.wrap(text, width) for part in chop_cells(line, width)]
        for text, width in zip(texts, widths, strict=True)
    ]
    lines = []
    for i in range(max(map(len, folded))):
        parts = (column[i] if i < len(column) else "" for column in folded)
        lines.append(
            _GAP.join(p + " " * (width - cell_len(p)) for p, width in zip(parts, widths, strict=True)).rstrip()
        )
    return lines
