"""How many fits failed or warned, and the commonest messages."""

import textwrap
from collections.abc import Sequence

import polars as pl

from simperf_polars.errors import counted
from simperf_polars.notes.runs import NUMBER

_SHOWN, _WIDTH = 3, 150


def messages(rows: pl.LazyFrame, scenario: Sequence[str], column: str) -> pl.DataFrame:
    """The fits of each method with each kind of `error` or `warning`. Messages of one kind differ only in numbers."""
    fits = (
        rows.filter(pl.col(column).is_not_null())
        .group_by(pl.struct(*scenario, "method").alias("group"), pl.col(column).alias("text"))
        .agg(fits=pl.col("rep").n_unique().cast(pl.Int64))
    )
    return (
        fits.group_by(pl.col("group").struct.field("method"), kind=pl.col("text").str.replace_all(NUMBER, "#"))
        .agg(pl.sum("fits"), example=pl.min("text"), varies=pl.col("text").n_unique() > 1)
        .sort("fits", "method", "example", descending=[True, False, False])
        .collect()
    )


def tally(errors: pl.DataFrame, warnings: pl.DataFrame, fits: int) -> str:
    """The counts of failed and warned fits with their commonest messages, or "" if nothing went wrong."""
    lines = []
    for verb, kinds in (("failed", errors), ("gave warnings", warnings)):
        if kinds.is_empty():
            continue
        lines.append(f"{kinds['fits'].sum():,} of {counted(fits, 'fit')} {verb}:")
        width = len(f"{kinds['fits'].sum():,}")
        for kind in kinds.head(_SHOWN).iter_rows(named=True):
            text = one_line(f"{kind['method']}: {kind['example']}")
            lines.append(f"  {kind['fits']:{width},} × {text}{' (the numbers vary)' if kind['varies'] else ''}")
        if kinds.height > _SHOWN:
            lines.append(f"  {kinds['fits'][_SHOWN:].sum():{width},} with other messages")
    return "\n".join(lines)


def one_line(text: str) -> str:
    plain = " ".join("".join(letter if letter.isprintable() else " " for letter in text[:1000]).split())
    return textwrap.wrap(plain, _WIDTH, max_lines=1, placeholder=" ...")[0]
