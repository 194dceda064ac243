"""The user's own modules, which a worker has twice: as it imported them, and as copies of the caller's.

The import is for what it does besides defining names, such as configuring a library. The fits run in the copies.
"""

import functools
import importlib
import sys
import threading
from collections.abc import Collection, Iterable, Mapping
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from simperf_polars.runner.store.fingerprint import mark_of
from simperf_polars.runner.store.inspection import is_library
from simperf_polars.runner.threads import ByThread

Copies = Mapping[str, dict[str, Any]]  # the variables of each copied module, by its name
_Marks = dict[str, str]  # the fingerprints of a module's variables

_in_use: ByThread[Copies] = ByThread()
_files_imported: dict[str, bytes] = {}  # by module: its file as it was when a job had this process import it


def own_packages() -> set[str]:
    """The loaded modules and packages that are the user's, and all in Python, but for those that are always copied."""
    own, others = set[str](), {"__main__", "__mp_main__", *cloudpickle.list_registry_pickle_by_value()}
    for name, module in list(sys.modules.items()):
        if type(module) in (ModuleType, _Redirected) and (file := vars(module).get("__file__")):
            is_own = file.endswith(".py") and not is_library(name)
            (own if is_own else others).add(package_of(name))
    return {name for name in own - others if getattr(sys.modules.get(name), "__name__", None) == name}


def package_of(module: object) -> str:
    return str(module).partition(".")[0]


def import_where_possible(names: Iterable[str]) -> None:
    for name in names:
        if name not in sys.modules:
            with suppress(Exception, SystemExit):  # the copy does without it
                _files_imported[name] = Path(str(importlib.import_module(name).__file__)).read_bytes()


def standing_in(copies: Copies) -> AbstractContextManager[Copies]:
    """Inside, whatever looks these modules up by name finds this thread's copies, as `import` and `pickle` do."""

    def redirect(changes: ExitStack) -> None:
        for name in copies:
            if name not in sys.modules:
                sys.modules[name] = ModuleType(name)
                changes.callback(sys.modules.pop, name, None)
            if type(module := sys.modules[name]) is ModuleType:
                module.__class__ = _Redirected
                changes.callback(setattr, module, "__class__", ModuleType)

    return _in_use.holding(copies, redirect)


class _Redirected(ModuleType):
    """An imported module while tasks run. Several threads may do so at once, so `sys.modules` cannot hold a copy."""

    def __getattribute__(self, name: str) -> Any:
        copy = _copy_for(self, name)
        return copy[name] if copy and name in copy else super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if (copy := _copy_for(self, name)) and not isinstance(value, ModuleType):  # as from the import of a submodule
            copy[name] = value
        else:
            super().__setattr__(name, value)


def _copy_for(module: ModuleType, variable: str) -> dict[str, Any] | None:
    if variable.startswith("__"):
        return None
    in_use = _in_use.values.copy()
    copies = in_use.get(threading.get_ident())
    if copies is None and len(in_use) == 1:  # a thread that the fit has started, as a pool of processes does
        (copies,) = in_use.values()
    return copies.get(module.__name__) if copies else None


def are_set_up_on_workers(client: Any, names: Collection[str]) -> bool:
    """Whether a Dask worker has changed a variable of these modules, as `client.run` may, and the caller has not."""
    if not any(client.run(_any_imported, list(names)).values()):
        return False
    return any(client.run(_is_set_up, {name: _marks(sys.modules[name]) for name in names}).values())


def _any_imported(names: Iterable[str]) -> bool:
    return any(name in sys.modules for name in names)


def _is_set_up(of_caller: Mapping[str, _Marks]) -> bool:
    for name, theirs in of_caller.items():
        if name in sys.modules and (ours := _marks(sys.modules[name])) != theirs:
            with suppress(Exception, SystemExit):
                first = _first_marks(sys.modules[name])
                if any(ours[variable] != first.get(variable) == theirs.get(variable) for variable in ours):
                    return True
    return False


@functools.cache
def _first_marks(module: ModuleType) -> _Marks:
    """The variables that a module began with, found by running its file again."""
    fresh = ModuleType(module.__name__)
    vars(fresh).update({name: value for name, value in vars(module).items() if name.startswith("__")})
    file = str(module.__file__)
    exec(compile(_files_imported.get(module.__name__) or Path(file).read_bytes(), file, "exec"), vars(fresh))
    return _marks(fresh)


def _marks(module: ModuleType) -> _Marks:
    return {
        name: mark_of(value)
        for name, value in vars(module).items()
        if not (name.startswith("__") or isinstance(value, ModuleType | FunctionType))
    }
