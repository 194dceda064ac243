"""The engine's front door: a question's formulas go in, and a frame of groups comes out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from simperf_polars.engine import checks
from simperf_polars.engine.question import Question, unfolded
from simperf_polars.engine.slices import each_slice, near_the_rows
from simperf_polars.engine.streaming import Stream
from simperf_polars.notes import Note
from simperf_polars.study.study import Study


@dataclass(frozen=True, eq=False)
class Answer:
    groups: pl.DataFrame  # the study's `table_keys` and the figures, in the order of a frame
    notes: list[Note]  # for the caller to warn of


def answer(study: Study, question: Question, executor: Any = None) -> Answer:
    if executor is None and (stream := Stream.of(study, question)):
        return _checked(study, question, stream.groups())
    task = partial(_in_memory if executor is None else _on_worker, question=question)
    return _checked(study, question, each_slice(study, task, executor), executor)


def lazy_answer(
    study: Study, question: Question, finish: Callable[[Answer], pl.DataFrame], schema: pl.Schema
) -> pl.LazyFrame:
    """What `finish` makes of the answer, with nothing read yet."""
    stream = Stream.of(study, question)
    if stream is None:
        return pl.defer(lambda: finish(answer(study, question)), schema=schema)

    def settle(cells: pl.Series) -> pl.Series:
        return finish(_checked(study, question, stream.groups_from(cells.struct.unnest()))).to_struct()

    # As one column, all the cells arrive together and the query stays in the streaming engine.
    return (
        stream.cells(study.rows)
        .select(table=pl.struct(pl.all()).map_batches(settle, pl.Struct(schema)))
        .unnest("table")
    )


def _on_worker(study: Study, question: Question) -> pl.DataFrame:
    stream = Stream.of(study, question)
    return stream.groups() if stream else _in_memory(study, question)


def _in_memory(study: Study, question: Question) -> pl.DataFrame:
    from simperf_polars.engine import passes  # brings in NumPy, which one pass does without

    return passes.groups_of(study, question)


def _checked(study: Study, question: Question, groups: pl.DataFrame, executor: Any = None) -> Answer:
    checks.refuse_bad_input(study, groups)
    figures = unfolded(study, groups)
    notes = near_the_rows(study, lambda study: [*checks.notes_on(study, groups), *question.notes(figures)], executor)
    return Answer(figures, [*study.notes, *notes])
