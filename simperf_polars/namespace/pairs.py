"""The `.perf` methods for a method against the reference, whose estimate `ref` is on the same row."""

import polars as pl

from simperf_polars.measures.statistic import Formula
from simperf_polars.measures.usable import Data
from simperf_polars.namespace.base import Base


class Pairs(Base):
    def rel_precision(self, ref: Data) -> pl.Expr:
        """100((S_ref/S)² − 1): the percentage gain in precision over the reference's estimates, `ref`."""
        return self._value("rel_precision", ref=ref)

    def rel_precision_mcse(self, ref: Data, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `rel_precision`: the standard formula assumes jointly normal estimates."""
        return self._mcse("rel_precision", formula, ref=ref)

    def rmse_ratio(self, true: Data, ref: Data) -> pl.Expr:
        """The RMSE divided by that of `ref`, on the rows that both have. `ref` may be a constant guess."""
        return self._value("rmse_ratio", true=true, ref=ref)

    def rmse_ratio_mcse(self, true: Data, ref: Data, *, formula: Formula = "standard") -> pl.Expr:
        """The MCSE of `rmse_ratio`: by the paired delta method under the standard formula."""
        return self._mcse("rmse_ratio", formula, true=true, ref=ref)
