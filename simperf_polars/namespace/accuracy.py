"""The `.perf` methods for how far the estimates fall from the truth."""

import polars as pl

from simperf_polars.measures.statistic import Formula
from simperf_polars.measures.usable import Data
from simperf_polars.namespace.base import Base


class Accuracy(Base):
    def bias(self, true: Data) -> pl.Expr:
        """The mean of estimate − truth."""
        return self._value("bias", true=true)

    def bias_mcse(self, true: Data, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `bias`: sd(estimate − truth)/√K."""
        return self._mcse("bias", formula, true=true)

    def median_bias(self, true: Data) -> pl.Expr:
        """The median of estimate − truth."""
        return self._value("median_bias", true=true)

    def median_bias_mcse(self, true: Data, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `median_bias`: from order statistics under every formula."""
        return self._mcse("median_bias", formula, true=true)

    def std_bias(self, true: Data) -> pl.Expr:
        """The bias divided by the standard deviation of estimate − truth."""
        return self._value("std_bias", true=true)

    def std_bias_mcse(self, true: Data, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `std_bias`: by the delta method under the standard formula."""
        return self._mcse("std_bias", formula, true=true)

    def mse(self, true: Data) -> pl.Expr:
        """The mean of (estimate − truth)²."""
        return self._value("mse", true=true)

    def mse_mcse(self, true: Data, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `mse`: sd of the squared errors over √K under the standard formula."""
        return self._mcse("mse", formula, true=true)

    def rmse(self, true: Data) -> pl.Expr:
        """The square root of `mse`."""
        return self._value("rmse", true=true)

    def rmse_mcse(self, true: Data, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `rmse`: that of `mse` over 2 × rmse under the standard formula."""
        return self._mcse("rmse", formula, true=true)

    def mae(self, true: Data) -> pl.Expr:
        """The mean of |estimate − truth|."""
        return self._value("mae", true=true)

    def mae_mcse(self, true: Data, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `mae`: sd of the absolute errors over √K."""
        return self._mcse("mae", formula, true=true)

    def rel_bias(self, true: Data) -> pl.Expr:
        """The mean of (estimate − truth)/truth: 0 is unbiased. Null if a truth is 0."""
        return self._value("rel_bias", true=true)

    def rel_bias_mcse(self, true: Data, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `rel_bias`: sd of the relative errors over √K."""
        return self._mcse("rel_bias", formula, true=true)

    def bias_ratio(self, true: Data) -> pl.Expr:
        """The mean of estimate/truth: 1 is unbiased. Null if a truth is 0."""
        return self._value("bias_ratio", true=true)

    def bias_ratio_mcse(self, true: Data, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `bias_ratio`: sd of the ratios over √K."""
        return self._mcse("bias_ratio", formula, true=true)

    def rel_mse(self, true: Data) -> pl.Expr:
        """The mean of ((estimate − truth)/truth)². Null if a truth is 0."""
        return self._value("rel_mse", true=true)

    def rel_mse_mcse(self, true: Data, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `rel_mse`: as for `mse`, on the relative errors."""
        return self._mcse("rel_mse", formula, true=true)

    def rel_rmse(self, true: Data) -> pl.Expr:
        """The square root of `rel_mse`."""
        return self._value("rel_rmse", true=true)

    def rel_rmse_mcse(self, true: Data, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `rel_rmse`: as for `rmse`, on the relative errors."""
        return self._mcse("rel_rmse", formula, true=true)
