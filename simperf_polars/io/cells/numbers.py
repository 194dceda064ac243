"""Reading numbers in text cells: decimal marks, the words for a missing value, and bounds on p-values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from string import ascii_lowercase, ascii_uppercase

import polars as pl

from simperf_polars.errors import listing
from simperf_polars.io.cells.grid import Cells
from simperf_polars.io.notes import note
from simperf_polars.io.options import ReadOptions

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


def understood(name: str, parts: Sequence[TextColumn], options: ReadOptions) -> Sequence[TextColumn]:
    """With the words that only their place among numbers explains: more words for missing, and bounds on p-values."""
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
    if is_bound.any():
        note(
            f"Column {name!r} gives some p-values only as a bound ({listing(words.filter(is_bound).sort(), 3)}), and "
            "each is read as that bound. Rejection rates hold at levels beyond it; export more digits for the rest."
        )
    return [_with_words_read(part) for part in parts]


def _with_words_read(part: TextColumn) -> TextColumn:
    bounds = part.text.str.strip_chars("<> ").str.replace(",", ".", literal=True)
    spelled = bounds.zip_with(part.text.str.contains(_BOUND).fill_null(False), part.spelled)
    spelled = spelled.set(part.text.is_in(_MISSING_OR_LABELS).fill_null(False), None)
    number = spelled.cast(pl.Float64, strict=False)
    # A p-value of exactly 0.05 rejects, so ">0.05" must lie just above it. No test has a size near SAS's ">.9999".
    above_a_size = (part.text.str.starts_with(">") & (number <= 0.5)).fill_null(False)
    return replace(part, spelled=spelled, number=(number * (1 + 1e-15)).zip_with(above_a_size, number))
