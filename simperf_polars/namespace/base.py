"""What every method of the expression namespace does: bind its arguments, call a formula, name the result."""

from typing import Any

import polars as pl

from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.statistic import Statistic
from simperf_polars.measures.usable import as_columns


class Base:
    def __init__(self, expr: pl.Expr) -> None:
        self._expr = expr

    def _value(self, name: str, **arguments: Any) -> pl.Expr:
        return self._named(self._statistic(name, **arguments).value(), name)

    def _mcse(self, name: str, formula: str, **arguments: Any) -> pl.Expr:
        return self._named(self._statistic(name, **arguments).mcse(formula), f"{name}_mcse")

    def _statistic(self, name: str, **arguments: Any) -> Statistic:
        measure = CATALOGUE[name]
        options = {key: arguments.pop(key) for key in ("level", "alpha", "inclusive") if key in arguments}
        receiver = "p_value" if "p_value" in measure.needs else "estimate"
        columns = as_columns(**{receiver: self._expr}, **arguments)
        measure.check_roles(columns)
        return measure.build(Inputs(columns, **options))

    def _named(self, result: pl.Expr, name: str) -> pl.Expr:
        if not self._expr.meta.has_multiple_outputs():
            return result.alias(name)
        # The branch that is never taken gives each output its column's name.
        lender = self._expr.first().cast(pl.Boolean)
        return pl.when(False).then(lender).otherwise(result).name.suffix(f"_{name}")
