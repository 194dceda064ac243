"""Smooth functions of means and variances, whose arithmetic also carries what an MCSE needs.

A formula written with these gets its delta-method, jackknife and paired MCSEs with no derivation of its own.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, reduce, wraps
from itertools import combinations
from typing import Any, TypeVar, cast

import polars as pl

from simperf_polars.measures.aggregate import SQUARED_SUMS, VARIANCE
from simperf_polars.measures.moment import CANCELLED, Moment
from simperf_polars.measures.sample import Sample

FEWEST_CLUSTERS = 3
Move = Callable[[Moment], pl.Expr]  # how far each moment moves
Operation = TypeVar("Operation", bound=Callable[..., "Smooth"])


def _repeatable(operation: Operation) -> Operation:
    """Lets the result do the same operation again, on its operands `at` other values of their moments."""

    @wraps(operation)
    def recorded(*operands: Any) -> Smooth:
        result = operation(*operands)
        result.at = lambda values: operation(*(x.at(values) if isinstance(x, Smooth) else x for x in operands))
        return result

    return cast(Operation, recorded)


class Smooth:
    """A value, its slope in each moment, and its exact shift when the moments move, as when a row is left out.

    Carrying the shift, not the moved value, avoids subtracting two nearly equal numbers.
    """

    at: Callable[[Mapping[Moment, pl.Expr]], Smooth]  # the same function, where its moments have other values

    def __init__(self, value: pl.Expr, slopes: Mapping[Moment, pl.Expr], shift: Callable[[Move], pl.Expr]) -> None:
        self._stage = stage = next(iter(slopes)).sample.stage
        self.value = stage.keep(value)
        self.slopes = {moment: stage.keep(slope) for moment, slope in slopes.items()}
        self.shift = cache(lambda move: stage.keep(shift(move)))

    @_repeatable
    def __add__(self, other: Smooth | float) -> Smooth:
        if not isinstance(other, Smooth):
            return Smooth(self.value + other, self.slopes, self.shift)
        return Smooth(
            self.value + other.value,
            _chain((self, 1.0), (other, 1.0)),
            lambda move: self.shift(move) + other.shift(move),
        )

    def __neg__(self) -> Smooth:
        return self * -1.0

    def __sub__(self, other: Smooth | float) -> Smooth:
        return self + -other

    def __rsub__(self, other: float) -> Smooth:
        return -self + other

    @_repeatable
    def __mul__(self, other: Smooth | pl.Expr | float) -> Smooth:
        if not isinstance(other, Smooth):
            return Smooth(self.value * other, _chain((self, other)), lambda move: self.shift(move) * other)

        def shift(move: Move) -> pl.Expr:
            return self.shift(move) * (other.value + other.shift(move)) + self.value * other.shift(move)

        return Smooth(self.value * other.value, _chain((self, other.value), (other, self.value)), shift)

    __radd__, __rmul__ = __add__, __mul__

    @_repeatable
    def __truediv__(self, other: Smooth | float) -> Smooth:
        if not isinstance(other, Smooth):
            return self * (1 / other)
        value = self._stage.keep(self.value / other.value)

        def shift(move: Move) -> pl.Expr:
            divisor = self._stage.keep(other.value + other.shift(move))
            return (self.shift(move) - value * other.shift(move)) / (
                divisor * (divisor.abs() > CANCELLED * other.value.abs())
            )

        return Smooth(value, _chain((self, 1 / other.value), (other, -value / other.value)), shift)

    def __rtruediv__(self, other: float) -> Smooth:
        return (self * 0.0 + other) / self

    @_repeatable
    def __pow__(self, power: Smooth | float) -> Smooth:
        if isinstance(power, Smooth):
            return (self.log() * power).exp()
        if power == 0.5:
            return self.sqrt()
        if power == 2:
            return self.squared()
        value, slope = self.value ** float(power), power * self.value ** (power - 1.0)
        return Smooth(
            value, _chain((self, slope)), lambda move: (self.value + self.shift(move)) ** float(power) - value
        )

    def __rpow__(self, base: float) -> Smooth:
        return (self * math.log(base)).exp()

    @_repeatable
    def squared(self) -> Smooth:
        slope = 2 * self.value
        return Smooth(self.value**2, _chain((self, slope)), lambda move: self.shift(move) * (slope + self.shift(move)))

    @_repeatable
    def sqrt(self) -> Smooth:
        """A root of 0 comes from rows that are all alike, so it has no Monte Carlo error."""
        root = self._stage.keep(self.value.sqrt())
        guarded = self._stage.keep(root + (self.value == 0))  # keeps 0/0 out, and changes nothing else

        def shift(move: Move) -> pl.Expr:
            return self.shift(move) / ((self.value + self.shift(move)).clip(0).sqrt() + guarded)

        return Smooth(root, _chain((self, 1 / (root + guarded))), shift)

    @_repeatable
    def log(self) -> Smooth:
        return Smooth(
            self.value.log(), _chain((self, 1 / self.value)), lambda move: (self.shift(move) / self.value).log1p()
        )

    @_repeatable
    def exp(self) -> Smooth:
        value = self._stage.keep(self.value.exp())

        def shift(move: Move) -> pl.Expr:
            return value * 2 * (self.shift(move) / 2).exp() * (self.shift(move) / 2).sinh()  # value × (exp(shift) − 1)

        return Smooth(value, _chain((self, value)), shift)

    def delta_mcse(self) -> pl.Expr:
        """sd(influence values)/√K, expanded into moments so that it takes one pass."""
        slopes = self.slopes
        own = [slope**2 * moment.variance for moment, slope in slopes.items()]
        joint = [2 * slopes[a] * slopes[b] * a.covariance(b) for a, b in combinations(slopes, 2)]
        return above_rounding(self._stage.keep(sum_of(own + joint)), sum_of(own)).sqrt()

    def paired_mcse(self) -> pl.Expr:
        """sd(influence values)/√K row by row, which holds its digits when two methods nearly cancel."""
        influence = reduce(operator.add, (moment.influence() * slope for moment, slope in self.slopes.items()))
        return (influence.reduce(VARIANCE) / influence.count()).sqrt()

    def overlapping_mcse(self) -> pl.Expr:
        """The same, for moments that use different rows."""
        squares = self._in_any_moment(self._errors()).squared()
        return (squares.sum() / (1 - 1 / squares.count())).sqrt()

    def clustered_mcse(self, clusters: pl.Expr) -> pl.Expr:
        """The sandwich estimate, in which each cluster's influence values are added up before they are squared."""
        (first, weight), *others = self._weights().items()
        if others:
            squares = Sample(self._stage, self._errors(), {}).reduce(SQUARED_SUMS)
        else:  # with the weight left outside, a moment and its root share their sums
            squares = Sample(self._stage, first.deviations(), {}).reduce(SQUARED_SUMS) * weight**2
        return pl.when(clusters >= FEWEST_CLUSTERS).then(squares * clusters / (clusters - 1)).sqrt()

    def jackknife_mcse(self, centre: pl.Expr | None = None) -> pl.Expr:
        shift = self.shift(Moment.left_out)
        if centre is not None:
            shift = shift + (self.value - centre)
        squares = self._in_any_moment(shift).squared()
        return pl.when(squares.count() > 1).then(squares.sum() * (1 - 1 / squares.count())).sqrt()

    def _weights(self) -> dict[Moment, pl.Expr]:
        return {moment: self._stage.keep(slope / moment.sample.count()) for moment, slope in self.slopes.items()}

    def _errors(self) -> pl.Expr:
        """What each row adds to the Monte Carlo error."""
        return self._stage.keep(sum_of(moment.deviations() * weight for moment, weight in self._weights().items()))

    def _in_any_moment(self, quantity: pl.Expr) -> Sample:
        """The quantity, in the rows that at least one of the moments uses."""
        flags = {moment.sample.usable.meta: moment.sample.usable for moment in self.slopes}  # each distinct one once
        return Sample(self._stage, quantity, {}).where(self._stage.keep(reduce(operator.or_, flags.values())))


