"""The `.perf` methods for outliers and distribution checks."""

import polars as pl

from simperf_polars.measures import distribution, outliers
from simperf_polars.measures.bootstrap import draws
from simperf_polars.measures.distribution import Cdf, Method
from simperf_polars.measures.inputs import Alternative, Inputs
from simperf_polars.measures.outliers import Rule
from simperf_polars.measures.usable import Data, as_columns
from simperf_polars.namespace.base import Base


class Distribution(Base):
    def is_outlier(self, max: float = 10, rule: Rule = "iqr") -> pl.Expr:
        """For each row, whether its value x is extreme; false where it is unusable. Use it with `.over(...)`.

        - "iqr": |x − median|/spread > max, where the spread is the distance between Tukey's hinges.
        - "sd": |x − mean|/sd > max.
        - "ratio", which is meant for standard errors: x/mean > max.

        Args:
            max: How far out a value may lie, as the rule measures it.
            rule: "iqr", "sd" or "ratio".

        Source:
            Gasparini A (2018), rsimsum: Summarise results from Monte Carlo simulation studies, Journal of Open Source
            Software 3(26), 739: its `dropbig`.

        Examples:
            >>> pl.DataFrame({"x": [1, 2, 3, 4, 99]}).select(pl.col("x").perf.is_outlier()).to_series().to_list()
            [False, False, False, False, True]
        """
        return self._named(outliers.is_outlier(_usable(self._expr), max, rule), "is_outlier")

    def winsorize(self, k: float) -> pl.Expr:
        """Each value clipped to [Q1 − k × IQR, Q3 + k × IQR]; null where it is unusable. Use it with `.over(...)`.

        The quartiles are interpolated linearly, as in R's type 7.

        Args:
            k: How many interquartile ranges a value may lie past a quartile.

        Source:
            Joshi M and Pustejovsky J, R package simhelpers 0.3.1.9999, the argument `winz` of `calc_absolute`.

        Examples:
            >>> pl.DataFrame({"x": [1, 2, 3, 4, 99]}).select(pl.col("x").perf.winsorize(1.5)).to_series().to_list()
            [1.0, 2.0, 3.0, 4.0, 7.0]
        """
        return self._named(outliers.winsorize(_usable(self._expr), k), "winsorize")

    def ecdf(self) -> pl.Expr:
        """For each row, the empirical distribution function: the share of usable values at or below its own.

        Tied values share a result.

        Source:
            SciPy's reference manual, `scipy.stats.ecdf`.

        Examples:
            >>> pl.DataFrame({"x": [3, 1, 3, 7]}).select(pl.col("x").perf.ecdf()).to_series().to_list()
            [0.75, 0.25, 0.75, 1.0]
        """
        return self._named(distribution.ecdf(_usable(self._expr)), "ecdf")

    def posterior_rank(self, true: Data) -> pl.Expr:
        """For each row of a List or Array column of posterior draws, the number of usable draws below the truth.

        If the truth was drawn from the prior, and the B draws are independent and from the right posterior, this is
        uniform on 0 to B. A draw that equals the truth is not below it, so ties must be rare. `Results.plot.ranks`
        draws the check.

        Args:
            true: The true value.

        Source:
            Talts S, Betancourt M, Simpson D, Vehtari A and Gelman A (2018), Validating Bayesian inference algorithms
            with simulation-based calibration, arXiv:1804.06788.

        Examples:
            >>> runs = pl.DataFrame({"theta": [0.3], "draws": [[0.1, 0.9, 0.2, None]]})
            >>> runs.select(pl.col("draws").perf.posterior_rank(true="theta")).item()
            2
        """
        lists, truth = draws.as_lists("The column of draws", self._expr), draws.usable_or_null("true", true)
        return self._named(draws.posterior_rank(lists, truth), "posterior_rank")

    def ks_stat(
        self, cdf: Cdf | None = None, *, other: str | pl.Expr | None = None, alternative: Alternative = "two-sided"
    ) -> pl.Expr:
        """The Kolmogorov–Smirnov distance: the largest |ECDF(x) − G(x)|, where G is `cdf` or the ECDF of `other`.

        The law may be discrete: just below a value, the ECDF is compared with its limit from the left.

        Args:
            cdf: A vectorised distribution function, such as `scipy.stats.norm(0, 1).cdf`.
            other: A second column, to compare with in place of `cdf`.
            alternative: "two-sided"; or "greater" for how far the ECDF rises above the other, and "less" for how far it
                falls below.

        Source:
            SciPy's reference manual, `scipy.stats.kstest`.

        Examples:
            >>> pl.DataFrame({"p": [0.25, 0.375, 0.5]}).select(pl.col("p").perf.ks_stat(lambda p: p)).item()
            0.5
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
        """The chance of a `ks_stat` at least this large, if the two distributions are the same.

        Ties, or a discrete law, make it conservative. The asymptotic p-values are SciPy's, which differ from R's with
        `exact=FALSE` except for the two-sided test against `cdf`.

        Args:
            cdf: A vectorised distribution function, such as `scipy.stats.norm(0, 1).cdf`.
            other: A second column, to compare with in place of `cdf`.
            alternative: "two-sided"; or "greater" for how far the ECDF rises above the other, and "less" for how far it
                falls below.
            method: "asymptotic" or "exact".

        Source:
            SciPy's reference manual, `scipy.stats.kstest`.

        Examples:
            >>> from scipy import stats
            >>> runs = sp.example("ttest").filter(delta=0, n=10, sd=1, method="pooled")
            >>> runs.select(pl.col("p").perf.ks_pvalue(stats.uniform().cdf).round(4)).item()
            0.1285
        """
        second = None if other is None else _usable(other)
        return self._named(distribution.ks_pvalue(_usable(self._expr), cdf, second, alternative, method), "ks_pvalue")


def _usable(column: str | pl.Expr) -> pl.Expr:
    return Inputs(as_columns(estimate=column)).estimate.values
