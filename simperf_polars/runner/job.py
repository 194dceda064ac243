"""What a study's rows depend on: the user's functions, what each asks to be given, and the random streams."""

import copy
import hashlib
import inspect
import json
import sys
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from simperf_polars.errors import SimperfError, argument, check_count, listing

Method = Callable[..., Any]
Methods = Method | Mapping[str, Method] | Sequence[Method]

_BY_NAME = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
_BLOCK, _STREAMS_AT_ONCE = 1_000, 64


@dataclass(frozen=True)
class Function:
    """`call` takes one argument by position, the generator or the data, and `wants` by name."""

    call: Callable[..., Any]
    wants: tuple[str, ...]

    @staticmethod
    def of(name: str, call: Any, first: str, factors: Collection[str], extras: Collection[str] = ()) -> "Function":
        if not callable(call):
            raise SimperfError(f"{name} must be a function, not {call!r}.")
        try:
            parameters = list(_signature(call).parameters.values())
        except (TypeError, ValueError):  # a built-in
            return Function(call, ())
        if not parameters or (first == "rng" and parameters[0].name in factors):
            raise SimperfError(f"The first argument of {name} must be {first}.")
        named = [parameter for parameter in parameters[1:] if parameter.kind in _BY_NAME]
        offered = [*factors, *extras]
        if unknown := [p.name for p in named if p.name not in offered and p.default is p.empty]:
            raise SimperfError(f"{name} asks for {listing(unknown)}, but can have only {listing([first, *offered])}.")
        wants = [parameter.name for parameter in named if parameter.name in offered]
        if parameters[-1].kind is inspect.Parameter.VAR_KEYWORD:
            wants += [factor for factor in factors if factor not in (*wants, parameters[0].name)]
        return Function(call, tuple(wants))

    def given(self, values: Mapping[str, Any]) -> Callable[..., Any]:
        """The function with the values that it wants. Each call gets its own copy of a list or an array."""
        arguments = {name: values[name] for name in self.wants if name in values}
        if all(isinstance(value, Hashable) and not isinstance(value, tuple) for value in arguments.values()):
            return partial(self.call, **arguments)
        return lambda first, **more: self.call(first, **copy.deepcopy(arguments), **more)


def _signature(call: Callable[..., Any]) -> inspect.Signature:
    if sys.version_info >= (3, 14):  # which would evaluate annotations, and they may name what is not imported
        from annotationlib import Format

        return inspect.signature(call, annotation_format=Format.STRING)
    return inspect.signature(call)


def _as_methods(methods: Any, factors: Collection[str], extras: Collection[str]) -> dict[str, Function]:
    if not isinstance(methods, Mapping):
        calls = list(methods) if isinstance(methods, list | tuple) else [methods]
        methods = {getattr(getattr(call, "func", call), "__name__", "method"): call for call in calls}
        if len(methods) < len(calls):
            raise SimperfError("Two methods have the same name: give a dict of names and functions.")
    if not methods or not all(isinstance(name, str) for name in methods):
        raise SimperfError("methods must be a function, or a dict of names (as text) and functions.")
    return {name: Function.of(f"method {name!r}", call, "the data", factors, extras) for name, call in methods.items()}


class Streams:
    """A stream for each replication of one scenario: the data's, or a method's own.

    Stored studies resume from these, so the recipe must never change.
    """

    def __init__(self, seed: int, scenario_key: str, method: str | None = None) -> None:
        digest = hashlib.sha256(json.dumps([int(seed), scenario_key, method]).encode()).digest()
        self._entropy = np.frombuffer(digest[:16], "<u4").astype(np.uint32)

    def at(self, block: int) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(np.random.SeedSequence(self._entropy, spawn_key=(block,))))

    def each(self, blocks: range) -> Iterator[np.random.Generator]:
        """The streams of these blocks. Making many at once is faster than making one between each pair of fits."""
        for start in range(0, len(blocks), _STREAMS_AT_ONCE):
            yield from [self.at(block) for block in blocks[start : start + _STREAMS_AT_ONCE]]


@dataclass(frozen=True)
class Job:
    """A study's functions and seed. Each block of replications has its own stream, and holds one unless vectorised."""

    generate: Function
    methods: Mapping[str, Function]
    seed: int
    block: int | None
    timing: bool = False
    record: Function | None = None
    errstate: Mapping[str, Any] = field(default_factory=np.geterr)


def block_size(vectorised: bool | int) -> int | None:
    if not isinstance(vectorised, bool):
        check_count("vectorised, as a block's size,", vectorised)
    return _BLOCK if vectorised is True else int(vectorised) or None


def job_for(
    generate: Any,
    methods: Any,
    factors: Collection[str],
    seed: int,
    vectorised: bool | int,
    *,
    timing: bool = False,
    record: Any = None,
) -> Job:
    check_count(argument("seed"), seed, least=0)
    block = block_size(vectorised)
    extras = ["reps"] if block else []
    maker = Function.of("generate", generate, "rng", factors, extras)
    if block and ("reps" in factors or "reps" not in maker.wants):
        raise SimperfError("A vectorised generate must name reps, the number to make at once; a factor must not.")
    fitters = {} if methods is None else _as_methods(methods, factors, [*extras, "rng"])
    recorder = None if record is None else Function.of("record", record, "the data", factors, extras)
    return Job(maker, fitters, int(seed), block, bool(timing), recorder)
