"""Which study a folder holds, and claiming it. Many processes may do so at once, on a file system with no locks."""

import hashlib
import json
import socket
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, argument
from simperf_polars.io.files import MANIFEST, ORIGIN_KEY, check_version, study_parts_among
from simperf_polars.io.writer import PathLike, write_whole
from simperf_polars.notes import Note
from simperf_polars.notes import store as notes
from simperf_polars.runner.store.ledger import adopted_in, in_todays_marks, origins_of
from simperf_polars.runner.store.parts import FORMAT, IDENTITY, Part, identity_of, part_paths, read_part


def parse_manifest(folder: Any, content: bytes) -> dict[str, Any]:
    try:
        manifest: dict[str, Any] = json.loads(content)
        check_version(folder, "study folder", manifest["format"], FORMAT)
        if lacking := [name for name in IDENTITY if name not in manifest]:
            raise KeyError(lacking[0])
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
        raise SimperfError(f"{folder}/{MANIFEST} is damaged: {error}.") from error
    return manifest


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The study that a folder holds, if any. Parts that were copied without the manifest tell it themselves."""
    if (folder / MANIFEST).exists():
        return parse_manifest(folder, (folder / MANIFEST).read_bytes())
    return next(iter(studies_of(study_parts_among(map(str, part_paths(folder))))), None)


def studies_of(sources: Iterable[str], storage_options: Any = None) -> list[dict[str, Any]]:
    """The manifests that these parts would have."""
    origins = (pl.read_parquet_metadata(source, storage_options=storage_options).get(ORIGIN_KEY) for source in sources)
    studies = [json.loads(origin)["study"] for origin in dict.fromkeys(origins) if origin]
    return [study for at, study in enumerate(studies) if study not in studies[:at]]


def own_parts(folder: object, manifest: Mapping[str, Any], parts: list[Part]) -> tuple[list[Part], list[Note]]:
    """The parts of this study, with today's fingerprints where they are known, and a note of any others."""
    study = identity_of(manifest)
    own = [part for part in parts if part.origin.study == study]
    foreign = [part.name for part in parts if part.origin.study != study]
    said = [notes.foreign_parts(folder=str(folder), parts=foreign)] if foreign else []
    return in_todays_marks(own, adopted_in(origins_of(own))), said


def listed_parts(path: Path, manifest: Mapping[str, Any]) -> tuple[list[Part], list[Note]]:
    parts = []
    for file in part_paths(path):
        try:
            parts.append(read_part(str(file), manifest))
        except SimperfError:
            if file.exists():  # else another call has just cleared it away
                raise
    return own_parts(path, manifest, parts)


def prepared(out: PathLike) -> Path:
    path = Path(out).expanduser().absolute()
    if "://" in str(out):
        raise SimperfError(f"{argument('out')} must be a local folder, not {out}.")
    # In this order, since another shard writes the manifest before its first part.
    if path.is_dir() and not (path / MANIFEST).exists() and any(path.rglob("*.parquet")) and not read_manifest(path):
        raise SimperfError(
            f"{out} holds parquet files that are not a study's: give {argument('out')} an empty or new folder."
        )
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SimperfError(f"Cannot use {out} as a folder: {error.strerror}.") from error
    return path


@contextmanager
def alone_on_this_machine(path: Path) -> Iterator[None]:
    """Refuse a second run, which would only waste work. Another machine's lock may be a dead job's."""
    from filelock import FileLock, Timeout

    machine = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(path / f".lock-{machine}", fallback_to_soft=False).acquire(timeout=0))
        except Timeout:
            raise SimperfError(
                f"Another run is writing to {path}: wait for it, use another folder, "
                f"or give each run its own {argument('shard')}."
            ) from None
        except (OSError, NotImplementedError):
            pass  # the file system has no locks, or is read-only
        yield


def manifest_for(path: Path, study: Mapping[str, Any]) -> dict[str, Any]:
    """The manifest that this study would give the folder. Until a folder holds rows, any study may take it over."""
    stored = (read_manifest(path) or {}) if part_paths(path) else {}
    if not stored and (path / MANIFEST).exists():
        read_manifest(path)  # which refuses a later format
    for name, value in study.items():
        if stored.get(name, value) != value:
            held = argument(name, stored[name]) if name == "seed" else f"{name}={stored[name]!r}"
            raise SimperfError(
                f"{path} holds a study with {held}, not {value!r}. Give the same to resume it, or use another folder."
            )
    return stored | {"format": FORMAT, **study}


def claim(path: Path, study: Mapping[str, Any]) -> None:
    """Bring the manifest up to date, before anything else is written."""
    manifest = manifest_for(path, study)
    if manifest != read_manifest(path):
        write_whole(path / MANIFEST, json.dumps(manifest, indent=2).encode())
