"""NumPy's .npz and .npy files. Pickled objects are never loaded, since they can run code."""

import io
import math
import tokenize
import zipfile
import zlib
from typing import IO, Any

from numpy.lib import format

from simperf_polars.errors import SimperfError
from simperf_polars.io.faults import damaged
from simperf_polars.io.files import File, check_whole
from simperf_polars.io.formats.batch import one_by_one
from simperf_polars.io.formats.named_arrays import Closed, table_in
from simperf_polars.io.names import check_names
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table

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


@one_by_one
def read(file: File, options: ReadOptions) -> Table:
    content = file.content()
    try:
        if content.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            check_whole(file, sum(member.file_size for member in archive.infolist()))
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            check_names((name.removesuffix(".npy") for name in members), file)
            variables = {name.removesuffix(".npy"): _array(archive.open(name), file) for name in members}
        else:
            variables = {"value": _array(io.BytesIO(content), file)}
    except SimperfError:
        raise
    except _FAULTS as error:
        raise damaged(file, "NumPy", error) from error
    return table_in(variables, file, "NumPy", options)


def _array(stream: IO[bytes], file: File) -> Any:
    """A structured array is a group of its fields."""
    header = format.read_array_header_1_0 if format.read_magic(stream) == (1, 0) else format.read_array_header_2_0
    shape, _, dtype = header(stream)
    if dtype.hasobject:
        return Closed("an array of pickled objects, which could run code: save it as numbers or with dtype=str")
    check_whole(file, math.prod(shape) * max(dtype.itemsize, 1))
    stream.seek(0)
    array = format.read_array(stream, allow_pickle=False)
    return {name: array[name] for name in array.dtype.names} if array.dtype.names else array
