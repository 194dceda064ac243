"""The table on a sheet of a workbook. Every cell is text, so that no label is taken for a formula or a date."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from simperf_polars.io.writer import LAID_OUT_SHEET
from simperf_polars.report.tables.layout import Layout, Space, without_repeats

_SCREEN = Space(room=130, gap=3, size=len)  # a screen, in characters
_LINE, _TALLEST = 15, 409  # points


def add_sheet(book: Any, layout: Layout) -> None:
    """`book` is an XlsxWriter workbook."""
    offset, subtables = len(layout.stub), layout.subtables(_SCREEN)
    widths = subtables[0].widths if len(subtables) == 1 else layout.widths(_SCREEN)
    rows = _Rows(book, widths or [_SCREEN.room])
    sides = ["left"] * offset + ["left" if column.wordy else "right" for column in layout.columns]
    whole = len(rows.widths)
    if layout.caption:
        rows.add([(layout.caption, whole, "left")], bold=True)
    if spanners := layout.spanners():
        rows.add(
            [*[("", 1, "left")] * offset, *((text, count, "center") for text, _, count in spanners)], bold=True, top=1
        )
    headings = [*layout.stub, *(column.heading for column in layout.columns)]
    cells = [(text, 1, side) for text, side in zip(headings, sides, strict=True)]
    rows.add(cells, bold=True, valign="bottom", top=0 if spanners else 1, bottom=1)
    rows.sheet.freeze_panes(rows.count, 0)
    for block in layout.blocks:
        if block.title:
            rows.add([(block.title, whole, "left")], bold=True, italic=True)
        for row in without_repeats(block.rows):
            texts = [*row.labels, *(cell.whole for cell in row.cells)]
            rows.add([(text, 1, side) for text, side in zip(texts, sides, strict=True)])
    rows.add([(layout.footnote, whole, "left")], top=1, font_size=9)
    rows.sheet.hide_gridlines(2)
    if layout.landscape:
        rows.sheet.set_landscape()
    rows.sheet.fit_to_pages(len(subtables), 0)
    rows.sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})


class _Rows:
    """Writes a new sheet from the top down."""

    def __init__(self, book: Any, widths: Sequence[float]) -> None:
        self.sheet, self.widths, self.count = book.add_worksheet(LAID_OUT_SHEET), widths, 0
        self._style = cache(lambda **look: book.add_format({"text_wrap": True, "valign": "top"} | look))
        for i, width in enumerate(widths):
            self.sheet.set_column(i, i, width + _SCREEN.gap)

    def add(self, cells: Sequence[tuple[str, int, str]], **look: Any) -> None:
        """Each cell has its text, its number of columns and its alignment."""
        row, first, lines = self.count, 0, 1
        for text, count, side in cells:
            style = self._style(align=side, **look)
            if count > 1:
                self.sheet.merge_range(row, first, row, first + count - 1, "", style)
            if text:
                self.sheet.write_string(row, first, text, style)
            else:
                self.sheet.write_blank(row, first, None, style)
            lines = max(lines, len(_SCREEN.lines(text, _SCREEN.span(self.widths[first : first + count]))))
            first += count
        self.sheet.set_row(row, min(_LINE * lines, _TALLEST))
        self.count += 1
