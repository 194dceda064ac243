"""From text cells to numbers, labels and missing values. A column's type is settled over all the files at once."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from simperf_polars.errors import listing
from simperf_polars.io.cells.grid import Cells
from simperf_polars.io.cells.numbers import MOST_LEVELS, TRUTHS, TextColumn, parse, understood
from simperf_polars.io.labels import spelling_matters
from simperf_polars.io.notes import note
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.stacking import absences, common_spellings
from simperf_polars.io.table import Stray, Table

_WHOLE = r"^[+-]?\d+$"
_PADDED = r"^0\d+$"  # such as 007: an id, whose zeros matter


def interpret(files: Sequence[Cells], options: ReadOptions) -> tuple[Table, list[pl.DataFrame]]:
    """The files as one table, and each on its own with the same types."""
    renamings = common_spellings([cells.frame.columns for cells in files])
    files = [replace(cells, frame=cells.frame.rename(r)) for cells, r in zip(files, renamings, strict=True)]
    parsed = [parse(cells, options) for cells in files]
    typed: list[dict[str, pl.Series]] = [dict.fromkeys(columns, pl.Series()) for columns in parsed]
    strays, codes = {}, {}
    for name in dict.fromkeys(name for columns in parsed for name in columns):
        holders = [i for i, columns in enumerate(parsed) if name in columns]
        parts = understood(name, [parsed[i][name] for i in holders], options)
        dtype = _common_type(name, parts, options)
        for i, part in zip(holders, parts, strict=True):
            typed[i][name] = _convert(part, dtype)
        if dtype == pl.String and (stray := _first_stray(name, parts)):
            strays[name] = stray
        elif dtype == pl.String and any(part.number.count() for part in parts):
            labels = pl.concat(pl.DataFrame({"text": part.text, "number": part.number}) for part in parts)
            if labels["text"].n_unique() <= 100 * MOST_LEVELS:
                codes[name] = dict(labels.drop_nulls().unique(maintain_order=True).rows())
    frames = [pl.DataFrame(columns) for columns in typed]
    absent = absences({source: cells.frame.columns for cells in files for source in cells.sources}) if files[1:] else {}
    frame = pl.concat(frames, how="diagonal").lazy()
    return Table(frame, files[0].sources[0], strays, absent, codes=codes, in_memory=True), frames


def _stays_text(name: str, parts: Sequence[TextColumn], options: ReadOptions) -> bool:
    """Whether a column that spells numbers holds labels, which would be pooled or renamed if they were numbers."""
    is_key, marked = options.is_key(name), [part.cells for part in parts if name in part.cells.quoted]
    if is_key and len(marked) == len(parts) and all(cells.typed for cells in marked):
        return True
    if not (is_key or (marked and not options.knows_columns)):
        return False
    spelled = pl.concat(part.spelled.unique() for part in parts).drop_nulls().unique()
    if not marked:
        _note_pooled(name, spelled)
        _note_thousands(name, spelled)
        return False
    if is_key and not all(cells.quotes_numbers for cells in marked) and spelled.str.contains(r"\.\d*0$").any():
        return len(marked) == len(parts) or spelling_matters(spelled.str.replace(r"\.0+$", ""))
    spelled = spelled.str.replace(r"\.0+$", "").unique()
    repeats = 2 * len(spelled) <= sum(len(part.text) for part in parts)
    is_pooled = spelled.cast(pl.Float64).n_unique() < len(spelled)
    return (is_key or (len(spelled) <= MOST_LEVELS and (repeats or is_pooled))) and spelling_matters(spelled)


def _note_pooled(name: str, spelled: pl.Series) -> None:
    decimals = spelled.filter(spelled.str.contains(r"\.\d*[1-9]0*$")).sort()
    if len(twice := decimals.filter(decimals.cast(pl.Float64).is_duplicated())):
        note(
            f"Column {name!r} holds {listing(twice.head(2))}, which are one number and so one level. "
            "If they are two labels, put them in quotes."
        )


def _note_thousands(name: str, spelled: pl.Series) -> None:
    """A program that writes 50 would write one and a half as 1.5, so 1.500 beside it may be fifteen hundred."""
    dotted = spelled.filter(spelled.str.contains(".", literal=True)).sort()
    if 0 < len(dotted) < len(spelled) and dotted.str.contains(r"^[1-9]\d{0,2}\.\d\d0$").all():
        note(
            f"Column {name!r} holds {dotted[0]!r}, which is read as {float(dotted[0]):g}. "
            "If the point marks thousands, save the file without it."
        )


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
        return next(wide_enough, pl.Float64)
    return pl.Float64


def _convert(column: TextColumn, dtype: type[pl.DataType]) -> pl.Series:
    if dtype == pl.String:
        return column.text.str.normalize("NFC")  # one label, however its accents are stored
    if dtype == pl.Boolean:
        return column.spelled.replace_strict(TRUTHS, return_dtype=pl.Boolean)
    return column.number if dtype == pl.Float64 else column.spelled.cast(dtype)


def _first_stray(name: str, parts: Sequence[TextColumn]) -> Stray | None:
    numbers, words = pl.concat(part.number for part in parts).drop_nulls(), sum(int(p.strays.sum()) for p in parts)
    part = next((part for part in parts if part.strays.any()), None)
    if part is None or (numbers.is_empty() and not any(p.text.str.contains(r"^\W?\d").any() for p in parts)):
        return None
    at = int(part.strays.arg_true()[0])
    text = part.text[at]
    if text.startswith(("<", ">")):
        cure = "It is a bound, which is read only in a column of p-values."
    elif re.fullmatch(r"[+\-−]?[.,]?\d[\d.,'’\s]*", text):
        cure = "Save the numbers with no thousands separator, or give the decimal mark."
    else:
        cure = "Correct it or, if it marks a failed fit, add it to missing_values."
    message = f"{part.cells.place(at)}, column {name!r}: {text!r} is not a number. {cure}"
    # Labels repeat, and are seldom fractions.
    measured = len(numbers) > words and numbers.n_unique() > len(numbers) / 2 and bool((numbers % 1 != 0).any())
    return Stray(message, blatant=measured)
