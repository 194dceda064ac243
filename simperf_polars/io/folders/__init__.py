"""From files to one table: those that hold results, with the keys in their folders' names and their own names."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, compress
from pathlib import Path

import polars as pl

from simperf_polars.errors import SimperfError, argument
from simperf_polars.io import formats, labels
from simperf_polars.io.cells import Cells
from simperf_polars.io.column_types import interpret
from simperf_polars.io.errors import FAILURES
from simperf_polars.io.files import DELTA_LOG, MANIFEST, File
from simperf_polars.io.folders.copies import notes_on_copies
from simperf_polars.io.folders.keys import differs, excluded_by, folder_keys, keys_in, relative_names
from simperf_polars.io.folders.selection import results_among
from simperf_polars.io.formats.batch import Batch
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.stacking import stack
from simperf_polars.io.table import FileRows, Table
from simperf_polars.notes import Note
from simperf_polars.notes import files as file_notes

_RANK = "\0rank"


def check_options(files: Sequence[File], source: object, options: ReadOptions) -> None:
    """Refuse an option that none of the files has a use for, since it would be ignored."""

    def any_format(fits: Callable[[formats.Format], bool]) -> bool:
        by_content = (formats.by_content(file) for file in files if not file.is_remote)
        return any(format and fits(format) for format in chain(map(formats.format_of, files), by_content))

    if options.sheet is not None and not any_format(lambda format: format.chooser == "sheet"):
        raise SimperfError(f"{argument('sheet')} was given, but {source} has no sheets.")
    if options.object is not None and not any_format(lambda format: format.chooser == "object"):
        raise SimperfError(f"{argument('object')} was given, but {source} has no objects.")
    if options.names and not any_format(lambda format: format.takes_names):
        raise SimperfError(f"{argument('names')} was given, but {source} names its own columns.")


def from_files(found: Sequence[File], options: ReadOptions) -> Table:
    """One table, without opening the files whose folders' keys fail the filter."""
    if options.filter is not None:
        excluded, keys = excluded_by(options.filter, [file.location for file in found])
        is_kept = ~pl.Series(excluded)
        if any(excluded) and any(key.filter(is_kept).count() for key in keys):
            table, stored = _from_files(found, set(compress(found, excluded)), options)
            may_be_rounded = any(key.name in stored and key.dtype.is_float() for key in keys)
            if not may_be_rounded and _filters_alike(table, options.filter, [key.filter(is_kept) for key in keys]):
                return table
    return _from_files(found, (), options)[0]


def _filters_alike(table: Table, condition: pl.Expr, keys: Sequence[pl.Series]) -> bool:
    """Whether the filter gives what it would with every file.

    It must look at one row at a time. And where the files store a key, it must be their folder's.
    """
    try:
        schema = table.frame.collect_schema()
        first = table.frame.select(pl.selectors.by_name([key.name for key in keys])).head(1).collect()
        is_row_wise = condition.meta.is_row_separable(schema=schema)
    except FAILURES:
        return False
    return is_row_wise and all(set(first[key.name]) <= set(key) for key in keys)


def _from_files(found: Sequence[File], unopened: Collection[File], options: ReadOptions) -> tuple[Table, set[str]]:
    """Give the table, and the columns that its files store."""
    batches, notes = results_among([file for file in found if file not in unopened], options)
    chosen = {file for batch in batches for file in batch.files}
    files = [file for file in found if file in chosen]
    check_options(files, files[0], options)
    # The unopened files still have their say in the keys' types and the files' names, and are never overwritten.
    table = _joined(batches, [file for file in found if file in chosen or file in unopened], options)
    if options.knows_outputs and not any(file.is_remote or file.name == MANIFEST for file in files):
        notes += notes_on_copies(table, files, partial(_alone, options=options), options)
    notes += _notes_on_stored_keys(batches, options)
    return table.with_notes(*notes), {column for batch in batches for column in batch.columns}


def _notes_on_stored_keys(batches: Sequence[Batch], options: ReadOptions) -> Iterator[Note]:
    """Note a file that stores another value of a key than its folder's name gives. Three first rows are examined."""
    holders: dict[str, dict[str, File]] = {}  # for each key and each of its values
    for batch in batches:
        for folder, file in {f.location.rpartition("/")[0]: f for f in batch.files if "=" in f.location}.items():
            for key, value in dict(keys_in(folder)).items():
                if value is not None and key in batch.columns and options.may_use(key) and file.name != MANIFEST:
                    holders.setdefault(key, {}).setdefault(value, file)
    for key, by_value in holders.items():
        pairs = list(by_value.items())
        for value, file in dict.fromkeys((pairs[0], pairs[len(pairs) // 2], pairs[-1])):
            with suppress(SimperfError, *FAILURES):  # a fault in the rows is left to the summary
                stored = _alone(file, options).frame.head(1).collect()[key].first()
                if differs(stored, value):
                    yield file_notes.folder_key_differs(file=str(file), column=key, stored=str(stored), in_name=value)
                    break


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
    if any(file.name == DELTA_LOG for file in files):  # the log names the rows' files, and holds none itself
        table = replace(table, split=None)
    elif len(files) == 1 and files[0].is_on_disk and files[0].name != MANIFEST:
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
