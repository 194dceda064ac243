"""Matrices and arrays, as replicate() and sapply() give them."""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np
import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.formats.r.objects import RObject, character
from simperf_polars.io.formats.r.row_names import only_count
from simperf_polars.io.formats.r.vectors import Column, as_table, from_vector
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table, free_name
from simperf_polars.notes import files as file_notes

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
    values = np.concatenate([_aligned(part, first) for part in arrays.values()])
    names = RObject("list", [*map(character, dimension_names(first)), character(list(arrays))])
    if titles := first.attribute("dimnames").names:
        names.attributes["names"] = character([*titles, ""])
    return RObject("double", values, {"dim": RObject("integer", [*first.shape, len(arrays)]), "dimnames": names})


def _aligned(array: RObject, first: RObject) -> np.ndarray:
    """The values, in the order of the first array along each dimension that has the same names."""
    values = from_vector(array).series.cast(pl.Float64).to_numpy()
    for axis, (own, wanted) in enumerate(zip(dimension_names(array), dimension_names(first), strict=True)):
        if own != wanted and sorted(own) == sorted(set(wanted)) and values.size == math.prod(array.shape):
            places = {name: place for place, name in enumerate(own)}
            values = values.reshape(array.shape, order="F").take([places[name] for name in wanted], axis).ravel("F")
    return values


def from_array(array: RObject, cells: Column, source: str, options: ReadOptions) -> Table:
    """The names along one dimension become the columns, and each other dimension becomes a key."""
    shape, names = array.shape, dimension_names(array)
    _check_shape(shape, len(cells.series), source)
    column_axis = dimension_of_columns(shape, names, options)
    places = np.arange(len(cells.series)).reshape(shape, order="F")
    if column_axis is None:
        columns = [("value", cells)]
    else:
        headers = [name or f"V{i + 1}" for i, name in enumerate(names[column_axis] or [""] * shape[column_axis])]
        columns = [(name, cells.at(places.take(i, column_axis).ravel("F"))) for i, name in enumerate(headers)]
    table = as_table(columns + dimension_keys(array, column_axis, [name for name, _ in columns], source), source)
    if column_axis == 0 and not any(names):
        return table.with_notes(file_notes.transposed_matrix(file=source, shape=shape))
    return table


def _check_shape(shape: Sequence[int], length: int, source: str) -> None:
    if min(shape) < 0 or math.prod(shape) != length:
        raise SimperfError(f"{source} has an array whose dimensions do not fit its length.")
    if not length:
        raise SimperfError(f"{source} has an empty array.")


def dimension_keys(
    array: RObject, column_axis: int | None, taken: Sequence[str], source: str
) -> list[tuple[str, Column]]:
    """A key for each dimension but that of the columns, with a row for each combination in R's order."""
    shape, names = array.shape, dimension_names(array)
    _check_shape(shape, len(array.values), source)
    titles = array.attribute("dimnames").names + [""] * len(shape)
    sizes = {axis: size for axis, size in enumerate(shape) if axis != column_axis}
    positions = np.unravel_index(np.arange(math.prod(sizes.values())), list(sizes.values()), order="F")
    keys: list[tuple[str, Column]] = []
    for axis, position in zip(sizes, positions, strict=True):
        if (key := _key(axis, shape, names[axis], titles[axis], position, column_axis)) is not None:
            keys.append((free_name(key[0], [*taken, *(name for name, _ in keys)]), key[1]))
    return keys


def _key(
    axis: int, shape: Sequence[int], names: list[str], title: str, position: np.ndarray, column_axis: int | None
) -> tuple[str, Column] | None:
    is_rows = len(shape) == 2 and column_axis == 1
    if names and (title or not is_rows or not only_count(names)):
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
