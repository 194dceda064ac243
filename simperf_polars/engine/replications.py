"""Replication ids: finding those that are repeated, and why."""

from typing import TypedDict

import polars as pl

from simperf_polars.engine.question import REPEATS, SIZE
from simperf_polars.engine.slices import in_scenarios
from simperf_polars.study.study import Study

_SPOT_GROUPS, _SPOT_ROWS = 8, 100_000
_ROUGH_SIZES = 1.2  # the ratio of one rough size to the next


class Cause(TypedDict):
    """Why ids repeat, as far as the rows show."""

    telling: list[str]  # the user's columns that tell the rows of one id apart
    exact_copies: bool


def has_ids(study: Study) -> bool:
    return bool(study.rep) and not study.rep_is_row


def with_no_repeats(groups: pl.DataFrame) -> pl.DataFrame:
    return groups.with_columns(pl.lit(0, pl.Int64).alias(REPEATS))


def with_repeats(study: Study, groups: pl.DataFrame, rows: pl.LazyFrame) -> pl.DataFrame:
    """The groups, with the number of repeated ids that each has among these rows."""
    if not has_ids(study):
        return with_no_repeats(groups)
    ids = pl.col(study.rep[0]) if len(study.rep) == 1 else pl.struct(study.rep)
    repeats = (pl.len() - ids.n_unique()).cast(pl.Int64).alias(REPEATS)
    rows = rows.select(*study.keys, *study.rep).drop_nulls(study.rep).collect().lazy()
    if not study.keys:
        return groups.hstack(rows.select(repeats).collect())
    found = rows.group_by(study.keys).agg(repeats).collect(engine="in-memory")
    return groups.join(found, on=study.keys, how="left", nulls_equal=True)


def with_spot_checks(study: Study, groups: pl.DataFrame, first: pl.DataFrame | None = None) -> pl.DataFrame:
    """For a large study, only a few groups are examined.

    The files are not read again if `first`, the study's first rows, holds those groups whole.
    """
    if not has_ids(study):
        return with_no_repeats(groups)
    chosen = _suspects(study, groups)
    rows, size = study.rows, int(chosen[SIZE].sum())
    if study.keys:
        if first is not None and first.join(chosen, on=study.keys, how="semi", nulls_equal=True).height == size:
            rows = first.lazy()
        rows = in_scenarios(rows, chosen.select(study.keys), groups)
    if (every := size // _SPOT_ROWS) > 1:
        rows = rows.filter(pl.struct(study.rep).hash() % every == 0)  # which keeps all the rows of an id, or none
    return with_repeats(study, groups, rows)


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
