"""A mark that changes when a function may give other rows: its code, its helpers' code, and the values they read.

A value counts by its whole state, which is what pickling it would keep. No guess is made of what matters in it.
"""

import copyreg
import datetime
import functools
import hashlib
import importlib.metadata
import importlib.util
import itertools
import os
import platform
import random
import re
import sys
import threading
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, MappingView
from contextlib import contextmanager, suppress
from dataclasses import MISSING, dataclass
from enum import Enum
from numbers import Number
from pathlib import PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
import polars as pl

from simperf_polars._version import __version__
from simperf_polars.runner.job import Job
from simperf_polars.runner.store import inspection
from simperf_polars.runner.store.inspection import is_library, is_record, is_written_by_user
from simperf_polars.runner.store.parts import MARK_PREFIX

Calls = Mapping[str, Callable[..., Any]]  # by "generate", "record" and "method NAME"

_ATOMS = frozenset({type(None), bool, int, float, str})
_KNOWN_BY_REPR = (*_ATOMS, Number, bytes, range, PurePath, datetime.date, np.dtype, pl.DataType, itertools.count)
# What belongs to the process and not to the study: its global generators, its environment and its locks.
_OF_THE_PROCESS = (np.random.random.__self__, random.random.__self__, os.environ)  # type: ignore[attr-defined]
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_DEPTH = 100
_before_running: dict[str, str] = {}  # by the mark that a run in this process left behind


@dataclass(frozen=True)
class Fingerprints:
    calls: Calls
    marks: Mapping[str, str]  # each has two halves, from the compiled code and from the source
    unseen: Mapping[str, list[str]]  # for a function, what it uses that cannot be compared
    software: Mapping[str, str]


def fingerprints(calls: Calls) -> Fingerprints:
    readers = {name: _Reader(call) for name, call in calls.items()}
    marks = {name: _before_running.get(reader.mark, reader.mark) for name, reader in readers.items()}
    unseen = {name: sorted(reader.unseen) for name, reader in readers.items() if reader.unseen}
    return Fingerprints(calls, marks, unseen, software(name for own in readers.values() for name in own.libraries))


@contextmanager
def fingerprinted(job: Job) -> Iterator[Fingerprints]:
    """For the length of a run. What its fits leave behind, such as a refitted model, is no change at the next call."""
    functions = {"generate": job.generate, "record": job.record} | {f"method {m}": f for m, f in job.methods.items()}
    taken = fingerprints({name: function.call for name, function in functions.items() if function})
    try:
        yield taken
    finally:
        _before_running.update({mark_of(call): taken.marks[name] for name, call in taken.calls.items()})


def mark_of(value: Any) -> str:
    return _Reader(value).mark


def software(libraries: Iterable[str] = ()) -> dict[str, str]:
    """The versions of Python, NumPy, this package, and those of these libraries that have one."""
    others = sorted(set(libraries) - sys.stdlib_module_names - {"numpy", "simperf_polars"})
    found = {name: version for name in ("numpy", *others) if (version := _version_of(name))}
    return {"Python": platform.python_version(), "simperf-polars": __version__, **found}


def _version_of(library: str) -> str | None:
    if isinstance(version := getattr(sys.modules.get(library), "__dict__", {}).get("__version__"), str):
        return version
    with suppress(importlib.metadata.PackageNotFoundError):
        return importlib.metadata.version(library)
    return next(map(importlib.metadata.version, _distributions().get(library, [])), None)  # slow, as for sklearn


_distributions = functools.cache(importlib.metadata.packages_distributions)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


