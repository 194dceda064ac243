"""How a delimited text is written: its separator, its header, its comments, and which columns it quotes."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

from simperf_polars.errors import SimperfError
from simperf_polars.io.cells import HEAD_ROWS, NUMBER, find_header, is_data
from simperf_polars.io.options import ReadOptions
from simperf_polars.notes import Note

_SEPARATORS = "\t;,| "  # the first wins a tie
_QUOTED = r'(?:[^"]++|"")*+', r'(?:[^"\\]++|\\"|\\)*'  # what stands between quotes, in CSV and from write.table
_NO_SEPARATOR = "\x1f"
Record = tuple[int, list[str]]  # the line on which a row ends, and its cells
MARK = re.compile(r"[#%](?![A-Z/0]+[!?]|N/A)[#%]*\s*")  # but not a spreadsheet's #N/A or #DIV/0!


@dataclass(frozen=True)
class Dialect:
    separator: str
    header: tuple[str, ...]  # a name for each field of a row
    header_line: int
    quoted: frozenset[int] = frozenset()  # the fields that are marked as text
    quotes_numbers: bool = False  # whether every field is quoted, so that the quotes say little
    starts_with_number: bool = False  # whether each row does, so that one starting with "# " is a comment
    notes: Sequence[Note] = field(default=(), compare=False)


def with_doubled_quotes(text: str, separator: str | None) -> str:
    """Rewrite the \\" of R's write.table as CSV's "", if the quotes pair up better that way."""
    if '\\"' not in text:
        return text
    ends = re.escape(_SEPARATORS + (separator or "")) + r"\r\n"
    doubled, escaped = (re.compile(rf'(?<![^{ends}])"({inner})"(?![^{ends}])') for inner in _QUOTED)
    if escaped.sub("", text).count('"') >= doubled.sub("", text).count('"'):
        return text
    return escaped.sub(lambda field: '"' + field[1].replace('\\"', '""') + '"', text)


def sniff(text: str, name: str, options: ReadOptions) -> Dialect:
    head = text[: 1 << 20]
    lines = list(islice(io.StringIO(head, newline=None), 10 * HEAD_ROWS))
    if options.names:
        dialect = _with_names(lines, name, options.names, options.separator)
    else:
        dialect = _beside_comments(lines, name, options) or _plain(head, name, options.separator)
    return _with_quotes(dialect, lines[dialect.header_line :][:HEAD_ROWS])


def _with_names(lines: Sequence[str], name: str, names: Sequence[str], separator: str | None) -> Dialect:
    bare = "".join("\n" if re.match(r"[#%]+\s", line) else line for line in lines)
    mark, found = _best_separator(
        bare, name, separator or (_NO_SEPARATOR if len(names) == 1 and "." not in bare else None)
    )
    width = _usual_width(found)
    rows = [(line, [cell.strip() for cell in row]) for line, row in found if len(row) == width]
    if width == len(names) + 1 and not any(row[-1] for _, row in rows):  # each line ends in a separator
        names = [*names, ""]
    header = find_header([row for _, row in rows], name, names)
    # A line of another width is left to be refused with its number, unless it stands above a header.
    return Dialect(mark, tuple(names), rows[header.row][0] if header.row >= 0 else 0, notes=header.notes)


def _beside_comments(lines: Sequence[str], name: str, options: ReadOptions) -> Dialect | None:
    """None if no line is a comment. The header is the first line that is none, or else one of the comments."""
    marked = [bool(MARK.match(line)) for line in lines]
    if not any(marked):
        return None
    bare = "".join("\n" if is_marked else line for line, is_marked in zip(lines, marked, strict=True))
    mark, found = _best_separator(bare, name, options.separator)
    rows = [(line, [cell.strip() for cell in row]) for line, row in found if any(row)]
    if not any(is_data(row) for _, row in rows):
        return None  # the marks begin labels, such as #1
    (first, cells), numeric = rows[0], all(is_data([cell.strip() or "."]) for _, row in rows for cell in row)
    above = [(number, lines[number - 1]) for number in range(1, first) if marked[number - 1]]
    if is_data(cells) and (header := _header_among(above, mark, len(cells), numeric, options)):
        return Dialect(mark, tuple(header[1]), header[0])
    return None if is_data(cells) and above else _plain(bare, name, options.separator)


