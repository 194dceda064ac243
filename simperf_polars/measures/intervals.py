"""How well the confidence intervals do."""

from dataclasses import replace

import polars as pl

from simperf_polars.measures import smooth
from simperf_polars.measures.critical import normal_critical
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.measure import measure, tenth_of_value
from simperf_polars.measures.smooth import Smooth
from simperf_polars.measures.statistic import Statistic, bandwidth, mean_of, rate_of


@measure("Coverage", "true", "interval", set="core", unit="rate", target="level", compared="always", plotted=True)
def coverage(x: Inputs) -> Statistic:
    return rate_of(x.interval().covers(x.true))


@measure("Intervals below the truth", "true", "interval", unit="rate")
def miss_below(x: Inputs) -> Statistic:
    return rate_of(x.interval().falls_below(x.true) > 0.0)


@measure("Intervals above the truth", "true", "interval", unit="rate")
def miss_above(x: Inputs) -> Statistic:
    return rate_of(x.interval().falls_above(x.true) > 0.0)


@measure(
    "Bias-eliminated coverage",
    "estimate",
    "interval",
    set="standard",
    unit="rate",
    target="level",
    needs_fixed_truth=True,
    borrows=False,
)
def be_coverage(x: Inputs) -> Statistic:
    """The standard MCSE takes the mean estimate as known, which is wrong when intervals miss mostly on one side."""
    interval = x.interval()
    t = x.scattered.alongside(interval.width())

    def covering(centre: pl.Expr) -> Statistic:
        return rate_of(interval.covers(x.true + centre if x.random_truth else centre))

    statistic = covering(t.mean())

    def allowing_for_the_mean() -> Smooth:
        # Coverage is a step function of the mean: its slope takes a finite difference, and has no jackknife.
        step = x.stage.keep(t.sd() * bandwidth(t.count()))
        above, below = (covering(x.stage.keep(t.mean() + side * step)).raw for side in (1, -1))
        slope = pl.when(step > 0).then((above - below) / (2 * step)).otherwise(0.0)
        return smooth.share(statistic.rows) + smooth.mean(t) * slope

    def robust() -> pl.Expr:
        return allowing_for_the_mean().delta_mcse()

    return replace(statistic, robust=robust, jackknife=robust, smooth=allowing_for_the_mean, paired=None)


@measure(
    "Interval width",
    "interval",
    better="lower",
    only_spread=True,
    needs_coverage=True,
    compared="always",
    threshold=tenth_of_value,
)
def width(x: Inputs) -> Statistic:
    return replace(mean_of(x.interval().width()), may_be_infinite=True)


@measure("Interval score", "true", "interval", better="lower", threshold=tenth_of_value)
def interval_score(x: Inputs) -> Statistic:
    interval = x.interval()
    below, above = (side(x.true).map(lambda gap: gap.clip(0)) for side in (interval.falls_below, interval.falls_above))
    penalty = (below + above) * (2 / (1 - x.level))
    width = interval.width().alongside(penalty)

    def in_parts() -> Smooth:
        # The few penalties are far more skewed than the spread of the whole score would suggest. Rare events of
        # exponential size have half the excess kurtosis of a gamma law.
        return smooth.mean(width) + smooth.magnitude(penalty.alongside(width), tail=0.5)

    def one_penalty() -> pl.Expr:
        # A normal estimate that misses does so by about 1/z SEs, and an interval is 2z SEs wide.
        return width.mean() / (normal_critical(1 - x.level) ** 2 * (1 - x.level))

    return replace(mean_of(width + penalty), smooth=in_parts, rare_term=one_penalty, may_be_infinite=True)
