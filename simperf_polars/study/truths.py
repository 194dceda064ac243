"""A truth or a null for each estimand."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, check_finite, listing
from simperf_polars.study.order import arranged, label, labels
from simperf_polars.study.study import Study


def by_estimand(study: Study, role: str, values: Mapping[Any, Any] | Sequence[Any]) -> tuple[pl.Expr, list[str]]:
    """The role's value on each row of the user's table, and anything to warn of."""
    for value in values.values() if isinstance(values, Mapping) else values:
        check_finite(f"Each value of {role}", value)
    key, levels = _key_for(study, role, values)
    name, notes = study.names[key], []
    if isinstance(values, Mapping):
        found = {wanted: study.find_level(key, wanted, levels) for wanted in values}
        known = pl.concat([levels.clear(), *found.values()])
        numbers = [float(values[wanted]) for wanted, level in found.items() if len(level)]
        if known.n_unique() < len(known):
            raise SimperfError(f"{role} names a level of {name!r} twice: {listing(values)}.")
        if lacking := [
            text for text, level in zip(labels(levels), levels, strict=True) if level not in known.to_list()
        ]:
            problem = f"{role} has no value for {listing(lacking, 6)} of {name!r}"
            if spare := [wanted for wanted, level in found.items() if not len(level)]:
                raise SimperfError(f"{problem}, and has one for {listing(spare, 6)}, which is not among its levels.")
            notes.append(f"{problem}, so it is {'0' if role == 'null' else 'missing'} there.")
    else:
        known, numbers = arranged(levels, study.shown_first(key, levels)), list(map(float, values))
        if len(numbers) != len(known):
            raise SimperfError(f"{role} lists {len(numbers)} values, but {name!r} has {len(known)} levels.")
        if not study.shown_first(key, levels):
            pairs = ", ".join(f"{text}={label([n])}" for text, n in zip(labels(known), numbers, strict=True))
            notes.append(f"The values of {role} are taken in the order of {name!r}: {pairs}. To be sure, name each.")
    default = 0.0 if role == "null" else None
    return study.selection[key].replace_strict(known, numbers, default=default, return_dtype=pl.Float64), notes


def _key_for(study: Study, role: str, values: Mapping[Any, Any] | Sequence[Any]) -> tuple[str, pl.Series]:
    """The estimand, or else the one `by` column that has these levels; and its levels."""
    keys = [study.estimand] if study.estimand else study.by
    distinct = pl.collect_all(study.original.select(study.selection[key]).unique() for key in keys)
    levels = {key: frame.to_series().sort() for key, frame in zip(keys, distinct, strict=True)}
    if not study.estimand and isinstance(values, Mapping):
        shares = {k: sum(len(study.find_level(k, v, levels[k])) for v in values) / max(len(levels[k]), 1) for k in keys}
        keys = [key for key in keys if shares[key] and shares[key] == max(shares.values())]
    elif not study.estimand and study.source_order.keys().isdisjoint(keys):
        keys = []
    if len(keys) != 1:
        raise SimperfError(
            f"{role} has a value for each estimand ({listing(values, 6)}), but no one column of by has those levels. "
            "Name that column with estimand."
        )
    return keys[0], levels[keys[0]]
