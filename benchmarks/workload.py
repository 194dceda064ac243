"""The benchmark study, and the same work done by the floor, by hand-written DuckDB SQL and by hand-written Polars."""

import tempfile
from pathlib import Path

import duckdb
import numpy as np
import polars as pl

ROLES = {"estimate": "est", "se": "se", "true": "theta", "method": "method", "by": ["scenario"], "rep": "rep"}
METHODS = ["a", "b", "c", "d"]
SCENARIOS = 250


def study(millions):
    """The files of a study with that many million rows, ten million a file; 0.1% of the fits failed."""
    folder = Path(tempfile.gettempdir()) / "simperf-workload"
    folder.mkdir(exist_ok=True)
    paths = [folder / f"part-{i}.parquet" for i in range(millions // 10)]
    for i, path in enumerate(paths):
        if not path.exists():
            _part(i).write_parquet(path.with_suffix(".tmp"))
            path.with_suffix(".tmp").rename(path)
    return [str(p) for p in paths]


def _part(i, reps=10_000):
    rng = np.random.default_rng(i)
    n = SCENARIOS * reps * len(METHODS)
    scenario = np.repeat(np.arange(SCENARIOS, dtype="int32"), reps * len(METHODS))
    theta = 0.1 + scenario / 100
    est = theta + np.repeat(rng.normal(0, 0.1, n // len(METHODS)), len(METHODS)) + rng.normal(0, 0.05, n)
    est[rng.random(n) < 0.001] = np.nan
    return pl.DataFrame(
        {
            "scenario": scenario,
            "rep": np.tile(np.repeat(np.arange(reps, dtype="int32") + i * reps, len(METHODS)), SCENARIOS),
            "method": pl.Series(METHODS).gather(np.arange(n) % len(METHODS)),
            "theta": theta,
            "est": pl.Series(est).fill_nan(None),
            "se": 0.11 * np.sqrt(rng.chisquare(40, n) / 40),
        }
    )


def floor(files):
    return pl.scan_parquet(files).group_by("scenario", "method").agg(pl.col("est", "se", "theta").mean()).collect()


def _rows(files):
    return f"""select scenario, method, rep,
        case when isfinite(est) then est end t, case when isfinite(est) and isfinite(theta) then est - theta end e,
        case when isfinite(est) and isfinite(se) and se >= 0 then se end s from read_parquet({files})"""


_CORE = """select scenario, method, count(*) n, count(t) k, avg(t) centre, stddev(t) empse, count(e) ke, avg(e) bias,
    stddev(e) sde, avg(e * e) mse, stddev(e * e) sdmse, count(s) kv, avg(s * s) v, var_samp(s * s) vv,
    stddev(case when s is not null then t end) empse_v, count(e * s) kc,
    avg((abs(e) <= 1.959964 * s)::int) coverage, avg((abs(t) >= 1.959964 * s)::int) power from r group by all"""


def duckdb_core(files):
    return duckdb.sql(f"with r as ({_rows(files)}) {_CORE}").fetchall()


def duckdb_standard(files):
    return duckdb.sql(f"""with r as not materialized ({_rows(files)}), g as materialized ({_CORE}),
        ref as (select scenario, rep, t t0 from r where method = 'a'),
        second as (select scenario, method, avg((abs(t - centre) <= 1.959964 * s)::int) be, corr(t, t0) rho
                   from r join g using (scenario, method) left join ref using (scenario, rep) group by all)
        select * from g join second using (scenario, method)""").fetchall()


def by_hand():
    """Eight core measures and their MCSEs as a Polars user would write them, with no rules for unusable values."""
    t, se = pl.col("est"), pl.col("se")
    e, v, k = t - pl.col("theta"), se**2, t.count()
    coverage, power = (e.abs() <= 1.959964 * se).mean(), (t.abs() >= 1.959964 * se).mean()
    mse, mse_mcse, ratio = (e**2).mean(), (e**2).std() / k.sqrt(), v.mean().sqrt() / t.std()
    pairs = {
        "bias": (e.mean(), e.std() / k.sqrt()),
        "empse": (t.std(), t.std() / (2 * (k - 1)).sqrt()),
        "mse": (mse, mse_mcse),
        "rmse": (mse.sqrt(), mse_mcse / (2 * mse.sqrt())),
        "modse": (v.mean().sqrt(), (v.var() / (4 * k * v.mean())).sqrt()),
        "rel_error": (100 * (ratio - 1), 100 * ratio * (v.var() / (4 * k * v.mean() ** 2) + 1 / (2 * (k - 1))).sqrt()),
        "coverage": (coverage, (coverage * (1 - coverage) / k).sqrt()),
        "power": (power, (power * (1 - power) / k).sqrt()),
    }
    return [x.alias(name + end) for name, pair in pairs.items() for x, end in zip(pair, ("", "_mcse"), strict=False)]


def by_perf():
    """The same sixteen figures from the namespace."""
    true, se = {"true": "theta"}, {"se": "se"}
    roles = {
        "bias": true,
        "empse": {},
        "mse": true,
        "rmse": true,
        "modse": se,
        "rel_error": se,
        "coverage": true | se,
        "power": se,
    }
    return [getattr(pl.col("est").perf, name + end)(**given) for name, given in roles.items() for end in ("", "_mcse")]


def contexts(files):
    """The places where people put expressions: each takes a list of them and gives the result."""
    keys, rows = ["scenario", "method"], pl.read_parquet(files)
    return {
        "lazy": lambda exprs: pl.scan_parquet(files).group_by(keys).agg(exprs).collect(),
        "beside a median": lambda exprs: pl.scan_parquet(files).group_by(keys).agg(pl.median("est"), *exprs).collect(),
        "eager": lambda exprs: rows.group_by(keys).agg(exprs),
        "over": lambda exprs: rows.select(x.over(keys) for x in exprs),
    }
