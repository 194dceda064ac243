"""Families: one method's rows in one replication of one scenario, across the estimands."""

from collections.abc import Callable

import polars as pl

from simperf_polars.engine.ids import Ids
from simperf_polars.engine.in_memory import hold
from simperf_polars.engine.planner import CLUSTER, GROUP, SMALL, Outputs, Planner
from simperf_polars.engine.slices import each_slice_with_all_levels
from simperf_polars.errors import argument
from simperf_polars.measures.stage import Stage
from simperf_polars.study.study import Study

FAMILY = "family"  # numbers the families
MEMBERS = "members"  # how many estimands the family's method has in its scenario, and so how many rows it should have
_POOL = "pool"  # numbers the scenarios and methods, whatever the estimand

Reduce = Callable[[pl.LazyFrame], pl.LazyFrame]


def over_families(study: Study, reduce: Reduce, figures: Callable[[Stage], Outputs]) -> pl.DataFrame:
    """The figures of each scenario and method, from a row for each of its families.

    `reduce` takes the rows after the policies, with the columns FAMILY, MEMBERS and GROUP. It gives a row for each
    family, which keeps its FAMILY and GROUP.
    """
    assert study.estimand is not None
    study.check_one_policy("A summary over the estimands")
    keys = [key for key in study.keys if key != study.estimand]

    def groups_of(piece: Study) -> pl.DataFrame:
        held = hold(piece)
        held.check_ids(f"A replication's estimands are found by {argument('rep')}")
        pool_of = Ids.of(held.groups, keys).compacted()[0].values()
        groups = held.groups.with_columns(pool_of.alias(_POOL)).with_columns(pl.len().over(_POOL).alias(MEMBERS))
        pools = groups.unique(_POOL).sort(_POOL).select(pl.col(_POOL).alias(GROUP), *keys)
        pool, members = (pl.lit(groups[name]).gather(pl.col(GROUP)) for name in (_POOL, MEMBERS))
        family = Ids(held.frame, pool, pools.height).crossed_with_keys(held.study.rep).expr
        rows = held.screened().with_columns(family.alias(FAMILY), members.alias(MEMBERS), pool.alias(GROUP))
        small, planner = held.frame.height <= SMALL, Planner(has_clusters=bool(study.cluster))
        families = reduce(rows)
        if study.cluster:
            families = families.join(rows.group_by(FAMILY).agg(pl.min(CLUSTER)), on=FAMILY)
        if small:  # in a fixed order, their sums have the same last digits in every run
            families = families.sort(FAMILY)
        return planner.run(families.collect().lazy(), pools, figures(planner), small=small).drop(GROUP)

    return each_slice_with_all_levels(study, [study.estimand], groups_of)
