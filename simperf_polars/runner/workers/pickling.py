"""Sending the user's functions to a worker. Unlike pickle, cloudpickle carries those of a script or a notebook."""

import functools
import io
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any

import cloudpickle

from simperf_polars.errors import SimperfError
from simperf_polars.runner.job import Job

_CACHED = type(functools.cache(len))


def pickled(job: Job) -> bytes:
    buffer = io.BytesIO()
    try:
        _Pickler(buffer).dump(job)
    except Exception as error:
        raise SimperfError(
            f"The functions cannot be sent to workers: {error}. Open such things inside them."
        ) from error
    return buffer.getvalue()


@functools.lru_cache(maxsize=1)
def unpickled(job_bytes: bytes) -> Job:
    try:
        job: Job = cloudpickle.loads(job_bytes)
    except (ImportError, AttributeError) as error:
        raise SimperfError(f"A worker cannot load the functions: {error}. Install it on every worker.") from None
    return job


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, _CACHED) and not _importable(item):
            return _cached, (item.__wrapped__, item.cache_parameters())
        if isinstance(item, functools.cached_property):  # it holds a lock before Python 3.12
            return _cached_property, (item.func, item.attrname)
        if isinstance(item, FunctionType) and not _importable(item):
            item = _without_annotations(item)
        return super().reducer_override(item)


def _importable(function: Any) -> bool:
    module = str(function.__module__)
    by_value = ["__main__", *cloudpickle.list_registry_pickle_by_value()]
    if module.startswith("simperf_polars.") or not any(f"{module}.".startswith(f"{name}.") for name in by_value):
        found = sys.modules.get(module)
        for name in function.__qualname__.split("."):
            found = getattr(found, name, None)
        return found is function
    return False


def _without_annotations(function: FunctionType) -> FunctionType:
    """They may name what only a type checker imports, and from Python 3.14, reading them then raises."""
    bare = FunctionType(
        function.__code__, function.__globals__, function.__name__, function.__defaults__, function.__closure__
    )
    for name in ("__kwdefaults__", "__dict__", "__qualname__", "__module__", "__doc__"):
        setattr(bare, name, getattr(function, name))
    return bare


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _cached_property(function: Callable[..., Any], name: str | None) -> Any:
    made = functools.cached_property(function)
    made.attrname = name
    return made
