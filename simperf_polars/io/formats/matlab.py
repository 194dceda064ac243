"""MATLAB's .mat files, up to version 7."""

import io
import struct
import warnings
import zlib
from typing import Any

import numpy as np
from scipy.io import matlab

from simperf_polars.errors import SimperfError
from simperf_polars.io.faults import damaged
from simperf_polars.io.files import File, check_whole
from simperf_polars.io.formats.batch import one_by_one
from simperf_polars.io.formats.named_arrays import Closed, table_in
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table

_HEADER_BYTES, _COMPRESSED, _DEEPEST = 128, 15, 20
_OBJECT = Closed("a table, string or other object, which only MATLAB reads: use writetable, or save its columns")


@one_by_one
def read(file: File, options: ReadOptions) -> Table:
    content = file.content()
    if content.startswith(b"MATLAB 7.3"):
        raise SimperfError(f"{file} is a MATLAB file of version 7.3, which is HDF5 and is not read: save it with -v7.")
    check_whole(file, _unpacked_size(content))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stored = matlab.loadmat(io.BytesIO(content))
    except Exception as error:  # the library has no one type of error
        raise damaged(file, "MATLAB", error) from error
    variables = {name: _plain(value, 0) for name, value in stored.items() if not name.startswith("__")}
    return table_in(variables, file, "MATLAB", options)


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
