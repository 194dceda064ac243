"""How many estimates there are, where they lie and how they spread."""

from dataclasses import dataclass, replace

import polars as pl

from simperf_polars.measures import central, smooth
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.measure import measure
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.statistic import Statistic, function_of_moments, mean_of, median_of, rate_of


@dataclass(frozen=True, eq=False)
class _Failures(Sample):
    """Every row that is not a fit, counted from aggregates that the other measures need anyway."""

    fits: Sample

    def count(self) -> pl.Expr:
        return self.stage.size(self.fits.usable).cast(pl.Float64)

    def hits(self) -> pl.Expr:
        return self.count() - self.fits.count()


@measure("Usable replications", compared="never")
def nsim(x: Inputs) -> Statistic:
    return Statistic(x.main, x.main.count(), lambda: pl.lit(None, pl.Float64))


@measure("Failed fits", set="core", unit="rate", better="lower", borrows=False)
def missing_rate(x: Inputs) -> Statistic:
    failed = ~replace(x, kept=(), conditions=()).main.usable if x.failed is None else x.failed
    rows = Sample(x.stage, failed, {}).where(failed.is_not_null(), *x.chosen)
    return rate_of(_Failures(x.stage, failed, rows.conditions, x.main) if x.failed is None and not x.chosen else rows)


@measure("Mean estimate", "estimate", is_location=True)
def mean(x: Inputs) -> Statistic:
    return mean_of(x.estimate)


@measure("Median estimate", "estimate", is_quantile=True, is_location=True)
def median(x: Inputs) -> Statistic:
    return median_of(x.estimate)


@measure("Empirical variance", "estimate", better="lower", only_spread=True, needs_fixed_truth=True)
def variance(x: Inputs) -> Statistic:
    t = x.scattered
    return function_of_moments(t, smooth.var(t), lambda: ((central.fourth(t) - t.var() ** 2) / t.count()).sqrt())


@measure(
    "Empirical SE",
    "estimate",
    set="core",
    better="lower",
    only_spread=True,
    needs_fixed_truth=True,
    assumes_normal=True,
    compared="always",
    plotted=True,
    is_root=True,
)
def empse(x: Inputs) -> Statistic:
    """The standard MCSE assumes that the estimates are normal."""
    t = x.scattered
    value = smooth.sd(t)
    return function_of_moments(t, value, lambda: t.sd() / (2 * (t.count() - 1)).sqrt(), value.jackknife_mcse)
