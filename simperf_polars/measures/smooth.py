"""Smooth functions of means and variances, whose arithmetic also carries what an MCSE needs.

A formula written with these gets its delta-method, jackknife and paired MCSEs with no derivation of its own.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import polars as pl

from simperf_polars.measures import moments
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.stage import Stage

# Leaving a row out is a subtraction: what remains below this share of the whole is rounding error, and counts as 0.
_CANCELLED = 1e-13


@dataclass(frozen=True, eq=False)
class Moment:
    """The mean (order 1) or the variance (order 2) of a sample."""

    sample: Sample
    order: int

    def influence(self) -> pl.Expr:
        """Each row's influence value, up to a constant."""
        return (self.sample.values - self.sample.mean()) ** self.order

    def shift(self) -> pl.Expr:
        """How far the moment moves when each row is left out."""
        x, k = self.sample, self.sample.count()
        if self.order == 1:
            shift = -self.influence() / (k - 1)
        else:
            shift = (x.var() - self.influence() * k / (k - 1)) / pl.when(k > 2).then(k - 2).otherwise(float("nan"))
            shift = pl.when(x.var() + shift <= _CANCELLED * x.var()).then(-x.var()).otherwise(shift)
        return x.stage.keep(pl.when(x.usable).then(shift).otherwise(0.0))

    def covariance(self, other: Moment) -> pl.Expr:
        """The Monte Carlo covariance of two moments, which comes from the rows that they share."""
        if self.order < other.order:
            return other.covariance(self)
        x, y = self.sample.alongside(other.sample), other.sample.alongside(self.sample)
        same = self.sample is other.sample
        if self.order == 1:
            per_row = moments.second(x) if same else moments.cross(x, y)
        elif other.order == 1:
            per_row = moments.third(x) if same else moments.square_cross(x, y)
        else:
            squares = moments.fourth(x) if same else moments.squares_cross(x, y)
            per_row = squares - moments.second(x) * moments.second(y)
        shared = x.count()
        if self.sample.shares_rows_with(other.sample):
            return per_row / (shared - 1)
        overlap = shared**2 / (self.sample.count() * other.sample.count())
        return pl.when(shared > 1).then(overlap * per_row / (shared - 1)).otherwise(0.0)


@dataclass(frozen=True, eq=False)
class Smooth:
    """A value, its slope in each moment, and its exact leave-one-out shift.

    Carrying the shift, not the leave-one-out value, avoids subtracting two nearly equal numbers.
    """

    value: pl.Expr
    slopes: Mapping[Moment, pl.Expr]
    shift: Callable[[], pl.Expr]  # built on demand: only the jackknife needs it

    def __add__(self, other: Smooth | float) -> Smooth:
        if not isinstance(other, Smooth):
            return Smooth(self.value + other, self.slopes, self.shift)
        return Smooth(self.value + other.value, _chain((self, 1.0), (other, 1.0)), lambda: self.shift() + other.shift())

    def __sub__(self, other: Smooth | float) -> Smooth:
        return self + other * -1.0

    def __mul__(self, factor: pl.Expr | float) -> Smooth:
        return Smooth(self.value * factor, _chain((self, factor)), lambda: self.shift() * factor)

    __rmul__ = __mul__

    def __truediv__(self, other: Smooth) -> Smooth:
        value = self.value / other.value

        def shift() -> pl.Expr:
            divisor = other.value + other.shift()
            return (self.shift() - value * other.shift()) / (divisor * (divisor.abs() > _CANCELLED * other.value.abs()))

        return Smooth(value, _chain((self, 1 / other.value), (other, -value / other.value)), shift)

    def squared(self) -> Smooth:
        slope = 2 * self.value
        return Smooth(self.value**2, _chain((self, slope)), lambda: self.shift() * (slope + self.shift()))

    def sqrt(self) -> Smooth:
        """A root of 0 comes from rows that are all alike, so it has no Monte Carlo error."""
        root = self.value.sqrt()
        sum_guard = (self.value == 0).cast(pl.Float64)  # keeps 0/0 out, and changes nothing else

        def shift() -> pl.Expr:
            return self.shift() / ((self.value + self.shift()).clip(0).sqrt() + root + sum_guard)

        return Smooth(root, _chain((self, 1 / (2 * root + sum_guard))), shift)

    def delta_mcse(self) -> pl.Expr:
        """sd(influence values)/√K, expanded into moments so that it takes one pass."""
        slopes = {moment: self._stage.keep(slope) for moment, slope in self.slopes.items()}
        own = [slope**2 * moment.covariance(moment) for moment, slope in slopes.items()]
        joint = [2 * slopes[a] * slopes[b] * a.covariance(b) for a, b in combinations(slopes, 2)]
        return _total(own + joint).clip(0).sqrt()

    def paired_mcse(self) -> pl.Expr:
        """sd(influence values)/√K row by row, which holds its digits when two methods nearly cancel."""
        influence = _total(self._stage.keep(slope) * moment.influence() for moment, slope in self.slopes.items())
        return (self._stage.aggregate(influence.var()) / self._count()).sqrt()

    def jackknife_mcse(self, centre: pl.Expr | None = None) -> pl.Expr:
        shift = self.shift() if centre is None else self.shift() + (self.value - centre)
        squares = self._stage.aggregate(pl.when(self._usable()).then(shift**2).sum())
        return pl.when(self._count() > 1).then(squares * (1 - 1 / self._count())).sqrt()

    @property
    def _stage(self) -> Stage:
        return next(iter(self.slopes)).sample.stage

    def _usable(self) -> pl.Expr:
        return self._stage.keep(reduce(operator.or_, (moment.sample.usable for moment in self.slopes)))

    def _count(self) -> pl.Expr:
        return self._stage.aggregate(self._usable().sum()).cast(pl.Float64)


def mean(x: Sample) -> Smooth:
    moment = Moment(x, 1)
    return Smooth(x.mean(), {moment: pl.lit(1.0)}, moment.shift)


def var(x: Sample) -> Smooth:
    moment = Moment(x, 2)
    return Smooth(x.var(), {moment: pl.lit(1.0)}, moment.shift)


def sd(x: Sample) -> Smooth:
    return var(x).sqrt()


def _chain(*parts: tuple[Smooth, pl.Expr | float]) -> dict[Moment, pl.Expr]:
    """The chain rule, given each argument and the function's slope in it."""
    slopes: dict[Moment, pl.Expr] = {}
    for argument, outer in parts:
        for moment, inner in argument.slopes.items():
            slopes[moment] = slopes[moment] + inner * outer if moment in slopes else inner * outer
    return slopes


def _total(terms: Iterable[pl.Expr]) -> pl.Expr:
    return reduce(operator.add, terms)
