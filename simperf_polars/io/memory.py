"""Sources that are not files: frames, records, dicts of arrays, and lists of those."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import polars as pl

from simperf_polars.errors import SimperfError, argument, listing
from simperf_polars.io.errors import check_names
from simperf_polars.io.labels import dictionary_orders, enum_orders
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.stacking import stack
from simperf_polars.io.table import Table
from simperf_polars.notes import files as file_notes


def from_memory(source: Any, options: ReadOptions) -> Table:
    if options.file_column:
        raise SimperfError(f"{argument('file_column')} needs a source that is one or more files.")
    return _from_list(source, options) if isinstance(source, list | tuple) else _table(source)


def _from_list(items: Sequence[Any], options: ReadOptions) -> Table:
    """Of rows, of tables, or of such lists, as a loop over replications leaves them."""
    present = {place: item for place, item in enumerate(items, 1) if item is not None}
    if not present:
        raise SimperfError("The list holds no rows and no tables.")
    records = [_as_record(item, options) for item in present.values()]
    if all(isinstance(item, list) for item in present.values()):
        table = _from_list([inner for item in present.values() for inner in item], options)
    elif None not in records:
        table = _from_records([record for record in records if record is not None])
    else:
        table = stack([replace(_table(item), name=f"table {i} of the list") for i, item in present.items()], options)
    if len(present) < len(items):
        return table.with_notes(file_notes.none_in_a_list(count=len(items) - len(present), length=len(items)))
    return table


def _table(source: Any) -> Table:
    if (known := Table.recall(source)) is not None:
        return known
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        orders = enum_orders(source.collect_schema())
        return Table(source.lazy(), orders=orders, in_memory=isinstance(source, pl.DataFrame))
    if isinstance(source, Mapping):
        return _from_columns(source)
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "pandas" in libraries and hasattr(source, "columns"):
        return from_pandas(source)
    if "numpy" in libraries and source.dtype.names:
        return _from_columns({name: source[name] for name in source.dtype.names})
    if "pyarrow" in libraries and hasattr(source, "scanner"):
        return Table(pl.scan_pyarrow_dataset(source))
    if hasattr(source, "__arrow_c_stream__") and not isinstance(source, pl.Series) and "pandas" not in libraries:
        import pyarrow as pa

        table = pa.RecordBatchReader.from_stream(source).read_all()
        check_names(table.column_names, "The table")
        whole = Table(pl.DataFrame(table).lazy(), orders=dictionary_orders(table), in_memory=True)
        return with_counted_index(whole, counted_index((table.schema.metadata or {}).get(b"pandas")))
    raise SimperfError(
        f"Cannot read a {type(source).__name__}: give a path, a Polars, pandas or Arrow table, a dict of arrays, "
        "or a list of paths, tables or dicts."
    )


def _is_vector(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | Mapping) and getattr(value, "ndim", 1) > 0


def _as_record(item: Any, options: ReadOptions) -> Mapping[Any, Any] | None:
    """None for what is not one row. A dict is one unless it holds nothing but arrays, or an array of estimates."""
    if isinstance(item, Mapping):
        vectors = [str(name) for name, value in item.items() if _is_vector(value)]
        return None if vectors and (len(vectors) == len(item) or any(map(options.is_output, vectors))) else item
    if is_dataclass(item):
        return {field.name: getattr(item, field.name) for field in fields(item)}
    if hasattr(item, "_asdict"):
        return dict(item._asdict())
    is_pandas_row = hasattr(item, "to_frame") and hasattr(item, "index") and not hasattr(item, "columns")
    return dict(item.items()) if is_pandas_row and item.index.inferred_type == "string" else None


def _from_records(records: Sequence[Mapping[Any, Any]]) -> Table:
    names = dict.fromkeys(name for record in records for name in record)
    return _from_columns({name: [record.get(name) for record in records] for name in names})


def _from_columns(columns: Mapping[Any, Any]) -> Table:
    """A single value is repeated in every row."""
    check_names(map(str, columns), "The dict")
    if any(hasattr(values, "columns") for values in columns.values()):
        raise SimperfError("The dict holds tables: give a list of them, each with its name in a column.")
    columns = _aligned(columns)
    lengths = {str(name): len(values) for name, values in columns.items() if _is_vector(values)}
    if not lengths:
        raise SimperfError("The dict holds no arrays: give a list or an array for each column.")
    if len(set(lengths.values())) > 1:
        shown = listing((f"{name}: {length}" for name, length in lengths.items()), 10)
        raise SimperfError(f"The columns must have one length, but their lengths are {shown}.")
    height = next(iter(lengths.values()))
    series = {
        str(name): as_series(values) if _is_vector(values) else as_series([values]).new_from_index(0, height)
        for name, values in columns.items()
    }
    return Table(pl.LazyFrame(series), in_memory=True)


def _aligned(columns: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Put pandas Series that have one index, in different orders, in the order of the first."""
    indexed = {name: values for name, values in columns.items() if hasattr(values, "reindex")}
    first = next((values.index for values in indexed.values()), None)
    if first is None or not first.is_unique:
        return columns
    alike = (name for name, own in indexed.items() if len(own) == len(first) and first.isin(own.index).all())
    return {**columns, **{name: indexed[name].reindex(first) for name in alike}}


