"""What a format's reader gives for its files, before it is known which of them hold results."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.cells import Cells
from simperf_polars.io.files import File
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import FileRows, Table


@dataclass(frozen=True, eq=False)
class Batch:
    """Files that have the same columns.

    Their content is text cells, which have yet to be typed, or else a function that makes their table. It takes
    the columns to add, with a value for each file.
    """

    files: Sequence[File]
    columns: Sequence[str]
    content: Cells | Callable[[Sequence[pl.Series]], Table]

    @staticmethod
    def of(file: File, content: Table | Cells) -> "Batch":
        if isinstance(content, Cells):
            return Batch([file], content.frame.columns, content)

        def table(added: Sequence[pl.Series]) -> Table:
            constants = [pl.lit(column).first() for column in added]
            frame = content.frame.with_columns(constants) if added else content.frame
            split = (lambda: [FileRows(Path(file.location), frame)]) if file.is_on_disk else None
            return replace(content, frame=frame, split=split)

        return Batch([file], content.columns, table)


@dataclass(frozen=True, eq=False)
class Unread:
    file: File
    error: SimperfError


Reader = Callable[[Sequence[File], ReadOptions], Iterable[Batch | Unread]]


def one_by_one(read: Callable[[File, ReadOptions], Table | Cells]) -> Reader:
    """A format's reader, from a function that reads one file."""

    def read_all(files: Sequence[File], options: ReadOptions) -> Iterator[Batch | Unread]:
        for file in files:
            try:
                yield Batch.of(file, read(file, options))
            except SimperfError as error:
                yield Unread(file, error)

    return read_all
