"""Guessing the truth: a column that lies among the estimates, and moves with them."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from simperf_polars.study.guess.evidence import Grouped, Guess, median, refused
from simperf_polars.study.guess.names import (
    EFFECTS,
    LIKELY,
    NAMED,
    PARAMETERS,
    UNNAMED,
    joined,
    kind_of,
    label_of,
    words_of,
)

_FILLERS = frozenset("value values val param parameter par coef mean treatment trt causal size".split())
_NEAR = 0.5  # in SDs of the estimates, after allowing for Monte Carlo error


@dataclass(frozen=True)
class _Agreement:
    inside: float  # the share of scenarios in which the column lies among some method's estimates
    near: float  # and in which it is near their median
    distance: float  # from that median in the typical scenario, in SDs
    slope: float  # of that median on the column, over the scenarios; NaN if the column is constant
    reach: float  # the column's range, in SDs


def guess_truth(rows: Grouped, columns: Sequence[str], estimates: Sequence[pl.Series]) -> list[Guess]:
    """The one column that is the truth of all these estimates, which are those of different methods."""
    fitting, doubted = [], []
    for column in columns:
        naming = _naming(column, estimates)
        if kind_of(column) not in ("true", None) or (column in rows.varying and naming != NAMED):
            continue
        agreement = _agreement(rows, rows[column], estimates)
        if _is_truth(rows, column, estimates, naming, agreement):
            fitting.append(((naming, -agreement.distance), column, agreement))
        elif kind_of(column) == "true" or (naming and column not in rows.varying and agreement.reach > 0):
            doubted.append(refused("true", column, "not_among_estimates"))
    if not fitting:
        return doubted
    (naming, _), column, agreement = max(fitting, key=lambda found: found[0])
    is_near = agreement.near >= 0.5
    sure = is_near and naming == NAMED and (kind_of(column) == "true" or column not in rows.varying)
    return [Guess("true", column, "among_estimates" if is_near else "off_centre", sure)]


def own_truths(rows: Grouped, columns: Sequence[str], estimates: Sequence[str]) -> list[str] | None:
    """For a wide table, the truth of each estimate, where its name says which: beta1 or true_beta1 for beta1_ols."""
    candidates = [c for c in columns if kind_of(c) == "true" or (kind_of(c) is None and c not in rows.varying)]
    truths = []
    for estimate in estimates:
        related = [column for column in candidates if _is_part(column, estimate)]
        truths.append(max(related, key=lambda c: (len(label_of(c)), kind_of(c) == "true"), default=""))
    if "" in truths or len(set(truths)) == 1:
        return None
    for truth in set(truths):
        own = [rows[estimate] for estimate, its in zip(estimates, truths, strict=True) if its == truth]
        if not _is_truth(rows, truth, own, NAMED, _agreement(rows, rows[truth], own)):
            return None
    return truths


def _is_part(column: str, estimate: str) -> bool:
    label = "_".join(label_of(column))
    return bool(label) and f"_{label}_" in f"_{'_'.join(words_of(estimate))}_"


def _naming(column: str, estimates: Sequence[pl.Series]) -> int:
    words = set(label_of(column))
    is_related = all(_is_part(column, estimate.name) for estimate in estimates)
    if kind_of(column) == "true":
        return NAMED if is_related or words <= EFFECTS | _FILLERS else LIKELY
    if is_related and words & PARAMETERS:
        return NAMED
    return LIKELY if words & EFFECTS or joined(column) == "target" else UNNAMED


def _is_truth(rows: Grouped, column: str, estimates: Sequence[pl.Series], naming: int, fit: _Agreement) -> bool:
    """The less that the name says, the more the values must."""
    if column in rows.varying and kind_of(column) != "true":  # drawn in each replication, or another result
        figure = pl.corr("x", "y", method="spearman")
        return fit.inside >= 0.5 and median(rows.in_each_group(figure, x=rows[column], y=estimates[0])) > 0.3
    if naming == NAMED:
        return fit.inside >= 0.5
    if naming == LIKELY:
        return fit.inside >= 0.75 and fit.near >= 0.5 and (fit.reach == 0 or 0.5 < fit.slope < 1.5)
    return fit.near >= 0.9 and fit.reach > 1 and 0.9 < fit.slope < 1.1


def _agreement(rows: Grouped, truth: pl.Series, estimates: Sequence[pl.Series]) -> _Agreement:
    error = pl.col("estimate") - pl.col("true")
    keys = {"estimand": rows.estimands, "scenario": rows.scenarios, "group": rows.groups, "true": truth}
    groups = pl.concat(
        pl.DataFrame({**keys, "estimate": estimate})
        .drop_nulls()
        .group_by("estimand", "scenario", "group")
        .agg(
            pl.col("true").median(),
            centre=pl.col("estimate").median(),
            sd=error.std(),
            distance=error.median().abs() / error.std(),
            allowance=4 / pl.len().sqrt(),
            inside=(error.quantile(0.005, "lower") <= 0) & (error.quantile(0.995, "higher") >= 0),
        )
        for estimate in estimates
    )
    # Methods may be biased on purpose, so each scenario is judged by its best.
    best = groups.fill_nan(None).sort("distance", nulls_last=True).unique("scenario", keep="first")
    inside, is_shared = pl.col("inside").mean(), pl.col("true").max().over("estimand").n_unique() == 1
    figures = best.select(
        # A column that does not tell the estimands apart may be the truth of only one of them.
        inside=pl.when(is_shared).then(inside.over("estimand").min()).otherwise(inside),
        near=(pl.col("distance") <= _NEAR + pl.col("allowance")).mean(),
        distance=pl.col("distance").mean(),
        slope=pl.cov("true", "centre") / pl.col("true").var(),
        reach=(pl.col("true").max() - pl.col("true").min()) / pl.col("sd").median(),
    )
    return _Agreement(*figures.cast(pl.Float64).fill_null(float("nan")).row(0))
