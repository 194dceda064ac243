"""The flags that shape a table."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any

import polars as pl
from typer import Option

from simperf_polars.cli.values import Many, split, text
from simperf_polars.errors import SimperfError
from simperf_polars.notes import warn
from simperf_polars.report.levels import matching
from simperf_polars.report.tables import Options
from simperf_polars.study.settings import Settings

Digits = Annotated[Many, text("The number of decimals: 3, or bias=3,coverage=1. Rates are in percent.", "N|PAIRS")]
Where = Annotated[Many, text("The groups to keep: n=50,100. Repeat it for several keys.", "KEY=LEVELS")]
Caption = Annotated[str | None, text("The table's caption.", "TEXT")]
Columns = Annotated[Many, text("What goes across the table: method, measure, or keys.", "NAMES")]
LatexLabel = Annotated[str | None, text("The key for LaTeX's \\ref, such as tab:main.", "KEY")]
Landscape = Annotated[bool, Option("--landscape", help="Turn the page on its side, in LaTeX, Word or Excel.")]


def table_options(
    digits: Many = None, where: Many = None, caption: str | None = None, columns: Many = None, **others: Any
) -> Options:
    chosen: dict[str, Any] = {"digits": _digits(digits), "where": levels(where), "caption": caption, **others}
    return Options(columns=split(columns) if columns else "method", **chosen)


@contextmanager
def warnings_within(where: Many) -> Iterator[Callable[[pl.DataFrame, Settings], None]]:
    """Hold back the warnings of a question. Given its answer, those on groups that `--where` hides are dropped."""
    answers: list[tuple[pl.DataFrame, Settings]] = []

    def answered(frame: pl.DataFrame, settings: Settings) -> None:
        answers.append((frame.filter(matching(frame, settings, levels(where))), settings))

    try:
        with warnings.catch_warnings(record=True) as held:
            yield answered
    finally:
        for each in held:
            note = getattr(each.message, "note", None)
            if note is None:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            else:
                warn(*(replace(answers[0][1], notes=[note]).notes_on(answers[0][0]) if answers else [note]))


def levels(where: Many) -> dict[str, list[str]] | None:
    """An item with an equals sign starts a key, and the items after it are more of its levels."""
    found: dict[str, list[str]] = {}
    for flag in where or []:
        if "=" not in flag:
            raise SimperfError(f"--where takes KEY=LEVEL, such as n=50 or n=50,100; not {flag!r}.")
        key, _, rest = flag.partition("=")
        for i, item in enumerate(split([rest])):
            name, equals, level = item.partition("=")
            if i and equals and name.isidentifier():
                key, item = name, level
            found.setdefault(key, []).append(item)
    return found or None


def _digits(digits: Many) -> int | dict[str, int] | None:
    items = [item.rpartition("=") for item in split(digits or [])]
    if not all(number.strip().isdecimal() and (name or len(items) == 1) for name, _, number in items):
        raise SimperfError("--digits takes a whole number, or one for each measure, such as bias=3,coverage=1.")
    found = {name: int(number) for name, _, number in items}
    return found.get("", found or None)
