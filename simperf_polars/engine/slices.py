"""Scenarios are independent, so a large study is done a slice of scenarios at a time: here, or on a cluster."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from simperf_polars import capacity
from simperf_polars.engine import executors
from simperf_polars.engine.screening import check_rows
from simperf_polars.errors import listing
from simperf_polars.study.study import Study
from simperf_polars.workers import progress

Work = Callable[[Study], pl.DataFrame]
PROBE_ROWS = 50_000
_FEW_SCENARIOS = 16


def each_slice(study: Study, task: Work, executor: Any = None) -> pl.DataFrame:
    """The task's results for all the slices, stacked."""
    if executor is not None:
        return _on_executor(study, task, executor)
    size = capacity.SLICE_ROWS.value
    if not _sliceable(study) or study.rows.select(pl.len()).collect().item() <= size:
        return task(study)
    # Smaller than the limit, since the allocator may still hold part of one slice while the next is read.
    slices = _split(study, survey(study), size * 2 // 3)
    parts = []
    with progress("slices", len(slices)) as update:
        for piece in slices:
            parts.append(task(piece))
            update(advance=1)
    return pl.concat(parts, how="diagonal")


def without_keys(study: Study, keys: Collection[str]) -> Study:
    """The same rows, with these keys no longer telling scenarios apart."""
    return replace(
        study,
        names={key: name for key, name in study.names.items() if key not in keys},
        selection={key: column for key, column in study.selection.items() if key not in keys},
        estimand=None if study.estimand in keys else study.estimand,
    )


def each_slice_with_all_levels(study: Study, keys: Collection[str], task: Work) -> pl.DataFrame:
    """For formulas that look across the levels of some scenario keys, which a slice must then hold together."""
    return each_slice(
        without_keys(study, keys), lambda part: task(replace(study, rows=part.rows, methods=part.methods))
    )


def _on_executor(study: Study, task: Work, executor: Any) -> pl.DataFrame:
    groups = executors.near_the_rows(executor, partial(survey, study))
    size = min(capacity.SLICE_ROWS.value, math.ceil(groups["len"].sum() / executors.tasks_for(executor)))
    jobs = [partial(task, piece) for piece in _split(study, groups, size)]
    return pl.concat(executors.run(executor, jobs, "slices"), how="diagonal")


def _sliceable(study: Study) -> list[str]:
    """The scenario keys that nothing looks across: outliers may be judged over several scenarios."""
    within = {study.names[key] for key in study.within}
    return [key for key in study.by if study.names[key] in within]


def survey(study: Study) -> pl.DataFrame:
    """Each group's size, in the order of the files, so that a slice's scenarios lie close together in them."""
    rows = study.rows.with_row_index("first")
    sizes = [pl.len().cast(pl.Int64), pl.min("first")]
    groups = (rows.group_by(study.keys).agg(sizes) if study.keys else rows.select(sizes)).collect().sort("first")
    check_rows(study, int(groups["len"].sum()))
    return groups.drop("first")


def _split(study: Study, groups: pl.DataFrame, size: int) -> list[Study]:
    keys = _sliceable(study)
    if not keys:
        return [study]
    scenarios = groups.group_by(keys, maintain_order=True).agg(pl.sum("len"))
    starts, filled = [0], 0
    for i, rows in enumerate(scenarios["len"]):
        if filled and filled + rows > size:
            starts.append(i)
            filled = 0
        filled += rows
    methods = groups.select(study.method).unique() if study.method else None
    pieces = (scenarios[start:end].select(keys) for start, end in zip(starts, [*starts[1:], None], strict=True))
    return [replace(study, rows=in_scenarios(study.rows, piece, scenarios), methods=methods) for piece in pieces]


def in_scenarios(rows: pl.LazyFrame, wanted: pl.DataFrame, scenarios: pl.DataFrame) -> pl.LazyFrame:
    """Comparisons let Polars skip files and row groups; a join finishes the job where they cannot."""
    plain = [column for column in wanted if _can_be_compared(column)]
    if plain and wanted.height <= _FEW_SCENARIOS:
        near = pl.any_horizontal(
            pl.all_horizontal(pl.col(column.name) == pl.lit(column[i], column.dtype) for column in plain)
            for i in range(wanted.height)
        )
    else:
        ranges = (pl.col(c.name).is_between(pl.lit(c.min(), c.dtype), pl.lit(c.max(), c.dtype)) for c in plain)
        near = pl.all_horizontal(True, *ranges)
    if scenarios.filter(near).height == wanted.height:
        return rows.filter(near)
    return rows.filter(near).join(wanted.lazy(), on=wanted.columns, how="semi", nulls_equal=True, maintain_order="left")


def _can_be_compared(column: pl.Series) -> bool:
    """Whether its values are ordered, and come back from Python as they were."""
    ordered = column.dtype.is_numeric() or column.dtype == pl.String
    return ordered and not column.has_nulls() and not (column.dtype.is_float() and column.is_nan().any())


def guard_groups(study: Study) -> None:
    """Refuse a key that makes nearly every row a group, before the groups fill the memory."""
    if not study.keys:
        return
    key = pl.struct(study.keys).hash()
    probed, distinct = study.rows.head(PROBE_ROWS).select(pl.len(), key.n_unique()).collect().row(0)
    if probed == PROBE_ROWS and distinct > PROBE_ROWS // 10:
        distinct = study.rows.select(key.approx_n_unique()).collect().item() * 0.97  # the estimate's margin
    check_group_count(study, distinct)


def check_group_count(study: Study, count: float) -> None:
    names = listing(study.names[key] for key in study.keys)
    problem = f"The keys {names} make about {count:,.0f} groups. Is one of them a result, not a design factor?"
    capacity.GROUPS.check(count, problem)
