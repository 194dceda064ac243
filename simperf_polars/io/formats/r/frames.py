"""Data frames, with their matrix, packed and list columns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import polars as pl

from simperf_polars.errors import SimperfError, argument, listing
from simperf_polars.io.formats.r.arrays import USUAL_OUTPUTS, dimension_names
from simperf_polars.io.formats.r.objects import RObject
from simperf_polars.io.formats.r.row_names import TERMS, only_count, terms
from simperf_polars.io.formats.r.vectors import Column, as_table, from_cells, from_vector
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table, free_name
from simperf_polars.notes import files as file_notes

T = TypeVar("T")
ROW = "\0row"  # in a stack, the position from 0 of the element that each row came from
_MOST_SPREAD = 100  # an unused matrix with more columns stays one column of lists
_DEEPEST_PACKING = 10


@dataclass(frozen=True)
class FrameReader:
    source: str
    options: ReadOptions
    stacked: Callable[[Sequence[RObject]], Table | None]  # the tables in a list column's cells, with `ROW`

    def read(self, frame: RObject, unnest: str | None = None) -> Table:
        nested: dict[str, Sequence[RObject]] = {}
        unread: list[str] = []
        columns, notes = list(self._columns(frame, nested, unread)), []
        if unread and not self.options.knows_columns:
            notes.append(file_notes.unread_columns(file=self.source, columns=unread))
        height = len(columns[0][1].series) if columns else len(next(iter(nested.values()), ()))
        if any(len(cells) != height for cells in nested.values()):
            raise SimperfError(f"{self.source} has a data frame whose columns differ in length.")
        row_names = frame.attribute("row.names").texts or frame.attribute(TERMS).texts
        if not only_count(row_names) and height % len(row_names) == 0:  # frames that we bound keep the first's names
            labels, is_sure = (row_names, True) if TERMS in frame.attributes else terms(row_names)
            name, cells = free_name("term", [name for name, _ in columns]), labels * (height // len(labels))
            columns.append((name, Column(pl.Series(cells, dtype=pl.String), list(dict.fromkeys(labels)))))
            if not is_sure and self.options.is_key(name):
                pooled = labels != row_names
                notes.append(file_notes.doubtful_row_names(file=self.source, names=row_names[:4], pooled=pooled))
        table = self._exploded(as_table(columns, self.source).with_notes(*notes))
        return self._unnested(table, nested, unnest)

    def _columns(
        self, frame: RObject, nested: dict[str, Sequence[RObject]], unread: list[str], depth: int = 0
    ) -> Iterator[tuple[str, Column]]:
        for position, column in enumerate(frame.items):
            name = (frame.names[position] if frame.names else "") or f"column_{position + 1}"
            if column.is_frame and depth < _DEEPEST_PACKING:
                yield from self._within(name, list(self._columns(column, nested, unread, depth + 1)), frame)
            elif column.is_vector and len(column.shape) == 2:
                yield from self._matrix(name, column, frame)
            elif column.is_vector and len(column.shape) < 2:
                yield name, from_vector(column)
            elif column.kind == "list" and not column.is_frame and "POSIXlt" not in column.classes:
                if (spread := self._spread(name, column.items)) is not None:
                    yield from self._within(name, spread, frame)
                elif (cells := from_cells(column.items)) is not None:
                    yield name, cells
                elif (levels := _as_levels(column.items, name, self.options)) is not None:
                    yield name, levels
                elif self.options.is_key(name):
                    raise SimperfError(f"Column {name!r} of {self.source} holds R objects that cannot be a key.")
                else:
                    nested[name] = column.items
            elif self.options.uses(name):
                raise SimperfError(f"Column {name!r} of {self.source} is an R {column.describe()}, which is not read.")
            else:
                unread.append(name)

    def _within(
        self, outer: str, columns: Sequence[tuple[str, Column]], frame: RObject
    ) -> Iterator[tuple[str, Column]]:
        """R calls the parts of a column ci.lo, ci$lo or, once unpacked, lo. The spelling in use wins."""
        for inner, column in columns:
            spellings = [name for name in (f"{outer}.{inner}", f"{outer}${inner}", inner) if name not in frame.names]
            in_use = (name for name in spellings if self.options.uses(name))
            yield next(in_use, free_name(f"{outer}.{inner}", frame.names)), column

    def _matrix(self, name: str, matrix: RObject, frame: RObject) -> Iterator[tuple[str, Column]]:
        (height, width), cells = matrix.shape, from_vector(matrix)
        if min(height, width) < 0 or height * width != len(cells.series) or not height:
            return
        headers = dimension_names(matrix)[1] or [str(i + 1) for i in range(width)]
        if width == 1:
            yield name, cells
        elif width > _MOST_SPREAD and not any(self.options.uses(f"{name}.{header}") for header in headers):
            by_row = cells.series.gather(np.arange(height * width).reshape(width, height).T.ravel())
            yield name, Column(by_row.reshape((height, width)).arr.to_list())
        else:
            parts = [replace(cells, series=cells.series.slice(i * height, height)) for i in range(width)]
            yield from self._within(name, list(dict(zip(headers, parts, strict=True)).items()), frame)

    def _spread(self, name: str, cells: Sequence[RObject]) -> list[tuple[str, Column]] | None:
        """Cells such as c(lo = 1, hi = 2) give a column for each name. Without names, ci.1 and ci.2 do if in use."""
        present = [cell for cell in cells if not cell.is_failure]
        if self.options.uses(name) or not all(cell.is_vector for cell in present):
            return None
        if not all(cell.names for cell in present):
            in_use = [i for i in range(_MOST_SPREAD) if self.options.uses(f"{name}.{i + 1}")]
            parts = [(str(i + 1), from_cells([_element(cell, i) for cell in cells])) for i in in_use]
            return [(header, column) for header, column in parts if column] or None
        headers = dict.fromkeys(header for cell in present for header in cell.names)
        if len(headers) > _MOST_SPREAD or all(len(cell.values) == 1 for cell in present):
            return None
        parts = [(header, from_cells([_element(cell, header) for cell in cells])) for header in headers]
        return [(header, column) for header, column in parts if column]

    def _exploded(self, table: Table) -> Table:
        """Cells that each hold many estimates give a row for each, with the ids and labels that are as many."""
        lists = {name: dtype for name, dtype in table.frame.collect_schema().items() if dtype == pl.List}
        numbers = [name for name in lists if self.options.is_number(name)]
        if not any(map(self.options.is_output, numbers)):
            return table
        rows = table.frame.collect()
        as_long = [name for name in lists if rows[name].list.len().equals(rows[numbers[0]].list.len())]
        if not set(numbers) <= set(as_long):
            raise SimperfError(f"In {self.source}, the vectors in {listing(numbers)} differ in length.")
        labels = [name for name in as_long if lists[name] == pl.List(pl.String) or self.options.has_role(name, "rep")]
        return replace(table, frame=rows.explode(pl.selectors.by_name({*numbers, *labels})).lazy())

    def _unnested(self, outer: Table, nested: Mapping[str, Sequence[RObject]], chosen: str | None) -> Table:
        """Tables beside the results, such as each row's data, stay closed: opening them would repeat the rows."""
        if chosen is not None and chosen not in nested:
            raise SimperfError(
                f"Column {chosen!r} of {self.source} holds no tables, so it cannot be the {argument('object')}."
            )
        if not nested or (chosen is None and any(map(self.options.is_output, outer.columns))):
            return outer
        found = {name: self.stacked(cells) for name, cells in nested.items() if chosen in (None, name)}
        tables = {name: table for name, table in found.items() if table}
        if chosen is None and self.options.knows_outputs:
            tables = {name: table for name, table in tables.items() if any(map(self.options.is_output, table.columns))}
        elif chosen is None and tables and _looks_measured(outer):
            return outer.with_notes(file_notes.unread_nested_tables(file=self.source, columns=list(tables)))
        if len(tables) > 1:
            raise SimperfError(
                f"{self.source} has tables nested in {listing(tables)}: choose one with {argument('object')}."
            )
        if not tables and chosen is not None:
            raise SimperfError(f"Column {chosen!r} of {self.source} holds no tables.")
        return beside(outer, *tables.values()) if tables else outer


