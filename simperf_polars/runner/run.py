"""The course of one call of `simulate`: a trial, the looks of `until`, the rest, and what is said at the end."""

import math
import sys
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import polars as pl

from simperf_polars import notes
from simperf_polars.notes import Note, runs
from simperf_polars.runner.collected import Collected
from simperf_polars.runner.design import Design
from simperf_polars.runner.fit import Span
from simperf_polars.runner.job import Job
from simperf_polars.runner.schedule import Scheduler
from simperf_polars.runner.stopping import Stop
from simperf_polars.runner.store.folder import Folder
from simperf_polars.runner.store.labels import Labels
from simperf_polars.runner.store.memory import Store
from simperf_polars.runner.store.plan import Plan
from simperf_polars.runner.tally import messages, tally
from simperf_polars.runner.until import Looks
from simperf_polars.runner.workers.pools import Pool
from simperf_polars.workers import Progress, progress

_TRIAL_REPS, _TRIAL_REPS_EACH = 50, 5  # the least in all, and in each scenario


class Run:
    def __init__(self, job: Job, design: Design, plan: Plan, shard: int | None, store: Store) -> None:
        self._job, self._design, self._plan, self._shard, self._store = job, design, plan, shard, store
        self._folder = store if isinstance(store, Folder) else None
        self._collected = Collected(job, design, store)
        self._wanted = {position: own for position in range(len(design.keys)) if (own := self._share(position))}
        self._notes: list[Note] = []

    def _share(self, position: int) -> dict[str, range]:
        return {name: reps for name in self._plan.methods if (reps := self._plan.share(position, self._shard, name))}

    def complete(self, pool: Pool, stop: Stop, looks: Looks | None) -> None:
        """Run what is lacking, and save it whatever happens."""
        total, done = self._counts()
        self._store.begin(has_work=done < total)
        try:
            with progress("replications", total, done) as update:
                scheduler = Scheduler(pool, self._job.block or 1, stop, update)
                finished = (
                    self._run_trial(scheduler)
                    and (looks is None or self._run_looks(scheduler, looks, update))
                    and scheduler.run(self._lacking(), self._design.frame, self._store)
                )
        finally:
            self._store.end()
        if self._folder:
            self._folder.settle(finished=finished)
        self._notes = scheduler.notes()

    def _lacking(self, most: int | None = None) -> Iterator[Span]:
        """What the store lacks of each scenario, or of each method's first `most` replications."""
        for position, wanted in self._wanted.items():
            key, scenario = self._design.keys[position], self._design.scenarios[position]
            for asked, stretch in _stretches({method: reps[:most] for method, reps in wanted.items()}):
                for methods, reps in self._store.lacking(key, asked, stretch):
                    yield Span(position, key, scenario, methods, reps)

    def _counts(self) -> tuple[int, int]:
        """The replications that are wanted, and those of them that are done."""
        total = sum(len(reps) for wanted in self._wanted.values() for _, reps in _stretches(wanted))
        return total, total - sum(len(span.reps) for span in self._lacking())

    def _run_trial(self, scheduler: Scheduler) -> bool:
        """Run a few replications of each scenario, until a fit succeeds. If none does, the code has a slip."""
        store, block = self._store, self._job.block or 1
        blocks = math.ceil(max(_TRIAL_REPS_EACH, _TRIAL_REPS / max(len(self._wanted), 1)) / block)
        can_judge = self._shard is None or self._counts()[0] >= _TRIAL_REPS * block
        if self._job.record and can_judge:  # alone, so that a slip in it leaves no rows without its columns
            spans = (span._replace(methods=()) for span in self._lacking(blocks * block))
            if not scheduler.run(spans, self._design.frame, store, enough=lambda: scheduler.has_recorded):
                return False
            scheduler.check_record()
        if store.succeeded or not self._wanted:
            return True
        finished = scheduler.run(
            self._lacking(blocks * block), self._design.frame, store, lambda: bool(store.succeeded)
        )
        if store.succeeded:
            return finished
        if not (finished and can_judge):
            if self._folder:
                self._folder.save_failures_too()
            return finished
        if self._folder and self._shard is None:
            self._folder.withdraw()
        raise scheduler.every_fit_failed(self._tally())

    def _run_looks(self, scheduler: Scheduler, looks: Looks, update: Progress) -> bool:
        active = list(self._wanted)
        for look in looks.at:
            if not active or look >= self._plan.reps:
                break
            if not scheduler.run(self._lacking(look), self._design.frame, self._store):
                return False
            # A method that has all the replications that it was asked for cannot gain from more.
            so_far = {at: {m: reps[:look] for m, reps in self._wanted[at].items() if reps[look:]} for at in active}
            unfinished = looks.unfinished(*self._collected.labelled(so_far))
            for position in set(active).difference(unfinished):
                self._plan.stops[self._design.keys[position]] = look
                self._wanted[position] = self._share(position)
            active = [position for position in active if position in unfinished]
            total, done = self._counts()
            update(total=total, completed=done)
        return True

    def state(self) -> dict[str, Any]:
        """How far the call has got, as `notes.runs.how_far` takes it."""
        (total, done), folder = self._counts(), self._folder and str(self._folder.path)
        return {"done": done, "total": total, "folder": folder, "replacing": list(self._plan.replaces)}

    def report(self) -> None:
        """Tally what went wrong in the call's rows, and warn of what may be a slip."""
        pieces = list(self._collected.pieces(self._wanted))
        if not all(piece.clean for piece in pieces) and (said := self._tally()):
            print(said, file=sys.stderr)
        found = list(self._notes)
        if hopeless := list(dict.fromkeys(p.method for p in pieces if p.method not in self._store.succeeded)):
            found.append(runs.method_always_failed(methods=hopeless))
        has_record = self._job.record or any(piece.recorded for piece in pieces)
        bare = [piece for piece in pieces if piece.succeeded and not piece.recorded] if has_record else []
        if bare and not any(note.code == "record_failed" for note in found):
            methods = list(dict.fromkeys(piece.method for piece in bare))
            found.append(runs.not_recorded(fits=sum(piece.stop - piece.start for piece in bare), methods=methods))
        notes.warn(*found)

    def rows(self) -> pl.LazyFrame:
        return self.as_returned(*self._collected.labelled(self._wanted))

    def as_returned(self, rows: pl.LazyFrame, labels: Labels) -> pl.LazyFrame:
        """Some of the call's rows in order, as a frame from which `Results` can tell the keys."""
        rows = self._collected.sorted(rows, self._plan.reps)
        if not self._folder:
            rows = rows.collect(engine="in-memory").lazy()  # rows in memory are sorted just once
        orders = self._design.orders | {"method": list(self._plan.methods)}
        return self._store.table(self._plan, rows, orders, labels).remembered()

    def _tally(self) -> str:
        rows, factors = self._collected.rows(self._wanted), self._design.frame.columns
        lacking = sum(len(span.reps) * len(span.methods) for span in self._lacking())
        fits = sum(len(reps) for wanted in self._wanted.values() for reps in wanted.values()) - lacking
        return tally(messages(rows, factors, "error"), messages(rows, factors, "warning"), fits)


def _stretches(wanted: Mapping[str, range]) -> Iterator[tuple[list[str], range]]:
    """The runs of replications over which the same methods are wanted, each with those methods."""
    for start, stop in pairwise(sorted({end for reps in wanted.values() for end in (reps.start, reps.stop)})):
        if methods := [method for method, reps in wanted.items() if start in reps]:
            yield methods, range(start, stop)
