"""A mean or a variance, with what an MCSE needs of it: influences, leave-one-out shifts and covariances."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from simperf_polars.measures import central
from simperf_polars.measures.sample import Sample

# Leaving a row out is a subtraction: what remains below this share of the whole is rounding error, and counts as 0.
CANCELLED = 1e-13


@dataclass(frozen=True, eq=False)
class Moment:
    """The mean (order 1) or the variance (order 2) of a sample."""

    sample: Sample
    order: int
    is_magnitude: bool = False  # it is positive, and its Monte Carlo error grows with it
    tail: float = 1.0  # a magnitude's excess kurtosis, as a share of a gamma law's with the same mean and variance

    def value(self) -> pl.Expr:
        return self.sample.mean() if self.order == 1 else self.sample.var()

    def influence(self) -> Sample:
        """Each row's influence value, up to a constant."""
        return self.sample if self.order == 1 else self.sample.centred().squared()

    def deviations(self) -> pl.Expr:
        """The influence values about their mean, with 0 in the unusable rows."""
        x = self.sample
        centre = x.mean() if self.order == 1 else x.stage.keep(central.second(x))
        return x.stage.keep(pl.when(x.usable).then(self.influence().raw - centre).otherwise(0.0))

    def left_out(self) -> pl.Expr:
        """How far the moment moves when each row is left out."""
        x, k, keep = self.sample, self.sample.count(), self.sample.stage.keep
        if self.order == 1:
            shift = x.centred().raw * keep(-1 / (k - 1))
        else:
            rest = pl.when(k > 2).then(k - 2).otherwise(float("nan"))
            shift = keep(keep(x.var() / rest) - x.centred().squared().raw * keep(k / (k - 1) / rest))
            shift = pl.when(shift <= keep((CANCELLED - 1) * x.var())).then(keep(-x.var())).otherwise(shift)
        return pl.when(x.usable).then(shift).otherwise(0.0)

    @cached_property
    def variance(self) -> pl.Expr:
        """Its own Monte Carlo variance, which the MCSE and the limits share."""
        return self.sample.stage.keep(self.covariance(self))

    def covariance(self, other: Moment) -> pl.Expr:
        """The Monte Carlo covariance of two moments, which comes from the rows that they share."""
        if self.order < other.order:
            return other.covariance(self)
        x, y = self.sample.alongside(other.sample), other.sample.alongside(self.sample)
        same = self.sample.is_same_as(other.sample)
        if self.order == 1:
            per_row = central.second(x) if same else central.cross(x, y)
        elif other.order == 1:
            per_row = central.third(x) if same else central.square_cross(x, y)
        else:
            squares = central.fourth(x) if same else central.squares_cross(x, y)
            per_row = squares - central.second(x) * central.second(y)
        shared = x.count()
        if self.sample.shares_rows_with(other.sample):
            return per_row / (shared - 1)
        overlap = shared**2 / (self.sample.count() * other.sample.count())
        return pl.when(shared > 1).then(overlap * per_row / (shared - 1)).otherwise(0.0)
