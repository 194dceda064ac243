"""The outputs that tell the rows of one fit apart."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import polars as pl

from simperf_polars.runner.store.rows import OWN_COLUMNS


def label_names(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """The outputs that tell one replication's rows apart: `estimand`, else text, else whole numbers."""
    kinds = {
        name: kind
        for kind in (Integral, str)
        for name in rows[0]
        if all(isinstance(row.get(name), kind) and not isinstance(row[name], bool) for row in rows)
    }
    names = ["estimand"] if all(isinstance(row.get("estimand"), str | Real) for row in rows) else []

    def distinct(keys: Sequence[str]) -> int:
        return len({tuple(row[key] for key in keys) for row in rows})

    for name in sorted(kinds, key=lambda name: kinds[name] is not str):
        if distinct([*names, name]) > distinct(names):
            names.append(name)
    return names


def labels_in(rows: pl.LazyFrame, factors: Sequence[str], methods: Iterable[str]) -> dict[str, list[Any]]:
    """The columns that label the rows of each method's first success, and their levels there."""
    found: dict[str, list[Any]] = {}
    for method in methods:
        own = rows.filter(pl.col("error").is_null(), pl.col("method") == method)
        for first in own.select(pl.selectors.by_name(*factors, "rep")).head(1).collect().to_dicts():
            same = own.filter(pl.selectors.by_name(name).eq_missing(value) for name, value in first.items())
            fit = same.drop(pl.selectors.by_name(*factors, *OWN_COLUMNS)).collect().to_dicts()
            for name in label_names(fit) if fit else ():
                found[name] = list(dict.fromkeys([*found.get(name, ()), *(row[name] for row in fit)]))
    return found
