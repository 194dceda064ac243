"""What a user can tell the reader, for the files that do not say it themselves."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict

from simperf_polars.errors import SimperfError, check_choice


class ReadArguments(TypedDict, total=False):
    file_column: str | None
    sheet: str | int | None
    object: str | None
    separator: str | None
    decimal: str | None
    encoding: str | None
    missing_values: Sequence[str]
    storage_options: Mapping[str, Any] | None


@dataclass(frozen=True)
class Options:
    file_column: str | None = None
    sheet: str | int | None = None
    object: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing_values: Sequence[str] = ()
    storage_options: Mapping[str, Any] | None = None
    keys: Sequence[str] = ()  # columns known to hold labels
    every_row: bool = False  # examine all of a large text file, not a sample

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, [".", ","])
        if self.separator is not None and len(self.separator) != 1:
            raise SimperfError(f"separator must be one character, not {self.separator!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise SimperfError(f"Unknown encoding {self.encoding!r}. Try 'utf-8', 'cp1252' or 'gbk'.") from None

    @staticmethod
    def of(arguments: ReadArguments, keys: Sequence[str] = ()) -> "Options":
        for name in arguments:
            check_choice("argument", name, ReadArguments.__annotations__)
        words = arguments.get("missing_values") or ()
        missing = (words,) if isinstance(words, str) else tuple(map(str, words))
        return replace(Options(**arguments, keys=keys), missing_values=missing)

    def is_key(self, column: str) -> bool:
        return column.casefold() in (key.casefold() for key in self.keys)
