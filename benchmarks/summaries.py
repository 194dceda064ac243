"""Ten million rows, beside the floor, DuckDB and pandas."""

import numpy as np
import polars as pl

from benchmarks.peers import check_against_duckdb, derived, ours, pandas_core, workload
from benchmarks.timing import race, show


def main() -> None:
    files = workload.study(10)
    for measures in ("core", "standard"):
        check_against_duckdb(files, measures)
    np.testing.assert_allclose(pandas_core(files)["bias"], ours(files, "core")().wide()["bias"], atol=1e-12)
    t = race(
        11,
        floor=lambda: workload.floor(files),
        core=ours(files, "core"),
        robust=ours(files, "core", mcse="robust"),
        standard=ours(files, "standard"),
        sql_core=lambda: workload.duckdb_core(files),
        sql_standard=lambda: workload.duckdb_standard(files),
        pandas=lambda: pandas_core(files),
    )
    show("The floor", t["floor"], "s")
    show("Core set", t["core"] / t["floor"], "× floor", at_most=1.7)
    show("Core set", t["core"] / t["sql_core"], "× DuckDB", at_most=0.85)
    show("Core set", t["core"] / t["pandas"], "× pandas `groupby().apply`")
    show("Standard set", t["standard"] / t["floor"], "× floor", at_most=4.5)
    show("Standard set", t["standard"] / t["sql_standard"], "× DuckDB", at_most=0.45)
    show("Core set, robust MCSEs", t["robust"] / t["core"], "× standard MCSEs", at_most=2)

    df = 5 + 400 * pl.col("se")
    varied = derived("df", lambda rows, folder: rows.with_columns(df=df).write_parquet(folder / "all.parquet"))
    for measures in ("core", "standard"):
        t = race(7, without=ours(varied, measures), with_df=ours(varied, measures, df="df"))
        show(f"{measures.title()} set, a df on every row", t["with_df"] / t["without"], "× no df", at_most=2)
