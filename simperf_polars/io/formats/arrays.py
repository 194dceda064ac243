"""A table from the arrays in a NumPy or MATLAB file. Pickled objects are never loaded, since they can run code."""

import io
import math
import re
import struct
import tokenize
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
import polars as pl
from numpy.lib import format

from simperf_polars.errors import SimperfError, argument, listing
from simperf_polars.io.errors import NoTable, check_names, damaged
from simperf_polars.io.files import File, check_whole
from simperf_polars.io.formats.batch import one_by_one
from simperf_polars.io.memory import as_series
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.stacking import stack
from simperf_polars.io.table import Table, free_name
from simperf_polars.notes import files as file_notes

Group = Mapping[str, Any]  # of arrays, further groups, and what is `Closed`
_FAULTS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    ValueError,
    RuntimeError,
    SyntaxError,
    tokenize.TokenError,
)
_OF_EACH_FIT = ("se", "var", "lower", "upper", "p_value")
_HEADER_BYTES, _COMPRESSED, _DEEPEST = 128, 15, 20


@dataclass(frozen=True)
class Closed:
    """A variable that cannot be read, which matters only if it is needed."""

    reason: str


_OBJECT = Closed("a table, string or other object, which only MATLAB reads: use writetable, or save its columns")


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
        raise SimperfError(f"{file} has the tables {listing(fitting)}: choose one with {argument('object')}.")
    chosen = _named(arrays[fitting[0]], file, options.names) if options.names else arrays[fitting[0]]
    table = replace(_table({**settings, **chosen}, file, options), name=str(file))
    if rivals := [path for path in fitting[1:] if any(map(options.is_output, arrays[path]))]:
        return table.with_notes(file_notes.rival_tables(file=str(file), chosen="the top level", others=rivals))
    return table


def _named(arrays: Group, file: File, names: Sequence[str]) -> Group:
    """Give the columns of a lone matrix their names. A vector is one column, or else one row."""
    large = [name for name, array in arrays.items() if array.size > 1]
    matrix = arrays[large[0]] if len(large) == 1 else None
    if matrix is not None and matrix.ndim == 1:
        matrix = matrix[:, None] if len(names) == 1 else matrix[None, :]
    if matrix is None or matrix.shape[1:] != (len(names),):
        shapes = listing(f"{name}: {array.shape}" for name, array in arrays.items())
        raise SimperfError(f"{argument('names')} needs one matrix of {len(names)} columns, but {file} has {shapes}.")
    return {name: array for name, array in arrays.items() if name not in large} | dict(
        zip(names, matrix.T, strict=True)
    )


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
    notes = []
    if len(shape) > 1:
        for axis, position in enumerate(positions):
            labels[axis].append(name := free_name(f"axis{axis + 1}", columns))
            columns[name] = pl.Series(position + 1)
        pooled = [names[-1] for names in labels.values() if not any(map(options.is_key, names))]
        if len(pooled) > 1 and options.knows_columns and not _has_full_key(arrays, shape, options):
            notes.append(file_notes.pooled_axes(file=str(file), shape=list(shape), axes=pooled))
    return Table(pl.LazyFrame(columns), in_memory=True, notes=notes)


def _has_full_key(arrays: Group, shape: tuple[int, ...], options: ReadOptions) -> bool:
    return any(options.is_key(name) and array.shape == shape for name, array in arrays.items())


@one_by_one
def read_numpy(file: File, options: ReadOptions) -> Table:
    content = file.content()
    try:
        if content.startswith(b"PK"):
            saved = list(_archives(content, file))[::-1]
        else:
            stream, saved = io.BytesIO(content), []
            while not saved or content.startswith(format.MAGIC_PREFIX, stream.tell()):
                saved.append({"value": _array(stream, file)})
    except SimperfError:
        raise
    except _FAULTS as error:
        raise damaged(file, "NumPy", error) from error
    tables = [table_in(variables, file, "NumPy", options) for variables in saved]
    if len(tables) == 1:
        return tables[0]
    position = free_name("position", tables[0].columns)
    numbered = [
        replace(t, frame=t.frame.with_columns(pl.lit(i, pl.Int64).alias(position))) for i, t in enumerate(tables, 1)
    ]
    table = stack(numbered, options)
    if options.uses(position) or all(isinstance(variables.get("value"), Mapping) for variables in saved):
        return table
    return table.with_notes(file_notes.appended_arrays(file=str(file), count=len(tables)))


