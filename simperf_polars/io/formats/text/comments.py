"""The comment lines of a text file, in which numpy.savetxt and MATLAB also put the header."""

import csv
import re
from collections.abc import Sequence

from simperf_polars.io.cells.grid import is_data
from simperf_polars.io.options import ReadOptions

MARK = re.compile(r"[#%](?![A-Z/0]+[!?]|N/A)[#%]*\s*")  # but not a spreadsheet's #N/A or #DIV/0!


def header_among(
    lines: Sequence[tuple[int, str]], separator: str, width: int, numeric: bool, options: ReadOptions
) -> tuple[int, list[str]] | None:
    """The last comment with a name for each field, or the one with the columns in use; with its line's number."""
    fitting = []
    for number, line in lines:
        text = MARK.sub("", line, count=1).strip()
        # The header is typed by hand, so its separator need not be that of the rows.
        splits = (_names(text, mark) for mark in (separator.strip(" ") or ",", ",", "\t", " "))
        names = next((names for names in splits if len(names) == width and all(names)), None)
        if names and not is_data(names):
            fitting.append((number, _with_own_mark(line, names, numeric, options)))
    return max(reversed(fitting), key=lambda header: sum(map(options.uses, header[1])), default=None)


def _names(text: str, separator: str) -> list[str]:
    text = text.replace("\t", " ") if separator == " " else text
    return [name.strip() for name in next(csv.reader([text[:100_000]], delimiter=separator, skipinitialspace=True), [])]


def _with_own_mark(line: str, names: list[str], numeric: bool, options: ReadOptions) -> list[str]:
    """The mark may be part of the first name, as in "# of events" or "%bias"."""
    mark = line[: len(line) - len(MARK.sub("", line, count=1))]
    if options.uses(names[0]):
        return names
    is_own = names[0].startswith("of ") or (not mark[-1].isspace() and not numeric) or options.uses(mark + names[0])
    return [mark + names[0], *names[1:]] if is_own else names


def is_comment(row: Sequence[str], header: Sequence[str], starts_with_number: bool) -> bool:
    """A row whose label starts with a mark, such as #1, is no comment."""
    if not MARK.match(row[0]):
        return False
    if len(row) != len(header) or not is_data([cell.strip() or "." for cell in row[1:]]):
        return True
    return not row[0].strip("#% ") or (starts_with_number and row[0][1:2].isspace())
