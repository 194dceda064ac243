"""What a call asks for and how shards share it. A folder keeps a copy, from which `status` tells what is missing."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from simperf_polars.errors import SimperfError, check_count, warn
from simperf_polars.io.writer import write_whole

PLANS = "_calls"  # a folder within the study's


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
    def name(self) -> str:
        """A later call that differs only in its number of replications takes this one's place."""
        asked = [self.study, self.scenarios, self.methods, self.shards, self.until, sorted(self.replaces)]
        return hashlib.sha256(json.dumps(asked, sort_keys=True).encode()).hexdigest()[:12]

    def path(self, folder: Path, shard: int | None) -> Path:
        """With `until`, each shard knows the stops of its own scenarios."""
        return folder / PLANS / (f"{self.name}-{shard}.json" if self.until and shard else f"{self.name}.json")

    def write(self, folder: Path, shard: int | None) -> None:
        path, content = self.path(folder, shard), json.dumps(vars(self)).encode()
        path.parent.mkdir(exist_ok=True)
        write_whole(path, content)


def read_plans(folder: Path, study: Mapping[str, Any]) -> list[Plan]:
    plans: dict[str, Plan] = {}
    for path in sorted((folder / PLANS).glob("*.json"), key=lambda path: path.stat().st_mtime):
        try:
            plan = Plan(**json.loads(path.read_bytes()))
        except (OSError, ValueError, TypeError) as error:
            warn(f"{path} is damaged, so what its call asked for is not known: {error}. Delete it.")
            continue
        if plan.study == study:
            earlier = plans.get(plan.name, plan)
            plans[plan.name] = replace(plan, stops=earlier.stops | plan.stops) if earlier.reps == plan.reps else plan
    return list(plans.values())


def crash_note(folder: Path, shard: int | None) -> Path:
    """The file that names the fit in which a run with no workers died."""
    return folder / PLANS / ("crash.txt" if shard is None else f"crash-{shard}.txt")


def checked_shard(shard: Any) -> tuple[int, int]:
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise SimperfError(f"shard must be a pair, such as (3, 100) for the third of 100 jobs, not {shard!r}.")
    number, count = shard
    check_count("The number of shards", count)
    check_count("A shard's number, which counts from 1,", number)
    if number > count:
        raise SimperfError(f"There is no shard {number} of {count}: they run from 1 to {count}.")
    return int(number), int(count)
