"""From whatever a method returned to rows of plain values."""

import dataclasses
import sys
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np
import polars as pl

Row = dict[str, Any]

_PLAIN = frozenset({float, np.float64, int, str, bool, type(None)})
_ESTIMATE, _ESTIMAND = "est", "estimand"


def as_rows(returned: Any, vectorised: bool) -> list[Row]:
    """Copy what a method returned into rows, since it may reuse that. What a table cannot hold is a TypeError."""
    if type(returned) is dict and _PLAIN.issuperset(map(type, returned.values())):
        return [returned.copy()]
    if vectorised and type(returned) is dict and set(map(type, returned.values())) == {np.ndarray}:
        return [{name: array.copy() for name, array in returned.items()}]
    if _is_frame(returned):
        records: list[Any] = [_named(_columns(returned))] if vectorised else _records(returned)
    elif _is_number(returned, vectorised):
        records = [{_ESTIMATE: returned}]
    elif _fields(returned) is not None:
        records = [returned]
    elif isinstance(returned, list | tuple) and all(_fields(item) is not None for item in returned):
        records = list(returned)
    else:
        raise _refusal(returned)
    rows = [_named(_flattened(record, "", vectorised)) for record in records] or [{}]
    if not rows[0] and is_library_result(returned):  # all its fields are matrices
        raise _refusal(returned)
    return rows


def as_record(returned: Any, vectorised: bool) -> Row:
    """The one row of values that `record` names."""
    if _fields(returned) is None and not (vectorised and _is_frame(returned)):
        raise TypeError(f"record must return a dict, as in {{'events': data.y.sum()}}, not {type(returned).__name__}")
    return as_rows(returned, vectorised)[0]


def _refusal(returned: Any) -> TypeError:
    return TypeError(
        f"a method must return a number, a dict, a list of dicts or a frame, not {type(returned).__name__}. "
        "Name the values that you want, as in {'est': ..., 'se': ...}"
    )


def _named(pairs: Iterable[tuple[str, Any]]) -> Row:
    row: Row = {}
    for name, value in pairs:
        if name in row:
            raise TypeError(f"two outputs are both called {name!r}")
        row[name] = value
    return row


def may_have_several_rows(returned: Any) -> bool:
    return type(returned) is not dict and (type(returned) in (list, tuple) or _is_frame(returned))


def is_pandas(value: Any, kind: str) -> bool:
    return "pandas" in sys.modules and isinstance(value, getattr(sys.modules["pandas"], kind))


def _is_frame(value: Any) -> bool:
    return isinstance(value, pl.DataFrame | pl.LazyFrame) or is_pandas(value, "DataFrame")


def _is_missing(value: Any) -> bool:
    return value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType")


def _is_number(value: Any, vectorised: bool) -> bool:
    if isinstance(value, np.ndarray):
        return vectorised or value.size == 1
    if isinstance(value, pl.Series) or is_pandas(value, "Series"):
        return vectorised and not _is_labelled(value)
    return isinstance(value, Real | np.bool_) or _is_missing(value)


def _is_labelled(value: Any) -> bool:
    """Whether a pandas object's index says more than where its rows are."""
    index = value.index if is_pandas(value, "Series") or is_pandas(value, "DataFrame") else None
    return index is not None and (index.dtype.kind not in "iu" or index.name is not None)


def _columns(frame: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        yield from frame.lazy().collect().to_dict().items()
    else:
        yield from ((_label(name, "_"), column.reset_index(drop=True)) for name, column in frame.items())


def _records(frame: Any) -> list[Row]:
    columns = _named((name, _values(column)) for name, column in _columns(frame))
    if _is_labelled(frame):
        name = next(own for own in (_ESTIMAND, frame.index.name or "index", "index_") if own not in columns)
        labels = [label if isinstance(label, Real | np.bool_) else _label(label, ", ") for label in frame.index]
        columns = _named([(name, labels), *columns.items()])
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _values(series: Any) -> list[Any]:
    """A series as a list, with None where pandas marks missing text with NaN."""
    if is_pandas(series, "Series") and series.dtype.kind == "O":
        return [None if missing else value for value, missing in zip(series, series.isna(), strict=True)]
    return list(series.to_list())


def _label(label: Any, separator: str) -> str:
    return separator.join(map(str, label)) if isinstance(label, tuple) else str(label)


def is_library_result(value: Any) -> bool:
    """Whether a library chose this result's fields. What can be called is no result, but a distribution or spline."""
    return type(value).__module__.startswith(("scipy.", "statsmodels.stats.")) and not callable(value)


def _fields(value: Any) -> Mapping[Any, Any] | None:
    """The named parts of a record of any kind."""
    if isinstance(value, Mapping):
        return value
    if _is_labelled(value) and value.ndim == 1:
        return _named((_label(name, "_"), item) for name, item in value.items())
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        named = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif hasattr(value, "_asdict"):
        named = value._asdict()
    elif isinstance(value, SimpleNamespace) or (is_library_result(value) and hasattr(value, "__dict__")):
        named = vars(value)
    else:
        return None
    return {name: item for name, item in named.items() if not name.startswith("_")}


def _flattened(record: Any, prefix: str, vectorised: bool) -> Iterator[tuple[str, Any]]:
    """A record's names and values. One within another lends its name to its fields, as in `ci_low`."""
    for key, value in (_fields(record) or {}).items():
        name = f"{prefix}{key}"
        try:
            if type(value) in _PLAIN:
                yield name, value
            elif not isinstance(value, np.ndarray) and _fields(value) is not None:
                yield from list(_flattened(value, f"{name}_", vectorised))
            else:
                yield name, _block(value) if vectorised else _cell(name, value)
        except TypeError:
            if not is_library_result(record):  # those also carry matrices and functions, which nobody chose to return
                raise


def _block(value: Any) -> Any:
    """A vectorised method's output: an array, in which a missing value is masked or None, or one value."""
    if isinstance(value, pl.Series) or is_pandas(value, "Series"):
        has_nulls = value.has_nulls() if isinstance(value, pl.Series) else not isinstance(value.dtype, np.dtype)
        value = np.array(_values(value), object) if has_nulls else value.to_numpy()
    if _is_missing(value):
        return None
    return value.copy() if isinstance(value, np.ndarray) else value


def _cell(name: str, value: Any) -> Any:
    """One value, or a 1-d array or list of them."""
    if isinstance(value, pl.Series) or is_pandas(value, "Series"):
        value = _values(value)
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.size != 1:
        if value.dtype.kind in "fiub" and not np.ma.is_masked(value):
            return widened(np.array(value))
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [single(name, item) for item in value]
    return single(name, value)


def single(name: str, value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray) and value.size == 1:
        value = None if np.ma.is_masked(value) else value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if _is_missing(value):
        return None
    if isinstance(value, Real):
        return float(value)
    shape = f" of shape {value.shape}" if hasattr(value, "shape") else ""
    raise TypeError(
        f"{name!r} is a {type(value).__name__}{shape}, where a number, text or a 1-d array belongs. "
        "For several estimands, return a list of dicts"
    )


def widened(array: np.ndarray) -> np.ndarray:
    """Numbers as 64 bits, signed unless they are too large for that."""
    if array.dtype == np.uint64 and array.max(initial=0) >= 2**63:
        return array
    return array.astype({"f": np.float64, "b": np.bool_}.get(array.dtype.kind, np.int64), copy=False)
