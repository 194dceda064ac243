"""The `.perf` methods for outliers and distribution checks."""

import polars as pl

from simperf_polars.measures import distribution, outliers
from simperf_polars.measures.distribution import Alternative, Cdf, Method
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.outliers import Rule
from simperf_polars.measures.usable import as_columns
from simperf_polars.namespace.base import Base


class Distribution(Base):
    def is_outlier(self, max: float = 10, rule: Rule = "iqr") -> pl.Expr:
        """For each row, whether its value is extreme; false where it is unusable. Use with `.over(...)`.

        "iqr": more than `max` hinge spreads from the median. "sd": more than `max` SDs from the mean.
        "ratio", meant for SEs: more than `max` times the mean.
        """
        return self._named(outliers.is_outlier(_usable(self._expr), max, rule), "is_outlier")

    def winsorize(self, k: float) -> pl.Expr:
        """Each value clipped to [Q1 − k·IQR, Q3 + k·IQR]; null where it is unusable. Use with `.over(...)`."""
        return self._named(outliers.winsorize(_usable(self._expr), k), "winsorize")

    def ecdf(self) -> pl.Expr:
        """For each row, the share of usable values at or below its own."""
        return self._named(distribution.ecdf(_usable(self._expr)), "ecdf")

    def ks_stat(
        self, cdf: Cdf | None = None, *, other: str | pl.Expr | None = None, alternative: Alternative = "two-sided"
    ) -> pl.Expr:
        """The Kolmogorov–Smirnov distance from a vectorised `cdf`, or from the column `other`.

        "greater" measures how far this column's ECDF rises above the other, and "less" how far it falls below.
        """
        second = None if other is None else _usable(other)
        return self._named(distribution.ks_stat(_usable(self._expr), cdf, second, alternative), "ks_stat")

    def ks_pvalue(
        self,
        cdf: Cdf | None = None,
        *,
        other: str | pl.Expr | None = None,
        alternative: Alternative = "two-sided",
        method: Method = "asymptotic",
    ) -> pl.Expr:
        """The p-value of `ks_stat`, as `scipy.stats.kstest` gives it. Ties make it conservative."""
        second = None if other is None else _usable(other)
        return self._named(distribution.ks_pvalue(_usable(self._expr), cdf, second, alternative, method), "ks_pvalue")


def _usable(column: str | pl.Expr) -> pl.Expr:
    return Inputs(as_columns(estimate=column)).estimate.values
