"""Our expressions wherever people put them, beside the same formulas written by hand."""

import inspect
from functools import partial

import numpy as np
import polars as pl

import simperf_polars as sp
from benchmarks import workload
from benchmarks.timing import race, show_ratio
from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.measures.statistic import FORMULAS

MEASURES = ["bias", "empse", "mse", "rmse", "modse", "rel_error", "coverage", "power"]
MOST = {"lazy": (1.4, 1.4), "beside a median": (1.8, 1.0), "eager": (1.8, 1.0), "over": (1.8, None)}


def main() -> None:
    files = workload.study(10)
    contexts, hand = workload.contexts(files), workload.by_hand()
    ways = {
        "hand": hand,
        "each": workload.by_perf(),
        "struct": [sp.perf("est").summary(MEASURES, true="theta", se="se")],
    }
    for place, run in contexts.items():
        _check_equal({way: run(exprs) for way, exprs in ways.items()}, [expr.meta.output_name() for expr in hand])
        t = race(
            9 if place == "lazy" else 2, warm_up=False, **{way: partial(run, exprs) for way, exprs in ways.items()}
        )
        show_ratio(f"Sixteen expressions, {place}", t["each"], t["hand"], "by hand", at_most=MOST[place][0])
        show_ratio(f"`perf.summary` of the same, {place}", t["struct"], t["hand"], "by hand", at_most=MOST[place][1])

    _small_study()
    sample, mcses = pl.read_parquet(files, n_rows=400_000), _every_mcse()
    for place, rows in (("lazy", sample.lazy()), ("eager", sample)):
        first = race(1, warm_up=False, **{name: partial(_grouped, rows, expr) for name, expr in mcses.items()})
        slowest = {name: partial(contexts[place], [mcses[name]]) for name in sorted(first, key=first.get)[-3:]}
        t = race(1, warm_up=False, floor=partial(workload.floor, files), **slowest)
        name = max(slowest, key=t.get)
        show_ratio(f"The slowest single expression, {place}: {name}", t[name], t["floor"], "floor", at_most=15)


def _grouped(rows: pl.DataFrame | pl.LazyFrame, expr: pl.Expr) -> pl.DataFrame:
    groups = rows.group_by("scenario", "method").agg(expr)
    return groups.collect() if isinstance(groups, pl.LazyFrame) else groups


def _small_study() -> None:
    """Here nearly all the time goes in building and planning."""
    rows, keys = sp.example("ttest"), ["delta", "n", "sd", "method"]
    t = race(
        15,
        struct=lambda: rows.group_by(keys).agg(sp.perf("est").summary(true="delta", se="se")),
        table=lambda: sp.summarize(rows, estimate="est", true="delta", se="se", by=keys),
    )
    show_ratio("`perf.summary` on 16,000 rows", t["struct"], t["table"], "`summarize`", at_most=1.25)


def _every_mcse() -> dict[str, pl.Expr]:
    """Each different MCSE, which is never quicker than its measure."""
    found: dict[str, pl.Expr] = {}
    for name in CATALOGUE.keys() - {"nsim"}:
        method = getattr(sp.perf("est"), f"{name}_mcse")
        roles = {"true": "theta", "se": "se", "ref": pl.col("theta") + pl.col("se")}
        given = {role: column for role, column in roles.items() if role in inspect.signature(method).parameters}
        for formula in FORMULAS:
            expr = method(**given, formula=formula)
            if not any(map(expr.meta.eq, found.values())):
                found[f"`{name}_mcse`, {formula}"] = expr
    return found


def _check_equal(results: dict[str, pl.DataFrame], columns: list[str]) -> None:
    def figures(frame: pl.DataFrame) -> np.ndarray:
        frame = frame.sort("scenario", "method") if "method" in frame else frame.gather_every(9_973)
        return (frame.unnest("summary") if "summary" in frame else frame).select(columns).to_numpy()

    np.testing.assert_allclose(figures(results["struct"]), figures(results["each"]), rtol=1e-8, atol=1e-12)
    # By hand, the SEs of the few failed fits are counted, and the critical value is rounded.
    np.testing.assert_allclose(figures(results["each"]), figures(results["hand"]), rtol=0.02, atol=0.03)
    exact = [columns.index(name) for name in ("bias", "bias_mcse", "empse", "mse", "rmse_mcse")]
    np.testing.assert_allclose(figures(results["each"])[:, exact], figures(results["hand"])[:, exact], atol=1e-12)
