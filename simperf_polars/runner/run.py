"""The course of one call of `simulate`: a trial, the checkpoints of `until`, the rest, and what is said at the end."""

import math
import sys
from collections.abc import Iterator

import polars as pl

from simperf_polars.errors import counted, listing, warn
from simperf_polars.runner.collected import Collected
from simperf_polars.runner.design import SCENARIO, Design
from simperf_polars.runner.fit import Span
from simperf_polars.runner.job import Job
from simperf_polars.runner.schedule import Scheduler
from simperf_polars.runner.stopping import Stop
from simperf_polars.runner.store.folder import Folder
from simperf_polars.runner.store.labels import labels_in
from simperf_polars.runner.store.memory import Store
from simperf_polars.runner.store.plan import Plan
from simperf_polars.runner.tally import messages, tally
from simperf_polars.runner.workers.pools import Pool
from simperf_polars.workers import Progress, progress

_TRIAL_REPS, _TRIAL_REPS_EACH = 50, 5
_FIRST_CHECK, _GROWTH = 100, 1.5


class Run:
    def __init__(self, job: Job, design: Design, plan: Plan, shard: int | None, store: Store) -> None:
        self._job, self._design, self._plan, self._shard, self._store = job, design, plan, shard, store
        self._folder = store if isinstance(store, Folder) else None
        self._collected = Collected(job, design, store)
        shares = {position: plan.share(position, shard) for position in range(len(design.keys))}
        self._wanted = {position: reps for position, reps in shares.items() if reps}

    def complete(self, pool: Pool, stop: Stop, until: pl.Expr | None) -> None:
        """Run what is lacking, and save it whatever happens."""
        total, left = self._counts()
        self._store.begin(has_work=left > 0)
        try:
            with progress("replications", total, done=total - left) as update:
                scheduler = Scheduler(pool, self._job.block or 1, stop, update)
                finished = self._run_trial(scheduler) and (
                    until is None or self._run_checkpoints(scheduler, until, update)
                )
                finished = finished and scheduler.run(self._lacking(), self._design.frame, self._store)
        finally:
            self._store.end()
        if self._folder:
            self._folder.settle(finished=finished)
        scheduler.warn_of_global_generator()

    def _lacking(self, most: int | None = None) -> Iterator[Span]:
        """What the store lacks of each scenario, or of its first `most` replications."""
        for position, wanted in self._wanted.items():
            key, scenario = self._design.keys[position], self._design.scenarios[position]
            for methods, reps in self._store.lacking(key, self._plan.methods, wanted[:most]):
                yield Span(position, key, scenario, methods, reps)

    def _counts(self) -> tuple[int, int]:
        """The replications that are wanted, and those that are left."""
        return sum(map(len, self._wanted.values())), sum(len(span.reps) for span in self._lacking())

    def _run_trial(self, scheduler: Scheduler) -> bool:
        """A few replications of each scenario, until a fit succeeds. If none does, the code has a slip."""
        store, block = self._store, self._job.block or 1
        if store.succeeded or not self._wanted:
            return True
        most = max(_TRIAL_REPS_EACH, math.ceil(_TRIAL_REPS / len(self._wanted)))
        spans = self._lacking(math.ceil(most / block) * block)
        finished = scheduler.run(spans, self._design.frame, store, enough=lambda: bool(store.succeeded))
        if store.succeeded:
            return finished
        if not finished or (self._shard is not None and self._counts()[0] < _TRIAL_REPS * block):  # too few to judge
            if self._folder:
                self._folder.save_failures_too()
            return finished
        if self._folder and self._shard is None:
            self._folder.withdraw()
        raise scheduler.every_fit_failed(self._tally(self._collected.unsorted(self._wanted)))

    def _run_checkpoints(self, scheduler: Scheduler, until: pl.Expr, update: Progress) -> bool:
        """The checkpoints are fixed in advance, so that a scenario stops at the same place however it is run."""
        active, checkpoint = list(self._wanted), _FIRST_CHECK
        while active and checkpoint < self._plan.reps:
            if not scheduler.run(self._lacking(checkpoint), self._design.frame, self._store):
                return False
            for position in self._collected.satisfied(until, active, checkpoint):
                self._wanted[position] = range(1, checkpoint + 1)
                self._plan.stops[self._design.keys[position]] = checkpoint
            active = [position for position in active if len(self._wanted[position]) > checkpoint]
            total, left = self._counts()
            update(total=total, completed=total - left)
            checkpoint = math.ceil(checkpoint * _GROWTH)
        return True

    def unfinished(self) -> str | None:
        total, left = self._counts()
        if not left:
            return None
        kept = "Give out= to be able to resume."
        if self._folder:
            kept = f"They are saved in {self._folder.path}, and the same call goes on from there."
        if self._plan.replaces:
            kept += f" Until it finishes, the folder gives the old rows of {listing(self._plan.replaces)}."
        return f"{total - left:,} of {counted(total, 'replication')} are done. {kept}"

    def rows(self) -> pl.LazyFrame:
        """The call's rows, after a tally of what went wrong in them."""
        rows, factors, methods = self._collected.rows(self._wanted), self._design.frame.columns, self._plan.methods
        if self._folder:
            unsorted = self._collected.unsorted(self._wanted).drop(SCENARIO)
        else:
            rows = unsorted = rows.collect(engine="in-memory").lazy()  # rows in memory are sorted just once
        pieces = [piece for own in self._store.pieces.values() for piece in own]
        if not all(piece.clean for piece in pieces) and (said := self._tally(unsorted)):
            print(said, file=sys.stderr)
        failing = {piece.method for piece in pieces} - self._store.succeeded
        if hopeless := [method for method in methods if method in failing]:
            warn(f"Every fit of {listing(hopeless)} failed: the error column says why.")
        labels = labels_in(unsorted, factors, methods) if self._store.has_labels() else {}
        orders = self._design.orders | {"method": list(methods)}
        return self._store.table(self._plan, rows, orders, labels).remembered()

    def _tally(self, rows: pl.LazyFrame) -> str:
        factors = self._design.frame.columns
        lacking = sum(len(span.reps) * len(span.methods) for span in self._lacking())
        fits = sum(map(len, self._wanted.values())) * len(self._plan.methods) - lacking
        return tally(messages(rows, factors, "error"), messages(rows, factors, "warning"), fits)
