"""What a workbook's own XML says and its reader does not: merged cells, totals rows, and formulas with no result."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree import ElementTree

_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_CELL = r"\$?([A-Z]{1,3})\$?(\d{1,7})"
_MERGED = re.compile(rf"""mergeCell\s+ref=["']{_CELL}:{_CELL}["']""".encode())
_AGGREGATE = re.compile(rf"[\w.]+\((?:\d+,)*{_CELL}:{_CELL}(?:,[\d.]+)*\)")  # SUM(B2:B9), or SUBTOTAL(9,B2:B9)


class Merged(NamedTuple):
    """Of a block, only the first column is given."""

    column: int
    first: int
    last: int


@dataclass(frozen=True)
class Marks:
    """Of one sheet. Rows and columns are counted from 0."""

    merged: Sequence[Merged] = ()
    totals: frozenset[int] = frozenset()  # rows
    uncalculated: Sequence[tuple[int, int]] = ()  # each cell's column and row


def marks_of(content: bytes, sheet: str) -> Marks | None:
    """None for the binary kinds of workbook, in which they are not looked for."""
    if not content.startswith(b"PK"):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    try:
        if "xl/workbook.xml" in archive.namelist():
            return _in_xlsx(archive, sheet)
        if "content.xml" in archive.namelist():
            return _in_ods(archive.read("content.xml"), sheet)
    except (KeyError, ValueError, ElementTree.ParseError) as error:
        raise zipfile.BadZipFile(f"its XML is faulty ({error})") from error
    return None


def _in_ods(content: bytes, sheet: str) -> Marks:
    if b"number-rows-spanned" not in content and b":formula=" not in content:
        return Marks()
    merged, cells = [], []
    for column, row, element in _elements_in_ods(content, sheet):
        if (height := int(element.get(f"{_ODS}number-rows-spanned", 1))) > 1:
            merged.append(Merged(column, row, row + height - 1))
        formula, number = element.get(f"{_ODS}formula"), element.get(f"{_OFFICE}value")
        if formula is not None:  # of:=SUM([.B2:.B9])
            value = number or ("".join(element.itertext()) if len(element) else None)
            cells.append(_Cell(column, row, re.sub(r"\[\.|(?<=:)\.|\]", "", formula).replace(";", ","), value))
        elif number is not None:
            cells.append(_Cell(column, row, None, number))
    totals = _rows_of_aggregates(cells)
    return Marks(merged, frozenset(totals), _uncalculated([c for c in cells if c.row not in totals], is_stale=False))


def _elements_in_ods(content: bytes, sheet: str) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """Yield each cell after its column and row, which are counted. A run of like rows or cells is written once."""
    tables = ElementTree.fromstring(content).iter(f"{_ODS}table")
    rows = (row for table in tables if table.get(f"{_ODS}name") == sheet for row in table.iter(f"{_ODS}table-row"))
    top = 0
    for row in rows:
        column = 0
        for cell in row:
            yield column, top, cell
            column += int(cell.get(f"{_ODS}number-columns-repeated", 1))
        top += int(row.get(f"{_ODS}number-rows-repeated", 1))


def _in_xlsx(archive: zipfile.ZipFile, sheet: str) -> Marks:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    (entry,) = (entry for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
    (link,) = (value for name, value in entry.items() if name.endswith("}id"))
    (path,) = (path for attributes, path in _links(archive, "xl/workbook.xml") if attributes["Id"] == link)
    xml = archive.read(path)
    merged = [Merged(_column(left.decode()), int(top) - 1, int(end) - 1) for left, top, _, end in _MERGED.findall(xml)]
    totals = set()
    for attributes, target in _links(archive, path):
        if attributes["Type"].endswith("/table"):
            table = ElementTree.fromstring(archive.read(target))
            end = int(re.findall(r"\d+", table.attrib["ref"])[-1])
            totals |= set(range(end - int(table.get("totalsRowCount", 0)), end))
    if not re.search(rb"<(\w+:)?f[ />]", xml):  # which spares most workbooks a second parse
        return Marks(merged, frozenset(totals))
    cells = list(_numbers_and_formulas(xml))
    totals |= _rows_of_aggregates(cells)
    is_stale = any(setting.get("fullCalcOnLoad") in ("1", "true") for setting in book.iterfind("{*}calcPr"))
    return Marks(merged, frozenset(totals), _uncalculated([c for c in cells if c.row not in totals], is_stale))


def _links(archive: zipfile.ZipFile, path: str) -> Iterator[tuple[dict[str, str], str]]:
    """Yield what a member of the archive refers to, and where that is."""
    folder, name = posixpath.split(path)
    if (links := f"{folder}/_rels/{name}.rels") in archive.namelist():
        for link in ElementTree.fromstring(archive.read(links)):
            yield link.attrib, posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")


class _Cell(NamedTuple):
    column: int
    row: int
    formula: str | None
    value: str | None


def _numbers_and_formulas(xml: bytes) -> Iterator[_Cell]:
    arrays: list[tuple[range, range]] = []  # the columns and rows of each array formula, which only its first cell has
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}c") and (place := re.fullmatch(_CELL, element.get("r", ""))):
            formula, value = element.findtext("{*}f"), element.findtext("{*}v")
            column, row = _column(place[1]), int(place[2]) - 1
            array = element.find("{*}f[@t='array']")
            if array is not None and (span := re.fullmatch(f"{_CELL}:{_CELL}", array.get("ref", ""))):
                arrays = [own for own in arrays if row in own[1]]
                arrays.append((range(column, _column(span[3]) + 1), range(row, int(span[4]))))
            if formula is None and any(column in columns and row in rows for columns, rows in arrays):
                formula = ""
            is_text = element.get("t") == "str"  # the result of a formula, which may well be empty
            if formula is not None or (value and element.get("t", "n") == "n"):
                yield _Cell(column, row, formula, value if is_text else value or None)
        elif element.tag.endswith("}row"):
            element.clear()


def _rows_of_aggregates(cells: Sequence[_Cell]) -> set[int]:
    """Find the rows of nothing but formulas of which one sums up its own column, and any more such below the data."""
    typed = {cell.row for cell in cells if cell.formula is None}
    rows = set()
    for cell in cells:
        if cell.row not in typed and (span := _AGGREGATE.search(cell.formula or "")):
            left, top, right, end = span.groups()
            is_outside = not int(top) <= cell.row + 1 <= int(end)
            if _column(left) == _column(right) == cell.column and int(top) < int(end) and is_outside:
                rows.add(cell.row)
    first = min((row for row in rows if row > max(typed, default=0)), default=None)
    return rows | {cell.row for cell in cells if first is not None and cell.row > first}


def _uncalculated(cells: Sequence[_Cell], is_stale: bool) -> list[tuple[int, int]]:
    """A program that cannot calculate stores no result, or stores 0 and asks Excel to calculate on opening."""
    formulas = [cell for cell in cells if cell.formula is not None]
    with_results = {cell.column for cell in formulas if cell.value not in (None, "0")}
    return [
        (cell.column, cell.row)
        for cell in formulas
        if cell.value is None or (is_stale and cell.column not in with_results)
    ]


def _column(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters))) - 1
