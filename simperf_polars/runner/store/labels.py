"""The outputs that tell the rows of one fit apart, and giving them to a failed fit, so that each estimand counts it."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import polars as pl

from simperf_polars.runner.store.rows import OWN_COLUMNS

Row = Mapping[str, Any]
Labels = dict[str, list[Any]]  # for each column that labels rows, its levels
_Estimands = tuple[tuple[Any, ...], ...]  # the labels of one fit's rows

_RESULT = re.compile(r"est|estimate|se|lower|upper|(true|truth).*", re.IGNORECASE)  # even if it is the same in each fit
_SAMPLED_REPS, _SAMPLED_ROWS = 20, 10_000
_ROWS = "\0rows"


def label_names(rows: Sequence[Row], grids: Iterable[str] = ()) -> list[str]:
    """The outputs that tell one replication's rows apart: `estimand`, else text, else whole numbers, else `grids`."""
    kinds = {
        name: kind
        for kind in (Integral, str)
        for name in rows[0]
        if all(isinstance(row.get(name), kind) and not isinstance(row[name], bool) for row in rows)
    }
    names = ["estimand"] if all(isinstance(row.get("estimand"), str | Real) for row in rows) else []
    for name in (*sorted(kinds, key=lambda name: kinds[name] is not str), *grids):
        if _distinct(rows, [*names, name]) > _distinct(rows, names):
            names.append(name)
    return names


def _distinct(rows: Sequence[Row], names: Sequence[str]) -> int:
    return len({tuple(row[name] for name in names) for row in rows})


def labelled(
    rows: pl.LazyFrame, factors: Sequence[str], methods: Iterable[str], recorded: Collection[str] = ()
) -> tuple[pl.LazyFrame, Labels]:
    """The rows, with every failed fit labelled, and the labels of each method's first success.

    A worker labels a failure from the first success in its scenario. That leaves the scenarios in which the method
    always fails, and labels that are floats, such as a curve's times, which one fit alone cannot tell from estimates.
    """
    successes = rows.filter(pl.col("error").is_null()).drop(pl.selectors.by_name(*recorded, require_all=False))
    labels: Labels = {}
    columns: dict[str, list[str] | None] = {}
    for method in methods:
        own, columns[method] = _labels_of(successes.filter(method=method), factors)
        labels |= {name: list(dict.fromkeys([*labels.get(name, ()), *levels])) for name, levels in own.items()}
    of_any = list(dict.fromkeys(name for own in columns.values() for name in own or ()))
    names = {method: of_any if own is None else own for method, own in columns.items()}
    return _with_failures_labelled(rows, [*factors, "method"], names) if labels else rows, labels


def _labels_of(successes: pl.LazyFrame, factors: Sequence[str]) -> tuple[Labels, list[str] | None]:
    """One method's labels, and the columns that its failures get: those, and any other grid. None with no success."""
    found = successes.select(pl.selectors.by_name(*factors, "rep")).head(1).collect()
    if found.is_empty():
        return {}, None
    first = found.row(0, named=True)
    in_scenario = (pl.selectors.by_name(name).eq_missing(first[name]) for name in factors)
    near = pl.col("rep").is_between(first["rep"] - _SAMPLED_REPS, first["rep"] + _SAMPLED_REPS)
    sample = successes.filter(*in_scenario, near).collect()
    fit = sample.filter(rep=first["rep"]).drop(pl.selectors.by_name(*factors, *OWN_COLUMNS))
    if not (rows := fit.to_dicts()):
        return {}, []
    grids = []
    if _distinct(rows, label_names(rows)) < len(rows):
        several = sample if sample.height > fit.height else successes.head(_SAMPLED_ROWS).collect()
        grids = _grids(fit, several.partition_by(pl.selectors.by_name(*factors, "rep")))
    names = label_names(rows, grids)
    return {name: [row[name] for row in rows] for name in names}, list(dict.fromkeys([*names, *grids]))


