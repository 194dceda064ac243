"""The report's tables, as bare HTML that its style sheet dresses. Great Tables is much slower to write them."""

from collections.abc import Iterable
from html import escape

from simperf_polars.report.markup import html_text
from simperf_polars.report.rounding import with_minus
from simperf_polars.report.tables.layout import Cell, Column, Layout, without_repeats

_LONGEST_LABEL = 20


def table(layout: Layout) -> str:
    width = len(layout.stub) + len(layout.columns)
    tails = [layout.longest_tail(i) for i in range(len(layout.columns))]
    head = []
    if spanners := layout.spanners():
        above = (f'<th class="spanner" colspan="{count}">{html_text(text)}</th>' for text, _, count in spanners)
        head.append(_row([*["<td></td>"] * len(layout.stub), *above]))
    headings = [f'<th class="words">{html_text(name)}</th>' for name in layout.stub]
    for column, tail in zip(layout.columns, tails, strict=True):
        kind = "words" if column.wordy else "centred" if tail else "figures"
        headings.append(f'<th class="{kind}">{html_text(column.heading)}</th>')
    head.append(_row(headings))
    body = []
    for block in layout.blocks:
        if block.title:
            body.append(_row([f'<th class="block" colspan="{width}">{html_text(block.title)}</th>']))
        for row in without_repeats(block.rows):
            body.append(_row([*map(_label, row.labels), *map(_cell, row.cells, layout.columns, tails)]))
    caption = f"<caption>{html_text(layout.caption)}</caption>" if layout.caption else ""
    note = (
        f'<tfoot><tr><td colspan="{width}"><p>{html_text(layout.footnote)}</p></td></tr></tfoot>'
        if layout.footnote
        else ""
    )
    rows = f"<thead>{''.join(head)}</thead><tbody>{''.join(body)}</tbody>"
    return f'<div class="wide"><table>{caption}{rows}{note}</table></div>'


def _row(cells: Iterable[str]) -> str:
    return f"<tr>{''.join(cells)}</tr>\n"


def _label(text: str) -> str:
    """A short one stays on one line."""
    return f'<td class="{"long" if len(text) > _LONGEST_LABEL else "label"}">{html_text(text)}</td>'


def _cell(cell: Cell, column: Column, tail_width: int) -> str:
    """The parentheses get one width, so that the figures before them line up."""
    if column.wordy:
        return f'<td class="words">{html_text(cell.text)}</td>'
    text, tail = (escape(with_minus(part)) for part in (cell.text, cell.tail))
    return (
        f'<td>{text} <small style="min-width:{tail_width}ch">{tail}</small></td>' if tail_width else f"<td>{text}</td>"
    )
