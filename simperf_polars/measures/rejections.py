"""How often a test rejects, and the Wald test of each row."""

import math
from typing import Any

import polars as pl

from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.measure import Facts, measure
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.statistic import Statistic, rate_of


@measure(
    "Power", "interval", set="core", unit="rate", is_test=True, needs_coverage=True, compared="always", plotted=True
)
def power(x: Inputs) -> Statistic:
    both_tails = x.alpha if x.alternative == "two-sided" else 2 * x.alpha
    return rate_of(x.interval(both_tails).rejects(x.null, x.alternative))


@measure(
    "Rejection rate",
    "p_value",
    set="core",
    unit="rate",
    is_test=True,
    needs_coverage=True,
    compared="always",
    plotted=True,
)
def rejection_rate(x: Inputs) -> Statistic:
    return rate_of(x.p_value <= x.alpha if x.inclusive else x.p_value < x.alpha)


def size_of(test: Facts, level: Any, alpha: Any, alternative: str, *, has_limits: bool) -> Any:
    """The nominal size of the test behind a measure. Given limits make a test of their own level."""
    if not (has_limits and "interval" in test.needs):
        return alpha
    size = (1 - level) / (1 if alternative == "two-sided" else 2)
    return size.round(15) if isinstance(size, pl.Expr) else round(size, 15)


def wald_statistic(x: Inputs) -> Sample:
    """Larger is stronger evidence for the alternative. 0/0 is no evidence at all."""
    z = (x.estimate - x.null) / x.se
    if "df" in x.flags:
        z = z.where(x.flags["df"])
    toward = {"two-sided": abs(z), "greater": z, "less": z * -1.0}[x.alternative]
    return toward.map(lambda value: value.fill_nan(-math.inf))


def wald_p_value(x: Inputs) -> Sample:
    """A missing df means normal."""
    from scipy.special import ndtr, stdtr

    def upper_tail(z: pl.Expr) -> pl.Expr:
        if "df" not in x.columns:
            return (-z).map_batches(lambda batch: pl.Series(ndtr(batch.to_numpy())), pl.Float64, is_elementwise=True)
        both = pl.struct(df=x.columns["df"], t=-z)
        return both.map_batches(lambda batch: of_t(*batch.struct.unnest()), pl.Float64, is_elementwise=True)

    def of_t(df: pl.Series, t: pl.Series) -> pl.Series:
        return pl.Series(stdtr(df.fill_nan(None).fill_null(math.inf).to_numpy(), t.to_numpy()))

    tails = 2 if x.alternative == "two-sided" else 1
    return wald_statistic(x).map(lambda z: (tails * upper_tail(z)).clip(0, 1))
