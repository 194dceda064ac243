"""A file, and its bytes once unpacked or decoded."""

import bz2
import codecs
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import polars as pl

from simperf_polars import capacity
from simperf_polars.errors import SimperfError, argument
from simperf_polars.notes import Note
from simperf_polars.notes import files as file_notes

MANIFEST = "_study.json"  # marks a folder that the runner wrote
DELTA_LOG = "_delta_log"
PIECES_KEY, ORIGIN_KEY = "simperf", "simperf_origin"  # in the metadata of its parts; version 1 has only the first
PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst")
_BLOCK = 1 << 20
_GZIP = b"\x1f\x8b"
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@dataclass(frozen=True, eq=False)
class File:
    address: str  # a path or a URL
    size: int = 0
    held: bytes | None = None  # the content of a stream or a download, which is read only once
    folder: str | None = None  # the folder in which it was found, if the user did not name it
    storage: Mapping[str, Any] | None = None  # what Polars needs to reach a URL
    parts: tuple[str, ...] | None = None  # for a study's manifest, the parts to read; None is all of them
    modified: int = 0  # nanoseconds

    def __str__(self) -> str:
        return "standard input" if self.address == "-" else self.address

    @cached_property
    def is_remote(self) -> bool:
        return is_url(self.address)

    @property
    def is_on_disk(self) -> bool:
        return self.held is None and not self.is_remote

    @cached_property
    def location(self) -> str:
        """The whole address, with forward slashes on every system."""
        if self.is_remote:
            return self.address.partition("?")[0]
        if self.address == "-":
            return self.address
        return os.path.abspath(self.address).replace(os.sep, "/")  # noqa: PTH100 - unlike Path.absolute, it settles ".."

    @cached_property
    def name(self) -> str:
        return os.path.basename(self.location if self.is_remote else self.address)  # noqa: PTH119 - far quicker

    @cached_property
    def suffix(self) -> str:
        """In lower case, and without that of its packing."""
        name = self.name.lower()
        _, dot, suffix = (name.rpartition(".")[0] if name.endswith(PACKED_SUFFIXES) else name).rpartition(".")
        return dot + suffix if dot else ""

    def open(self) -> IO[bytes]:
        try:
            return open(self.address, "rb") if self.held is None else io.BytesIO(self.held)  # noqa: PTH123 - quicker
        except OSError as error:
            raise SimperfError(f"Cannot read {self}: {error.strerror}.") from error

    def head(self, count: int = 16) -> bytes:
        with self.open() as stream:
            return stream.read(count)

    @property
    def is_packed(self) -> bool:
        return _PACKING.match(self.head()) is not None

    def start(self, count: int = 4096) -> bytes:
        """The first bytes, unpacked."""
        with self.open() as stream:
            head = stream.read(max(count, 16))
            if packing := _PACKING.match(head):
                stream.seek(0)
                return next(filter(None, self._unpacked(stream, str(packing.lastgroup))), b"")[:count]
        return head[:count]

    def content(self) -> bytes:
        """All the bytes, unpacked."""
        check_whole(self, self.size)
        with self.open() as stream:
            content = stream.read()
        if packing := _PACKING.match(content):
            return within_limit(self, self._unpacked(io.BytesIO(content), str(packing.lastgroup)))
        return content

    def _unpacked(self, stream: IO[bytes], packing: str) -> Iterator[bytes]:
        try:
            yield from _UNPACKERS[packing](stream)
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise SimperfError(f"{self} is cut off or damaged: its {packing} packing fails ({error}).") from error


def is_url(address: str) -> bool:
    """One letter before the colon is a drive."""
    return "://" in address and re.match(r"[A-Za-z][\w+.-]+://", address) is not None


def is_part(name: str) -> bool:
    """Also under a name such as "part-000001 (copy).parquet", so that no pattern reads it as a plain file."""
    return name.startswith("part-") and re.fullmatch(r"part-\d+.*\.parquet", name) is not None


