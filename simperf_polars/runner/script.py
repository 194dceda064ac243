"""A study that a Python file defines, for `simperf run`, `refit` and `solve`."""

import ast
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import polars as pl

from simperf_polars import notes
from simperf_polars.errors import SimperfError, argument, check_choice, listing
from simperf_polars.io.table import Provenance
from simperf_polars.notes import runs
from simperf_polars.runner.design import Design
from simperf_polars.runner.job import job_for
from simperf_polars.runner.replay import Replication, opened
from simperf_polars.runner.simulate import SCRIPT_MODULE, simulate
from simperf_polars.study.order import position_of

_FUNCTIONS = ("generate", "methods")


def arguments_for(function: Callable[..., Any], path: Path, flags: Mapping[str, Any]) -> dict[str, Any]:
    """The file's variables that the function takes, overridden by the flags that were given."""
    defined = vars(_load(path))
    arguments = {name: defined[name] for name in inspect.signature(function).parameters if name in defined}
    if missing := [name for name in _FUNCTIONS if name not in arguments]:
        raise SimperfError(f"{path} must define {listing(missing)}.")
    # A helper or an import may share a name, such as `timeout`, with an argument.
    arguments = {
        name: value
        for name, value in arguments.items()
        if name in _FUNCTIONS or not (callable(value) or isinstance(value, ModuleType))
    }
    given = {name: value for name, value in flags.items() if value is not None}
    if "record" in flags:
        given["record"] = _record(path, defined, flags["record"])
    if given.keys() & {"workers", "executor"}:
        arguments |= {"workers": 1, "executor": None}
    return arguments | given


def fit_of(
    path: Path, flags: Mapping[str, Any], where: Mapping[str, Sequence[str]], rep: int | None
) -> tuple[Replication, dict[str, Any]]:
    """The replication that `simperf refit` names, and the keys of the fit. With no `rep`, it is the first failure."""
    file: dict[str, Any] = {"design": None, "seed": 1, "vectorised": False} | arguments_for(simulate, path, flags)
    design, folder = Design.of(file["design"]), Path(file.get("out") or default_folder(path)).expanduser()
    job = job_for(file["generate"], file["methods"], design.frame.columns, file["seed"], file["vectorised"])
    study, levels = Provenance(job.seed, job.block or 0, design.frame.columns, design.exact_levels), design.orders
    rows = None
    if flags["out"] or any(folder.glob("*.parquet")):  # a run that crashed may not have saved the scenario, or any
        stored, table = opened(file["generate"], folder)
        if flags["seed"] not in (None, stored.seed):
            raise SimperfError(f"{folder} was run with the seed {stored.seed}, so leave out {argument('seed')}.")
        exact = {name: [*stored.exact_levels.get(name, ()), *study.exact_levels.get(name, ())] for name in levels}
        study, rows = replace(stored, exact_levels={**stored.exact_levels, **exact}), table.frame
        levels = {name: [*table.orders[name], *levels.get(name, ())] for name in study.factors}
    levels["method"] = list(job.methods)
    for key in where:
        check_choice(f"key in {argument('where')}", key, levels)
    keys = {key: _level(key, where.get(key, ()), own) for key, own in levels.items() if key in where or rep is not None}
    if rep is not None:
        keys["rep"] = rep
    elif rows is None:
        raise SimperfError(f"There are no saved rows in {folder}, so name the replication with {argument('rep')}.")
    else:
        keys = _first_failure(rows, keys, list(levels))
    return Replication.of(file["generate"], file["methods"], keys, study), keys


def _level(key: str, typed: Sequence[str], levels: Sequence[Any]) -> Any:
    """The one level that is meant. A key with only one need not be given."""
    known = pl.Series(levels, strict=False).unique(maintain_order=True)
    if not typed and len(known) == 1:
        return known.item()
    if len(typed) != 1 or (position := position_of(typed[0], known)) is None:
        instead = f", not {listing(typed)}" if typed else ""
        raise SimperfError(f"{argument('where')} needs {key} to be one of {listing(known, 20)}{instead}.")
    return known[position]


def _first_failure(rows: pl.LazyFrame, among: Mapping[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    """The keys of the first fit that gave an error, or else a warning."""
    by_name = pl.selectors.by_name
    for message in ("error", "warning"):
        found = rows.filter(pl.col(message).is_not_null(), *(by_name(k).eq_missing(v) for k, v in among.items()))
        for first in found.select(by_name(*keys, "rep")).sort("rep", maintain_order=True).head(1).collect().to_dicts():
            return first
    raise SimperfError(f"No saved fit there gave an error or a warning, so name one with {argument('rep')}.")


def default_folder(path: Path) -> str:
    return f"{path.stem}_runs"


def _record(path: Path, defined: Mapping[str, Any], name: str | None) -> Any:
    """The function that the flag names, or else the one called `record`, unless the file uses that as a helper."""
    if name is not None:
        if not callable(defined.get(name)):
            raise SimperfError(f"{argument('record')} names {name!r}, but {path} defines no such function.")
        return defined[name]
    if not callable(defined.get("record")):
        return None
    calls = (node.func for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.Call))
    if any(isinstance(called, ast.Name) and called.id == "record" for called in calls):
        notes.warn(runs.record_is_a_helper(script=str(path)))
        return None
    return defined["record"]


def _load(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(SCRIPT_MODULE, path.absolute())
    if not path.is_file() or spec is None or spec.loader is None:
        raise SimperfError(f"There is no Python file {path}.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    folder = path.absolute().parent
    sys.path.insert(0, str(folder))  # as for any script, so that it can import its neighbours
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        theirs = [frame for frame in traceback.extract_tb(error.__traceback__)[1:] if "importlib" not in frame.filename]
        lines = [*traceback.format_list(theirs), *traceback.format_exception_only(error)]
        raise SimperfError(f"{path} failed as it was loaded.\n\n{''.join(lines).rstrip()}") from error
    for name, loaded in list(sys.modules.items()):
        if Path(getattr(loaded, "__file__", None) or "/").parent == folder and name != "__main__":
            sys.modules[name] = sys.modules.pop(name)  # pickle credits a ufunc to the first module that has it
    cloudpickle.register_pickle_by_value(module)  # which no worker could import
    return module
