"""Sending the user's functions to a worker, with their code and the values that they read as those are now.

A worker's own import of the user's modules would miss a value that was set since, and see a file that was edited since.
So only libraries go by name. Each unpickled job is a copy of its own, which no other thread shares.
"""

import functools
import io
import pickle
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from simperf_polars import notes
from simperf_polars.errors import SimperfError
from simperf_polars.notes import runs
from simperf_polars.runner.job import Job
from simperf_polars.runner.store.inspection import names_in, names_in_formulas, names_read
from simperf_polars.runner.workers.modules import Copies, import_where_possible, own_packages, package_of

_Variable = tuple[str | None, dict[str, Any], str]  # its module if that is copied, its globals, and its name
_CACHED = type(functools.cache(len))
_MODULE = "__simperf_module__"  # the name by which a copied module's globals know it
_OF_THE_IMPORT = ("__builtins__", "__loader__", "__spec__", "__annotate__", _MODULE)  # which a copy goes without
_LARGE_BYTES = 10_000_000
_registering = threading.Lock()


def pickled(job: Job, are_set_up: Callable[[Collection[str]], bool]) -> bytes:
    """The names of the modules to import first, the job, and then the variables of those modules, one by one.

    `are_set_up` tells whether the workers have their own state in some modules, which then are not copied.
    """
    own, obstacle = own_packages(), None
    try:
        with _by_value(own):
            pickler = _Pickler(own)
            pickler.add_job(job)
            if needed := sorted(pickler.used):
                list(_loaded(io.BytesIO(pickler.content)))  # an object may pickle and yet not load
            pickler.add_other_variables()
    except Exception as error:
        obstacle = str(error)
    else:
        if not (needed and are_set_up(needed)):
            return (
                pickle.dumps([name for name in sorted(pickler.used) if not _is_being_imported(name)]) + pickler.content
            )
    pickler = _Pickler(own)
    try:
        pickler.add_job(job)
    except Exception as error:
        raise SimperfError(
            f"The functions cannot be sent to workers: {error}. Open such things inside them."
        ) from error
    if pickler.used:
        notes.warn(runs.modules_not_copied(modules=sorted(pickler.used), obstacle=obstacle))
    pickler.add_other_variables()
    return pickle.dumps([]) + pickler.content


def _is_being_imported(module: str) -> bool:
    """Then its import is what runs the study, which a worker must not repeat."""
    return getattr(getattr(sys.modules.get(module), "__spec__", None), "_initializing", False)


def unpickled(content: bytes) -> tuple[Job, Copies]:
    stream = io.BytesIO(content)
    import_where_possible(pickle.load(stream))
    loaded, copies = _loaded(stream), {}
    try:
        job: Job = next(loaded)
    except (ImportError, AttributeError) as error:
        raise SimperfError(f"A worker cannot load the functions: {error}. Install it on every worker.") from None
    with suppress(Exception):  # the import serves for the rest
        for module, scope, name, value in loaded:
            scope[name] = value
            if module:
                copies[module] = scope
    for module, scope in copies.items():
        scope.update(_variables(getattr(sys.modules.get(module), "__dict__", {})) | scope)
    return job, copies


def _loaded(stream: io.BytesIO) -> Iterator[Any]:
    unpickler = pickle.Unpickler(stream)
    with suppress(EOFError):
        while True:
            yield unpickler.load()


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
    """Pickles one object after another. Each shares what it has in common with those before."""

    def __init__(self, own: Collection[str], stream: io.BytesIO | None = None) -> None:
        self._stream, self._own = stream or io.BytesIO(), own
        super().__init__(self._stream)
        self.used: set[str] = set()  # the user's modules that what was pickled comes from, or imports
        self._names: set[str] = set()  # all that its code names
        self._in_formulas: list[_Variable] = []  # globals that only a formula names
        self._offered: set[tuple[str, str]] = set()  # by module and name

    @property
    def content(self) -> bytes:
        return self._stream.getvalue()

    def add_job(self, job: Job) -> None:
        """Add the job, and the variables that its code may name."""
        self.dump(job)
        while variables := self._take_variables(self._names.__contains__):
            for variable in variables:
                self._add_variable(*variable)

    def add_other_variables(self) -> None:
        """A fit may reach any variable, as `pickle` and `globals()` do. The import serves for what is hard to send."""
        trial = _Pickler(self._own, _Discard())
        while variables := [*self._take_variables(lambda name: True), *self._in_formulas]:
            self._in_formulas = []
            pickled_already = self.memo.copy()
            for module, scope, name in variables:
                try:
                    if id(scope[name]) not in pickled_already:
                        trial.dump(scope[name])
                except Exception:
                    trial = _Pickler(self._own, _Discard())  # or it would take the parts of that value for done
                else:
                    self._add_variable(module, scope, name)

    def _take_variables(self, is_wanted: Callable[[str], bool]) -> list[_Variable]:
        """The variables of the copied modules that have not been taken yet."""
        names = [(m, name) for m in sorted(self.used) if _is_copied(m) for name in _variables(vars(sys.modules[m]))]
        new = [(module, name) for module, name in names if is_wanted(name) and (module, name) not in self._offered]
        self._offered.update(new)
        return [(module, vars(sys.modules[module]), name) for module, name in new]

    def _add_variable(self, module: str | None, scope: dict[str, Any], name: str) -> None:
        self.dump((module, self._globals(scope), name, scope[name]))

    def _note_use(self, item: Any) -> None:
        modules = [item.__name__ if isinstance(item, ModuleType) else item.__module__]
        if isinstance(item, FunctionType) and not _importable(item):
            code, scope = item.__code__, item.__globals__
            self._names.update(names_in(code))
            self._in_formulas += [(None, scope, name) for name in names_in_formulas(code, scope)]
            if imported := set(names_read(code, ("IMPORT_NAME", "IMPORT_FROM"))):
                modules += [name for name in list(sys.modules) if imported & {name, name.rpartition(".")[2]}]
        self.used.update(name for name in modules if package_of(name) in self._own and name in sys.modules)

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, ModuleType | FunctionType | type | _CACHED):
            self._note_use(item)
        if isinstance(item, np.memmap) and any(map(_is_copied, self._own)):
            raise TypeError("an array there is mapped from a file")  # which may well be larger than memory
        if isinstance(item, ModuleType) and _is_copied(item.__name__):
            variables = {} if item.__name__ in self.used else _variables(vars(item))  # those of `used` follow
            return _module_of, (self._globals(vars(item)),), variables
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


class _Discard(io.BytesIO):
    """A stream that keeps nothing, and refuses a large array."""

    def write(self, content: Any) -> int:
        if (size := memoryview(content).nbytes) > _LARGE_BYTES:
            raise OverflowError
        return size


def _variables(scope: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in scope.items() if name not in _OF_THE_IMPORT}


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
