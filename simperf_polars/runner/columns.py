"""From rows to columns in a worker, and from those to a frame. Workers may be forked, where Polars can hang."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.runner.returned import Row, single, widened
from simperf_polars.runner.store.rows import stacked

Columns = dict[str, Any]  # each a list, a NumPy array or `Lists`
_MESSAGES = ("error", "warning")


class Lists(NamedTuple):
    """A column that holds a list in each row."""

    values: Any  # of all the rows, end to end
    lengths: np.ndarray
    missing: np.ndarray


def names_in(rows: Iterable[Row]) -> list[Any]:
    return list(dict.fromkeys(name for keys in dict.fromkeys(map(tuple, rows)) for name in keys))


def columns_of(rows: Sequence[Row]) -> Columns:
    return {str(name): _column([row.get(name) for row in rows]) for name in names_in(rows)}


def _column(values: list[Any]) -> Any:
    kinds = set(map(type, values))
    if kinds <= {float, np.float64}:
        return np.array(values)
    if kinds.isdisjoint((list, np.ndarray)):
        return [float(value) if type(value) is np.float64 else value for value in values]
    cells = [[] if v is None else v if isinstance(v, list | np.ndarray) else [v] for v in values]
    filled = [cell for cell in cells if len(cell)]
    dtypes = {str(getattr(cell, "dtype", "list")) for cell in filled}
    if len(dtypes) == 1 and dtypes != {"list"}:
        flat: Any = np.concatenate(filled)
    else:
        flat = [item for cell in filled for item in (cell if isinstance(cell, list) else cell.tolist())]
    return Lists(flat, np.array([len(cell) for cell in cells]), np.array([value is None for value in values]))


def block_columns(function: str, row: Row, size: int, kept: slice) -> Columns:
    """The columns of a vectorised function's row, which has a value or a row for each replication, or one for all."""
    columns: Columns = {}
    for name, value in row.items():
        try:
            array = np.asanyarray(value)
            if array.shape[:1] not in ((), (size,)) or array.ndim > 2:
                raise ValueError(f"its shape is {array.shape}")
            columns[str(name)] = _block_column(name, (array if array.shape else np.broadcast_to(array, size))[kept])
        except (TypeError, ValueError) as error:
            raise SimperfError(
                f"{function} must return a value of {name!r} for each of the block's {size:,} replications, "
                f"but {error}."
            ) from None
    return columns


def _block_column(name: str, array: np.ndarray) -> Any:
    if array.ndim == 2:
        rows, width = array.shape
        return Lists(_block_column(name, array.ravel()), np.full(rows, width), np.zeros(rows, bool))
    if array.dtype.kind in "fiub" and not np.ma.is_masked(array):
        return widened(np.asarray(array))
    return [single(name, item) for item in array.tolist()]


def joined(blocks: Iterable[Columns]) -> list[Columns]:
    """One set of columns for each run of blocks that are alike, since each set costs the driver a frame."""

    def layout(block: Columns) -> list[tuple[str, type, str]]:
        cells = {name: column.values if isinstance(column, Lists) else column for name, column in block.items()}
        return [(name, type(block[name]), getattr(own, "dtype", np.dtype(object)).char) for name, own in cells.items()]

    runs = [list(run) for _, run in groupby(blocks, layout)]
    return [{name: _end_to_end([block[name] for block in run]) for name in run[0]} for run in runs]


def _end_to_end(columns: Sequence[Any]) -> Any:
    if isinstance(columns[0], Lists):
        return Lists(*map(_end_to_end, zip(*columns, strict=True)))
    if isinstance(columns[0], np.ndarray):
        return np.concatenate(columns)
    return [value for column in columns for value in column]


def as_frame(blocks: Iterable[Columns]) -> pl.DataFrame:
    """The frame of a worker's columns. It always has `error` and `warning`, as text."""
    frames = [pl.DataFrame([_series(name, column) for name, column in block.items()]) for block in blocks]
    rows = stacked(frames)
    return rows.with_columns(
        (pl.col(name) if name in rows else pl.lit(None)).cast(pl.String).alias(name) for name in _MESSAGES
    )


def _series(name: str, column: Any) -> pl.Series:
    if not isinstance(column, Lists):
        return pl.DataFrame({name: column}, strict=False).to_series()
    import pyarrow as pa

    offsets = np.concatenate([[0], np.cumsum(column.lengths)])
    values = _series(name, column.values).rechunk().to_arrow()
    return pl.Series(name, pa.LargeListArray.from_arrays(offsets, values, mask=pa.array(column.missing)))
