"""A task, which is about half a second of fits, and what a worker makes of it."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from simperf_polars.runner.columns import Columns, block_columns, columns_of, joined, names_in
from simperf_polars.runner.design import SCENARIO
from simperf_polars.runner.fit import SECONDS, Call, Fit, Fitter, Loss, Span
from simperf_polars.runner.generators import SharedGenerators
from simperf_polars.runner.job import Job
from simperf_polars.runner.returned import Row
from simperf_polars.runner.stopping import Interrupted
from simperf_polars.runner.store.parts import Piece
from simperf_polars.runner.threads import caught_warnings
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
    seconds: float
    traceback: str | None  # of the first fit that failed
    record_traceback: str | None
    has_recorded: bool
    shared_generators: Collection[str]  # those that were drawn from
    lost: Mapping[Call, Loss] = field(default_factory=dict)


class _Fitted(NamedTuple):
    """One method's fits in one span."""

    span: Span
    fits: Sequence[Fit]
    recorded: Mapping[int, Row]  # by block


class Performer:
    """Performs the tasks of one job, one at a time."""

    def __init__(self, job: Job, current: CurrentCall) -> None:
        self._job, self._current, self._generators = job, current, SharedGenerators(job)

    def perform(self, task: Task) -> Done:
        """As much of the task as there is time for: at least one block, unless the run is told to stop."""
        job, started, size = self._job, perf_counter(), self._job.block or 1
        fitted: defaultdict[str, list[_Fitted]] = defaultdict(list)
        finished, fitters = [], []
        with (
            self._generators.drawn_from() as drawn_from,
            caught_warnings() as heard,
            np.errstate(**job.errstate),
            suppress(Interrupted),
        ):
            for position, span in enumerate(task.spans):
                fitters.append(fitter := Fitter(job, span, position, task.lost, heard, self._current))
                blocks = range((span.reps[0] - 1) // size, (span.reps[-1] - 1) // size + 1)
                try:
                    if not (by_block := fitter.replicate(blocks, started + TASK_SECONDS)):
                        break
                    by_method = list(map(fitter.labelled, span.methods, zip(*by_block, strict=True)))
                finally:
                    self._current.rest()
                reps = range(span.reps.start, min(span.reps.stop, (blocks.start + len(by_block)) * size + 1))
                finished.append(reps)
                for name, fits in zip(span.methods, by_method, strict=True):
                    fitted[name].append(_Fitted(span._replace(reps=reps), fits, fitter.recorded))
                if reps != span.reps or perf_counter() - started > TASK_SECONDS:
                    break
        return Done(
            finished,
            pieces=[_piece(job, name, each) for name, own in fitted.items() for each in own],
            columns={
                name: [_columns(job, own)] if job.block is None else joined(_blocks(job, name, own, job.block))
                for name, own in fitted.items()
            },
            seconds=perf_counter() - started,
            traceback=next((fitter.traceback for fitter in fitters if fitter.traceback), None),
            record_traceback=next((fitter.record_traceback for fitter in fitters if fitter.record_traceback), None),
            has_recorded=any(fitter.recorded for fitter in fitters),
            shared_generators=drawn_from,
        )


def _piece(job: Job, method: str, fitted: _Fitted) -> Piece:
    span, fits, recorded = fitted
    outputs = [str(name) for name in names_in(row for fit in fits for row in fit.rows)]
    if job.timing:
        outputs.append(SECONDS)
    failures = sum(len(_within(fit.block, job.block or 1, span.reps)) for fit in fits if fit.error)
    clean = not any(fit.error or fit.warning for fit in fits)
    of_data = [str(name) for name in names_in(recorded.get(fit.block, {}) for fit in fits)] if recorded else []
    return Piece(span.key, method, span.reps.start, span.reps.stop, outputs, failures, clean, of_data)


def _columns(job: Job, fitted: Sequence[_Fitted]) -> Columns:
    of_row = [fit for each in fitted for fit in each.fits for _ in fit.rows]
    heights = [sum(len(fit.rows) for fit in each.fits) for each in fitted]
    rows = [row for each in fitted for fit in each.fits for row in fit.rows]
    if job.record:
        of_data = (each.recorded.get(fit.block, {}) for each in fitted for fit in each.fits for _ in fit.rows)
        rows = [row | recorded for row, recorded in zip(rows, of_data, strict=True)]
    columns = {
        SCENARIO: np.repeat([each.span.position for each in fitted], heights),
        "rep": np.array([fit.block for fit in of_row], np.int64) + 1,
        **columns_of(rows),
    }
    if job.timing:
        columns[SECONDS] = [fit.seconds for fit in of_row]
    return columns | {"error": [fit.error for fit in of_row], "warning": [fit.warning for fit in of_row]}


def _blocks(job: Job, method: str, fitted: Sequence[_Fitted], size: int) -> Iterator[Columns]:
    for span, fits, recorded in fitted:
        for fit in fits:
            kept, first = _within(fit.block, size, span.reps), fit.block * size + 1
            part = slice(kept.start - first, kept.stop - first)
            shared: dict[str, Any] = {"error": fit.error, "warning": fit.warning}
            if job.timing and fit.seconds is not None:
                shared[SECONDS] = fit.seconds / size
            shared = {name: value for name, value in shared.items() if value is not None}
            keys = {
                SCENARIO: np.full(len(kept), span.position, np.uint32),
                "rep": np.arange(kept.start, kept.stop, dtype=np.int64),
            }
            of_data = block_columns("record", recorded.get(fit.block, {}), size, part)
            for row in fit.rows:
                yield keys | block_columns(f"Method {method!r}", row | shared, size, part) | of_data


def _within(block: int, size: int, reps: range) -> range:
    return range(max(block * size + 1, reps.start), min((block + 1) * size + 1, reps.stop))
