"""The same ten million rows in other shapes."""

import warnings
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path

import polars as pl

import simperf_polars as sp
from benchmarks.peers import check_against_duckdb, derived, ours, workload
from benchmarks.timing import race, show_ratio

_ROW, _REP = pl.int_range(pl.len(), dtype=pl.Int32), pl.col("rep")
SHAPES: dict[str, Callable[[pl.DataFrame], pl.DataFrame]] = {
    "Shuffled rows": lambda rows: rows.sample(fraction=1, shuffle=True, seed=0),
    "Text keys": lambda rows: rows.with_columns(scenario=pl.format("scenario number {}", "scenario")),
    "Sparse replication ids": lambda rows: rows.with_columns(pl.struct("scenario", "rep").hash().alias("rep")),
    "1 group": lambda rows: rows.with_columns(scenario=0, method=pl.lit("a"), rep=_ROW),
    "100,000 groups": lambda rows: rows.with_columns(pl.col("scenario") * 100 + _REP // 100, _REP % 100),
    "1,000 files": lambda rows: rows,
}
_WORST = "Shuffled rows, text keys and sparse ids"
SHAPES[_WORST] = lambda rows: reduce(lambda frame, name: SHAPES[name](frame), list(SHAPES)[:3], rows)


def _write(name: str, rows: pl.DataFrame, folder: Path) -> None:
    for i, part in enumerate(SHAPES[name](rows).iter_slices(10_000 if name == "1,000 files" else rows.height)):
        part.write_parquet(folder / f"{i:04}.parquet")


def main() -> None:
    for name in SHAPES:
        files = derived(name, partial(_write, name))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The truth varies", sp.SimperfWarning)  # as it does in "1 group"
            warnings.filterwarnings("ignore", ".* not shared", sp.SimperfWarning)  # 4 failures in a group of 100
            check_against_duckdb(files, "core")
            t = race(7, warm_up=False, ours=ours(files, "core"), sql=partial(workload.duckdb_core, files))
            show_ratio(f"{name}, core", t["ours"], t["sql"], "DuckDB", at_most=1)
            t = check_against_duckdb(files, "standard")  # timed once, since it is far from its target
            show_ratio(f"{name}, standard", t["ours"], t["sql"], "DuckDB", at_most=0.7 if name == _WORST else 1)