def as_series(values: Any) -> pl.Series:
    """Whole numbers beside fractions are all fractions, and what has no type in Polars becomes text."""
    if isinstance(values, pl.Series):
        return values
    if hasattr(values, "to_frame"):
        return from_pandas(values.to_frame().reset_index(drop=True)).frame.collect().to_series()
    import numpy as np
    import pyarrow as pa

    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    if isinstance(values, np.ndarray) and values.dtype.kind == "S":
        values = np.char.decode(values, errors="replace")
    if isinstance(values, np.ndarray) and values.dtype.kind in "biufU":
        values = values[:, 0] if values.shape[1:] == (1,) else values
        return pl.Series(values.astype(values.dtype.newbyteorder("="), copy=False))
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return pl.Series(values)
    pandas_missing = getattr(sys.modules.get("pandas"), "NA", None)
    cells = [cell.tolist() if isinstance(cell, np.generic | np.ndarray) else cell for cell in values]
    cells = [None if cell is pandas_missing else cell for cell in cells]
    return converted(cells, lambda: cells, from_pandas=False)


def from_pandas(frame: Any) -> Table:
    """A named index holds keys, so it becomes columns."""
    import pandas as pd

    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    check_names(map(str, frame.columns), "The data frame")
    columns, orders = {}, {}
    for name, column in frame.items():
        if isinstance(column.dtype, pd.SparseDtype):
            column = column.sparse.to_dense()
        if isinstance(column.dtype, pd.PeriodDtype | pd.IntervalDtype):
            column = column.astype("category")  # which sorts them as pandas does, and not as text
        if isinstance(column.dtype, pd.CategoricalDtype):
            categories = _categories(column.cat.categories)
            codes = pl.Series(column.cat.codes.to_numpy())
            series = categories.gather(codes.set(codes < 0, None))
            columns[str(name)] = series.cast(pl.Categorical) if series.dtype == pl.String else series
            orders[str(name)] = categories.to_list()
        else:
            columns[str(name)] = _series(column)
    return Table(pl.LazyFrame(columns), orders=orders, in_memory=True)


class CountedIndex(NamedTuple):
    """A named RangeIndex, which pandas stores in Arrow's metadata and not as a column."""

    name: str
    values: range


@lru_cache(maxsize=8)  # thousands of job files have the same
def counted_index(pandas_metadata: str | bytes | None) -> CountedIndex | None:
    with suppress(KeyError, TypeError, ValueError):
        (index,) = json.loads(pandas_metadata or "{}")["index_columns"]
        if index["name"] is not None:
            return CountedIndex(str(index["name"]), range(index["start"], index["stop"], index["step"]))
    return None


def with_counted_index(table: Table, index: CountedIndex | None) -> Table:
    """Add the index as a column, unless it has another length, as when only some of pandas' rows were kept."""
    if (
        index is None
        or index.name in table.columns
        or table.frame.select(pl.len()).collect().item() != len(index.values)
    ):
        return table
    values = pl.int_range(pl.len(), dtype=pl.Int64) * index.values.step + index.values.start
    return replace(table, frame=table.frame.with_columns(values.alias(index.name)))


def _categories(index: Any) -> pl.Series:
    import pandas as pd

    if isinstance(index.dtype, pd.PeriodDtype | pd.IntervalDtype) or index.inferred_type == "mixed":
        return pl.Series(map(str, index), dtype=pl.String)
    return _series(index.to_series())


def _series(column: Any) -> pl.Series:
    if column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 0) > 8:
        column = column.astype(float)
    return converted(column, lambda: column.astype(object).where(column.notna(), None), from_pandas=True)


def converted(values: Any, cells: Callable[[], Iterable[Any]], *, from_pandas: bool) -> pl.Series:
    """Through Arrow. The `cells` of what has no type in Polars, such as a mixture or a fitted model, become text."""
    import pyarrow as pa

    with suppress(pa.ArrowException, pl.exceptions.PolarsError, OverflowError, TypeError, ValueError):
        array = pa.array(values, from_pandas=from_pandas)
        if not isinstance(array.type, pa.BaseExtensionType | pa.Decimal256Type):
            return pl.Series(array)
    objects = list(cells())
    if all(cell is None or isinstance(cell, float | int) for cell in objects) and float in map(type, objects):
        return pl.Series([None if cell is None else float(cell) for cell in objects])
    return pl.Series([None if cell is None else _as_text(cell) for cell in objects], dtype=pl.String)


def _as_text(cell: Any) -> str:
    """Among labels, 2 and 2.0 are one level."""
    text = str(cell).encode(errors="backslashreplace").decode()
    return text.removesuffix(".0") if isinstance(cell, float) else text
