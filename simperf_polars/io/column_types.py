"""From text cells to numbers, labels and missing values. A column's type is settled over all the files at once."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from string import ascii_lowercase, ascii_uppercase

import polars as pl

from simperf_polars.errors import argument
from simperf_polars.io.cells import Cells
from simperf_polars.io.labels import last_place, spelling_matters
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.stacking import absences, common_spellings, notes_on_spellings
from simperf_polars.io.table import Stray, Table
from simperf_polars.notes import Note
from simperf_polars.notes import files as file_notes

_MISSING = (
    "NA",
    "NaN",
    "nan",
    "NAN",
    "-nan",
    "-nan(ind)",
    ".",
    "#N/A",
    "<NA>",
    *(f".{code}" for code in ascii_lowercase),
)
# These are also common labels, such as a penalty of None.
_MISSING_OR_LABELS = (
    "missing",
    "nothing",
    "None",
    "NULL",
    "null",
    "N/A",
    "n/a",
    "._",
    *(f".{c}" for c in ascii_uppercase),
)
_BOUND = r"^[<>] ?(0?[.,]\d+|\d(\.\d+)?[eE]-\d+)$"  # a p-value that was too small or too large to print
MOST_LEVELS = 50
TRUTHS = {"TRUE": True, "True": True, "true": True, "FALSE": False, "False": False, "false": False}
_TOTALS = 3  # last rows whose numbers are compared with those above
_TOTAL, _LAST_ROWS = r"^((?i:(grand |sub)?totals?|sum|mean|average|avg|overall)|All):?$", 10
_THOUSANDS = r"^[+-]?[1-9]\d{0,2}([.,'’\s]\d{3})+$"
_WHOLE = r"^[+-]?\d+$"
_PADDED = r"^0\d+$"  # such as 007: an id, whose zeros matter


@dataclass(frozen=True, eq=False)
class TextColumn:
    cells: Cells
    text: pl.Series
    spelled: pl.Series  # as Polars parses numbers; null where missing
    number: pl.Series  # null where missing or not a number

    @property
    def strays(self) -> pl.Series:
        return self.spelled.is_not_null() & self.number.is_null()


def _written_with(mark: str, text: pl.Series) -> pl.Series:
    return text.str.contains(rf"^[+-]?\d*[{mark}]\d+([eE][+-]?\d+)?$")


def _surely_decimal(mark: str, text: pl.Series) -> bool:
    """1,500 could be one and a half, or fifteen hundred; 0,5 could not."""
    return bool((_written_with(mark, text) & ~text.str.contains(rf"^[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$")).any())


def _decimal_marks(cells: Cells) -> tuple[int, int] | None:
    """How many columns surely have decimal commas, and how many points. None if no cell could have a comma."""
    if not any(column.str.contains(",", literal=True).any() for column in cells.frame):
        return None
    commas, points = (sum(_surely_decimal(mark, column) for column in cells.frame) for mark in ",.")
    return commas, points


def uses_decimal_comma(cells: Cells, options: ReadOptions) -> bool:
    if options.decimal:
        return options.decimal == ","
    if not (marks := _decimal_marks(cells)):
        return False
    return marks[0] > marks[1] or (cells.separator == ";" and marks[0] >= marks[1])


def mixes_decimal_marks(cells: Cells) -> bool:
    return cells.separator != "," and all(_decimal_marks(cells) or [0])


def parse(cells: Cells, options: ReadOptions) -> dict[str, TextColumn]:
    comma, columns = uses_decimal_comma(cells, options), {}
    numbers = cells.frame.select(pl.all().cast(pl.Float64, strict=False))
    for text, number in zip(cells.frame, numbers, strict=True):
        spelled = text
        if options.missing_values or number.count() < text.count() or number.is_nan().any():
            spelled = _without(text, [*_MISSING, *options.missing_values]).str.replace("−", "-", literal=True)
            number = spelled.cast(pl.Float64, strict=False)
        # Beside decimal commas a point may mark thousands, unless this column plainly has decimal points.
        if comma and (_written_with(",", spelled).any() or not _surely_decimal(".", spelled)):
            spelled = spelled.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
            number = spelled.cast(pl.Float64, strict=False)
        columns[text.name] = TextColumn(cells, text, spelled, number)
    return columns


def _without(text: pl.Series, words: Sequence[str]) -> pl.Series:
    return text.set(text.is_in(list(words)).fill_null(False), None)


def _understood(name: str, parts: Sequence[TextColumn], options: ReadOptions) -> Sequence[TextColumn]:
    """Read the words that only their place among numbers explains: more words for missing, and bounds on p-values."""
    if options.is_key(name) or not any(part.strays.any() for part in parts):
        return parts
    words = pl.concat(part.text.filter(part.strays) for part in parts).unique()
    is_missing, is_bound = words.is_in(_MISSING_OR_LABELS), words.str.contains(_BOUND)
    if not (is_missing | is_bound | words.is_in(list(TRUTHS))).all():
        return parts
    numbers = pl.concat(part.number for part in parts).drop_nulls()
    if not options.is_number(name):
        is_labels = numbers.n_unique() <= min(len(numbers) / 2, MOST_LEVELS)
        if is_missing.all() and (numbers.is_empty() or (is_labels and not options.knows_columns)):
            return parts
    could_be_p = not options.knows_columns and numbers.is_between(0, 1).all() and len(numbers) > 0
    if is_bound.any() and not (options.has_role(name, "p_value") or could_be_p):
        return parts
    return [_with_words_read(part) for part in parts]


def _with_words_read(part: TextColumn) -> TextColumn:
    bounds = part.text.str.strip_chars("<> ").str.replace(",", ".", literal=True)
    spelled = bounds.zip_with(part.text.str.contains(_BOUND).fill_null(False), part.spelled)
    spelled = spelled.set(part.text.is_in(_MISSING_OR_LABELS).fill_null(False), None)
    number = spelled.cast(pl.Float64, strict=False)
    # A p-value of exactly 0.05 rejects, so ">0.05" must lie just above it. No test has a size near SAS's ">.9999".
    above_a_size = (part.text.str.starts_with(">") & (number <= 0.5)).fill_null(False)
    return replace(part, spelled=spelled, number=(number * (1 + 1e-15)).zip_with(above_a_size, number))


def interpret(files: Sequence[Cells], options: ReadOptions) -> tuple[Table, list[pl.DataFrame]]:
    """The files as one table, and each on its own with the same types."""
    renamings = common_spellings([cells.frame.columns for cells in files])
    files = [replace(cells, frame=cells.frame.rename(r)) for cells, r in zip(files, renamings, strict=True)]
    parsed = [parse(cells, options) for cells in files]
    typed: list[dict[str, pl.Series]] = [dict.fromkeys(columns, pl.Series()) for columns in parsed]
    strays, codes, notes = {}, {}, [note for cells in files for note in cells.notes]
    notes += notes_on_spellings([cells.sources[0] for cells in files], renamings, options)
    for name in dict.fromkeys(name for columns in parsed for name in columns):
        holders = [i for i, columns in enumerate(parsed) if name in columns]
        parts = _understood(name, [parsed[i][name] for i in holders], options)
        dtype = _common_type(name, parts, options)
        if dtype == pl.Float64:
            notes += _notes_on_numbers(name, parts, options)
        elif dtype == pl.String and options.is_key(name):
            words = pl.concat(part.text.filter(part.strays).unique(maintain_order=True) for part in parts)
            if len(words) and words.str.contains(_THOUSANDS).all():
                notes.append(file_notes.thousands_in_a_key(column=name, text=words[0]))
        for i, part in zip(holders, parts, strict=True):
            typed[i][name] = _convert(part, dtype)
        if dtype == pl.String and (stray := _first_stray(name, parts)):
            strays[name] = stray
        elif dtype == pl.String and any(part.number.count() for part in parts):
            labels = pl.concat(pl.DataFrame({"text": part.text, "number": part.number}) for part in parts)
            if labels["text"].n_unique() <= 100 * MOST_LEVELS:
                codes[name] = dict(labels.drop_nulls().unique(maintain_order=True).rows())
    frames = [pl.DataFrame(columns) for columns in typed]
    for cells, columns in zip(files, parsed, strict=True):
        own = list(columns.values())
        notes += filter(None, [_units_row(cells, own) or _title_row(cells, own), _totals_row(cells, own)])
    absent = absences({source: cells.frame.columns for cells in files for source in cells.sources}) if files[1:] else {}
    frame = pl.concat(frames, how="diagonal").lazy()
    return Table(frame, files[0].sources[0], strays, absent, codes=codes, in_memory=True, notes=notes), frames


def _units_row(cells: Cells, columns: Sequence[TextColumn]) -> Note | None:
    """Note a first row that has no number, and has the only word in a column of numbers."""
    if cells.frame.height < 3 or any(column.number[0] is not None for column in columns):
        return None
    words = [c.text[0] for c in columns if c.strays[0] and c.strays.sum() <= len(cells.sources) and c.number.count()]
    return file_notes.row_of_text(file=cells.sources[0], row=cells.rows[0], texts=words) if words else None


def _title_row(cells: Cells, columns: Sequence[TextColumn]) -> Note | None:
    """Note a row with text in its first cell alone, where that cannot be the label of a fit that failed."""
    first, *others = columns
    if not (others and all(column.text.has_nulls() for column in others)):
        return None
    is_alone = (
        first.strays & cells.frame.select(pl.all_horizontal(pl.nth(range(1, len(columns))).is_null())).to_series()
    )
    labels = first.text.filter(first.strays & ~is_alone)
    if labels.len() and 2 * labels.n_unique() > labels.len():  # each row has a name of its own
        return None
    has_rows_below = ~is_alone.shift(-1, fill_value=True) & (cells.files == cells.files.shift(-1))
    titles = (is_alone & has_rows_below & (first.text.is_unique() | labels.is_empty())).arg_true()
    if titles.is_empty():
        return None
    at = titles[0]
    return file_notes.row_of_text(file=cells.sources[cells.files[at]], row=cells.rows[at], texts=[first.text[at]])


def _totals_row(cells: Cells, columns: Sequence[TextColumn]) -> Note | None:
    """Note one of the last rows if it is labelled as a total, or holds the sums or means of the rows above."""
    height, files = cells.frame.height, len(cells.sources)
    if height <= 2 * files:
        return None
    for column in columns:
        for at in column.text.tail(_LAST_ROWS).str.contains(_TOTAL).arg_true() + max(height - _LAST_ROWS, 0):
            others = column.text.filter(column.strays & ~column.text.str.contains(_TOTAL))
            # A method may be called mean. Then it has many rows, or else every method has one.
            if (column.text == column.text[at]).sum() <= files and 2 * files * others.n_unique() < height:
                sign = f"it is labelled {column.text[at]!r}"
                return file_notes.totals_row(file=cells.sources[cells.files[at]], row=cells.rows[at], sign=sign)
    for at in range(max(height - _TOTALS, 3), height) if files == 1 else ():
        matches = [match for column in columns if (match := _as_total(column, at))]
        chance = math.prod(chance for _, chance in matches)
        if chance < 1e-5 or (chance < 0.05 and any(_lacks_its_key(column, at) for column in columns)):
            return file_notes.totals_row(file=cells.sources[0], row=cells.rows[at], sign=matches[0][0])
    return None


def _lacks_its_key(column: TextColumn, at: int) -> bool:
    """Whether a cell is the first that is empty, or has a new word where those above it repeat."""
    text, above = column.text[at], column.text[:at]
    if text is None:
        return not above.has_nulls()
    return bool(column.strays[at]) and text not in above and (column.number.count() > 0 or 2 * above.n_unique() < at)


def _as_total(column: TextColumn, at: int) -> tuple[str, float] | None:
    """Say how a cell sums up those above it, to the digits that it has, and how likely that is to be chance."""
    number, above = column.number[at], column.number[:at]
    if not number or not math.isfinite(number) or above.count() < 3:
        return None
    total, unit = float(above.sum()), max(last_place(column.spelled[at]), 1e-12 * abs(number))
    for what, figure in (("sum", total), ("mean", total / above.count())):
        if abs(number - figure) <= unit and isinstance(spread := above.std(), float) and spread > 1e-9 * abs(number):
            spread = max(spread, abs(figure - total / above.count()))  # a sum lies far from the other values
            repeats = ((above == number).sum() - 1) / at  # the middle level of a factor is its mean too
            return f"its {column.text.name!r} is the {what} of the rows above", min(max(2 * unit / spread, repeats), 1)
    return None


def _stays_text(name: str, parts: Sequence[TextColumn], options: ReadOptions) -> bool:
    """Whether a column that spells numbers holds labels, which would be pooled or renamed if they were numbers."""
    is_key, marked = options.is_key(name), [part.cells for part in parts if name in part.cells.quoted]
    if is_key and len(marked) == len(parts) and all(cells.typed for cells in marked):
        return True
    if not marked or not (is_key or not options.knows_columns):
        return False
    spelled = pl.concat(part.spelled.unique() for part in parts).drop_nulls().unique()
    if is_key and not all(cells.quotes_numbers for cells in marked) and spelled.str.contains(r"\.\d*0$").any():
        return len(marked) == len(parts) or spelling_matters(spelled.str.replace(r"\.0+$", ""))
    spelled = spelled.str.replace(r"\.0+$", "").unique()
    repeats = 2 * len(spelled) <= sum(len(part.text) for part in parts)
    is_pooled = spelled.cast(pl.Float64).n_unique() < len(spelled)
    return (is_key or (len(spelled) <= MOST_LEVELS and (repeats or is_pooled))) and spelling_matters(spelled)


def _notes_on_numbers(name: str, parts: Sequence[TextColumn], options: ReadOptions) -> Iterator[Note]:
    """Yield a note for each spelling that was read as a number, and could have meant something else."""
    rewritten = pl.concat(part.text.filter(part.text != part.spelled) for part in parts).unique().sort()
    if len(bounds := rewritten.filter(rewritten.str.contains(_BOUND))):
        yield file_notes.bounded_p_values(column=name, bounds=bounds.to_list())
    if len(rewritten) and not options.decimal and options.may_use(name):
        # Only the separator suggests a decimal comma, if no cell in the file is surely written with one.
        unproved = (part for part in parts if (_decimal_marks(part.cells) or [1])[0] == 0)
        for text in (text for part in unproved for text in part.text.filter(_written_with(",", part.text)).head(1)):
            yield file_notes.thousands_or_decimals(column=name, text=text, number=float(text.replace(",", ".")))
            return
    if not options.is_key(name) or any(name in part.cells.quoted for part in parts):
        return
    spelled = pl.concat(part.spelled.unique() for part in parts).drop_nulls().unique().sort()
    decimals = spelled.filter(spelled.str.contains(r"\.\d*[1-9]0*$"))
    if len(twice := decimals.filter(decimals.cast(pl.Float64).is_duplicated())):
        yield file_notes.pooled_spellings(column=name, spellings=twice.head(2).to_list())
    # A program that writes 50 would write one and a half as 1.5, so 1.500 beside it may be fifteen hundred.
    dotted = spelled.filter(spelled.str.contains(".", literal=True))
    if 0 < len(dotted) < len(spelled) and dotted.str.contains(r"^[1-9]\d{0,2}\.\d\d0$").all():
        yield file_notes.thousands_or_decimals(column=name, text=dotted[0], number=float(dotted[0]))


def _common_type(name: str, parts: Sequence[TextColumn], options: ReadOptions) -> type[pl.DataType]:
    spelled = pl.concat(part.spelled for part in parts).drop_nulls()
    if spelled.is_empty():
        return pl.String if options.is_key(name) and any(part.text.count() for part in parts) else pl.Float64
    if any(part.strays.any() for part in parts):
        is_typed = options.is_key(name) and all(name in part.cells.quoted and part.cells.typed for part in parts)
        return pl.Boolean if spelled[0] in TRUTHS and spelled.is_in(list(TRUTHS)).all() and not is_typed else pl.String
    if _stays_text(name, parts, options):
        return pl.String
    if spelled.head(100).str.contains(_WHOLE).all() and spelled.str.contains(_WHOLE).all():
        if spelled.str.contains(_PADDED).any():
            return pl.String
        wide_enough = (
            dtype for dtype in (pl.Int64, pl.UInt64, pl.Int128) if not spelled.cast(dtype, strict=False).has_nulls()
        )
        return next(wide_enough, pl.String if options.is_key(name) else pl.Float64)
    return pl.Float64


def _convert(column: TextColumn, dtype: type[pl.DataType]) -> pl.Series:
    if dtype == pl.String:
        return column.text.str.normalize("NFC")  # one label, however its accents are stored
    if dtype == pl.Boolean:
        return column.spelled.replace_strict(TRUTHS, return_dtype=pl.Boolean)
    return column.number if dtype == pl.Float64 else column.spelled.cast(dtype)


def _is_explained(text: pl.Series) -> pl.Series:
    return text.is_in(_MISSING_OR_LABELS) | text.str.contains(_BOUND)


def _first_stray(name: str, parts: Sequence[TextColumn]) -> Stray | None:
    numbers, words = pl.concat(part.number for part in parts).drop_nulls(), sum(int(p.strays.sum()) for p in parts)
    # A word for missing, or a bound, would have been read but for the word that is at fault.
    faulty = [(part, part.strays & ~_is_explained(part.text)) for part in parts]
    part, at_fault = next((pair for pair in [*faulty, *((p, p.strays) for p in parts)] if pair[1].any()), (None, None))
    if (
        part is None
        or at_fault is None
        or (numbers.is_empty() and not any(p.text.str.contains(r"^\W?\d").any() for p in parts))
    ):
        return None
    at = int(at_fault.arg_true()[0])
    text = part.text[at]
    if text.startswith(("<", ">")):
        cure = "It is a bound, which is read only in a column of p-values."
    elif re.fullmatch(r"[+\-−]?[.,]?\d[\d.,'’\s]*", text):
        cure = f"Save the numbers with no thousands separator, or give the mark with {argument('decimal')}."
    else:
        cure = f"Correct it or, if it marks a failed fit, add it to {argument('missing_values')}."
    message = f"{part.cells.place(at)}, column {name!r}: {text!r} is not a number. {cure}"
    # Labels repeat, and are seldom fractions.
    measured = len(numbers) > words and numbers.n_unique() > len(numbers) / 2 and bool((numbers % 1 != 0).any())
    return Stray(message, blatant=measured)
