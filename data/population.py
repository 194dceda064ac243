"""A non-parametric study: intervals for the mean of a fixed, skewed population, sampled without replacement.

The 400 incomes are made up. Put your own data in their place.
"""

import numpy as np
from scipy.special import stdtrit

import simperf_polars as sp

INCOMES = np.random.default_rng(0).lognormal(3.4, 0.8, 400).round(1)


def generate(rng: np.random.Generator, n: int) -> np.ndarray:
    return sp.sampling.resample(rng, INCOMES, n, replace=False)


def t_interval(sample: np.ndarray, n: int) -> dict[str, float]:
    """With the finite-population correction."""
    margin = stdtrit(n - 1, 0.975) * sample.std(ddof=1) * np.sqrt(1 / n - 1 / len(INCOMES))
    return interval(sample, sample.mean() - margin, sample.mean() + margin)


def bootstrap(sample: np.ndarray, rng: np.random.Generator, n: int) -> dict[str, float]:
    """The percentile interval, which takes the population to be infinite."""
    means = sp.sampling.resample(rng, sample, (499, n)).mean(axis=1)
    return interval(sample, *np.quantile(means, [0.025, 0.975]))


def interval(sample: np.ndarray, lower: float, upper: float) -> dict[str, float]:
    return {"true": INCOMES.mean(), "est": sample.mean(), "lower": lower, "upper": upper}


methods = {"t": t_interval, "bootstrap": bootstrap}
design = {"n": [10, 40, 160]}
reps, seed = 1000, 1
