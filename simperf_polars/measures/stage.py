"""Where a formula puts its intermediate results."""

import operator
from collections.abc import Mapping
from functools import reduce

import polars as pl

from simperf_polars.measures.aggregate import COUNTS, LENGTH, Aggregate, Conditions


class Stage:
    """Leaves every part of a formula in place, so that the formula is one self-contained expression.

    The engine overrides `keep` and `aggregate` to give each part a name, which many measures then share.
    """

    revisits_rows = False  # whether a second pass is cheap, so that a formula need not go out of its way to avoid one
    has_clusters = False  # whether the rows come in clusters, and only those are independent

    def __init__(self) -> None:
        self._flags: dict[frozenset[object], pl.Expr] = {}

    def keep(self, expr: pl.Expr) -> pl.Expr:
        """Mark a value, per row or per group, that is worth computing only once."""
        return expr

    def aggregate(self, aggregate: Aggregate) -> pl.Expr:
        """The aggregate's value for each group."""
        reduction, quantities, conditions = aggregate.reduction, aggregate.quantities, aggregate.conditions
        if reduction not in COUNTS:
            return reduction.of(*(self.masked(quantity, conditions) for quantity in quantities))
        flags = [event.fill_null(False) for event in quantities] + ([self.meets(conditions)] if conditions else [])
        return reduction.of(reduce(operator.and_, flags)) if flags else pl.len()

    def size(self, column: pl.Expr) -> pl.Expr:
        """The number of rows in the group, usable or not."""
        return self.aggregate(Aggregate(LENGTH, (column,), {}))

    def meets(self, conditions: Conditions) -> pl.Expr:
        """True in the rows that meet all the conditions, and false in the others."""
        if (key := frozenset(conditions)) not in self._flags:
            # In one order, so that the streaming engine finds the parts that several masks share.
            flags = (self.keep(condition.fill_null(False)) for condition in sorted(conditions.values(), key=str))
            self._flags[key] = self.keep(reduce(operator.and_, flags))
        return self._flags[key]

    def masked(self, quantity: pl.Expr, conditions: Conditions) -> pl.Expr:
        """Null in the other rows. A mask stays in the streaming engine's fast path; a filter does not."""
        return self.keep(pl.when(self.meets(conditions)).then(quantity)) if conditions else quantity


def as_struct(fields: Mapping[str, pl.Expr]) -> pl.Expr:
    return pl.struct(field.alias(name) for name, field in fields.items())