def _as_levels(cells: Sequence[RObject], name: str, options: ReadOptions) -> Column | None:
    """Short lists that repeat, such as list(shape = 1, scale = 2), are the levels of a factor."""
    if any(options.is_output(part) for cell in cells[:100] for part in cell.names):
        return None
    texts = []
    for cell in cells:
        if cell.kind != "list" or cell.classes or not all(p.is_vector and len(p.values) <= 20 for p in cell.items):
            return None
        parts = [", ".join(map(_spelled, part.values)) for part in cell.items]
        pairs = zip(cell.names, parts, strict=True)
        texts.append("; ".join([f"{title} = {part}" for title, part in pairs] if cell.names else parts))
    is_factor = options.is_key(name) or 10 * len(set(texts)) <= len(texts)
    return Column(pl.Series(texts, dtype=pl.String)) if is_factor else None


def _spelled(value: object) -> str:
    return str(value).removesuffix(".0")


def _element(vector: RObject, which: str | int) -> RObject:
    """By name, or by position from 0."""
    known: Sequence[str | int] = vector.names if isinstance(which, str) else range(len(vector.values))
    if which not in known or vector.is_failure:
        return RObject("NULL")
    return vector.part([known.index(which)])


def _looks_measured(table: Table) -> bool:
    """Estimates have many digits and never repeat, unlike the factors of a design."""
    if {name.casefold() for name in table.columns} & (USUAL_OUTPUTS - {"p"}):  # p is as often a number of predictors
        return True
    columns = (column.drop_nulls() for column in table.frame.select(pl.col(pl.Float64)).collect())
    return any(len(c) > 3 and c.n_unique() == len(c) and (c != c.round(6)).all() for c in columns)


def lacking_in(table: Table, settings: Mapping[str, T]) -> dict[str, T]:
    """A column wins over a setting of its name, in any letter case."""
    columns = {name.casefold() for name in table.columns}
    return {name: value for name, value in settings.items() if name.casefold() not in columns}


def beside(outer: Table, inner: Table, *, keep_row: bool = False) -> Table:
    """Each row of `inner`, after the row of `outer` that its `ROW` gives. A column of both is taken from `inner`."""
    rows = inner.frame.collect()
    keys = outer.frame.drop(pl.selectors.by_name(rows.columns, require_all=False)).collect()
    return replace(
        inner,
        notes=[*outer.notes, *inner.notes],
        frame=pl.DataFrame([*(key.gather(rows[ROW]) for key in keys), *(rows if keep_row else rows.drop(ROW))]).lazy(),
        orders={**{name: order for name, order in outer.orders.items() if name in keys}, **inner.orders},
        codes={**{name: codes for name, codes in outer.codes.items() if name in keys}, **inner.codes},
        value_labels={**{name: own for name, own in outer.value_labels.items() if name in keys}, **inner.value_labels},
    )
