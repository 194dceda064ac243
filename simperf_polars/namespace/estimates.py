"""The `.perf` methods for how many estimates there are, where they lie and how they spread."""

import polars as pl

from simperf_polars.measures.statistic import Formula
from simperf_polars.namespace.base import Base


class Estimates(Base):
    def nsim(self) -> pl.Expr:
        """K, the number of usable estimates."""
        return self._named(self._statistic("nsim").nsim(), "nsim")

    def missing_rate(self) -> pl.Expr:
        """The share of all rows whose estimate is null, NaN or infinite."""
        return self._value("missing_rate")

    def missing_rate_mcse(self, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `missing_rate`: √(p(1 − p)/K)."""
        return self._mcse("missing_rate", formula)

    def mean(self) -> pl.Expr:
        """The mean of the usable estimates."""
        return self._value("mean")

    def mean_mcse(self, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `mean`: S/√K."""
        return self._mcse("mean", formula)

    def median(self) -> pl.Expr:
        """The median of the usable estimates."""
        return self._value("median")

    def median_mcse(self, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `median`: from order statistics (McKean and Schrader 1984) under every formula."""
        return self._mcse("median", formula)

    def variance(self) -> pl.Expr:
        """S², the variance of the estimates, with divisor K − 1."""
        return self._value("variance")

    def variance_mcse(self, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `variance`: S²√((k − 1)/K) under the standard formula, where k is the kurtosis."""
        return self._mcse("variance", formula)

    def empse(self) -> pl.Expr:
        """The empirical standard error S: the standard deviation of the estimates."""
        return self._value("empse")

    def empse_mcse(self, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `empse`: S/√(2(K − 1)) under the standard formula, which assumes normal estimates."""
        return self._mcse("empse", formula)
