"""Small whole numbers in place of keys, so that grouping needs no text and pairing needs no hash table."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

_SLACK = 4  # how many times the number of rows a lookup table may span


@dataclass(frozen=True, eq=False)
class Ids:
    """For each row, a number below `size` that is equal for equal keys."""

    values: NDArray[np.uint32]
    size: int

    @staticmethod
    def of(column: pl.Series) -> Ids:
        column = column.to_physical()
        if not column.dtype.is_integer() or column.has_nulls():
            column = (
                column.rank("dense").fill_null(0)
                if column.dtype != pl.Null
                else pl.zeros(len(column), pl.UInt32, eager=True)
            )
        low, high = column.to_frame("x").select(low=pl.min("x"), high=pl.max("x")).row(0)
        if high - low >= _SLACK * len(column):
            return Ids.of(column.rank("dense"))
        wide = column if column.dtype in (pl.Int32, pl.UInt32, pl.UInt64, pl.Int128) else column.cast(pl.Int64)
        return Ids((wide - low if low else wide).cast(pl.UInt32).to_numpy(), high - low + 1)

    @staticmethod
    def of_all(columns: Iterable[pl.Series], height: int) -> Ids:
        ids = Ids(np.zeros(height, np.uint32), 1)
        for column in columns:
            ids = ids.crossed(Ids.of(column))
        return ids

    def crossed(self, other: Ids) -> Ids:
        if self.size == 1:
            return other
        size = self.size * other.size
        if size >= min(_SLACK * len(self.values), 2**32):
            return Ids.of(pl.Series(self.values.astype(np.uint64) * other.size + other.values).rank("dense"))
        values = self.values * other.size
        values += other.values
        return Ids(values, size)

    def seen(self) -> NDArray[np.bool_]:
        seen = np.zeros(self.size, bool)
        seen[self.values] = True
        return seen

    def compacted(self) -> tuple[Ids, NDArray[np.int32]]:
        """The same ids with no gaps, and a row that has each."""
        example = np.full(self.size, -1, np.int32)
        example[self.values] = np.arange(len(self.values), dtype=np.int32)
        seen = example >= 0
        if seen.all():
            return self, example
        return Ids((np.cumsum(seen, dtype=np.uint32) - 1)[self.values], int(seen.sum())), example[seen]
