"""What every method of the expression namespace does: bind its arguments, call a formula, name the result."""

import re
from collections.abc import Callable
from typing import Any

import polars as pl
import polars.selectors as cs

from simperf_polars.engine.packing import one_expression
from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.stage import Stage
from simperf_polars.measures.statistic import Statistic
from simperf_polars.measures.usable import Columns, as_columns, with_single_precision_ties
from simperf_polars.notes import warn
from simperf_polars.notes.expressions import paired_by_position

_OPTIONS = ("level", "alpha", "inclusive", "alternative")
_LONGEST_SHOWN = 3_000  # characters
_LISTED = re.compile(r"cs\.by_(name|index)\(.*\)")  # a selector whose order is the user's own


class Base:
    def __init__(self, expr: pl.Expr) -> None:
        self._expr = expr

    def _value(self, name: str, **arguments: Any) -> pl.Expr:
        return self._figure(name, name, Statistic.value, arguments)

    def _mcse(self, name: str, formula: str, **arguments: Any) -> pl.Expr:
        return self._figure(name, f"{name}_mcse", lambda statistic: statistic.mcse(formula), arguments)

    def _figure(
        self, name: str, output: str, figure: Callable[[Statistic], pl.Expr], arguments: dict[str, Any]
    ) -> pl.Expr:
        measure = CATALOGUE[name]

        def build(x: Inputs) -> pl.Expr:
            measure.check_roles(x.columns)
            return figure(measure.build(x))

        return self._for_each_group(output, build, "p_value" if "p_value" in measure.needs else "estimate", arguments)

    def _for_each_group(
        self, output: str, build: Callable[[Inputs], pl.Expr], receiver: str, arguments: dict[str, Any]
    ) -> pl.Expr:
        """`receiver` is the role of the column that the method was called on."""
        options = {key: value for key, value in arguments.items() if key in _OPTIONS}
        data = {receiver: self._expr} | {key: value for key, value in arguments.items() if key not in _OPTIONS}
        data = {role: pl.col(given) if isinstance(given, str) else given for role, given in data.items()}
        expressions = {role: given for role, given in data.items() if isinstance(given, pl.Expr)}
        several = {role: given for role, given in expressions.items() if given.meta.has_multiple_outputs()}

        def staged(stage: Stage, columns: Columns) -> pl.Expr:
            return build(Inputs(columns, stage=stage, **options))

        def of(columns: dict[str, Any]) -> pl.Expr:
            columns = with_single_precision_ties(_without_booleans(columns), [options.get("alpha", 0.05)])
            return one_expression(staged, as_columns(**columns))

        def for_each(found: list[tuple[pl.Expr, pl.DataType]]) -> pl.Expr:
            columns = {role: column for role, (column, _) in zip(expressions, found, strict=True)}
            return of(data | columns).alias(f"{columns[next(iter(several))].meta.output_name()}_{output}")

        whole = of(data | {role: pl.col(role) for role in several})  # at once in any case, to refuse bad arguments
        if several:
            _warn_of_table_order(several)
            return pl.pipe_with_dtype(list(expressions.values()), for_each)
        if len(str(whole)) > _LONGEST_SHOWN:
            # An error on a column prints the whole expression, so a long one is handed over once its columns are found.
            return pl.pipe_with_dtype(list(expressions.values()), lambda _: whole).alias(output)
        return whole.alias(output)

    def _named(self, result: pl.Expr, name: str) -> pl.Expr:
        if not self._expr.meta.has_multiple_outputs():
            return result.alias(name)
        # The branch that is never taken gives each output its column's name.
        lender = self._expr.first().cast(pl.Boolean)
        return pl.when(False).then(lender).otherwise(result).name.suffix(f"_{name}")


def _without_booleans(data: dict[str, Any]) -> dict[str, Any]:
    """Read as p-values, a column of rejections would give the rate of their opposite."""
    if not isinstance(p := data.get("p_value"), pl.Expr):
        return data
    return data | {"p_value": pl.when(~pl.dtype_of(p).matches(cs.boolean())).then(p)}


def _warn_of_table_order(several: dict[str, pl.Expr]) -> None:
    selections = {role: _selectors(columns) for role, columns in several.items()}
    different = set().union(*selections.values())
    if len(different) > 1 and not all(map(_LISTED.fullmatch, different)):
        warn(paired_by_position(roles=list(several)))


def _selectors(expr: pl.Expr) -> set[str]:
    """As text, the parts of an expression that select several columns."""
    parts = [part for part in expr.meta.pop() if part.meta.has_multiple_outputs()]
    return set().union(*map(_selectors, parts)) if parts else {str(expr)}
