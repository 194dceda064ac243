"""The one reader behind `sp.read`, `Results` and every command."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Unpack

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io import formats
from simperf_polars.io.errors import FAILURES, damaged, first_line
from simperf_polars.io.files import File
from simperf_polars.io.folders import check_options, from_files
from simperf_polars.io.folders.finding import find_files, watch
from simperf_polars.io.labels import enum_orders, label_of
from simperf_polars.io.memory import from_memory
from simperf_polars.io.options import ReadArguments, ReadOptions
from simperf_polars.io.table import Table
from simperf_polars.notes import Note, warn
from simperf_polars.notes import files as file_notes


def read(source: Any, **options: Unpack[ReadArguments]) -> pl.LazyFrame:
    """The table that `Results` would use for a source.

    `source` is a path, glob, folder, URL or list of them, "-" for standard input, or a table in memory: a Polars,
    pandas or Arrow table, a dict of arrays, or a list of dicts or of tables. `file_column` adds a column of each row's
    file. `sheet` chooses among a workbook's sheets, and `object` among those of an R, NumPy or MATLAB file, by a name
    or a path such as "out/results". `separator`, `decimal` and `encoding` override what is detected in a text file,
    and `missing_values` lists more words that mean a missing number. `names` names the columns of a table that has no
    header. `storage_options` go to Polars, for a URL.
    """
    table = open_table(source, ReadOptions.of(options))
    for column, stray in table.strays.items():
        if stray.blatant:
            table.check_numeric(column)
    warn(*map(table.absence_of, table.absent))
    return table.remembered()


def open_table(source: Any, options: ReadOptions, told: Collection[Note] = ()) -> Table:
    """Open a source, and warn of its notes, but for those that the user was `told` when it was opened before."""
    if (known := Table.recall(source)) is not None and not options.file_column:
        check_options([], "a table that is already read", options)
        return _with_plain_keys(replace(known, absent={}, sampled=False), options)
    try:
        table = _open(source, options)
        orders = {**enum_orders(table.frame.collect_schema()), **table.orders}
    except FAILURES as error:
        raise _unreadable(error) from error
    notes = file_notes.one_of_each_kind(table.notes)
    warn(*(note for note in notes if note not in told))
    return replace(table, orders=orders, notes=notes)


def _open(source: Any, options: ReadOptions) -> Table:
    sources = [source] if isinstance(source, str | os.PathLike) else source
    if isinstance(sources, list | tuple) and all(isinstance(s, str | os.PathLike) for s in sources):
        files, notes = find_files(sources, options)
        has_changed = watch(sources, files)
        return _with_plain_keys(
            replace(from_files(files, options).with_notes(*notes), has_changed=has_changed), options
        )
    check_options([], "a table in memory", options)
    table = from_memory(source, options)
    return table if isinstance(source, pl.DataFrame | pl.LazyFrame) else _with_plain_keys(table, options)


def _with_plain_keys(table: Table, options: ReadOptions) -> Table:
    """A design factor may have vectors as its levels. As a key each is one label."""
    vectors = [
        label_of(pl.selectors.by_name(name).as_expr(), dtype)
        for name, dtype in table.frame.collect_schema().items()
        if options.is_key(name) and isinstance(dtype, pl.List | pl.Array) and not dtype.inner.is_nested()
    ]
    return table.with_step(lambda frame: frame.with_columns(vectors)) if vectors else table


@contextmanager
def explained(table: Table) -> Iterator[None]:
    """If work on the table fails because its source cannot be read, say so in one short error.

    The source is read again on its own to find out. Any other failure is our fault, and keeps its traceback.
    """
    try:
        yield
    except FAILURES as error:
        if (cause := _failure_of(table.frame)) is None:
            raise
        for path in (path for path in table.paths if formats.by_name(File(str(path))) is formats.PARQUET):
            if own := _failure_of(pl.scan_parquet(path, glob=False, hive_partitioning=False)):
                raise damaged(path, "parquet", own) from error
        raise _unreadable(cause) from error


def _failure_of(frame: pl.LazyFrame) -> BaseException | None:
    try:
        frame.select(pl.exclude(pl.Object).hash().max()).collect(engine="streaming")
    except FAILURES as error:
        return error
    return None


def _unreadable(error: BaseException) -> SimperfError:
    return SimperfError(f"The data could not be read: {first_line(error)}")
