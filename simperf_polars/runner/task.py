"""A task, which is about half a second of fits, and what a worker makes of it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from simperf_polars.runner.columns import Columns, block_columns, columns_of, joined, names_in
from simperf_polars.runner.design import SCENARIO
from simperf_polars.runner.fit import SECONDS, Call, Fit, Fitter, Loss, Span, caught_warnings
from simperf_polars.runner.job import Job
from simperf_polars.runner.store.parts import Piece
from simperf_polars.runner.workers.current_call import CurrentCall

TASK_SECONDS = 0.5


@dataclass(frozen=True)
class Task:
    spans: Sequence[Span]
    lost: Mapping[Call, Loss] = field(default_factory=dict)  # these are recorded as failed, and not made again


@dataclass(frozen=True)
class Done:
    reps: Sequence[range]  # of the task's first spans: what there was time for
    pieces: Sequence[Piece]
    columns: Mapping[str, Sequence[Columns]]  # by method
    traceback: str | None
    seconds: float
    used_global_generator: bool
    lost: Mapping[Call, Loss] = field(default_factory=dict)


class _Run(NamedTuple):
    """One method's fits in one span."""

    span: Span
    fits: Sequence[Fit]


def perform(job: Job, task: Task, current: CurrentCall) -> Done:
    """As much of the task as there is time for, and at least one block."""
    started, size, global_state = perf_counter(), job.block or 1, _global_state()
    runs: defaultdict[str, list[_Run]] = defaultdict(list)
    finished, traceback = [], None
    with caught_warnings() as heard, np.errstate(**job.errstate):
        for position, span in enumerate(task.spans):
            fitter = Fitter(job, span, position, task.lost, heard, current)
            blocks = range((span.reps[0] - 1) // size, (span.reps[-1] - 1) // size + 1)
            try:
                fits = fitter.replicate(blocks, started + TASK_SECONDS)
                last = fits[span.methods[0]][-1].block
                finished.append(range(span.reps.start, min(span.reps.stop, (last + 1) * size + 1)))
                for name, own in fits.items():
                    runs[name].append(_Run(span._replace(reps=finished[-1]), fitter.labelled(name, own)))
            finally:
                current.rest()
            traceback = traceback or fitter.traceback
            if perf_counter() - started > TASK_SECONDS:
                break
    pieces = [_piece(job, name, run) for name, own in runs.items() for run in own]
    columns = {
        name: [_columns(job, own)] if job.block is None else joined(_blocks(job, name, own, job.block))
        for name, own in runs.items()
    }
    return Done(finished, pieces, columns, traceback, perf_counter() - started, _global_state() != global_state)


def _piece(job: Job, method: str, run: _Run) -> Piece:
    span, fits = run
    names = [str(name) for name in names_in(row for fit in fits for row in fit.rows)]
    if job.timing:
        names.append(SECONDS)
    failures = sum(len(_within(fit.block, job.block or 1, span.reps)) for fit in fits if fit.error)
    clean = not any(fit.error or fit.warning for fit in fits)
    return Piece(span.key, method, span.reps.start, span.reps.stop, names, failures, clean)


def _columns(job: Job, runs: Sequence[_Run]) -> Columns:
    each = [fit for run in runs for fit in run.fits for _ in fit.rows]
    heights = [sum(len(fit.rows) for fit in run.fits) for run in runs]
    columns = {
        SCENARIO: np.repeat([run.span.position for run in runs], heights),
        "rep": np.array([fit.block for fit in each], np.int64) + 1,
        **columns_of([row for run in runs for fit in run.fits for row in fit.rows]),
    }
    if job.timing:
        columns[SECONDS] = [fit.seconds for fit in each]
    return columns | {"error": [fit.error for fit in each], "warning": [fit.warning for fit in each]}


def _blocks(job: Job, method: str, runs: Sequence[_Run], size: int) -> Iterator[Columns]:
    for span, fits in runs:
        for fit in fits:
            kept, first = _within(fit.block, size, span.reps), fit.block * size + 1
            shared: dict[str, Any] = {"error": fit.error, "warning": fit.warning}
            if job.timing and fit.seconds is not None:
                shared[SECONDS] = fit.seconds / size
            shared = {name: value for name, value in shared.items() if value is not None}
            keys = {
                SCENARIO: np.full(len(kept), span.position, np.uint32),
                "rep": np.arange(kept.start, kept.stop, dtype=np.int64),
            }
            for row in fit.rows:
                part = slice(kept.start - first, kept.stop - first)
                yield keys | block_columns(method, row | shared, size, part)


def _within(block: int, size: int, reps: range) -> range:
    return range(max(block * size + 1, reps.start), min((block + 1) * size + 1, reps.stop))


def _global_state() -> str:
    state: Any = np.random.get_state(legacy=False)["state"]  # noqa: NPY002
    return repr([np.ravel(part)[:4].tolist() for part in state.values()])
