"""Mean reported MCSE ÷ true Monte Carlo SD, over many repeats of one study. 1.00 is right."""

import numpy as np
import polars as pl

import simperf_polars as sp
from benchmarks.timing import show

STUDIES, REPS, TRUE = 2_000, 1_000, 1.0
LAWS = ("normal", "Laplace", "skewed")
FORMULAS = ("standard", "robust", "jackknife", "simhelpers")


def studies(law: str, se_df: int) -> pl.DataFrame:
    """Two methods that share their data. The second is a little biased, and some of every rate's events occur."""
    rng, size = np.random.default_rng(LAWS.index(law)), (2, STUDIES * REPS)
    if law == "normal":
        noise = rng.normal(size=size)
    else:
        noise = rng.laplace(0, 0.5**0.5, size) if law == "Laplace" else (rng.gamma(2, 1, size) - 2) / 2**0.5
    own = 0.05 + 0.4 * (0.9 * noise[0] + 0.19**0.5 * noise[1])
    spread = np.sqrt(rng.chisquare(se_df, size[1]) / se_df)
    se = 0.4 * spread * (1 + 0.5 * own if law == "skewed" else 1)
    index = np.arange(size[1])
    keys = {"study": index // REPS, "rep": index % REPS}
    rows = pl.DataFrame({**keys, "se": se, "p": rng.random(size[1]) ** 2})
    estimates = {"a": TRUE + 0.45 * noise[0], "b": TRUE + own}
    failed = pl.Series(rng.random(size[1]) < 0.02)
    return pl.concat(
        rows.with_columns(method=pl.lit(m), est=pl.Series(est).set(failed, None)) for m, est in estimates.items()
    )


def ratios(se_df: int, measures: str, formulas: tuple[str, ...]) -> pl.DataFrame:
    parts = []
    for law in LAWS:
        roles = {"estimate": "est", "se": "se", "p_value": "p", "method": "method", "by": "study", "rep": "rep"}
        results = sp.Results(studies(law, se_df), true=TRUE, **roles)
        for formula in formulas:
            frame = results.summarize(measures, formula).frame.filter(pl.col("measure") != "nsim", method="b")
            ratio = pl.mean("mcse") / pl.std("value")
            by_measure = frame.group_by("measure", maintain_order=True).agg(ratio=ratio)
            parts.append(by_measure.with_columns(formula=pl.lit(formula), law=pl.lit(law)))
    return pl.concat(parts)


def main() -> None:
    table = ratios(10, "all", FORMULAS)
    robust, is_median = table.filter(formula="robust"), pl.col("measure").str.contains("median")
    for name, rows, slack in (("Robust", robust.filter(~is_median), 0.05), ("Medians'", robust.filter(is_median), 0.1)):
        show(f"{name} MCSEs, lowest", rows["ratio"].min(), "× true SD", at_least=1 - slack)
        show(f"{name} MCSEs, highest", rows["ratio"].max(), "× true SD", at_most=1 + slack)
    # With precise, unbiased SEs this measure sits near its minimum, where a first-order method is at its worst.
    hardest = ratios(30, "var_rel_mse", ("robust", "jackknife"))
    for formula, least in hardest.group_by("formula", maintain_order=True).agg(pl.min("ratio")).rows():
        show(f"`var_rel_mse` with SEs on 30 df, {formula}, lowest", least, "× true SD", at_least=0.95)
    print(f"\nEach cell: {', '.join(LAWS)}.\n\n| Measure | {' | '.join(FORMULAS)} |\n|---|{'---|' * len(FORMULAS)}")
    for (measure,), rows in table.group_by("measure", maintain_order=True):
        cells = (" ".join(f"{ratio:.2f}" for ratio in rows.filter(formula=formula)["ratio"]) for formula in FORMULAS)
        print(f"| `{measure}` | {' | '.join(cells)} |")
