"""The table as a Word document with real cells, ruled as journals rule them. This module needs the report extra."""

import io
from collections.abc import Sequence
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt

from simperf_polars.report.lettering import ems
from simperf_polars.report.tables.layout import Cell, Layout, Space, Subtable, without_repeats

_FONT, _POINTS = "Times New Roman", 10
_MARGIN, _CELL_MARGINS = Cm(2), 12
_LEFT, _RIGHT, _CENTRE = WD_ALIGN_PARAGRAPH.LEFT, WD_ALIGN_PARAGRAPH.RIGHT, WD_ALIGN_PARAGRAPH.CENTER


def as_word(layout: Layout) -> bytes:
    document = docx.Document()
    properties = document.core_properties
    properties.author = properties.comments = properties.last_modified_by = ""
    normal = document.styles["Normal"]
    normal.font.name, normal.font.size = _FONT, Pt(_POINTS)
    normal.paragraph_format.space_before = normal.paragraph_format.space_after = Pt(1)
    normal.paragraph_format.line_spacing = 1

    space, subtables = _turned_to_fit(document.sections[0], layout)
    if layout.caption:
        caption = document.add_paragraph(layout.caption)
        caption.paragraph_format.keep_with_next, caption.paragraph_format.space_after = True, Pt(6)
    for i, subtable in enumerate(subtables):
        if i:
            document.add_paragraph()
        _table(document, subtable.layout, [round(width + _CELL_MARGINS) for width in subtable.widths])
    footnote = document.add_paragraph()
    footnote.paragraph_format.space_before = Pt(4)
    footnote.paragraph_format.right_indent = Pt(
        max(space.room - max(250, *(space.span(p.widths) for p in subtables)), 0)
    )
    footnote.add_run(layout.footnote).font.size = Pt(_POINTS - 1.5)
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()


def _size(text: str) -> float:
    """In points. A word may be in bold, and one that does not fit its cell is broken anywhere."""
    return _POINTS * (ems(text) + 0.06 * sum(map(str.isalpha, text))) + 2


def _tail_width(cell: Cell) -> float:
    return _POINTS * ems(f" {cell.tail}".rstrip())


def _indent(layout: Layout, column: int, width: float) -> float:
    """How far from the cell's right side its values end, so that figures with parentheses are centred."""
    if not layout.longest_tail(column):
        return 0
    cells = [row.cells[column] for row in layout.rows]
    tail, value = max(map(_tail_width, cells)), max(_size(cell.text) for cell in cells)
    return tail + max(width - _CELL_MARGINS - value - tail - 4, 0) / 2


def _turned_to_fit(section: Any, layout: Layout) -> tuple[Space, list[Subtable]]:
    """The page is turned on its side if that was asked for, or if the table needs it."""
    section.left_margin = section.right_margin = _MARGIN
    upright, turned = (
        Space((side - 2 * _MARGIN) / Pt(1) - _CELL_MARGINS, _CELL_MARGINS, _size)
        for side in (section.page_width, section.page_height)
    )
    subtables = layout.subtables(upright)
    if len(subtables) == 1 and not layout.landscape:
        return upright, subtables
    section.orientation = WD_ORIENT.LANDSCAPE
    section.page_width, section.page_height = section.page_height, section.page_width
    return turned, layout.subtables(turned)


def _table(document: Any, layout: Layout, widths: Sequence[int]) -> None:
    table = document.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Pt(width)
    alignments = [_LEFT] * len(layout.stub) + [_LEFT if column.wordy else _RIGHT for column in layout.columns]

    def add(texts: Sequence[str], *, heading: bool = False) -> list[Any]:
        row = table.add_row()
        cells = list(row.cells)
        for cell, text, alignment in zip(cells, texts, alignments, strict=False):
            _write(cell, text, alignment).bold = heading or None
        if heading:  # repeated on each page
            row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
        return cells

    headings = []
    if layout.spanners():
        headings.append(above := add([], heading=True))
        for spanner, first, count in layout.spanners():
            start = len(layout.stub) + first
            cell = above[start].merge(above[start + count - 1])
            _write(cell, spanner, _CENTRE).bold = True
    headings.append(last := add([*layout.stub, *(column.heading for column in layout.columns)], heading=True))
    _rule(headings[0], "top", 8)
    _rule(last, "bottom", 4)
    for cell in last:  # after the rules, since Word's schema puts those first
        cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
    for i, cell in enumerate(last[len(layout.stub) :]):
        if layout.longest_tail(i):
            cell.paragraphs[0].alignment = _CENTRE
    indents = [_indent(layout, i, width) for i, width in enumerate(widths[len(layout.stub) :])]
    for block in layout.blocks:
        if block.title:
            cells = add([])
            cell = cells[0].merge(cells[-1])
            _write(cell, block.title, _LEFT).italic = True
            spacing = cell.paragraphs[0].paragraph_format
            spacing.keep_with_next, spacing.space_before = True, Pt(5)
        for row in without_repeats(block.rows):
            last = add([*row.labels, *(c.typeset(cell) for c, cell in zip(layout.columns, row.cells, strict=True))])
            for cell, figure, of_value in zip(last[len(layout.stub) :], row.cells, indents, strict=True):
                if (indent := of_value - _tail_width(figure)) > 0:  # so that the values end in line
                    cell.paragraphs[0].paragraph_format.right_indent = Pt(indent)
    if layout.rows:
        _rule(last, "bottom", 8)


def _write(cell: Any, text: str, alignment: WD_ALIGN_PARAGRAPH) -> Any:
    paragraph = cell.paragraphs[0]
    paragraph.alignment = alignment
    return paragraph.add_run(str(text))


def _rule(cells: Sequence[Any], side: str, eighths: int) -> None:
    """python-docx has no call for borders, so this writes their XML. A width is in eighths of a point."""
    for cell in cells:
        properties = cell._tc.get_or_add_tcPr()
        borders = properties.find(qn("w:tcBorders"))
        if borders is None:
            properties.append(borders := OxmlElement("w:tcBorders"))
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): str(eighths)}))