class _Reader:
    """Takes the `mark` of one function or value, and collects the `libraries` and what is `unseen` on the way."""

    def __init__(self, root: Any) -> None:
        self.libraries: set[str] = set()
        self.unseen: set[str] = set()
        self._code: list[CodeType] = []
        self._known: dict[int, tuple[Any, str]] = {}  # the object is held so that its id is not used again
        self._depth = 0
        with warnings.catch_warnings(action="ignore"):
            values = self._read(root)
        compiled = [inspection.steps(code) for code in self._code]
        written = [inspection.outline(code, code.co_filename) or inspection.steps(code) for code in self._code]
        self.mark = "-".join(MARK_PREFIX + _digest(ascii([values, code]).encode()) for code in (compiled, written))

    def _read(self, value: Any) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, _KNOWN_BY_REPR) and not isinstance(value, Enum):
            return repr(value)
        if isinstance(value, _LOCKS) or any(value is own for own in (*_OF_THE_PROCESS, sys.stdout, sys.stderr)):
            return "of the process"
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"
            self._depth += 1
            try:
                if self._depth > _DEPTH:
                    raise RecursionError
                state = list(self._state(value))
            except Exception:  # any object may refuse in its own way
                state = [type(value).__name__]
                self.unseen.add(f"an object of type {type(value).__name__}")
            self._depth -= 1
            self._known[id(value)] = value, _digest(ascii(state).encode())
        return self._known[id(value)][1]

    def _state(self, value: Any) -> Iterator[Any]:
        kind, read = type(value), self._read
        if isinstance(value, FunctionType):
            yield from self._function(value)
        elif isinstance(value, type):
            yield from self._class(value)
        elif isinstance(value, ModuleType):
            yield value.__name__
            if not self._is_library(value.__name__):
                yield self._fields({name: item for name, item in vars(value).items() if not name.startswith("__")})
        elif isinstance(value, MethodType):
            yield read(value.__func__), read(value.__self__)
        elif isinstance(value, property):
            yield read(value.fget)
        elif isinstance(value, functools.cached_property):
            yield read(value.func)
        elif isinstance(value, Enum):
            yield value.name, read(value.value)
        elif isinstance(value, weakref.ref):
            yield read(value())
        elif kind in (dict, MappingProxyType):
            yield [(read(key), read(item)) for key, item in value.items()]
        elif kind in (list, tuple) or isinstance(value, MappingView):
            yield kind.__name__, list(value) if _ATOMS.issuperset(map(type, value)) else [read(item) for item in value]
        elif isinstance(value, set | frozenset):  # in an order that every process agrees on
            yield sorted(map(read, sorted(value, key=lambda item: getattr(item, "__qualname__", ""))))
        else:
            yield read(kind)
            yield from self._object(value)

    def _is_library(self, module: str | None) -> bool:
        if found := is_library(module):
            self.libraries.add(str(module).partition(".")[0])
        return found

    def _fields(self, fields: Mapping[str, Any]) -> list[tuple[str, str]]:
        return [(name, self._read(fields[name])) for name in sorted(fields, key=str) if name != "__doc__"]

    def _function(self, function: FunctionType) -> Iterator[Any]:
        code, scope, module = function.__code__, function.__globals__, function.__globals__.get("__name__")
        used = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                used[name] = cell.cell_contents
        if self._is_library(module):
            yield str(function.__module__).partition(".")[0], function.__qualname__
            if str(module).partition(".")[0] in sys.stdlib_module_names:  # whose insides vary with Python's version
                yield self._read([vars(function).get(name) for name in ("__wrapped__", "registry")])
            elif "<locals>" in function.__qualname__ or not is_library(function.__module__):  # made for this study
                yield self._fields(used), self._read([function.__defaults__, function.__kwdefaults__])
            return
        yield len(self._code)
        self._code.append(code)
        yield self._read([function.__defaults__, function.__kwdefaults__])
        yield self._fields({name: item for name, item in vars(function).items() if not name.startswith("__")})
        names = inspection.names_read(code)
        used |= {name: scope[name] for name in names if name in scope and name not in ("__name__", "__file__")}
        used.pop("__class__", None)  # which `super()` reads under some versions of Python
        for name, value in sorted(used.items()):
            for path in inspection.paths_read(code, name):
                yield name, self._read(_follow(value, path))
        yield from ((name, self._read(scope[name])) for name in inspection.names_in_formulas(code, scope))
        self.unseen.update(f"{name}()" for name in ("eval", "exec", "globals") if name in names and name not in scope)
        for name in inspection.names_read(code, ("IMPORT_NAME",)):
            self._note_import(name.partition(".")[0])

    def _note_import(self, package: str) -> None:
        """An import inside a function has yet to happen, so the module is found but not looked into."""
        spec = importlib.util.find_spec(package) if package not in ("", "__main__") else None
        if package in sys.stdlib_module_names or (spec and inspection.is_installed(package, spec.origin or "")):
            self.libraries.add(package)
        else:
            self.unseen.add(f"the module {package or '.'}, imported inside a function")

    def _class(self, kind: type) -> Iterator[Any]:
        yield kind.__name__
        if self._is_library(kind.__module__):
            return
        yield [self._read(base) for base in kind.__bases__]
        for name, field in getattr(kind, "__dataclass_fields__", {}).items():
            yield name, self._read([own for own in (field.default, field.default_factory) if own is not MISSING])
        members = {name: getattr(member, "__func__", member) for name, member in vars(kind).items()}
        if issubclass(kind, Enum):
            members = {name: member for name, member in members.items() if not name.endswith("_")} | {
                **kind.__members__
            }
        yield self._fields({name: member for name, member in members.items() if is_written_by_user(name, member)})

    def _object(self, value: Any) -> Iterator[Any]:
        """Arrays and tables count by their values, since their pickles also hold how they lie in memory."""
        kind, read = type(value), self._read
        wrapped = [getattr(value, "__dict__", {}).get(name) for name in ("__wrapped__", "py_func")]  # a cache; numba
        if isinstance(value, np.ndarray):
            yield value.shape, str(value.dtype), read(np.ma.getmask(value))
            yield read(value.tolist()) if value.dtype.hasobject else _digest(value.tobytes())
        elif isinstance(value, pl.DataFrame | pl.Series):
            yield [(column.name, str(column.dtype), read(column.to_numpy())) for column in pl.DataFrame(value)]
        elif kind.__module__.startswith("pandas") and hasattr(value, "to_numpy") and hasattr(value, "ndim"):
            if value.ndim == 2:
                yield read(value.columns), read(value.index), [read(column.array) for _, column in value.items()]
            else:
                parts = getattr(value, "index", None), getattr(value, "name", None), value.dtype, value.to_numpy()
                yield [read(part) for part in parts]
        elif hasattr(kind, "__dlpack__"):
            yield read(np.asarray(value.detach() if hasattr(value, "detach") else value))
        elif is_library(kind.__module__) and any(isinstance(own, FunctionType) for own in wrapped):
            yield read(wrapped)
        elif isinstance(value, re.Pattern):
            yield value.pattern, int(value.flags)
        else:
            yield from self._pickled(value)

    def _pickled(self, value: Any) -> Iterator[Any]:
        reduce = copyreg.dispatch_table.get(type(value))
        reduced: Any = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(reduced, str):  # it is known by its name, as a compiled function is
            self._is_library(getattr(value, "__module__", None))
            yield reduced
            return
        make, arguments, *rest = reduced
        state, items = rest[0] if rest else None, rest[1:3]
        yield getattr(make, "__name__", ""), self._read(arguments)
        yield self._fields(state) if type(state) is dict else self._read(state)
        yield [self._read(list(own)) for own in items if own is not None]


def _follow(value: Any, path: Iterable[str]) -> Any:
    """What `config["trim"]` or `args.trim` reads. The other settings may be the shard, and are not read."""
    for key in path:
        name = key[1:]
        if key[0] == "[" and type(value) in (dict, MappingProxyType) and name in value:
            value = value[name]
        elif key[0] == "." and name in _own_attributes(value):
            value = getattr(value, name)
        else:
            break
    return value


def _own_attributes(value: Any) -> list[str]:
    """The attributes of a user's module or record that are plain values, so that reading one reads no other."""
    if isinstance(value, ModuleType):
        return [] if is_library(value.__name__) else list(vars(value))
    if not is_record(value):
        return []
    named = (*getattr(type(value), "__slots__", ()), *getattr(type(value), "_fields", ()))
    return [*getattr(value, "__dict__", ()), *(name for name in named if hasattr(value, name))]
