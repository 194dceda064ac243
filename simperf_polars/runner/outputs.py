"""From what a method returned to columns. Workers may be forked, where Polars can hang, so this uses none."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from simperf_polars.errors import SimperfError

Row = Mapping[str, Any]
Columns = dict[str, Any]  # each a list or a NumPy array


def as_rows(returned: Any) -> Sequence[Row]:
    if isinstance(returned, Mapping):
        return [returned]
    if hasattr(returned, "_asdict"):
        return [returned._asdict()]
    if isinstance(returned, list | tuple) and all(isinstance(row, Mapping) for row in returned):
        return returned or [{}]
    raise TypeError(f"a method must return a dict or a list of dicts, not {type(returned).__name__}")


def label_names(rows: Sequence[Row]) -> list[str]:
    """The outputs that tell one replication's rows apart: `estimand`, else text, else whole numbers."""
    kinds = {
        name: kind
        for kind in (Integral, str)
        for name in rows[0]
        if all(isinstance(row.get(name), kind) and not isinstance(row[name], bool) for row in rows)
    }
    names: list[str] = []
    distinct = 1
    for name in sorted(kinds, key=lambda name: (name != "estimand", kinds[name] is not str)):
        count = len({tuple(row[key] for key in (*names, name)) for row in rows})
        if count > distinct or name == "estimand":
            names, distinct = [*names, name], count
    return names


def columns_of(method: str, rows: Sequence[Row]) -> Columns:
    columns = {}
    for name in dict.fromkeys(name for keys in dict.fromkeys(map(tuple, rows)) for name in keys):
        values = [row.get(name) for row in rows]
        floats = set(map(type, values)) <= {float, np.float64}
        columns[name] = np.array(values) if floats else [_single(method, name, value) for value in values]
    return columns


def _single(method: str, name: str, value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray) and value.size == 1:
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    raise SimperfError(
        f"Method {method!r} returned a {type(value).__name__} as {name!r}, where one number or text belongs. "
        "For several estimands, return a list of dicts."
    )


def block_columns(method: str, row: Row, size: int, kept: slice) -> Columns:
    """A vectorised method gives a value for each replication of the block, or one for all of them."""
    columns: Columns = {}
    for name, value in row.items():
        array = np.asarray(value)
        if array.shape not in ((), (size,)):
            raise SimperfError(
                f"Method {method!r} returned {name!r} with shape {array.shape}, but the block has {size:,} "
                "replications: give one value for each."
            )
        array = (array if array.shape else np.broadcast_to(array, size))[kept]
        dtype = {"f": np.float64, "i": np.int64, "u": np.int64, "b": np.bool_}.get(array.dtype.kind)
        columns[name] = array.astype(dtype) if dtype else [_single(method, name, item) for item in array.tolist()]
    return columns


def joined(blocks: Sequence[Columns]) -> list[Columns]:
    """One set of columns where the blocks are alike, since each set costs the driver a frame."""
    if len({tuple((name, type(column)) for name, column in block.items()) for block in blocks}) != 1:
        return list(blocks)
    return [
        {
            name: np.concatenate([block[name] for block in blocks])
            if isinstance(column, np.ndarray)
            else [value for block in blocks for value in block[name]]
            for name, column in blocks[0].items()
        }
    ]
