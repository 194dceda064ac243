"""A truth or a null that is given for each estimand, or in a table by scenario."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, argument, check_choice, check_finite, listing
from simperf_polars.measures.user_expressions import check_numbers
from simperf_polars.notes import Groups, Note
from simperf_polars.notes.study import no_truth, no_value_for_estimand, values_in_sort_order
from simperf_polars.study.columns import matches
from simperf_polars.study.order import arranged, as_text, label, labels
from simperf_polars.study.study import Study

_FIGURES = ("true", "true_mcse")


def by_estimand(study: Study, role: str, values: Mapping[Any, Any] | Sequence[Any]) -> tuple[pl.Expr, list[Note]]:
    """The role's value on each row of the user's table, and anything to warn of."""
    for value in values.values() if isinstance(values, Mapping) else values:
        check_finite(f"Each value of {argument(role)}", value)
    key, levels = _key_for(study, role, values)
    name, notes = study.names[key], []
    if isinstance(values, Mapping):
        found = {wanted: study.find_level(key, wanted, levels) for wanted in values}
        known = pl.concat([levels.clear(), *found.values()])
        numbers = [float(values[wanted]) for wanted, level in found.items() if len(level)]
        if known.n_unique() < len(known):
            raise SimperfError(f"{argument(role)} names a level of {name!r} twice: {listing(values)}.")
        if len(lacking := levels.filter(pl.Series([level not in known.to_list() for level in levels]))):
            if spare := [wanted for wanted, level in found.items() if not len(level)]:
                raise SimperfError(
                    f"{argument(role)} has no value for {listing(labels(lacking), 6)} of {name!r}, and has one for "
                    f"{listing(spare, 6)}, which is not among its levels."
                )
            notes.append(no_value_for_estimand(role=role, groups=Groups({name: as_text(lacking).to_list()})))
    else:
        known, numbers = arranged(levels, study.shown_first(key, levels)), list(map(float, values))
        if len(numbers) != len(known):
            raise SimperfError(f"{argument(role)} lists {len(numbers)} values, but {name!r} has {len(known)} levels.")
        if not study.shown_first(key, levels):
            notes.append(values_in_sort_order(role=role, key=name, levels=labels(known), values=numbers))
    default = 0.0 if role == "null" else None
    return study.selection[key].replace_strict(known, numbers, default=default, return_dtype=pl.Float64), notes


def _key_for(study: Study, role: str, values: Mapping[Any, Any] | Sequence[Any]) -> tuple[str, pl.Series]:
    """The estimand, or else the one `by` column that has these levels; and its levels."""
    keys = [study.estimand] if study.estimand else study.by
    distinct = pl.collect_all(study.original.select(study.selection[key]).unique() for key in keys)
    levels = {key: frame.to_series().sort() for key, frame in zip(keys, distinct, strict=True)}
    if not study.estimand and isinstance(values, Mapping):
        shares = {k: sum(len(study.find_level(k, v, levels[k])) for v in values) / max(len(levels[k]), 1) for k in keys}
        keys = [key for key in keys if shares[key] and shares[key] == max(shares.values())]
    elif not study.estimand and study.source_order.keys().isdisjoint(keys):
        keys = []
    if len(keys) != 1:
        raise SimperfError(
            f"{argument(role)} has a value for each estimand ({listing(values, 6)}), but no one column of "
            f"{argument('by')} has those levels. Name that column with {argument('estimand')}."
        )
    return keys[0], levels[keys[0]]


@dataclass(frozen=True, eq=False)
class Truths:
    """A table of truths, with a row for each of the study's scenarios."""

    scenarios: pl.DataFrame  # some of the study's keys, then `true` and `true_mcse`

    @staticmethod
    def of(study: Study, given: pl.DataFrame) -> tuple["Truths", list[Note]]:
        columns = _key_columns(study, given)
        keys = list(columns)
        figures = [(name, given[name] if name in given else pl.Series([0.0] * given.height)) for name in _FIGURES]
        for name, column in figures:
            check_numbers(f"The column {name!r} of the table of truths", column.dtype)
        values = pl.DataFrame({name: column.cast(pl.Float64).fill_nan(None) for name, column in figures})
        if values["true"].is_infinite().any() or not values["true_mcse"].is_between(0, math.inf, "left").all():
            raise SimperfError("In the table of truths, true must be finite, and true_mcse finite and 0 or more.")
        theirs = values.with_columns(**{key: _spelt(given[column]) for key, column in columns.items()}).unique()
        if (twice := theirs.filter(pl.struct(keys).is_duplicated())).height:
            raise SimperfError(
                f"The table of truths has two different rows for {study.place(twice.sort(keys).head(1))}."
            )

        scenarios = study.original.select(**{key: study.selection[key] for key in keys}).unique().collect().sort(keys)
        ours = pl.DataFrame({key: _spelt(_as_given(study, key, scenarios[key], given[columns[key]])) for key in keys})
        found = ours.join(theirs, on=keys, how="left", nulls_equal=True, maintain_order="left").select(_FIGURES)
        lacking = scenarios.filter(found["true"].is_null())
        if 0 < lacking.height == scenarios.height:
            raise SimperfError(
                f"The table of truths fits no scenario: it has no value for {study.place(lacking.head(1))}."
            )
        notes = [no_truth(groups=study.concerned(lacking))] if lacking.height else []
        return Truths(scenarios.hstack(found)), notes

    def lookup(self, figure: str, keys: Mapping[str, pl.Expr]) -> pl.Expr:
        """`true` or `true_mcse` in each row, whose keys are these expressions."""
        place, places = pl.lit(0, pl.Int64), pl.Series([0] * self.scenarios.height)
        for column in self.scenarios.drop(_FIGURES):
            # Each key in turn narrows down the scenario, so the numbers stay as small as the table.
            levels = column.unique(maintain_order=True)
            place = place * len(levels) + _position(keys[column.name], levels)
            places = places * len(levels) + pl.select(_position(pl.lit(column), levels)).to_series()
            if column.name != self.scenarios.columns[0]:
                known = places.unique(maintain_order=True)
                place, places = _position(place, known), pl.select(_position(pl.lit(places), known)).to_series()
        return place.replace_strict(places, self.scenarios[figure], default=None, return_dtype=pl.Float64)


