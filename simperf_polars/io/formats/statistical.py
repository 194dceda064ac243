"""The files of Stata, SAS and SPSS."""

import io
import re
import warnings

import polars as pl

from simperf_polars.errors import SimperfError, argument, require
from simperf_polars.io.errors import check_names, damaged
from simperf_polars.io.files import File, check_whole
from simperf_polars.io.formats.batch import one_by_one
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table

_TRANSPORT_RECORD = 80  # bytes


@one_by_one
def read_stata(file: File, options: ReadOptions) -> Table:
    return _read(file, file.content(), "Stata", "read_dta", options)


@one_by_one
def read_sas(file: File, options: ReadOptions) -> Table:
    content = file.content()
    if not content.startswith(b"HEADER RECORD"):
        return _read(file, content, "SAS", "read_sas7bdat", options)
    if len(content) % _TRANSPORT_RECORD:  # it holds no count of its rows, so the library would not notice
        raise SimperfError(f"{file} is cut off: a SAS transport file is made of whole 80-byte records.")
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise SimperfError(f"{file} is a SAS transport file with several data sets: export each to its own file.")
    return _read(file, content, "SAS", "read_xport", options)


@one_by_one
def read_spss(file: File, options: ReadOptions) -> Table:
    content = file.content()
    is_portable = file.suffix == ".por" and not content.startswith(b"$FL")
    return _read(file, content, "SPSS", "read_por" if is_portable else "read_sav", options)


def _read(file: File, content: bytes, program: str, function: str, options: ReadOptions) -> Table:
    """Every missing code, the user's own included, is null, and so is empty text."""
    pyreadstat = require("pyreadstat", "files")
    read = getattr(pyreadstat, function)
    encoding = {"encoding": options.encoding} if options.encoding and function != "read_por" else {}
    try:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            _, meta = read(io.BytesIO(content), metadataonly=True, output_format="dict", **encoding)
            check_whole(file, 8 * (meta.number_rows or 0) * meta.number_columns)
            stored, meta = read(io.BytesIO(content), output_format="polars", **encoding)
            if times := stored.select(pl.col(pl.Time)).columns:
                plain = {"usecols": times, "disable_datetime_conversion": True, "output_format": "polars"}
                seconds = read(io.BytesIO(content), **plain, **encoding)[0] / (1000 if program == "Stata" else 1)
                stored = stored.with_columns(own for own in seconds if _is_duration(own, options))
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
            raise SimperfError(
                f"The text in the {program} file {file} cannot be decoded: give its {argument('encoding')}."
            ) from error
        if "not supported" in str(error) or "Unsupported" in str(error) or isinstance(error, OverflowError):
            raise SimperfError(f"{file} cannot be read as a {program} file: {error}.") from error
        raise damaged(file, program, error) from error
    repeated = (re.search(r"column '(.*)' is duplicated", str(warning.message)) for warning in said)
    check_names([*stored.columns, *(match[1] for match in repeated if match)], file)
    # Widened to Float64, a stored 0.1 would be the key 0.10000000149.
    singles = [name for name, kind in meta.readstat_variable_types.items() if kind == "float"]
    frame: pl.DataFrame = stored.cast({name: pl.Float32 for name in singles if stored.schema[name].is_float()})
    frame = frame.with_columns(pl.col(pl.String).replace("", None))
    return Table(frame.lazy(), str(file), value_labels=meta.variable_value_labels, in_memory=True)


def _is_duration(seconds: pl.Series, options: ReadOptions) -> bool:
    """Whether a column in a time's format must stay seconds. As a time of day, 25:00 would be 01:00."""
    return options.is_number(seconds.name) or not seconds.is_between(0, 86_400, closed="left").all()
