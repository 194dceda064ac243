"""JSON Lines, an array of records, or an object that holds a table."""

import json
import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import polars as pl

from simperf_polars.errors import SimperfError, argument
from simperf_polars.io.cells import Cells, check_width, tidy
from simperf_polars.io.errors import Empty, check_names
from simperf_polars.io.files import File, decode
from simperf_polars.io.formats.batch import Batch, Unread
from simperf_polars.io.options import ReadOptions
from simperf_polars.notes import Note
from simperf_polars.notes import files as file_notes


class _Literal(str):
    """A number or a truth value, kept as it was written so that one parser serves every format."""


class _Parsed(NamedTuple):
    file: File
    rows: list[int]  # the number of each record's line or, in a single document, its position
    columns: dict[str, list[Any]]
    notes: list[Note]


def read(files: Sequence[File], options: ReadOptions) -> Iterator[Batch | Unread]:
    """Files with the same columns are typed together, since doing so for each would take most of the time."""
    alike: dict[tuple[tuple[str, bool], ...], list[_Parsed]] = {}
    for file in files:
        try:
            parsed = _parse(file, options, is_job=len(files) > 1)
        except SimperfError as error:
            yield Unread(file, error)
        except RecursionError:
            yield Unread(file, SimperfError(f"{file} is JSON that is nested too deeply. The limit is Python's own."))
        else:
            kinds = tuple((key, any(isinstance(c, _Literal) for c in cells)) for key, cells in parsed.columns.items())
            alike.setdefault(kinds, []).append(parsed)
    for kinds, members in alike.items():
        cells = _cells(members, frozenset(key for key, has_literals in kinds if not has_literals))
        yield Batch([member.file for member in members], cells.frame.columns, cells)


def _parse(file: File, options: ReadOptions, *, is_job: bool) -> _Parsed:
    (text, notes), name = decode(file.content(), file, options.encoding), str(file)
    before, _, last = text.rpartition("\n")
    if is_job and before.rstrip().endswith("}") and last.startswith("{") and not last.rstrip().endswith("}"):
        notes.append(file_notes.cut_line(file=name, line=last[-60:]))
        text = before
    rows, documents, is_whole = _documents(text, name, options)
    notes += _notes_on_nesting(documents[0], name, options) if documents else []
    records = documents
    if is_whole:
        records = documents[0] if isinstance(documents[0], list) else _by_row(documents[0], options)
        rows = list(range(1, len(records) + 1))
    if options.names:
        records = [
            _named(record, f"{name}, row {row}", options.names) for row, record in zip(rows, records, strict=True)
        ]
    for row, record in zip(rows, records, strict=True):
        if not isinstance(record, dict):
            cure = f"For arrays, give {argument('names')}."
            raise SimperfError(f'{name}, row {row}: each record must be an object, such as {{"est": 0.5}}. {cure}')
    records = [_with_inner(record, options) for record in records]
    if not (keys := dict.fromkeys(key for record in records for key in record)):
        raise Empty(f"{name} is empty.")
    check_names((key.strip() for key in keys), name)
    return _Parsed(file, rows, {key.strip(): [_text(record.get(key)) for record in records] for key in keys}, notes)


def _named(record: Any, place: str, names: Sequence[str]) -> dict[str, Any]:
    if isinstance(record, dict):
        raise SimperfError(f"{argument('names')} was given, but {place} names its own columns.")
    cells = record if isinstance(record, list) else [record]
    check_width(len(cells), place, names)
    return dict(zip(names, cells, strict=True))


def _cells(members: Sequence[_Parsed], quoted: frozenset[str]) -> Cells:
    texts = {key: [cell for member in members for cell in member.columns[key]] for key in members[0].columns}
    frame = tidy(pl.DataFrame(texts, dict.fromkeys(texts, pl.String)))
    rows = pl.Series([row for member in members for row in member.rows])
    files = pl.Series([i for i, member in enumerate(members) for _ in member.rows], dtype=pl.UInt32)
    quotes_numbers, names = len(quoted) == frame.width, [str(member.file) for member in members]
    notes = [note for member in members for note in member.notes]
    return Cells(names, frame, rows, files, None, quoted, quotes_numbers, typed=not quotes_numbers, notes=notes)