def _position(values: pl.Expr, levels: pl.Series) -> pl.Expr:
    return values.replace_strict(levels, list(range(len(levels))), default=None, return_dtype=pl.Int64)


def _key_columns(study: Study, given: pl.DataFrame) -> dict[str, str]:
    """For each key that the table of truths has, its column there."""
    keys = {study.names[key]: key for key in study.keys}
    if "true" not in given.columns:
        raise SimperfError(f"The table of truths needs a column called 'true'. It has {listing(given.columns)}.")
    if not keys or not (columns := [column for column in given.columns if column not in _FIGURES]):
        raise SimperfError(f"The table of truths needs a column for some of the keys in {argument('by')}.")
    named = {column: next(iter(matches(column, keys)), column) for column in columns}
    for name in named.values():
        check_choice("key in the table of truths", name, keys)
    return {keys[name]: column for column, name in named.items()}


def _as_given(study: Study, key: str, levels: pl.Series, theirs: pl.Series) -> pl.Series:
    """A labelled number answers to its label or its number."""
    if key in study.codes and theirs.dtype.is_numeric():
        return pl.Series([study.codes[key].get(level) for level in levels], dtype=pl.Float64)
    return levels


def _spelt(column: pl.Series) -> pl.Series:
    """Levels as text that is the same however a file stored them: 50 and 50.0, or 0.3 and 0.1 + 0.2."""
    if not column.dtype.is_float():
        return as_text(column)
    numbers = column.cast(pl.String).cast(pl.Float64)  # through text, a Float32's 0.1 stays 0.1
    spelt = (None if x is None else label([x + 0.0 if x.is_integer() else float(f"{x:.12g}")]) for x in numbers)
    return pl.Series(spelt, dtype=pl.String)
