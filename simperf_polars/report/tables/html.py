"""The table through Great Tables, for notebooks and pages."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

import polars as pl

from simperf_polars.errors import require
from simperf_polars.report.tables.layout import Cell, Layout, without_repeats

if TYPE_CHECKING:
    from great_tables import GT


def as_html(layout: Layout) -> str:
    return great_table(layout).as_raw_html(make_page=True)


def great_table(layout: Layout) -> GT:
    gt = require("great_tables", "report")
    names = [f"column{i}" for i in range(len(layout.stub) + len(layout.columns))]
    columns = dict(zip(names[len(layout.stub) :], layout.columns, strict=True))
    figures = [name for name, heading in columns.items() if heading not in layout.wordy]
    tails = [max((len(row.cells[i].tail) for row in layout.rows), default=0) for i in range(len(columns))]
    rows = [
        [
            block.title,
            *map(escape, row.labels),
            *(
                _figure(c, tail) if name in figures else escape(c.text)
                for name, c, tail in zip(columns, row.cells, tails, strict=True)
            ),
        ]
        for block in layout.blocks
        for row in without_repeats(block.rows)
    ]
    frame = pl.DataFrame(rows, dict.fromkeys(["block", *names], pl.String), orient="row")
    titled = any(block.title for block in layout.blocks)
    headings = [*layout.stub, *layout.columns]
    table: GT = (
        (gt.GT(frame, groupname_col="block") if titled else gt.GT(frame.drop("block")))
        .fmt(str, columns=names)  # what a formatter returns is taken as HTML
        .cols_label({name: gt.html(escape(heading)) for name, heading in zip(names, headings, strict=True)})
        .cols_align("right", figures)
        .tab_options(
            table_font_size="14px",
            column_labels_font_weight="600",
            row_group_font_weight="600",
            data_row_padding="3px",
            data_row_padding_horizontal="10px",
            column_labels_padding_horizontal="10px",
            row_group_padding_horizontal="10px",
            table_body_hlines_style="none",
            row_group_border_bottom_style="none",
            row_striping_include_table_body=False,
            table_margin_left="0",
        )
    )
    if layout.notes:
        # No width of its own, so that a long note wraps and does not stretch the table.
        table = table.tab_source_note(
            gt.html(f'<div style="width:0;min-width:100%">{escape(" ".join(layout.notes))}</div>')
        )
    return table


def _figure(cell: Cell, tail_width: int) -> str:
    text, tail = (escape(part.replace("-", "−")) for part in (cell.text, cell.tail))
    if not tail_width:
        return text
    style = f"display:inline-block;min-width:{tail_width}ch;text-align:left"
    return f'<nobr>{text} <small style="{style}">{tail}</small></nobr>'
