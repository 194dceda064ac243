"""The fingerprints that study folders of versions 1 and 2 hold, taken again to see whether their code has changed.

Nothing here may be improved: any other result would call an old folder's code changed.
"""

import datetime
import functools
import hashlib
import inspect
import operator
import re
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import MISSING
from enum import Enum
from numbers import Number
from pathlib import PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
import polars as pl

from simperf_polars.runner.store import inspection
from simperf_polars.runner.store.inspection import ATTRIBUTES, IDLE, NAMES, is_library, is_record, is_written_by_user

_ATOMS = frozenset({type(None), bool, int, float, str})
_KNOWN_BY_REPR = (
    *(*_ATOMS, Number, bytes, range, slice, PurePath, re.Pattern, datetime.date, datetime.timedelta),
    *(np.dtype, pl.DataType, operator.itemgetter, operator.attrgetter),
)
_LIBRARY_DEPTH, _DEPTH = 3, 60
_ITEMS = {"STORE_SUBSCR", "STORE_SLICE"}
_CHANGERS = {"append", "extend", "insert", "add", "update", "setdefault", "pop", "remove", "discard", "clear", "put"}


def old_marks(calls: Mapping[str, Callable[..., Any]]) -> dict[str, str]:
    """For each function, a mark that `same_code` matches with that of either version."""
    survey = _Reader(frozenset())
    for call in calls.values():
        survey.read(call)
    state = frozenset(survey.state)
    return {name: f"{_version_1(call)}-{_fingerprint(call, state)}" for name, call in calls.items()}


def _fingerprint(call: Callable[..., Any], state: frozenset[Any]) -> str:
    reader = _Reader(state)
    values = reader.read(call)
    compiled = [inspection.steps(code) for code in reader.code]
    written = [inspection.outline(code, code.co_filename) or inspection.steps(code) for code in reader.code]
    return "-".join(_digest(ascii([values, code]).encode()) for code in (compiled, written))


def _digest(content: Any) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _version_1(call: Any) -> str | None:
    try:
        return _digest("".join(inspect.getsource(call).split()).encode())
    except (OSError, TypeError):
        return None


