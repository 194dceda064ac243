"""The same ten million rows in other shapes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.peers import check_against_duckdb, derived, ours, workload
from benchmarks.timing import race, show

_ROW, _REP = pl.int_range(pl.len(), dtype=pl.Int32), pl.col("rep")
SHAPES: dict[str, Callable[[pl.DataFrame], pl.DataFrame]] = {
    "Shuffled rows": lambda rows: rows.sample(fraction=1, shuffle=True, seed=0),
    "Text keys": lambda rows: rows.with_columns(scenario=pl.format("scenario number {}", "scenario")),
    "Sparse replication ids": lambda rows: rows.with_columns(pl.struct("scenario", "rep").hash().alias("rep")),
    "1 group": lambda rows: rows.with_columns(scenario=0, method=pl.lit("a"), rep=_ROW),
    "100,000 groups": lambda rows: rows.with_columns(pl.col("scenario") * 100 + _REP // 100, _REP % 100),
    "1,000 files": lambda rows: rows,
    "An SE missing in the last row": lambda rows: rows.with_columns(pl.when(pl.len() - 1 > _ROW).then("se")),
}


def _write(name: str, rows: pl.DataFrame, folder: Path) -> None:
    for i, part in enumerate(SHAPES[name](rows).iter_slices(10_000 if name == "1,000 files" else rows.height)):
        part.write_parquet(folder / f"{i:04}.parquet")


def main() -> None:
    for name in SHAPES:
        files, has_target = derived(name, partial(_write, name)), "last row" not in name
        for measures, sql, most in (("core", workload.duckdb_core, 1.25), ("standard", workload.duckdb_standard, 1)):
            check_against_duckdb(files, measures)
            t = race(5 if measures == "core" else 3, ours=ours(files, measures), sql=partial(sql, files))
            show(f"{name}, {measures}", t["ours"] / t["sql"], "× DuckDB", at_most=most if has_target else None)
