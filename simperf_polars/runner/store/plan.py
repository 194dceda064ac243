"""What a call asks for and how shards share it. A folder keeps a copy, from which `status` tells what is missing."""

import hashlib
import json
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from simperf_polars.errors import SimperfError, argument, check_count
from simperf_polars.io.writer import write_whole
from simperf_polars.notes import Note
from simperf_polars.notes import store as notes
from simperf_polars.runner.store.parts import Origin

PLANS = "_calls"  # a folder within the study's
Gaps = dict[tuple[int, str], list[range]]  # replications in order, by the scenario's position and the method


@dataclass(frozen=True)
class Plan:
    study: Mapping[str, Any]  # the seed, the block size and the factors
    scenarios: Sequence[str]
    methods: Sequence[str]
    reps: int
    shards: int | None = None
    until: bool = False
    replaces: Mapping[str, str] = field(default_factory=dict)  # the new edition of each method in `rerun`
    stops: dict[str, int] = field(default_factory=dict)  # where `until` ended a scenario
    fewer: Mapping[str, int] = field(default_factory=dict)  # the methods that are asked for fewer than `reps`
    exact_levels: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    script: str | None = None

    def share(self, position: int, shard: int | None = None, method: str | None = None) -> range:
        """A shard's replications of one method in one scenario, or all of them. No method means one with `reps`."""
        asked = self.reps if method is None else self.fewer.get(method, self.reps)
        reps = range(1, min(self.stops.get(self.scenarios[position], asked), asked) + 1)
        if shard is None or self.shards is None:
            return reps
        turn = (shard - 1 - position) % self.shards  # so that the odd replications do not all fall to one shard
        if self.until:  # which must see all of a scenario's rows
            return reps if turn == 0 else reps[:0]
        size = self.study["vectorised"] or 1
        blocks = -(-asked // size)
        return reps[turn * blocks // self.shards * size : (turn + 1) * blocks // self.shards * size]

    @property
    def asked(self) -> dict[str, int]:
        return {method: self.fewer.get(method, self.reps) for method in self.methods}

    def shards_lacking(self, missing: Gaps, shards: Iterable[int]) -> list[int]:
        """Those of these shards whose share has a gap."""

        def overlaps(reps: range, runs: Sequence[range]) -> bool:
            at = bisect_right(runs, reps.start, key=lambda run: run.stop)
            return bool(reps) and at < len(runs) and runs[at].start < reps.stop

        return [
            shard
            for shard in shards
            if any(overlaps(self.share(position, shard, method), runs) for (position, method), runs in missing.items())
        ]

    def origin(self, software: Mapping[str, str]) -> Origin:
        return Origin(
            self.study,
            {},
            software=software,
            reps=self.asked,
            until=self.until,
            exact_levels=self.exact_levels,
            script=self.script,
        )

    @property
    def name(self) -> str:
        """A later call that differs only in its number of replications takes this one's place."""
        asked = [self.study, self.scenarios, self.methods, self.shards, self.until, sorted(self.replaces)]
        return _digest(asked)

    def path(self, folder: Path, shard: int | None) -> Path:
        """With `until`, each shard knows the stops of its own scenarios."""
        return folder / PLANS / (f"{self.name}-{shard}.json" if self.until and shard else f"{self.name}.json")

    def write(self, folder: Path, shard: int | None) -> None:
        path, content = self.path(folder, shard), json.dumps(vars(self)).encode()
        with suppress(OSError):  # then the writing fails, and says why
            path.parent.mkdir(exist_ok=True)
            if path.read_bytes() == content:  # as another shard left it; a write would wait for the disk
                return path.touch()
        write_whole(path, content)

    def mark(self, folder: Path, shard: int | None, editions: Mapping[str, str], *, finished: bool) -> None:
        """Keep an empty file for each call that has finished, by which lost rows differ from those yet to come."""
        path = folder / PLANS / f"{self._work(editions)}-{shard or 1}.done"
        with suppress(OSError):
            if finished:
                path.touch()
            else:
                path.unlink()

    def finished(self, folder: Path, editions: Mapping[str, str]) -> list[int]:
        """The shards that have made their rows of these editions. A call with no shards is the first."""
        names = (path.stem.partition("-")[2] for path in (folder / PLANS).glob(f"{self._work(editions)}-*.done"))
        return [int(name) for name in names if name.isdigit()]

    def _work(self, editions: Mapping[str, str]) -> str:
        return _digest([self.name, self.asked, [editions.get(method, "") for method in self.methods]])


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:12]


def read_plans(folder: Path, study: Mapping[str, Any]) -> tuple[list[Plan], list[Note]]:
    """What the calls of this study asked for, and a note of each record that cannot be read."""
    said = []
    plans: dict[str, Plan] = {}
    for path in sorted((folder / PLANS).glob("*.json"), key=lambda path: path.stat().st_mtime):
        try:
            plan = Plan(**json.loads(path.read_bytes()))
        except (OSError, ValueError, TypeError) as error:
            said.append(notes.damaged_call_record(path=str(path), cause=str(error)))
            continue
        if plan.study == study:
            earlier = plans.get(plan.name, plan)
            plans[plan.name] = replace(plan, stops=earlier.stops | plan.stops) if earlier.reps == plan.reps else plan
    return list(plans.values()), said


def crash_note(folder: Path, shard: int | None) -> Path:
    """The file that names the fit in which a run with no workers died."""
    return folder / PLANS / ("crash.txt" if shard is None else f"crash-{shard}.txt")


def checked_shard(shard: Any) -> tuple[int, int]:
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise SimperfError(
            f"{argument('shard')} must be a pair, such as (3, 100) for the third of 100 jobs, not {shard!r}."
        )
    number, count = shard
    check_count("The number of shards", count)
    check_count("A shard's number, which counts from 1,", number)
    if number > count:
        raise SimperfError(f"There is no shard {number} of {count}: they run from 1 to {count}.")
    return int(number), int(count)
