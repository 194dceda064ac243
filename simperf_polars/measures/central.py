"""Central moments (divisor K) from aggregates that stream, arranged to hold their digits at any scale and offset."""

import polars as pl

from simperf_polars.measures.aggregate import KURTOSIS, SKEWNESS
from simperf_polars.measures.sample import Sample


def second(x: Sample) -> pl.Expr:
    return x.var() * (1 - 1 / x.count())


def third(x: Sample) -> pl.Expr:
    return _unstandardised(x, x.reduce(SKEWNESS), 3)


def fourth(x: Sample) -> pl.Expr:
    return _unstandardised(x, x.reduce(KURTOSIS), 4)


def _unstandardised(x: Sample, shape: pl.Expr, order: int) -> pl.Expr:
    return x.stage.keep(pl.when(x.var() == 0).then(0.0).otherwise(shape * second(x) ** (order / 2)))


def cross(x: Sample, y: Sample) -> pl.Expr:
    """E[x̃ỹ], where a tilde marks a centred value. Here and below, x and y share their rows."""
    return x.cov(y) * (1 - 1 / x.count())


def square_cross(x: Sample, y: Sample) -> pl.Expr:
    """E[x̃²ỹ].

    In one pass, going through cov(xy, x) never adds x to y, so their scales do not matter. It cancels only one power
    of x̄/sd(x), where cov(x², y) would cancel two. x takes the same place in both covariances, so that the
    rounding of its running mean cancels too.
    """
    if x.stage.revisits_rows:
        return (x.centred().squared() * y.centred()).mean()
    return x.stage.keep(cross(x * y, x) - x.mean() * cross(y, x) - y.mean() * second(x))


def squares_cross(x: Sample, y: Sample) -> pl.Expr:
    """E[x̃²ỹ²]. In one pass, by whichever of two routes rounds less in this group.

    Polarisation fails when x and y differ greatly in spread; expanding ỹ² fails when y is far from zero.
    """
    if x.stage.revisits_rows:
        return (x.centred().squared() * y.centred().squared()).mean()
    polarised = (fourth(x + y) + fourth(x - y) - 2 * fourth(x) - 2 * fourth(y)) / 12
    expanded = square_cross(x, y.squared()) - 2 * y.mean() * square_cross(x, y) + second(x) * second(y)
    size_x, size_y = x.mean().abs() + x.sd(), y.mean().abs() + y.sd()
    polarised_error = (size_x + size_y) * (x.sd() + y.sd()) ** 3
    expanded_error = size_x * x.sd() * size_y**2
    return x.stage.keep(pl.when(polarised_error < expanded_error).then(polarised).otherwise(expanded))
