"""The expressions that choose a study's rows and make its factors, checked against the table."""

from collections.abc import Iterable, Sequence

import polars as pl

from simperf_polars.errors import SimperfError, argument, listing
from simperf_polars.study.columns import find, role_name


def columns_in(expressions: Iterable[pl.Expr]) -> list[str]:
    return [name for expr in expressions for name in expr.meta.root_names() if name]


def types_of(role: str, expr: pl.Expr, frame: pl.LazyFrame) -> pl.Schema:
    """The columns that the user's expression gives, or a short error that says why it gives none."""
    schema = frame.collect_schema()
    for name in columns_in([expr]):
        if (found := find(role, name, schema)) != name:
            raise SimperfError(f"There is no column {name!r} (given as {role_name(role)}). Did you mean {found!r}?")
    try:
        return frame.select(expr).collect_schema()
    except pl.exceptions.PolarsError as error:
        raise _cannot_compute(role, error) from error


def as_condition(given: pl.Expr | str) -> pl.Expr:
    if isinstance(given, pl.Expr):
        return given
    try:
        return pl.sql_expr(f"({given}\n)")  # in brackets, a stray last word is an error and not an alias
    except pl.exceptions.PolarsError as error:
        cause = str(error).splitlines()[0]
        raise SimperfError(
            f"{argument('filter')} takes SQL, such as \"night > 3 AND method <> 'mi'\". {given!r} is not: {cause}"
        ) from error


def check_condition(frame: pl.LazyFrame, condition: pl.Expr, *, is_sql: bool) -> None:
    try:
        types = types_of("filter", condition, frame).dtypes()
    except SimperfError as error:
        if not is_sql:
            raise
        raise SimperfError(f"{error} In SQL, text goes in single quotes: method = 'mi'.") from error
    if types != [pl.Boolean]:
        raise SimperfError(f"{argument('filter')} must be true or false in each row, but it gives {listing(types)}.")
    try:  # Polars finds that a number is compared with text only when it runs
        frame.clear().filter(condition).collect()
    except pl.exceptions.PolarsError as error:
        raise _cannot_compute("filter", error) from error


def factors(by: Sequence[str | pl.Expr], frame: pl.LazyFrame) -> tuple[tuple[str, ...], dict[str, pl.Expr]]:
    """The name of each key in `by`, and the expression of each that is not a column of the table."""
    names, computed = list[str](), dict[str, pl.Expr]()
    for item in by:
        if isinstance(item, str):
            names.append(item)
            continue
        types = types_of("by", item, frame)
        if not types:
            raise SimperfError(f"{item} (given as by) selects none of the columns {listing(frame.collect_schema())}.")
        names += types
        if not item.meta.is_column_selection():
            for place, (name, dtype) in enumerate(types.items()):
                if dtype.is_nested() or dtype == pl.Object:
                    raise SimperfError(f"The expression {item} (given as by) gives {dtype}; a key needs plain values.")
                key = item if len(types) == 1 else pl.struct(item).struct[place]
                source = pl.col(name) if len(types) > 1 and name in frame.collect_schema() else item
                cut = _first_number(source, frame) if dtype == pl.Categorical else None
                computed[name] = key if cut is None else _in_order(key, cut, frame)
    if twice := [name for name in computed if names.count(name) > 1]:
        raise SimperfError(f"Two keys of by are called {twice[0]!r}: give the expression another name with .alias().")
    return tuple(dict.fromkeys(names)), computed


def _first_number(expr: pl.Expr, frame: pl.LazyFrame) -> pl.Expr | None:
    """The outermost part of the expression that gives a number in each row: for bins, what was cut."""
    if columns_in([expr]) and [dtype.is_numeric() for dtype in frame.select(expr).collect_schema().dtypes()] == [True]:
        return expr
    return next((found for part in expr.meta.pop() if (found := _first_number(part, frame)) is not None), None)


def _in_order(bins: pl.Expr, cut: pl.Expr, frame: pl.LazyFrame) -> pl.Expr:
    """`qcut` gives labels that sort as text. They take the order of the numbers that were cut."""
    levels = frame.select(bin=bins.cast(pl.String), value=cut).group_by("bin").min().drop_nulls("bin")
    return bins.cast(pl.String).cast(pl.Enum(levels.sort("value", "bin").collect()["bin"]))


def _cannot_compute(role: str, error: Exception) -> SimperfError:
    return SimperfError(f"The expression given as {role_name(role)} cannot be computed: {str(error).splitlines()[0]}")
