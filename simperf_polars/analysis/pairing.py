"""How the methods meet: which is the reference, which replications each should have, and which it lacks."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from simperf_polars.engine.inputs import StudyInputs
from simperf_polars.engine.slices import in_scenarios
from simperf_polars.notes import Note
from simperf_polars.notes import analyses as say
from simperf_polars.study.expressions import as_condition, columns_in
from simperf_polars.study.spec import FIRST_LEVEL
from simperf_polars.study.study import Study

_MOST_LOST = 0.01  # of a method's replications, with no warning


def reference_notes(study: Study, groups: pl.DataFrame) -> list[Note]:
    """A note if the default reference, the first in sort order, is not the one that R and Stata would take."""
    if study.ref is not None or not study.order.keys().isdisjoint(study.method):
        return []
    ours, theirs = (study.find_method("ref", label, groups) for label in (None, FIRST_LEVEL))
    if ours.equals(theirs):
        return []
    return [say.reference_by_sort_order(chosen=study.method_name(ours), first_in_source=study.method_name(theirs))]


def in_some_scenarios(study: Study, wanted: pl.DataFrame, groups: pl.DataFrame) -> Study:
    """The study in the scenarios of the wanted groups, with all their methods; or whole, if outliers span scenarios."""
    if not study.by or not set(study.by) <= set(study.within):
        return study
    wanted, scenarios = (frame.select(study.by).unique() for frame in (wanted, groups))
    methods = groups.select(study.method).unique() if study.method else None
    return replace(study, rows=in_scenarios(study.rows, wanted, scenarios), methods=methods, order={})


def replication_figures(x: StudyInputs) -> dict[str, pl.Expr]:
    """For each group: its usable fits, its distinct replications, and those that its scenario has."""
    replications, expected = x.replications()
    return {"fits": x.main.count().cast(pl.Int64), "replications": replications, "expected": expected}


def expected_replications(study: Study) -> pl.Expr:
    """How many a group should have, given its `replication_figures`. A run may have asked a method for fewer.

    Gaps are by design where a filter chooses among a group's rows, or where a control was run more often.
    """
    asked = study.asked_reps()
    if not filter_reads_only(study, study.keys) or (study.control is not None and asked is None):
        return pl.col("replications")
    expected = pl.when(_share_no_ids(study)).then("replications").otherwise("expected")
    return expected if asked is None else pl.min_horizontal(expected, asked)


def filter_reads_only(study: Study, keys: Sequence[str]) -> bool:
    """Whether any filter keeps or drops each level of these keys whole."""
    read = [] if study.spec.filter is None else columns_in([as_condition(study.spec.filter)])
    return set(read) <= {study.names[key] for key in keys}


def _share_no_ids(study: Study) -> pl.Expr:
    """Whether each method of the scenario has ids of its own.

    The ids then number the fits. They pair nothing, and no method has lost those of the others.
    """
    scenario = study.by + study.setting_keys or pl.lit(0)
    apart = (pl.len() > 1) & (pl.sum("replications") <= pl.max("expected"))
    return apart.over(scenario) if study.rep else pl.lit(False)


def pairing_notes(study: Study, groups: pl.DataFrame) -> list[Note]:
    """What a comparison could not pair, from the groups' `replication_figures`."""
    groups = groups.with_columns(apart=_share_no_ids(study), expected=expected_replications(study))
    groups = groups.unique(study.keys, maintain_order=True).drop(study.setting_keys)
    checks = (reference_notes, _unpaired, _without_reference, _losses, _absences)
    return [note for check in checks for note in check(study, groups)]


def _unpaired(study: Study, groups: pl.DataFrame) -> list[Note]:
    if not study.rep:
        return [say.independent_methods()]
    apart = groups.filter("apart")
    return [say.no_shared_ids(groups=study.concerned(apart.select(study.by).unique()))] if apart.height else []


def _without_reference(study: Study, groups: pl.DataFrame) -> list[Note]:
    is_reference = study.is_method(study.find_method("ref", study.ref, groups))
    if not study.by or (alone := groups.filter(~is_reference.any().over(study.by))).is_empty():
        return []
    return [say.absent_reference(groups=study.concerned(alone.select(study.by).unique()))]


def _losses(study: Study, groups: pl.DataFrame) -> list[Note]:
    """A note on failed or absent fits. A small loss is not warned of, and only shows under a table."""
    groups = groups.with_columns(lost=(pl.col("expected") - pl.col("fits")).clip(0))
    totals = study.sorted(groups.group_by(study.method).agg(pl.sum("lost", "expected"))).filter(pl.col("lost") > 0)
    if totals.is_empty():
        return []
    losses = {study.method_name(row): [row["lost"][0], row["expected"][0]] for row in totals.iter_slices(1)}
    kind = (
        say.lost_replications if (totals["lost"] > _MOST_LOST * totals["expected"]).any() else say.few_lost_replications
    )
    return [
        kind(losses=losses, paired=bool(study.rep), groups=study.concerned(groups.filter(pl.col("lost") > 0), "lost"))
    ]


def _absences(study: Study, groups: pl.DataFrame) -> list[Note]:
    if not study.by:
        return []
    scenarios = groups.n_unique(study.by)
    short = study.sorted(groups.group_by(study.method).len()).filter(pl.col("len") < scenarios)
    if short.is_empty():
        return []
    absent = {study.method_name(row): scenarios - row["len"][0] for row in short.iter_slices(1)}
    lacking = groups.filter(pl.len().over(study.by) < groups.n_unique(study.method)).select(study.by).unique()
    return [say.uneven_design(scenarios=scenarios, absent=absent, groups=study.concerned(lacking))]