class _Bare(Smooth):
    """A moment itself. Whoever takes its root or its logarithm says that it is a magnitude."""

    def __init__(self, moment: Moment) -> None:
        super().__init__(moment.value(), {moment: pl.lit(1.0)}, lambda move: move(moment))
        self._moment = moment
        self.at = lambda values: Smooth(values[moment], self.slopes, self.shift)

    def sqrt(self) -> Smooth:
        return super().sqrt() if self._moment.is_magnitude else magnitude(self._moment.sample).sqrt()

    def log(self) -> Smooth:
        return super().log() if self._moment.is_magnitude else magnitude(self._moment.sample).log()


@dataclass(frozen=True, eq=False)
class _Indicator(Sample):
    """1 where an event happened and 0 elsewhere, whose moments follow from a count."""

    event: Sample

    def mean(self) -> pl.Expr:
        return self.event.hits() / self.count()

    def var(self) -> pl.Expr:
        return self.mean() * (1 - self.mean()) / (1 - 1 / self.count())


def above_rounding(difference: pl.Expr, whole: pl.Expr) -> pl.Expr:
    """What is left of a variance when most of it cancels, as it does between two methods that are the same."""
    return pl.when(difference <= CANCELLED * whole).then(0.0).otherwise(difference)


def mean(x: Sample) -> Smooth:
    return _Bare(Moment(x, 1))


def magnitude(x: Sample, tail: float = 1.0) -> Smooth:
    """The mean of squares or of other such losses. It differs from `mean` only in its Monte Carlo limits."""
    return _Bare(Moment(x, 1, is_magnitude=True, tail=tail))


def share(event: Sample) -> Smooth:
    return mean(
        _Indicator(event.stage, event.map(lambda happened: happened.cast(pl.Float64)).raw, event.conditions, event)
    )


def var(x: Sample) -> Smooth:
    return _Bare(Moment(x, 2, is_magnitude=True))


def sd(x: Sample) -> Smooth:
    return var(x).sqrt()


def _chain(*parts: tuple[Smooth, pl.Expr | float]) -> dict[Moment, pl.Expr]:
    """The chain rule, given each argument and the function's slope in it."""
    slopes: dict[Moment, pl.Expr] = {}
    for argument, outer in parts:
        for moment, inner in argument.slopes.items():
            slopes[moment] = slopes[moment] + inner * outer if moment in slopes else inner * outer
    return slopes


def sum_of(terms: Iterable[pl.Expr]) -> pl.Expr:
    return reduce(operator.add, terms)