def _documents(text: str, name: str, options: ReadOptions) -> tuple[list[int], list[Any], bool]:
    """Parse each line, with its number, or else the whole text as one document; and tell whether it was the latter."""
    literal: dict[str, Any] = dict.fromkeys(("parse_float", "parse_int", "parse_constant"), _Literal)
    decoder = json.JSONDecoder(object_pairs_hook=partial(_object, name), **literal)
    lines = [(number, line) for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1) if line.strip()]
    is_document = text.lstrip().startswith("[") or len(lines) == 1 or (lines and not lines[0][1].rstrip().endswith("}"))
    if options.names and len(lines) > 1 and lines[0][1].rstrip().endswith("]"):  # an array on each line
        is_document = text.lstrip().startswith("[[")
    parsed = []
    for number, line in [(1, text)] if is_document else lines:
        try:
            parsed.append(decoder.decode(line))
        except json.JSONDecodeError as error:
            at = number + error.lineno - 1
            raise SimperfError(f"{name}, row {at}: not valid JSON ({error.msg}). Is the file cut off?") from error
    return [number for number, _ in lines], parsed, bool(is_document)


def _notes_on_nesting(document: Any, name: str, options: ReadOptions) -> Iterator[Note]:
    """Note a result that stands beside a table of such results, which it may sum up."""
    record = document[0] if isinstance(document, list) and document else document
    if isinstance(record, dict) and (outputs := list(filter(options.is_output, record))):
        for key, part in record.items():
            rows = part if isinstance(part, list) else [part]
            inner = [row[outputs[0]] for row in rows if isinstance(row, dict) and outputs[0] in row]
            if len(inner) > 1 or (inner and isinstance(inner[0], list)):
                yield file_notes.nested_results(file=name, column=outputs[0], table=key)


def _by_row(document: Any, options: ReadOptions) -> list[Any]:
    """The rows of a table that is kept in one object. Any other object is one row."""
    if not isinstance(document, dict):
        return [document]
    arrays = {key: cells for key, cells in document.items() if isinstance(cells, list)}
    tables = _tables_among(arrays, options)
    if _is_split(document):
        return [dict(zip(document["columns"], row, strict=True)) for row in document["data"]]
    if _is_by_index(list(document.values())):
        return [{key: cells[row] for key, cells in document.items()} for row in next(iter(document.values()))]
    if len(arrays) == len(document) and len(set(map(len, arrays.values()))) <= 1 and not tables:
        return [dict(zip(document, row, strict=True)) for row in zip(*document.values(), strict=True)]
    single = {key: value for key, value in document.items() if key not in arrays}
    if height := next((len(cells) for key, cells in arrays.items() if options.is_output(key)), 0):
        columns = {key: cells * (height // len(cells)) for key, cells in arrays.items() if len(cells) in (1, height)}
        return [single | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if len(tables) == 1 and not any(map(options.is_output, single)):
        single |= {key: cells[0] for key, cells in arrays.items() if len(cells) == 1 and key not in tables}
        return [single | record for record in arrays[tables[0]]]
    return [document]


def _is_split(document: dict[str, Any]) -> bool:
    """What pandas writes with orient="split"."""
    names, rows = document.get("columns"), document.get("data")
    if not (isinstance(names, list) and isinstance(rows, list) and all(isinstance(name, str) for name in names)):
        return False
    return len(set(names)) == len(names) and all(isinstance(row, list) and len(row) == len(names) for row in rows)


def _is_by_index(columns: list[Any]) -> bool:
    """What pandas writes by default: each column is an object, with the rows' numbers as its keys."""
    alike = bool(columns) and all(isinstance(cells, dict) and cells.keys() == columns[0].keys() for cells in columns)
    return alike and bool(columns[0]) and all(map(str.isdecimal, columns[0]))


def _tables_among(arrays: dict[str, list[Any]], options: ReadOptions) -> list[str]:
    """The arrays whose records hold results."""
    tables = (key for key, cells in arrays.items() if all(isinstance(cell, dict) for cell in cells))
    return [key for key in tables if any(map(options.is_output, set().union(*arrays[key])))]


def _with_inner(record: dict[str, Any], options: ReadOptions) -> dict[str, Any]:
    """A value of an inner object is a column if it is in use, as params.n."""
    inner = {
        f"{key}.{name}": cell for key, part in record.items() if isinstance(part, dict) for name, cell in part.items()
    }
    if not (inner and options.knows_columns):
        return record
    return record | {
        key: cell for key, cell in _with_inner(inner, options).items() if options.uses(key) and key not in record
    }


def _object(name: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        check_names((key for key, _ in pairs), name)
    return record


def _text(cell: Any) -> str | None:
    if isinstance(cell, bool):
        return _Literal(json.dumps(cell))
    return cell if cell is None or isinstance(cell, str) else json.dumps(cell)
