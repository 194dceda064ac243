"""Claiming a folder for a study. Many processes may do so at once, on a file system that has no locks."""

import hashlib
import json
import socket
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from simperf_polars.errors import SimperfError
from simperf_polars.io.files import MANIFEST
from simperf_polars.io.writer import PathLike, write_whole
from simperf_polars.runner.store.fingerprint import Fingerprints
from simperf_polars.runner.store.parts import FORMAT, part_paths, read_manifest


def prepared(out: PathLike) -> Path:
    path = Path(out).expanduser().absolute()
    if "://" in str(out):
        raise SimperfError(f"out must be a local folder, not {out}.")
    # In this order, since another shard writes the manifest before its first part.
    if path.is_dir() and not _has_manifest(path) and any(path.rglob("*.parquet")) and not _has_manifest(path):
        raise SimperfError(f"{out} holds parquet files that are not a study's: give out an empty or new folder.")
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SimperfError(f"Cannot use {out} as a folder: {error.strerror}.") from error
    return path


def _has_manifest(path: Path) -> bool:
    return (path / MANIFEST).exists()


@contextmanager
def alone_on_this_machine(path: Path) -> Iterator[None]:
    """A courtesy, since two runs only waste each other's work. Another machine's lock may be a dead job's."""
    machine = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(path / f".lock-{machine}", fallback_to_soft=False).acquire(timeout=0))
        except Timeout:
            raise SimperfError(
                f"Another run is writing to {path}: wait for it, use another folder, or give each run a shard."
            ) from None
        except (OSError, NotImplementedError):
            pass  # the file system has no locks
        yield


def claim(path: Path, study: Mapping[str, Any], code: Fingerprints) -> dict[str, Any]:
    """The folder's manifest, brought up to date. Until a folder holds rows, any study may take it over."""
    stored = read_manifest(path)
    manifest = {"format": FORMAT, **study}
    if stored and part_paths(path):
        for name, value in study.items():
            if stored[name] != value:
                raise SimperfError(
                    f"{path} holds a study with {name}={stored[name]!r}, not {value!r}. "
                    "Give the same to resume it, or use another folder."
                )
        manifest = stored | manifest
        # Version 1 took fingerprints another way. Where they still match, its rows are of today's code.
        same = [name for name, mark in stored.get("code", {}).items() if mark and mark == code.version_1.get(name)]
        if same:
            manifest["adopted"] = {name: code.current[name] for name in same} | stored.get("adopted", {})
    if manifest != stored:
        write_whole(path / MANIFEST, json.dumps(manifest, indent=2).encode())
    return manifest
