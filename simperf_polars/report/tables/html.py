"""The table through Great Tables, for notebooks and pages. This module needs the report extra."""

import re
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import polars as pl
from great_tables import GT, html

from simperf_polars.report.markup import distinct, html_text
from simperf_polars.report.rounding import with_minus
from simperf_polars.report.tables.latex import escaped as latex_text
from simperf_polars.report.tables.layout import Layout, without_repeats

_STYLE: dict[str, Any] = {
    "table_font_size": "14px",
    "heading_align": "left",
    "heading_title_font_size": "15px",
    "heading_padding_horizontal": "10px",
    "column_labels_font_weight": "600",
    "row_group_font_weight": "600",
    "data_row_padding": "3px",
    "data_row_padding_horizontal": "10px",
    "column_labels_padding_horizontal": "10px",
    "row_group_padding_horizontal": "10px",
    "source_notes_padding_horizontal": "10px",
    "table_body_hlines_style": "none",
    "row_group_border_bottom_style": "none",
    "row_striping_include_table_body": False,
    "table_margin_left": "0",
}


_CELL = re.compile(r"<!--(\d+)-->.*?<!--/-->", re.DOTALL)


class _Table(GT):
    """A formatter of Great Tables gives one text for every format. Ours give HTML, so `as_latex` exchanges it."""

    cell_texts: list[str]  # each under the number in its comment

    def as_latex(self, *arguments: Any, **options: Any) -> str:
        latex = super().as_latex(*arguments, **options)
        return _CELL.sub(lambda cell: latex_text(self.cell_texts[int(cell[1])]), latex)

    def formatter(self, texts: Sequence[str], as_html: Callable[[str], str]) -> Callable[[Any], str]:
        """It is given plain strings from the data, so it looks up the originals, which may carry markup."""
        numbers = {text: len(self.cell_texts) + i for i, text in enumerate(texts)}
        self.cell_texts.extend(texts)
        return lambda text: f"<!--{numbers[text]}-->{as_html(self.cell_texts[numbers[text]])}<!--/-->"


class _Words(type(html(""))):  # type: ignore[misc]
    """Great Tables would read braces in a plain string as units, and leaves Greek as it is in LaTeX."""

    def to_html(self) -> str:
        return html_text(self.text)

    def to_latex(self) -> str:
        return latex_text(self.text)


class _Centred(_Words):
    def to_html(self) -> str:
        return f'<div style="text-align:center;max-width:10em;margin:auto">{super().to_html()}</div>'


class _Wrapping(_Words):
    def to_html(self) -> str:
        """With no width of its own, so that it wraps and does not stretch the table."""
        return f'<div style="width:0;min-width:100%">{super().to_html()}</div>'


def great_table(layout: Layout) -> GT:
    """Its data holds plain text, in columns named as they are headed; the blocks' titles are in "measure"."""
    headings = [*(column.name for column in layout.columns), *layout.stub, "measure"]
    *names, group = map(str, distinct(map(_column_name, headings)))
    own, stub = names[: len(layout.columns)], names[len(layout.columns) :]
    rows = layout.rows
    titles = [block.title for block in layout.blocks for _ in block.rows]
    words = {name: [row.labels[i] for row in rows] for i, name in enumerate(stub)}
    words |= {name: [layout.columns[i].typeset(row.cells[i]) for row in rows] for i, name in enumerate(own)}
    if any(titles):
        words[group] = titles
    data = pl.DataFrame({name: pl.Series(list(map(str, texts)), dtype=pl.String) for name, texts in words.items()})

    ours = _Table(data, groupname_col=group if any(titles) else None, auto_align=False)
    ours.cell_texts = []
    table = ours.tab_options(**_STYLE)
    for name, texts in words.items():
        as_html: Callable[[str], str] = html_text
        if name in own and not layout.columns[own.index(name)].wordy:
            as_html = _figures_as_html(layout.longest_tail(own.index(name)))
            table = table.cols_align("right", [name])
        elif name != group:
            table = table.cols_align("left", [name])
        table = table.fmt(ours.formatter(texts, as_html), [name])
    shown = [row for block in layout.blocks for row in without_repeats(block.rows)]
    for i, name in enumerate(stub):
        if repeats := [r for r, row in enumerate(shown) if not row.labels[i]]:
            table = table.fmt(lambda _: "", [name], repeats)

    labels: dict[str, Any] = {name: _Words(heading) for name, heading in zip(stub, layout.stub, strict=True)}
    for i, (name, column) in enumerate(zip(own, layout.columns, strict=True)):
        labels[name] = _Centred(column.heading) if layout.longest_tail(i) else _Words(column.heading)
    table = table.cols_label(labels)
    for spanner, first, count in layout.spanners():
        table = table.tab_spanner(_Words(spanner), own[first : first + count], id=f"spanner{first}")
    if layout.caption:
        table = table.tab_header(_Wrapping(layout.caption))
    return table.tab_source_note(_Wrapping(layout.footnote)) if layout.footnote else table


def _column_name(heading: str) -> str:
    """Polars would read these as patterns."""
    return f"{heading} " if re.fullmatch(r"\*?|\^.*\$", heading) else heading


def _figures_as_html(width: int) -> Callable[[Any], str]:
    """The parentheses get one width, so that the figures before them line up."""
    box = f"display:inline-block;min-width:{width}ch;text-align:left"

    def write(figure: Any) -> str:
        text, _, tail = escape(with_minus(str(figure))).partition(" ")
        return f'<nobr>{text} <small style="{box}">{tail}</small></nobr>' if width else escape(str(figure))

    return write