def _archives(content: bytes, file: File) -> Iterator[Group]:
    """Yield the arrays of each archive that was appended to the file, the last first."""
    while content.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_whole(file, sum(member.file_size for member in archive.infolist()))
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        check_names((name.removesuffix(".npy") for name in members), file)
        yield {name.removesuffix(".npy"): _array(archive.open(name), file) for name in members}
        content = content[: min((member.header_offset for member in archive.infolist()), default=0)]


def _array(stream: IO[bytes], file: File) -> Any:
    """A structured array is a group of its fields."""
    start = stream.tell()
    header = format.read_array_header_1_0 if format.read_magic(stream) == (1, 0) else format.read_array_header_2_0
    shape, _, dtype = header(stream)
    if dtype.hasobject:
        return Closed("an array of pickled objects, which could run code: save it as numbers or with dtype=str")
    check_whole(file, math.prod(shape) * max(dtype.itemsize, 1))
    stream.seek(start)
    array = format.read_array(stream, allow_pickle=False)
    return {name: array[name] for name in array.dtype.names} if array.dtype.names else array


@one_by_one
def read_matlab(file: File, options: ReadOptions) -> Table:
    from scipy.io import matlab

    content = file.content()
    if content.startswith(b"MATLAB 7.3"):
        raise SimperfError(f"{file} is a MATLAB file of version 7.3, which is HDF5 and is not read: save it with -v7.")
    check_whole(file, _unpacked_size(content))
    try:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            stored = matlab.loadmat(io.BytesIO(content))
    except Exception as error:  # the library has no one type of error
        raise damaged(file, "MATLAB", error) from error
    variables = {name: _plain(value, 0) for name, value in stored.items() if not name.startswith("__")}
    table = table_in(variables, file, "MATLAB", options)
    repeated = (re.search('Duplicate variable name "(.*?)"', str(warning.message)) for warning in said)
    notes = [file_notes.replaced_variable(file=str(file), column=match[1]) for match in repeated if match]
    # A loop leaves its last values in the workspace.
    sizes = {name: getattr(variables.get(name), "size", 0) for name in table.columns}
    single = [name for name, size in sizes.items() if size == 1 and options.has_role(name, *_OF_EACH_FIT)]
    if single and max(sizes.values()) > 1:
        notes.append(file_notes.workspace_variable(file=str(file), columns=single))
    return table.with_notes(*notes)


def _unpacked_size(content: bytes) -> int:
    """Each variable is packed on its own, and starts with its size."""
    tag, at, total = struct.Struct("<II" if content[126:128] == b"IM" else ">II"), _HEADER_BYTES, 0
    while content.startswith(b"MATLAB") and at + tag.size < len(content):
        kind, size = tag.unpack_from(content, at)
        at += tag.size
        try:
            start = zlib.decompressobj().decompress(content[at : at + 4096], tag.size) if kind == _COMPRESSED else b""
        except zlib.error:
            break
        total += tag.unpack(start)[1] if len(start) == tag.size else 0
        at += size
    return total


def _plain(value: Any, depth: int) -> Any:
    """A struct is a group. A struct array, or a cell array of single values, has a row for each element."""
    if hasattr(value, "toarray"):
        return Closed("a sparse matrix: save it with full()")
    if type(value) is not np.ndarray or depth > _DEEPEST:
        return _OBJECT
    if value.dtype.names:
        fields = {name: value[name].item() if value.size == 1 else value[name] for name in value.dtype.names}
        return {name: _plain(field, depth + 1) for name, field in fields.items()}
    if value.dtype.kind == "U":
        return np.char.rstrip(value)  # the rows of a character matrix are padded
    if value.dtype.kind != "O":
        return value
    if not all(type(cell) is np.ndarray and cell.size <= 1 and cell.dtype.kind in "biufU" for cell in value.flat):
        return Closed("a cell array of more than single values: bind them into one array")
    cells = [cell.item() if cell.size else None for cell in value.flat]
    return np.array(cells, dtype=object).reshape(value.shape)
