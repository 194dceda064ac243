"""Where tasks run: in this process, in local workers, or on the user's executor."""

import os
import subprocess
import sys
import threading
import time
from abc import ABC, abstractmethod
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue

from simperf_polars.errors import SimperfError, check_count, warn
from simperf_polars.runner.job import Job
from simperf_polars.runner.stopping import Stop
from simperf_polars.runner.task import Done, Task, perform
from simperf_polars.runner.workers import current_call
from simperf_polars.runner.workers.guard import Guard, shared_current_call
from simperf_polars.runner.workers.pickling import pickled, unpickled
from simperf_polars.runner.workers.process import Orders
from simperf_polars.workers import Executor, as_pool, worker_count

_IDLE_SECONDS = 10
_of_this_thread = threading.local()


class Pool(ABC):
    @abstractmethod
    def slots(self) -> int:
        """How many tasks to have in flight just now."""

    @abstractmethod
    def submit(self, task: Task) -> Future[Done]: ...

    def result(self, future: Future[Done]) -> Done | None:
        """None if the task must be submitted again."""
        return future.result()

    @abstractmethod
    def close(self) -> None: ...


def check_workers(workers: int, executor: Executor | None) -> None:
    check_count("workers", workers)
    if executor is not None and workers != 1:
        raise SimperfError("Give workers or executor, not both.")


def pool_for(
    job: Job, workers: int, executor: Executor | None, timeout: float | None, stop: Stop, note: Path | None = None
) -> Pool:
    """`note` is a file in which to name the fit, should one crash this process."""
    if executor is None and workers == 1 and timeout is None:
        return _ThisProcess(job, stop, note)
    orders = Orders(pickled(job), job.block or 1, timeout)
    return _LocalWorkers(orders, workers) if executor is None else _UsersExecutor(orders, executor)


class _ThisProcess(Pool):
    """A small process stands by, to say which fit it was if this one dies."""

    def __init__(self, job: Job, stop: Stop, note: Path | None) -> None:
        self._job, self._stop, self._witness = job, stop, None
        self._path, self._current = shared_current_call()
        command = [sys.executable, "-I", "-S", current_call.__file__, self._path, *([str(note)] if note else [])]
        if sys.executable and not getattr(sys, "frozen", False):
            with suppress(OSError):
                self._witness = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
                )

    def slots(self) -> int:
        return 1

    def submit(self, task: Task) -> Future[Done]:
        future: Future[Done] = Future()
        with self._stop.interruptible():
            future.set_result(perform(self._job, task, self._current))
        return future

    def close(self) -> None:
        self._current.rest()
        if self._witness is not None:
            with self._witness:
                self._witness.kill()
        del self._current
        current_call.forget(self._path)


class _LocalWorkers(Pool):
    def __init__(self, orders: Orders, workers: int) -> None:
        self._guards, self._threads = [Guard(orders) for _ in range(workers)], ThreadPoolExecutor(workers)
        self._free: SimpleQueue[Guard] = SimpleQueue()
        for guard in self._guards:
            self._free.put(guard)

    def slots(self) -> int:
        return 2 * len(self._guards)

    def submit(self, task: Task) -> Future[Done]:
        return self._threads.submit(self._run, task)

    def _run(self, task: Task) -> Done:
        guard = self._free.get()
        try:
            return guard.run(task)
        finally:
            self._free.put(guard)

    def close(self) -> None:
        for guard in self._guards:
            guard.dismissed = True
        for guard in [self._free.get() for _ in self._guards]:
            guard.stop()
            self._free.put(guard)  # a thread that has just begun a task waits for one
        self._threads.shutdown(cancel_futures=True)


class _UsersExecutor(Pool):
    """Tasks run in the executor's own workers, whose state they may need, until a crash or `timeout` forbids it."""

    def __init__(self, orders: Orders, executor: Executor) -> None:
        self._orders, self._executor, self._guarded = orders, executor, orders.timeout is not None
        (self._pool, self._workers), self._counted_at = as_pool(executor), time.monotonic()
        self._unguarded: set[Future[Done]] = set()
        self._fallback: _LocalWorkers | None = None

    def slots(self) -> int:
        if self._fallback is not None:
            return self._fallback.slots()
        if time.monotonic() - self._counted_at > 0.5:  # a cluster's workers come and go
            self._workers, self._counted_at = worker_count(self._executor), time.monotonic()
        return 2 * self._workers

    def submit(self, task: Task) -> Future[Done]:
        if self._fallback is not None:
            return self._fallback.submit(task)
        try:
            future: Future[Done] = self._pool.submit(_run_guarded if self._guarded else _run, self._orders, task)
        except BrokenExecutor as error:
            self._replace_executor(error)
            return self.submit(task)
        if not self._guarded:
            self._unguarded.add(future)
        return future

    def result(self, future: Future[Done]) -> Done | None:
        try:
            return future.result()
        except BrokenExecutor as error:
            self._replace_executor(error)
        except Exception as error:
            if type(error).__name__ != "KilledWorker":  # Dask's
                raise
            if future not in self._unguarded:
                raise _died("It may have run out of memory") from error
            self._guarded = True
        finally:
            self._unguarded.discard(future)
        return None

    def _replace_executor(self, error: Exception) -> None:
        if getattr(self._executor, "_initializer", None):
            raise _died("Local workers could not repeat its initializer") from error
        if self._fallback is None:
            warn("A worker died and broke the executor, so the study goes on in local workers. Give workers= instead.")
            self._fallback = _LocalWorkers(self._orders, min(self._workers, os.cpu_count() or 1))

    def close(self) -> None:
        if self._fallback is not None:
            self._fallback.close()


def _died(reason: str) -> SimperfError:
    return SimperfError(
        f"A worker of the executor died. {reason}. With out=, the finished work is saved, and the same call resumes it."
    )


def _run(orders: Orders, task: Task) -> Done:
    return perform(unpickled(orders.job_bytes), task, current_call.CurrentCall())


def _run_guarded(orders: Orders, task: Task) -> Done:
    orders = orders._replace(idle_seconds=_IDLE_SECONDS)
    guard: Guard | None = getattr(_of_this_thread, "guard", None)
    if guard is None or guard.orders != orders:
        if guard is not None:
            guard.stop()
        guard = _of_this_thread.guard = Guard(orders)
    return guard.run(task)
