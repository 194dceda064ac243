"""A table of text cells, as text files and spreadsheets hold: where its header is, and which rows are data."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

from simperf_polars.errors import SimperfError, argument, counted
from simperf_polars.io.errors import Empty, NoTable, check_names
from simperf_polars.notes import Note
from simperf_polars.notes import files as file_notes

HEAD_ROWS = 100  # the header must be among these
NUMBER = re.compile(r"[+\-−]?(\d+\.?|\d*[.,]\d+)([eE][+-]?\d+)?")
_INDEX = re.compile(r"|Unnamed: 0|__index_level_0__")


@dataclass(frozen=True, eq=False)
class Cells:
    """Of one file, or of several that have one header."""

    sources: Sequence[str]  # the files' names
    frame: pl.DataFrame  # text with no spaces around it; an empty cell is null
    rows: pl.Series  # each row's number in its file
    files: pl.Series  # each row's file, by its position in `sources`
    separator: str | None = None
    quoted: frozenset[str] = frozenset()  # columns that the file itself marks as text
    quotes_numbers: bool = False  # whether it marks every column so, and the marks say little
    typed: bool = False  # whether the format has types of its own, so that those marks are beyond doubt
    notes: Sequence[Note] = ()

    def place(self, at: int) -> str:
        return f"{self.sources[self.files[at]]}, row {self.rows[at]}"


class Header(NamedTuple):
    row: int  # from 0; -1 if the data starts in the first row
    names: Sequence[str]
    notes: Sequence[Note] = ()


def find_header(rows: Sequence[Sequence[str]], name: str, names: Sequence[str] | None) -> Header:
    """Find the header among a table's first rows. With the user's `names` the table need not have one."""
    if not any(map(any, rows)):
        raise Empty(f"{name} is empty.")
    if not names:
        own = rows[at := _row_of_names(rows, name)]
        are_numbers = all(is_data([cell]) for cell in own if cell) or (is_data(own) and _is_like(own, rows[at + 1 :]))
        return Header(at, own, [file_notes.numbers_as_header(file=name, names=own[:5])] if are_numbers else [])
    check_width(max(map(len, rows)), name, names)
    first = next((i for i, row in enumerate(rows) if is_data(row)), 0)
    # A row of distinct words above the numbers is a header after all. A failed fit leaves gaps, or repeats a word.
    headers = [i for i, row in enumerate(rows[:first]) if len(set(filter(None, row))) == len(names)]
    if not headers:
        return Header(next(i for i, row in enumerate(rows) if any(row)) - 1, names)
    own = list(rows[headers[0]])
    return Header(headers[0], names, [] if own == list(names) else [file_notes.replaced_header(file=name, names=own)])


def _is_like(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether the row's words come again below it, as labels do and names do not."""
    return all(
        is_data([cell]) or any(other[i : i + 1] == row[i : i + 1] for other in below) for i, cell in enumerate(row)
    )


def check_width(width: int, place: object, names: Sequence[str]) -> None:
    if width != len(names):
        raise SimperfError(f"{place} has {counted(width, 'column')}, but {argument('names')} lists {len(names):,}.")


def _row_of_names(rows: Sequence[Sequence[str]], name: object) -> int:
    """Find the first row that names every column in use. A title, or a row of notes, leaves some unnamed."""
    filled = [{i for i, cell in enumerate(row) if cell} for row in rows]
    used = set().union(*filled)
    wordy = [i for i, row in enumerate(rows) if filled[i] and not is_data(row)]
    first_data = next((i for i, row in enumerate(rows) if len(filled[i]) > len(used) / 2 and is_data(row)), len(rows))
    above = [i for i in wordy if i < first_data]
    # Row names have no name of their own.
    complete = [i for i in above if used - filled[i] <= {min(used)}]
    if not complete:
        complete = [i for i in above if len(filled[i]) >= len(used) / 2][-1:]
    if not complete and first_data < len(rows) and not any("." in cell for cell in rows[first_data]):
        return first_data  # names that are whole numbers, as in a wide table
    if not complete:
        raise NoTable(f"{name} has no header: name the columns in its first row, or with {argument('names')}.")
    for i in complete[:-1]:
        names = [cell for cell in rows[i] if cell]
        if filled[i + 1] and len(set(names)) == len(names):  # else a title, or names of groups of columns
            return i
    return complete[-1]


def is_data(row: Sequence[str]) -> bool:
    return any(
        NUMBER.fullmatch(cell) or cell in ("NA", "NaN", "nan", "Inf", "inf", "-Inf", "-inf", ".") for cell in row
    )


def column_names(header: Sequence[str], name: object) -> list[str]:
    """The header's names; a column with none is called by its position."""
    names = [unicodedata.normalize("NFC", cell) or f"column_{i + 1}" for i, cell in enumerate(header)]
    check_names(names, name)
    return names


def tidy(frame: pl.DataFrame) -> pl.DataFrame:
    stripped = frame.select(pl.all().cast(pl.String).str.strip_chars())
    return stripped.select(pl.when(pl.all() != "").then(pl.all()))


def below_header(header: Sequence[str], body: Cells) -> Cells:
    """The data: without empty rows, copies of the header, an index, or columns that have neither name nor values."""
    names = column_names(header, body.sources[0])
    wanted: dict[str, pl.Series] = {}
    for column, given, called in zip(tidy(body.frame), header, names, strict=True):
        is_count = _INDEX.fullmatch(given) and column.str.contains(r"^\d+$").all()
        if not (is_count and (not wanted or column.null_count() == len(column))):
            wanted[called] = column
    frame = pl.DataFrame(wanted)
    if not wanted:
        raise NoTable(f"{body.sources[0]} has no named columns.")
    cells, spelled = [pl.nth(i) for i in range(frame.width)], dict(zip(names, header, strict=True))
    empty, header_again = frame.select(
        empty=pl.all_horizontal(cell.is_null() for cell in cells),
        again=pl.all_horizontal(c.eq_missing(spelled[name] or None) for c, name in zip(cells, wanted, strict=True)),
    )
    # With no key column to keep it from being empty, a failed fit looks like an empty row, and has to be counted.
    has_key = empty.any() and any(not c.str.contains(r"^[+\-−]?\d*[.,]\d").any() and c.count() for c in frame)
    keep = ~((header_again & ~empty) | (empty & has_key))
    quoted = frozenset(
        called for column, called in zip(body.frame.columns, names, strict=True) if column in body.quoted
    )
    return replace(
        body, frame=frame.filter(keep), rows=body.rows.filter(keep), files=body.files.filter(keep), quoted=quoted
    )
