"""The numbers and bytes of an R file, which R writes in binary or as text."""

import io
import re
import struct
from typing import Any

import numpy as np

from simperf_polars.io.formats.r.objects import NA_INTEGER


class Broken(Exception):
    """The bytes do not follow R's format."""


ENDS_EARLY = "it ends in the middle of an object"
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)")
_CONTROLS = {b"n": b"\n", b"t": b"\t", b"v": b"\v", b"b": b"\b", b"r": b"\r", b"f": b"\f", b"a": b"\a"}


class BinaryStream:
    def __init__(self, content: bytes, start: int, byte_order: str) -> None:
        self._content, self.position, self._order = content, start, byte_order
        self._unpack = struct.Struct(f"{byte_order}i").unpack_from

    def _advance(self, size: int) -> int:
        start, self.position = self.position, self.position + size
        if size < 0 or self.position > len(self._content):
            raise Broken(ENDS_EARLY)
        return start

    def integer(self) -> int:
        try:
            value: int = self._unpack(self._content, self.position)[0]
        except struct.error:
            raise Broken(ENDS_EARLY) from None
        self.position += 4
        return value

    def numbers(self, dtype: str, count: int) -> Any:
        """A view of the file's bytes, so that a vector that is not needed costs nothing."""
        return np.frombuffer(self._content, self._order + dtype, count, self._advance(count * int(dtype[1:])))

    def text(self, size: int) -> bytes:
        return self._content[self._advance(size) : self.position]

    def has_room_for(self, count: int) -> bool:
        return self.position + count <= len(self._content)


class TextStream:
    """What `ascii = TRUE` writes: a value on each line."""

    def __init__(self, content: bytes, start: int) -> None:
        self._lines, self._size = io.BytesIO(content), len(content)
        self._lines.seek(start)

    @property
    def position(self) -> int:
        return self._lines.tell()

    def _line(self) -> bytes:
        line = self._lines.readline()
        if not line.endswith(b"\n"):
            raise Broken(ENDS_EARLY)
        return line.strip()

    def _number(self, dtype: str) -> Any:
        word = self._line().decode("latin-1")
        try:
            if dtype == "f8":
                return np.nan if word == "NA" else float.fromhex(word) if "x" in word else float(word)
            return np.uint8(int(word, 16)) if dtype == "u1" else np.int32(NA_INTEGER if word == "NA" else int(word))
        except (ValueError, OverflowError):
            raise Broken(f"{word[:20]!r} stands where a number should") from None

    def integer(self) -> int:
        return int(self._number("i4"))

    def numbers(self, dtype: str, count: int) -> Any:
        return np.array([self._number(dtype) for _ in range(count)], dtype)

    def text(self, size: int) -> bytes:
        return _ESCAPE.sub(_unescaped, self._line())

    def has_room_for(self, count: int) -> bool:
        return self.position + count <= self._size


def _unescaped(escape: re.Match[bytes]) -> bytes:
    code = escape[1]
    return bytes([int(code, 8)]) if len(code) == 3 else _CONTROLS.get(code, code)
