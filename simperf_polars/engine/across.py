"""Formulas that look across the levels of some scenario keys, which a slice must then hold together."""

from collections.abc import Collection
from dataclasses import replace

import polars as pl

from simperf_polars.engine.in_memory import InMemory
from simperf_polars.engine.planner import GROUP, REFERENCE, SMALL, Planner
from simperf_polars.engine.question import Question, inputs_of, unfolded
from simperf_polars.engine.slices import Work, each_slice
from simperf_polars.study.study import Study


def without_keys(study: Study, keys: Collection[str]) -> Study:
    """The same rows, with these keys no longer telling scenarios apart."""
    return replace(
        study,
        names={key: name for key, name in study.names.items() if key not in keys},
        selection={key: column for key, column in study.selection.items() if key not in keys},
        estimand=None if study.estimand in keys else study.estimand,
    )


def each_slice_across(study: Study, keys: Collection[str], task: Work) -> pl.DataFrame:
    return each_slice(
        without_keys(study, keys), lambda part: task(replace(study, rows=part.rows, methods=part.methods))
    )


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

    return unfolded(study, each_slice_across(study, keys, groups_of))
