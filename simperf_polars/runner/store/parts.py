"""The files of a study folder: what each says of itself, and which of its rows count."""

import io
import json
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.files import MANIFEST, check_version, is_part

FORMAT = 2
IDENTITY = ("seed", "vectorised", "factors")  # what the rows depend on, apart from the code
_KEY, _ORIGIN_KEY, _CHECKSUM_KEY = "simperf", "simperf_origin", "simperf_crc32"
_UNSET = "checksum"  # as long as the eight digits that take its place


class Piece(NamedTuple):
    """A run of replications of one method in one scenario. Each file lists its own, so the two cannot disagree."""

    scenario: str
    method: str
    start: int
    stop: int
    outputs: list[str]
    failures: int
    clean: bool = False  # known to hold no error and no warning
    recorded: Sequence[str] = ()  # the columns of `record`, which are not among the outputs

    @property
    def succeeded(self) -> bool:
        return self.failures < self.stop - self.start


@dataclass(frozen=True)
class Origin:
    """The call that wrote a part.

    Replacing a method's rows starts a new edition of them. Only the last edition counts, and one does not begin to
    count until some part holds it without marking it pending. So the writing of one file replaces all the rows.
    """

    study: Mapping[str, Any]
    code: Mapping[str, str | None]  # the fingerprints of "generate" and of each "method NAME"
    python: str | None = None
    started: float = 0
    orders: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    editions: Mapping[str, str] = field(default_factory=dict)  # by method; they sort by age, and the first is ""
    pending: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Part:
    source: str  # a path or a URL
    pieces: Sequence[Piece]
    origin: Origin
    signature: str  # equal for parts with the same columns
    checksum: str | None  # version 1 has none


class Counted(NamedTuple):
    part: Part
    kept: list[Piece]
    dropped: list[Piece]  # of another edition, or held by an earlier part


def same_code(fingerprint: str | None, other: str | None) -> bool:
    """The halves of a fingerprint are of the compiled code and of the source. Either one proves the code the same."""
    return bool(fingerprint and other and set(fingerprint.split("-")) & set(other.split("-")))


def part_paths(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("part-*.parquet") if is_part(path.name))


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
    """What the runner recorded about a study folder, if this is one."""
    path = folder / MANIFEST
    return parse_manifest(folder, path.read_bytes()) if path.exists() else None


def identity_of(manifest: Mapping[str, Any]) -> dict[str, Any]:
    return {name: manifest[name] for name in IDENTITY}


def read_part(source: str, manifest: Mapping[str, Any], storage_options: Any = None) -> Part:
    try:
        metadata = pl.read_parquet_metadata(source, storage_options=storage_options)
        pieces = [Piece(**fields) for fields in json.loads(metadata[_KEY])]
        if _ORIGIN_KEY in metadata:
            origin = Origin(**json.loads(metadata[_ORIGIN_KEY]))
        else:  # version 1 kept one set of fingerprints, in the manifest
            origin = Origin(identity_of(manifest), {**manifest.get("code", {}), **manifest.get("adopted", {})})
    except KeyError:
        raise _damaged(source, "it does not list its replications") from None
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError, TypeError) as error:
        raise _damaged(source, error) from error
    return Part(source, pieces, origin, metadata.get("ARROW:schema", source), metadata.get(_CHECKSUM_KEY))


def encode_part(rows: pl.DataFrame, pieces: Iterable[Piece], origin: Origin) -> bytes:
    listed = json.dumps([piece._asdict() for piece in pieces])
    metadata, buffer = {_KEY: listed, _ORIGIN_KEY: json.dumps(vars(origin)), _CHECKSUM_KEY: _UNSET}, io.BytesIO()
    rows.write_parquet(buffer, compression_level=1, metadata=metadata)  # random numbers gain nothing from more
    content = buffer.getvalue()
    at = content.index(_UNSET.encode(), content.rindex(_CHECKSUM_KEY.encode()))
    return b"".join([content[:at], _checksum(content).encode(), content[at + len(_UNSET) :]])


def _checksum(content: bytes) -> str:
    """Of the rows: a parquet file ends with its footer, the footer's length and four more bytes."""
    footer = int.from_bytes(content[-8:-4], "little") + 8
    return f"{zlib.crc32(memoryview(content)[:-footer]):08x}"


def verify(part: Part) -> None:
    """Read a local part to its end, since damage to the rows can leave a file that still opens."""
    try:
        if part.checksum is None:
            pl.read_parquet(part.source, glob=False, hive_partitioning=False)
        elif _checksum(Path(part.source).read_bytes()) != part.checksum:
            raise _damaged(part.source, "its rows have changed since it was written")
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise _damaged(part.source, error) from error


def _damaged(source: str, cause: object) -> SimperfError:
    return SimperfError(
        f"{source} is cut off, damaged or not a study file: {(str(cause) or repr(cause)).splitlines()[0]}. "
        "Delete it, and the call that made the study runs its rows again."
    )


def current_editions(parts: Iterable[Part]) -> dict[str, str]:
    current: dict[str, str] = {}
    for origin in (part.origin for part in parts):
        for method, edition in origin.editions.items():
            if method not in origin.pending:
                current[method] = max(edition, current.get(method, ""))
    return current


def what_counts(parts: Iterable[Part], editions: Mapping[str, str]) -> list[Counted]:
    """Each replication of these editions once, from the earliest call that ran it."""
    held: defaultdict[tuple[str, str], list[range]] = defaultdict(list)
    found = []
    for part in sorted(parts, key=lambda part: (part.origin.started, part.source)):
        counted = Counted(part, [], [])
        for piece in part.pieces:
            if part.origin.editions.get(piece.method, "") != editions.get(piece.method, ""):
                counted.dropped.append(piece)
                continue
            reps, known = range(piece.start, piece.stop), held[piece.scenario, piece.method]
            new = gaps(reps, known)
            counted.kept.extend(_cut(piece, run) for run in new)
            counted.dropped.extend(_cut(piece, run) for run in gaps(reps, new))
            if known and known[-1].stop == reps.start:  # the usual case, which keeps the list short
                known[-1] = range(known[-1].start, reps.stop)
            else:
                known.append(reps)
        found.append(counted)
    return found


def gaps(wanted: range, held: Iterable[range]) -> list[range]:
    """The runs of `wanted` that none of `held` covers."""
    found, at = [], wanted.start
    for run in sorted(held, key=lambda run: run.start):
        found.append(range(at, min(run.start, wanted.stop)))
        at = max(at, run.stop)
    return [run for run in (*found, range(at, wanted.stop)) if run]


def _cut(piece: Piece, reps: range) -> Piece:
    """Where the failures lie is not recorded, so a cut piece keeps only whether any fit succeeded."""
    if len(reps) == piece.stop - piece.start:
        return piece
    return piece._replace(start=reps.start, stop=reps.stop, failures=0 if piece.succeeded else len(reps))
