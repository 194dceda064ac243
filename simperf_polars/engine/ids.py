"""Small whole numbers in place of keys, so that grouping needs no text and pairing needs no hash table."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import polars as pl

_SLACK = 4  # how many times the number of rows a lookup table may span
_STRIDE = 97  # a prime, so that it does not keep step with the methods


@dataclass(frozen=True, eq=False)
class Ids:
    """For each row, a number below `size` that is equal for equal keys.

    It stays an expression, since filling a full-length array costs more than doing the arithmetic again.
    """

    rows: pl.DataFrame
    expr: pl.Expr
    size: int

    @staticmethod
    def of(rows: pl.DataFrame, keys: Iterable[str]) -> Ids:
        alike = Ids(rows, pl.repeat(0, pl.len(), dtype=pl.UInt32), 1)
        return reduce(Ids.crossed, (Ids._of_key(rows, key) for key in keys), alike)

    @staticmethod
    def _of_key(rows: pl.DataFrame, name: str) -> Ids:
        return Ids._if_dense(rows, name) or Ids._numbered(rows, pl.col(name).to_physical())

    @staticmethod
    def _if_dense(rows: pl.DataFrame, name: str) -> Ids | None:
        """Whole numbers in a short range are their own ids."""
        column, key = rows[name].to_physical(), pl.col(name).to_physical()
        if not column.dtype.is_integer() or column.has_nulls():
            return None
        low, high = rows.lazy().select(low=key.min(), high=key.max()).collect().row(0)
        if high - low >= _SLACK * rows.height:
            return None
        wide = key.cast(pl.Int32) if column.dtype in (pl.Int8, pl.Int16) else key
        return Ids(rows, (wide - low if low else wide).cast(pl.UInt32, wrap_numerical=True), high - low + 1)

    @staticmethod
    def _numbered(rows: pl.DataFrame, key: pl.Expr) -> Ids:
        """By a join to the distinct values, which is quick when they are few."""
        keys = rows.lazy().select(key=key)
        levels = keys.unique().with_row_index("id").collect()
        ids = keys.join(levels.lazy(), on="key", nulls_equal=True, maintain_order="left").select("id").collect()
        return Ids(rows, pl.lit(ids["id"]), levels.height)

    def crossed(self, other: Ids) -> Ids:
        if 1 in (self.size, other.size):
            return other if self.size == 1 else self
        size = self.size * other.size
        if size >= min(_SLACK * self.rows.height, 2**32):
            return Ids._numbered(self.rows, self.expr.cast(pl.UInt64) * other.size + other.expr)
        return Ids(self.rows, self.expr * other.size + other.expr, size)

    def crossed_with_keys(self, names: Sequence[str]) -> Ids:
        """For keys with many levels. Ranking one within each of these ids takes a third of the time of a join."""
        return reduce(Ids._crossed_with_key, names, self)

    def _crossed_with_key(self, name: str) -> Ids:
        if (dense := Ids._if_dense(self.rows, name)) is None:
            rank = pl.col(name).to_physical().rank("dense").over(self.expr)
            ranks = (
                self.rows.lazy().select(rank=rank.fill_null(0) if self.rows[name].has_nulls() else rank - 1).collect()
            )
            dense = Ids(self.rows, pl.lit(ranks["rank"]), ranks.max().item() + 1)
        return self.crossed(dense)

    def values(self) -> pl.Series:
        return self.rows.lazy().select(id=self.expr).collect().to_series()

    def are_distinct(self) -> bool:
        if self.rows.lazy().select((self.expr == pl.int_range(pl.len(), dtype=pl.UInt32)).all()).collect().item():
            return True  # as in a complete study in its natural order
        seen = np.zeros(self.size, bool)
        for batch in self.rows.lazy().select(id=self.expr).collect_batches():
            seen[batch.to_series().to_numpy().astype(np.intp)] = True
        return int(np.count_nonzero(seen)) == self.rows.height

    def compacted(self) -> tuple[Ids, pl.Series]:
        """The same ids with no gaps, and the position of one row for each."""
        ids, example = self.values(), np.full(self.size, -1)
        for step in (_STRIDE, 1):  # a thin sample usually meets every id, and then there are no gaps to look for
            example[ids.gather_every(step).to_numpy()] = np.arange(0, len(ids), step)
            if (seen := example >= 0).all():
                return Ids(self.rows, pl.lit(ids), self.size), pl.Series(example)
        ranks = pl.lit(pl.Series(np.cumsum(seen, dtype=np.uint32) - 1))
        return Ids(self.rows, ranks.gather(self.expr), int(seen.sum())), pl.Series(example[seen])
