"""What a study folder has done, what failed and what is missing."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, listing
from simperf_polars.io.files import MANIFEST
from simperf_polars.io.options import Options
from simperf_polars.runner.store import reading
from simperf_polars.runner.store.editions import number_of
from simperf_polars.runner.store.parts import (
    Counted,
    Part,
    current_editions,
    gaps,
    identity_of,
    part_paths,
    read_manifest,
    read_part,
    verify,
    what_counts,
)
from simperf_polars.runner.store.plan import PLANS, Plan, read_plans
from simperf_polars.runner.tally import messages, tally


@dataclass(frozen=True)
class Status:
    counts: pl.DataFrame  # for each method, the fits that are done, failed and missing
    remarks: Sequence[str]


def missing(plan: Plan, found: Iterable[Counted]) -> dict[tuple[int, str], list[range]]:
    """The replications that a plan lacks, by the scenario's position and the method."""
    held: defaultdict[tuple[str, str], list[range]] = defaultdict(list)
    for piece in (piece for share in found for piece in share.kept):
        held[piece.scenario, piece.method].append(range(piece.start, piece.stop))
    return {
        (position, method): runs
        for position, key in enumerate(plan.scenarios)
        for method in plan.methods
        if (runs := gaps(plan.share(position, None, method), held[key, method]))
    }


def status(folder: Path) -> Status:
    if (manifest := read_manifest(folder)) is None:
        raise SimperfError(f"{folder} is not a study folder: it has no {MANIFEST}. Has the study started?")
    parts, damage = _sound_parts(folder, manifest)
    parts, foreign = reading.own_parts(folder, manifest, parts)
    current = current_editions(parts)
    found = what_counts(parts, current)
    pieces = [piece for share in found for piece in share.kept]
    plans, remarks = read_plans(folder, identity_of(manifest)), [*damage, *foreign]
    if not plans and pieces:
        scenarios = list(dict.fromkeys(piece.scenario for piece in pieces))
        methods = list(dict.fromkeys(piece.method for piece in pieces))
        plans = [Plan(manifest, scenarios, methods, max(piece.stop for piece in pieces) - 1)]
        remarks.append(
            f"The folder does not record what was asked for, so it is taken as {plans[0].reps:,} replications."
        )

    lacking: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for plan in plans:
        for (position, method), runs in missing(plan, found).items():
            key = plan.scenarios[position]
            lacking[method][key] = max(lacking[method].get(key, 0), sum(map(len, runs)))
    held = dict.fromkeys([*(method for plan in plans for method in plan.methods), *(p.method for p in pieces)], 0)
    for piece in pieces:
        held[piece.method] += piece.stop - piece.start
    failed: dict[str, int] = {}
    if pieces:
        rows, factors = reading.scan_counted(found, manifest["factors"], Options()), list(manifest["factors"])
        errors = messages(rows, factors, "error")
        failed = dict(errors.group_by("method").agg(pl.sum("fits")).iter_rows())
        remarks.append(tally(errors, messages(rows, factors, "warning"), sum(held.values())))
    counts = pl.DataFrame(
        [(m, fits - failed.get(m, 0), failed.get(m, 0), sum(lacking[m].values())) for m, fits in held.items()],
        {"method": pl.String, "done": pl.Int64, "failed": pl.Int64, "missing": pl.Int64},
        orient="row",
    )
    remarks += reading.mixed_versions(folder, found)
    advice = list(dict.fromkeys(line for plan in plans for line in _advice(plan, parts, current)))
    if advice:
        remarks += [note.read_text(errors="replace") for note in sorted((folder / PLANS).glob("crash*.txt"))[:5]]
    elif not held:
        advice = ["The study has saved no rows yet."]
    return Status(counts, [remark for remark in (*remarks, *(advice or ["Nothing is missing."])) if remark])


def _sound_parts(folder: Path, manifest: Mapping[str, Any]) -> tuple[list[Part], list[str]]:
    parts, damage = [], []
    for path in part_paths(folder):
        try:
            part = read_part(str(path), manifest)
            verify(part)
            parts.append(part)
        except SimperfError as error:
            damage.append(str(error))
    return parts, damage


def _advice(plan: Plan, parts: Sequence[Part], current: Mapping[str, str]) -> list[str]:
    """What to do so that one call's work is finished."""
    pending = {m: new for m, new in plan.replaces.items() if number_of(new) > number_of(current.get(m, ""))}
    lacking = missing(plan, what_counts(parts, {**current, **pending}))
    lines = []
    if pending:
        lines.append(
            f"The rerun of {listing(pending)} is not finished, so the old rows count. Call it again with rerun."
        )
    if lacking and plan.shards:
        shards = [
            shard
            for shard in range(1, plan.shards + 1)
            if any(_overlap(plan.share(position, shard, method), runs) for (position, method), runs in lacking.items())
        ]
        lines.append(f"Shards to submit again, of {plan.shards}, unless they are still running: {_as_ranges(shards)}")
    elif lacking and not pending:
        methods = listing(dict.fromkeys(method for _, method in lacking))
        lines.append(f"A call with reps={plan.reps} has not finished {methods}. The same call runs what is missing.")
    return lines


def _overlap(reps: range, runs: Iterable[range]) -> bool:
    return any(max(reps.start, run.start) < min(reps.stop, run.stop) for run in runs)


def _as_ranges(numbers: Sequence[int]) -> str:
    """As `sbatch --array` takes them: 2,5-7."""
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ",".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)
