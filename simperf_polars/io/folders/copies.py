"""A file that is named unlike the jobs around it may be their merged copy, or their summary."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.errors import FAILURES
from simperf_polars.io.files import File
from simperf_polars.io.folders.selection import stem_of
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table
from simperf_polars.notes import Note
from simperf_polars.notes import files as file_notes

_MOST_EXAMINED = 4  # files, since each takes a pass over a column of the whole table
_ENOUGH_DECIMALS = 7
_ROWS = 50  # of each, which are looked for in the others


def notes_on_copies(
    whole: Table, files: Sequence[File], read: Callable[[File], Table], options: ReadOptions
) -> Iterator[Note]:
    """Point out the files that look like copies or summaries. They are still read, since a name proves nothing."""
    for file in _named_unlike_the_rest(files)[:_MOST_EXAMINED]:
        # A fault in the rows is left to the summary, which can read a large file again more carefully.
        with suppress(SimperfError, *FAILURES):
            own = read(file)
            keys = [name for name in whole.columns if options.is_key(name) and name in own.columns]
            lacking = [name for name, sources in whole.absent.items() if list(sources) == [str(file)]]
            if _is_repeated(own, whole, keys, options):
                yield file_notes.copied_file(file=str(file))
            elif lacking and _has_one_row_per_group(own, keys):
                yield file_notes.summary_among_jobs(file=str(file), lacking=lacking)


def _has_one_row_per_group(table: Table, keys: Sequence[str]) -> bool:
    groups = pl.struct(pl.selectors.by_name(keys)).n_unique() if keys else 1
    return bool(table.frame.select(pl.len() == groups).collect(engine="streaming").item())


def _named_unlike_the_rest(files: Sequence[File]) -> list[File]:
    """Those outside a numbered series, if there is one, and those that have a twin in another format or packing."""
    names = [f"{file.location.rpartition('/')[0]}/{stem_of(file)}" for file in files]
    series = [re.sub(r"\d+", "#", name) for name in names]
    members, last = Counter(series), dict(zip(names, files, strict=True))
    if max(members.values()) == 1:
        return []
    return [f for f, name, own in zip(files, names, series, strict=True) if members[own] == 1 or last[name] is not f]


def _is_repeated(own: Table, whole: Table, keys: Sequence[str], options: ReadOptions) -> bool:
    """Judged only by rows with so many decimals in all that they cannot meet by chance."""
    first, schema = own.frame.head(_ROWS).collect(), whole.frame.collect_schema()
    shared = [first[name] for name in schema if name in first and name not in whole.absent]
    floats = [column for column in shared if column.dtype == schema[column.name] == pl.Float64]
    output = next((column for column in floats if options.is_output(column.name)), None)
    measured = [column for column in floats if column.name not in keys and column.n_unique() > len(column) / 2]
    if output is None or sum(map(_decimals, measured)) < _ENOUGH_DECIMALS:
        return False
    is_sought = pl.selectors.by_name(output.name).as_expr().is_in(output.drop_nulls().implode())
    compared = [pl.selectors.by_name(name).as_expr() for name in dict.fromkeys([*keys, *(c.name for c in floats)])]

    def rows_in(table: Table) -> Counter[str]:
        return Counter(map(str, table.frame.filter(is_sought).select(compared).collect(engine="streaming").rows()))

    here, everywhere = rows_in(own), rows_in(whole)
    return bool(here) and all(everywhere[row] > count for row, count in here.items())


def _decimals(column: pl.Series) -> int:
    """How many most of its values have, as far as it matters."""
    return sum((column != column.round(places)).sum() > len(column) / 2 for places in range(_ENOUGH_DECIMALS))
