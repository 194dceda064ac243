"""A study folder as a source for the reader, on disk or in an object store."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.files import MANIFEST, File, is_url, study_parts_among
from simperf_polars.io.formats.batch import Batch
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table
from simperf_polars.notes import Note
from simperf_polars.notes import store as notes
from simperf_polars.runner.store.editions import pending_in
from simperf_polars.runner.store.labels import Labels, labelled
from simperf_polars.runner.store.ledger import Ledger, current_editions
from simperf_polars.runner.store.manifest import own_parts, parse_manifest, studies_of
from simperf_polars.runner.store.parts import identity_of, part_paths, read_part, verify
from simperf_polars.runner.store.plan import read_plans
from simperf_polars.runner.store.rows import stored_values, table_of_run

_VERIFIED_BYTES = 200_000_000  # a larger folder is not read twice; `simperf status` verifies any


def read_studies(manifests: Sequence[File], options: ReadOptions) -> Iterator[Batch]:
    for file in manifests:
        for table in _tables(file, options):
            columns = [column for column in table.columns if column != options.file_column]
            yield Batch([file], columns, partial(_with_added, table, options))


def _with_added(table: Table, options: ReadOptions, added: Sequence[pl.Series]) -> Table:
    """Add the columns that come from the folder's place. The study has named each row's part, but not its folder."""
    columns = []
    for column in added:
        if column.name != options.file_column:
            columns.append(pl.lit(column).first())
        elif folder := column.item().removesuffix(MANIFEST):
            columns.append((folder + pl.selectors.by_name(column.name).as_expr()).alias(column.name))
    return table.with_step(lambda rows: rows.with_columns(columns)) if columns else table


def _tables(file: File, options: ReadOptions) -> Iterator[Table]:
    """A table for the study that the manifest names or, if it is absent, for each study that the parts name."""
    storage = dict(options.storage_options) if options.storage_options else None
    folder, chosen, paths = None, None, []
    if file.held is None:
        folder = Path(file.address).parent
        name, paths = str(folder), part_paths(folder.absolute())
        content = Path(file.address).read_bytes() if Path(file.address).exists() else None
        sources = list(map(str, paths)) if content is not None else study_parts_among(map(str, paths))
        if file.parts is not None and len(file.parts) < len(sources):
            chosen = {Path(part).name for part in file.parts}
    else:
        name, content, sources = file.address.removesuffix(MANIFEST), file.held or None, list(file.parts or ())
    manifests = studies_of(sources, storage) if content is None else [parse_manifest(name, content)]
    found = [read_part(source, manifests[0], storage) for source in sources]
    if folder and sum(path.stat().st_size for path in paths) <= _VERIFIED_BYTES:
        for part in (part for part in found if part.checksum):
            verify(part)
    for manifest in manifests:
        parts, foreign = own_parts(name, manifest, found)
        editions = current_editions(parts)
        ledger = Ledger((part for part in parts if chosen is None or part.name in chosen), editions)
        if ledger.kept.is_empty() and len(manifests) > 1:
            continue
        said = [*(foreign if content else ()), *ledger.mixed_code(name)]
        if chosen is None:
            said += _shortfall(name, folder, manifest, ledger, editions)
        if ledger.kept.is_empty():
            lost = [str(note) for note in said if note.code == "incomplete_folder"]
            raise SimperfError(lost[0] if lost else f"The study in {name} has saved no rows yet.")
        table = _table(name, manifest, ledger, options.file_column, storage)
        yield replace(table, notes=said, paths=[path for path in paths if chosen is None or path.name in chosen])


def _table(name: str, manifest: Mapping[str, Any], ledger: Ledger, file_column: str | None, storage: Any) -> Table:
    stored = rows = ledger.rows(file_column, storage)
    factors = list(manifest["factors"])
    schema = rows.collect_schema()
    orders, labels = _orders(ledger, manifest["factors"], schema), Labels()
    if "estimand" in schema or ledger.has_several_rows(rows):
        rows, labels = labelled(rows, factors, orders["method"], ledger.recorded)
    reps: dict[str, int] = {}
    for origin in ledger.origins if any(len(set(own.reps.values())) > 1 for own in ledger.origins) else ():
        reps |= {method: max(count, reps.get(method, 0)) for method, count in origin.reps.items()}
    origins = [
        own if own.software else replace(own, exact_levels=_exact_levels(ledger, manifest["factors"]))
        for own in ledger.origins
    ]
    table = table_of_run(rows, orders, labels, origins, ledger.recorded, folder=name, reps=reps)
    # A failed fit that takes its labels from other fits makes one part's rows depend on another's.
    can_split = rows is stored and not is_url(name)
    return replace(table, name=name, split=partial(ledger.rows_by_part, schema, file_column) if can_split else None)


def _exact_levels(ledger: Ledger, kinds: Mapping[str, str]) -> dict[str, list[Any]]:
    """The lists and numbers that are stored as text. Versions 1 and 2 have them only in their scenarios' keys."""
    scenarios = [json.loads(key) for key in ledger.scenarios]
    levels = {
        name: list({repr(own[name]): own[name] for own in scenarios if not isinstance(own[name], str | None)}.values())
        for name, kind in kinds.items()
        if kind == "string"
    }
    return {name: own for name, own in levels.items() if own}


def _shortfall(
    name: str, folder: Path | None, manifest: Mapping[str, Any], ledger: Ledger, current: Mapping[str, str]
) -> list[Note]:
    """Notes of the fits that were asked for and are not there. They are lost if their call had finished."""
    plans, said = read_plans(folder, identity_of(manifest)) if folder else ([], [])
    lost, to_come = [0], [0]
    for plan in plans:
        pending = pending_in(plan, current)
        missing = (Ledger(ledger.parts, {**current, **pending}) if pending else ledger).missing(plan)
        fits = sum(len(run) for runs in missing.values() for run in runs)
        if folder and missing and plan.shards_lacking(missing, plan.finished(folder, {**current, **pending})):
            lost.append(fits)
        elif pending:
            said.append(notes.rerun_unfinished(methods=list(pending)))
        else:
            to_come.append(fits)
    if not plans:  # only the parts were copied, and they tell what their own scenarios should have
        wanted = {
            key: range(1, max(ledger.least_asked(key[1]) + 1, runs[-1].stop)) for key, runs in ledger.held.items()
        }
        lost.append(sum(map(len, wanted.values())) - ledger.fits())
    if max(lost):
        said.append(notes.incomplete_folder(folder=name, missing=max(lost), held=ledger.fits()))
    elif max(to_come):
        said.append(notes.unfinished_study(folder=name, missing=max(to_come), held=ledger.fits()))
    return said


def _orders(ledger: Ledger, kinds: Mapping[str, str], schema: pl.Schema) -> dict[str, list[Any]]:
    """The call with the most levels sets their order. Version 1 tells it only by the order in which it ran them."""
    scenarios = [stored_values(key, kinds) for key in ledger.scenarios]
    held = {name: [scenario[name] for scenario in scenarios] for name in kinds} | {"method": ledger.methods}
    calls = dict.fromkeys(part.origin for part in ledger.parts)
    orders = {}
    for name, levels in held.items():
        given = sorted((call.orders.get(name, ()) for call in calls), key=len, reverse=True)
        ordered = pl.Series([level for call in (*given, levels) for level in call], dtype=schema[name], strict=False)
        present = pl.Series(levels, dtype=schema[name], strict=False).implode()
        orders[name] = ordered.filter(ordered.is_in(present)).unique(maintain_order=True).to_list()
    return orders
