"""What a file's place says of its rows: the keys in folder names such as n=50, and its name among the others."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from urllib.parse import unquote

import polars as pl

from simperf_polars.io.labels import last_place, spelling_matters

_NO_VALUE = ("", "__HIVE_DEFAULT_PARTITION__")


def is_hidden(name: str) -> bool:
    return name.startswith((".", "_", "~$")) and "=" not in name


def keys_in(folder: str) -> list[tuple[str, str | None]]:
    parts = (part for name in folder.split("/") if "=" in name for part in _pairs_in(name))
    pairs = (part.split("=") for part in parts)
    return [(unquote(key), None if value in _NO_VALUE else unquote(value)) for key, value in pairs if key]


def _pairs_in(name: str) -> list[str]:
    """n=50,m=ols has two, and so has n=50_m=ols. After a label, an underscore could as well be a part of it."""
    if name.count("=") == 1:
        return [name]
    parts = re.split(r"[,;&] ?(?=[^,;&]*=)", re.sub(r"(=-?[\d.]+(?:e[+-]?\d+)?)[_ ](?=[A-Za-z][^,;&]*=)", r"\1,", name))
    return parts if all(part.count("=") == 1 for part in parts) else []


def folder_keys(locations: Sequence[str]) -> list[pl.Series]:
    """Each key, with a value for each file and one type for all. The deepest folder wins."""
    of_folder = cache(lambda folder: dict(keys_in(folder)))
    rows = [of_folder(location.rpartition("/")[0]) for location in locations]
    return [typed([row.get(key) for row in rows]).alias(key) for key in dict.fromkeys(k for row in rows for k in row)]


def differs(stored: object, in_name: str) -> bool:
    """Whether a cell is not what a folder's name says, which may round it. A label may be any number's."""
    try:
        named = float(in_name)
    except ValueError:
        return isinstance(stored, str) and _letters(stored) != _letters(in_name)
    if isinstance(stored, float) and math.isfinite(named):
        return abs(stored - named) > 0.999 * last_place(in_name) + 1e-7 * abs(named)
    return isinstance(stored, int) and float(stored) != named


def _letters(label: str) -> str:
    """What is left of a label however it was made fit for a folder's name."""
    return "".join(filter(str.isalnum, label.casefold()))


def excluded_by(condition: pl.Expr, locations: Sequence[str]) -> tuple[list[bool], list[pl.Series]]:
    """Tell for each file whether the keys of its folders fail a condition, and give the keys that decided it."""
    keys = pl.DataFrame(folder_keys(locations))
    excluded, decisive = pl.repeat(False, len(locations), eager=True), dict[str, pl.Series]()
    for clause in _clauses(condition):
        if (names := clause.meta.root_names()) and set(names) <= set(keys.columns):
            own = [keys[name] for name in names]
            has_keys = pl.all_horizontal(pl.selectors.by_name(*dict.fromkeys(names)).is_not_null())
            with suppress(pl.exceptions.PolarsError):  # the caller's own filter will say what is wrong
                excluded |= keys.select((~clause & has_keys).fill_null(False)).to_series()
                decisive |= {key.name: key for key in own}
    return excluded.to_list(), list(decisive.values())


def _clauses(condition: pl.Expr) -> list[pl.Expr]:
    """Split a & b into a and b."""
    inputs = condition.meta.pop()[::-1]
    if len(inputs) == 2 and (inputs[0] & inputs[1]).meta.eq(condition):
        return [clause for part in inputs for clause in _clauses(part)]
    return [condition]


def typed(texts: Sequence[str | None]) -> pl.Series:
    """Numbers, dates or truth values if every text is one, and if no label would be lost."""
    text = pl.Series(texts, dtype=pl.String)
    numbers = text.cast(pl.Float64, strict=False)
    if numbers.count() == text.replace("NA", None).count() > 0:
        text = text.replace("NA", None)
    if numbers.count() == text.count() > 0 and not text.str.contains(r"^\+|(?i)nan").any():
        if spelling_matters(text.str.replace(r"\.0+$", "")):  # 2 and 2.0 are one level
            return text
        wholes = (text.cast(dtype, strict=False) for dtype in (pl.Int64, pl.Int128))
        return next((whole for whole in wholes if whole.count() == text.count()), numbers)
    if not text.count():
        return text
    if text.str.contains("^(?i)(true|false)$").all():
        return text.str.to_lowercase() == "true"
    dates = text.str.to_date("%Y-%m-%d", strict=False)
    times = text.str.replace("T", " ").str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False)
    return next((parsed for parsed in (dates, times) if parsed.count() == text.count()), text)


def relative_names(locations: Sequence[str]) -> list[str]:
    """From the deepest folder that holds them all. Files on two drives have none, and keep their whole paths."""
    first, last = (location.split("/")[:-1] for location in (min(locations), max(locations)))
    shared = next((i for i, (a, b) in enumerate(zip(first, last, strict=False)) if a != b), min(len(first), len(last)))
    root = "".join(f"{part}/" for part in first[:shared])
    return [location.removeprefix(root) for location in locations]
