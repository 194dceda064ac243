"""Excel workbooks."""

import io
import re
import zipfile
import zlib
from dataclasses import replace
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, argument, listing, require
from simperf_polars.io.cells import HEAD_ROWS, Cells, below_header, find_header, tidy
from simperf_polars.io.errors import NoTable, damaged
from simperf_polars.io.files import File, check_whole
from simperf_polars.io.formats.batch import one_by_one
from simperf_polars.io.formats.merged_cells import Merged, filled, merged_cells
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
        merged = {name: merged_cells(content, name) for name in chosen}
        grids = {name: _grid(book, name, merged[name] or [], options) for name in chosen}
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, NotImplementedError) as error:
        if "password" in str(error).lower() or "EncryptedPackage".encode("utf-16-le") in content:
            raise SimperfError(f"{file} is an Excel workbook with a password: save a copy without one.") from error
        raise damaged(file, "Excel", error) from error
    tables = [name for name, grid in grids.items() if name != LAID_OUT_SHEET and _holds_numbers(grid)] or chosen[:1]
    tables = [name for name in tables if any(_is_output(column, options) for column in grids[name])] or tables
    if len(tables) > 1:
        raise SimperfError(f"{file} has tables on the sheets {listing(tables)}: choose one with {argument('sheet')}.")
    grid = grids[tables[0]]
    name = f"{file}, sheet {tables[0]!r}" if len(names) > 1 else str(file)
    head = grid.head(HEAD_ROWS).fill_null("").rows()
    at = find_header(head, name)
    body, rows = grid[at + 1 :], pl.int_range(at + 2, grid.height + 1, eager=True)
    # Every column counts as marked: a number's cell never comes as 1.10, so such a spelling is a text cell's.
    files = pl.zeros(body.height, pl.UInt32, eager=True)
    cells = below_header(head[at], Cells([name], body, rows, files, quoted=frozenset(body.columns)))
    if merged[tables[0]] is None and (
        gaps := [c.name for c in cells.frame if options.is_key(c.name) and c.has_nulls()]
    ):
        return replace(cells, notes=[file_notes.perhaps_merged_cells(file=name, columns=gaps)])
    return cells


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
    return any(column.str.contains(r"^[+\-−]?[.,]?\d[\d.,eE+-]*$").sum() >= max(2, grid.height / 3) for column in grid)


def _grid(book: Any, sheet: str, merged: list[Merged], options: ReadOptions) -> pl.DataFrame:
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
    for position, found in enumerate(loaded.selected_columns if merged else ()):
        if not _is_output(columns[position], options):  # a result must not be counted once for each row
            columns[position] = filled(columns[position], [m for m in merged if m.column == found.absolute_index])
    return tidy(pl.DataFrame(columns)) if columns else pl.DataFrame()
