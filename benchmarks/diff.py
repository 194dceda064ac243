"""How often `diff` raises a false alarm between two runs of one study."""

import warnings

import numpy as np
import polars as pl

import simperf_polars as sp
from benchmarks.timing import show

LAWS = ("normal", "Laplace", "skewed")
TRIALS = 50
# For each number of replications: the groups of one run, and of the pool from which each trial draws two runs.
SIZES = {50: (1_000, 30_000), 1_000: (100, 2_000)}


def pool(law: str, reps: int, groups: int, formula: str) -> sp.Summary:
    """The core measures of many groups that differ only by chance. Skewed estimates have SEs that are tied to them."""
    rng, size = np.random.default_rng([LAWS.index(law), reps]), reps * groups
    if law == "normal":
        noise = rng.normal(size=size)
    else:
        noise = rng.laplace(0, 0.5**0.5, size) if law == "Laplace" else (rng.gamma(2, 1, size) - 2) / 2**0.5
    se = 0.4 * np.sqrt(rng.chisquare(10, size) / 10) * (1 + 0.2 * noise if law == "skewed" else 1)
    rows = pl.DataFrame({"group": np.arange(size) // reps, "est": 1 + 0.4 * noise, "se": se})
    return sp.summarize(rows, estimate="est", se="se", true=1, by="group", measures="core", mcse=formula)


def false_alarms(summary: sp.Summary, groups: int) -> float:
    """The share of trials with any verdict but "not distinguishable"."""
    rng, frame = np.random.default_rng(0), summary.frame
    measures = frame["measure"].n_unique()

    def run(chosen: np.ndarray) -> sp.Summary:
        rows = frame[(chosen[:, None] * measures + np.arange(measures)).ravel()]
        return sp.Summary(rows.with_columns(group=np.arange(rows.height) // measures), summary._settings)

    def trial() -> bool:
        old, new = map(run, rng.choice(frame.height // measures, (2, groups), replace=False))
        return bool((new.diff(old)["verdict"] != "not distinguishable").any())

    return float(np.mean([trial() for _ in range(TRIALS)]))


def main() -> None:
    warnings.filterwarnings("ignore", "The diff leaves out")
    for reps, (groups, pooled) in SIZES.items():
        for formula in ("standard", "robust"):
            for law in LAWS:
                share = false_alarms(pool(law, reps, pooled, formula), groups)
                work = f"`diff` of {groups:,} groups of {reps:,}, {law} estimates, {formula} MCSEs"
                show(work, share, "of trials with a false alarm", at_most=0.1)
