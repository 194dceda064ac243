"""The `.perf` method for many measures at once."""

import polars as pl

from simperf_polars.measures.catalogue import Measures, choose, listed
from simperf_polars.measures.inputs import Alternative, Inputs
from simperf_polars.measures.measure import Measure
from simperf_polars.measures.stage import as_struct
from simperf_polars.measures.statistic import Formula
from simperf_polars.measures.usable import Data
from simperf_polars.namespace.base import Base


class Many(Base):
    def summary(
        self,
        measures: Measures = "standard",
        *,
        true: Data | None = None,
        se: Data | None = None,
        var: Data | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        df: Data | None = None,
        p_value: Data | None = None,
        ref: Data | None = None,
        null: Data = 0,
        level: float = 0.95,
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        formula: Formula = "standard",
    ) -> pl.Expr:
        """Many measures and their MCSEs as one struct, named "summary".

        They share their work, so on many rows this is faster than an expression for each. Polars takes a while to
        plan it, most of all for "all", so for a whole table `sp.summarize` is at least as fast.

        Args:
            measures: A list of names and of `sp.custom` measures, or a set that takes whatever the arguments allow:
                "core", "standard" or "all".
            true: The true value.
            se: The standard errors.
            var: The estimated variances, in place of `se`.
            lower: The lower confidence limits.
            upper: The upper confidence limits.
            df: The degrees of freedom, for t intervals.
            p_value: The p-values, for `rejection_rate`, if this column holds the estimates.
            ref: The reference method's estimate on the same row.
            null: The value that `power` tests.
            level: The intervals' nominal coverage.
            alpha: The size of the tests.
            alternative: "two-sided", "greater" or "less", for `power`.
            formula: The MCSE formula.

        Examples:
            >>> rows = pl.DataFrame({"est": [1.0, 2.0, 3.0, 6.0]})
            >>> both = pl.col("est").perf.summary(["bias", "mae"], true=2)
            >>> rows.select(both).unnest("summary").select(pl.all().round(2)).row(0, named=True)
            {'bias': 1.0, 'bias_mcse': 1.08, 'mae': 1.5, 'mae_mcse': 0.87}
        """
        names = listed(measures)
        if p_value is None and "rejection_rate" in names:
            p_value = self._expr  # as for the method of that name
        own = {role: column for item in names if isinstance(item, Measure) for role, column in item.columns.items()}

        def fields(x: Inputs) -> pl.Expr:
            found = {}
            for measure in choose(names, x.columns, as_asked=True):
                statistic = measure.build(x)
                if measure.name == "nsim":
                    found["nsim"] = statistic.nsim()
                else:
                    found |= {measure.name: statistic.value(), f"{measure.name}_mcse": statistic.mcse(formula)}
            return as_struct(found)

        data = {"true": true, "se": se, "var": var, "lower": lower, "upper": upper, "df": df, "p_value": p_value}
        options = {"ref": ref, "null": null, "level": level, "alpha": alpha, "alternative": alternative}
        return self._for_each_group("summary", fields, "estimate", data | options | own)
