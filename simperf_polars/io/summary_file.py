"""A summary as parquet: an ordinary table, with its settings and a format version in the metadata."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, either
from simperf_polars.io.errors import damaged
from simperf_polars.io.files import check_version
from simperf_polars.io.writer import as_parquet

FORMAT = 3  # an earlier one lacks some settings, which have defaults, and holds its notes as words
_KEY = "simperf"


def encode(frame: pl.DataFrame, settings: Mapping[str, Any]) -> bytes:
    return as_parquet(frame, {_KEY: json.dumps({"format_version": FORMAT, **settings})})


def has_settings(path: Path) -> bool:
    try:
        return _KEY in pl.read_parquet_metadata(path.read_bytes())
    except (pl.exceptions.PolarsError, OSError):  # which reading the table will report
        return False


def load(path: Path, columns: Sequence[str]) -> tuple[pl.DataFrame, dict[str, Any] | None]:
    """The table, and its settings if it has any. Without them, it must end in these columns."""
    try:
        content = path.read_bytes()
        stored = pl.read_parquet_metadata(content).get(_KEY)
        if stored is None:
            if list(pl.read_parquet_schema(content))[-len(columns) :] != list(columns):
                cure = either("sp.Results", "simperf summarize")
                raise SimperfError(f"{path} is not a summary that simperf wrote. For replications, use {cure}.")
            return pl.read_parquet(content), None
        settings = json.loads(stored)
        check_version(path, "summary", settings.pop("format_version"), FORMAT)
        return pl.read_parquet(content), settings
    except FileNotFoundError:
        raise SimperfError(f"There is no file {path}.") from None
    except (pl.exceptions.PolarsError, OSError, json.JSONDecodeError, KeyError, TypeError) as error:
        raise damaged(path, "parquet summary", error) from error
