"""Noticing draws from a generator other than `rng`. They depend on what ran before, and repeat in every worker."""

import gc
import random
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from simperf_polars.runner.job import Job
from simperf_polars.runner.store.inspection import is_library, names_in

_MOST_OBJECTS, _MOST_PARTS = 20_000, 1_000  # to look at, in all and of one container
_OF_NUMPY, _OF_RANDOM = (draw.__self__ for draw in (np.random.normal, random.random))  # type: ignore[attr-defined]


class SharedGenerators:
    """The two global generators, and any that the functions keep, such as one at the top of their module."""

    def __init__(self, job: Job) -> None:
        self._watched: dict[Any, str] = {_OF_NUMPY: "numpy"}
        if "distributed" not in sys.modules:  # whose own threads draw from it
            self._watched[_OF_RANDOM] = "random"
        functions = (job.generate, job.record, *job.methods.values())
        for item in _within_reach(function.call for function in functions if function):
            if item is random or item is _OF_RANDOM:
                self._watched[_OF_RANDOM] = "random"
            elif type(item) is random.Random or issubclass(type(item), np.random.RandomState | np.random.Generator):
                self._watched.setdefault(item, "own")

    @contextmanager
    def drawn_from(self) -> Iterator[set[str]]:
        """A set that receives, at the end, the kinds of generator that were used: "numpy", "random" or "own"."""
        kinds: set[str] = set()
        before = {generator: _state(generator) for generator in self._watched}
        yield kinds
        kinds.update(kind for generator, kind in self._watched.items() if _state(generator) != before[generator])


def _state(generator: Any) -> Any:
    """Enough of a generator's state to change with any draw."""
    if isinstance(generator, random.Random):
        return generator.getstate()
    is_legacy = isinstance(generator, np.random.RandomState)
    state = generator.get_state(legacy=False) if is_legacy else generator.bit_generator.state
    spawned = 0 if is_legacy else getattr(generator.bit_generator.seed_seq, "n_children_spawned", 0)
    return [spawned, state.get("buffer_pos"), *(np.ravel(part)[:4].tolist() for part in state["state"].values())]


def _within_reach(roots: Iterable[Any]) -> Iterator[Any]:
    """The objects that these functions can get at, the nearest first."""
    queue, seen = deque(roots), dict[int, Any]()
    while queue and len(seen) < _MOST_OBJECTS:
        if id(item := queue.popleft()) not in seen:
            seen[id(item)] = item  # held, so that its id is not used again
            yield item
            queue.extend(_parts(item)[:_MOST_PARTS])


def _parts(item: Any) -> list[Any]:
    if type(item) is FunctionType:
        scope = {} if is_library(item.__globals__.get("__name__")) else item.__globals__
        read = [scope[name] for name in names_in(item.__code__) if name in scope]
        return [item.__closure__, item.__defaults__, item.__kwdefaults__, vars(item), *read]
    if issubclass(type(item), ModuleType):
        scope = {} if is_library(item.__name__) else vars(item)
        return [value for name, value in scope.items() if not name.startswith("__")]
    if issubclass(type(item), type):
        return [] if is_library(item.__module__) else [*vars(item).values(), *item.__bases__]
    if str(type(item).__module__).startswith("numba."):  # whose compiler holds the module random, but draws nothing
        return []
    return gc.get_referents(item)
