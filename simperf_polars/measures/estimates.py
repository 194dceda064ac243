"""How many estimates there are, where they lie and how they spread."""

import polars as pl

from simperf_polars.measures import moments, smooth
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.measure import measure
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.statistic import Statistic, function_of_moments, mean_of, median_of, rate_of


@measure("Usable replications")
def nsim(x: Inputs) -> Statistic:
    return Statistic(x.main, x.main.count(), lambda: pl.lit(None, pl.Float64))


@measure("Failed fits", set="core", unit="rate")
def missing_rate(x: Inputs) -> Statistic:
    failed = ~x.main.usable.fill_null(False) if x.failed is None else x.failed
    return rate_of(Sample(x.stage, failed, {}).where(failed.is_not_null()))


@measure("Mean estimate", "estimate")
def mean(x: Inputs) -> Statistic:
    return mean_of(x.estimate)


@measure("Median estimate", "estimate")
def median(x: Inputs) -> Statistic:
    return median_of(x.estimate)


@measure("Empirical variance", "estimate")
def variance(x: Inputs) -> Statistic:
    t = x.estimate
    return function_of_moments(t, smooth.var(t), lambda: ((moments.fourth(t) - t.var() ** 2) / t.count()).sqrt())


@measure("Empirical SE", "estimate", set="core")
def empse(x: Inputs) -> Statistic:
    """The standard MCSE assumes that the estimates are normal."""
    t = x.estimate
    value = smooth.sd(t)
    return function_of_moments(t, value, lambda: t.sd() / (2 * (t.count() - 1)).sqrt(), value.jackknife_mcse)
