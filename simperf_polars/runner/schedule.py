"""Handing out the replications that are left to run, and turning what comes back into rows."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from itertools import zip_longest

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.notes import Note, runs
from simperf_polars.runner.columns import as_frame
from simperf_polars.runner.design import SCENARIO
from simperf_polars.runner.fit import Call, Loss, Span
from simperf_polars.runner.stopping import Interrupted, Stop
from simperf_polars.runner.store.memory import Store
from simperf_polars.runner.task import TASK_SECONDS, Done, Task
from simperf_polars.runner.workers.pools import Pool
from simperf_polars.workers import Progress

_MOST_REPS, _MOST_SPANS = 200_000, 500  # in one task, which bounds its memory


class Scheduler:
    def __init__(self, pool: Pool, block_size: int, stop: Stop, update: Progress) -> None:
        self._pool, self._block_size, self._stop, self._update = pool, block_size, stop, update
        self._size = 1  # replications that take about as long as a task should
        self._lost: dict[Call, Loss] = {}
        self._failures, self._traceback, self._record_traceback = 0, "", ""
        self._shared_generators: set[str] = set()
        self.has_recorded = False

    def run(
        self, spans: Iterable[Span], factors: pl.DataFrame, store: Store, enough: Callable[[], bool] = lambda: False
    ) -> bool:
        """Run the spans, or some of them once there are `enough`. False if the run was stopped first."""
        queue = deque(spans)
        left = sum(len(span.reps) for span in queue)
        running: dict[Future[Done], Task] = {}
        try:
            with suppress(Interrupted):
                while not self._stop.overdue:
                    while queue and len(running) < (slots := self._pool.slots()) and not (enough() or self._stop.due):
                        task = self._next_task(queue, math.ceil(left / slots))  # so that the workers finish together
                        running[self._pool.submit(task)] = task
                    if not running:
                        break
                    for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
                        task, done = running.pop(future), self._pool.result(future)
                        queue.extendleft(reversed(_rest(task.spans, done.reps if done else ())))
                        if done is not None:
                            self._take_in(done, factors, store)
                            left -= sum(map(len, done.reps))
                    store.save(only_if_due=True)
                    self._update()
        finally:
            for future in running:
                future.cancel()
        return not left or (enough() and not self._stop.due)

    def _next_task(self, queue: deque[Span], most: int) -> Task:
        """Take a task from the queue. Each of its spans ends where a block does, or where the work does."""
        room = min(self._size, most, _MOST_REPS)
        spans: list[Span] = []
        while queue and room > 0 and len(spans) < _MOST_SPANS:
            span = queue.popleft()
            size = room + -(span.reps.start - 1 + room) % self._block_size
            if span.reps[size:]:
                queue.appendleft(span._replace(reps=span.reps[size:]))
            spans.append(span._replace(reps=span.reps[:size]))
            room -= len(spans[-1].reps)
        keys = {span.key for span in spans}
        return Task(spans, {call: loss for call, loss in self._lost.items() if call.key in keys})

    def _take_in(self, done: Done, factors: pl.DataFrame, store: Store) -> None:
        frames = []
        for method, blocks in done.columns.items():
            rows = as_frame(blocks)
            keys = [column.gather(rows[SCENARIO]) for column in factors]
            rest = pl.selectors.all() - pl.selectors.by_name(SCENARIO, "rep")
            frames.append(rows.select(*keys, "rep", pl.lit(method).alias("method"), rest))
        store.add(done.pieces, frames)
        reps = sum(map(len, done.reps))
        self._size = max(int(reps * TASK_SECONDS / max(done.seconds, 1e-6)), 1)
        self._lost |= done.lost
        self._failures += sum(piece.failures for piece in done.pieces)
        self._traceback = self._traceback or done.traceback or ""
        self._record_traceback = self._record_traceback or done.record_traceback or ""
        self.has_recorded |= done.has_recorded
        self._shared_generators.update(done.shared_generators)
        self._update(advance=reps if done.pieces else 0, note=f"· {self._failures:,} failed")

    def every_fit_failed(self, tally: str = "") -> SimperfError:
        """The error for a slip in the code. The tally stands in for the traceback of an earlier call's failures."""
        return SimperfError(f"Every fit failed at the start, so the study was stopped.\n\n{self._traceback or tally}")

    def check_record(self) -> None:
        if self._record_traceback and not self.has_recorded:
            raise SimperfError(
                f"record failed on every data set at the start, so the study was stopped.\n\n{self._record_traceback}"
            )

    def notes(self) -> list[Note]:
        failed = [runs.record_failed(traceback=self._record_traceback)] if self._record_traceback else []
        return [*(runs.shared_generator(kind=kind) for kind in sorted(self._shared_generators)), *failed]


def _rest(spans: Sequence[Span], finished: Sequence[range]) -> list[Span]:
    rest = (span._replace(reps=span.reps[len(reps or ()) :]) for span, reps in zip_longest(spans, finished))
    return [span for span in rest if span.reps]
