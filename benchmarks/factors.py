"""How the time of `explain` grows, and how often the band of a trend holds the true curve."""

import itertools
from collections.abc import Callable

import numpy as np
import polars as pl

import simperf_polars as sp
from benchmarks.timing import race, show
from simperf_polars.study.settings import Settings

# True rates, over a factor that each study draws afresh between 0 and 1.
SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "a line": lambda x: 0.95 - 0.25 * x,
    "a bend": lambda x: 0.95 - 0.3 * x**2,
    "an S": lambda x: 1 / (1 + np.exp(3 - 6 * x)),
}
DESIGNS = ((60, 100, 2_000), (2_000, 1, 400))  # scenarios, replications of each, and studies


def summary_of(keys: pl.DataFrame, measure: str, values: np.ndarray, mcse: float) -> sp.Summary:
    frame = keys.with_columns(measure=pl.lit(measure), value=values, mcse=mcse)
    by = [key for key in keys.columns if key != "method"]
    return sp.Summary(frame, Settings(by, ["method"], None, [], 0.95, 0.05, {}, {}))


def crossed(factors: int) -> sp.Summary:
    names = [*(f"x{number}" for number in range(factors)), "method"]
    keys = pl.DataFrame(list(itertools.product((0, 1), repeat=len(names))), names, orient="row")
    effects = keys.select(pl.col("x0") + pl.col("x1") * pl.col("method")).to_series().to_numpy()
    return summary_of(keys, "bias", effects + np.random.default_rng(0).normal(0, 0.1, keys.height), 0.1)


def explain_times() -> None:
    small, large = crossed(9), crossed(12)
    t = race(3, small=lambda: small.explain("bias"), large=lambda: large.explain("bias"))
    show("`explain` for 9 factors", t["small"], "s")
    growth = 8 * (13 * 14) / (10 * 11)  # in groups times terms
    show(
        f"`explain` for 12 factors, which is {growth:.0f} times the work",
        t["large"] / t["small"],
        "×",
        at_most=round(growth),
    )


def band_coverage(shape: Callable[[np.ndarray], np.ndarray], scenarios: int, reps: int, studies: int) -> np.ndarray:
    """For each of the 50 points, the share of studies whose band holds the truth."""
    rng = np.random.default_rng(scenarios)
    x = rng.random(studies * scenarios)
    keys = pl.DataFrame({"x": x, "method": np.arange(studies).repeat(scenarios)})
    curves = summary_of(keys, "coverage", rng.binomial(reps, shape(x)) / reps, np.nan).trend("coverage", x="x")
    truth = pl.Series(shape(curves["x"].to_numpy()))
    held = (curves["mc_lower"] <= truth) & (truth <= curves["mc_upper"])
    return np.asarray(held.to_numpy().reshape(studies, -1).mean(axis=0))


def main() -> None:
    explain_times()
    for (scenarios, reps, studies), (name, shape) in itertools.product(DESIGNS, SHAPES.items()):
        held = 100 * band_coverage(shape, scenarios, reps, studies)
        work = f"A trend's 95% band holds {name}, from {scenarios:,} scenarios of {reps}"
        show(work, held.mean(), f"% on average, and {held.min():.0f}% at the worst point", at_least=92)
