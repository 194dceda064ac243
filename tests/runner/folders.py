"""Looking into a study folder."""

import polars as pl
import pyarrow.parquet as pq


def raw_rows(folder):
    """As another program sees them. A slow run has saved more often, so there may be any number of parts."""
    parts = [pl.from_arrow(pq.read_table(part)) for part in folder.glob("*.parquet")]
    return pl.concat(parts, how="diagonal_relaxed")
