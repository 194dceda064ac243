"""Where the core set's time goes: each query adds one step to the one before."""

import polars as pl

from benchmarks.peers import ours, workload
from benchmarks.timing import race, show


def main() -> None:
    files, c = workload.study(10), pl.col
    scan = pl.scan_parquet(files)
    fit, error, margin = c("est").is_finite().fill_null(False), c("est") - c("theta"), 1.959964 * c("se")
    quantities = {"t": c("est"), "e": error, "e2": error * error, "v": c("se") * c("se")}
    events = {"fit": fit, "covers": error.abs() <= margin, "rejects": c("est").abs() >= margin}
    groups = scan.with_columns(
        **{name: pl.when(fit).then(quantity) for name, quantity in quantities.items()},
        **{name: event.fill_null(False) & fit for name, event in events.items()},
    ).group_by("scenario", "method")
    moments = [c("t", "e", "v").mean().name.suffix("_mean"), c(*quantities).var()]
    steps = {
        "decoding the five columns": scan.select(c("scenario", "est", "se", "theta").mean(), c("method").max()).collect,
        "and grouping them: the floor": lambda: workload.floor(files),
        "and masks and four variances": groups.agg(*moments).collect,
        "and three counts: the fewest aggregates, by hand": groups.agg(*moments, c(*events).sum(), pl.len()).collect,
        "and the check of every row, the planning and the table: `summarize`": ours(files, "core"),
    }
    t = race(21, sql=lambda: workload.duckdb_core(files), **steps)
    for name in steps:
        show(f"Profile: {name}", t[name] / t["and grouping them: the floor"], "× floor")
    show("Profile: DuckDB", t["sql"] / t["and grouping them: the floor"], "× floor")
