"""Small studies that the runner's tests share, and ways to wait for a process."""

import os
import re
import signal
import time
import warnings

import numpy as np
import polars as pl
import psutil
from polars.testing import assert_frame_equal

import simperf_polars as sp

TIMEOUT = 2  # far more than a sound fit needs, and the clock leaves out the time that a machine stalls


def generate(rng, n, mu=0.0):
    return rng.normal(mu, 1, n)


def mean(x, n):
    return {"est": x.mean(), "se": x.std(ddof=1) / np.sqrt(n)}


def fussy(x, rng):
    if x[0] > 1:
        raise ValueError("no convergence")
    if x[0] < -1:
        warnings.warn("near the boundary", RuntimeWarning, stacklevel=1)
    return {"est": np.median(x) if x[1] > 0 else 0, "draw": rng.random(), "fine": x[0] > 0}


METHODS = {"mean": mean, "fussy": fussy}
DESIGN = {"n": [5, 10], "mu": [0, 0.5]}


def run(methods=METHODS, design=DESIGN, reps=40, seed=1, **options):
    return sp.simulate(generate, methods, design, reps=reps, seed=seed, **options).collect()


def generate_block(rng, reps, n):
    return rng.normal(0, 1, (reps, n))


def draw(rng):
    return rng.random()


def troubled(crashes=(), hangs=()):
    """Methods of which one crashes or hangs in these replications."""
    crashing, hanging = ([sp.replay(draw, rep=rep) for rep in reps] for reps in (crashes, hangs))

    def fragile(x):
        if x in crashing:
            os.kill(os.getpid(), signal.SIGSEGV)
        if x in hanging:
            re.match(r"(a+)+$", "a" * 60 + "b")  # compiled code, which keeps other threads from running
        return [{"estimand": "x", "est": x}, {"estimand": "twice", "est": 2 * x}]

    return {"before": lambda x: x, "fragile": fragile, "after": lambda x: -x}


def run_uniform(methods, **options):
    return sp.simulate(lambda rng: rng.random(), methods, reps=60, **options).collect()


def check_failures(rows, causes):
    failed = rows.drop_nulls("error")
    assert failed.select("rep", "method", "estimand").rows() == [
        (rep, "fragile", estimand) for rep in causes for estimand in ("x", "twice")
    ]
    assert all(causes[rep] in error for rep, error in failed.select("rep", "error").rows())
    sound = ~(pl.col("rep").is_in(list(causes)) & (pl.col("method") == "fragile"))
    assert_frame_equal(rows.filter(sound), run_uniform(troubled()).filter(sound), check_exact=True)


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
