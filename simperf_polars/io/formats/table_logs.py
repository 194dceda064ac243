"""Folders in which a log says which files count. Read as plain files, they would pool rows that were overwritten."""

import os
from collections.abc import Collection
from importlib.util import find_spec
from pathlib import Path

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.errors import first_line
from simperf_polars.io.files import DELTA_LOG, File
from simperf_polars.io.formats.batch import one_by_one
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table

# For each format, the files of its log.
LOGS = {
    "Delta": f"{DELTA_LOG}/*.json",
    "Iceberg": "metadata/*.metadata.json",
    "Hudi": ".hoodie/hoodie.properties",
    "Paimon": "snapshot/snapshot-*",
    "Lance": "_versions/*.manifest",
    "Spark streaming": "_spark_metadata/[0-9]*",
}
_CURES = {"Delta": "polars.scan_delta", "Iceberg": "polars.scan_iceberg"}


def log_in(folder: str, names: Collection[str] | None = None) -> str | None:
    """Name the format of the log that a local folder keeps. `names` are its entries, if they are at hand."""
    for format, pattern in LOGS.items():
        top = pattern.partition("/")[0]
        is_there = os.path.isdir(f"{folder}/{top}") if names is None else top in names  # noqa: PTH112 - far quicker
        if is_there and any(Path(folder).glob(pattern)):
            return format
    return None


def refusal(folder: str, format: str, other_cure: str = "") -> SimperfError:
    return SimperfError(
        f"{folder} is a table in the {format} format, whose log says which of its files count. "
        f"Open it with {_CURES.get(format, 'its own library')} and pass the table{other_cure}."
    )


@one_by_one
def read_delta(log: File, options: ReadOptions) -> Table:
    folder = log.location.removesuffix(f"/{DELTA_LOG}")
    if find_spec("deltalake") is None:
        raise refusal(folder, "Delta", ", or install deltalake")
    try:
        frame = pl.scan_delta(folder)
        frame.collect_schema()
    except Exception as error:  # the library has no one type of error
        raise SimperfError(f"The Delta table {folder} cannot be read: {first_line(error)}") from error
    return Table(frame, folder)
