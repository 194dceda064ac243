"""Deciding what is left to run, and handing it out."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import replace
from itertools import pairwise

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.runner.design import OWN_COLUMNS, Design, describe
from simperf_polars.runner.job import TASK_SECONDS, Done, Job, Task
from simperf_polars.runner.pools import Pool
from simperf_polars.runner.store import Piece, Store

_MOST_REPS = 200_000  # in one task, which bounds its memory


class Scheduler:
    def __init__(self, job: Job, design: Design, store: Store, pool: Pool, update: Callable[..., None]) -> None:
        self._job, self._design, self._store, self._pool, self._update = job, design, store, pool, update
        self._size = 1  # replications that take about as long as a task should
        self.failures = 0
        self.traceback: str | None = None
        self.used_global_generator = False

    def complete(self, scenarios: Iterable[int], reps: int) -> None:
        """Run whatever these scenarios lack of their first replications."""
        queue = deque(t for index in scenarios for t in lacking(self._job, self._design, self._store, index, reps))
        left = sum(len(task.reps) for task in queue)
        running: dict[Future[Done], Task] = {}
        try:
            while queue or running:
                while queue and len(running) < self._pool.slots:
                    task = self._take(queue, left)
                    running[self._pool.submit(task)] = task
                for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                    done = future.result()
                    del running[future]
                    self._record(done)
                    left -= len(done.reps)
                    if rest := done.task.reps[len(done.reps) :]:
                        queue.appendleft(replace(done.task, reps=rest))
                self._store.save(only_if_due=True)
        except Exception as error:
            if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":  # Dask's
                raise
            suspects = "; ".join(dict.fromkeys(describe(task.scenario) for task in running.values()))
            raise SimperfError(
                f"A worker died while running {suspects or 'the study'}: it crashed, or ran out of memory. "
                "With out=, the finished work is saved, and the same call resumes it."
            ) from error
        finally:
            for future in running:
                future.cancel()

    def _take(self, queue: deque[Task], left: int) -> Task:
        """Tasks shrink near the end, so that the workers finish together. Each ends where a block does."""
        task, block = queue.popleft(), self._job.block or 1
        size = min(self._size, math.ceil(left / self._pool.slots), _MOST_REPS)
        size += -(task.reps.start - 1 + size) % block
        if task.reps[size:]:
            queue.appendleft(replace(task, reps=task.reps[size:]))
        return replace(task, reps=task.reps[:size])

    def _record(self, done: Done) -> None:
        index, reps = done.task.index, done.reps
        factors = [pl.lit(column[index], column.dtype).alias(column.name) for column in self._design.frame]
        for method, blocks in done.columns.items():
            frames = [pl.DataFrame({str(k): v for k, v in columns.items()}, strict=False) for columns in blocks]
            rows = pl.concat(
                [*frames, pl.DataFrame(schema={"error": pl.String, "warning": pl.String})], how="diagonal_relaxed"
            )
            names = [name for name in rows.columns if name not in OWN_COLUMNS]
            piece = Piece(self._design.keys[index], method, reps.start, reps.stop, names, done.failures[method])
            self._store.add(piece, rows.select(*factors, "rep", pl.lit(method).alias("method"), pl.exclude("rep")))
        self._size = max(int(len(reps) * TASK_SECONDS / max(done.seconds, 1e-6)), 1)
        self.failures += sum(done.failures.values())
        self.traceback = self.traceback or done.traceback
        self.used_global_generator |= done.used_global_generator
        self._update(advance=len(reps), note=f"· {self.failures:,} failed")


def lacking(job: Job, design: Design, store: Store, index: int, reps: int) -> Iterator[Task]:
    """The runs of replications that a scenario lacks, each with the methods that lack it."""
    edges: dict[int, list[tuple[str, int]]] = {1: [], reps + 1: []}
    for method in job.methods:
        for piece in store.pieces[design.keys[index], method]:
            edges.setdefault(piece.start, []).append((method, 1))
            edges.setdefault(piece.stop, []).append((method, -1))
    held = dict.fromkeys(job.methods, 0)
    for start, stop in pairwise(sorted(edge for edge in edges if edge <= reps + 1)):
        for method, change in edges[start]:
            held[method] += change
        if methods := tuple(method for method, count in held.items() if not count):
            yield Task(index, design.scenarios[index], methods, range(start, stop))
