"""Which call a process is running, kept in shared memory so that another process can tell after it has died.

Run as a script, this is that other process, for a study with no workers. So it imports only the standard library.
"""

import mmap
import os
import signal
import struct
import sys
from contextlib import suppress

SIZE = 4096
_IDLE = -1  # in place of a function's position
_PLACE = struct.Struct("qqq")  # the positions of the span, the block and the function
_IMPORTING, _NAMES = _PLACE.size, _PLACE.size + 1  # where a flag is, and where the text starts


class CurrentCall:
    def __init__(self, path: str | None = None) -> None:
        """`path` is the file that shares it. Without one, no other process can see it."""
        self._memory: mmap.mmap | bytearray = bytearray(SIZE)
        if path is not None:
            with open(path, "r+b") as file:  # noqa: PTH123 - pathlib would slow the script's start
                self._memory = mmap.mmap(file.fileno(), SIZE)

    def name(self, scenario: str, functions: list[str], block_size: int) -> None:
        """Say what the positions stand for, from now on."""
        text = "\0".join([str(block_size), scenario[:1000], *functions]).encode(errors="replace")[: SIZE - _NAMES]
        self._memory[_NAMES:] = text.ljust(SIZE - _NAMES, b"\0")

    def show(self, span: int, block: int, function: int) -> None:
        _PLACE.pack_into(self._memory, 0, span, block, function)

    def rest(self) -> None:
        self.show(0, 0, _IDLE)

    @property
    def importing(self) -> bool:
        return bool(self._memory[_IMPORTING])

    @importing.setter
    def importing(self, value: bool) -> None:
        self._memory[_IMPORTING] = value

    def place(self) -> tuple[int, int, int] | None:
        span, block, function = _PLACE.unpack_from(self._memory)
        return None if function == _IDLE else (span, block, function)

    def describe(self) -> str | None:
        if (place := self.place()) is None:
            return None
        _, block, function = place
        size, scenario, *functions = self._memory[_NAMES:].decode(errors="replace").split("\0")
        first, last = block * int(size) + 1, (block + 1) * int(size)
        reps = f"replication {first}" if first == last else f"replications {first} to {last}"
        return f"{scenario}, {reps}, in {functions[function] if function < len(functions) else 'a method'}"


def forget(path: str) -> None:
    """Remove the file, whose memory stays shared. Windows refuses while the file is open."""
    with suppress(OSError):
        os.unlink(path)  # noqa: PTH108


def _witness(path: str, advice: str, report: str | None = None) -> None:
    """Wait for the study's process to die, which closes standard input, and name the call that it was in."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    current = CurrentCall(path)
    forget(path)
    sys.stdin.buffer.read()
    if place := current.describe():
        message = f"The process died while running {place}. {advice}"
        if report is not None:
            with suppress(OSError), open(report, "w", encoding="utf-8") as file:  # noqa: PTH123
                file.write(message)
        print(f"simperf: {message}", file=sys.stderr)


if __name__ == "__main__":
    _witness(*sys.argv[1:])
