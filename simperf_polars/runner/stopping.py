"""Ending a run early and cleanly: at `max_time`, on SIGTERM, or with Ctrl-C.

A fit may catch the interruption, or lose a subprocess to the same signal, and then return or fail as if nothing had
happened. So a stop also marks the process, and no call that ends after the mark counts.
"""

import functools
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_GRACE_SECONDS = 1  # for the fits that are under way at `max_time`, and for workers to hand in what they have
_is_stopped = False


class Interrupted(BaseException):
    """Not an Exception, so that it is not taken for a failed fit."""


def mark_stopped(is_stopped: bool = True) -> None:
    global _is_stopped
    _is_stopped = is_stopped


def is_stopped() -> bool:
    return _is_stopped


def check_not_stopped() -> None:
    if _is_stopped:
        raise Interrupted


def _can_handle(number: int, default: object) -> bool:
    """Only the main thread can hear a signal, and a handler of the user's own is left alone."""
    return threading.current_thread() is threading.main_thread() and signal.getsignal(number) == default


@contextmanager
def _ctrl_c_that_cannot_be_caught() -> Iterator[None]:
    if not _can_handle(signal.SIGINT, signal.default_int_handler):
        yield
        return
    was_pressed = False

    def hear(*_: object) -> None:
        nonlocal was_pressed
        was_pressed = True
        mark_stopped()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, hear)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if was_pressed:
            mark_stopped(False)
    if was_pressed:
        raise KeyboardInterrupt


class _Handler(functools.partial[None]):
    """Marks a handler as ours."""


def handle_sigterm(handler: Callable[..., None]) -> None:
    signal.signal(signal.SIGTERM, _Handler(handler))


def _forget_handler() -> None:
    if isinstance(signal.getsignal(signal.SIGTERM), _Handler):
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


if hasattr(os, "register_at_fork"):  # a fit may fork processes of its own, and expect SIGTERM to end them
    os.register_at_fork(after_in_child=_forget_handler)


class Stop:
    def __init__(self, max_time: float | None = None) -> None:
        self.terminated = False
        self._deadline = time.monotonic() + (max_time or math.inf)
        self._timers: list[threading.Timer] = []
        self._interruptible = self._nudged = False

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._deadline

    @property
    def overdue(self) -> bool:
        return time.monotonic() >= self._deadline + _GRACE_SECONDS

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Inside, SIGTERM and the deadline stop the run."""
        if not _can_handle(signal.SIGTERM, signal.SIG_DFL):
            yield
            return
        handle_sigterm(self._hear)
        try:
            self._nudge_when_overdue()
            yield
        finally:
            for timer in self._timers:
                timer.cancel()
                timer.join()
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            mark_stopped(False)

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Inside, an overdue stop raises `Interrupted`, since a fit in this process may be slow to end by itself."""
        self._interruptible = True
        try:
            if self.overdue:  # the nudge has come and gone
                raise Interrupted
            with _ctrl_c_that_cannot_be_caught():
                yield
        finally:
            self._interruptible = False

    def _hear(self, *_: object) -> None:
        mark_stopped()
        if self._nudged:
            self._nudged = False
        elif not self.terminated:
            self.terminated, self._deadline = True, min(self._deadline, time.monotonic())
            self._nudge_when_overdue()
        if self._interruptible and self.overdue:
            self._interruptible = False
            raise Interrupted

    def _nudge_when_overdue(self) -> None:
        seconds = self._deadline + _GRACE_SECONDS + 0.01 - time.monotonic()
        if seconds < threading.TIMEOUT_MAX:
            self._timers.append(threading.Timer(seconds, self._nudge))
            self._timers[-1].start()

    def _nudge(self) -> None:
        """Send ourselves a SIGTERM, the one way to raise an exception in the main thread."""
        self._nudged = True
        if hasattr(signal, "pthread_kill"):  # which also wakes a fit that waits
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
        else:
            signal.raise_signal(signal.SIGTERM)
