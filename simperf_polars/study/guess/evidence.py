"""A guess as data, and the rows that it is checked against."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

OWN_MEASURES = ("mean", "rate")  # which a command takes, and `Results` does not
ROUNDING = 1e-9  # relative differences below this are not real


@dataclass(frozen=True)
class Guess:
    """An argument and why it was chosen; or, with no value, why a column was not taken for it.

    The role "rows" says why the rows are not replications, and is then the only guess.
    """

    role: str
    value: Any
    reason: str  # a code, which `simperf describe` words
    sure: bool = True
    figures: Mapping[str, Any] = field(default_factory=dict)


def arguments_of(guesses: Sequence[Guess]) -> dict[str, Any]:
    """As `Results` takes them."""
    return {guess.role: guess.value for guess in guesses if guess.value is not None and guess.role not in OWN_MEASURES}


def holds_replications(guesses: Sequence[Guess]) -> bool:
    return all(guess.role != "rows" for guess in guesses)


def refused(role: str, column: str, reason: str) -> Guess:
    return Guess(role, None, reason, sure=False, figures={"column": column})


def cells_of(rows: pl.DataFrame, columns: Iterable[str]) -> pl.Series:
    """For each row, a number that it shares with the rows that agree in those columns."""
    chosen = [rows[column] for column in dict.fromkeys(columns)]
    return pl.DataFrame(chosen).hash_rows() if chosen else pl.zeros(rows.height, pl.UInt64, eager=True)


def is_whole(column: pl.Series) -> bool:
    return column.dtype.is_integer() or (column.dtype.is_float() and bool((column == column.round()).all()))


def is_flag(column: pl.Series) -> bool:
    is_binary = column.dtype.is_numeric() and column.cast(pl.Float64).is_in([0.0, 1.0]).all()
    return column.dtype == pl.Boolean or is_binary


def share(holds: pl.Series) -> float:
    """Of the values that are known, the share that are true."""
    return int(holds.sum()) / max(holds.count(), 1)


def median(values: pl.Series) -> float:
    middle: Any = values.fill_nan(None).median()
    return float("nan") if middle is None else float(middle)


class Grouped:
    """The numeric columns of a table, and the group of each row."""

    def __init__(
        self, numbers: Iterable[pl.Series], estimands: pl.Series, scenarios: pl.Series, groups: pl.Series
    ) -> None:
        as_floats = (column.cast(pl.Float64) for column in numbers)
        self.numbers = {x.name: x.set(~x.is_finite().fill_null(True), None) for x in as_floats}
        self.estimands, self.scenarios, self.groups = estimands, scenarios, groups
        self.varying = [name for name, column in self.numbers.items() if self._varies(column)]

    def __getitem__(self, column: str) -> pl.Series:
        return self.numbers[column]

    def in_each_group(self, figure: pl.Expr, **columns: pl.Series) -> pl.Series:
        return pl.DataFrame({"group": self.groups, **columns}).group_by("group").agg(figure=figure)["figure"]

    def typical_share(self, holds: pl.Series) -> float:
        """Of the rows in the typical group, so that a few odd groups do not decide."""
        return median(self.in_each_group(pl.col("holds").mean(), holds=holds))

    def renamed(self, names: Mapping[str, str]) -> "Grouped":
        numbers = (column.alias(names.get(name, name)) for name, column in self.numbers.items())
        return Grouped(numbers, self.estimands, self.scenarios, self.groups) if names else self

    def correlation(self, first: str, second: str) -> float:
        """Of ranks, in the typical group."""
        figure = pl.corr("x", "y", method="spearman")
        return median(self.in_each_group(figure, x=self[first], y=self[second]))

    def _varies(self, column: pl.Series) -> bool:
        x = pl.col("x")
        return self.in_each_group(x.max() - x.min() > ROUNDING * x.abs().max(), x=column).any()
