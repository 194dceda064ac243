"""Seeded data for the tests."""

import inspect

import numpy as np
import polars as pl
from scipy import stats

import simperf_polars as sp
from simperf_polars.measures.catalogue import CATALOGUE

MEASURES = [name for name in CATALOGUE if name != "nsim"]
FORMULAS = ["standard", "robust", "jackknife", "simhelpers"]


def draws(seed, k=60, holes=True, scale=1.0, offset=0.0):
    """Skewed estimates with SEs tied to them and, if asked, every kind of unusable value."""
    rng = np.random.default_rng(seed)
    noise = rng.gamma(3, 0.5, k) - 1.3
    true = offset + scale * rng.uniform(0.5, 1.5, k)
    est = true + scale * noise
    se = scale * (0.6 + 0.2 * np.abs(noise)) * rng.uniform(0.8, 1.2, k)
    columns = {
        "est": est,
        "true": true,
        "se": se,
        "lower": est - 1.5 * se,
        "upper": est + 2 * se,
        "df": rng.uniform(0.5, 30, k),
        "ref": true + scale * (0.7 * noise + rng.normal(0, 0.5, k)),
        "p": rng.uniform(0, 0.3, k),
    }
    spoilers = {"se": [-1, np.inf], "lower": [1e12], "upper": [], "df": [0, -2, np.inf], "p": [1.5, -0.1]}
    for name, x in columns.items() if holes else ():
        bad = [np.nan, np.nan, *spoilers.get(name, [np.inf, -np.inf])]
        x[rng.choice(k, len(bad), replace=False)] = bad
    return columns


def as_frame(columns):
    """Every other NaN becomes a null, since users bring both."""
    odd = pl.int_range(pl.len()) % 2 == 1
    return pl.DataFrame(columns).select(pl.when(odd).then(pl.col(c).fill_nan(None)).otherwise(c) for c in columns)


def call(name, formula=None, **arguments):
    """A measure's expression, or its MCSE's, given those of the arguments that it takes."""
    method = getattr(sp.perf("p" if name == "rejection_rate" else "est"), f"{name}_mcse" if formula else name)
    arguments = {"true": "true", "ref": "ref", "formula": formula} | arguments
    return method(**{key: value for key, value in arguments.items() if key in inspect.signature(method).parameters})


def methods_study(seed=0, reps=200, methods=("a", "b", "c"), scenarios=(10, 20)):
    """A sound study: unbiased methods that share half their noise, with the right SEs. The truth is 1."""
    rng = np.random.default_rng(seed)
    frames = []
    for n in scenarios:
        shared = rng.normal(0, 0.2, reps)
        for method in methods:
            est = 1 + (shared + rng.normal(0, 0.2, reps)) / np.sqrt(2)
            se = 0.2 * rng.uniform(0.97, 1.03, reps)
            frames.append(pl.DataFrame({"n": n, "method": method, "rep": np.arange(reps), "est": est, "se": se}))
    return pl.concat(frames).cast({"n": pl.Int64})


ROLES = {"estimate": "est", "se": "se", "true": 1, "method": "method", "by": "n", "rep": "rep"}


FAULTY = {"estimate": "est", "se": "se", "true": -1, "method": "method", "by": ["n", "shape"], "rep": "rep"}


def faulty_study(reps=1_000):
    """noisy is sound but twice as variable as good; biased is off where shape is skew; bold's SEs are halved."""
    rng = np.random.default_rng(5)
    methods = {"good": (1, 0, 1), "noisy": (2, 0, 1), "biased": (1, -1, 1), "bold": (1, 0, 0.5)}
    frames = []
    for n in (10, 20, 30):
        for shape in ("flat", "skew"):
            z = stats.norm.ppf((rng.permutation(reps) + 0.5) / reps)
            for method, (spread, bias, shrink) in methods.items():
                est = -1 + 0.4 * (spread * z + (bias if shape == "skew" else 0))
                group = {"n": n, "shape": shape, "method": method, "rep": np.arange(reps)}
                frames.append(pl.DataFrame({**group, "est": est, "se": 0.4 * spread * shrink}))
    return pl.concat(frames)


def cell(frame, measure, **keys):
    return frame.filter(measure=measure, **keys).row(by_predicate=pl.lit(True), named=True)


AWKWARD = [
    "<b>ref</b>",
    "</script><img src=x onerror=alert(1)>",
    r"\input{x}",
    "50% & #1",
    "*a* |b| [c](d) `e`",
    "β ≤ x_1",
]


def awkward_results(**options):
    """Labels and column names that mean something to HTML, LaTeX, Markdown or Vega."""
    rows = methods_study(reps=40, methods=AWKWARD).with_columns(p=pl.col("est").abs() % 1)
    names = {"n": "size.of[0] <b>", "est": "conf.est", "method": 'it\'s "m"'}
    roles = {"estimate": names["est"], "by": names["n"], "method": names["method"], "p_value": "p", "ref": AWKWARD[0]}
    return sp.Results(rows.rename(names), **ROLES | roles | options)
