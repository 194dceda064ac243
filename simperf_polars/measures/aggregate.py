"""The reductions that formulas may ask of a group's rows, and how each is merged from parts of those rows."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Literal, Protocol

import polars as pl

Conditions = Mapping[object, pl.Expr]  # what a usable row meets; `meta` tells equal ones, so each counts once
Share = float | Callable[[pl.Expr], pl.Expr]  # which quantile; it may depend on the number of usable rows
Interpolation = Literal["linear", "nearest"]

# Polars can give a constant column an SD of a few units in the last place, which a ratio would blow up.
ROUNDING_NOISE = 2.0**-46


@dataclass(frozen=True, eq=False)
class Reduction:
    name: str
    of: Callable[..., pl.Expr]  # takes columns that are null in the rows to leave out
    merge: Callable[[Parts], pl.Expr] | None = None  # one that cannot merge needs all of a group's rows at once
    per_cluster: bool = False  # it is taken in each cluster, and those values are added up


@dataclass(frozen=True, eq=False)
class Aggregate:
    """A reduction of some quantities, over the rows that meet the conditions."""

    reduction: Reduction
    quantities: tuple[pl.Expr, ...]
    conditions: Conditions


class Parts(Protocol):
    """The rows of one aggregate in one group, split into parts."""

    def each(self, reduction: Reduction, *quantities: int) -> pl.Expr:
        """For each part, a reduction of the aggregate's quantities at these positions."""

    def together(self, reduction: Reduction, each: pl.Expr) -> pl.Expr:
        """For the group, a reduction of a value that each part has. Parts with no usable row are left out."""


def _count(parts: Parts) -> pl.Expr:
    return parts.together(SUM, _sizes(parts))


def _sizes(parts: Parts) -> pl.Expr:
    return parts.each(COUNT).cast(pl.Float64)


def _average(parts: Parts, each: pl.Expr) -> pl.Expr:
    return parts.together(SUM, _sizes(parts) * each) / _count(parts)


def _mean(parts: Parts, quantity: int = 0) -> pl.Expr:
    return pl.when(_count(parts) > 0).then(_average(parts, parts.each(MEAN, quantity)))


def _gaps(parts: Parts, quantity: int = 0) -> pl.Expr:
    """How far each part's mean lies from the group's. Merging by these, and not by sums of powers, keeps the digits."""
    return parts.each(MEAN, quantity) - _mean(parts, quantity)


def _with_divisor_k(parts: Parts, moment: pl.Expr) -> pl.Expr:
    return pl.when(_sizes(parts) > 1).then(moment * (1 - 1 / _sizes(parts))).otherwise(0.0)


def _with_divisor_k_less_1(parts: Parts, moment: pl.Expr) -> pl.Expr:
    return pl.when(_count(parts) > 1).then(moment / (1 - 1 / _count(parts)))


def _second(parts: Parts, quantity: int = 0) -> pl.Expr:
    return _with_divisor_k(parts, parts.each(VARIANCE, quantity))


def _central(parts: Parts, order: int, quantity: int = 0) -> pl.Expr:
    """The group's central moment, by the binomial expansion of (a row's deviation in its part + that part's gap)."""
    second = _second(parts, quantity)
    within = {0: pl.lit(1.0), 2: second}
    for power, shape in ((3, SKEWNESS), (4, KURTOSIS))[: order - 2]:
        moment = parts.each(shape, quantity) * second ** (power / 2)
        within[power] = moment.fill_nan(0).fill_null(0)  # a part with no spread has no shape
    gaps = _gaps(parts, quantity)
    terms = (math.comb(order, power) * moment * gaps ** (order - power) for power, moment in within.items())
    return _average(parts, reduce(operator.add, terms))


def _variance(parts: Parts, quantity: int = 0) -> pl.Expr:
    """A mean can drift by a rounding error for each row, so even the parts of a constant may seem to lie apart."""
    whole, within = _central(parts, 2, quantity), _average(parts, _second(parts, quantity))
    mean = _mean(parts, quantity)
    drift = sys.float_info.epsilon * _count(parts) * mean
    is_constant = (within <= (ROUNDING_NOISE * mean) ** 2) & (whole < drift**2)
    return _with_divisor_k_less_1(parts, pl.when(is_constant).then(0.0).otherwise(whole))


def _covariance(parts: Parts) -> pl.Expr:
    within = _with_divisor_k(parts, parts.each(COVARIANCE, 0, 1))
    return _with_divisor_k_less_1(parts, _average(parts, within + _gaps(parts, 0) * _gaps(parts, 1)))


def _correlation(parts: Parts) -> pl.Expr:
    return _covariance(parts) / (_variance(parts, 0).sqrt() * _variance(parts, 1).sqrt())


# The counts take flags, which Polars adds up faster than it counts a column with nulls.
COUNT: Reduction = Reduction("count", pl.Expr.sum, _count)
RARE_COUNT: Reduction = Reduction("rare count", pl.Expr.sum, _count)  # of rows that most groups have none of
HITS: Reduction = Reduction("hits", pl.Expr.sum, lambda parts: parts.together(SUM, parts.each(HITS, 0).cast(pl.Int64)))
LENGTH: Reduction = Reduction("length", pl.Expr.len, _count)
SUM: Reduction = Reduction("sum", pl.Expr.sum, lambda parts: parts.together(SUM, parts.each(SUM, 0)))
MIN: Reduction = Reduction("min", pl.Expr.min, lambda parts: parts.together(MIN, parts.each(MIN, 0)))
MAX: Reduction = Reduction("max", pl.Expr.max, lambda parts: parts.together(MAX, parts.each(MAX, 0)))
MEAN: Reduction = Reduction("mean", pl.Expr.mean, _mean)
VARIANCE: Reduction = Reduction("variance", pl.Expr.var, _variance)
SKEWNESS: Reduction = Reduction("skewness", pl.Expr.skew, lambda parts: _central(parts, 3) / _central(parts, 2) ** 1.5)
KURTOSIS: Reduction = Reduction(
    "kurtosis", lambda x: x.kurtosis(fisher=False), lambda parts: _central(parts, 4) / _central(parts, 2) ** 2
)
COVARIANCE: Reduction = Reduction("covariance", pl.cov, _covariance)
CORRELATION: Reduction = Reduction("correlation", pl.corr, _correlation)
CLUSTERS = Reduction("clusters", lambda usable: usable.any().cast(pl.Float64), per_cluster=True)
SQUARED_SUMS = Reduction("squared sums", lambda x: x.sum() ** 2, per_cluster=True)
COUNTS = (COUNT, RARE_COUNT, HITS)


def quantile(share: Share, interpolation: Interpolation) -> Reduction:
    """Polars selects a quantile in a fraction of the time of a sort."""

    def of(x: pl.Expr) -> pl.Expr:
        place = share(x.count().cast(pl.Float64)).fill_nan(0).clip(0, 1) if callable(share) else share
        return x.quantile(place, interpolation)

    return Reduction("quantile", of)
