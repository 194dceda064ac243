"""Excel workbooks."""

import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, argument, listing, require
from simperf_polars.io.cells import HEAD_ROWS, Cells, below_header, find_header, is_data, tidy
from simperf_polars.io.errors import NoTable, damaged
from simperf_polars.io.files import File, check_whole
from simperf_polars.io.formats.batch import one_by_one
from simperf_polars.io.formats.workbook_xml import Marks, Merged, marks_of
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.writer import LAID_OUT_SHEET
from simperf_polars.notes import files as file_notes

_ERRORS = {"Div0": "#DIV/0!", "Name": "#NAME?", "Null": "#NULL!", "Num": "#NUM!", "Ref": "#REF!", "Value": "#VALUE!"}


@one_by_one
def read(file: File, options: ReadOptions) -> Cells:
    """With no sheet chosen, the only one that holds a table of numbers, or the only one with the columns in use."""
    fastexcel = require("fastexcel", "files")
    content, sheet = file.content(), options.sheet
    try:
        if content.startswith(b"PK"):
            check_whole(file, sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist()))
        book = fastexcel.read_excel(content)
        names: list[str] = book.sheet_names
        if not names:
            raise zipfile.BadZipFile("it lists no sheets")
        chosen = names if sheet is None else [_find_sheet(file, names, sheet)]
        marks = {name: marks_of(content, name) for name in chosen}
        grids = {name: _grid(book, name, marks[name] or Marks(), options) for name in chosen}
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, NotImplementedError) as error:
        if "password" in str(error).lower() or "EncryptedPackage".encode("utf-16-le") in content:
            raise SimperfError(f"{file} is an Excel workbook with a password: save a copy without one.") from error
        raise damaged(file, "Excel", error) from error
    tables = [name for name, grid in grids.items() if name != LAID_OUT_SHEET and _holds_numbers(grid)] or chosen[:1]
    tables = [name for name in tables if any(_is_output(column, options) for column in grids[name])] or tables
    if len(tables) > 1:
        raise SimperfError(f"{file} has tables on the sheets {listing(tables)}: choose one with {argument('sheet')}.")
    name = f"{file}, sheet {tables[0]!r}" if len(names) > 1 else str(file)
    cells = _cells(grids[tables[0]], marks[tables[0]], name, options)
    unread = [other for other in grids if other not in (tables[0], LAID_OUT_SHEET)]
    if rivals := [other for other in unread if any(_is_output(c, options) and _count_numbers(c) for c in grids[other])]:
        note = file_notes.rival_tables(file=str(file), chosen=tables[0], others=rivals, chooser="sheet")
        return replace(cells, notes=[*cells.notes, note])
    return cells


def _cells(grid: pl.DataFrame, marks: Marks | None, name: str, options: ReadOptions) -> Cells:
    """Take the rows below the header, but for totals. The grid's columns are named by their place in the sheet."""
    known, head = marks or Marks(), grid.head(HEAD_ROWS).fill_null("").rows()
    header = find_header(head, name, options.names)
    heading_ends = [m.last for m in known.merged if m.first <= header.row < m.last < len(head)]
    start = max([header.row, *(end for end in heading_ends if not is_data(head[end]))]) + 1
    rows = pl.int_range(start, grid.height, eager=True)
    rows = rows.filter(~rows.is_in(list(known.totals)))
    # Every column counts as marked: a number's cell never comes as 1.10, so such a spelling is a text cell's.
    body = Cells(
        [name], grid[rows], rows + 1, pl.zeros(len(rows), pl.UInt32, eager=True), quoted=frozenset(grid.columns)
    )
    cells, notes = below_header(header.names, body), list(header.notes)
    is_header = pl.all_horizontal(pl.nth(i).eq_missing(cell or None) for i, cell in enumerate(header.names))
    if again := [row for row in body.rows.filter(body.frame.select(is_header).to_series()) if row > start + 1]:
        notes.append(file_notes.second_table(file=name, row=again[0]))
    formulas = Counter(str(column) for column, row in known.uncalculated if row >= start)
    for place, column in zip(grid.columns, header.names, strict=True):
        if formulas[place] and options.may_use(column):
            notes.append(file_notes.uncalculated_formulas(file=name, column=column, count=formulas[place]))
    if marks is None and (gaps := [c.name for c in cells.frame if options.is_key(c.name) and c.has_nulls()]):
        notes.append(file_notes.perhaps_merged_cells(file=name, columns=gaps))
    return replace(cells, notes=notes)


def _is_output(column: pl.Series, options: ReadOptions) -> bool:
    return any(map(options.is_output, column.head(HEAD_ROWS).drop_nulls()))


def _find_sheet(file: File, names: list[str], sheet: str | int) -> str:
    """By name, or else by position from 1."""
    if isinstance(sheet, str) and (found := [name for name in names if name.casefold() == sheet.casefold()]):
        return found[0]
    if str(sheet).isdigit() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise NoTable(f"{file} has no sheet {sheet!r}. Its sheets, from 1, are {listing(names)}.")


def _holds_numbers(grid: pl.DataFrame) -> bool:
    return any(_count_numbers(column) >= max(2, grid.height / 3) for column in grid)


def _count_numbers(column: pl.Series) -> int:
    return int(column.str.contains(r"^[+\-−]?[.,]?\d[\d.,eE+-]*$").sum())


def _grid(book: Any, sheet: str, marks: Marks, options: ReadOptions) -> pl.DataFrame:
    """Every cell as text. The library rounds a number that it turns to text, so numbers are read a second time."""
    loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string")
    batch, errors = loaded.to_arrow_with_errors()
    texts = pl.DataFrame(batch)
    numbers = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float").to_polars()
    columns = [
        number.cast(pl.String).zip_with((text.cast(pl.Float64, strict=False) != number).fill_null(False), text)
        for text, number in zip(texts, numbers, strict=True)
    ]
    # The library reads an error cell as empty, but only #N/A means missing.
    for error in errors.errors if errors else ():
        if (kind := re.search(r"Error\((\w+)\)", error.detail)) and kind[1] in _ERRORS:
            row, column = error.position
            columns[column] = columns[column].scatter(row, _ERRORS[kind[1]])
    for position, found in enumerate(loaded.selected_columns):
        column, place = columns[position].alias(str(found.absolute_index)), found.absolute_index
        column = column.scatter([row for own, row in marks.uncalculated if own == place and row < len(column)], None)
        merged = [block for block in marks.merged if block.column == place and block.first < len(column)]
        if _is_output(column, options):  # a result must not be counted once for each row
            merged = [block for block in merged if options.is_output(column[block.first] or "")]
        columns[position] = _filled(column, merged) if merged else column
    return tidy(pl.DataFrame(columns)) if columns else pl.DataFrame()


def _filled(column: pl.Series, merged: Sequence[Merged]) -> pl.Series:
    sources = list(range(len(column)))
    for _, first, last in merged:
        sources[first : last + 1] = [first] * len(sources[first : last + 1])
    return column.gather(sources)
