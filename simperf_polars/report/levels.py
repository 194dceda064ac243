"""The levels of a table's keys: their order, what readers see them called, and which of them `where` keeps."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from simperf_polars.analysis.keys import nameless
from simperf_polars.errors import SimperfError, argument, listing, suggestion
from simperf_polars.report.markup import distinct, joined, text_of
from simperf_polars.study.columns import matches
from simperf_polars.study.labels import level_labels, own_name
from simperf_polars.study.order import labels, position_of, ranks
from simperf_polars.study.settings import Settings

Where = Mapping[str, Any] | None
_BLANK = "(blank)"


@dataclass(frozen=True, eq=False)
class Levels:
    """The different values of some keys, in the study's order, and which of them each row has."""

    keys: list[str]
    values: pl.DataFrame  # a column for each key, named by `nameless`
    index: pl.Series
    settings: Settings | None

    @staticmethod
    def of(frame: pl.DataFrame, keys: Sequence[str], settings: Settings | None = None) -> Levels:
        if not keys:
            return Levels([], pl.DataFrame(), pl.zeros(frame.height, pl.UInt32, eager=True), settings)
        order, columns = settings.order if settings else {}, nameless(frame, keys)
        places = [
            ranks(column, order.get(key, ())).alias(column.name) for key, column in zip(keys, columns, strict=True)
        ]
        index = places[0] if len(keys) == 1 else pl.DataFrame(places).to_struct().rank("dense") - 1
        index = index.alias("index")
        firsts = index.arg_unique()
        return Levels(list(keys), columns[firsts.gather(index.gather(firsts).arg_sort())], index, settings)

    @property
    def count(self) -> int:
        return self.index.n_unique()

    def parts(self) -> list[tuple[str, ...]]:
        """For each level, a label for each key."""
        if not self.keys:
            return [()]
        names = (level_names(key, column, self.settings) for key, column in zip(self.keys, self.values, strict=True))
        return list(zip(*names, strict=True))

    def names(self, *, with_keys: bool = False) -> list[str]:
        """A label for each level, and never the same for two."""
        keys = [key_name(key, self.settings) for key in self.keys]
        parts: Iterable[Iterable[str]] = self.parts()
        if with_keys:
            parts = ([with_key(*pair) for pair in zip(keys, level, strict=True)] for level in parts)
        return distinct(joined(level, ", ") for level in parts)

    def row_names(self, *, with_keys: bool = False) -> pl.Series:
        """For each row, its level's label."""
        return pl.Series(list(map(str, self.names(with_keys=with_keys))), dtype=pl.String).gather(self.index)


def names_its_key(level: str) -> bool:
    """As "γ = 1" does."""
    return re.match(r"[^=<>!]+=", level) is not None


def with_key(key: str, level: str) -> str:
    return level if names_its_key(level) else joined([key, level], " = ")


def key_name(key: str, settings: Settings | None) -> str:
    given = settings.labels if settings else {}
    return text_of(given.get(key, given.get(own_name(key), own_name(key))))


def level_names(key: str, column: pl.Series, settings: Settings | None) -> list[str]:
    """A label for each value of a key."""
    given = {}
    if settings and settings.labels:
        levels = column.unique(maintain_order=True)
        entries, plain = level_labels(settings.labels, key, levels), labels(levels)
        given = {plain[position]: settings.labels[entry] for position, entry in entries.items()}
    return [text_of(given.get(text, text if text.strip() else _BLANK)) for text in labels(column)]


def find_keys(option: str, names: str | Iterable[str], settings: Settings) -> list[str]:
    """The keys that an option names. "method" stands for the method's keys, unless a key has that name."""
    found: list[str] = []
    for name in [names] if isinstance(names, str) or not isinstance(names, Iterable) else names:
        keys = matches(name, settings.keys) if isinstance(name, str) else []
        keys = keys or [key for key in settings.keys if name in (own_name(key), key_name(key, settings))]
        if not keys and name != "method":
            known = [own_name(key) for key in settings.keys]
            choices = f"The keys are {listing(known)}." if known else "This table has no keys."
            raise SimperfError(
                f"There is no column {name!r} (given as {argument(option)}).{suggestion(name, known)} {choices}"
            )
        found += keys[:1] or settings.method
    return list(dict.fromkeys(found))


def matching(frame: pl.DataFrame, settings: Settings, where: Where) -> pl.Series:
    """For each row, whether `where` keeps it. A level is known by its value or by its label."""
    if where is not None and not isinstance(where, Mapping):
        raise SimperfError(f"{argument('where')} must be a dict of keys and their values, such as {{'n': [50, 100]}}.")
    kept = pl.repeat(True, frame.height, eager=True)
    for name, wanted in (where or {}).items():
        keys = find_keys("where", name, settings)
        if len(keys) != 1:
            raise SimperfError(
                f"{argument('where')} takes one key at a time, out of {listing(settings.keys)}; not {name!r}."
            )
        levels = Levels.of(frame, keys, settings)
        values = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
        kept &= levels.index.is_in([find_level(name, value, levels) for value in values])
    if where and not kept.any():
        raise SimperfError(f"No group has all the levels that {argument('where')} names: {dict(where)!r}.")
    return kept


def find_level(key: str, value: Any, levels: Levels) -> int:
    column = levels.values.to_series()
    position = position_of(value, column)
    if position is not None:
        return position
    for spellings in (levels.names(), labels(column)):
        for position, spelling in enumerate(spellings):
            if spelling.casefold() == str(value).casefold():
                return position
    raise SimperfError(f"Here {key} is never {value!r}. Its values are {listing(labels(column))}.")
