"""Where tasks run: in this process, in local workers, or on the user's executor."""

import os
import subprocess
import sys
import threading
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Collection
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cached_property, partial
from pathlib import Path
from queue import SimpleQueue

from simperf_polars import notes
from simperf_polars.errors import SimperfError, argument, check_count, either
from simperf_polars.notes import runs
from simperf_polars.runner.job import Job
from simperf_polars.runner.stopping import Stop
from simperf_polars.runner.task import Done, Performer, Task
from simperf_polars.runner.workers import current_call
from simperf_polars.runner.workers.guard import Guard, shared_current_call
from simperf_polars.runner.workers.modules import are_set_up_on_workers
from simperf_polars.runner.workers.pickling import pickled
from simperf_polars.runner.workers.process import CopiedJob, Orders
from simperf_polars.workers import Executor, as_pool, is_dask, worker_count

_IDLE_SECONDS = 10
_SMALL_JOB_BYTES = 1_000_000  # which go with every task; a larger job goes to a worker that turns out to lack it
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
    check_count(argument("workers"), workers)
    if executor is not None and workers != 1:
        raise SimperfError(f"Give {argument('workers')} or {either('executor', '--scheduler')}, not both.")


def pool_for(
    job: Job, workers: int, executor: Executor | None, timeout: float | None, stop: Stop, crash_file: Path | None = None
) -> Pool:
    """The pool that these arguments ask for. `crash_file` gets the name of a fit that crashes this process."""
    if executor is None and workers == 1 and timeout is None:
        return _ThisProcess(job, stop, crash_file)
    content = pickled(job, partial(_are_set_up, executor))
    orders = Orders(uuid.uuid4().hex, content, job.block or 1, timeout)
    return _LocalWorkers(orders, workers) if executor is None else _UsersExecutor(orders, executor)


def _are_set_up(executor: Executor | None, modules: Collection[str]) -> bool:
    """Whether the executor's workers may hold state of their own in these modules."""
    return are_set_up_on_workers(executor, modules) if is_dask(executor) else _has_initializer(executor)


def _has_initializer(executor: Executor | None) -> bool:
    """From Python 3.14, a pool of threads keeps it in the context that each worker is given."""
    make_context = getattr(executor, "_create_worker_context", None)
    found = getattr(make_context(), "initializer", None) if make_context else getattr(executor, "_initializer", None)
    return found is not None


class _ThisProcess(Pool):
    """Runs the fits here. A small process stands by, to say which fit it was if this one dies."""

    def __init__(self, job: Job, stop: Stop, crash_file: Path | None) -> None:
        self._stop, self._witness = stop, None
        self._path, self._current = shared_current_call()
        self._performer = Performer(job, self._current)
        advice = f"With {argument('workers')} or {argument('timeout')}, a study goes on past a crash."
        command = [sys.executable, "-I", "-S", current_call.__file__, self._path, advice]
        command += [str(crash_file)] if crash_file else []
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
            future.set_result(self._performer.perform(task))
        return future

    def close(self) -> None:
        self._current.rest()
        if self._witness is not None:
            with self._witness:
                self._witness.kill()
        del self._current, self._performer  # Windows keeps a file that is open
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
        self._jobs_owed = self._workers  # how many of the next tasks take a large job with them

    def slots(self) -> int:
        if self._fallback is not None:
            return self._fallback.slots()
        if time.monotonic() - self._counted_at > 0.5:  # a cluster's workers come and go
            self._workers, self._counted_at = worker_count(self._executor), time.monotonic()
        return 2 * self._workers

    def submit(self, task: Task) -> Future[Done]:
        if self._fallback is not None:
            return self._fallback.submit(task)
        orders = self._orders
        if len(orders.pickled_job) > _SMALL_JOB_BYTES and not self._jobs_owed:
            orders = orders._replace(pickled_job=b"")
        self._jobs_owed = max(self._jobs_owed - 1, 0)
        try:
            with _large_tasks_allowed(self._executor):
                future: Future[Done] = self._pool.submit(_perform_in_thread, orders, task, self._guarded)
        except BrokenExecutor as error:
            self._replace_executor(error)
            return self.submit(task)
        if not self._guarded:
            self._unguarded.add(future)
        return future

    def result(self, future: Future[Done]) -> Done | None:
        try:
            done: Done | None = future.result()
            self._jobs_owed += done is None
            return done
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
        if _has_initializer(self._executor):
            raise _died("Local workers could not repeat its initializer") from error
        if self._fallback is None:
            notes.warn(runs.executor_broke())
            self._fallback = _LocalWorkers(self._orders, min(self._workers, os.cpu_count() or 1))

    def close(self) -> None:
        if self._fallback is not None:
            self._fallback.close()


def _large_tasks_allowed(executor: Executor) -> AbstractContextManager[object]:
    """Dask would warn of a large job, though it goes only once to each thread."""
    if not is_dask(executor):
        return nullcontext()
    import dask

    return dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"})


def _died(reason: str) -> SimperfError:
    return SimperfError(
        f"A worker of the executor died. {reason}. "
        f"With {argument('out')}, the finished work is saved, and the same call resumes it."
    )


class _ExecutorThread:
    """What one thread of an executor keeps between the tasks of a run: its own copy of the job, or its guard."""

    def __init__(self, orders: Orders) -> None:
        self.orders, self.guard = orders, Guard(orders._replace(idle_seconds=_IDLE_SECONDS))

    @cached_property
    def job(self) -> CopiedJob:
        return CopiedJob(self.orders.pickled_job, current_call.CurrentCall())


def _perform_in_thread(orders: Orders, task: Task, guarded: bool) -> Done | None:
    """None if this thread needs the job, and the orders came without it."""
    thread: _ExecutorThread | None = getattr(_of_this_thread, "kept", None)
    if thread is None or thread.orders.run_id != orders.run_id:
        if not orders.pickled_job:
            return None
        if thread is not None:
            thread.guard.stop()
        thread = _of_this_thread.kept = _ExecutorThread(orders)
    return thread.guard.run(task) if guarded else thread.job.perform(task)
