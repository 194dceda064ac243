"""The engine's front door: a question's formulas go in, and a frame of groups comes out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from simperf_polars.engine import checks, executors
from simperf_polars.engine.by_file import ByFile
from simperf_polars.engine.question import Question, unfolded
from simperf_polars.engine.slices import each_slice
from simperf_polars.engine.streaming import Stream
from simperf_polars.notes import Note, distinct
from simperf_polars.study.spec import Missing
from simperf_polars.study.study import Study


@dataclass(frozen=True, eq=False)
class Answer:
    groups: pl.DataFrame  # the study's `table_keys` and the figures, in the order of a frame
    notes: list[Note]  # for the caller to warn of


def answer(study: Study, question: Question, executor: Any = None) -> Answer:
    if isinstance(study.spec.missing, list):
        return _under_each_policy(study, study.spec.missing, question, executor)
    executor, stream = executors.if_useful(executor, study), Stream.of(study, question)
    files, study = ByFile.of(study, executor), replace(study)  # without its files, it can be sent to workers
    if stream and files:
        groups = stream.groups_by_file(files)
    elif stream and executor is None:
        groups = stream.groups()
    else:
        groups = each_slice(study, partial(_streamed if stream else _in_memory, question=question), executor)
    return _checked(study, question, groups, executor)


def lazy_answer(
    study: Study, question: Question, finish: Callable[[Answer], pl.DataFrame], schema: pl.Schema
) -> pl.LazyFrame:
    """What `finish` makes of the answer, with nothing read yet."""
    stream = None if "missing" in study.setting_keys else Stream.of(study, question)
    if stream is None or study.spec.cache is not None:
        return pl.defer(lambda: finish(answer(study, question)), schema=schema)

    def settle(cells: pl.Series) -> pl.Series:
        return finish(_checked(study, question, stream.groups_from(cells.struct.unnest()))).to_struct()

    # As one column, all the cells arrive together and the query stays in the streaming engine.
    return (
        stream.cells(study.rows)
        .select(table=pl.struct(pl.all()).map_batches(settle, pl.Struct(schema)))
        .unnest("table")
    )


def _streamed(study: Study, question: Question) -> pl.DataFrame:
    return Stream(study, question).groups()


def _under_each_policy(study: Study, policies: list[Missing], question: Question, executor: Any) -> Answer:
    """The policies differ in their rows, so each takes its own passes. A note that only some share names those."""
    figures_only = replace(question, notes=lambda groups: [])
    answers = {policy: answer(study.under(policy), figures_only, executor) for policy in policies}
    groups = pl.concat((found.groups.with_columns(missing=pl.lit(p)) for p, found in answers.items()), how="diagonal")
    notes = [
        note if all(note in other.notes for other in answers.values()) else note.where("missing", policy)
        for policy, found in answers.items()
        for note in found.notes
    ]
    groups = study.sorted(groups.select(*study.table_keys, pl.exclude(study.table_keys)))
    return Answer(groups, distinct([*notes, *question.notes(groups)]))


def _in_memory(study: Study, question: Question) -> pl.DataFrame:
    from simperf_polars.engine import passes  # brings in NumPy, which one pass does without

    return passes.groups_of(study, question)


def _checked(study: Study, question: Question, groups: pl.DataFrame, executor: Any = None) -> Answer:
    checks.refuse_bad_input(study, groups)
    figures = unfolded(study, groups)
    notes = executors.near_the_rows(executor, lambda: [*checks.notes_on(study, groups), *question.notes(figures)])
    return Answer(figures, [*study.notes, *notes])
