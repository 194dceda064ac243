"""The files of Stata and R."""

import io
import warnings
from collections.abc import Mapping
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, listing, require
from simperf_polars.io.files import File


def read_stata(file: File) -> pl.DataFrame:
    """A value label stands in for its number. Every missing code, and empty text, is null."""
    pyreadstat = require("pyreadstat", "files")
    try:
        stored, meta = pyreadstat.read_dta(io.BytesIO(file.content()), output_format="polars")
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise SimperfError(f"{file} is cut off, damaged or not a Stata file: {error}.") from error
    # Widened to Float64, a stored 0.1 would be the key 0.10000000149.
    singles = [name for name, kind in meta.readstat_variable_types.items() if kind == "float"]
    frame: pl.DataFrame = stored.cast({name: pl.Float32 for name in singles if stored.schema[name].is_float()})
    frame = frame.with_columns(pl.col(pl.String).replace("", None))
    return frame.with_columns(_labelled(frame[name], labels) for name, labels in meta.variable_value_labels.items())


def _labelled(column: pl.Series, labels: Mapping[Any, str]) -> pl.Series:
    codes = column.drop_nulls().unique().to_list()
    if not any(code in labels for code in codes):  # only missing codes are labelled
        return column
    texts = [labels.get(code, f"{code:.15g}") for code in codes]
    # Two codes with one label are still two groups.
    distinct = (
        [f"{text} ({code:g})" if texts.count(text) > 1 else text for code, text in zip(codes, texts, strict=True)]
        if len(set(texts)) < len(texts)
        else texts
    )
    return column.replace_strict(codes, distinct, default=None, return_dtype=pl.String)


def read_r(file: File, chosen: str | None) -> pl.DataFrame:
    """The data frame in an .rds file, or the one among the objects of an .rda file or a list. Factors become text."""
    rdata = require("rdata", "files")
    content = file.content()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it warns of each class that it reads as a plain data frame
            found = rdata.conversion.convert(rdata.parser.parse_data(content), default_encoding="utf-8")
    except Exception as error:  # the parser has no error type of its own
        raise SimperfError(f"{file} is cut off, damaged or holds objects that cannot be read: {error!r}.") from error
    objects = found if isinstance(found, dict) else {chosen: found}
    tables = {str(name): table for name, item in objects.items() if (table := _as_table(item)) is not None}
    if not tables:
        raise SimperfError(f"{file} holds no data frame. Bind the results into one in R, and save that.")
    if chosen is not None and chosen not in tables:
        raise SimperfError(f"{file} has no data frame {chosen!r}. It has {listing(tables)}.")
    if chosen is None and len(tables) > 1:
        raise SimperfError(f"{file} has the data frames {listing(tables)}: choose one with object.")
    table = tables[chosen] if chosen else next(iter(tables.values()))
    return from_pandas(table.reset_index(drop=True)).with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))


def _as_table(item: Any) -> Any:
    if hasattr(item, "to_pandas") and item.ndim == 2:  # a matrix with column names
        return item.to_pandas()
    return item if hasattr(item, "columns") else None


def from_pandas(frame: Any) -> pl.DataFrame:
    """A named index holds keys, so it becomes columns. Arrow takes no column of mixed types, so one becomes text."""
    import pyarrow as pa

    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    if len(set(map(str, frame.columns))) < frame.shape[1]:
        raise SimperfError(f"The data frame repeats a column name: {listing(frame.columns)}.")
    columns = {}
    for name, column in frame.items():
        try:
            columns[str(name)] = pa.array(column, from_pandas=True)
        except pa.ArrowException:
            columns[str(name)] = pa.array(column.astype("string"), from_pandas=True)
    return pl.DataFrame(pa.table(columns))
