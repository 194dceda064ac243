"""Formulas that need several passes, or the reference method, over scenarios that are held in memory."""

from collections.abc import Collection
from dataclasses import replace

import polars as pl

from simperf_polars.engine import replications
from simperf_polars.engine.in_memory import InMemory, hold
from simperf_polars.engine.inputs import EVERY_REF, OF_CONTROL, REF
from simperf_polars.engine.planner import CONTROL, EXPECTED_REPS, GROUP, REFERENCE, SMALL, Planner
from simperf_polars.engine.question import Question, inputs_of, unfolded
from simperf_polars.engine.screening import FAILED, without_nulls
from simperf_polars.engine.slices import each_slice_with_all_levels
from simperf_polars.study.study import Study


def groups_of(study: Study, question: Question) -> pl.DataFrame:
    held = hold(replace(study, rows=without_nulls(study, study.rows)))
    planner = Planner(revisits_rows=True, has_clusters=bool(study.cluster))
    rows, groups = without_nulls(study, held.screened()), held.groups  # a policy may have made new nulls
    x = inputs_of(study, planner)
    if not question.must_pair:
        x = replace(x, paired=x.paired and held.can_pair)
    outputs = question.outputs(study, x)

    read = planner.columns_read(outputs)
    if of_control := [column for column in (*study.data, FAILED) if OF_CONTROL + column in read]:
        rows, groups = held.beside_control(rows, of_control), groups.with_columns(held.control_groups().alias(CONTROL))
    beside = [column for column in (*study.data, FAILED) if REF + column in read]
    if EVERY_REF in read and not held.is_complete:
        # Rows that only stand in for the reference's are told from the method's own by a null in FAILED.
        outputs = question.outputs(study, replace(x, failed=pl.col(FAILED)))
        rows = held.with_unmatched(held.beside_reference(rows, beside), beside)
    elif beside:
        rows = held.beside_reference(rows, beside)
    if REFERENCE in read:
        groups = groups.with_columns(held.reference_groups().alias(REFERENCE))
    if EXPECTED_REPS in read:
        groups = groups.hstack(held.replication_counts())
    rows = rows.with_columns(pl.lit(True).alias(EVERY_REF))
    small = held.frame.height <= SMALL
    groups = planner.run(rows, groups, outputs, small=small).select(*study.keys, *outputs)
    inspection = replications.Inspection(study, groups, small=small)
    groups = inspection.with_copies(groups, inspection.rows(held.rows_in(inspection.suspects)).collect())
    if study.rep and held.can_pair:
        return replications.with_no_repeats(groups)
    return replications.with_repeats(study, groups, study.rows)


def against_baseline(study: Study, question: Question, keys: Collection[str], is_baseline: pl.Expr) -> pl.DataFrame:
    """The keys and figures of each group, where the reference is the baseline group that differs only in `keys`.

    It makes none of the checks that `answer` does.
    """
    others = [key for key in study.keys if key not in keys]

    def groups_of(piece: Study) -> pl.DataFrame:
        held, planner = InMemory(piece), Planner(revisits_rows=True)
        baseline = pl.when(is_baseline).then(GROUP).max().over(others or pl.lit(0))
        rows, groups = held.screened(), held.groups.with_columns(baseline.alias(REFERENCE))
        outputs = question.outputs(piece, inputs_of(piece, planner))
        return planner.run(rows, groups, outputs, small=held.frame.height <= SMALL)

    return unfolded(study, each_slice_with_all_levels(study, keys, groups_of))
