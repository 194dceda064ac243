"""One replication's bootstraps: which are usable, how many lie past a value, and their order statistics."""

import math
from functools import partial
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.measures.usable import Data, as_columns, expression, usable
from simperf_polars.measures.user_expressions import refusing_text

Lists = str | pl.Expr  # a List or Array column, by name or as an expression
each = pl.element()


def as_lists(role: str, given: Any) -> pl.Expr:
    if not isinstance(given, str | pl.Expr):
        raise SimperfError(f"{role} must be a List column's name or an expression, not {type(given).__name__}.")
    return (pl.col(given) if isinstance(given, str) else given).pipe_with_dtype(partial(_as_floats, role))


def _as_floats(role: str, lists: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    inner = dtype.inner if isinstance(dtype, pl.List | pl.Array) else dtype
    if not (inner == pl.Null or (dtype.is_nested() and inner.is_numeric())):
        raise SimperfError(
            f"{role} must hold a list of numbers in each row, not {dtype}. "
            "If each bootstrap has a row of its own, collect them with group_by(...).agg(...)."
        )
    return lists.cast(pl.List(pl.Float64))


def one_for_each(role: str, given: Any, draws: pl.Expr) -> pl.Expr:
    """Lists with an entry for each bootstrap. If either list of a row is empty, the fit failed, and these are null."""
    lists = as_lists(role, given)
    lengths = pl.struct(draws=draws.list.len(), given=lists.list.len())
    return pl.when(lengths.map_batches(partial(_are_filled, role), pl.Boolean, is_elementwise=True)).then(lists)


def _are_filled(role: str, lengths: pl.Series) -> pl.Series:
    draws, given = lengths.struct.unnest()
    filled = (draws > 0) & (given > 0)
    if len(uneven := lengths.filter(filled & (draws != given))):
        raise SimperfError(
            f"{role} needs one entry for each bootstrap, but a row has {uneven[0]['given']:,} for "
            f"{uneven[0]['draws']:,} bootstraps. Keep a bootstrap that failed in both lists, as null or NaN."
        )
    return filled


def usable_or_null(role: str, given: Data | None) -> pl.Expr:
    """One number for each row: a finite one, that also meets any rule that the measures have for this role."""
    if given is None:
        raise SimperfError(f"{role} must be a column name, an expression or a number, not None.")
    columns = as_columns(**{role: refusing_text(role, given) if isinstance(given, str | pl.Expr) else given})
    value = expression(columns[role])
    return pl.when(usable(columns).get(role, value.is_finite())).then(value)


def finite(draws: pl.Expr) -> pl.Expr:
    return draws.list.filter(each.is_finite())


def count_above(draws: pl.Expr, value: pl.Expr, *, or_equal: bool = False) -> pl.Expr:
    """Null where the value is null. Inside a list other columns are out of reach, so it is subtracted first."""
    count = (draws - value).list.eval(each >= 0 if or_equal else each > 0).list.sum()
    return pl.when(value.is_not_null()).then(count)


def posterior_rank(draws: pl.Expr, true: pl.Expr) -> pl.Expr:
    """The number of usable draws below the truth; null if there is no such draw, or no truth."""
    draws = finite(draws)
    size = draws.list.len()
    return pl.when(size > 0).then(size - count_above(draws, true, or_equal=True))


def tail(level: float) -> float:
    return round((1 - level) / 2, 15)


def rank(size: int, p: float) -> int:
    """Q(p) is the value of this rank, counted from 1. Rounding keeps an exact 25 from becoming 25.000000001, and 26."""
    return min(max(math.ceil(round(size * p, 9)), 1), size)


def quantile(draws: pl.Expr, p: float) -> pl.Expr:
    """The value at `rank`, without a sort. The hair taken off p does the work of the rounding."""
    return draws.list.agg(each.quantile(p * (1 - 1e-13), "equiprobable"))
