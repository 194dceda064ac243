"""What summaries and the runner share for long jobs: executors and a progress bar."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from simperf_polars.errors import SimperfError


class Executor(Protocol):
    """A `concurrent.futures.Executor` or a Dask client."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any: ...


def as_pool(executor: Any) -> tuple[Executor, int]:
    """The executor with the standard library's kind of futures, and about how many tasks it runs at once."""
    if hasattr(executor, "get_executor"):  # Dask, which would otherwise reuse the results of tasks that look alike
        return executor.get_executor(pure=False), max(sum(executor.nthreads().values()), 1)
    if not hasattr(executor, "submit"):
        raise SimperfError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    return executor, getattr(executor, "_max_workers", None) or os.cpu_count() or 1


@contextmanager
def progress(unit: str, total: int, done: int = 0) -> Iterator[Callable[..., None]]:
    """A bar on standard error, if that is a terminal. Yields a function that takes Rich's `update` arguments."""
    if total <= 1 or not sys.stderr.isatty():
        yield lambda **changes: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = bars.BarColumn(), bars.MofNCompleteColumn(), unit, bars.TimeRemainingColumn(), "left {task.fields[note]}"
    with bars.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(unit, total=total, completed=done, note="")
        yield lambda **changes: bar.update(task, **changes)
