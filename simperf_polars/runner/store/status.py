"""What a study folder has done, what failed and what is missing."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.files import MANIFEST
from simperf_polars.notes import Note, distinct
from simperf_polars.notes import store as notes
from simperf_polars.runner.store.editions import pending_in
from simperf_polars.runner.store.ledger import Ledger, current_editions
from simperf_polars.runner.store.manifest import own_parts, read_manifest
from simperf_polars.runner.store.parts import Part, identity_of, part_paths, read_part, verify
from simperf_polars.runner.store.plan import PLANS, Plan, read_plans
from simperf_polars.runner.store.rows import software_of
from simperf_polars.runner.tally import messages, tally


@dataclass(frozen=True)
class Status:
    counts: pl.DataFrame  # for each method, the fits that are done, failed and missing
    tally: str  # of the errors and warnings
    notes: Sequence[Note]


def status(folder: Path) -> Status:
    if (manifest := read_manifest(folder)) is None:
        raise SimperfError(f"{folder} is not a study folder: it has no {MANIFEST}. Has the study started?")
    parts, damage = _sound_parts(folder, manifest)
    parts, foreign = own_parts(folder, manifest, parts)
    current = current_editions(parts)
    ledger = Ledger(parts, current)
    plans, unread = read_plans(folder, identity_of(manifest))
    said = [*damage, *foreign, *unread]
    if not plans and ledger.methods:
        plans = [_assumed_plan(manifest, ledger)]
        said.append(notes.calls_not_recorded(reps=plans[0].reps))

    lacking: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for plan in plans:
        for (position, method), runs in ledger.missing(plan).items():
            key = plan.scenarios[position]
            lacking[method][key] = max(lacking[method].get(key, 0), sum(map(len, runs)))
    failed: dict[str, int] = {}
    summed = ""
    if ledger.methods:
        rows, factors = ledger.rows(), list(manifest["factors"])
        errors = messages(rows, factors, "error")
        failed = dict(errors.group_by("method").agg(pl.sum("fits")).iter_rows())
        summed = tally(errors, messages(rows, factors, "warning"), ledger.fits())
    methods = dict.fromkeys([*(method for plan in plans for method in plan.methods), *ledger.methods])
    counts = pl.DataFrame(
        [(m, ledger.fits(m) - failed.get(m, 0), failed.get(m, 0), sum(lacking[m].values())) for m in methods],
        {"method": pl.String, "done": pl.Int64, "failed": pl.Int64, "missing": pl.Int64},
        orient="row",
    )
    if software := software_of(ledger.origins):
        said.append(notes.made_with(software=software))
    said += ledger.mixed_code(folder)
    if advice := distinct(note for plan in plans for note in _advice(plan, parts, current)):
        crashes = sorted((folder / PLANS).glob("crash*.txt"))[:5]
        said += [notes.last_crash(message=text) for path in crashes if (text := path.read_text(errors="replace"))]
    return Status(counts, summed, [*said, *(advice or [notes.nothing_missing(has_rows=bool(methods))])])


def _sound_parts(folder: Path, manifest: Mapping[str, Any]) -> tuple[list[Part], list[Note]]:
    parts, damage = [], []
    for path in part_paths(folder):
        try:
            part = read_part(str(path), manifest)
            verify(part)
            parts.append(part)
        except SimperfError as error:
            damage.append(notes.damaged_part(message=str(error)))
    return parts, damage


def _assumed_plan(manifest: Mapping[str, Any], ledger: Ledger) -> Plan:
    """With no record of the calls, take each method to have been asked for the same in every scenario."""
    asked = {method: ledger.least_asked(method) for method in ledger.methods}
    for (_, method), runs in ledger.held.items():
        asked[method] = max(asked[method], runs[-1].stop - 1)
    return Plan(manifest, ledger.scenarios, ledger.methods, max(asked.values()), fewer=asked)


def _advice(plan: Plan, parts: Sequence[Part], current: Mapping[str, str]) -> list[Note]:
    """What to do so that one call's work is finished."""
    pending = pending_in(plan, current)
    lacking = Ledger(parts, {**current, **pending}).missing(plan)
    said = [notes.rerun_unfinished(methods=list(pending))] if pending else []
    if lacking and plan.shards:
        shards = plan.shards_lacking(lacking, range(1, plan.shards + 1))
        said.append(notes.shards_unfinished(shards=shards, of=plan.shards))
    elif lacking and not pending:
        said.append(notes.call_unfinished(reps=plan.reps, methods=list(dict.fromkeys(m for _, m in lacking))))
    return said
