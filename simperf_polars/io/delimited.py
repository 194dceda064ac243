"""Delimited text: finding its separator and header, and splitting it into cells."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.cells import HEAD_ROWS, NUMBER, Cells, below_header, find_header

_SEPARATORS = "\t;,| "  # the first wins a tie
_NO_SEPARATOR = "\x1f"
_BATCH_ROWS = 50_000
Record = tuple[int, list[str]]  # the line on which a row ends, and its cells


@dataclass(frozen=True)
class Layout:
    separator: str
    header: list[str]  # a name for each field of a row
    header_line: int


def read_text(text: str, name: str, separator: str | None) -> Cells:
    return split(text, name, sniff(text, name, separator))


def sniff(text: str, name: str, separator: str | None) -> Layout:
    head = text[: 1 << 20]
    trials = {
        mark: list(islice(_records(head, mark, name, strict=False), HEAD_ROWS)) for mark in separator or _SEPARATORS
    }
    mark = max(trials, key=lambda mark: _fit(trials[mark]))
    records = trials[mark]
    width = _usual_width(records)
    rows = [[cell.strip() for cell in row] for _, row in records]
    first = next((i for i, row in enumerate(rows) if len(row) == width and any(map(NUMBER.fullmatch, row))), 0)
    above = next((i for i in reversed(range(first)) if any(rows[i])), None)
    if above is not None and len(rows[above]) == width - 1:
        data = [row for row in rows[first:] if len(row) == width]
        labels = [row[0] for row in data]
        counts_rows = labels == [str(i + 1) for i in range(len(data))]
        if mark == "," and width == 2 and not counts_rows and '"' not in head.splitlines()[first] and not separator:
            return sniff(text, name, _NO_SEPARATOR)  # one column of numbers with decimal commas
        if not any(row[-1] for row in data):
            rows[above] = [*rows[above], ""]
        elif len(set(labels)) == len(labels):  # R leaves the header no cell for the row names, which never repeat
            rows[above] = ["", *rows[above]]
        else:
            raise SimperfError(f"{name}: the header has {width - 1} names but the rows have {width} fields.")
    aligned = [row[:width] if len(row) >= width and not any(row[width:]) else [] for row in rows]
    at = find_header(aligned, name)
    return Layout(mark, aligned[at], records[at][0])


def _usual_width(records: list[Record]) -> int:
    """The commonest number of fields; in a tie, that of the later rows, since titles come first."""
    widths = Counter(len(row) for _, row in reversed(records) if any(row))
    return widths.most_common(1)[0][0] if widths else 1


def _fit(records: list[Record]) -> tuple[float, bool]:
    """The right separator gives rows of one width, in which most cells are numbers."""
    width = _usual_width(records)
    rows = [row for _, row in records if any(row)][-20:]
    numbers = sum(NUMBER.fullmatch(cell.strip()) is not None for row in rows if len(row) == width for cell in row)
    return numbers / width / max(len(rows), 1), width > 1


def _records(text: str, separator: str, name: str, *, strict: bool) -> Iterator[Record]:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if separator == " ":  # runs of spaces and tabs count as one, and R's write.table escapes a quote with a backslash
        lines = (line.strip().replace("\t", " ").replace('\\"', '""') + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            yield reader.line_num, row
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise SimperfError(f"{name}, row {start}: {error}. Is a quote left open?") from error


def split(text: str, name: str, layout: Layout) -> Cells:
    width = len(layout.header)
    if text.count('"') % 2 and text.rstrip().rpartition("\n")[2].count('"') % 2 and not text.endswith("\n"):
        raise SimperfError(f"{name} ends inside a quoted value: it is cut off.")
    records = _body(_records(text.rstrip("\r\n"), layout.separator, name, strict=True), name, layout)
    schema = {f"{i}": pl.String for i in range(width)}
    frames, lines = [pl.DataFrame(schema=schema)], [pl.Series(dtype=pl.Int64)]
    while batch := list(islice(records, _BATCH_ROWS)):
        numbers, rows = zip(*batch, strict=True)
        frames.append(pl.DataFrame(list(zip(*rows, strict=True)), schema, orient="col"))
        lines.append(pl.Series(numbers, dtype=pl.Int64))
    return below_header(name, layout.header, pl.concat(frames), pl.concat(lines), layout.separator)


def _body(records: Iterator[Record], name: str, layout: Layout) -> Iterator[Record]:
    width, previous = len(layout.header), layout.header_line
    names = [cell for cell in layout.header if cell]
    for line, row in records:
        if line <= layout.header_line:
            continue
        if line > previous + 1 and any(_swallowed_rows(cell, layout) for cell in row):
            raise SimperfError(f"{name}, row {previous + 1}: a quote is left open, and takes in the rows after it.")
        previous = line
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
                f"in {layout.separator.join(row)[:60]!r}. "
                "Is the file cut off, or a separator inside a value not quoted?"
            )


def _swallowed_rows(cell: str, layout: Layout) -> bool:
    """Whether a value of several lines holds whole rows of the table, and is not just a long message."""
    rows = (line.split(layout.separator) for line in cell.split("\n")[1:])
    return layout.separator != " " and any(
        len(row) == len(layout.header) and any(map(NUMBER.fullmatch, row)) for row in rows
    )
