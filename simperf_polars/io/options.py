"""What a user can tell the reader, for the files that do not say it themselves."""

import codecs
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

import polars as pl

from simperf_polars.errors import SimperfError, argument, check_choice
from simperf_polars.io.errors import check_names

OUTPUTS = ("estimate", "p_value", "lower", "upper")  # a table of results has at least one of these
_PLACEHOLDER = re.compile(r"\{[^{}]+\}")


class ReadArguments(TypedDict, total=False):
    file_column: str | None
    sheet: str | int | None
    object: str | None
    separator: str | None
    decimal: str | None
    encoding: str | None
    missing_values: Sequence[str]
    names: Sequence[str] | None
    storage_options: Mapping[str, Any] | None


@dataclass(frozen=True)
class ReadOptions:
    file_column: str | None = None
    sheet: str | int | None = None
    object: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing_values: Sequence[str] = ()
    names: Sequence[str] | None = None
    storage_options: Mapping[str, Any] | None = None
    keys: Sequence[str] = ()  # columns known to hold labels
    roles: Mapping[str, Sequence[str]] = field(default_factory=dict)  # each role's columns, or patterns for them
    filter: pl.Expr | None = None  # the caller will keep only these rows, so files that have none need not be opened
    every_row: bool = False  # examine all of a large text file, not a sample

    def __post_init__(self) -> None:
        for name in ("file_column", "separator", "encoding"):
            if not isinstance(given := getattr(self, name), str | None):
                raise SimperfError(f"{argument(name)} must be text, not {given!r}.")
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, [".", ","])
        if self.separator is not None and len(self.separator) != 1:
            raise SimperfError(f"{argument('separator')} must be one character, not {self.separator!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise SimperfError(f"Unknown encoding {self.encoding!r}. Try 'utf-8', 'cp1252' or 'gbk'.") from None

    @staticmethod
    def of(arguments: ReadArguments, keys: Sequence[str] = (), roles: Mapping[str, Any] | None = None) -> "ReadOptions":
        for name in arguments:
            check_choice("argument", name, ReadArguments.__annotations__)
        words = arguments.get("missing_values") or ()
        missing = tuple(map(str, _several(words)))
        named = {role: columns for role, given in (roles or {}).items() if (columns := _column_names(given))}
        names = arguments.get("names")
        names = None if names is None else _several(names)
        if names is not None and not (names and all(isinstance(name, str) and name for name in names)):
            raise SimperfError(f"{argument('names')} must list a name for each column, not {list(names)!r}.")
        check_names(names or (), argument("names"))
        return replace(ReadOptions(**arguments, keys=keys, roles=named), missing_values=missing, names=names)

    def is_key(self, column: str) -> bool:
        return column.casefold() in (key.casefold() for key in self.keys)

    def has_role(self, column: str, *roles: str) -> bool:
        return any(_fits(name, column) for role in roles for name in self.roles.get(role, ()))

    def is_number(self, column: str) -> bool:
        """Whether the column is used only as numbers."""
        return not self.is_key(column) and self.has_role(column, *(self.roles.keys() - {"rep"}))

    def is_output(self, column: str) -> bool:
        return not self.is_key(column) and self.has_role(column, *OUTPUTS)

    def uses(self, column: str) -> bool:
        return self.is_key(column) or self.has_role(column, *self.roles) or column in _column_names(self.filter)

    def may_use(self, column: str) -> bool:
        return self.uses(column) or not self.knows_columns

    @property
    def output(self) -> str | None:
        """The first of the columns that make a table one of results, if any is known."""
        return next((self.roles[role][0] for role in OUTPUTS if role in self.roles), None)

    @property
    def knows_outputs(self) -> bool:
        return self.output is not None

    @property
    def knows_columns(self) -> bool:
        """False under `sp.read`, where any column may yet be used for anything."""
        return bool(self.keys or self.roles)


def _several(given: Any) -> tuple[Any, ...]:
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def _column_names(given: Any) -> list[str]:
    if isinstance(given, str):
        return [given]
    if isinstance(given, pl.Expr):
        return given.meta.root_names()
    if isinstance(given, Mapping):
        given = list(given.values())
    return [name for item in given for name in _column_names(item)] if isinstance(given, list | tuple) else []


def _fits(name: str, column: str) -> bool:
    if name.casefold() == column.casefold():
        return True
    return "{" in name and bool(re.fullmatch(".+".join(map(re.escape, _PLACEHOLDER.split(name))), column, re.I))
