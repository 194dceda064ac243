"""Which values of each role a measure may use."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import polars as pl
import polars.selectors as cs

from simperf_polars.errors import SimperfError, argument, is_number

Data = str | pl.Expr | float  # a data argument: a column's name, an expression or a number
Columns = Mapping[str, pl.Expr | float]  # by role


# Polars orders NaN above every number, so an upper bound also rules it out, and a lower bound alone does not.
# These comparisons take a third of the time of its is_finite and is_not_nan.
def _is_finite(x: pl.Expr) -> pl.Expr:
    return x.is_between(-math.inf, math.inf, "none")


def _is_spread(x: pl.Expr) -> pl.Expr:
    return x.is_between(0, math.inf, "left")


def _is_not_nan(x: pl.Expr) -> pl.Expr:
    return x <= math.inf


def _is_flag(x: pl.Expr) -> pl.Expr:
    return (x == 0) | (x == 1)


_RULES: dict[str, tuple[Callable[[pl.Expr], pl.Expr], str]] = {
    "estimate": (_is_finite, "an infinite estimate"),
    "true": (_is_finite, "an infinite truth"),
    "null": (_is_finite, "an infinite null value"),
    "ref": (_is_finite, "an infinite reference estimate"),
    "se": (_is_spread, "a negative or infinite SE"),
    "var": (_is_spread, "a negative or infinite variance"),
    "p_value": (lambda p: p.is_between(0, 1), "a p-value outside [0, 1]"),
    "df": (lambda df: (df > 0).fill_null(True), "a df of 0 or less"),
    "quantity": (_is_finite, "an infinite value for {}"),
    "event": (_is_flag, "a value other than 0 and 1 for {}"),
    "condition": (_is_flag, "a value other than 0 and 1 for {}"),
}


def own_role(kind: str, measure: str, number: int = 0) -> str:
    """The role of a column that one of the user's own measures needs: a "quantity", an "event" or a "condition"."""
    return f"{kind} {number} of {measure!r}"


def is_own(role: str) -> bool:
    return " of " in role


def is_condition(role: str) -> bool:
    """Whether a role chooses a measure's rows. It is no result, so a failed fit keeps it."""
    return role.partition(" ")[0] == "condition"


def _rule(role: str) -> tuple[Callable[[pl.Expr], pl.Expr], str]:
    is_usable, otherwise = _RULES[role.partition(" ")[0]]
    return is_usable, otherwise.format(role.partition(" of ")[2])


def as_columns(**given: Any) -> dict[str, pl.Expr | float]:
    """Data arguments as Float64 expressions or checked constants, without those that are None."""
    columns = {role: _as_column(role, data) for role, data in given.items() if data is not None}
    if "se" in columns and "var" in columns:
        raise SimperfError(f"Give {argument('se')} or {argument('var')}, not both: the variance is the SE squared.")
    lower, upper = limits(columns)
    if isinstance(lower, float) and isinstance(upper, float) and lower > upper:
        raise SimperfError(f"{argument('lower', lower)} is above {argument('upper', upper)}.")
    return columns


def _as_column(role: str, data: Any) -> pl.Expr | float:
    if isinstance(data, str | pl.Expr):
        return (pl.col(data) if isinstance(data, str) else data).cast(pl.Float64)
    if not is_number(data):
        raise SimperfError(f"{role} must be a column name, an expression or a number, not {type(data).__name__}.")
    if math.isnan(data):
        raise SimperfError(f"{role} is NaN: give a number or a column name.")
    if role in _RULES and not pl.select(_RULES[role][0](pl.lit(float(data)))).item():
        raise SimperfError(f"{role}={data!r} is {_RULES[role][1]}, which cannot be used.")
    return float(data)


def with_single_precision_ties(data: Mapping[str, Any], alphas: Sequence[float]) -> dict[str, Any]:
    """The data, where a Float32 that is the nearest one to what it is compared with becomes exactly that.

    In single precision a p-value of 0.05 is 0.0500000007, which would not reject. A limit and the truth are alike.
    """
    hypotheses = list(as_columns(true=data.get("true"), null=data.get("null")).values())
    tied = dict(data)
    for role, points in (("p_value", alphas), ("lower", hypotheses), ("upper", hypotheses)):
        if isinstance(column := data.get(role), pl.Expr):
            value = moved = column.cast(pl.Float64)
            for point in map(expression, reversed(points)):
                moved = pl.when(value == point.cast(pl.Float32).cast(pl.Float64)).then(point).otherwise(moved)
            # Polars settles this as it plans, so other types pay nothing.
            tied[role] = pl.when(pl.dtype_of(column).matches(cs.by_dtype(pl.Float32))).then(moved).otherwise(value)
    return tied


def limits(columns: Columns) -> tuple[pl.Expr | float, pl.Expr | float]:
    """A side left out is infinite."""
    return columns.get("lower", -math.inf), columns.get("upper", math.inf)


def expression(column: pl.Expr | float) -> pl.Expr:
    return column if isinstance(column, pl.Expr) else pl.lit(column, pl.Float64)


def usable(columns: Columns) -> dict[str, pl.Expr]:
    """For each role that is not a constant, true where it is usable. The two limits are judged together."""
    data = {role: x for role, x in columns.items() if isinstance(x, pl.Expr) and (role in _RULES or is_own(role))}
    flags = {role: _rule(role)[0](x) for role, x in data.items()}
    if any(isinstance(limit, pl.Expr) for limit in limits(columns)):
        lower, upper = map(expression, limits(columns))
        flags["limits"] = (lower <= upper) & _is_not_nan(upper)
    return flags


def impossible(columns: Columns, flags: Mapping[str, pl.Expr]) -> dict[str, pl.Expr]:
    """For each kind of value that is present but unusable, its description and the rows that hold one.

    `flags` are those of `usable`.
    """
    found = {}
    for role, flag in flags.items():
        if role == "limits":
            lower, upper = map(expression, limits(columns))
            found["a lower limit above the upper"] = (lower > upper) & _is_not_nan(lower)
        else:
            what, rows = _rule(role)[1], ~flag & _is_not_nan(expression(columns[role]))
            found[what] = found[what] | rows if what in found else rows
    return found