def _grids(fit: pl.DataFrame, fits: Sequence[pl.DataFrame]) -> list[str]:
    """The columns of floats that take the same values in each fit, though one may stop short. Rising ones first."""

    def recurs(name: str) -> bool:
        values = [set(each[name]) for each in fits]
        return len(fits) > 1 and 1 < len(set().union(*values)) == max(map(len, values))

    floats = [c.name for c in fit if c.dtype.is_float() and not c.has_nulls() and not _RESULT.fullmatch(c.name)]
    return sorted(filter(recurs, floats), key=lambda name: not fit[name].unique(maintain_order=True).is_sorted())


def _with_failures_labelled(rows: pl.LazyFrame, keys: list[str], names: Mapping[str, Sequence[str]]) -> pl.LazyFrame:
    """`names` has each method's label columns. The failures that this labels come last."""
    by_name, schema = pl.selectors.by_name, rows.collect_schema()
    lacks_label = (
        (pl.col("method") == method) & pl.any_horizontal(by_name(*own).is_null())
        for method, own in names.items()
        if own
    )
    is_bare = pl.col("error").is_not_null() & pl.any_horizontal(lacks_label)
    bare = rows.filter(is_bare).unique(by_name(*keys, "rep"), keep="first", maintain_order=True)
    groups = rows.filter(is_bare).select(by_name(*keys)).unique().collect()
    if groups.is_empty():
        return rows
    columns = list(dict.fromkeys(name for own in names.values() for name in own))
    known = _estimands_seen(rows.filter(pl.col("error").is_null()), keys, names, columns)
    wanted = [(*group, *labels) for group, own in _estimands_for(groups.rows(), known).items() for labels in own]
    estimands = pl.LazyFrame(wanted, {name: schema[name] for name in (*keys, *columns)}, orient="row")
    filled = bare.drop(by_name(*columns)).join(estimands, keys, "left", nulls_equal=True, maintain_order="left_right")
    return pl.concat([rows.filter(~is_bare), filled.select(by_name(*schema))])


def _estimands_seen(
    successes: pl.LazyFrame, keys: Sequence[str], names: Mapping[str, Sequence[str]], columns: Sequence[str]
) -> dict[tuple[Any, ...], _Estimands]:
    """For each scenario and method, the labels that most of its successes have."""
    by_name, seen = pl.selectors.by_name, dict[tuple[Any, ...], _Estimands]()
    own_labels = (
        pl.when(pl.col("method").is_in([method for method, own in names.items() if name in own])).then(by_name(name))
        for name in columns
    )
    counts = successes.group_by(by_name(*keys), *own_labels, maintain_order=True).len(_ROWS).collect()
    fits = successes.group_by(by_name(*keys)).agg(pl.col("rep").n_unique()).collect()
    totals = {row[:-1]: row[-1] for row in fits.iter_rows()}
    for *row, count in counts.iter_rows():
        if 2 * count > totals[group := tuple(row[: len(keys)])]:
            seen[group] = (*seen.get(group, ()), tuple(row[len(keys) :]))
    return seen


def _estimands_for(
    groups: Iterable[tuple[Any, ...]], known: Mapping[tuple[Any, ...], _Estimands]
) -> dict[tuple[Any, ...], _Estimands]:
    """A group with no success takes the labels of one that agrees with it in every key that labels depend on.

    If there is none, it takes those that all groups have.
    """

    def by_keys(positions: Sequence[int]) -> dict[tuple[Any, ...], _Estimands] | None:
        found: dict[tuple[Any, ...], _Estimands] = {}
        agree = all(set(found.setdefault(_at(group, positions), own)) == set(own) for group, own in known.items())
        return found if agree else None

    deciding = list(range(len(next(iter(known), ()))))
    for position in deciding[::-1]:
        if by_keys(others := [other for other in deciding if other != position]) is not None:
            deciding = others
    alike, counts = by_keys(deciding) or {}, Counter(labels for own in known.values() for labels in own)
    common = tuple(labels for labels, count in counts.items() if count == len(known))
    return {group: known.get(group) or alike.get(_at(group, deciding), common) for group in groups}


def _at(group: tuple[Any, ...], positions: Sequence[int]) -> tuple[Any, ...]:
    return tuple(group[position] for position in positions)
