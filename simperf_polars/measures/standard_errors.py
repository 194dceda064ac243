"""How well the reported standard errors describe the estimates' real spread."""

from dataclasses import replace

import polars as pl

from simperf_polars.measures import smooth
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.measure import measure
from simperf_polars.measures.smooth import Smooth
from simperf_polars.measures.statistic import Statistic, function_of_moments, magnitude_of, median_of


@measure("Mean estimated variance", "se", is_location=True)
def mean_var(x: Inputs) -> Statistic:
    return magnitude_of(x.variance)


@measure("Median estimated variance", "se", is_quantile=True, is_location=True)
def median_var(x: Inputs) -> Statistic:
    return median_of(x.variance)


@measure("Model SE", "se", set="core", is_root=True)
def modse(x: Inputs) -> Statistic:
    return function_of_moments(x.variance, smooth.mean(x.variance).sqrt())


@measure(
    "Relative error in model SE",
    "estimate",
    "se",
    set="core",
    unit="percent",
    target=0,
    needs_fixed_truth=True,
    assumes_normal=True,
    plotted=True,
    is_root=True,
)
def rel_error(x: Inputs) -> Statistic:
    """The standard MCSE assumes normal estimates that are independent of their SEs."""
    v = x.variance.alongside(x.scattered)
    model_se, empirical_se = smooth.mean(v).sqrt(), smooth.sd(x.scattered.alongside(v))

    def standard() -> pl.Expr:
        return 100 * (model_se.delta_mcse() ** 2 + v.mean() / (2 * (v.count() - 1))).sqrt() / empirical_se.value

    return function_of_moments(v, 100 * (model_se / empirical_se - 1), standard)


@measure("Estimated ÷ empirical variance", "estimate", "se", target=1, unitless=True, needs_fixed_truth=True)
def var_ratio(x: Inputs) -> Statistic:
    return _jackknifed_by_simhelpers(x, smooth.magnitude(x.variance.alongside(x.scattered)) / _empirical_variance(x))


@measure("Relative MSE of the variance", "estimate", "se", better="lower", unitless=True, needs_fixed_truth=True)
def var_rel_mse(x: Inputs) -> Statistic:
    return replace(_jackknifed_by_simhelpers(x, _relative_mse(x)), log_limits=True)


@measure(
    "Relative RMSE of the variance",
    "estimate",
    "se",
    better="lower",
    unitless=True,
    needs_fixed_truth=True,
    is_root=True,
)
def var_rel_rmse(x: Inputs) -> Statistic:
    return replace(_jackknifed_by_simhelpers(x, _relative_mse(x).sqrt()), log_limits=True)


def _empirical_variance(x: Inputs) -> Smooth:
    return smooth.var(x.scattered.alongside(x.variance))


def _relative_mse(x: Inputs) -> Smooth:
    v, target = x.variance.alongside(x.scattered), _empirical_variance(x)
    return ((smooth.mean(v) - target).squared() + smooth.var(v)) / target.squared()


def _jackknifed_by_simhelpers(x: Inputs, value: Smooth) -> Statistic:
    return function_of_moments(x.variance.alongside(x.scattered), value, simhelpers=value.jackknife_mcse)
