"""Finished replications: in memory, or in a folder of parquet files that a later call resumes from."""

import json
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
from filelock import FileLock, Timeout

from simperf_polars.errors import SimperfError, listing, warn
from simperf_polars.io.columnar import damaged
from simperf_polars.io.files import STUDY_FORMAT, STUDY_MANIFEST, read_manifest, study_parts
from simperf_polars.io.reader import read
from simperf_polars.io.writer import PathLike, as_parquet, remove_drafts, write_whole

_SAVE_SECONDS, _SAVE_ROWS = 3, 250_000
_KEY = "simperf"


class Piece(NamedTuple):
    """A run of replications of one method in one scenario. Each file lists its own, so the two cannot disagree."""

    scenario: str
    method: str
    start: int
    stop: int
    outputs: list[str]
    failures: int


class Store:
    def __init__(self) -> None:
        self.pieces: defaultdict[tuple[str, str], list[Piece]] = defaultdict(list)
        self.has_success = False
        self._frames: list[pl.DataFrame] = []

    def add(self, piece: Piece, rows: pl.DataFrame) -> None:
        self._note(piece)
        self._frames.append(rows)

    def _note(self, piece: Piece) -> None:
        self.pieces[piece.scenario, piece.method].append(piece)
        self.has_success |= piece.failures < piece.stop - piece.start

    def save(self, *, only_if_due: bool = False) -> None:
        """Rows in memory stay there."""

    def rows(self) -> pl.LazyFrame:
        self._frames = [pl.concat(self._frames, how="diagonal_relaxed", rechunk=True)]
        return self._frames[0].lazy()


class Folder(Store):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self._parts, self._saved_at = path, study_parts(path), time.monotonic()
        self._unsaved: list[tuple[Piece, pl.DataFrame]] = []
        for part in self._parts:
            try:
                for fields in json.loads(pl.read_parquet_metadata(part)[_KEY]):
                    self._note(Piece(**fields))
            except (pl.exceptions.PolarsError, OSError, ValueError, KeyError, TypeError) as error:
                raise SimperfError(
                    f"{damaged(part, 'study', error)}. Delete it, and its rows are run again."
                ) from error

    def add(self, piece: Piece, rows: pl.DataFrame) -> None:
        self._note(piece)
        self._unsaved.append((piece, rows))

    def save(self, *, only_if_due: bool = False) -> None:
        """Nothing is saved before the first success, so that a slip in the code leaves no rows to resume from."""
        due = time.monotonic() - self._saved_at > _SAVE_SECONDS or sum(len(r) for _, r in self._unsaved) > _SAVE_ROWS
        if not (self._unsaved and self.has_success) or (only_if_due and not due):
            return
        # Let go of the rows first: an interruption may then cost a second run of them, but never doubles them.
        unsaved, self._unsaved, self._saved_at = self._unsaved, [], time.monotonic()
        number = max((int(part.stem.removeprefix("part-")) for part in self._parts), default=0) + 1
        self._parts.append(self._path / f"part-{number:06}.parquet")
        rows = pl.concat((rows for _, rows in unsaved), how="diagonal_relaxed")
        rows = rows.select(pl.exclude("error", "warning"), "error", "warning")
        write_whole(self._parts[-1], as_parquet(rows, {_KEY: json.dumps([piece._asdict() for piece, _ in unsaved])}))

    def rows(self) -> pl.LazyFrame:
        self.save()
        return read(self._parts)


@contextmanager
def opened(out: PathLike | None, identity: Mapping[str, Any], code: Mapping[str, str | None]) -> Iterator[Store]:
    """`identity` is what the rows depend on, and `code` has a fingerprint of each function."""
    if out is None:
        yield Store()
        return
    path = Path(out).expanduser().absolute()
    if path.is_dir() and not (path / STUDY_MANIFEST).exists() and any(path.rglob("*.parquet")):
        raise SimperfError(f"{out} holds parquet files that are not a study's: give out an empty or new folder.")
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path / ".lock").acquire(timeout=0)
    except Timeout:
        raise SimperfError(f"Another run is writing to {out}: wait for it, or use another folder.") from None
    except OSError as error:
        raise SimperfError(f"Cannot use {out} as a folder: {error.strerror}.") from error
    with lock:
        _claim(path, identity, code)
        store = Folder(path)
        try:
            yield store
        finally:
            store.save()


def _claim(path: Path, identity: Mapping[str, Any], code: Mapping[str, str | None]) -> None:
    stored = read_manifest(path)
    if stored and study_parts(path):
        for name, value in identity.items():
            if stored.get(name) != value:
                raise SimperfError(
                    f"{path} holds a study with {name}={stored.get(name)!r}, not {value!r}. "
                    "Give the same to resume it, or use another folder."
                )
        earlier = {name: mark for name, mark in stored.get("code", {}).items() if mark}
        if changed := [name for name, mark in code.items() if mark and earlier.get(name, mark) != mark]:
            warn(
                f"The code of {listing(changed)} has changed, but the rows in {path} are kept. Delete it to start anew."
            )
        code = {**code, **earlier}
    write_whole(
        path / STUDY_MANIFEST, json.dumps({"format": STUDY_FORMAT, **identity, "code": code}, indent=2).encode()
    )
    remove_drafts(path)
