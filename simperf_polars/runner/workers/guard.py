"""Watching a worker process, and replacing it when a fit crashes it or hangs in it."""

import multiprocessing
import signal
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from simperf_polars.errors import SimperfError
from simperf_polars.runner.fit import Call, Loss
from simperf_polars.runner.task import Done, Task
from simperf_polars.runner.workers.current_call import SIZE, CurrentCall, forget
from simperf_polars.runner.workers.process import Orders, serve

_TICK, _LONGEST_TICK, _IMPORT_SECONDS = 0.05, 0.1, 300
_MOST_DEATHS_BETWEEN_FITS = 3
_starting = threading.Lock()


class _Clock:
    """The time of the call that a worker is in, without its imports and the time that the machine stood still."""

    def __init__(self) -> None:
        self.seconds = self._importing = 0.0
        self.place: tuple[int, int, int] | None = None
        self._ticked = time.monotonic()

    def tick(self, current: CurrentCall) -> None:
        place, now = current.place(), time.monotonic()
        passed, self._ticked = min(now - self._ticked, _LONGEST_TICK), now
        if place is None or place != self.place:
            self.place, self.seconds, self._importing = place, 0, 0
        elif current.importing and self._importing < _IMPORT_SECONDS:  # an import can hang too
            self._importing += passed
        else:
            self.seconds += passed


class _Death(NamedTuple):
    place: tuple[int, int, int] | None
    description: str | None
    loss: Loss
    certain: bool  # that the fit is to blame


class Guard:
    """Keeps one worker process. One thread at a time may call `run`."""

    def __init__(self, orders: Orders) -> None:
        self.orders, self.dismissed = orders, False
        self._process: Any = None
        self._known_crashes: set[tuple[str, str]] = set()  # by function and cause

    def run(self, task: Task) -> Done:
        """Perform the task. A call is lost if it overruns, crashes twice, or crashes as its function has before."""
        started, suspects, between_fits, first_loss = time.perf_counter(), set(), 0, None
        while isinstance(outcome := self._attempt(task), _Death):
            if outcome.place is None:
                if (between_fits := between_fits + 1) == _MOST_DEATHS_BETWEEN_FITS:
                    raise SimperfError(f"A worker keeps dying outside the study's functions. {outcome.loss.cause}.")
                continue
            position, block, function = outcome.place
            span = task.spans[position]
            call = Call(span.key, block, span.functions[function])
            crash = call.function, outcome.loss.cause
            if outcome.certain or call in suspects or crash in self._known_crashes:
                if "SIGKILL" not in outcome.loss.cause:  # which comes from outside
                    self._known_crashes.add(crash)
                task = self._ending_with_loss(task, position, call, outcome.loss)
                first_loss = first_loss or f"A worker died while running {outcome.description}. {outcome.loss.cause}."
            suspects.add(call)
        seconds = time.perf_counter() - started if first_loss else outcome.seconds
        return replace(outcome, lost=task.lost, traceback=first_loss or outcome.traceback, seconds=seconds)

    def _ending_with_loss(self, task: Task, position: int, call: Call, loss: Loss) -> Task:
        """The task, cut short after this call, so that what is finished gets saved before the next call is lost."""
        span, stop = task.spans[position], (call.block + 1) * self.orders.block_size + 1
        if stop in span.reps[1:]:
            span = span._replace(reps=range(span.reps.start, stop))
        return Task([*task.spans[:position], span], {**task.lost, call: loss})

    def _attempt(self, task: Task) -> Done | _Death:
        timeout, clock = self.orders.timeout, _Clock()
        with suppress(EOFError, ConnectionError):
            if self.dismissed:
                raise EOFError
            if self._process is None:
                self._start()
            self._pipe.send(task)
            while not self._pipe.poll(_TICK):
                if self.dismissed or not self._process.is_alive():
                    raise EOFError
                clock.tick(self._current)
                if timeout is not None and clock.seconds > timeout:
                    loss = Loss(f"TimeoutError: timed out after {timeout:g} s", clock.seconds)
                    death = _Death(clock.place, self._current.describe(), loss, certain=True)
                    self.stop()
                    return death
            reply: Done | BaseException = self._pipe.recv()
            if isinstance(reply, BaseException):
                raise reply
            return reply
        if self.dismissed:
            raise InterruptedError
        self._process.join(5)
        loss = Loss(_cause(self._process.exitcode), clock.seconds)
        death = _Death(self._current.place(), self._current.describe(), loss, certain=False)
        self.stop()
        return death

    def _start(self) -> None:
        from loky.backend import get_context  # its processes are spawned, but do not run the user's script again

        context = get_context("loky")
        self._path, self._current = shared_current_call()
        (self._pipe, theirs), (lifeline, self._lifeline) = context.Pipe(), context.Pipe(duplex=False)
        process = context.Process(target=serve, args=(theirs, lifeline, self._path), daemon=True)
        with _starting, theirs, lifeline:
            current = multiprocessing.current_process()
            daemon, current.daemon = current.daemon, False  # or a Dask worker could have no children
            try:
                process.start()
            finally:
                current.daemon = daemon
        self._process = process
        self._pipe.send(self.orders)

    def stop(self) -> None:
        """End the worker, and any programs that a fit has started."""
        from loky.backend.utils import kill_process_tree

        process, self._process = self._process, None
        if process is not None:
            if process.is_alive():
                kill_process_tree(process)
            self._pipe.close()
            self._lifeline.close()
            forget(self._path)


def shared_current_call() -> tuple[str, CurrentCall]:
    with tempfile.NamedTemporaryFile(prefix="simperf-", delete=False) as file:
        file.write(bytes(SIZE))
    current = CurrentCall(file.name)
    current.rest()
    return file.name, current


def _cause(code: int | None) -> str:
    if code is None or code >= 0:
        return f"Crash: the worker died with exit code {code}"
    name = next((known.name for known in signal.Signals if known == -code), f"signal {-code}")
    meaning = "it may have run out of memory" if name == "SIGKILL" else signal.strsignal(-code)
    return f"Crash: the worker was killed by {name} ({meaning})"
