"""Aggregates with usability in the group key.

A cell holds those rows of a group that meet the same conditions. Its aggregates need no masks, and each aggregate of
the group is merged from the cells that it may use. Cells of different files merge in just the same way.
"""

import math
import operator
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce

import polars as pl

from simperf_polars.engine.steps import Steps
from simperf_polars.measures.aggregate import COUNT, COUNTS, RARE_COUNT, Aggregate, Reduction

PATTERN = "pattern"  # has a bit for each condition in the key
MOST_BITS = 16
_MOST_MASKS = 7  # each may double the number of cells, so any further conditions stay masks


class Cells:
    """Notes what each cell must give as steps of `of_rows`, and the merge as steps of `of_cells`."""

    def __init__(self, aggregates: Mapping[str, Aggregate], of_rows: Steps, of_cells: Steps) -> None:
        self.of_rows, self.of_cells = of_rows, of_cells
        conditions = {key: condition for each in aggregates.values() for key, condition in each.conditions.items()}
        masks = Counter(key for each in aggregates.values() if each.reduction not in COUNTS for key in each.conditions)
        rare = (key for each in aggregates.values() if each.reduction is RARE_COUNT for key in each.conditions)
        keyed = list(dict.fromkeys([*dict(masks.most_common(_MOST_MASKS)), *rare]))[:MOST_BITS]
        self.bits = {key: 1 << place for place, key in enumerate(keyed)}
        # Choosing between two constants takes a third of the time of casting a flag.
        dtype = pl.UInt8 if len(keyed) <= 8 else pl.UInt16
        bits = (pl.when(conditions[key]).then(pl.lit(bit, dtype)).otherwise(0) for key, bit in self.bits.items())
        self.pattern = reduce(operator.add, bits) if keyed else pl.lit(0, dtype)
        self.merged = {name: _Parts(self, aggregate).merged() for name, aggregate in aggregates.items()}


@dataclass(frozen=True, eq=False)
class _Parts:
    """The cells that one aggregate may use."""

    cells: Cells
    aggregate: Aggregate
    _each: dict[object, pl.Expr] = field(default_factory=dict)

    def merged(self) -> pl.Expr:
        assert self.aggregate.reduction.merge is not None
        return self.aggregate.reduction.merge(self)

    def each(self, reduction: Reduction, *quantities: int) -> pl.Expr:
        if (reduction, quantities) not in self._each:
            self._each[reduction, quantities] = self._of_each_cell(reduction, quantities)
        return self._each[reduction, quantities]

    def _of_each_cell(self, reduction: Reduction, quantities: tuple[int, ...]) -> pl.Expr:
        chosen = tuple(self.aggregate.quantities[i] for i in quantities)
        if reduction not in COUNTS:  # the merge would skip a null, where it must be undefined
            chosen = tuple(quantity.fill_null(math.nan) for quantity in chosen)
        # Only a mask gives a constant the length of a column.
        keyed = self.cells.bits if all(quantity.meta.root_names() for quantity in chosen) else {}
        masks = {key: condition for key, condition in self.aggregate.conditions.items() if key not in keyed}
        return self.cells.of_rows.aggregate(Aggregate(reduction, chosen, masks))

    def together(self, reduction: Reduction, each: pl.Expr) -> pl.Expr:
        return self.cells.of_cells.aggregate(Aggregate(reduction, (each,), {self._is_used.meta: self._is_used}))

    @cached_property
    def _is_used(self) -> pl.Expr:
        wanted = sum(self.cells.bits.get(key, 0) for key in self.aggregate.conditions)
        return ((pl.col(PATTERN) & wanted) == wanted) & (self.each(COUNT) > 0)
