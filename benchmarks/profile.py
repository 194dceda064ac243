"""Where the core set's time goes: each query adds one step to the one before."""

import math

import polars as pl

from benchmarks.peers import ours, workload
from benchmarks.timing import race, show


def main() -> None:
    files, c = workload.study(10), pl.col
    scan = pl.scan_parquet(files)
    error, margin = c("est") - c("theta"), 1.959964 * c("se")
    quantities = {"t": c("est"), "e": error, "e2": error * error, "v": c("se") * c("se")}
    events = {"covers": error.abs() <= margin, "rejects": c("est").abs() >= margin}
    rows = scan.with_columns(c("est", "se").fill_null(math.nan))
    usable = c("est").is_finite().cast(pl.UInt8) + 2 * c("se").is_finite().cast(pl.UInt8)
    cells = rows.with_columns(**quantities, **events, usable=usable).group_by("scenario", "method", "usable")
    moments = [c(*quantities).mean().name.suffix("_mean"), c(*quantities).var()]
    counts = [c(*events).sum(), pl.len()]
    steps = {
        "decoding the five columns": scan.select(c("scenario", "est", "se", "theta").mean(), c("method").max()).collect,
        "and grouping them: the floor": lambda: workload.floor(files),
        "and four means and variances, with usability in the key": cells.agg(*moments).collect,
        "and three counts: the fewest aggregates, by hand": cells.agg(*moments, *counts).collect,
        "and the checks, the planning, the merge and the table: `summarize`": ours(files, "core"),
    }
    t = race(7, sql=lambda: workload.duckdb_core(files), **steps)
    for name in steps:
        show(f"Profile: {name}", t[name] / t["and grouping them: the floor"], "× floor")
    show("Profile: DuckDB", t["sql"] / t["and grouping them: the floor"], "× floor")
