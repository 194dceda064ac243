"""Sending work to an executor: a Dask client, or a pool of processes or threads."""

import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from typing import Any, TypeVar

from simperf_polars.errors import SimperfError
from simperf_polars.notes import warn
from simperf_polars.notes.rows import executor_unused
from simperf_polars.study.study import Study
from simperf_polars.workers import as_pool, progress

T = TypeVar("T")
_FEWEST_TASKS = 16  # so that workers which join late find work
_MOST_SHIPPED = 50_000_000  # bytes of a query, with any frames that it holds, to send with each task


def if_useful(executor: Any, study: Study) -> Any:
    """The executor, or None, with a warning, if the rows are better summarised where they are."""
    if executor is None:
        return None
    if not _is_worth_sending(study, executor):
        warn(executor_unused())
        return None
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise SimperfError(
            "Polars can hang in forked workers: give the pool mp_context=multiprocessing.get_context('spawn')."
        )
    return executor


def _is_worth_sending(study: Study, executor: Any) -> bool:
    """A user's own query may read files, hold its rows, or both. Its size tells whether it is worth sending."""
    if study.in_memory is not None:
        return not study.in_memory
    return isinstance(executor, ThreadPoolExecutor) or len(study.rows.serialize()) <= _MOST_SHIPPED


def size(executor: Any) -> int:
    return as_pool(executor)[1]


def tasks_for(executor: Any) -> int:
    """How many tasks to cut a job into."""
    return max(size(executor), _FEWEST_TASKS)


def run(executor: Any, jobs: Sequence[Callable[[], T]], unit: str) -> list[T]:
    """The jobs' results in order. The first failure cancels the rest."""
    futures = [_submit(as_pool(executor)[0], job) for job in jobs]
    try:
        with progress(unit, len(futures)) as update:
            for future in as_completed(futures):
                future.result()
                update(advance=1)
    finally:
        for future in futures:
            future.cancel()
    return [future.result() for future in futures]


def near_the_rows(executor: Any, job: Callable[[], T]) -> T:
    """One job that reads the study. A cluster's client may not be able to read the files."""
    return job() if executor is None else _submit(as_pool(executor)[0], job).result()


def _submit(pool: Any, job: Callable[[], T]) -> Future[T]:
    import cloudpickle  # a user's own formula is often a lambda

    call = (job,) if isinstance(pool, ThreadPoolExecutor) else (_unpickled, cloudpickle.dumps(job))
    future: Future[T] = pool.submit(*call)
    return future


def _unpickled(job: bytes) -> object:
    return pickle.loads(job)()
