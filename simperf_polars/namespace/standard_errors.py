"""The `.perf` methods for the reported standard errors. V is `var`, or `se` squared."""

import polars as pl

from simperf_polars.measures.statistic import Formula
from simperf_polars.measures.usable import Data
from simperf_polars.namespace.base import Base


class StandardErrors(Base):
    def mean_var(self, *, se: Data | None = None, var: Data | None = None) -> pl.Expr:
        """The mean of the estimated variances V."""
        return self._value("mean_var", se=se, var=var)

    def mean_var_mcse(
        self, *, se: Data | None = None, var: Data | None = None, formula: Formula = "standard"
    ) -> pl.Expr:
        """The MCSE of `mean_var`: sd(V)/√K."""
        return self._mcse("mean_var", formula, se=se, var=var)

    def median_var(self, *, se: Data | None = None, var: Data | None = None) -> pl.Expr:
        """The median of the estimated variances V."""
        return self._value("median_var", se=se, var=var)

    def median_var_mcse(
        self, *, se: Data | None = None, var: Data | None = None, formula: Formula = "standard"
    ) -> pl.Expr:
        """The MCSE of `median_var`: from order statistics under every formula."""
        return self._mcse("median_var", formula, se=se, var=var)

    def modse(self, *, se: Data | None = None, var: Data | None = None) -> pl.Expr:
        """The model standard error: the square root of the mean estimated variance."""
        return self._value("modse", se=se, var=var)

    def modse_mcse(self, *, se: Data | None = None, var: Data | None = None, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `modse`: sd(V)/(2 × modse × √K) under the standard formula."""
        return self._mcse("modse", formula, se=se, var=var)

    def rel_error(self, *, se: Data | None = None, var: Data | None = None) -> pl.Expr:
        """100(modse/empse − 1): by how many percent the reported SEs are too large."""
        return self._value("rel_error", se=se, var=var)

    def rel_error_mcse(
        self, *, se: Data | None = None, var: Data | None = None, formula: Formula = "standard"
    ) -> pl.Expr:
        """The MCSE of `rel_error`: the standard formula assumes normal estimates, independent of their SEs."""
        return self._mcse("rel_error", formula, se=se, var=var)

    def var_ratio(self, *, se: Data | None = None, var: Data | None = None) -> pl.Expr:
        """The mean estimated variance divided by the variance of the estimates."""
        return self._value("var_ratio", se=se, var=var)

    def var_ratio_mcse(
        self, *, se: Data | None = None, var: Data | None = None, formula: Formula = "standard"
    ) -> pl.Expr:
        """The MCSE of `var_ratio`: by the delta method under the standard formula."""
        return self._mcse("var_ratio", formula, se=se, var=var)

    def var_rel_mse(self, *, se: Data | None = None, var: Data | None = None) -> pl.Expr:
        """((V̄ − S²)² + var(V))/S⁴: the relative MSE of the estimated variance."""
        return self._value("var_rel_mse", se=se, var=var)

    def var_rel_mse_mcse(
        self, *, se: Data | None = None, var: Data | None = None, formula: Formula = "standard"
    ) -> pl.Expr:
        """The MCSE of `var_rel_mse`: by the delta method under the standard formula."""
        return self._mcse("var_rel_mse", formula, se=se, var=var)

    def var_rel_rmse(self, *, se: Data | None = None, var: Data | None = None) -> pl.Expr:
        """The square root of `var_rel_mse`."""
        return self._value("var_rel_rmse", se=se, var=var)

    def var_rel_rmse_mcse(
        self, *, se: Data | None = None, var: Data | None = None, formula: Formula = "standard"
    ) -> pl.Expr:
        """The MCSE of `var_rel_rmse`: by the delta method under the standard formula."""
        return self._mcse("var_rel_rmse", formula, se=se, var=var)
