"""Reading a folder that the runner wrote, of any version."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, counted, listing, warn
from simperf_polars.io.files import MANIFEST, File
from simperf_polars.io.formats.batch import Batch
from simperf_polars.io.options import Options
from simperf_polars.io.table import Table
from simperf_polars.runner.store.labels import labels_in
from simperf_polars.runner.store.parts import (
    Counted,
    Part,
    Piece,
    current_editions,
    identity_of,
    parse_manifest,
    part_paths,
    read_part,
    same_code,
    verify,
    what_counts,
)
from simperf_polars.runner.store.rows import OWN_COLUMNS, has_labels, stack_rows, stored_values, table_of_run

_VERIFIED_BYTES = 200_000_000  # a larger folder is not read twice; `simperf status` verifies any


def read_studies(manifests: Sequence[File], options: Options) -> Iterator[Batch]:
    for file in manifests:
        if file.held is not None:
            table = study_table(file.address.removesuffix(MANIFEST), file.held, file.parts or (), options)
        else:
            only = None if file.parts is None else [Path(part) for part in file.parts]
            table = read_study(Path(file.address).parent, options, only)
        columns = [column for column in table.columns if column != options.file_column]
        yield Batch([file], columns, partial(_with_added, table, options))


def _with_added(table: Table, options: Options, added: Sequence[pl.Series]) -> Table:
    """The study has named each row's part, which only lacks its folder."""
    frame = table.frame
    for column in added:
        if column.name != options.file_column:
            frame = frame.with_columns(pl.lit(column).first())
        elif folder := column.item().removesuffix(MANIFEST):
            frame = frame.with_columns((folder + pl.selectors.by_name(column.name).as_expr()).alias(column.name))
    return replace(table, frame=frame)


def read_study(folder: Path, options: Options, only: Collection[Path] | None = None) -> Table:
    """A local study folder, or `only` some of its parts."""
    paths = part_paths(folder.absolute())
    chosen = None if only is None else {path.name for path in only}
    verified = sum(path.stat().st_size for path in paths) <= _VERIFIED_BYTES
    manifest = parse_manifest(folder, (folder / MANIFEST).read_bytes())
    parts = [read_part(str(path), manifest) for path in paths]
    for part in parts:
        if verified and part.checksum:
            verify(part)
    table = _table(str(folder), manifest, parts, options, chosen)
    return replace(table, paths=[path for path in paths if chosen is None or path.name in chosen])


def study_table(name: str, manifest: bytes, urls: Sequence[str], options: Options) -> Table:
    """A study folder in an object store, from its manifest and the addresses of its parts."""
    parsed = parse_manifest(name, manifest)
    return _table(name, parsed, [read_part(url, parsed, _storage(options)) for url in urls], options, None)


def _table(
    name: str, manifest: Mapping[str, Any], parts: Sequence[Part], options: Options, chosen: Collection[str] | None
) -> Table:
    parts, notes = own_parts(name, manifest, parts)
    editions = current_editions(parts)
    found = what_counts((part for part in parts if chosen is None or Path(part.source).name in chosen), editions)
    if not any(share.kept for share in found):
        raise SimperfError(f"The study in {name} has saved no rows yet.")
    notes += mixed_versions(name, found)
    for note in notes:
        warn(note)
    rows = scan_counted(found, manifest["factors"], options)
    orders = _orders(found, manifest["factors"], rows.collect_schema())
    labelled = has_labels(rows, (piece for share in found for piece in share.kept))
    labels = labels_in(rows, list(manifest["factors"]), orders["method"]) if labelled else {}
    return table_of_run(rows, orders, labels, name=name, notes=notes)


def own_parts(name: object, manifest: Mapping[str, Any], parts: Sequence[Part]) -> tuple[list[Part], list[str]]:
    """Without those that were copied in from another study, and a note that names them."""
    own = [part for part in parts if part.origin.study == identity_of(manifest)]
    if len(own) == len(parts):
        return own, []
    foreign = listing((Path(part.source).name for part in parts if part.origin.study != identity_of(manifest)), 3)
    return own, [f"{name} holds {foreign} from a study with another seed or other factors. Those rows are left out."]


def versions(found: Iterable[Counted]) -> dict[str, dict[str, list[Piece]]]:
    """For each function, the replications that each version of it made, the oldest first."""
    made: defaultdict[str, defaultdict[str, list[Piece]]] = defaultdict(lambda: defaultdict(list))
    for part, kept, _ in found:
        for function, fingerprint in part.origin.code.items():
            if fingerprint and (pieces := [p for p in kept if function in ("generate", f"method {p.method}")]):
                first = next((known for known in made[function] if same_code(known, fingerprint)), fingerprint)
                made[function][first] += pieces
    return {function: dict(own) for function, own in made.items()}


