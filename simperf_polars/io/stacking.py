"""How the tables of several files become one."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.labels import label_of
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import FileRows, Stray, StudyKeys, Table
from simperf_polars.notes import Note
from simperf_polars.notes import files as file_notes

T = TypeVar("T")


def common_spellings(headers: Sequence[Sequence[str]]) -> list[dict[str, str]]:
    """For each file, a renaming to the first spelling of each name, where files differ in letter case."""
    first: dict[str, str] = {}
    # Where one file has both n and N, they are two columns in every file.
    twins = {name for header in headers for name, count in Counter(map(str.casefold, header)).items() if count > 1}
    return [
        {name: first.setdefault(name.casefold(), name) for name in header if name.casefold() not in twins}
        for header in headers
    ]


def notes_on_spellings(
    sources: Sequence[str], renamings: Sequence[Mapping[str, str]], options: ReadOptions
) -> Iterator[Note]:
    """Note where n is joined to N. A file that also has EST for est only follows its program's habit."""
    for source, renaming in zip(sources, renamings, strict=True):
        changed = {own: name for own, name in renaming.items() if own != name}
        if all(len(own) == 1 for own in changed):
            in_use = ((own, name) for own, name in changed.items() if options.may_use(name))
            yield from (file_notes.name_in_another_case(file=source, column=name, own=own) for own, name in in_use)


