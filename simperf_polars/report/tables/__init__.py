"""One layout, and a renderer of it for each format."""

from typing import Literal

from simperf_polars.errors import check_choice
from simperf_polars.report.tables.contents import of_comparison, of_frame, of_summary
from simperf_polars.report.tables.html import as_html, great_table
from simperf_polars.report.tables.latex import as_latex
from simperf_polars.report.tables.layout import Layout
from simperf_polars.report.tables.markdown import as_markdown
from simperf_polars.report.tables.text import as_text

__all__ = ["Format", "Layout", "great_table", "of_comparison", "of_frame", "of_summary", "render"]

Format = Literal["text", "markdown", "latex", "html"]
_RENDERERS = {"text": as_text, "markdown": as_markdown, "latex": as_latex, "html": as_html}


def render(layout: Layout, format: str) -> str:
    check_choice("table format", format, _RENDERERS)
    return _RENDERERS[format](layout)
