"""From files to one table: those that hold results, with the keys in their folders' names and their own names."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl

from simperf_polars.errors import SimperfError, argument
from simperf_polars.io import formats, labels
from simperf_polars.io.cells import Cells
from simperf_polars.io.column_types import interpret
from simperf_polars.io.files import MANIFEST, File
from simperf_polars.io.folders.copies import notes_on_copies
from simperf_polars.io.folders.keys import folder_keys, relative_names
from simperf_polars.io.folders.selection import results_among
from simperf_polars.io.formats.batch import Batch
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.stacking import stack
from simperf_polars.io.table import FileRows, Table

_RANK = "\0rank"


def check_choosers(files: Sequence[File], source: object, options: ReadOptions) -> None:
    for chooser in ("sheet", "object"):
        if getattr(options, chooser) is not None and not any(
            format and format.chooser == chooser
            for file in files
            for format in (formats.format_of(file), None if file.is_remote else formats.by_content(file))
        ):
            raise SimperfError(f"{argument(chooser)} was given, but {source} has no {chooser}s.")


def from_files(found: Sequence[File], options: ReadOptions) -> Table:
    batches, notes = results_among(found, options)
    chosen = {file for batch in batches for file in batch.files}
    files = [file for file in found if file in chosen]
    check_choosers(files, files[0], options)
    table = _joined(batches, files, options)
    if options.knows_outputs and not any(file.is_remote or file.name == MANIFEST for file in files):
        notes += notes_on_copies(table, files, partial(_alone, options=options), options)
    return table.with_notes(*notes)


def _alone(file: File, options: ReadOptions) -> Table:
    return _joined(results_among([file], options)[0], [file], options)


def _joined(batches: Sequence[Batch], files: Sequence[File], options: ReadOptions) -> Table:
    locations = [file.location for file in files]
    places = _Places(files, locations, options)
    tables = [batch.content(places.columns_for(batch)) for batch in batches if not isinstance(batch.content, Cells)]
    if untyped := [(batch, batch.content) for batch in batches if isinstance(batch.content, Cells)]:
        tables.append(_typed(untyped, places, options))
    table = stack(labels.applied(tables, options), options)
    on_disk = (file.location for file in files if file.is_on_disk)
    paths = [*table.paths, *(Path(at) for at in on_disk if not at.endswith(MANIFEST))]
    if len(files) == 1 and files[0].is_on_disk and files[0].name != MANIFEST:
        table = replace(table, split=partial(list, [FileRows(paths[0], table.frame)]))
    return replace(table, paths=paths, codes={**places.codes(batches), **table.codes})


class _Places:
    """What each file's place adds to its rows."""

    def __init__(self, files: Sequence[File], locations: Sequence[str], options: ReadOptions) -> None:
        self.files = files
        self._ranks, self._file_column = {file: rank for rank, file in enumerate(files)}, options.file_column
        self._keys = [key for key in folder_keys(locations) if key.name != options.file_column]
        names = locations if files[0].is_remote and files[0].name != MANIFEST else relative_names(locations)
        self._names = [pl.Series(options.file_column, names)] if options.file_column else []

    def ranks(self, batch: Batch) -> pl.Series:
        return pl.Series(_RANK, [self._ranks[file] for file in batch.files])

    def columns_for(self, batch: Batch) -> list[pl.Series]:
        """A stored column wins over a folder's value, which may be rounded."""
        if self._file_column in batch.columns:
            cure = f"choose another {argument('file_column')}"
            raise SimperfError(f"{batch.files[0]} already has a column {self._file_column!r}: {cure}.")
        ranks = self.ranks(batch)
        added = (column.gather(ranks) for column in [*self._keys, *self._names] if column.name not in batch.columns)
        return list(added)

    def codes(self, batches: Sequence[Batch]) -> dict[str, dict[str, float]]:
        stored = {column for batch in batches for column in batch.columns}
        texts = (key for key in self._keys if key.dtype == pl.String and key.name not in stored)
        return {key.name: codes for key in texts if (codes := labels.spelled_codes(key))}


def _typed(batches: Sequence[tuple[Batch, Cells]], places: _Places, options: ReadOptions) -> Table:
    """Text cells, with one type for each column and the rows in the order of their files."""
    batches = sorted(batches, key=lambda pair: places.ranks(pair[0])[0])
    table, frames = interpret([cells for _, cells in batches], options)
    parts, lacking = [], dict(table.absent)
    for (batch, cells), frame in zip(batches, frames, strict=True):
        added = places.columns_for(batch)
        lacking |= {c.name: [n for n in lacking.get(c.name, ()) if n not in cells.sources] for c in added}
        parts.append(frame.with_columns(column.gather(cells.files) for column in [*added, places.ranks(batch)]))
    ranked = pl.concat(parts, how="diagonal_relaxed")
    ranked = ranked if ranked[_RANK].is_sorted() else ranked.sort(_RANK, maintain_order=True)
    rows = ranked.drop(_RANK)

    def split() -> Iterator[FileRows]:
        start = 0
        for length, rank in ranked[_RANK].rle().struct.unnest().iter_rows():
            yield FileRows(Path(places.files[rank].location), rows.slice(start, length).lazy())
            start += length

    absent = {column: names for column, names in lacking.items() if names}
    is_local = all(file.is_on_disk for file in places.files)
    return replace(table, frame=rows.lazy(), absent=absent, split=split if is_local else None)
