"""Coverage of estimate ± 2 SE for the Weibull distribution, F(x) = 1 − exp(−γx^β), by maximum likelihood.

The functions are vectorised: each row of `x` is one replication's sample.
"""

import numpy as np

import simperf_polars as sp

GAMMA = 2.0


def generate(rng: np.random.Generator, reps: int, n: int, beta: float) -> np.ndarray:
    return sp.sampling.inverse_transform(rng, (reps, n), quantile=lambda u: (-np.log1p(-u) / GAMMA) ** (1 / beta))


def fit(x: np.ndarray) -> dict[str, np.ndarray]:
    """Newton's method on the profile likelihood of β, with SEs from the observed information."""
    n, logs = x.shape[1], np.log(x)
    beta = np.pi / np.sqrt(6) / logs.std(axis=1)
    for _ in range(50):
        powers = np.exp(beta[:, None] * logs)
        gamma = n / powers.sum(axis=1)
        m1, m2 = (gamma * (powers * logs**k).mean(axis=1) for k in (1, 2))
        information = n * (1 / beta**2 + m2 - m1**2)
        step = n * (1 / beta + logs.mean(axis=1) - m1) / information
        if np.all(np.abs(step) < 1e-9 * beta):
            return {
                "gamma": gamma,
                "beta": beta,
                "se_gamma": gamma * np.sqrt(1 / n + m1**2 / information),
                "se_beta": information**-0.5,
                "loglik": n * (np.log(gamma * beta) + (beta - 1) * logs.mean(axis=1) - 1),
            }
        beta = np.maximum(beta + step, beta / 2)
    raise RuntimeError("no convergence")


def mle(x: np.ndarray, beta: float) -> list[dict[str, object]]:
    found = fit(x)
    rows = []
    for name, true in (("gamma", GAMMA), ("beta", beta)):
        est, se = found[name], found[f"se_{name}"]
        rows.append(
            {"estimand": name, "true": true, "est": est, "se": se, "lower": est - 2 * se, "upper": est + 2 * se}
        )
    return rows


methods = {"mle": mle}
design = {"beta": [0.5], "n": [100]}
reps, seed, vectorised = 100_000, 1, True
