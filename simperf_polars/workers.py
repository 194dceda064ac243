"""What summaries and the runner share for long jobs: executors and a progress bar."""

import builtins
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import Any, Protocol

from simperf_polars.errors import SimperfError

Progress = Callable[..., None]  # takes any of `advance`, `total`, `completed` and `note`

_NOTEBOOK_SECONDS, _FIRST_LOG_SECONDS, _LONGEST_LOG_SECONDS = 0.25, 5, 600
_logging = ContextVar("logging", default=False)


class Executor(Protocol):
    """A `concurrent.futures.Executor` or a Dask client."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any: ...


def is_dask(executor: object) -> bool:
    return hasattr(executor, "get_executor")


def as_pool(executor: Any) -> tuple[Executor, int]:
    """The executor with the standard library's kind of futures, and about how many tasks it runs at once."""
    if is_dask(executor):  # which would otherwise reuse the results of tasks that look alike
        return executor.get_executor(pure=False), worker_count(executor)
    if not hasattr(executor, "submit"):
        raise SimperfError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    return executor, worker_count(executor)


def worker_count(executor: Any) -> int:
    """How many tasks the executor can run at once. On a cluster, that changes as workers come and go."""
    if is_dask(executor):
        return max(int(sum(executor.nthreads().values())), 1)
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


@contextmanager
def progress_in_logs() -> Iterator[None]:
    """Where standard error is a file, write an occasional line there in place of the bar."""
    token = _logging.set(True)
    try:
        yield
    finally:
        _logging.reset(token)


@contextmanager
def progress(unit: str, total: int, done: int = 0) -> Iterator[Progress]:
    """Show progress on standard error: a bar in a terminal, and a line that rewrites itself in a notebook."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    notebook = "ipykernel" in sys.modules or (hasattr(builtins, "get_ipython") and not terminal)
    if total <= 1 or not (terminal or notebook or _logging.get()):
        yield lambda **changes: None
    elif terminal and not notebook:
        with _bar(unit, total, done) as update:
            yield update
    else:
        line = _Line(unit, total, done, notebook)
        try:
            yield line.update
        finally:
            line.end()


@contextmanager
def _bar(unit: str, total: int, done: int) -> Iterator[Progress]:
    from rich import progress as bars
    from rich.console import Console

    columns = bars.BarColumn(), bars.MofNCompleteColumn(), unit, bars.TimeRemainingColumn(), "left {task.fields[note]}"
    with bars.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(unit, total=total, completed=done, note="")
        yield lambda **changes: bar.update(task, **changes)


class _Line:
    """Progress as plain text, for a notebook or a log. In a log, the waits between lines double, up to a limit."""

    def __init__(self, unit: str, total: int, done: int, rewrites: bool) -> None:
        self._unit, self._total, self._done, self._rewrites = unit, total, done, rewrites
        self._started, self._advanced, self._note, self._width = time.monotonic(), 0, "", 0
        self._next: float = 0 if rewrites else _FIRST_LOG_SECONDS

    def update(self, advance: int = 0, total: int | None = None, completed: int | None = None, note: str = "") -> None:
        self._advanced += advance
        self._done = self._done + advance if completed is None else completed
        self._total, self._note = total or self._total, note or self._note
        elapsed = time.monotonic() - self._started
        if elapsed >= self._next:
            self._next = elapsed + (_NOTEBOOK_SECONDS if self._rewrites else min(elapsed, _LONGEST_LOG_SECONDS))
            self._show()

    def _show(self) -> None:
        elapsed, left = time.monotonic() - self._started, self._total - self._done
        text = f"{self._done:,}/{self._total:,} {self._unit} in {timedelta(seconds=round(elapsed))}"
        if self._advanced and left > 0:
            text += f", about {timedelta(seconds=round(elapsed * left / self._advanced))} left"
        text = f"{text} {self._note}".rstrip()
        self._width = max(self._width, len(text))
        sys.stderr.write(f"\r{text:{self._width}}" if self._rewrites else f"{text}\n")
        sys.stderr.flush()

    def end(self) -> None:
        if self._width:
            self._show()
            if self._rewrites:
                sys.stderr.write("\n")
