"""A study's rows file by file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from simperf_polars.io.table import Table


@dataclass(frozen=True, eq=False)
class Files:
    table: Table
    rows_of: Callable[[pl.LazyFrame], pl.LazyFrame]  # makes the study's rows from any part of the table
    expressions: Sequence[pl.Expr]  # those that choose the rows and make their columns
    schema: pl.Schema  # that the expressions read

    @property
    def can_split(self) -> bool:
        """Whether the files' rows, end to end, are the study's. A qcut or an `over` must see them all at once."""
        if not self.table.parts:
            return False
        return all(expr.meta.is_row_separable(schema=self.schema) for expr in self.expressions)

    @cached_property
    def calls_python(self) -> bool:
        """Whether an expression calls a function of the user's, which may change with no sign in the query."""
        plans = (pl.LazyFrame(schema=self.schema).select(expr).explain(optimized=False) for expr in self.expressions)
        return any("python_udf" in plan for plan in plans)
