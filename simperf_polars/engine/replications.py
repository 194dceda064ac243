"""Finds replications that count twice: repeated ids, and copies under new ids."""

from functools import cached_property
from typing import TypedDict

import polars as pl

from simperf_polars.engine.copies import COPIES, RESULT, copies
from simperf_polars.engine.question import REPEATS, SIZE
from simperf_polars.engine.slices import in_scenarios
from simperf_polars.study.study import Study, is_fit_output

_SPOT_GROUPS, _SPOT_ROWS = 8, 100_000
_WHOLE = "whole"  # the key of a study that has none
_ROUGH_SIZES = 1.2  # the ratio of one rough size to the next


class Cause(TypedDict):
    """Why ids repeat, as far as the rows show."""

    telling: list[str]  # the user's columns that tell the rows of one id apart
    exact_copies: bool


def has_ids(study: Study) -> bool:
    return bool(study.rep) and not study.rep_is_row


class Inspection:
    """Examines every row of a small study. Of a large one it takes a few groups, and of very large groups a sample."""

    def __init__(self, study: Study, groups: pl.DataFrame, *, small: bool) -> None:
        self._study, self._groups, self._is_whole = study, groups, small
        self.suspects = groups if small else _suspects(study, groups)
        self._one_in = 1 if small else max(int(self.suspects[SIZE].sum()) // _SPOT_ROWS, 1)

    def rows(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        """What `findings` needs of these rows, which may be any part of the study's."""
        study = self._study
        if study.keys and not self._is_whole:
            rows = in_scenarios(rows, self.suspects.select(study.keys), self._groups)
        result = next(role for role in study.data if is_fit_output(role))
        rows = rows.select(*study.keys, *self._rep, pl.col(result).alias(RESULT))
        return rows if self._one_in == 1 else rows.filter(self._sampled(self._rep) | self._sampled([RESULT]))

    def are_all_in(self, rows: pl.DataFrame) -> bool:
        """Whether these rows, such as the study's first, hold the suspects whole."""
        keys = self._study.keys
        found = rows.join(self.suspects, on=keys, how="semi", nulls_equal=True) if keys else rows
        return bool(found.height == self.suspects[SIZE].sum())

    def findings(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The groups, with their REPEATS and COPIES."""
        return self.with_copies(with_repeats(self._study, self._groups, self._sample(rows, self._rep).lazy()), rows)

    def with_copies(self, groups: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
        keys = self._study.keys or [_WHOLE]
        rows = self._sample(rows, [RESULT]).with_columns(pl.lit(0).alias(_WHOLE))
        order = [key for key in self._rep if rows.schema[key].is_numeric()]
        found = copies(rows, keys, order, by_counts=self._study.has_result)
        if found.is_empty() or not self._study.keys:
            return groups.with_columns(pl.lit(found[COPIES].sum(), pl.Int64).alias(COPIES))
        return groups.join(found, on=keys, how="left", nulls_equal=True)

    @cached_property
    def _rep(self) -> list[str]:
        return self._study.rep if has_ids(self._study) else []

    def _sample(self, rows: pl.DataFrame, columns: list[str]) -> pl.DataFrame:
        return rows if self._one_in == 1 else rows.filter(self._sampled(columns))

    def _sampled(self, columns: list[str]) -> pl.Expr:
        """Takes all the rows that agree in these columns, or none of them."""
        return _as_one(columns).hash() < 2**64 // self._one_in if columns else pl.lit(False)


def _as_one(columns: list[str]) -> pl.Expr:
    return pl.col(columns[0]) if len(columns) == 1 else pl.struct(columns)


def with_no_repeats(groups: pl.DataFrame) -> pl.DataFrame:
    return groups.with_columns(pl.lit(0, pl.Int64).alias(REPEATS))


def with_repeats(study: Study, groups: pl.DataFrame, rows: pl.LazyFrame) -> pl.DataFrame:
    """The groups, with the number of repeated ids that each has among these rows."""
    if not has_ids(study):
        return with_no_repeats(groups)
    repeats = (pl.len() - _as_one(study.rep).n_unique()).cast(pl.Int64).alias(REPEATS)
    rows = rows.select(*study.keys, *study.rep).drop_nulls(study.rep).collect().lazy()
    if not study.keys:
        return groups.hstack(rows.select(repeats).collect())
    found = rows.group_by(study.keys).agg(repeats).collect(engine="in-memory")
    return groups.join(found, on=study.keys, how="left", nulls_equal=True)


def _suspects(study: Study, groups: pl.DataFrame) -> pl.DataFrame:
    """A forgotten factor repeats ids in every group, and a copied batch makes its groups larger than their fellows.

    Scenarios may differ in size by design, so the largest group of each rough size comes before any second largest.
    """
    one_of_each_size = study.sorted(groups.select(*study.keys, SIZE)).unique(SIZE, keep="first")
    place = pl.col(SIZE).rank(descending=True).over(pl.col(SIZE).log(_ROUGH_SIZES).floor())
    return one_of_each_size.sort(place, SIZE, descending=[False, True]).head(_SPOT_GROUPS)


def cause_of_repeats(study: Study, group: pl.DataFrame) -> Cause:
    """Looks in one group that has repeated ids for the user's columns that would tell its rows apart."""
    ours = {key: study.selection[key] for key in (*study.keys, *study.rep)}
    rows = study.original.select(original=pl.struct(pl.exclude(pl.Object)), **ours)
    if study.keys:
        rows = rows.join(group.select(study.keys).lazy(), on=study.keys, how="semi", nulls_equal=True)
    some = rows.head(10 * _SPOT_ROWS).collect()
    ids = some.select(pl.struct(study.rep).hash()).to_series()
    gains, most_levels = {}, max(min(ids.unique_counts().sort()[-1], some.height // 2), 2)
    for column in some["original"].struct.unnest():
        # A factor has few levels, where a result has nearly one for each row.
        if not column.dtype.is_nested() and 1 < column.n_unique() <= most_levels:
            gains[column.name] = pl.DataFrame({"id": ids, "level": column}).n_unique()
    telling = sorted((name for name in gains if gains[name] > ids.n_unique()), key=lambda name: -gains[name])
    enough = [name for name in telling if gains[name] == some.height]
    return Cause(telling=enough or telling, exact_copies=not telling and some["original"].n_unique() < some.height)