def study_parts_among(addresses: Iterable[str], storage: Any = None) -> list[str]:
    """The files of one folder that say they are a study's parts, for when its manifest was not copied with them."""
    keys = {}
    for address in addresses:
        if re.search(r"(^|[/\\])part-\d{6}[^/\\]*$", address):  # Spark's have five digits, and are many
            with suppress(pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
                keys[address] = pl.read_parquet_metadata(address, storage_options=storage).keys()
    is_study = any(ORIGIN_KEY in own for own in keys.values())
    return [address for address, own in keys.items() if is_study and PIECES_KEY in own]


def blocks_of(stream: Any) -> Iterator[bytes]:
    while block := stream.read(_BLOCK):
        yield block


def _gunzip(stream: IO[bytes]) -> Iterator[bytes]:
    """Like R, it ignores what follows an R object. After a table, other bytes could be rows, and are an error."""
    packed, first = stream.read(_BLOCK), b""
    while packed.startswith(_GZIP):
        member = zlib.decompressobj(wbits=31)
        while not member.eof:
            block = member.decompress(packed, _BLOCK)
            if not block and not packed:
                raise EOFError("it ends too early")
            first = first or block
            yield block
            packed = member.unused_data if member.eof else member.unconsumed_tail or stream.read(_BLOCK)
        if len(packed) < _BLOCK:
            packed += stream.read(_BLOCK // 16)
        packed = packed.lstrip(b"\0\r\n")
    if packed.strip() and not R_HEADER.match(first):
        raise OSError("other bytes follow it")


def _unzstd(stream: IO[bytes]) -> Iterator[bytes]:
    import pyarrow as pa

    return blocks_of(pa.CompressedInputStream(pa.BufferReader(stream.read()), "zstd"))


R_HEADER = re.compile(rb"(RD[XAB]\d\r?\n)?(?:(X|B)\n(?=\0|[\x02\x03]\0)|(A)\r?\n(?=[23]\r?\n\d{6}\r?\n))")
_PACKING = re.compile(rb"(?P<gzip>\x1f\x8b)|(?P<bzip2>BZh[1-9]1AY)|(?P<xz>\xfd7zXZ)|(?P<zstd>\x28\xb5\x2f\xfd)")
_UNPACKERS: dict[str, Callable[[IO[bytes]], Iterator[bytes]]] = {
    "gzip": _gunzip,
    "bzip2": lambda stream: blocks_of(bz2.BZ2File(stream)),
    "xz": lambda stream: blocks_of(lzma.LZMAFile(stream)),  # noqa: SIM115 - the caller closes the stream
    "zstd": _unzstd,
}


def check_whole(file: object, size: int) -> None:
    if size > 100_000:  # spares thousands of small files the look at the environment
        problem = f"{file} must be read whole, and it holds at least {size / 1e6:,.0f} MB. Parquet has no such limit."
        capacity.WHOLE_FILE_MB.check(size / 1e6, problem)


def within_limit(name: object, blocks: Iterable[bytes]) -> bytes:
    content = io.BytesIO()
    for block in blocks:
        content.write(block)
        check_whole(name, content.tell())
    return content.getvalue()


def check_version(path: Path, what: str, version: int, known: int) -> None:
    if version > known:
        raise SimperfError(
            f"{path} has {what} format version {version}, and this release reads up to version {known}: "
            "upgrade simperf-polars."
        )


def decode(content: bytes, name: object, encoding: str | None) -> tuple[str, list[Note]]:
    """Decode as the user or the file declares; else as UTF-8; else as Windows-1252."""
    notes = []
    declared = encoding or _declared(content)
    try:
        text = content.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        # Accents in valid UTF-8 beside invalid bytes mean a mixture, which no one encoding reads correctly.
        mixed = re.search("[\xc0-\xff]", content.decode("utf-8", "ignore"))
        if declared or mixed or re.search(rb"[\x00\x81\x8d\x8f\x90\x9d]", content):
            raise SimperfError(
                f"{name}, line {line}: this is not {declared or 'UTF-8 or Windows-1252'} text. "
                f"Save the file as UTF-8, or give its {argument('encoding')}."
            ) from error
        text = content.decode("cp1252")
        if odd := re.search(r"\w*[^\x00-\x7f]{2,}\w*", text):
            notes.append(file_notes.guessed_encoding(file=str(name), example=odd[0]))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise SimperfError(f"{name}, line {line}: a NUL byte, so the file is damaged or is not text.")
    return text.removeprefix("\ufeff"), notes


def _declared(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    zeros = content[0:64:2].count(0), content[1:64:2].count(0)
    if max(zeros) > len(content[:64]) // 4 and min(zeros) == 0:
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return None
