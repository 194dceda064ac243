"""The `.perf` methods for intervals: `lower` and `upper` if given, or else estimate ± critical value × SE."""

import polars as pl

from simperf_polars.measures.statistic import Formula
from simperf_polars.measures.usable import Data
from simperf_polars.namespace.base import Base


class Intervals(Base):
    def coverage(
        self,
        true: Data,
        *,
        se: Data | None = None,
        var: Data | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        df: Data | None = None,
        level: float = 0.95,
    ) -> pl.Expr:
        """The share of intervals that hold the truth. Give the limits, or `se` or `var` with `df` for a t interval."""
        return self._value("coverage", true=true, se=se, var=var, lower=lower, upper=upper, df=df, level=level)

    def coverage_mcse(
        self,
        true: Data,
        *,
        se: Data | None = None,
        var: Data | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        df: Data | None = None,
        level: float = 0.95,
        formula: Formula = "standard",
    ) -> pl.Expr:
        """The MCSE of `coverage`: √(p(1 − p)/K)."""
        return self._mcse("coverage", formula, true=true, se=se, var=var, lower=lower, upper=upper, df=df, level=level)

    def miss_below(
        self,
        true: Data,
        *,
        se: Data | None = None,
        var: Data | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        df: Data | None = None,
        level: float = 0.95,
    ) -> pl.Expr:
        """The share of intervals that lie wholly below the truth."""
        return self._value("miss_below", true=true, se=se, var=var, lower=lower, upper=upper, df=df, level=level)

    def miss_below_mcse(
        self,
        true: Data,
        *,
        se: Data | None = None,
        var: Data | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        df: Data | None = None,
        level: float = 0.95,
        formula: Formula = "standard",
    ) -> pl.Expr:
        """The MCSE of `miss_below`: √(p(1 − p)/K)."""
        return self._mcse(
            "miss_below", formula, true=true, se=se, var=var, lower=lower, upper=upper, df=df, level=level
        )

    def miss_above(
        self,
        true: Data,
        *,
        se: Data | None = None,
        var: Data | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        df: Data | None = None,
        level: float = 0.95,
    ) -> pl.Expr:
        """The share of intervals that lie wholly above the truth."""
        return self._value("miss_above", true=true, se=se, var=var, lower=lower, upper=upper, df=df, level=level)

    def miss_above_mcse(
        self,
        true: Data,
        *,
        se: Data | None = None,
        var: Data | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        df: Data | None = None,
        level: float = 0.95,
        formula: Formula = "standard",
    ) -> pl.Expr:
        """The MCSE of `miss_above`: √(p(1 − p)/K)."""
        return self._mcse(
            "miss_above", formula, true=true, se=se, var=var, lower=lower, upper=upper, df=df, level=level
        )

    def be_coverage(
        self,
        *,
        se: Data | None = None,
        var: Data | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        df: Data | None = None,
        level: float = 0.95,
    ) -> pl.Expr:
        """Bias-eliminated coverage: the share of intervals that hold the mean estimate."""
        return self._value("be_coverage", se=se, var=var, lower=lower, upper=upper, df=df, level=level)

    def be_coverage_mcse(
        self,
        *,
        se: Data | None = None,
        var: Data | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        df: Data | None = None,
        level: float = 0.95,
        formula: Formula = "standard",
    ) -> pl.Expr:
        """The MCSE of `be_coverage`: √(p(1 − p)/K) under the standard formula."""
        return self._mcse("be_coverage", formula, se=se, var=var, lower=lower, upper=upper, df=df, level=level)

    def width(
        self,
        *,
        se: Data | None = None,
        var: Data | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        df: Data | None = None,
        level: float = 0.95,
    ) -> pl.Expr:
        """The mean of upper − lower."""
        return self._value("width", se=se, var=var, lower=lower, upper=upper, df=df, level=level)

    def width_mcse(
        self,
        *,
        se: Data | None = None,
        var: Data | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        df: Data | None = None,
        level: float = 0.95,
        formula: Formula = "standard",
    ) -> pl.Expr:
        """The MCSE of `width`: sd of the widths over √K."""
        return self._mcse("width", formula, se=se, var=var, lower=lower, upper=upper, df=df, level=level)

    def interval_score(
        self,
        true: Data,
        *,
        se: Data | None = None,
        var: Data | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        df: Data | None = None,
        level: float = 0.95,
    ) -> pl.Expr:
        """The mean width plus 2/(1 − level) times the distance by which the truth is missed. Lower is better."""
        return self._value("interval_score", true=true, se=se, var=var, lower=lower, upper=upper, df=df, level=level)

    def interval_score_mcse(
        self,
        true: Data,
        *,
        se: Data | None = None,
        var: Data | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        df: Data | None = None,
        level: float = 0.95,
        formula: Formula = "standard",
    ) -> pl.Expr:
        """The MCSE of `interval_score`: sd of the scores over √K."""
        return self._mcse(
            "interval_score", formula, true=true, se=se, var=var, lower=lower, upper=upper, df=df, level=level
        )
