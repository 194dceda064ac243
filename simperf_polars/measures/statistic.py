"""What a measure returns, and the shapes that many measures share."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, get_args

import polars as pl

from simperf_polars.errors import check_choice
from simperf_polars.measures import smooth
from simperf_polars.measures.aggregate import VARIANCE
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.smooth import Smooth

Formula = Literal["standard", "robust", "jackknife", "simhelpers"]
FORMULAS: tuple[Formula, ...] = get_args(Formula)
Recipe = Callable[[], pl.Expr]
# The least difference that matters: this share of a value, or of the SD of its rows; and in a rate.
NEGLIGIBLE_SHARE, NEGLIGIBLE_RATE = 0.1, 0.02


@dataclass(frozen=True, eq=False)
class Statistic:
    """A value over some rows, and a recipe for its MCSE under each formula. A recipe left out is the standard one."""

    rows: Sample
    raw: pl.Expr
    standard: Recipe
    robust: Recipe | None = None
    jackknife: Recipe | None = None
    simhelpers: Recipe | None = None
    clustered: Recipe | None = None  # for rows in clusters, whatever the formula; by default it comes from `smooth`
    smooth: Callable[[], Smooth] | None = None  # what a paired comparison differences, and what shapes the limits
    quantile: float | None = None  # which quantile of the rows it is, if it is one
    paired: Callable[["Statistic"], pl.Expr] | None = None  # a shorter way to the same paired MCSE
    grain: Recipe | None = None  # how far one row moves a value that goes in steps
    negligible: Recipe | None = None  # see `threshold`
    rare_term: Recipe | None = None  # for a mean, the likely size of a large term that no row may happen to have
    outside_error: pl.Expr | None = None  # an MCSE that comes from outside these rows, such as the truth's own
    may_be_infinite: bool = False
    log_limits: bool = False  # for a positive function that falls and rises again as its moments move

    def value(self) -> pl.Expr:
        """Null where undefined: a division by zero, or too few rows."""
        raw = self.rows.stage.keep(self.raw)
        return pl.when(raw.is_not_nan() if self.may_be_infinite else raw.is_finite()).then(raw)

    def mcse(self, formula: str) -> pl.Expr:
        check_formula(formula)
        if self.rows.stage.has_clusters:
            mcse = (self.clustered or self._from_clusters)()
        else:
            mcse = (getattr(self, formula) or self.standard)()
        mcse = self.rows.stage.keep(mcse if self.outside_error is None else (mcse**2 + self.outside_error**2).sqrt())
        return pl.when(self.rows.stage.keep(self.raw).is_finite() & mcse.is_finite()).then(mcse)

    def _from_clusters(self, other: "Statistic | None" = None) -> pl.Expr:
        """The MCSE of this statistic, or of its difference from another. Order statistics have none."""
        if self.smooth is None or self.quantile is not None:
            return pl.lit(None, pl.Float64)
        function = self.smooth() if other is None or other.smooth is None else self.smooth() - other.smooth()
        return function.clustered_mcse(self.rows.independent())

    def nsim(self) -> pl.Expr:
        return self.rows.count().cast(pl.Int64)

    def paired_mcse(self, other: "Statistic") -> pl.Expr:
        """The MCSE of the difference from the same statistic of other values in the same replications."""
        if self.rows.stage.has_clusters:
            return self._from_clusters(other)
        same_rows = self.rows.shares_rows_with(other.rows)
        if self.paired is not None and same_rows:
            return self.paired(other)
        assert self.smooth is not None and other.smooth is not None
        difference = self.smooth() - other.smooth()
        mcse = difference.paired_mcse() if same_rows else difference.overlapping_mcse()
        # Two quantiles differ by about a step even when every row falls on the same side of both.
        return (mcse**2 + self.grain() ** 2 + other.grain() ** 2).sqrt() if self.grain and other.grain else mcse

    def threshold(self) -> pl.Expr:
        """The least difference from this statistic that matters."""
        return (self.negligible or self.tenth)()

    def tenth(self) -> pl.Expr:
        return NEGLIGIBLE_SHARE * self.value().abs()


def check_formula(formula: str) -> None:
    check_choice("MCSE formula", formula, FORMULAS)


def bandwidth(count: pl.Expr) -> pl.Expr:
    """How wide a step, in its own scale, to take for the slope of a rate.

    Over a step h the slope's squared bias grows as h⁴ and its variance falls as 1/(count·h). This balances them.
    """
    return count ** (-1 / 5)


def function_of_moments(
    rows: Sample, value: Smooth, standard: Recipe | None = None, simhelpers: Recipe | None = None
) -> Statistic:
    """The standard MCSE is the delta method's, unless the textbook has another."""
    return Statistic(
        rows,
        value.value,
        standard or value.delta_mcse,
        value.delta_mcse,
        value.jackknife_mcse,
        simhelpers,
        smooth=lambda: value,
    )


def mean_of(x: Sample) -> Statistic:
    return Statistic(
        x,
        x.mean(),
        lambda: (x.var() / x.count()).sqrt(),
        smooth=lambda: smooth.mean(x),
        paired=lambda other: ((x - other.rows).reduce(VARIANCE) / x.count()).sqrt(),
        negligible=lambda: NEGLIGIBLE_SHARE * x.sd(),
    )


def magnitude_of(x: Sample) -> Statistic:
    """The mean of something that is never negative and has a long upper tail, such as a square."""
    return replace(mean_of(x), smooth=lambda: smooth.magnitude(x))


def rate_of(event: Sample) -> Statistic:
    rate = event.hits() / event.count()

    def paired(other: Statistic) -> pl.Expr:
        k, discordant = event.count(), event.combine(operator.ne, other.rows).hits()
        return ((discordant / k - (rate - other.raw) ** 2).clip(0) / (k - 1)).sqrt()

    return Statistic(
        event,
        rate,
        lambda: (rate * (1 - rate) / event.count()).sqrt(),
        smooth=lambda: smooth.share(event),
        paired=paired,
        negligible=lambda: pl.lit(NEGLIGIBLE_RATE),
    )


def quantile_of(x: Sample, p: float) -> Statistic:
    """Every formula uses McKean and Schrader's (1984) MCSE, since the jackknife is inconsistent for a quantile."""
    z = 1.96

    def ranks(k: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
        reach = z * (k * p * (1 - p)).sqrt()
        return ((k + 1) * p - reach).round(), k + 1 - ((k + 1) * (1 - p) - reach).round()

    def from_order_statistics() -> pl.Expr:
        low = x.quantile(lambda k: (ranks(k)[0] - 1) / (k - 1), "nearest")
        high = x.quantile(lambda k: (ranks(k)[1] - 1) / (k - 1), "nearest")
        first, last = ranks(x.count())
        return pl.when((first >= 1) & (last <= x.count())).then((high - low) / (2 * z))

    def sparsity() -> pl.Expr:
        """One over the density at the quantile."""
        return from_order_statistics() / (p * (1 - p) / x.count()).sqrt()

    value = x.quantile(p)
    return Statistic(
        x,
        value,
        from_order_statistics,
        smooth=lambda: smooth.share(x > value) * sparsity(),
        quantile=p,
        grain=lambda: sparsity() / x.count(),
        negligible=lambda: NEGLIGIBLE_SHARE * x.sd(),
    )


def median_of(x: Sample) -> Statistic:
    return quantile_of(x, 0.5)
