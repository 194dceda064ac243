"""Keeps the result of a query on each file, so that a study that grows is summarised from its new files alone.

A result is filed under a digest of all that it depends on: the query down to the scan, the file's stamp, and the
versions of the code. So nothing is ever out of date: at worst it is not found.
"""

import hashlib
import io
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import polars as pl

from simperf_polars import _version
from simperf_polars.errors import SimperfError, argument
from simperf_polars.io.writer import draft_beside

_CHECKSUM = hashlib.sha256().digest_size
_SECOND = 10**9
_FINE_TICK, _COARSE_TICK = _SECOND // 50, 2 * _SECOND  # of a file system's clock, at most


def digest(*parts: object) -> str:
    """Of some lazy queries, and anything else that has a faithful `repr`."""
    pieces = (part.serialize() if isinstance(part, pl.LazyFrame) else repr(part).encode() for part in parts)
    return hashlib.sha256(b"".join(hashlib.sha256(piece).digest() for piece in pieces)).hexdigest()


def versions() -> tuple[str, str]:
    return _version.__version__, pl.__version__


def stamp(path: Path) -> tuple[int, ...]:
    """What changes whenever the file does. A program can put back the time of modification, but not the ctime.

    A second write within one tick of the clock would not show, so a file that was just written is first waited for.
    """
    status = path.stat()
    changed = status.st_ctime_ns if os.name == "posix" else status.st_mtime_ns
    tick = _FINE_TICK if changed % _SECOND else _COARSE_TICK
    if 0 <= (age := time.time_ns() - changed) < tick:
        time.sleep((tick - age) / _SECOND)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


class Shelf:
    """One file of the cache, with a result for each of some data files."""

    def __init__(self, folder: Path, name: str) -> None:
        self._path = folder / f"{name[:32]}.moments"
        self._rows = self._read()

    def find(self, keys: Mapping[Path, str]) -> dict[Path, pl.DataFrame]:
        """The result of each file that has one under this key."""
        if self._rows is None:
            return {}
        places = {key: place for place, key in enumerate(self._rows["key"])}
        results = self._rows["result"]
        return {path: results[places[key]].struct.unnest() for path, key in keys.items() if key in places}

    def store(self, keys: Mapping[Path, str], results: Mapping[Path, pl.DataFrame]) -> None:
        """Keep these in place of their files' older results. The shelf is replaced whole, since jobs may share it."""
        names = [os.fsencode(path.absolute()) for path in results]
        packed = pl.concat([result.to_struct().implode() for result in results.values()])
        rows = pl.DataFrame({"file": names, "key": [keys[path] for path in results], "result": packed})
        if self._rows is not None and self._rows.schema == rows.schema:
            replaced = set(names)
            is_kept = [name not in replaced and Path(os.fsdecode(name)).exists() for name in self._rows["file"]]
            rows = pl.concat([self._rows.filter(is_kept), rows])
        rows.write_ipc(content := io.BytesIO(), compression="lz4")
        draft = draft_beside(self._path)  # not `write_whole`, since the checksum spares us its wait for the disk
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(content.getvalue()).digest() + content.getvalue())
            draft.replace(self._path)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            raise SimperfError(
                f"{argument('cache')} names {self._path.parent}, which cannot be written to: {error.strerror}."
            ) from error

    def _read(self) -> pl.DataFrame | None:
        """A shelf that is missing or damaged is empty."""
        with suppress(OSError, pl.exceptions.PolarsError):
            stored = self._path.read_bytes()
            if hashlib.sha256(stored[_CHECKSUM:]).digest() == stored[:_CHECKSUM]:
                return pl.read_ipc(io.BytesIO(stored[_CHECKSUM:]))
        return None
