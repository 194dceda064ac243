"""The benchmark study, the same work in DuckDB and pandas, and the check that the answers agree."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

import simperf_polars as sp
from benchmarks import workload
from benchmarks.timing import race

_SQL_COLUMNS = "scenario method n k centre empse ke bias sde mse sdmse kv v vv empse_v kc coverage power be rho".split()


def ours(files: list[str], measures: object, **options: object) -> Callable[[], sp.Summary]:
    return lambda: sp.summarize(files, **workload.ROLES, measures=measures, **options)


def derived(name: str, write: Callable[[pl.DataFrame, Path], object]) -> list[str]:
    """The files of a study made from the 10-million-row one, which are kept between runs."""
    (original,) = workload.study(10)
    folder = Path(original).parent / name.replace(" ", "-").replace(",", "")
    if not folder.exists():
        draft = folder.with_suffix(".tmp")
        draft.mkdir(exist_ok=True)
        write(pl.read_parquet(original), draft)
        draft.rename(folder)
    return sorted(map(str, folder.iterdir()))


def check_against_duckdb(files: list[str], measures: str) -> dict[str, float]:
    """Checks our figures against DuckDB's, and gives the seconds that "ours" and "sql" took."""
    found = {}
    seconds = race(
        1,
        warm_up=False,
        ours=lambda: found.update(summary=ours(files, measures)()),
        sql=lambda: found.update(
            rows=(workload.duckdb_core if measures == "core" else workload.duckdb_standard)(files)
        ),
    )
    _check(**found)
    return seconds


def _check(summary: sp.Summary, rows: list[tuple[object, ...]]) -> None:
    sql = pl.DataFrame(rows, _SQL_COLUMNS[: len(rows[0])], orient="row").sort("scenario", "method")
    c, wide = pl.col, summary.wide()
    expected = sql.select(
        "empse",
        "bias",
        "mse",
        missing_rate=1 - c("k") / c("n"),
        bias_mcse=c("sde") / c("ke").sqrt(),
        mse_mcse=c("sdmse") / c("ke").sqrt(),
        modse_mcse=(c("vv") / (4 * c("kv") * c("v"))).sqrt(),
        rel_error=100 * (c("v").sqrt() / c("empse_v") - 1),
    )
    np.testing.assert_allclose(wide[expected.columns], expected, rtol=1e-7, atol=1e-9)
    rates = {"coverage": "coverage", "power": "power"}
    if "rho" in sql:
        rates["be_coverage"] = "be"
        ratio = (c("empse").first().over("scenario") / c("empse")) ** 2
        np.testing.assert_allclose(wide["rel_precision"], sql.select(100 * (ratio - 1)).to_series(), atol=1e-7)
        # The SQL does not count the shared replications, so this is the MCSE for methods that share them all.
        mcse = sql.select(200 * ratio * ((1 - c("rho") ** 2).clip(0) / (c("k") - 1)).sqrt()).to_series()
        np.testing.assert_allclose(wide["rel_precision_mcse"], mcse, rtol=0.1, atol=1e-4)
    for name, column in rates.items():  # the SQL rounds the critical value, which can tip a row or two
        assert ((wide[name] - sql[column]).abs() * sql["k"]).max() < 2.5, name


def pandas_core(files: list[str]) -> pd.DataFrame:
    def measures(group: pd.DataFrame) -> pd.Series:
        fits = group.dropna()
        error, k = fits.est - fits.theta, len(fits)
        values = {
            "missing_rate": 1 - k / len(group),
            "bias": error.mean(),
            "bias_mcse": error.std() / k**0.5,
            "empse": fits.est.std(),
            "mse": (error**2).mean(),
            "mse_mcse": (error**2).std() / k**0.5,
            "modse": (fits.se**2).mean() ** 0.5,
            "variance_of_v": (fits.se**2).var(),
            "coverage": (error.abs() <= 1.959964 * fits.se).mean(),
            "power": (fits.est.abs() >= 1.959964 * fits.se).mean(),
        }
        return pd.Series(values)

    rows = pd.read_parquet(files, columns=["scenario", "method", "est", "theta", "se"])
    return rows.groupby(["scenario", "method"])[["est", "theta", "se"]].apply(measures)
