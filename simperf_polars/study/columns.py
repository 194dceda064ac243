"""Finding the user's columns by name, and naming our own so that no name is reserved."""

from collections.abc import Collection, Iterable

import polars as pl

from simperf_polars.errors import SimperfError, argument, listing, suggestion
from simperf_polars.io.table import Table
from simperf_polars.measures.usable import is_own
from simperf_polars.measures.user_expressions import check_numbers


def as_names(role: str, given: str | Iterable[str] | None) -> tuple[str, ...]:
    if given is None:
        return ()
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise SimperfError(f"{argument(role)} must be a column name or a list of them, not {given!r}.")
    return tuple(dict.fromkeys(names))


def role_name(role: str) -> str:
    """As a message gives it."""
    return f"a column of the measure {role.partition(' of ')[2]}" if is_own(role) else argument(role)


def matches(name: str, columns: Collection[str]) -> list[str]:
    """The column of exactly that name, or else those that differ from it only in letter case."""
    return [name] if name in columns else [column for column in columns if column.casefold() == name.casefold()]


def find(role: str, name: str, columns: Collection[str]) -> str:
    found = matches(name, columns)
    if len(found) > 1:
        raise SimperfError(f"{argument(role, name)} could mean {listing(found)}: spell it as in the data.")
    if not found:
        raise SimperfError(
            f"There is no column {name!r} (given as {role_name(role)}).{suggestion(name, columns)} "
            f"The columns are {listing(columns)}."
        )
    return found[0]


def literally(name: str, columns: Iterable[str]) -> pl.Expr:
    """By position, since `pl.col` would read a name such as `*` as a pattern."""
    return pl.nth(list(columns).index(name))


def numbers_in(column: str, role: str, schema: pl.Schema, table: Table) -> pl.Expr:
    """The column, which must hold numbers. One that was read as its labels gives the numbers behind them."""
    if column in table.codes:
        return literally(column, schema).cast(pl.String).replace_strict(dict(table.codes[column]), default=None)
    table.check_numeric(column)
    check_numbers(f"Column {column!r} (given as {role_name(role)})", schema[column])
    return literally(column, schema)


def without_clashes(outputs: Collection[str], keys: Iterable[str]) -> list[str]:
    """The keys' names, with `_key` appended to any that an output column has."""
    names = list(keys)
    for i, name in enumerate(names):
        if name in outputs:
            while name in outputs or name in names:
                name += "_key"
            names[i] = name
    return names
