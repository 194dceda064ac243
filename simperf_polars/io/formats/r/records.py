"""Named vectors and lists of vectors, as the data frames that they stand for."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from simperf_polars.io.formats.r.arrays import dimension_names, dimension_of_columns
from simperf_polars.io.formats.r.objects import RObject, character
from simperf_polars.io.formats.r.row_names import TERMS
from simperf_polars.io.formats.r.vectors import concatenated, signature
from simperf_polars.io.options import ReadOptions

_SHARED = ("names", "class", "row.names", TERMS)  # what frames that are bound into one have in common


def as_frame(item: RObject, options: ReadOptions, *, is_replication: bool) -> RObject | None:
    """A single value is repeated in each row. A vector of another length is left out, or in a lone row is one cell."""
    if item.is_frame:
        return item
    if item.is_vector and len(item.shape) > 1:
        return _from_matrix(item, options)
    if item.is_vector:
        return _from_vector(item, is_replication)
    pairs = zip(item.names, item.items, strict=False)
    members = [(name, part) for name, part in pairs if name and part.is_vector and len(part.shape) < 2]
    if item.kind == "workspace":  # where a vector of the same length may be anything
        members = [(name, part) for name, part in members if options.uses(name) or not options.knows_outputs]
    members = [(name, part) for name, part in members if len(part.values)]
    if all(part.kind == "character" for _, part in members):
        return None
    lengths = Counter(len(part.values) for name, part in members if options.is_output(name))
    lengths = lengths or Counter(len(part.values) for _, part in members)
    height = max(lengths, key=lambda n: (lengths[n], -n) if is_replication else (n > 1, lengths[n], n))
    row_names = next((part.names for _, part in members if len(part.names) == height > 1), [])
    members = [(name, _by_name(part, row_names, is_result=options.is_number(name))) for name, part in members]
    columns = [(name, column) for name, part in members if (column := _fitted(part, height))]
    return _frame(columns, row_names)


def _by_name(vector: RObject, names: list[str], *, is_result: bool) -> RObject:
    """Match c(b = 2, a = 1) to the names of c(a = 1, b = 2). A result that has only some of them is NA for the rest."""
    places = {name: place for place, name in enumerate(vector.names)}
    if vector.names == names or len(places) < len(vector.names) or places.keys().isdisjoint(names):
        return vector
    if places.keys() >= set(names) and (is_result or len(places) == len(names)):
        return vector.part([places[name] for name in names])
    if not is_result or vector.kind != "double":
        return vector
    with_na = RObject("double", np.append(vector.values, np.nan), vector.attributes)
    return with_na.part([places.get(name, -1) for name in names])


def settings_of(item: RObject, options: ReadOptions) -> dict[str, RObject]:
    """The single values in use that a list or a workspace holds: in itself, or in just one part such as `params`."""
    if item.is_frame or not options.knows_columns:
        return {}
    own = dict(zip(item.names, item.items, strict=False))
    inner: list[tuple[str, RObject]] = []
    for part in own.values():
        if any(map(options.uses, part.names)) and is_flat(part) and not any(map(options.is_output, part.names)):
            cells = part.items or [part.part(slice(i, i + 1)) for i in range(len(part.names))]
            inner += zip(part.names, cells, strict=True)
    counts = Counter(name for name, _ in inner)
    found = {name: cell for name, cell in inner if counts[name] == 1} | own
    in_use = {name: part for name, part in found.items() if options.uses(name) and not options.is_output(name)}
    return {name: part for name, part in in_use.items() if part.is_vector and len(part.values) == 1}


def _from_matrix(matrix: RObject, options: ReadOptions) -> RObject | None:
    """None unless its columns are the table's, and its dimensions have no names of their own."""
    shape, names = matrix.shape, dimension_names(matrix)
    if len(shape) != 2 or min(shape) < 1 or shape[0] * shape[1] != len(matrix.values):
        return None
    if matrix.attribute("dimnames").names or dimension_of_columns(shape, names, options) != 1:
        return None
    height, headers = shape[0], [name or f"V{i + 1}" for i, name in enumerate(names[1] or [""] * shape[1])]
    columns = [(name, matrix.part(slice(i * height, (i + 1) * height))) for i, name in enumerate(headers)]
    return _frame(columns, names[0])


def _from_vector(vector: RObject, is_replication: bool) -> RObject | None:
    if vector.kind == "character" or not len(vector.values) or vector.is_failure:
        return None
    if not vector.names or len(set(vector.names)) < len(vector.names):
        return _frame([("value", vector)], vector.names)
    cells = [vector.part(slice(i, i + 1)) for i in range(len(vector.values))]
    if len(cells) > 1000 or (len(cells) > 100 and not is_replication):
        return _frame([("value", vector)], vector.names)
    return _frame(list(zip(vector.names, cells, strict=True)), [])


def _fitted(vector: RObject, height: int) -> RObject | None:
    if len(vector.values) == height:
        return vector
    if len(vector.values) == 1:
        return vector.part([0] * height)
    return RObject("list", [vector]) if height == 1 else None


def _frame(columns: Sequence[tuple[str, RObject]], terms: list[str]) -> RObject:
    attributes = {"names": [name for name, _ in columns], "class": ["data.frame"], TERMS: terms}
    return RObject("list", [column for _, column in columns], {k: character(v) for k, v in attributes.items()})


def bound(frames: Sequence[RObject]) -> list[tuple[RObject, list[int]]] | None:
    """Each run of like data frames as one, with their heights. None unless all their columns are plain vectors.

    Converting ten thousand small frames one by one would take far longer.
    """
    layouts = [_layout(frame) for frame in frames]
    if None in layouts:
        return None
    runs = []
    for _, run in groupby(zip(layouts, frames, strict=True), key=lambda pair: pair[0]):
        alike = [frame for _, frame in run]
        columns = [concatenated(parts) for parts in zip(*(frame.items for frame in alike), strict=True)]
        shared = {name: alike[0].attributes[name] for name in _SHARED if name in alike[0].attributes}
        frame = RObject("list", columns, shared)
        runs.append((frame, [len(frame.items[0].values) for frame in alike]))
    return runs


def _layout(frame: RObject) -> tuple[Any, ...] | None:
    names, signatures = frame.names, [signature(column) for column in frame.items]
    if not names or None in signatures or len({len(column.values) for column in frame.items}) > 1:
        return None
    return (*names, *signatures, tuple(frame.attribute("row.names").texts), tuple(frame.attribute(TERMS).texts))


def is_flat(item: RObject) -> bool:
    """Whether it is a vector or a matrix, or a list or data frame of nothing but vectors."""
    is_list = item.kind == "list" and not item.shape and (item.is_frame or not item.classes)
    return item.is_vector or (is_list and all(part.is_vector and not part.shape for part in item.items))


def is_bare(item: RObject) -> bool:
    """Whether it is numbers with no names, as a simulated data set often is."""
    return item.is_vector and not item.names and not any(dimension_names(item))
