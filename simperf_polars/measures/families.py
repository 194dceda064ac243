"""Families of tests: their measures, for which each row is a family, and the adjustments for multiple testing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import polars as pl

from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.measure import measure
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.statistic import Statistic, mean_of, rate_of
from simperf_polars.measures.usable import own_role

WRONG = own_role("quantity", "true nulls rejected")
RIGHT = own_role("quantity", "false nulls rejected")
FALSE_NULLS = own_role("quantity", "false nulls")
_NEEDS = ("p_value", "true", "estimand", "rep")


@measure("Family-wise error rate", *_NEEDS, unit="rate", better="lower", plotted=True)
def fwer(x: Inputs) -> Statistic:
    return rate_of(x.own(WRONG) >= 1.0)


@measure("Per-family error rate", *_NEEDS, unitless=True, better="lower")
def pfer(x: Inputs) -> Statistic:
    return mean_of(x.own(WRONG))


@measure("False discovery rate", *_NEEDS, unit="rate", better="lower", plotted=True)
def fdr(x: Inputs) -> Statistic:
    return mean_of(x.own(WRONG) / (x.own(WRONG) + x.own(RIGHT)).map(lambda rejected: rejected.clip(1)))


@measure("Mean power", *_NEEDS, unit="rate", better="higher", plotted=True)
def mean_power(x: Inputs) -> Statistic:
    return mean_of(_found(x) / x.own(FALSE_NULLS))


@measure("Power for at least one", *_NEEDS, unit="rate", better="higher")
def any_power(x: Inputs) -> Statistic:
    return rate_of(_found(x) >= 1.0)


@measure("Power for all", *_NEEDS, unit="rate", better="higher")
def all_power(x: Inputs) -> Statistic:
    return rate_of(_found(x) >= x.own(FALSE_NULLS))


def _found(x: Inputs) -> Sample:
    """The false nulls that were rejected, in the families that have any to find."""
    return x.own(RIGHT).where(x.own(FALSE_NULLS).raw > 0)


MEASURES = [fwer, pfer, fdr, mean_power, any_power, all_power]


Adjust = Literal["none", "bonferroni", "sidak", "holm", "hochberg", "bh"]


@dataclass(frozen=True)
class Adjustment:
    label: str  # as it reads before "p-value"
    scaled: Callable[[pl.Expr, pl.Expr, pl.Expr], pl.Expr]  # of a p-value, its rank from 1, and the family's size
    steps: Literal["down", "up"] = "down"

    def rejects(self, p: pl.Expr, family: pl.Expr, size: pl.Expr, alpha: float) -> pl.Expr:
        """For rows sorted by family and then by p. Those with p above alpha are never rejected, and may be absent."""
        row = pl.int_range(pl.len())
        first = pl.when(family.ne_missing(family.shift())).then(row).forward_fill()
        passes = self.scaled(p, (row - first + 1).cast(pl.Float64), size) <= alpha
        if self.steps == "up":  # this p-value passes, or a larger one of its family does
            return pl.when(passes).then(family).backward_fill().eq_missing(family)
        return pl.when(~passes).then(family).forward_fill().ne_missing(family)  # it passes, and so do all the smaller


def _sidak(p: pl.Expr, rank: pl.Expr, m: pl.Expr) -> pl.Expr:
    return pl.when(m == 1).then(p).otherwise(1 - (1 - p) ** m)  # rounding makes 1 − (1 − 0.05) exceed 0.05


ADJUSTMENTS = {
    "none": Adjustment("unadjusted", lambda p, rank, m: p),
    "bonferroni": Adjustment("Bonferroni-adjusted", lambda p, rank, m: m * p),
    "sidak": Adjustment("Šidák-adjusted", _sidak),
    "holm": Adjustment("Holm-adjusted", lambda p, rank, m: (m - rank + 1) * p),
    "hochberg": Adjustment("Hochberg-adjusted", lambda p, rank, m: (m - rank + 1) * p, "up"),
    "bh": Adjustment("Benjamini–Hochberg-adjusted", lambda p, rank, m: m / rank * p, "up"),
}
