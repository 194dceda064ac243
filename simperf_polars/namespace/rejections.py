"""The `.perf` methods for tests."""

import polars as pl

from simperf_polars.measures.inputs import Alternative
from simperf_polars.measures.statistic import Formula
from simperf_polars.measures.usable import Data
from simperf_polars.namespace.base import Base
from simperf_polars.notes import warn
from simperf_polars.notes.expressions import level_is_not_alpha


class Rejections(Base):
    def power(
        self,
        *,
        se: Data | None = None,
        var: Data | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        df: Data | None = None,
        level: float = 0.95,
        null: Data = 0,
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
    ) -> pl.Expr:
        """The share of Wald tests that reject: the rate of |estimate − null| ≥ critical value × SE.

        An estimate equal to `null` never rejects. With limits given, it is the share of intervals that exclude `null`.
        Where the null is true, this is the type I error.

        Args:
            se: The standard errors, for the Wald test.
            var: The reported variances, in place of `se`.
            lower: The lower limits. Given limits win over `se`, and a side left out is infinite.
            upper: The upper limits.
            df: Degrees of freedom for Student's t. Where they are missing, the normal is used.
            level: Not used by the test: set `alpha`.
            null: The value under the null hypothesis.
            alpha: The size of the test.
            alternative: "two-sided", or "greater" or "less" to test one side at `alpha`, or to use one of the given
                limits.

        Source:
            Morris TP, White IR and Crowther MJ (2019), Using simulation studies to evaluate statistical methods,
            Statistics in Medicine 38, 2074–2102, as set out in the introduction to the R package rsimsum.

        Examples:
            >>> runs = sp.example("ttest").filter(delta=1, n=10, sd=2, method="pooled")
            >>> runs.select(pl.col("est").perf.power(se="se", df="df").round(4)).item()
            0.453
        """
        _check_size(level, alpha, lower, upper)
        test = {"null": null, "alpha": alpha, "alternative": alternative}
        return self._value("power", se=se, var=var, lower=lower, upper=upper, df=df, level=level, **test)

    def power_mcse(
        self,
        *,
        se: Data | None = None,
        var: Data | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        df: Data | None = None,
        level: float = 0.95,
        null: Data = 0,
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        formula: Formula = "standard",
    ) -> pl.Expr:
        """The MCSE of `power`: √(p(1 − p)/K), for a rate p over K usable rows.

        `formula` is "standard", "robust", "jackknife" or "simhelpers". For the source and the other arguments, see
        `power`.

        Examples:
            >>> runs = sp.example("ttest").filter(delta=1, n=10, sd=2, method="pooled")
            >>> runs.select(pl.col("est").perf.power_mcse(se="se", df="df").round(4)).item()
            0.0157
        """
        _check_size(level, alpha, lower, upper)
        test = {"null": null, "alpha": alpha, "alternative": alternative}
        return self._mcse("power", formula, se=se, var=var, lower=lower, upper=upper, df=df, level=level, **test)

    def rejection_rate(self, alpha: float = 0.05, *, inclusive: bool = True) -> pl.Expr:
        """On a column of p-values, the share of tests that reject: the rate of p ≤ alpha.

        A Boolean column holds no p-values, and gives null. For the share that is true, use `sp.custom.rate`.

        Args:
            alpha: The size of the test.
            inclusive: Whether a p-value equal to `alpha` rejects.

        Source:
            Joshi M and Pustejovsky J, R package simhelpers 0.3.1.9999, vignette "Simulation Performance Criteria and
            MCSE", on rejection rates; it counts p < alpha.

        Examples:
            >>> runs = sp.example("ttest").filter(delta=1, n=10, sd=2, method="pooled")
            >>> runs.select(pl.col("p").perf.rejection_rate(0.05).round(4)).item()
            0.453
        """
        return self._value("rejection_rate", alpha=alpha, inclusive=inclusive)

    def rejection_rate_mcse(
        self, alpha: float = 0.05, *, inclusive: bool = True, formula: Formula = "standard"
    ) -> pl.Expr:
        """The MCSE of `rejection_rate`: √(p(1 − p)/K), for a rate p over K usable rows.

        `formula` is "standard", "robust", "jackknife" or "simhelpers". For the source and the other arguments, see
        `rejection_rate`.

        Examples:
            >>> runs = sp.example("ttest").filter(delta=1, n=10, sd=2, method="pooled")
            >>> runs.select(pl.col("p").perf.rejection_rate_mcse(0.05).round(4)).item()
            0.0157
        """
        return self._mcse("rejection_rate", formula, alpha=alpha, inclusive=inclusive)


def _check_size(level: float, alpha: float, lower: Data | None, upper: Data | None) -> None:
    if level != 0.95 and alpha == 0.05 and lower is None and upper is None:
        warn(level_is_not_alpha(level=level))
