"""A table from the arrays in a NumPy or MATLAB file."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from simperf_polars.errors import SimperfError, listing
from simperf_polars.io.faults import NoTable
from simperf_polars.io.files import File
from simperf_polars.io.memory.sources import as_series
from simperf_polars.io.names import free_name
from simperf_polars.io.notes import note
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table

Group = Mapping[str, Any]  # of arrays, further groups, and what is `Closed`


@dataclass(frozen=True)
class Closed:
    """A variable that cannot be read, which matters only if it is needed."""

    reason: str


def table_in(variables: Group, file: File, program: str, options: ReadOptions) -> Table:
    groups = dict(_groups(variables, ""))
    settings = {
        name: item
        for name, item in variables.items()
        if getattr(item, "size", 0) == 1 and options.uses(name) and not options.is_output(name)
    }
    if options.object is not None:
        path = str(options.object).replace(".", "/") if options.object not in variables else str(options.object)
        parent, _, name = path.rpartition("/")
        if path not in groups and name not in groups.get(parent, ()):
            raise NoTable(f"{file} has no {options.object!r}. It holds {listing(_paths(groups))}.")
        groups = {path: groups[path] if path in groups else {name: groups[parent][name]}}
    for group in groups.values():
        for name, item in group.items():
            if isinstance(item, Closed) and (options.uses(name) or len(group) == 1):
                raise SimperfError(f"{name!r} in the {program} file {file} is {item.reason}.")
    arrays = {path: {n: a for n, a in group.items() if getattr(a, "size", 0)} for path, group in groups.items()}
    fitting = [path for path, group in arrays.items() if any(map(options.is_output, group))]
    fitting = fitting or [path for path, group in arrays.items() if any(array.size > 1 for array in group.values())]
    fitting = fitting or [path for path, group in arrays.items() if group]
    if not fitting:
        closed = "".join(f" {n!r} is {item.reason}." for n, item in variables.items() if isinstance(item, Closed))
        raise NoTable(f"{file} is a {program} file with no arrays of numbers.{closed}")
    if len(fitting) > 1 and "" not in fitting:
        raise SimperfError(f"{file} has the tables {listing(fitting)}: choose one with object.")
    return replace(_table({**settings, **arrays[fitting[0]]}, file, options), name=str(file))


def _groups(group: Group, path: str) -> Iterator[tuple[str, Group]]:
    yield path, group
    for name, item in group.items():
        if isinstance(item, Mapping):
            yield from _groups(item, f"{path}/{name}".removeprefix("/"))


def _paths(groups: Mapping[str, Group]) -> list[str]:
    return [f"{path}/{name}".removeprefix("/") for path, group in groups.items() for name in group]


def _table(arrays: Group, file: File, options: ReadOptions) -> Table:
    """Arrays of one shape are columns, a single value is in every row, and a vector labels the axis of its length."""
    arrays = {name: np.squeeze(array) for name, array in arrays.items()}
    leading = [array for name, array in arrays.items() if options.is_output(name)] or list(arrays.values())
    sizes = Counter[tuple[int, ...]]()
    for array in leading:
        sizes[array.shape] += array.size
    shape = sizes.most_common(1)[0][0] or (1,)
    positions = np.indices(shape).reshape(len(shape), -1)
    columns, labels = {}, {axis: list[str]() for axis in range(len(shape))}
    for name, array in arrays.items():
        axes = [axis for axis, size in enumerate(shape) if array.shape == (size,)]
        if array.shape == shape or array.size == 1:
            columns[name] = as_series(np.broadcast_to(array, shape).ravel())
        elif len(axes) == 1:
            columns[name] = as_series(array).gather(positions[axes[0]])
            labels[axes[0]].append(name)
        elif options.uses(name):
            raise SimperfError(f"In {file}, {name!r} has the shape {array.shape}, and the results have {shape}.")
    if len(shape) > 1:
        for axis, position in enumerate(positions):
            labels[axis].append(name := free_name(f"axis{axis + 1}", columns))
            columns[name] = pl.Series(position + 1)
        pooled = [names[-1] for names in labels.values() if not any(map(options.is_key, names))]
        if len(pooled) > 1 and options.knows_columns and not _has_full_key(arrays, shape, options):
            note(
                f"The arrays in {file} have the shape {shape}, and {listing(pooled)} are pooled as replications. "
                "Name one in by or method if it tells scenarios or methods apart.",
                kind="pooled axes",
            )
    return Table(pl.LazyFrame(columns), in_memory=True)


def _has_full_key(arrays: Group, shape: tuple[int, ...], options: ReadOptions) -> bool:
    return any(options.is_key(name) and array.shape == shape for name, array in arrays.items())
