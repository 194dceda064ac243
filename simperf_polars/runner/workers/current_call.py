"""Which fit a process is running, kept in shared memory so that another process can tell after it has died.

Run as a script, this is that other process, for a study with no workers. So it imports only the standard library.
"""

import mmap
import os
import signal
import struct
import sys
from contextlib import suppress

SIZE = 4096
GENERATE, IDLE = -1, -2  # in place of a method's position
_PLACE = struct.Struct("qqq")  # the positions of the span, the block and the method
_IMPORTING, _NAMES = _PLACE.size, _PLACE.size + 1  # where a flag is, and where the text starts


class CurrentCall:
    def __init__(self, path: str | None = None) -> None:
        """Without a file, nobody else can see it."""
        self._memory: mmap.mmap | bytearray = bytearray(SIZE)
        if path is not None:
            with open(path, "r+b") as file:  # noqa: PTH123 - pathlib would slow the script's start
                self._memory = mmap.mmap(file.fileno(), SIZE)

    def name(self, scenario: str, methods: tuple[str, ...], block_size: int) -> None:
        """What the positions stand for, from now on."""
        text = "\0".join([str(block_size), scenario[:1000], *methods]).encode(errors="replace")[: SIZE - _NAMES]
        self._memory[_NAMES:] = text.ljust(SIZE - _NAMES, b"\0")

    def show(self, span: int, block: int, method: int) -> None:
        _PLACE.pack_into(self._memory, 0, span, block, method)

    def rest(self) -> None:
        self.show(0, 0, IDLE)

    @property
    def importing(self) -> bool:
        return bool(self._memory[_IMPORTING])

    @importing.setter
    def importing(self, value: bool) -> None:
        self._memory[_IMPORTING] = value

    def place(self) -> tuple[int, int, int] | None:
        span, block, method = _PLACE.unpack_from(self._memory)
        return None if method == IDLE else (span, block, method)

    def describe(self) -> str | None:
        if (place := self.place()) is None:
            return None
        _, block, method = place
        size, scenario, *methods = self._memory[_NAMES:].decode(errors="replace").split("\0")
        first, last = block * int(size) + 1, (block + 1) * int(size)
        reps = f"replication {first}" if first == last else f"replications {first} to {last}"
        return f"{scenario}, {reps}, in {'generate' if method == GENERATE else f'method {methods[method]!r}'}"


def forget(path: str) -> None:
    """The memory outlives the file's name. Windows refuses while the file is open."""
    with suppress(OSError):
        os.unlink(path)  # noqa: PTH108


def _witness(path: str, note: str | None = None) -> None:
    """Standard input ends when the study's process does. If that ends well, it stops this one first."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    current = CurrentCall(path)
    forget(path)
    sys.stdin.buffer.read()
    if place := current.describe():
        message = f"The process died while running {place}. With workers= or timeout=, a study goes on past a crash."
        if note is not None:
            with suppress(OSError), open(note, "w", encoding="utf-8") as file:  # noqa: PTH123
                file.write(message)
        print(f"simperf: {message}", file=sys.stderr)


if __name__ == "__main__":
    _witness(*sys.argv[1:])
