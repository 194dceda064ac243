"""Matrices and arrays, as replicate() and sapply() give them."""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np
import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.formats.r.objects import RObject, character
from simperf_polars.io.formats.r.row_names import terms
from simperf_polars.io.formats.r.vectors import Column, as_table, from_vector
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table, free_name

USUAL_OUTPUTS = {"est", "estimate", "coef", "se", "std. error", "std.error", "p", "pval", "p.value", "lower", "upper"}


def dimension_names(array: RObject) -> list[list[str]]:
    """For each dimension; empty where it has none."""
    given = [names.texts for names in array.attribute("dimnames").items]
    given += [[]] * len(array.shape)
    return [names if len(names) == size else [] for names, size in zip(given, array.shape, strict=False)]


def side_by_side(item: RObject, options: ReadOptions) -> RObject | None:
    """Matrices of one shape, such as `est` and `se`, as one array whose last dimension has their names."""
    arrays = {
        name: part
        for name, part in zip(item.names, item.items, strict=False)
        if part.kind in ("logical", "integer", "double") and len(part.shape) > 1 and options.uses(name)
    }
    first = next((part for name, part in arrays.items() if options.is_output(name)), None)
    if first is None or any(map(options.is_output, chain(*dimension_names(first)))):
        return None
    arrays = {name: part for name, part in arrays.items() if part.shape == first.shape}
    values = np.concatenate([from_vector(part).series.cast(pl.Float64).to_numpy() for part in arrays.values()])
    names = RObject("list", [*map(character, dimension_names(first)), character(list(arrays))])
    if titles := first.attribute("dimnames").names:
        names.attributes["names"] = character([*titles, ""])
    return RObject("double", values, {"dim": RObject("integer", [*first.shape, len(arrays)]), "dimnames": names})


def from_array(array: RObject, cells: Column, source: str, options: ReadOptions) -> Table:
    """The names along one dimension become the columns, and each other dimension becomes a key."""
    shape, names = array.shape, dimension_names(array)
    if min(shape) < 0 or math.prod(shape) != len(cells.series):
        raise SimperfError(f"{source} has an array whose dimensions do not fit its length.")
    if not len(cells.series):
        raise SimperfError(f"{source} has an empty array.")
    column_axis = dimension_of_columns(shape, names, options)
    others = [axis for axis in range(len(shape)) if axis != column_axis]
    places = np.arange(len(cells.series)).reshape(shape, order="F")
    if column_axis is None:
        columns = [("value", cells)]
    else:
        headers = [name or f"V{i + 1}" for i, name in enumerate(names[column_axis] or [""] * shape[column_axis])]
        columns = [(name, cells.at(places.take(i, column_axis).ravel("F"))) for i, name in enumerate(headers)]
    titles = array.attribute("dimnames").names + [""] * len(shape)
    positions = np.unravel_index(np.arange(len(columns[0][1].series)), [shape[axis] for axis in others], order="F")
    keys: list[tuple[str, Column]] = []
    for axis, position in zip(others, positions, strict=True):
        if (key := _key(axis, shape, names[axis], titles[axis], position, column_axis)) is not None:
            keys.append((free_name(key[0], [name for name, _ in columns + keys]), key[1]))
    return as_table(columns + keys, source)


def _key(
    axis: int, shape: Sequence[int], names: list[str], title: str, position: np.ndarray, column_axis: int | None
) -> tuple[str, Column] | None:
    is_rows = len(shape) == 2 and column_axis == 1
    if names and (title or not is_rows or terms(names, unique=False)):
        labels = Column(pl.Series(names, dtype=pl.String), list(dict.fromkeys(names)))
        return title or ("term" if axis == 0 else f"dim{axis + 1}"), labels.at(position)
    if is_rows and not title:
        return None
    return title or ("rep" if axis == len(shape) - 1 else f"dim{axis + 1}"), Column(pl.Series(position + 1))


def dimension_of_columns(shape: Sequence[int], names: Sequence[list[str]], options: ReadOptions) -> int | None:
    """None for one column of every value. Failing all else it is the second, as in a table of coefficients."""
    named = sorted((axis for axis in range(len(shape)) if names[axis]), key=lambda axis: axis != 1)
    for axis in named:
        if any(map(options.is_output, names[axis])):
            return axis
    if options.is_output("value"):
        return None
    for axis in named:
        if USUAL_OUTPUTS & {name.casefold() for name in names[axis]}:
            return axis
    if named:
        return named[0]
    return int(shape[1] <= shape[0]) if len(shape) == 2 else None  # replications outnumber results