def mixed_versions(name: object, found: Sequence[Counted]) -> list[str]:
    notes = []
    for function, own in versions(found).items():
        if len(own) > 1:
            methods = list(dict.fromkeys(piece.method for pieces in own.values() for piece in pieces))
            made = "; ".join(f"version {number} made {extent(pieces)}" for number, pieces in enumerate(own.values(), 1))
            notes.append(
                f"{name} mixes rows from {len(own)} versions of the code of {function!r}: {made}. "
                f"Run the study with rerun={methods!r} to replace them."
            )
    pythons = sorted({share.part.origin.python for share in found if share.kept and share.part.origin.python})
    if notes and len(pythons) > 1:
        notes.append(
            f"The rows were made with Python {' and '.join(pythons)}. "
            "Code that is not in a file looks changed under another version."
        )
    return notes


def extent(pieces: Sequence[Piece]) -> str:
    first, last = min(piece.start for piece in pieces), max(piece.stop for piece in pieces) - 1
    fits, scenarios = sum(piece.stop - piece.start for piece in pieces), len({piece.scenario for piece in pieces})
    return f"{counted(fits, 'fit')} in replications {first:,} to {last:,} of {counted(scenarios, 'scenario')}"


def scan_counted(found: Iterable[Counted], kinds: Mapping[str, str], options: Options) -> pl.LazyFrame:
    """One scan for each set of whole parts with the same columns, and one for each part that counts in part."""
    alike: dict[str, list[Counted]] = {}
    for share in found:
        if share.kept:
            alike.setdefault(share.part.source if share.dropped else share.part.signature, []).append(share)
    rows = stack_rows([_scan(shares, kinds, options) for shares in alike.values()])
    last = ["error", "warning", *([options.file_column] if options.file_column else [])]
    return rows.select(pl.selectors.by_name(*(name for name in rows.collect_schema() if name not in last), *last))


def _scan(shares: Sequence[Counted], kinds: Mapping[str, str], options: Options) -> pl.LazyFrame:
    sources = [share.part.source for share in shares]
    plain: dict[str, Any] = {"glob": False, "hive_partitioning": False, "storage_options": _storage(options)}
    schema = pl.scan_parquet(sources[0], **plain).collect_schema()
    if options.file_column in schema:
        raise SimperfError(f"{sources[0]} already has a column {options.file_column!r}: choose another file_column.")
    rows = pl.scan_parquet(sources, **plain, include_file_paths=options.file_column)
    if options.file_column:
        rows = rows.with_columns(pl.col(options.file_column).str.extract(r"([^/\\]+)$"))
    _, kept, dropped = shares[0]
    if not dropped:
        return rows
    keys = {name: schema[name] for name in (*kinds, "method")}
    runs = [stored_values(p.scenario, kinds) | {"method": p.method, "rep": [p.start, p.stop]} for p in dropped]
    reps = pl.int_ranges(pl.col("rep").list.first(), pl.col("rep").list.last())
    unwanted = pl.LazyFrame(runs, {**keys, "rep": pl.List(pl.Int64)}).with_columns(rep=reps).explode("rep")
    used = {*kinds, *OWN_COLUMNS, *(name for piece in kept for name in (*piece.outputs, *piece.recorded))}
    rows = rows.join(unwanted, on=[*keys, "rep"], how="anti", nulls_equal=True, maintain_order="left")
    return rows.drop(pl.selectors.by_name(*(name for name in schema if name not in used)))


def _storage(options: Options) -> Any:
    return dict(options.storage_options) if options.storage_options else None


def _orders(found: Sequence[Counted], kinds: Mapping[str, str], schema: pl.Schema) -> dict[str, list[Any]]:
    """The call with the most levels sets their order. Version 1 tells it only by the order in which it ran them."""
    pieces = [piece for share in found for piece in share.kept]
    scenarios = [stored_values(key, kinds) for key in dict.fromkeys(piece.scenario for piece in pieces)]
    held = {name: [scenario[name] for scenario in scenarios] for name in kinds}
    held["method"] = [piece.method for piece in pieces]
    calls = {share.part.origin.started: share.part.origin.orders for share in found}
    orders = {}
    for name, levels in held.items():
        given = sorted((call.get(name, ()) for call in calls.values()), key=len, reverse=True)
        ordered = pl.Series([level for call in (*given, levels) for level in call], dtype=schema[name], strict=False)
        present = pl.Series(levels, dtype=schema[name], strict=False).implode()
        orders[name] = ordered.filter(ordered.is_in(present)).unique(maintain_order=True).to_list()
    return orders
