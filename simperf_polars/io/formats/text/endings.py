"""Telling whether a job was stopped while it wrote its last line."""

import re
from typing import NamedTuple

from simperf_polars.io.files import File
from simperf_polars.io.formats.text.comments import MARK
from simperf_polars.io.formats.text.dialect import Dialect, records
from simperf_polars.io.formats.text.splitting import ends_inside_quotes
from simperf_polars.io.notes import note

_TAIL = 8000  # characters that are compared
_UNFINISHED = re.compile(r"[+-]|[+-]?[\d.,]+[eE][+-]?|N|Na|In|TRU?|FAL?S?")
_DECIMALS = re.compile(r"[+-]?\d*(?:[.,](\d*))?")


class Siblings(NamedTuple):
    """The files that have one header."""

    files: int
    ended: int  # those whose last line has its line break


def checked_ending(text: str, file: File, dialect: Dialect, siblings: Siblings) -> str:
    """The text, less a last line that cannot be a row. A lone file keeps it, and is refused when it is split."""
    if text.endswith(("\n", "\r")):
        return text
    before, _, line = text.rpartition("\n")
    tail = text[-_TAIL:].partition("\n")[2] if len(text) > _TAIL else text.split("\n", dialect.header_line)[-1]
    rows = [row for _, row in records(tail, dialect.separator, "", strict=False)]
    if not before or not line.strip() or not rows or MARK.match(line):
        return text
    *others, last = rows
    width = len(dialect.header)
    is_short = len(last) < min(width, len(others[-1]) if others else width)
    if is_short or ends_inside_quotes(text) or _UNFINISHED.fullmatch(last[-1].strip()):
        values = {row[-1] for row in others if row}
        if siblings.files > 1 and (is_short or last[-1] not in values):
            note(f"The last line of {file} is cut off, and is left out: {line[-60:]!r}.", kind="cut line")
            return before + "\n"
    elif not line.endswith('"') and _looks_cut(last[-1], [row[-1] for row in others if len(row) == width], siblings):
        note(
            f"The last line of {file} looks cut off: it ends in {line[-30:]!r}, with no line break. "
            "It is read as it stands. If its job was stopped, delete the line.",
            kind="doubtful line",
        )
    return text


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
