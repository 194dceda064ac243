"""The empirical distribution function and Kolmogorov–Smirnov checks, on columns whose unusable values are null."""

from collections.abc import Callable
from typing import Any, Literal, get_args

import polars as pl

from simperf_polars.errors import SimperfError, check_choice
from simperf_polars.measures.inputs import Alternative

Method = Literal["asymptotic", "exact"]
Cdf = Callable[[Any], Any]
_ROUNDING, _WHOLE_STEP = 1e-15, 1e-10


def ecdf(x: pl.Expr) -> pl.Expr:
    return x.rank("max") / x.count()


def ks_stat(x: pl.Expr, cdf: Cdf | None, other: pl.Expr | None, alternative: str) -> pl.Expr:
    _check(cdf, other, alternative)
    if other is None:
        at = x.map_batches(lambda batch: _evaluate(cdf, batch), pl.Float64, is_elementwise=True)
        before = x.map_batches(lambda batch: _evaluate(cdf, _just_below(batch)), pl.Float64, is_elementwise=True)
        above, below = ecdf(x) - at, before - (x.rank("min") - 1) / x.count()
    else:
        first, second = x.drop_nulls().sort(), other.drop_nulls().sort()

        def lead(a: pl.Expr, b: pl.Expr) -> pl.Expr:
            return a.search_sorted(a, "right") / a.len() - b.search_sorted(a, "right") / b.len()

        above, below = lead(first, second), lead(second, first)
    largest = {"greater": above.max(), "less": below.max(), "two-sided": above.max().clip(below.max())}[alternative]
    return pl.when((x.count() > 0) & (True if other is None else other.count() > 0)).then(largest)


def ks_pvalue(x: pl.Expr, cdf: Cdf | None, other: pl.Expr | None, alternative: str, method: str) -> pl.Expr:
    """SciPy computes this, once a group."""
    _check(cdf, other, alternative)
    check_choice("method", method, get_args(Method))

    def against_law(column: pl.Series) -> float | None:
        from scipy.stats import ksone, kstwo, kstwobign

        distance, count = column
        if distance is None:
            return None
        if alternative != "two-sided":
            return float(ksone.sf(distance, count))
        return float(kstwo.sf(distance, count) if method == "exact" else kstwobign.sf(distance * count**0.5))

    def against_sample(column: pl.Series) -> float | None:
        from scipy.stats import ks_2samp

        samples = [
            half.drop_nulls().to_numpy() for half in (column.head(len(column) // 2), column.tail(len(column) // 2))
        ]
        how = "exact" if method == "exact" else "asymp"
        return float(ks_2samp(*samples, alternative=alternative, method=how).pvalue) if all(map(len, samples)) else None

    # One stacked column, not two inputs, so that `pl.col("a", "b")` still gives a result for each.
    if other is None:
        stacked, test = ks_stat(x, cdf, None, alternative).append(x.count().cast(pl.Float64)), against_law
    else:
        stacked, test = x.append(other), against_sample
    return stacked.map_batches(test, pl.Float64, returns_scalar=True).fill_nan(None)


def _just_below(x: pl.Series) -> pl.Series:
    """Where a law has its limit from the left. The step survives the rounding in a discrete law's own arithmetic."""
    return x - (x.abs() * _ROUNDING).zip_with(x != x.round(), (x.abs() * _ROUNDING).clip(_WHOLE_STEP))


def _evaluate(cdf: Cdf | None, x: pl.Series) -> pl.Series:
    assert cdf is not None
    present = x.is_not_null()
    if not present.any():
        return x
    found = pl.Series(cdf(x.filter(present).to_numpy()), dtype=pl.Float64)
    if not found.is_between(0, 1).all():
        raise SimperfError("cdf gave a value outside [0, 1]: pass a distribution function, such as norm(0, 1).cdf.")
    return x.clone().scatter(present.arg_true(), found)


def _check(cdf: Cdf | None, other: pl.Expr | None, alternative: str) -> None:
    if (cdf is None) == (other is None):
        raise SimperfError("Give cdf (a distribution function) or other (a second column), and not both.")
    if cdf is not None and not callable(cdf):
        raise SimperfError(f"cdf must be a function, such as scipy.stats.norm(0, 1).cdf, not {cdf!r}.")
    check_choice("alternative", alternative, get_args(Alternative))