def absences(headers: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    columns = dict.fromkeys(column for header in headers.values() for column in header)
    lacking = {column: [name for name, header in headers.items() if column not in header] for column in columns}
    return {column: names for column, names in lacking.items() if names}


def stack(tables: Sequence[Table], options: ReadOptions) -> Table:
    """One table from several whose columns may differ in order, spelling and type."""
    if len(tables) == 1:
        return tables[0]
    renamings = common_spellings([table.frame.collect_schema().names() for table in tables])
    frames = [table.frame.rename(renaming) for table, renaming in zip(tables, renamings, strict=True)]
    schemas = [frame.collect_schema() for frame in frames]
    strays = {r.get(c, c): stray for t, r in zip(tables, renamings, strict=True) for c, stray in t.strays.items()}
    absent = {column: list(names) for table in tables for column, names in table.absent.items()}
    absent |= absences({table.name: schema.names() for table, schema in zip(tables, schemas, strict=True)})
    reconciled = False
    for column in dict.fromkeys(column for schema in schemas for column in schema):
        holders = {i: schema[column] for i, schema in enumerate(schemas) if column in schema}
        if len(set(holders.values())) > 1 and not _only_widen(column, holders.values(), options):
            reconciled = True
            if stray := _reconcile(column, holders, frames, tables, options):
                strays.setdefault(column, stray)
    whole = pl.concat(frames, how="diagonal_relaxed")
    # Types that had to be reconciled by their values make one file's rows depend on the others.
    is_plain = all(table.split for table in tables) and not reconciled
    return replace(
        tables[0],
        frame=whole,
        split=partial(_widened_parts, tables, renamings, whole) if is_plain else None,
        strays=strays,
        absent=absent,
        sampled=any(table.sampled for table in tables),
        paths=[path for table in tables for path in table.paths],
        orders={
            column: _merged(orders) for column, orders in _by_column([t.orders for t in tables], renamings).items()
        },
        codes=_common_codes(_by_column([table.codes for table in tables], renamings)),
        study_keys=StudyKeys.common([table.study_keys for table in tables]),
        in_memory=any(table.in_memory for table in tables),
        notes=[
            *(note for table in tables for note in table.notes),
            *notes_on_spellings([table.name for table in tables], renamings, options),
        ],
    )


def _only_widen(column: str, dtypes: Collection[pl.DataType], options: ReadOptions) -> bool:
    are_numbers = all(dtype.is_numeric() or dtype == pl.Null for dtype in dtypes)
    return are_numbers and not (pl.Float32 in dtypes and options.is_key(column)) and _have_common_type(dtypes)


def _widened_parts(
    tables: Sequence[Table], renamings: Sequence[Mapping[str, str]], whole: pl.LazyFrame
) -> Iterator[FileRows]:
    no_rows = pl.LazyFrame(schema=whole.collect_schema())
    for table, renaming in zip(tables, renamings, strict=True):
        for path, frame in table.parts:
            yield FileRows(path, pl.concat([no_rows, frame.rename(renaming)], how="diagonal_relaxed"))


def _reconcile(
    column: str,
    dtypes: dict[int, pl.DataType],
    frames: list[pl.LazyFrame],
    tables: Sequence[Table],
    options: ReadOptions,
) -> Stray | None:
    """Recast the column in `frames` until its types, given by frame, have one in common."""
    cells = pl.selectors.by_name(column).as_expr()
    if not all(dtype.is_numeric() or dtype == pl.Null for dtype in dtypes.values()):
        # A column with no values has whatever type its writer fell back on.
        for i in [i for i in dtypes if frames[i].select(cells.count()).collect().item() == 0]:
            frames[i] = frames[i].with_columns(pl.lit(None).alias(column))
            del dtypes[i]
    texts = [i for i, dtype in dtypes.items() if dtype in (pl.String, pl.Categorical, pl.Enum)]
    has_vectors = len({dtype.is_nested() for dtype in dtypes.values() if dtype != pl.Null}) > 1  # beside single values
    if not options.may_use(column) and not texts and not _have_common_type(dtypes.values()):
        frames[:] = [frame.drop(pl.selectors.by_name(column, require_all=False)) for frame in frames]
        return None
    if not (texts or has_vectors or _have_common_type(dtypes.values())):
        examples = {dtype: tables[i].name for i, dtype in dtypes.items()}
        found = ", and ".join(f"{dtype} in {name}" for dtype, name in examples.items())
        raise SimperfError(f"Column {column!r} has types that cannot be joined: {found}.")
    has_numbers = any(dtype.is_numeric() for dtype in dtypes.values())
    is_level = options.may_use(column)
    spellings = _spellings([frames[i].select(cells) for i in texts]) if texts and has_numbers and is_level else {}
    for i, dtype in dtypes.items():
        if texts or has_vectors:
            label = label_of(cells, dtype)
            frames[i] = frames[i].with_columns(label.replace(spellings) if spellings and i not in texts else label)
        elif dtype == pl.Time and has_numbers:  # the others hold times past 24 hours, as seconds
            frames[i] = frames[i].with_columns(cells.to_physical() / 1e9)
        elif dtype == pl.Float32 and options.is_key(column):  # so that 0.1 in both widths is one key
            frames[i] = frames[i].with_columns(cells.cast(pl.String).cast(pl.Float64))
    if texts and len(texts) < len(dtypes) and not has_vectors:
        return Stray(f"Column {column!r} holds text in {tables[texts[0]].name}, and numbers in other files.")
    return None


def _spellings(texts: Sequence[pl.LazyFrame]) -> dict[str, str]:
    """From our spelling of a number to the one that the texts have for it, such as R's 1e+05, if they have just one."""
    levels = pl.concat(frame.select(text=pl.first().cast(pl.String)).unique() for frame in texts).unique()
    ours = label_of(pl.col("text").cast(pl.Float64, strict=False), pl.Float64())
    return dict(levels.select(ours.alias("ours"), "text").drop_nulls().unique("ours", keep="none").collect().rows())


def _have_common_type(dtypes: Iterable[pl.DataType]) -> bool:
    try:
        pl.concat(
            [pl.DataFrame(schema={"": dtype}) for dtype in set(dtypes)] or [pl.DataFrame()], how="vertical_relaxed"
        )
    except pl.exceptions.PolarsError:
        return False
    return True


def _by_column(facts: Sequence[Mapping[str, T]], renamings: Sequence[Mapping[str, str]]) -> dict[str, list[T]]:
    found: dict[str, list[T]] = {}
    for of_table, renaming in zip(facts, renamings, strict=True):
        for column, fact in of_table.items():
            found.setdefault(renaming.get(column, column), []).append(fact)
    return found


def _merged(orders: Sequence[Sequence[Any]]) -> list[Any]:
    """An order that agrees with each file's, as far as they agree. A file with one level says nothing of order."""
    distinct = list(dict.fromkeys(map(tuple, orders)))
    if len(distinct) == 1:
        return list(distinct[0])
    merged: list[Any] = []
    for order in sorted((order for order in distinct if len(order) > 1), key=len, reverse=True):
        place = len(merged)
        for level in reversed(order):
            if level in merged:
                place = merged.index(level)
            else:
                merged.insert(place, level)
    return merged


def _common_codes(codes: Mapping[str, Sequence[Mapping[str, float]]]) -> dict[str, dict[str, float]]:
    """A column has none if its files give one label different numbers."""
    common = {}
    for column, of_files in codes.items():
        pairs = {pair for mapping in of_files for pair in mapping.items()}
        if len(dict(pairs)) == len(pairs):
            common[column] = dict(sorted(pairs))
    return common
