"""One layout, the formats that it can be written in, and the file that holds a result."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import polars as pl

from simperf_polars.errors import check_choice, require
from simperf_polars.io.writer import ENCODERS, as_excel, write_whole
from simperf_polars.notes import warn
from simperf_polars.notes.output import ignored_options
from simperf_polars.report.tables.latex import as_latex
from simperf_polars.report.tables.layout import Layout, of_frame
from simperf_polars.report.tables.markdown import as_markdown
from simperf_polars.report.tables.of_comparison import of_comparison
from simperf_polars.report.tables.of_diff import of_diff
from simperf_polars.report.tables.of_findings import of_findings
from simperf_polars.report.tables.of_scoreboard import of_assessment, of_scoreboard
from simperf_polars.report.tables.of_summary import of_summary
from simperf_polars.report.tables.options import Caption, Columns, Digits, Options
from simperf_polars.report.tables.sheet import add_sheet
from simperf_polars.report.tables.text import as_text

if TYPE_CHECKING:
    from great_tables import GT

__all__ = [
    "RENDERERS",
    "SUFFIXES",
    "TABLE_SUFFIXES",
    "Caption",
    "Columns",
    "Digits",
    "Format",
    "Layout",
    "Options",
    "great_table",
    "of_assessment",
    "of_comparison",
    "of_diff",
    "of_findings",
    "of_frame",
    "of_scoreboard",
    "of_summary",
    "render",
    "suffix_of",
    "write",
]

Format = Literal["text", "markdown", "latex", "html"]


def great_table(layout: Layout) -> GT:
    require("great_tables", "report")
    from simperf_polars.report.tables import html

    return html.great_table(layout)


def _as_word(layout: Layout) -> bytes:
    require("docx", "report")
    from simperf_polars.report.tables import word

    return word.as_word(layout)


def _as_html(layout: Layout) -> str:
    return great_table(layout).as_raw_html(make_page=True)


RENDERERS = {"text": as_text, "markdown": as_markdown, "latex": as_latex, "html": _as_html}
# The formats that people read, by their files' suffixes. Any other suffix holds the frame as data.
TABLE_SUFFIXES = {
    ".txt": "text",
    ".md": "markdown",
    ".tex": "latex",
    ".html": "html",
    ".htm": "html",
    ".docx": "Word",
    ".xlsx": "Excel",
}
SUFFIXES = tuple(dict.fromkeys([*ENCODERS, *TABLE_SUFFIXES]))
_FORMATS_WITH = {"label": ("latex",), "landscape": ("latex", "Word", "Excel")}


def render(layout: Layout, format: str) -> str:
    check_choice("table format", format, RENDERERS)
    return RENDERERS[format](_suited(layout, format))


def write(target: Path, frame: pl.DataFrame, layout: Callable[[], Layout]) -> None:
    """A result to a file: its table in a format that people read, or else its frame."""
    suffix = target.suffix.lower()
    format = TABLE_SUFFIXES.get(suffix)
    if format is None:
        content = ENCODERS[suffix](frame)
    elif format == "Word":
        content = _as_word(_suited(layout(), format))
    elif format == "Excel":
        content = as_excel(frame, partial(add_sheet, layout=_suited(layout(), format)))
    else:
        content = f"{render(layout(), format)}\n".encode()
    write_whole(target, content)


def suffix_of(format: str) -> str:
    return next((suffix for suffix, name in TABLE_SUFFIXES.items() if name == format), f".{format}")


def _suited(layout: Layout, format: str) -> Layout:
    """The layout, after a warning if it asks for what this format cannot do."""
    if idle := [
        option for option, formats in _FORMATS_WITH.items() if getattr(layout, option) and format not in formats
    ]:
        warn(ignored_options(options=idle, format=format))
    return layout
