"""Monte Carlo limits: the range in which a measure's true value probably lies.

Apart from a quantile's, they come from aggregates that the robust MCSE needs anyway.
"""

import math

import polars as pl

from simperf_polars.measures.critical import critical_value, normal_critical
from simperf_polars.measures.measure import Facts
from simperf_polars.measures.moment import Moment
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.smooth import Smooth
from simperf_polars.measures.statistic import Statistic

Pair = tuple[pl.Expr, pl.Expr]
_FEWEST_DF = 6  # that a long tail alone can leave: with less, one wild row would make the limits useless


def mc_limits(facts: Facts, statistic: Statistic, mcse: pl.Expr, formula: str, mc_level: float) -> Pair:
    value, alpha = statistic.value(), 1 - mc_level
    rows = statistic.rows
    if rows.stage.has_clusters:
        t = critical_value(rows.stage, alpha, (rows.independent() - 1).clip(1))
        if facts.unit == "rate":
            effective = pl.when(mcse.is_not_null()).then(effective_count(value, mcse, rows.independent()))
            return _wilson(value, effective.clip(upper_bound=rows.count()), t)
        if formula == "standard" or statistic.smooth is None or statistic.quantile is not None:
            return value - t * mcse, value + t * mcse
    if formula in ("standard", "simhelpers") or statistic.smooth is None:
        margin = normal_critical(alpha) * mcse
        lower, upper = value - margin, value + margin
        return (lower.clip(0, 1), upper.clip(0, 1)) if facts.unit == "rate" else (lower, upper)
    if facts.unit == "rate":
        return _wilson(value, rows.count(), normal_critical(alpha))
    if statistic.quantile is not None:
        return _between_order_statistics(rows, statistic.quantile, alpha)
    value, mcse, function = rows.stage.keep(value), rows.stage.keep(mcse), statistic.smooth()
    if any(moment.is_magnitude for moment in function.slopes):
        below, above = _skewed_margins(statistic, function, mcse, alpha)
        if statistic.rare_term is not None:  # no event is seen in alpha/2 of the studies that expect this many
            unseen = -math.log(alpha / 2) * statistic.rare_term() / rows.count()
            above = pl.when(above < unseen).then(unseen).otherwise(above)
        return value + below, value + above
    margin = critical_value(rows.stage, alpha, (rows.independent() - 1).clip(1)) * mcse
    return value - margin, value + margin


def effective_count(rate: pl.Expr, mcse: pl.Expr, units: pl.Expr) -> pl.Expr:
    """How many independent rows would give a rate this MCSE (Korn and Graubard); `units` if it cannot tell."""
    return pl.when(mcse > 0, rate.is_between(0, 1, "none")).then(rate * (1 - rate) / mcse**2).otherwise(units)


def _wilson(rate: pl.Expr, count: pl.Expr, critical: pl.Expr | float) -> Pair:
    """The score limits, in a form that gives exactly 0 for a rate of 0, and 1 for a rate of 1."""
    pull = critical**2 / (2 * count)
    reach = pull + (2 * pull * rate * (1 - rate) + pull**2).sqrt()
    return rate**2 / (rate + reach), 1 - (1 - rate) ** 2 / (1 - rate + reach)


def _between_order_statistics(x: Sample, p: float, alpha: float) -> Pair:
    """The count of rows below the true quantile is binomial, whatever the law. A limit beyond the rows is null."""

    def limit(z: float) -> pl.Expr:
        def position(k: pl.Expr) -> pl.Expr:
            rank = k * p + 0.5 + z * (k * p * (1 - p)).sqrt() + (z**2 - 1) * (1 - 2 * p) / 6  # by Cornish and Fisher
            return (rank - 1) / (k - 1)

        return pl.when(position(x.count()).is_between(0, 1)).then(x.quantile(position))

    return limit(-normal_critical(alpha)), limit(normal_critical(alpha))


def long_tail_share(relative: pl.Expr, tail: float = 1.0) -> pl.Expr:
    """What a magnitude with this relative MCSE adds to one over its degrees of freedom."""
    return (3 * tail * relative**2).clip(0, 1 / _FEWEST_DF)


def _skewed_margins(statistic: Statistic, function: Smooth, mcse: pl.Expr, alpha: float) -> Pair:
    """How far the function goes down and up when its moments move by t MCSEs in all, each magnitude on the log scale.

    For a product of powers of magnitudes, such as an SD or a ratio of variances, that is the log scale itself.

    A sample that missed the long tail has too small a magnitude and too small an MCSE. Were its rows gamma variates,
    a magnitude with relative MCSE r would have an MCSE on 1/(1/K + 3r²) degrees of freedom, and a studentised
    error whose mean is near −r. So each magnitude takes degrees of freedom away and moves the limits up, by its
    share in the error. Its rows' own kurtosis would serve too, but would cost a second pass.
    """
    stage = statistic.rows.stage
    keep = stage.keep
    errors = {moment: keep(moment.variance.clip(0).sqrt()) for moment in function.slopes}
    total = keep(pl.sum_horizontal((function.slopes[m] * error) ** 2 for m, error in errors.items()).sqrt())
    shares = {m: keep((function.slopes[m] * error / total).fill_nan(0)) for m, error in errors.items()}
    relative = {m: keep((error / m.value()).fill_nan(0)) for m, error in errors.items() if m.is_magnitude}

    count = pl.min_horizontal(moment.sample.independent() for moment in errors)
    tails = pl.sum_horizontal(shares[m] ** 2 * long_tail_share(r, m.tail) for m, r in relative.items())
    t = critical_value(stage, alpha, 1 / (1 / (count - 1).clip(1) + tails))
    # Kept below t, so that limits at a low level still lie on both sides of the value.
    lift = keep(pl.sum_horizontal(shares[m] ** 3 * m.tail * r for m, r in relative.items()).clip(-t / 2, t / 2))
    # Two rows lie equally far from their mean, so they cannot tell how uncertain their variance is.
    enough = count > max(moment.order for moment in errors)

    def margin(side: int) -> pl.Expr:
        straight = keep((side * t + lift) * mcse)

        def move(moment: Moment) -> pl.Expr:
            step = straight / total * shares[moment]
            if moment.is_magnitude:
                return moment.value() * ((step * relative[moment]).exp() - 1)
            return step * errors[moment]

        on_log_scale = function.value * ((straight / function.value).exp() - 1)
        curved = on_log_scale if statistic.log_limits else function.shift(move)
        # A function that turns back, or has a pole, can send it the wrong way.
        return pl.when(enough).then(pl.when(curved.is_finite() & (side * curved > 0)).then(curved).otherwise(straight))

    return margin(-1), margin(1)