def _best_separator(head: str, name: str, given: str | None) -> tuple[str, list[Record]]:
    def trial(mark: str) -> list[Record]:
        found = records(head, mark, name, strict=False)
        blank = [next(found, (0, [])) for _ in range(len(head) - len(head.lstrip("\n")))]
        return [*blank[-1:], *islice(found, HEAD_ROWS)]

    trials = {mark: trial(mark) for mark in given or _SEPARATORS}
    mark = max(trials, key=lambda mark: _fit(trials[mark]))
    if mark in " ," and not given and not _is_even(trials[mark]):
        # The tabs around an empty cell are no run of spaces, and a decimal comma is no separator.
        mark = next((other for other in "\t;|" if _is_even(trials[other])), mark)
    return mark, trials[mark]


def _plain(head: str, name: str, separator: str | None) -> Dialect:
    mark, found = _best_separator(head, name, separator)
    width = _usual_width(found)
    rows = [[cell.strip() for cell in row] for _, row in found]
    first = next((i for i, row in enumerate(rows) if len(row) == width and any(map(NUMBER.fullmatch, row))), 0)
    above = next((i for i in reversed(range(first)) if any(rows[i])), None)
    if above is not None and len(rows[above]) == width - 1:
        data = [row for row in rows[first:] if len(row) == width]
        labels, line = [row[0] for row in data], re.split(r"\r\n?|\n", head)[found[first][0] - 1]
        counts_rows = labels == [str(i + 1) for i in range(len(data))]
        if mark == "," and width == 2 and not counts_rows and '"' not in line and not separator:
            return _plain(head, name, _NO_SEPARATOR)  # one column of numbers with decimal commas
        if not any(row[-1] for row in data):
            rows[above] = [*rows[above], ""]
        elif line.lstrip().startswith('"') or _are_row_names(labels):  # R leaves the header no cell for them
            rows[above] = ["", *rows[above]]
        else:
            raise SimperfError(f"{name}: the header has {width - 1} names but the rows have {width} fields.")
    aligned = [row[:width] if len(row) >= width and not any(row[width:]) else [] for row in rows]
    header = find_header(aligned, name, None)
    return Dialect(mark, tuple(header.names), found[header.row][0], notes=header.notes)


def _are_row_names(labels: Sequence[str]) -> bool:
    """They never repeat within a table, but each appended batch starts them again."""
    starts = [i for i, label in enumerate(labels) if label == labels[0]]
    batches = [labels[start:stop] for start, stop in zip(starts, [*starts[1:], len(labels)], strict=True)]
    is_lone_label = len(starts) == len(labels) > 1 and labels[0] != "1"
    return all(len(set(batch)) == len(batch) for batch in batches) and not is_lone_label


def _with_quotes(dialect: Dialect, lines: Sequence[str]) -> Dialect:
    mark = " \t" if dialect.separator == " " else re.escape(dialect.separator)
    cells = re.compile(rf' *("(?:[^"]|"")*"|[^{mark}]*)[{mark}]')
    rows = [cells.findall(line.strip(" \r\n") + dialect.separator) for line in lines]
    rows = [row for row in rows if len(row) == len(dialect.header)]
    quoted = frozenset(
        i for row in rows for i, cell in enumerate(row) if cell[:1] == '"' and NUMBER.fullmatch(cell[1:-1])
    )
    bare_numbers = any(NUMBER.fullmatch(cell) for row in rows for cell in row)
    firsts = [row[0].strip('" ') for row in rows if not MARK.match(row[0])]
    numbered = bool(firsts) and all(is_data([cell]) for cell in firsts)
    return replace(dialect, quoted=quoted, quotes_numbers=not bare_numbers, starts_with_number=numbered)


def _is_even(found: list[Record]) -> bool:
    widths = {len(row) for _, row in found if any(row)}
    return len(widths) == 1 and widths != {1}


def _usual_width(found: list[Record]) -> int:
    """The commonest number of fields; in a tie, that of the later rows, since titles come first."""
    widths = Counter(len(row) for _, row in reversed(found) if any(row))
    return widths.most_common(1)[0][0] if widths else 1


def _fit(found: list[Record]) -> tuple[float, bool]:
    """The right separator gives rows of one width, in which most cells are numbers."""
    width = _usual_width(found)
    rows = [row for _, row in found if any(row)][-20:]
    numbers = sum(NUMBER.fullmatch(cell.strip()) is not None for row in rows if len(row) == width for cell in row)
    return numbers / width / max(len(rows), 1), width > 1


def records(text: str, separator: str, name: str, *, strict: bool) -> Iterator[Record]:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if separator == " ":  # runs of spaces and tabs count as one
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            yield reader.line_num, row
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise SimperfError(f"{name}, row {start}: {error}. Is a quote left open?") from error


def _header_among(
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
