"""Where tasks run: in this process, in local workers, or on the user's executor."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import cloudpickle

from simperf_polars.errors import SimperfError
from simperf_polars.runner.job import Done, Job, Task
from simperf_polars.workers import Executor, as_pool


@dataclass(frozen=True)
class Pool:
    submit: Callable[[Task], Future[Done]]
    slots: int  # how many tasks to have in flight


@contextmanager
def pool_for(job: Job, workers: int, executor: Executor | None) -> Iterator[Pool]:
    if executor is not None:
        yield _sending(job, executor)
    elif workers == 1:
        yield Pool(lambda task: _finished(job.run(task)), 1)
    else:
        import loky  # its workers are spawned, but do not run the user's script again

        local = loky.ProcessPoolExecutor(workers, initializer=_serve, initargs=(os.getpid(),))
        try:
            yield _sending(job, local)
        finally:
            local.shutdown(kill_workers=True)


def _finished(done: Done) -> Future[Done]:
    future: Future[Done] = Future()
    future.set_result(done)
    return future


def _sending(job: Job, executor: Executor) -> Pool:
    pool, workers = as_pool(executor)
    try:
        packed = cloudpickle.dumps(job)  # unlike pickle, it carries functions that were defined in a notebook
    except Exception as error:
        raise SimperfError(
            f"The functions cannot be sent to workers: {error}. Open such things inside them."
        ) from error
    return Pool(lambda task: pool.submit(_run_packed, packed, task), 2 * workers)


def _run_packed(packed: bytes, task: Task) -> Done:
    return _unpacked(packed).run(task)


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Job:
    try:
        job: Job = cloudpickle.loads(packed)
    except ImportError as error:
        raise SimperfError(f"A worker cannot load the functions: {error}. Install it on every worker.") from None
    return job


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
