"""Finished replications, in a folder of parquet files that a later call resumes from."""

import os
import re
import secrets
import sys
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, counted, listing, warn
from simperf_polars.io.options import Options
from simperf_polars.io.table import Table
from simperf_polars.io.writer import draft_beside, remove_drafts, write_whole
from simperf_polars.runner.store import editions, reading
from simperf_polars.runner.store.fingerprint import Fingerprints
from simperf_polars.runner.store.manifest import claim
from simperf_polars.runner.store.memory import Store
from simperf_polars.runner.store.parts import (
    Counted,
    Origin,
    Part,
    Piece,
    current_editions,
    encode_part,
    part_paths,
    read_part,
    same_code,
    verify,
    what_counts,
)
from simperf_polars.runner.store.plan import Plan, read_plans
from simperf_polars.runner.store.rows import stacked, table_of_run
from simperf_polars.runner.store.status import missing

_SAVE_SECONDS, _LONGEST_SAVE_SECONDS, _SAVE_BYTES = 3, 300, 16_000_000


class Folder(Store):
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
        self.path, self._shard, self._code, self._study = path, shard, code, plan.study
        self._manifest = claim(path, plan.study, code)
        parts, notes = self._list()
        self._current = current_editions(parts)
        mended = editions.changed_after_failing(what_counts(parts, self._current), plan.methods, code.current)
        renewed = {*rerun, *mended}
        new = {method: editions.next_edition(self._current.get(method, ""), method, code.current) for method in renewed}
        self.plan = replace(plan, replaces={method: new[method] for method in rerun})
        python = "{}.{}".format(*sys.version_info)
        self._origin = Origin(plan.study, code.current, python, time.time(), orders, self._current | new, sorted(rerun))
        self._found = what_counts(parts, self._origin.editions)
        for part, kept, _ in self._found:
            self._note(kept)
            if shard is None:
                verify(part)
        for note in (*notes, *self._changes()):
            warn(note)
        remove_drafts(path)
        self._unsaved: list[Piece] = []
        self._written, self._saves_failures = 0, False
        self._opened_at = self._saved_at = time.monotonic()

    def _list(self) -> tuple[list[Part], list[str]]:
        paths = part_paths(self.path)
        self._number = max((int(re.findall(r"\d+", path.name)[0]) for path in paths), default=0)
        parts = [read_part(str(path), self._manifest) for path in paths]
        return reading.own_parts(self.path, self._manifest, parts)

    def _changes(self) -> list[str]:
        stale = {
            name: [
                piece
                for mark, own in versions.items()
                if not same_code(mark, self._code.current[name])
                for piece in own
            ]
            for name, versions in reading.versions(self._found).items()
            if name in self._code.current
        }
        if not (changed := [name for name, pieces in stale.items() if pieces]):
            return []
        methods = list(dict.fromkeys(piece.method for pieces in stale.values() for piece in pieces))
        pythons = {share.part.origin.python for share in self._found if share.kept} - {None, self._origin.python}
        cause = ", or is run by another version of Python" if pythons else ""
        return [
            f"The code of {listing(changed)} has changed{cause}, but the rows in {self.path} are kept. "
            f"Give rerun={methods!r} to replace them, or use another folder."
        ]

    def table(
        self, plan: Plan, rows: pl.LazyFrame, orders: Mapping[str, Sequence[Any]], labels: Mapping[str, Sequence[Any]]
    ) -> Table:
        return table_of_run(rows, orders, labels, notes=reading.mixed_versions(self.path, self._found))

    def begin(self, *, has_work: bool) -> None:
        if has_work or not self.plan.path(self.path, self._shard).exists():
            self.plan.write(self.path, self._shard)

    def end(self) -> None:
        self.save()
        if self.plan.stops:
            self.plan.write(self.path, self._shard)

    def withdraw(self) -> None:
        self.plan.path(self.path, self._shard).unlink(missing_ok=True)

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
        if not self._written:  # a shard of another study may have claimed the empty folder since
            claim(self.path, self._study, self._code)
        rows = stacked(self.frames)
        rows = rows.select(pl.exclude("error", "warning"), "error", "warning")
        # Let go of the rows first: an interruption may then cost a second run of them, but never doubles them.
        pieces, self._unsaved, self.frames = self._unsaved, [], []
        path = self._write(encode_part(rows, pieces, self._origin))
        self._found.append(Counted(read_part(str(path), self._manifest), pieces, []))
        self._written, self._saved_at = self._written + 1, time.monotonic()

    def _due(self) -> bool:
        """Shards save less often as they go on, since hundreds of them would fill the folder with small files."""
        now, seconds = time.monotonic(), float(_SAVE_SECONDS)
        if self._shard is not None:
            seconds = min(max(seconds, (now - self._opened_at) / 10), _LONGEST_SAVE_SECONDS)
        return now - self._saved_at > seconds or sum(frame.estimated_size() for frame in self.frames) > _SAVE_BYTES

    def _write(self, content: bytes) -> Path:
        """Under a name that no other writer can have: one with a random ending, or one that a hard link has won."""
        self._number += 1
        plain = self.path / f"part-{self._number:06}.parquet"
        unique, draft = plain.with_stem(f"{plain.stem}-{secrets.token_hex(6)}"), draft_beside(plain)
        write_whole(unique if self._shard is not None else draft, content)
        if self._shard is not None:
            return unique
        try:
            os.link(draft, plain)
        except OSError:
            return draft.replace(unique)
        draft.unlink()
        return plain

    def rows(self) -> pl.LazyFrame | None:
        self.save()
        if not any(share.kept for share in self._found):
            return super().rows()
        return reading.scan_counted(self._found, self._study["factors"], Options())

    def settle(self, *, finished: bool) -> None:
        """After a call has done all its work: finish a rerun if no other shard is awaited, and clear up."""
        self.save()
        if not (finished and any(self._origin.editions.values())):
            return
        parts, _ = self._list()
        new = self.plan.replaces
        plan = next((plan for plan in read_plans(self.path, self._study) if plan.name == self.plan.name), self.plan)
        found = what_counts(parts, self._origin.editions)
        if new and missing(plan if self._shard else self.plan, found):
            warn(f"The new rows of {listing(new)} will replace the old ones in {self.path} when every shard is done.")
        elif new:
            self._replace(parts, found)
        if self._shard is None:  # other shards may still be reading
            parts, _ = self._list()
            editions.remove_replaced(parts, current_editions(parts))
        self._found = what_counts(self._list()[0], self._origin.editions)

    def _replace(self, parts: Sequence[Part], found: Sequence[Counted]) -> None:
        new = self.plan.replaces
        if hopeless := new.keys() - {piece.method for share in found for piece in share.kept if piece.succeeded}:
            editions.remove_replaced(parts, current_editions(parts), abandoned=hopeless)
            self.plan.path(self.path, self._shard).unlink(missing_ok=True)
            raise SimperfError(f"Every new fit of {listing(sorted(hopeless))} failed, so no stored rows are replaced.")
        asked = set(self.plan.scenarios)
        beyond = sum(
            len(range(max(piece.start, self.plan.reps + 1) if piece.scenario in asked else piece.start, piece.stop))
            for share in what_counts(parts, self._current)
            for piece in share.kept
            if piece.method in new
        )
        editions.publish(parts, new)
        if beyond:
            warn(
                f"{self.path} held {counted(beyond, 'more fit')} of {listing(new)} than this call asked for. They went "
                "with the other old rows: call again with the whole design and all the replications to run them anew."
            )
