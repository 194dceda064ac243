"""Finished replications, in a folder of parquet files that a later call resumes from."""

import os
import re
import secrets
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, listing
from simperf_polars.io.table import Table
from simperf_polars.io.writer import draft_beside, remove_drafts, write_whole
from simperf_polars.notes import Note, warn
from simperf_polars.notes import store as notes
from simperf_polars.runner.store import editions
from simperf_polars.runner.store.changes import adopt, changes
from simperf_polars.runner.store.fingerprint import Fingerprints
from simperf_polars.runner.store.ledger import (
    Ledger,
    current_editions,
    gaps,
    in_todays_marks,
)
from simperf_polars.runner.store.manifest import claim, listed_parts, manifest_for
from simperf_polars.runner.store.memory import Store
from simperf_polars.runner.store.parts import (
    Part,
    Piece,
    Writer,
    encode_part,
    read_part,
    verify,
)
from simperf_polars.runner.store.plan import Plan, crash_note, read_plans
from simperf_polars.runner.store.rows import stacked, table_of_run

_SAVE_SECONDS, _LONGEST_SAVE_SECONDS, _SAVE_BYTES = 3, 300, 16_000_000


class Folder(Store):
    """A study folder as one call sees it. Opening it writes nothing, so a finished study may be read-only."""

    def __init__(
        self,
        path: Path,
        plan: Plan,
        shard: int | None,
        code: Fingerprints,
        orders: Mapping[str, Sequence[Any]],
        rerun: Collection[str],
    ) -> None:
        super().__init__()
        self.path, self._writer, self._manifest = path, Writer(time.time(), shard), manifest_for(path, plan.study)
        parts, said = listed_parts(path, self._manifest)
        self._adopted = adopt(parts, code)
        parts = in_todays_marks(parts, self._adopted)
        self._before = current_editions(parts)
        mended = editions.changed_after_failing(Ledger(parts, self._before), plan.methods, code.marks)
        new = {
            method: editions.next_edition(method, self._before.get(method, ""), parts, code.marks, plan.shards)
            for method in (*rerun, *mended)
        }
        self.plan = replace(plan, replaces={method: new[method] for method in rerun})
        self._origin = replace(
            plan.origin(code.software),
            code=code.marks,
            orders=orders,
            editions=self._before | new,
            pending=sorted(rerun),
            adopted=self._adopted,
        )
        self._use(parts)
        said += self._sort_out_leftovers()
        self._note(self._ledger.pieces())
        for part in self._parts if shard is None else ():
            verify(part)
        warn(*said, *changes(path, self._ledger, code))
        self._unsaved: list[Piece] = []
        self._saved_methods: set[str] = set()
        self._saves_failures = False
        self._opened_at = self._saved_at = time.monotonic()

    def _use(self, parts: list[Part]) -> None:
        self._parts = parts
        self._known_ledger: Ledger | None = None

    @property
    def _ledger(self) -> Ledger:
        """The rows that count for this call, which are those of its own editions."""
        self._known_ledger = self._known_ledger or Ledger(self._parts, self._origin.editions)
        return self._known_ledger

    def _look_again(self) -> None:
        self._use(in_todays_marks(listed_parts(self.path, self._manifest)[0], self._adopted))

    def _repeats(self) -> dict[str, str]:
        """The new editions of a shard that may only be one of the last rerun's, submitted again."""
        return {m: new for m, new in self.plan.replaces.items() if self._writer.shard and editions.is_repeat(new)}

    def _own(self) -> list[Part]:
        return [part for part in self._parts if part.writer.shard == self._writer.shard]

    def _sort_out_leftovers(self) -> list[Note]:
        """Drop what this shard left when it repeated the last rerun, so that the next rerun does not adopt it."""
        said = []
        for method, edition in self._repeats().items():
            left = Ledger(self._own(), self._origin.editions)
            if editions.adds_nothing(left, Ledger(self._parts, self._before), method):
                editions.abandon(self._own(), {method: edition})
                self._look_again()
            elif fits := left.fits(method):
                said.append(notes.rerun_resumed(folder=str(self.path), method=method, fits=fits))
        return said

    def begin(self, *, has_work: bool) -> None:
        if has_work and not self.plan.until:  # with `until`, the stored rows may yet prove to be enough
            self._write_plan()
        elif has_work or not self.plan.path(self.path, self._writer.shard).exists():
            with suppress(SimperfError):
                self._write_plan()
        if has_work:
            self.plan.mark(self.path, self._writer.shard, self._origin.editions, finished=False)
        remove_drafts(self.path)
        with suppress(OSError):
            crash_note(self.path, self._writer.shard).unlink()

    def end(self) -> None:
        self.save()
        if self.plan.stops:
            with suppress(SimperfError):
                self._write_plan()

    def _write_plan(self) -> None:
        claim(self.path, self.plan.study)
        self.plan.write(self.path, self._writer.shard)

    def withdraw(self) -> None:
        """Forget what this call asked for, since it came to nothing."""
        with suppress(OSError):
            self.plan.path(self.path, self._writer.shard).unlink()

    def add(self, pieces: Iterable[Piece], frames: Iterable[pl.DataFrame]) -> None:
        pieces = list(pieces)
        super().add(pieces, frames)
        self._unsaved += pieces

    def save_failures_too(self) -> None:
        """Otherwise nothing is saved before the first success, so that a slip in the code leaves no rows."""
        self._saves_failures = True

    def save(self, *, only_if_due: bool = False) -> None:
        if not (self._unsaved and (self.succeeded or self._saves_failures)) or (only_if_due and not self._due()):
            return
        if not self._saved_methods:  # a shard of another study may have claimed the empty folder since
            claim(self.path, self.plan.study)
        rows = stacked(self.frames)
        rows = rows.select(pl.exclude("error", "warning"), "error", "warning")
        # Let go of the rows first: an interruption may then cost a second run of them, but never doubles them.
        pieces, self._unsaved, self.frames = self._unsaved, [], []
        path = self._write(encode_part(rows, pieces, self._origin, self._writer))
        self._use([*self._parts, read_part(str(path), self._manifest)])
        self._saved_methods.update(piece.method for piece in pieces)
        self._saved_at = time.monotonic()

    def _due(self) -> bool:
        """Shards save less often as they go on, since hundreds of them would fill the folder with small files."""
        now, seconds = time.monotonic(), float(_SAVE_SECONDS)
        if self._writer.shard is not None:
            seconds = min(max(seconds, (now - self._opened_at) / 10), _LONGEST_SAVE_SECONDS)
        return now - self._saved_at > seconds or sum(frame.estimated_size() for frame in self.frames) > _SAVE_BYTES

    def _write(self, content: bytes) -> Path:
        """Write under a name that no other writer can have: with a random ending, or won by a hard link."""
        number = max((int(re.findall(r"\d+", part.name)[0]) for part in self._parts), default=0) + 1
        plain = self.path / f"part-{number:06}.parquet"
        unique, draft = plain.with_stem(f"{plain.stem}-{secrets.token_hex(6)}"), draft_beside(plain)
        if self._writer.shard is not None:
            write_whole(unique, content)
            return unique
        write_whole(draft, content)
        try:
            os.link(draft, plain)
        except OSError:
            return draft.replace(unique)
        draft.unlink()
        return plain

    def rows(self) -> pl.LazyFrame | None:
        self.save()
        if not all(Path(part.source).exists() for part in self._parts):  # another call's rerun has cleared up
            self._look_again()
        return super().rows() if self._ledger.kept.is_empty() else self._ledger.rows()

    def _has_several_rows(self, rows: pl.LazyFrame) -> bool:
        return super()._has_several_rows(rows) if self.frames else self._ledger.has_several_rows(rows)

    def table(
        self, plan: Plan, rows: pl.LazyFrame, orders: Mapping[str, Sequence[Any]], labels: Mapping[str, Sequence[Any]]
    ) -> Table:
        origins = [*self._ledger.origins, replace(self._origin, software={})]
        table = table_of_run(
            rows, orders, labels, origins, self._ledger.recorded, folder=str(self.path), reps=plan.asked
        )
        return replace(table, notes=self._ledger.mixed_code(self.path))

    def settle(self, *, finished: bool) -> None:
        """After the last fit: say what another call has overtaken, finish a rerun that is complete, and clear up."""
        self.save()
        self._look_again()
        current, own = current_editions(self._parts), self._origin.editions
        lost = [m for m in self.plan.methods if editions.is_replaced(own.get(m, ""), current.get(m, ""))]
        said = []
        if lost:  # the other call may have deleted some of this one's rows
            self.pieces.clear()
            self._note(self._ledger.pieces())
        if overtaken := [method for method in lost if method in self._saved_methods or method in self.plan.replaces]:
            said.append(notes.rows_overtaken(folder=str(self.path), methods=overtaken))
        if finished:
            self.plan.mark(self.path, self._writer.shard, own, finished=True)
            if new := {method: edition for method, edition in self.plan.replaces.items() if method not in lost}:
                said += self._finish_rerun(new, current)
            if self._writer.shard is None and own and not lost:  # other shards may still be reading
                with suppress(SimperfError, OSError):  # they do not count, so they may as well stay
                    claim(self.path, self.plan.study)
                    editions.remove_replaced(self._parts, current_editions(self._parts))
                self._look_again()
        warn(*said)

    def _finish_rerun(self, new: Mapping[str, str], current: Mapping[str, str]) -> list[Note]:
        plan, folder = self.plan, str(self.path)
        if self._writer.shard and plan.until:  # each shard has recorded where its own scenarios stopped
            plan = next((own for own in read_plans(self.path, plan.study)[0] if own.name == plan.name), plan)
        if self._ledger.missing(plan):
            return self._await_shards(new, current)
        if hopeless := sorted(new.keys() - self._ledger.succeeded):
            editions.abandon(self._parts, {method: new[method] for method in hopeless})
            self.withdraw()
            raise SimperfError(f"Every new fit of {listing(hopeless)} failed, so no stored rows are replaced.")
        asked = set(plan.scenarios)
        beyond = sum(
            len(rest)
            for (scenario, method), runs in Ledger(self._parts, self._before).held.items()
            for run in (runs if method in new else ())
            for rest in gaps(run, [range(plan.asked[method] + 1 if scenario in asked else 0)])
        )
        claim(self.path, plan.study)
        editions.publish(self._parts, new)
        self._look_again()
        return [notes.rerun_dropped_fits(folder=folder, methods=list(new), fits=beyond)] if beyond else []

    def _await_shards(self, new: Mapping[str, str], current: Mapping[str, str]) -> list[Note]:
        """Leave a rerun to its other shards. If it has only made the stored rows again, take it back."""
        stored = Ledger(self._parts, current)
        same = {m: new[m] for m in self._repeats() if m in new and editions.adds_nothing(self._ledger, stored, m)}
        said = []
        if same:
            self.plan.mark(self.path, self._writer.shard, self._origin.editions, finished=False)
            editions.abandon(self._own(), same)
            restored = {method: current[method] for method in same}
            self._origin = replace(self._origin, editions={**self._origin.editions, **restored})
            self.plan = replace(self.plan, replaces={**self.plan.replaces, **restored})
            self._look_again()
            said.append(notes.rerun_repeated(folder=str(self.path), methods=list(same)))
        self._write_plan()
        if waiting := [method for method in new if method not in same]:
            said.append(notes.rerun_waiting(folder=str(self.path), methods=waiting))
        return said
