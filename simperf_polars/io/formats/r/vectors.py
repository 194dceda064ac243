"""From one of R's vectors, or a list of them, to a column."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.errors import check_names
from simperf_polars.io.formats.r.objects import NA_INTEGER, RObject
from simperf_polars.io.labels import as_label, spelled_codes
from simperf_polars.io.table import Table

_SECONDS = {"mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


@dataclass(frozen=True, eq=False)
class Column:
    series: pl.Series
    levels: Sequence[str] = ()
    labels: dict[Any, str] = field(default_factory=dict)

    def at(self, rows: Any) -> "Column":
        return replace(self, series=self.series.gather(rows))


def as_table(columns: Sequence[tuple[str, Column]], source: str) -> Table:
    check_names((name for name, _ in columns), source)
    if len({len(column.series) for _, column in columns}) > 1:
        raise SimperfError(f"{source} has a data frame whose columns differ in length.")
    orders = {name: column.levels for name, column in columns if column.levels}
    spelled = {name: spelled_codes(pl.Series(levels, dtype=pl.String)) for name, levels in orders.items()}
    return Table(
        pl.LazyFrame({name: column.series for name, column in columns}),
        source,
        orders=orders,
        codes={name: codes for name, codes in spelled.items() if codes},
        value_labels={name: column.labels for name, column in columns if column.labels},
        in_memory=True,
    )


def from_vector(vector: RObject) -> Column:
    """A factor becomes text, and a difftime seconds. haven's labels are kept, and its user-missing codes are null."""
    series = _plain(vector)
    if not vector.attributes:
        return Column(series)
    if "difftime" in vector.classes and series.dtype.is_numeric():  # R picks each one's units by its size
        return Column(series.cast(pl.Float64) * _SECONDS.get("".join(vector.attribute("units").texts), 1))
    if vector.kind == "integer" and vector.attribute("levels").kind == "character":
        levels = _plain(vector.attribute("levels"))
        texts = levels.gather((series - 1).set(~series.is_between(1, len(levels)).fill_null(False), None))
        return Column(texts, levels.drop_nulls().unique(maintain_order=True).to_list())
    codes, missing, span = (vector.attribute(name) for name in ("labels", "na_values", "na_range"))
    if _is_like(missing, series):
        series = series.set(
            series.is_in(_plain(missing).cast(series.dtype, strict=False).implode()).fill_null(False), None
        )
    if _is_like(span, series) and series.dtype != pl.String and len(span.values) == 2:
        series = series.set(series.is_between(float(span.values[0]), float(span.values[1])).fill_null(False), None)
    labels = zip(_plain(codes), codes.names, strict=False) if _is_like(codes, series) else ()
    return Column(series, labels={code: text for code, text in labels if code is not None})


def _is_like(codes: RObject, series: pl.Series) -> bool:
    if series.dtype.is_numeric():
        return codes.kind in ("integer", "double")
    return series.dtype == pl.String and codes.kind == "character"


def _plain(vector: RObject) -> pl.Series:
    values = vector.values
    if vector.kind == "character":
        return pl.Series(values, dtype=pl.String)
    if vector.kind == "double" and "integer64" in vector.classes:  # bit64 keeps whole numbers in a double's bytes
        return pl.Series(values.astype("f8").view("i8")).replace(-(2**63), None)
    if vector.kind == "double":
        return pl.Series(values.astype("f8"), nan_to_null=True)
    series = pl.Series(values.astype("i4"))
    if (missing := values == NA_INTEGER).any():
        series = series.set(pl.Series(missing), None)
    return series != 0 if vector.kind == "logical" else series


def from_cells(cells: Sequence[RObject]) -> Column | None:
    """A list column of single values, or of vectors. None if it holds anything else."""
    cells = [RObject("NULL") if cell.is_failure else _unlisted(cell) for cell in cells]
    if not all(cell.is_vector or cell.kind == "NULL" for cell in cells):
        return None
    sizes = np.array([len(cell.values) for cell in cells], dtype=np.int64)
    values = joined([cell for cell in cells if len(cell.values)])
    starts = pl.Series(np.cumsum(sizes) - sizes).set(pl.Series(sizes == 0), None)
    if sizes.max(initial=0) <= 1:
        return values.at(starts)
    rows = pl.DataFrame({"cell": np.repeat(np.arange(len(cells)), sizes), "value": values.series})
    vectors = rows.group_by("cell", maintain_order=True).agg("value")["value"]
    return Column(vectors.gather(pl.Series(np.cumsum(sizes > 0) - 1).set(starts.is_null(), None)))


def _unlisted(cell: RObject) -> RObject:
    return cell.items[0] if cell.kind == "list" and len(cell.items) == 1 and not cell.attributes else cell


def joined(vectors: Sequence[RObject]) -> Column:
    """End to end, in the widest of their types."""
    if not vectors:
        return Column(pl.Series(dtype=pl.Float64))
    if len(set(map(signature, vectors))) == 1 and signature(vectors[0]):
        return from_vector(concatenated(vectors))
    parts = [from_vector(vector).series.to_frame("value") for vector in vectors]
    if any(part.dtypes == [pl.String] for part in parts):
        return Column(pl.concat(as_label(part.to_series()) for part in parts))
    return Column(pl.concat(parts, how="vertical_relaxed").to_series())


def signature(vector: RObject) -> tuple[Any, ...] | None:
    """Equal for vectors that can be joined before they are converted, which is far quicker."""
    if not vector.is_vector or not vector.attributes.keys() <= {"names", "levels", "class", "units"}:
        return None
    if not vector.attributes:
        return (vector.kind,)
    return (vector.kind, *vector.classes, *vector.attribute("levels").texts, *vector.attribute("units").texts)


def concatenated(vectors: Sequence[RObject]) -> RObject:
    first = vectors[0]
    attributes = {name: value for name, value in first.attributes.items() if name != "names"}
    if first.kind == "character":
        return RObject(first.kind, [text for vector in vectors for text in vector.values], attributes)
    return RObject(first.kind, np.concatenate([vector.values for vector in vectors]), attributes)
