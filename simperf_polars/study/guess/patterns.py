"""Naming the columns of a wide table by patterns, or by lists where no pattern picks out just those."""

import re
from collections.abc import Collection, Sequence
from itertools import takewhile
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.table import Table
from simperf_polars.study.guess.evidence import Grouped
from simperf_polars.study.guess.names import PARAMETERS, WORD, words_of
from simperf_polars.study.guess.outputs import Fit, are_alike
from simperf_polars.study.wide import lengthen

Parts = list[tuple[str, ...]]  # for each column, the text of each placeholder
_PIECE = re.compile(rf"{WORD.pattern}|.", re.DOTALL)


def parts_of(columns: Sequence[str]) -> Parts:
    """What differs between the names, in two parts if those are crossed: ("0", "ols") for beta0_ols."""
    labels = _without_common_ends(columns)
    for cut in (r"(.+)[\W_](.+)", r"(.+?)[\W_](.+)"):
        halves = [match.groups() for label in labels if (match := re.fullmatch(cut, label))]
        if len(halves) == len(labels):
            first, second = (_without_common_ends(half) for half in zip(*halves, strict=True))
            if len(set(first)) * len(set(second)) == len(labels) and min(len(set(first)), len(set(second))) > 1:
                return list(zip(first, second, strict=True))
    return [(label,) for label in labels]


def _without_common_ends(names: Sequence[str]) -> list[str]:
    pieces = [_PIECE.findall(name) for name in names]
    start = _shared(pieces)
    end = _shared([own[start:][::-1] for own in pieces])
    return ["".join(own[start : len(own) - end]) for own in pieces]


def _shared(pieces: Sequence[Sequence[str]]) -> int:
    """How many pieces they all start with."""
    return len(list(takewhile(lambda column: len(set(column)) == 1, zip(*pieces, strict=False))))


def estimand_part(rows: Grouped, fits: Sequence[Fit], parts: Parts) -> int | None:
    """Which part of the names says what is estimated; None if all the columns estimate one thing."""
    positions = range(len(parts[0]))
    for k in positions if "true" in fits[0] else ():
        truth_of = {own[k]: fit["true"] for own, fit in zip(parts, fits, strict=True)}
        if all(truth_of[own[k]] == fit["true"] for own, fit in zip(parts, fits, strict=True)):
            return k
    for k in positions:
        if all(PARAMETERS.intersection(words_of(own[k])) for own in parts):
            return k
    for k in positions if "estimate" in fits[0] else ():
        others = [own[:k] + own[k + 1 :] for own in parts]
        if not are_alike(rows, [fit["estimate"] for fit, rest in zip(fits, others, strict=True) if rest == others[0]]):
            return k
    return None


def as_patterns(
    fits: Sequence[Fit], parts: Parts, placeholders: Sequence[str], schema: pl.Schema, keys: Collection[str]
) -> dict[str, Any] | None:
    """A pattern for each role, if together they pick out exactly these fits."""
    roles = {}
    for role in dict.fromkeys(role for fit in fits for role in fit):
        named = {own: fit[role] for own, fit in zip(parts, fits, strict=True) if role in fit}
        if (pattern := _pattern(named, placeholders)) is None:
            return None
        roles[role] = pattern
    # One row in which each number is its column's position, so that the long table shows what was picked.
    columns = list(schema)
    row = pl.DataFrame({c: [float(i) if schema[c].is_numeric() else ""] for i, c in enumerate(columns)})
    try:
        long = lengthen(Table(row.lazy()), roles, keys, "\0")
        frame = long.frame.collect()
    except SimperfError:
        return None
    picked = zip(*(frame[long.roles[role]] for role in roles), strict=True)
    found = [{role: columns[int(i)] for role, i in zip(roles, own, strict=True) if i is not None} for own in picked]
    return roles if len(found) == len(fits) and all(fit in found for fit in fits) else None


def _pattern(named: dict[tuple[str, ...], str], placeholders: Sequence[str]) -> str | None:
    """One that gives each name from its parts. A truth's has only the estimand's part."""
    every = range(len(placeholders))
    for used in (every, *([k] for k in every)):
        for own, column in named.items():
            if "{" in column or "}" in column:
                return None
            if match := re.fullmatch("(.*)".join(["", *(re.escape(own[k]) for k in used), ""]), column):
                template = "".join(f"{text}{{{k}}}" for text, k in zip(match.groups(), used, strict=False))
                template += match.groups()[-1]
                if all(template.format(*other) == name for other, name in named.items()):
                    return template.format(*(f"{{{name}}}" for name in placeholders))
    return None


def as_lists(fits: Sequence[Fit]) -> dict[str, Any]:
    return {role: [fit[role] for fit in fits] for role in fits[0] if all(role in fit for fit in fits)}
