"""How far the estimates fall from the truth."""

from dataclasses import replace

import polars as pl

from simperf_polars.measures import central, smooth
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.measure import measure, tenth_of_value
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.statistic import Statistic, function_of_moments, magnitude_of, mean_of, median_of


@measure(
    "Bias",
    "estimate",
    "true",
    set="core",
    target=0,
    compared="always",
    plotted=True,
    is_location=True,
    has_truths_error=True,
)
def bias(x: Inputs) -> Statistic:
    return replace(mean_of(x.error), outside_error=x.true_mcse)


@measure("Median bias", "estimate", "true", target=0, is_quantile=True, is_location=True)
def median_bias(x: Inputs) -> Statistic:
    return median_of(x.error)


@measure("Standardised bias", "estimate", "true", target=0, unitless=True)
def std_bias(x: Inputs) -> Statistic:
    return function_of_moments(x.error, smooth.mean(x.error) / smooth.sd(x.error))


@measure(
    "Mean squared error",
    "estimate",
    "true",
    set="core",
    better="lower",
    compared="with its set",
    threshold=tenth_of_value,
)
def mse(x: Inputs) -> Statistic:
    return _mean_square(x.error)


@measure(
    "Root mean squared error",
    "estimate",
    "true",
    set="core",
    better="lower",
    compared="always",
    plotted=True,
    is_root=True,
)
def rmse(x: Inputs) -> Statistic:
    return _root_mean_square(x.error)


@measure("Mean absolute error", "estimate", "true", better="lower", threshold=tenth_of_value)
def mae(x: Inputs) -> Statistic:
    return mean_of(abs(x.error))


@measure("Relative bias", "estimate", "true", target=0, unitless=True, is_location=True)
def rel_bias(x: Inputs) -> Statistic:
    return mean_of(x.error / x.scale)


@measure("Estimate ÷ truth", "estimate", "true", target=1, unitless=True, is_location=True)
def bias_ratio(x: Inputs) -> Statistic:
    return mean_of(x.estimate / x.scale)


@measure("Relative MSE", "estimate", "true", better="lower", threshold=tenth_of_value, unitless=True)
def rel_mse(x: Inputs) -> Statistic:
    return _mean_square(x.error / x.scale)


@measure("Relative RMSE", "estimate", "true", better="lower", unitless=True, is_root=True)
def rel_rmse(x: Inputs) -> Statistic:
    return _root_mean_square(x.error / x.scale)


def _mean_square(e: Sample) -> Statistic:
    def simhelpers() -> pl.Expr:
        spread = central.fourth(e) - e.var() ** 2 + 4 * central.third(e) * e.mean() + 4 * e.var() * e.mean() ** 2
        return (spread / e.count()).sqrt()

    return replace(magnitude_of(e.squared()), simhelpers=simhelpers)


def _root_mean_square(e: Sample) -> Statistic:
    value = smooth.mean(e.squared()).sqrt()
    from_bias_and_variance = (smooth.mean(e).squared() + smooth.var(e)).sqrt()
    return function_of_moments(e, value, simhelpers=lambda: from_bias_and_variance.jackknife_mcse(centre=value.value))
