"""The files of rows in a study folder, and what each one says of itself. Every version is read; the last is written."""

import io
import json
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.files import ORIGIN_KEY, PIECES_KEY, check_version, is_part

FORMAT = 3
IDENTITY = ("seed", "vectorised", "factors")  # what the rows depend on, apart from the code
MARK_PREFIX = "3:"  # tells today's fingerprints from those of versions 1 and 2
PIECE_FIELDS = ("scenario", "method", "columns", "start", "stop", "failures", "clean")
_NUMBERS_KEY, _WRITER_KEY, _CHECKSUM_KEY = "simperf_pieces", "simperf_writer", "simperf_crc32"
_UNSET = "checksum"  # as long as the eight digits that take its place
_READ_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)

Columns = tuple[tuple[str, ...], tuple[str, ...]]  # the outputs, and what was recorded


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


class PieceTable(NamedTuple):
    """Pieces as numbers, since a thousand shards have too many to read one by one."""

    scenarios: Sequence[str]
    methods: Sequence[str]
    columns: Sequence[Columns]
    numbers: np.ndarray  # a row of `PIECE_FIELDS` for each piece; the first three are positions in the lists above

    @staticmethod
    def of(pieces: Iterable[Piece]) -> "PieceTable":
        names: list[dict[Any, int]] = [{}, {}, {}]
        numbers = []
        for piece in pieces:
            named = piece.scenario, piece.method, (tuple(piece.outputs), tuple(piece.recorded))
            positions = (known.setdefault(name, len(known)) for known, name in zip(names, named, strict=True))
            numbers.append((*positions, piece.start, piece.stop, piece.failures, piece.clean))
        scenarios, methods, columns = map(list, names)
        return PieceTable(scenarios, methods, columns, np.array(numbers, np.int64).reshape(-1, len(PIECE_FIELDS)))

    def pieces(self) -> list[Piece]:
        columns = [(list(outputs), recorded) for outputs, recorded in self.columns]
        return [
            Piece(self.scenarios[s], self.methods[m], start, stop, columns[c][0], failures, bool(clean), columns[c][1])
            for s, m, c, start, stop, failures, clean in self.numbers.tolist()
        ]


@dataclass(frozen=True, eq=False)
class Origin:
    """The call that wrote a part. The shards of one call have the same.

    Replacing a method's rows starts a new edition of them. Only the last edition counts, and one does not begin to
    count until some part holds it without marking it pending. So the writing of one file replaces all the rows.
    """

    study: Mapping[str, Any]
    code: Mapping[str, str | None]  # the fingerprints of "generate", "record" and each "method NAME"
    python: str | None = None  # version 2 has this in place of `software`
    orders: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    editions: Mapping[str, str] = field(default_factory=dict)  # by method; they sort by age, and the first is ""
    pending: Sequence[str] = ()
    software: Mapping[str, str] = field(default_factory=dict)
    adopted: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by function: old marks in today's terms
    reps: Mapping[str, int] = field(default_factory=dict)  # asked of each method
    until: bool = False
    exact_levels: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    script: str | None = None


class Writer(NamedTuple):
    """The process that wrote a part."""

    started: float = 0
    shard: int | None = None


@dataclass(frozen=True, eq=False)
class Part:
    source: str  # a path or a URL
    table: PieceTable
    origin: Origin
    writer: Writer
    signature: str  # equal for parts with the same columns
    checksum: str | None  # version 1 has none
    several_rows: bool | None  # whether a fit has more than one row; versions 1 and 2 do not say

    @property
    def name(self) -> str:
        return self.source.replace("\\", "/").rpartition("/")[2]


def same_code(mark: str | None, other: str | None) -> bool:
    """Whether two fingerprints agree in the compiled code or in the source, either of which is enough."""
    return bool(mark and other and set(mark.split("-")) & set(other.split("-")))


def part_paths(folder: Path) -> list[Path]:
    return [folder / name for name in sorted(path.name for path in folder.glob("part-*.parquet")) if is_part(name)]


def identity_of(manifest: Mapping[str, Any]) -> dict[str, Any]:
    return {name: manifest[name] for name in IDENTITY}


