"""How the data sets of failed fits differ from the rest, in what a run recorded of them."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from simperf_polars.analysis.assess import BOUND, TAIL
from simperf_polars.notes import Note
from simperf_polars.notes.findings import failed_data_sets
from simperf_polars.study.columns import literally
from simperf_polars.study.study import Study

_MOST_LEVELS = 20  # of a recorded text; with more it names the data set, and describes no kind of them
_FAILED, _X = pl.col("failed"), pl.col("x")


def of_data_sets(study: Study) -> tuple[pl.DataFrame, list[Note]]:
    """A finding for each group whose failed fits stand out in some column of `record`, with the keys of each."""
    schema = study.original.collect_schema()
    recorded = [name for name in study.run_keys.recorded if name in schema] if study.run_keys else []
    if not recorded:
        return pl.DataFrame(), []
    ours = {f"recorded{i}": literally(name, schema) for i, name in enumerate(recorded)}
    rows = study.original.select(**study.selection, **ours).select(
        *study.keys, *ours, failed=~study.inputs().main.usable
    )
    rows = rows.with_columns(group=pl.struct(study.keys).rank("dense") if study.keys else pl.lit(0))
    mixed = rows.filter((_FAILED.any() & ~_FAILED.all()).over("group")).collect()
    differences: dict[int, list[dict[str, Any]]] = {}
    for name, column in zip(recorded, ours, strict=True):
        for level, values in _as_numbers(mixed[column]):
            for group, failed, rest in _clear_differences(mixed.select("group", "failed", x=values)):
                if level is None or failed > rest:  # where one level is commoner, others are rarer
                    found = {"column": name, "level": level, "failed": failed, "rest": rest}
                    differences.setdefault(group, []).append(found)
    groups = mixed.filter("failed", pl.col("group").is_in(list(differences))).group_by("group", *study.keys).len()
    return groups, [failed_data_sets(failed=n, differences=differences[i]) for i, n in groups["group", "len"].rows()]


def _as_numbers(column: pl.Series) -> Iterator[tuple[str | None, pl.Series]]:
    """A column of numbers; or else each of its levels, with 1 where a row has it."""
    if column.dtype.is_numeric():
        yield None, column.cast(pl.Float64).fill_nan(None)
    elif column.dtype in (pl.Boolean, pl.String, pl.Categorical, pl.Enum) and column.n_unique() <= _MOST_LEVELS:
        for level in column.cast(pl.String).drop_nulls().unique().sort():
            yield level, (column.cast(pl.String) == level).cast(pl.Float64)


def _clear_differences(rows: pl.DataFrame) -> Iterator[tuple[int, float, float]]:
    """Each group in which `x` clearly differs, with its mean in the failed fits and in the rest.

    The rank-sum test must clear the bound. Its normal approximation fails with a few failures and a rare value, so
    Fisher's exact test must clear it too, at some cut of `x`.
    """
    rows = rows.drop_nulls("x").with_columns(rank=_X.rank().over("group").cast(pl.Float64))
    rank, failures, count = pl.col("rank"), _FAILED.sum(), pl.len()
    z = (rank.filter(_FAILED).mean() - rank.mean()) / (rank.var() * (1 / failures - 1 / count)).sqrt()
    for (group,), own in rows.filter((z.fill_nan(0).abs() > BOUND).over("group")).group_by("group"):
        if _least_exact_tail(own) < TAIL:
            yield group, *own.select(failed=_X.filter(_FAILED).mean(), rest=_X.filter(~_FAILED).mean()).row(0)


def _least_exact_tail(rows: pl.DataFrame) -> float:
    from scipy.stats import hypergeom

    cuts = rows.group_by("x").agg(pl.len(), pl.sum("failed")).sort("x").select(pl.col("len", "failed").cum_sum())
    below, failed = cuts.gather_every(1 + cuts.height // 200).to_numpy().astype(int).T
    law = hypergeom(rows.height, int(rows["failed"].sum()), below)
    return float(min(law.cdf(failed).min(), law.sf(failed - 1).min()))