class _Reader:
    """Turns an object into a digest of its values, and collects the `code` that it meets on the way.

    What the functions change as they run, such as a cache or a counter, is `state`, which a second reader can ignore.
    It is known by its id, or by its owner's id and its name.
    """

    def __init__(self, ignored: frozenset[Any]) -> None:
        self.code: list[CodeType] = []
        self.state: set[Any] = set()
        self._ignored = ignored
        self._known: dict[int, tuple[Any, str]] = {}  # the object is held so that its id is not used again

    def read(self, value: Any, depth: int = 0) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, Enum):
            return f"{value.name} {self.read(value.value, depth + 1)}"
        if isinstance(value, _KNOWN_BY_REPR):
            return repr(value)
        if id(value) in self._ignored or depth > _DEPTH:
            return type(value).__name__
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"
            parts = [type(value).__name__]
            with suppress(Exception):  # an object that cannot be looked into counts by its type
                parts.extend(self._parts(value, depth))
            self._known[id(value)] = value, _digest(repr(parts).encode(errors="replace"))
        return self._known[id(value)][1]

    def _parts(self, value: Any, depth: int) -> Iterator[Any]:
        def read(item: Any) -> str:
            return self.read(item, depth + 1)

        package = type(value).__module__.partition(".")[0]
        if isinstance(value, FunctionType):
            yield from self._function(value, depth)
        elif isinstance(value, MethodType):
            yield read(value.__func__), read(value.__self__)
        elif isinstance(value, functools.partial):
            yield read(value.func), read(value.args), sorted((k, read(v)) for k, v in value.keywords.items())
        elif isinstance(value, property):
            yield read(value.fget)
        elif isinstance(value, type):
            yield from self._class(value, depth)
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif isinstance(value, np.ndarray):
            yield (
                value.shape,
                value.dtype.str,
                read(value.tolist()) if value.dtype.hasobject else _digest(value.tobytes()),
            )
        elif isinstance(value, pl.DataFrame | pl.Series) or (package == "pandas" and hasattr(value, "iloc")):
            yield from self._table(value, depth)
        elif isinstance(value, pl.Expr):
            yield str(value)
        elif isinstance(value, dict | MappingProxyType):
            yield [(read(key), read(value[key])) for key in sorted(value, key=read)]
        elif isinstance(value, list | tuple | deque):
            yield list(value) if _ATOMS.issuperset(map(type, value)) else [read(item) for item in value]
        elif isinstance(value, set | frozenset):  # in an order that every process agrees on
            yield sorted(map(read, sorted(value, key=lambda item: getattr(item, "__qualname__", ""))))
        else:
            yield from self._object(value, depth)

    def _function(self, function: FunctionType, depth: int) -> Iterator[Any]:
        """A library's function counts by its name, and by what it wraps."""
        code, scope = function.__code__, function.__globals__
        used: dict[str, tuple[Any, Any]] = {}  # each name's owner and value
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                used[name] = cell, cell.cell_contents
        if is_library(scope.get("__name__")) and depth > 0:
            wrapped = [value for _, value in used.values() if isinstance(value, FunctionType)]
            yield function.__qualname__
            yield [self.read(own, depth + 1) for own in wrapped if not is_library(own.__globals__.get("__name__"))]
            return
        yield len(self.code)
        self.code.append(code)
        attributes = {name: item for name, item in self._fields(function).items() if not name.startswith("__")}
        yield self.read([function.__defaults__, function.__kwdefaults__, attributes], depth + 1)
        used |= {name: (scope, scope[name]) for name in inspection.names_read(code) if name in scope}
        self._note_state(function, used)
        for name, (owner, value) in used.items():
            if (id(owner), name) not in self._ignored and name not in ("__name__", "__file__"):
                yield name, self.read(self._settings_used(value, _keys_read(code, name)), depth + 1)
                if isinstance(value, ModuleType) and not is_library(value.__name__):
                    yield from self._module(value, inspection.names_read(code, ATTRIBUTES), depth)

    def _settings_used(self, value: Any, keys: list[str] | None) -> Any:
        """Of a dict or an object of settings, only those that the code names. The rest may be `reps` or the shard."""
        if keys is None or id(value) in self._ignored:
            return value
        settings = value if type(value) is dict else self._fields(value) if is_record(value) else {}
        named = all(key in settings and not hasattr(dict, key) for key in keys)  # and not a method, such as `get`
        return {key: settings[key] for key in keys} if named else value

    def _fields(self, value: Any) -> dict[str, Any]:
        """An object's attributes, without its state."""
        kind, own = type(value), getattr(value, "__dict__", {})
        named = (*getattr(kind, "__slots__", ()), *getattr(kind, "_fields", ()))
        return {
            name: item
            for name, item in ({name: getattr(value, name, None) for name in named} | own).items()
            if self._ignored.isdisjoint([("self", name), (id(own), name)])
            and not isinstance(getattr(kind, name, None), functools.cached_property)
        }

    def _note_state(self, function: FunctionType, used: Mapping[str, tuple[Any, Any]]) -> None:
        code = function.__code__
        self.state |= {(id(used[name][0]), name) for name in _names_assigned(code) if name in used}
        values = {name: value for name, (_, value) in used.items()}
        values |= dict(
            zip(reversed(code.co_varnames[: code.co_argcount]), reversed(function.__defaults__ or ()), strict=False)
        )
        for name, *attributes in _paths_changed(code):
            if name == "self" and attributes and function.__name__ not in ("__init__", "__post_init__"):
                self.state.add(("self", attributes[0]))
            elif name in values and attributes:
                self.state.add((id(getattr(values[name], "__dict__", None)), attributes[0]))
            elif name in values and not isinstance(values[name], ModuleType):
                self.state.add(id(values[name]))

    def _module(self, module: ModuleType, names: list[str], depth: int) -> Iterator[Any]:
        scope = vars(module)
        for name in names:
            if name in scope and (id(scope), name) not in self._ignored:
                yield name, self.read(scope[name], depth + 1)
                if isinstance(scope[name], ModuleType) and scope[name].__name__.startswith(f"{module.__name__}."):
                    yield from self._module(scope[name], names, depth + 1)

    def _class(self, kind: type, depth: int) -> Iterator[Any]:
        yield kind.__name__
        if issubclass(kind, Enum):
            yield self.read(kind.__members__, depth + 1)
        for name, field in getattr(kind, "__dataclass_fields__", {}).items():
            yield (
                name,
                self.read([own for own in (field.default, field.default_factory) if own is not MISSING], depth + 1),
            )
        for base in kind.__mro__:
            if not is_library(base.__module__):
                for name, member in sorted(vars(base).items()):
                    member = getattr(member, "__func__", member)
                    if is_written_by_user(name, member) and not (issubclass(kind, Enum) and name.endswith("_")):
                        yield name, self.read(member, depth + 1)

    def _table(self, table: Any, depth: int) -> Iterator[Any]:
        if isinstance(table, pl.DataFrame | pl.Series):
            columns = [(column.name, column) for column in pl.DataFrame(table)]
        else:
            columns = [("", table.index), *(table.items() if table.ndim == 2 else [("", table)])]
        yield [(str(name), self.read(column.to_numpy(), depth + 1)) for name, column in columns]

    def _object(self, value: Any, depth: int) -> Iterator[Any]:
        """A library's object counts by its public settings, such as a frozen distribution's parameters."""
        kind, fields = type(value), getattr(value, "__dict__", {})
        yield self.read(kind, depth + 1), str(getattr(value, "__name__", ""))
        for name in ("__wrapped__", "py_func", "pyfunc", "func"):  # a cache, numba, numpy.vectorize, a cached property
            if isinstance(fields.get(name), FunctionType):
                yield self.read(fields[name], depth + 1)
                return
        if is_record(value):
            yield self.read(self._fields(value), depth + 1)
        elif kind.__module__.partition(".")[0] not in sys.stdlib_module_names:
            for name, item in sorted(fields.items()):
                if not name.startswith("_") and not name.endswith("_"):
                    yield name, self.read(item, max(depth + 1, _DEPTH - _LIBRARY_DEPTH))


