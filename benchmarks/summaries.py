"""Ten million rows, beside the floor, DuckDB and pandas."""

import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import simperf_polars as sp
from benchmarks.peers import check_against_duckdb, derived, ours, pandas_core, workload
from benchmarks.timing import race, show_ratio
from simperf_polars.engine.replications import Inspection

_ONE_IN_500 = pl.int_range(pl.len()).hash(0) % 500 == 0
_GAPS = {"from the start": _ONE_IN_500, "after the first scenarios": _ONE_IN_500 & (pl.col("scenario") >= 5)}


def main() -> None:
    files = workload.study(10)
    _core_set(files)
    for where, gaps in _GAPS.items():
        _missing_ses(where, derived(f"SEs missing {where}", partial(_with_gaps, gaps)))
    _larger_sets(files)
    _cache(derived("ten nights", _by_night))

    df = 5 + 400 * pl.col("se")
    varied = derived("df", lambda rows, folder: rows.with_columns(df=df).write_parquet(folder / "all.parquet"))
    for measures in ("core", "standard"):
        t = race(3, without=ours(varied, measures), with_df=ours(varied, measures, df="df"))
        show_ratio(f"{measures.title()} set, a df on every row", t["with_df"], t["without"], "no df", at_most=2)


def _core_set(files: list[str]) -> None:
    check_against_duckdb(files, "core")
    t = race(
        15,
        floor=partial(workload.floor, files),
        core=ours(files, "core"),
        sql=partial(workload.duckdb_core, files),
        inspection=_inspection(files),
    )
    show_ratio("Core set", t["core"], t["floor"], "floor")
    show_ratio("Core set", t["core"], t["sql"], "DuckDB", at_most=0.85)
    show_ratio("Its search for repeated ids and copies", t["inspection"], t["core"], "core set", at_most=0.05)
    t = race(3, core=ours(files, "core"), robust=ours(files, "core", mcse="robust"))
    show_ratio("Core set, robust MCSEs", t["robust"], t["core"], "core set", at_most=2)

    def pandas() -> None:
        np.testing.assert_allclose(pandas_core(files)["bias"], bias, atol=1e-12)

    bias = ours(files, "core")().wide()["bias"]
    show_ratio("Core set", t["core"], race(1, warm_up=False, pandas=pandas)["pandas"], "pandas")


def _inspection(files: list[str]) -> Callable[[], object]:
    study = sp.Results(files, **workload.ROLES)._source.study
    groups = study.rows.group_by(study.keys).len("size").collect()

    def inspect() -> pl.DataFrame:
        inspection = Inspection(study, groups, small=False)
        return inspection.findings(inspection.rows(study.rows).collect())

    return inspect


def _with_gaps(gaps: pl.Expr, rows: pl.DataFrame, folder: Path) -> None:
    rows.with_columns(pl.when(~gaps).then("se")).write_parquet(folder / "all.parquet")


def _missing_ses(where: str, files: list[str]) -> None:
    def lazy() -> pl.DataFrame:
        return pl.scan_parquet(files).perf.summarize(**workload.ROLES, measures="core").collect()

    check_against_duckdb(files, "core")
    assert_frame_equal(lazy(), ours(files, "core")().frame)
    t = race(9, warm_up=False, core=ours(files, "core"), lazy=lazy, sql=partial(workload.duckdb_core, files))
    show_ratio(f"Core set, one SE in 500 missing {where}", t["core"], t["sql"], "DuckDB", at_most=0.9)
    show_ratio("The same, by the lazy `frame.perf.summarize`", t["lazy"], t["sql"], "DuckDB", at_most=0.9)


def _larger_sets(files: list[str]) -> None:
    sql = check_against_duckdb(files, "standard")["sql"]
    t = race(
        5,
        floor=partial(workload.floor, files),
        standard=ours(files, "standard"),
        robust=ours(files, "standard", mcse="robust"),
        all=ours(files, "all"),
    )
    show_ratio("Standard set", t["standard"], t["floor"], "floor", at_most=3)
    show_ratio("Standard set", t["standard"], sql, "DuckDB", at_most=0.45)
    show_ratio("Standard set, robust MCSEs", t["robust"], t["floor"], "floor", at_most=4)
    show_ratio("All measures", t["all"], t["floor"], "floor", at_most=9)


def _by_night(rows: pl.DataFrame, folder: Path) -> None:
    for night in range(10):
        rows.filter(pl.col("rep") // 1000 == night).write_parquet(folder / f"{night}.parquet")


def _cache(files: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        last_night, tonight = Path(folder, "nine"), Path(folder, "ten")
        ours(files[:-1], "core", cache=last_night)()

        def cached() -> sp.Summary:
            shutil.copytree(last_night, tonight, dirs_exist_ok=True)
            return ours(files, "core", cache=tonight)()

        assert_frame_equal(cached().frame, ours(files, "core")().frame)
        t = race(7, cached=cached, plain=ours(files, "core"))
    show_ratio("One new file of ten, with `cache=`", t["cached"], t["plain"], "without", at_most=0.25)
