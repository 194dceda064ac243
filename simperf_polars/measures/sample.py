"""A per-row quantity that knows in which rows it is usable."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from simperf_polars.measures import aggregate
from simperf_polars.measures.aggregate import Aggregate, Conditions, Interpolation, Reduction, Share
from simperf_polars.measures.stage import Stage


@dataclass(frozen=True, eq=False)
class Sample:
    """Arithmetic on samples keeps the rows that are usable in both, so all parts of a measure use the same rows."""

    stage: Stage
    raw: pl.Expr
    conditions: Conditions

    def where(self, *conditions: pl.Expr) -> Sample:
        return Sample(self.stage, self.raw, {**self.conditions, **{c.meta: c for c in conditions}})

    def alongside(self, other: Sample) -> Sample:
        """This quantity in the rows where the other is usable too."""
        if other.conditions.keys() <= self.conditions.keys():
            return self
        return Sample(self.stage, self.raw, {**self.conditions, **other.conditions})

    def shares_rows_with(self, other: Sample) -> bool:
        return self.conditions.keys() == other.conditions.keys()

    def is_same_as(self, other: Sample) -> bool:
        return self.shares_rows_with(other) and self.raw.meta.eq(other.raw)

    def map(self, function: Callable[[pl.Expr], pl.Expr]) -> Sample:
        return Sample(self.stage, self.stage.keep(function(self.raw)), self.conditions)

    def combine(self, function: Callable[[pl.Expr, pl.Expr], pl.Expr], other: Operand) -> Sample:
        if isinstance(other, Sample):
            return self.alongside(other).combine(function, other.raw)
        right = other if isinstance(other, pl.Expr) else pl.lit(other, pl.Float64)
        return self.map(lambda left: function(left, right))

    def __add__(self, other: Operand) -> Sample:
        return self.combine(operator.add, other)

    def __sub__(self, other: Operand) -> Sample:
        return self.combine(operator.sub, other)

    def __mul__(self, other: Operand) -> Sample:
        return self.combine(operator.mul, other)

    def __truediv__(self, other: Operand) -> Sample:
        return self.combine(operator.truediv, other)

    def __lt__(self, other: Operand) -> Sample:
        return self.combine(operator.lt, other)

    def __le__(self, other: Operand) -> Sample:
        return self.combine(operator.le, other)

    def __gt__(self, other: Operand) -> Sample:
        return self.combine(operator.gt, other)

    def __ge__(self, other: Operand) -> Sample:
        return self.combine(operator.ge, other)

    def __and__(self, other: Sample) -> Sample:
        return self.combine(operator.and_, other)

    def __invert__(self) -> Sample:
        return self.map(operator.invert)

    def __abs__(self) -> Sample:
        return self.map(pl.Expr.abs)

    def squared(self) -> Sample:
        return self.map(lambda x: x.pow(2))

    @cached_property
    def usable(self) -> pl.Expr:
        """True in the usable rows and false in the others."""
        return self.stage.meets(self.conditions)

    @cached_property
    def values(self) -> pl.Expr:
        """Null in the unusable rows."""
        return self.stage.masked(self.raw, self.conditions)

    def reduce(self, reduction: Reduction) -> pl.Expr:
        return self.stage.aggregate(Aggregate(reduction, (self.raw,), self.conditions))

    def count(self) -> pl.Expr:
        return self.stage.aggregate(Aggregate(aggregate.COUNT, (), self.conditions)).cast(pl.Float64)

    def independent(self) -> pl.Expr:
        """How many independent units there are: the usable rows, or the clusters that have any."""
        if not self.stage.has_clusters:
            return self.count()
        return self.stage.aggregate(
            Aggregate(aggregate.CLUSTERS, (self.usable if self.conditions else pl.lit(True),), {})
        )

    def hits(self) -> pl.Expr:
        """In how many usable rows this event happened."""
        return self.reduce(aggregate.HITS).cast(pl.Float64)

    def sum(self) -> pl.Expr:
        return self.reduce(aggregate.SUM)

    def min(self) -> pl.Expr:
        return self.reduce(aggregate.MIN)

    def max(self) -> pl.Expr:
        return self.reduce(aggregate.MAX)

    def quantile(self, share: Share, interpolation: Interpolation = "linear") -> pl.Expr:
        return self.reduce(aggregate.quantile(share, interpolation))

    def mean(self) -> pl.Expr:
        return self.reduce(aggregate.MEAN)

    def var(self) -> pl.Expr:
        var = self.reduce(aggregate.VARIANCE)
        return self.stage.keep(var * (var > (aggregate.ROUNDING_NOISE * self.mean()) ** 2))

    def cov(self, other: Sample) -> pl.Expr:
        return self._jointly(aggregate.COVARIANCE, other)

    def corr(self, other: Sample) -> pl.Expr:
        return self._jointly(aggregate.CORRELATION, other)

    def _jointly(self, reduction: Reduction, other: Sample) -> pl.Expr:
        """Over the rows that are usable in both."""
        return self.stage.aggregate(Aggregate(reduction, (self.raw, other.raw), self.alongside(other).conditions))

    def sd(self) -> pl.Expr:
        return self.var().sqrt()

    def centred(self) -> Sample:
        """This takes a second pass over the rows."""
        return self - self.mean()


Operand = Sample | pl.Expr | float
