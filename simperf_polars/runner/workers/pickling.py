"""Sending the user's functions to a worker, with their code and the values that they read as those are now.

A worker that imported the user's modules would miss a value that was set since, and see a file that was edited since.
So only libraries go by name. Each unpickled job is a copy of its own, which no other thread shares.
"""

import functools
import importlib
import io
import pickle
import sys
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from simperf_polars import notes
from simperf_polars.errors import SimperfError
from simperf_polars.notes import runs
from simperf_polars.runner.job import Job
from simperf_polars.runner.store.inspection import is_library

_CACHED = type(functools.cache(len))
_MODULE = "__simperf_module__"  # the name by which a copied module's globals know it
_OF_THE_IMPORT = ("__builtins__", "__loader__", "__spec__", "__annotate__", _MODULE)  # which a copy goes without
_registering = threading.Lock()


def pickled(job: Job, *, has_initializer: bool, for_our_processes: bool) -> bytes:
    """The job. For a process of ours, the whole modules that it uses follow, to stand in for their import.

    An executor's initializer may set up the user's modules in its workers, so then those are not copied.
    """
    own, obstacle = _own_packages(), None
    if not has_initializer:
        try:
            with _by_value(own):
                pickler = _Pickler(own)
                content = pickler.add(job)
                if pickler.used:
                    pickle.loads(content)  # an object may pickle and yet not load, where its module would import
                return pickler.add_modules() if for_our_processes else content
        except Exception as error:
            obstacle = str(error)
    pickler = _Pickler(own)
    try:
        content = pickler.add(job)
    except Exception as error:
        raise SimperfError(
            f"The functions cannot be sent to workers: {error}. Open such things inside them."
        ) from error
    if pickler.used:
        notes.warn(runs.modules_imported_afresh(modules=sorted(pickler.used), obstacle=obstacle))
    return content


def unpickled(content: bytes, *, in_our_process: bool = False) -> Job:
    unpickler = pickle.Unpickler(io.BytesIO(content))
    try:
        job: Job = unpickler.load()
    except (ImportError, AttributeError) as error:
        raise SimperfError(f"A worker cannot load the functions: {error}. Install it on every worker.") from None
    with suppress(Exception):  # the job has all that it names, so any module can still be imported instead
        while in_our_process:
            _stand_in(unpickler.load())
    return job


def _stand_in(modules: Mapping[str, ModuleType]) -> None:
    """Let an import inside a function, or a pickle that a fit makes, find these copies."""
    sys.modules.update(modules)
    for name, module in modules.items():
        if parent := name.rpartition(".")[0]:
            setattr(importlib.import_module(parent), name.rpartition(".")[2], module)


def _own_packages() -> set[str]:
    """The loaded modules and packages that are the user's, and all in Python, but for those that are always copied."""
    own, others = set[str](), {"__main__", "__mp_main__", *cloudpickle.list_registry_pickle_by_value()}
    for name, module in list(sys.modules.items()):
        if type(module) is ModuleType and (file := vars(module).get("__file__")):
            is_own = file.endswith(".py") and not is_library(name) and not _was_installed(name, file)
            (own if is_own else others).add(_package_of(name))
    return {name for name in own - others if getattr(sys.modules.get(name), "__name__", None) == name}


@functools.cache
def _was_installed(module: str, file: str) -> bool:
    """Whether it is a library in a folder of its own, as `pip install --target` leaves one."""
    return file.endswith("__init__.py") and any(Path(file).parent.parent.glob(f"{module}-*.dist-info"))


def _package_of(module: object) -> str:
    return str(module).partition(".")[0]


@contextmanager
def _by_value(packages: Collection[str]) -> Iterator[None]:
    modules = [sys.modules[name] for name in packages]
    with _registering:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, own: Collection[str]) -> None:
        self._buffer, self._own = io.BytesIO(), own
        super().__init__(self._buffer)
        self.used: set[str] = set()  # the user's modules that what was pickled comes from
        self._names: set[str] = set()  # all that its code names, which includes what it imports

    def add(self, item: Any) -> bytes:
        """Pickle one more object, which shares what it has in common with those before. Gives all so far."""
        self.dump(item)
        return self._buffer.getvalue()

    def add_modules(self) -> bytes:
        content, added = self._buffer.getvalue(), set[str]()
        loaded = [name for name in list(sys.modules) if _package_of(name) in self._own]
        with suppress(Exception):  # as for a lock that the job does not use
            while new := {name for name in loaded if name in self.used or self._may_import(name)} - added:
                content, added = self.add({name: sys.modules[name] for name in sorted(new)}), added | new
        return content

    def _may_import(self, module: str) -> bool:
        return module in self._names or module.rpartition(".")[2] in self._names

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, ModuleType | FunctionType | type | _CACHED):
            home = item.__name__ if isinstance(item, ModuleType) else item.__module__
            if _package_of(home) in self._own:
                self.used.add(home)
        if isinstance(item, np.memmap) and any(map(_is_copied, self._own)):
            raise TypeError("an array there is mapped from a file")  # which may well be larger than memory
        if isinstance(item, CodeType):
            self._names.update(item.co_names)
        if isinstance(item, ModuleType) and _is_copied(item.__name__):
            values = {name: value for name, value in vars(item).items() if name not in _OF_THE_IMPORT}
            return _module_of, (self._globals(vars(item)),), values
        if isinstance(item, _CACHED) and not _importable(item):
            return _cached, (item.__wrapped__, item.cache_parameters())
        if isinstance(item, functools.cached_property):  # it holds a lock before Python 3.12
            return _cached_property, (item.func, item.attrname)
        if isinstance(item, FunctionType) and not _importable(item):
            self._globals(item.__globals__)
            item = _without_annotations(item)
        reduced = super().reducer_override(item)
        if isinstance(item, type) and reduced is not NotImplemented and len(reduced) > 2:
            # With its tracking id, a copied class would be one object in a process, shared by all its threads.
            make, (*arguments, _tracking_id, extra), *rest = reduced
            return make, (*arguments, None, extra), *rest
        return reduced

    def _globals(self, scope: dict[str, Any]) -> Any:
        """Makes a module's copy and the copies of its functions share their globals, as the originals do."""
        return self.globals_ref.setdefault(id(scope), _Globals(scope))


class _Globals:
    """Unpickles as the globals of a new module, which holds only what a relative import needs."""

    def __init__(self, scope: dict[str, Any]) -> None:
        self._place = {
            name: scope[name] for name in ("__name__", "__package__", "__path__", "__file__") if name in scope
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return _new_globals, (self._place,)


def _new_globals(place: dict[str, Any]) -> dict[str, Any]:
    module = ModuleType("copy")
    vars(module).update(place, **{_MODULE: module})
    return vars(module)


def _module_of(scope: dict[str, Any]) -> Any:
    return scope[_MODULE]


def _is_copied(module: str) -> bool:
    registered = cloudpickle.list_registry_pickle_by_value()
    return any(f"{module}.".startswith(f"{name}.") for name in registered)


def _importable(function: Any) -> bool:
    module = str(function.__module__)
    if module == "__main__" or _is_copied(module):
        return False
    found = sys.modules.get(module)
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is function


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