def read_part(source: str, manifest: Mapping[str, Any], storage_options: Any = None) -> Part:
    try:
        metadata = pl.read_parquet_metadata(source, storage_options=storage_options)
        if _WRITER_KEY in metadata:
            fields = json.loads(metadata[_WRITER_KEY])
            check_version(Path(source), "study folder", fields["format"], FORMAT)
            numbers = np.fromstring(metadata[_NUMBERS_KEY], np.int64, sep=" ").reshape(-1, len(PIECE_FIELDS))
            table, origin = PieceTable(*_names(metadata[PIECES_KEY]), numbers), _origin(metadata[ORIGIN_KEY])
        else:
            table = PieceTable.of(Piece(**piece) for piece in json.loads(metadata[PIECES_KEY]))
            # Version 1 kept one set of fingerprints, in the manifest.
            code = {**manifest.get("code", {}), **manifest.get("adopted", {})}
            call = json.loads(metadata.get(ORIGIN_KEY, "{}")) or {"study": identity_of(manifest), "code": code}
            fields = {"started": call.pop("started", 0)}
            origin = _origin(json.dumps(call))
    except KeyError:
        raise _damaged(source, "it does not list its replications") from None
    except SimperfError:
        raise
    except (*_READ_ERRORS, ValueError, TypeError) as error:
        raise _damaged(source, error) from error
    writer, signature = Writer(fields["started"], fields.get("shard")), metadata.get("ARROW:schema", source)
    return Part(source, table, origin, writer, signature, metadata.get(_CHECKSUM_KEY), fields.get("several_rows"))


@lru_cache(maxsize=32)  # shards mostly have the same
def _names(text: str) -> tuple[list[str], list[str], list[Columns]]:
    names = json.loads(text)
    return names["scenarios"], names["methods"], [(tuple(own), tuple(recorded)) for own, recorded in names["columns"]]


@lru_cache(maxsize=32)
def _origin(text: str) -> Origin:
    return Origin(**json.loads(text))


def encode_part(rows: pl.DataFrame, pieces: Sequence[Piece], origin: Origin, writer: Writer) -> bytes:
    table, buffer = PieceTable.of(pieces), io.BytesIO()
    several_rows = rows.height > sum(piece.stop - piece.start for piece in pieces)
    metadata = {
        PIECES_KEY: json.dumps({"scenarios": table.scenarios, "methods": table.methods, "columns": table.columns}),
        _NUMBERS_KEY: " ".join(map(str, table.numbers.ravel().tolist())),
        ORIGIN_KEY: json.dumps(vars(origin)),
        _WRITER_KEY: json.dumps({"format": FORMAT, **writer._asdict(), "several_rows": several_rows}),
        _CHECKSUM_KEY: _UNSET,
    }
    rows.write_parquet(buffer, compression_level=1, metadata=metadata)  # random numbers gain nothing from more
    content = buffer.getvalue()
    checksum = _checksum(content).encode()
    buffer.seek(content.index(_UNSET.encode(), content.rindex(_CHECKSUM_KEY.encode())))
    del content  # or the write would copy all the rows
    buffer.write(checksum)
    return buffer.getvalue()


def _checksum(content: bytes) -> str:
    """The checksum of the rows: a parquet file ends with its footer, the footer's length and four more bytes."""
    footer = int.from_bytes(content[-8:-4], "little") + 8
    return f"{zlib.crc32(memoryview(content)[:-footer]):08x}"


def verify(part: Part) -> None:
    """Read a local part to its end, since damage to the rows can leave a file that still opens."""
    try:
        if part.checksum is None:
            pl.read_parquet(part.source, glob=False, hive_partitioning=False)
            return
        with io.FileIO(part.source) as stream:
            checksum = _checksum(stream.readall())
    except _READ_ERRORS as error:
        raise _damaged(part.source, error) from error
    if checksum != part.checksum:
        raise _damaged(part.source, "its rows have changed since it was written")


def _damaged(source: str, cause: object) -> SimperfError:
    return SimperfError(
        f"{source} is cut off, damaged or not a study file: {(str(cause) or repr(cause)).splitlines()[0]}. "
        "Delete it, and the call that made the study runs its rows again."
    )
