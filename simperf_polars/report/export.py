"""A result to a file: its frame for a data format, or its table for a format that people read."""

from collections.abc import Callable
from pathlib import Path

import polars as pl

from simperf_polars.io.writer import ENCODERS, write_whole
from simperf_polars.report import tables

_TABLES: dict[str, tables.Format] = {
    ".txt": "text",
    ".md": "markdown",
    ".tex": "latex",
    ".html": "html",
    ".htm": "html",
}
SUFFIXES = (*ENCODERS, *_TABLES)


def write(target: Path, frame: pl.DataFrame, layout: Callable[[], tables.Layout]) -> None:
    suffix = target.suffix.lower()
    write_whole(
        target,
        ENCODERS[suffix](frame) if suffix in ENCODERS else f"{tables.render(layout(), _TABLES[suffix])}\n".encode(),
    )


def suffix_of(format: str) -> str:
    return next((suffix for suffix, name in _TABLES.items() if name == format), f".{format}")
