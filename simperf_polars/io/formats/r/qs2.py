"""The two formats of R's qs2 package: R's own serialization in packed blocks, and qdata, which SimDesign writes."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from simperf_polars.errors import SimperfError
from simperf_polars.io.files import check_whole, within_limit
from simperf_polars.io.formats.r import parser
from simperf_polars.io.formats.r.objects import NULL, RObject
from simperf_polars.io.formats.r.streams import ENDS_EARLY, BinaryStream, Broken

SERIALIZED, QDATA = b"\x0b\x0e\x0a\xc1", b"\x0b\x0e\x0a\xcd"
_KNOWN_FORM = bytes([1, 1, 2])  # version 1, packed with zstd, little-endian
_HEADER_BYTES, _BLOCK_BYTES, _IS_SHUFFLED = 24, 1 << 20, 1 << 31

# An object starts with one byte. Its top three bits give the kind and the others a short length, or else it is a code
# for the kind and for the number of bytes that the length takes.
_SHORT = {1: "list", 2: "double", 3: "integer", 4: "logical", 5: "character", 7: "attributes"}
_LONG = {
    **{4 * bits - 3 + i: (_SHORT[bits], 2**i) for bits in range(1, 6) for i in range(4)},
    0: ("NULL", 0),
    21: ("complex", 4),
    22: ("complex", 8),
    23: ("raw", 4),
    24: ("raw", 8),
    30: ("attributes", 1),
    31: ("attributes", 4),
}
_LONG_TEXT, _NO_TEXT = {253: 2, 254: 4}, 255
_DTYPES = {"complex": "c16", "double": "f8", "integer": "i4", "logical": "i4", "raw": "u1"}
_TURNS = {"character": 0, "complex": 1, "double": 2, "integer": 3, "logical": 3, "raw": 4}


def parse(content: bytes, name: object, encoding: str | None) -> tuple[RObject, list[str]]:
    if len(content) < _HEADER_BYTES:
        raise Broken(ENDS_EARLY)
    if content[4:7] != _KNOWN_FORM:
        raise SimperfError(f"{name} is in a form of R's qs2 format that is not read. Save it again with saveRDS().")
    unpacked = within_limit(name, _blocks(BinaryStream(content, _HEADER_BYTES, "<")))
    if content.startswith(SERIALIZED):
        return parser.parse(unpacked, name, encoding)
    return _Qdata(BinaryStream(unpacked, 0, "<"), name).read(), []


def _blocks(stream: BinaryStream) -> Iterator[bytes]:
    while stream.has_room_for(1):
        flags = _unsigned(stream, 4)
        try:
            block = pa.CompressedInputStream(pa.BufferReader(stream.text(flags % _IS_SHUFFLED)), "zstd").read(
                _BLOCK_BYTES
            )
        except OSError as error:
            raise Broken(f"its zstd packing fails ({error})") from None
        if flags & _IS_SHUFFLED:  # the first byte of every eight, then the second of every eight, and so on
            whole = len(block) // 8 * 8
            block = np.frombuffer(block, "u1", whole).reshape(8, -1).T.tobytes() + block[whole:]
        yield block


def _unsigned(stream: BinaryStream, size: int) -> int:
    return int.from_bytes(stream.text(size), "little")


class _Qdata:
    """The outline of every object comes first. The vectors' values follow, each kind in its turn."""

    def __init__(self, stream: BinaryStream, name: object) -> None:
        self._stream, self._name = stream, name
        self._vectors: list[tuple[RObject, int]] = []
        self._objects = 0

    def read(self) -> RObject:
        root = parser.run(self._outline(), self._name)
        for vector, length in sorted(self._vectors, key=lambda pair: _TURNS[pair[0].kind]):
            if vector.kind == "character":
                vector.stored = [self._text() for _ in range(length)]
            else:
                vector.stored = self._stream.numbers(_DTYPES[vector.kind], length)
        if self._stream.has_room_for(1):
            raise Broken("it holds more values than its objects have room for")
        return root

    def _outline(self) -> parser.Step:
        (kind, length), attributes = self._header(), 0
        if kind == "attributes":
            attributes, (kind, length) = length, self._header()
        if kind == "NULL":
            return NULL
        if kind == "attributes":
            raise Broken("it has attributes that belong to no object")
        self._objects += attributes + (length if kind == "list" else 0)
        check_whole(self._name, self._objects * parser.BYTES_OF_AN_OBJECT)
        item = RObject(kind, [])
        for _ in range(attributes):
            title = self._text() or ""
            item.attributes[title] = yield self._outline()
        if kind == "list":
            for _ in range(length):
                item.stored.append((yield self._outline()))
        else:
            self._vectors.append((item, length))
        return item

    def _header(self) -> tuple[str, int]:
        code = _unsigned(self._stream, 1)
        if code >> 5 in _SHORT:
            return _SHORT[code >> 5], code & 31
        if code not in _LONG:
            raise Broken(f"it has an object of type {code}, which qs2 does not write")
        kind, size = _LONG[code]
        if not self._stream.has_room_for(length := _unsigned(self._stream, size)):
            raise Broken(ENDS_EARLY)
        return kind, length

    def _text(self) -> str | None:
        size = _unsigned(self._stream, 1)
        if size == _NO_TEXT:
            return None
        size = _unsigned(self._stream, _LONG_TEXT[size]) if size in _LONG_TEXT else size
        return self._stream.text(size).decode(errors="backslashreplace")
