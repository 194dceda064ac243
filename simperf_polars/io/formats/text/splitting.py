"""Splitting delimited text into cells, and telling whether its last line was cut off."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.cells import NUMBER, Cells, below_header
from simperf_polars.io.files import File
from simperf_polars.io.formats.text.dialect import MARK, Dialect, Record, is_comment, records
from simperf_polars.notes import Note
from simperf_polars.notes import files as file_notes

_BATCH_ROWS = 50_000
_WIDEST_REGULAR = 300  # fields; past this, the pattern for a row is slow to match
_TAIL = 8000  # characters that are compared
_UNFINISHED = re.compile(r"[+-]|[+-]?[\d.,]+[eE][+-]?|N|Na|In|TRU?|FAL?S?")
_PROGRESS = re.compile(  # what a comment says of how the run went, and not of the study
    r"\b(seed|batch|job|run|chunk|block|task|shard|worker|rep|replication|iteration)s?[\W_]*\d[\d/ -]*"
    r"|\b(done|finished|elapsed|checkpoint|resum(ed|ing)|restart|warning|error)\b.*"
    r"|\d+[-/]\d+[-/]\d+|\d+:\d\d(:[\d.]+)?"
)
_DECIMALS = re.compile(r"[+-]?\d*(?:[.,](\d*))?")


def are_regular(bodies: pl.Series, dialect: Dialect) -> pl.Series:
    """Whether each text is nothing but whole rows of one line each, which Polars splits as `split` would."""
    if not (1 < len(dialect.header) <= _WIDEST_REGULAR and dialect.separator.isascii()):
        return pl.repeat(False, len(bodies), eager=True)
    mark = rf"\x{ord(dialect.separator):02x}"
    field = (
        r'(?:"[^"\\\t\r\n]*"|[^"\\ \t\r\n]+)'
        if dialect.separator == " "
        else rf'(?:"(?:[^"\r\n]|"")*"|[^"{mark}\r\n]*)'
    )
    row = f"{field}(?:{mark}{field}){{{len(dialect.header) - 1}}}"
    has_comments = bodies.str.contains("[#%]") & bodies.str.contains(r'(?m)^[ "]*[#%]')
    return bodies.str.contains(rf"\A{row}(?:\r?\n{row})*\z") & ~has_comments


def split_regular(bodies: pl.Series, names: Sequence[str], dialect: Dialect) -> Cells:
    """The rows of many files in one call, since a call for each would take most of the time."""
    content = "\n".join(["", *bodies, ""]).encode()  # the first line keeps Polars from guessing at the first bytes
    frame = pl.read_csv(content, has_header=False, skip_lines=1, separator=dialect.separator, schema=_schema(dialect))
    first = dialect.header_line + 1
    lines = pl.int_ranges(first, first + 1 + pl.col("body").str.count_matches("\n", literal=True))
    places = bodies.to_frame("body").select(line=lines).with_row_index("file").explode("line")
    return _cells(names, frame, places["line"], places["file"], dialect)


def split(text: str, name: str, dialect: Dialect) -> Cells:
    if ends_inside_quotes(text):
        raise SimperfError(f"{name} ends inside a quoted value: it is cut off.")
    titles: list[tuple[int, str]] = []
    found = _body(records(text.rstrip("\r\n"), dialect.separator, name, strict=True), name, dialect, titles)
    schema = _schema(dialect)
    frames, lines = [pl.DataFrame(schema=schema)], [pl.Series(dtype=pl.Int64)]
    while batch := list(islice(found, _BATCH_ROWS)):
        numbers, rows = zip(*batch, strict=True)
        frames.append(pl.DataFrame(list(zip(*rows, strict=True)), schema, orient="col"))
        lines.append(pl.Series(numbers, dtype=pl.Int64))
    frame = pl.concat(frames)
    cells = _cells([name], frame, pl.concat(lines), pl.zeros(frame.height, pl.UInt32, eager=True), dialect)
    return replace(cells, notes=[*cells.notes, note]) if (note := _note_on_titles(titles, cells)) else cells


def ends_inside_quotes(text: str) -> bool:
    return not text.endswith("\n") and bool(text.rstrip().rpartition("\n")[2].count('"') % 2 and text.count('"') % 2)


def _schema(dialect: Dialect) -> pl.Schema:
    return pl.Schema({f"{i}": pl.String for i in range(len(dialect.header))})


def _cells(names: Sequence[str], frame: pl.DataFrame, lines: pl.Series, files: pl.Series, dialect: Dialect) -> Cells:
    body = Cells(names, frame, lines, files, dialect.separator, frozenset(map(str, dialect.quoted)))
    return replace(below_header(dialect.header, body), quotes_numbers=dialect.quotes_numbers, notes=dialect.notes)


def _body(found: Iterator[Record], name: str, dialect: Dialect, titles: list[tuple[int, str]]) -> Iterator[Record]:
    """Yield the rows below the header. The comments, and the lines above the header, are added to `titles`."""
    width, previous = len(dialect.header), dialect.header_line
    names = [cell for cell in dialect.header if cell]
    for line, row in found:
        if line <= dialect.header_line:
            if any(row) and line < dialect.header_line:
                titles.append((line, dialect.separator.join(row)))
            continue
        if line > previous + 1 and any(_swallowed_rows(cell, dialect) for cell in row):
            raise SimperfError(f"{name}, row {previous + 1}: a quote is left open, and takes in the rows after it.")
        previous = line
        if row and row[0].startswith(("#", "%")) and is_comment(row, dialect.header, dialect.starts_with_number):
            words = re.split(r"[\s,]+", " ".join(row).lstrip("#% "))
            _check_order(words, f"{name}, row {line}", names)
            if words != names:
                titles.append((line, dialect.separator.join(row)))
            continue
        if len(row) == width:
            yield line, row
        elif len(row) > width and not "".join(row[width:]).strip():
            yield line, row[:width]
        elif not "".join(row).strip():
            if width == 1:  # a lone column's missing value
                yield line, [""]
        elif row != names:
            raise SimperfError(
                f"{name}, row {line}: {len(row)} fields where the header has {width}, "
                f"in {dialect.separator.join(row)[:60]!r}. "
                "Is the file cut off, or a separator inside a value not quoted?"
            )


def _note_on_titles(titles: Sequence[tuple[int, str]], cells: Cells) -> Note | None:
    """Note a comment between the rows that gives a setting, or takes the place of a title above the first."""
    if not (titles and cells.frame.height):
        return None
    first, last = cells.rows[0], cells.rows[-1]
    meanings = [(row, title, _PROGRESS.sub("", title.casefold()).strip("#% ,;")) for row, title in titles]
    above = {meaning for row, _, meaning in meanings if row < first and meaning}
    between = [(row, title, meaning) for row, title, meaning in meanings if first < row < last and meaning]
    is_replaced = bool(above - {meaning for _, _, meaning in between})
    for row, title, meaning in between:
        if meaning not in above and (is_replaced or "=" in meaning):
            # A column may say the same as the title.
            at, words = (cells.rows < row).arg_true().len(), set(re.findall(r"[\w.+-]+", title))
            is_in_a_column = any(column[at] in words and column[at] not in column[:at] for column in cells.frame)
            return None if is_in_a_column else file_notes.titled_blocks(file=cells.sources[0], row=row, title=title)
    return None


def _check_order(words: Sequence[str], place: str, names: list[str]) -> None:
    """A comment may be the header of an appended batch."""
    if words != names and sorted(words) == sorted(names):
        raise SimperfError(f"{place}: the columns change their order. Put each batch in a file of its own.")


def _swallowed_rows(cell: str, dialect: Dialect) -> bool:
    """Whether a value of several lines holds whole rows of the table, and is not just a long message."""
    rows = (line.split(dialect.separator) for line in cell.split("\n")[1:])
    return dialect.separator != " " and any(
        len(row) == len(dialect.header) and any(map(NUMBER.fullmatch, row)) for row in rows
    )


class Siblings(NamedTuple):
    """The files that have one header."""

    files: int
    ended: int  # those whose last line has its line break


def checked_ending(text: str, file: File, dialect: Dialect, siblings: Siblings) -> tuple[str, list[Note]]:
    """The text, less a last line that cannot be a row. A lone file keeps it, and is refused when it is split."""
    if text.endswith(("\n", "\r")):
        return text, []
    before, _, line = text.rpartition("\n")
    tail = text[-_TAIL:].partition("\n")[2] if len(text) > _TAIL else text.split("\n", dialect.header_line)[-1]
    rows = [row for _, row in records(tail, dialect.separator, "", strict=False)]
    if not before or not line.strip() or not rows or MARK.match(line):
        return text, []
    *others, last = rows
    width = len(dialect.header)
    is_short = len(last) < min(width, len(others[-1]) if others else width)
    if is_short or ends_inside_quotes(text) or _UNFINISHED.fullmatch(last[-1].strip()):
        values = {row[-1] for row in others if row}
        if siblings.files > 1 and (is_short or last[-1] not in values):
            return before + "\n", [file_notes.cut_line(file=str(file), line=line[-60:])]
    elif not line.endswith('"') and _looks_cut(last[-1], [row[-1] for row in others if len(row) == width], siblings):
        return text, [file_notes.doubtful_last_line(file=str(file), ending=line[-30:])]
    return text, []


def _looks_cut(last: str, others: list[str], siblings: Siblings) -> bool:
    """Many programs leave the last line open, so that alone counts only if the other files do not."""
    places = [len(match[1] or "") for text in others if text and (match := _DECIMALS.fullmatch(text.strip()))]
    own = _DECIMALS.fullmatch(last.strip()) if last != "." else None  # Stata's missing value
    own_places = len(own[1] or "") if own else None
    if siblings.ended and 2 * siblings.ended >= siblings.files:
        has_every_digit = bool(own_places and places) and set(places) == {own_places}
        return not has_every_digit and (own is not None or last not in others)
    if own is None or not places:
        return False
    if not last:
        return len(others) >= 30 and all(others)
    return own[1] == "" or (own_places or 0) < min(places) - (len(places) < 30)