def _keys_read(code: CodeType, name: str) -> list[str] | None:
    """The keys, if every use of this variable is like `name.key` or `name["key"]`."""
    keys = set()
    for own in inspection.instructions(code):
        kept = [step for step in own if step.opname not in IDLE]
        for step, after, last in zip(kept, kept[1:], [*kept[2:], kept[-1]], strict=False):
            if step.opname in NAMES and step.argval == name:
                indexed = after.opname == "LOAD_CONST" and (last.opname == "BINARY_SUBSCR" or last.argrepr == "[]")
                if not (isinstance(after.argval, str) and (indexed or after.opname in ATTRIBUTES)):
                    return None
                keys.add(after.argval)
    return sorted(keys) or None


def _names_assigned(code: CodeType) -> list[str]:
    """With `global` or `nonlocal`."""
    outer = set(inspection.names_read(code, ("STORE_DEREF",))) & set(code.co_freevars)
    return [*inspection.names_read(code, ("STORE_GLOBAL",)), *outer]


def _paths_changed(code: CodeType) -> set[tuple[str, ...]]:
    """What it changes in place: ("calls",) for `calls.append(1)`, and ("self", "cache") for `self.cache[n] = 1`."""
    changed = set()
    for own in inspection.instructions(code):
        paths: dict[Any, tuple[str, ...]] = {}  # by where in the source each starts, as an expression on it does too
        for step in own:
            start = step.positions and (step.positions.lineno, step.positions.col_offset)
            if start not in paths and None in paths and step.opname in {*_ITEMS, *ATTRIBUTES, "STORE_ATTR"}:
                paths[start] = paths[None]
            if step.opname in NAMES or step.opname == "LOAD_FAST":
                paths[start] = (step.argval,)
            elif start not in paths:
                continue
            elif step.opname in _ITEMS or (step.opname in ATTRIBUTES and step.argval in _CHANGERS):
                changed.add(paths[start])
            elif step.opname == "STORE_ATTR":
                changed.add((*paths[start][:1], step.argval))
            elif step.opname in ATTRIBUTES:
                paths[start] += (step.argval,)
    return changed
