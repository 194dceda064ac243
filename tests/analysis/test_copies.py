"""Replications that are copies under new ids are found, and chance ties are not."""

import warnings

import numpy as np
import polars as pl
import pytest

import simperf_polars as sp
from simperf_polars.engine import replications

RNG = np.random.default_rng(0)
FIFTY = RNG.normal(size=50)
COPIED = {
    "a block for each worker": np.tile(FIFTY, 8),
    "dealt out in turn": np.repeat(FIFTY, 8),
    "in any order": RNG.permutation(np.tile(FIFTY, 8)),
    "two workers of eight": np.concatenate([FIFTY, RNG.normal(size=300), FIFTY]),
    "rounded": np.tile(RNG.normal(size=200).round(1), 2),
    "a proportion": np.tile(RNG.binomial(200, 0.3, 300) / 200, 3),
}
INDEPENDENT = {
    "binary": lambda rng, k: rng.integers(0, 2, k),
    "a proportion": lambda rng, k: rng.binomial(200, 0.3, k) / 200,
    "a log odds ratio": lambda rng, k: np.log((rng.binomial(30, 0.4, k) + 0.5) / (rng.binomial(30, 0.3, k) + 0.5)),
    "a rank": lambda rng, k: rng.integers(0, k // 4, k),
    "a lasso's count": lambda rng, k: rng.integers(1, 40, k) * (rng.random(k) < 0.1),
    "rounded": lambda rng, k: rng.normal(size=k).round(2),
    "sorted": lambda rng, k: np.sort(rng.binomial(400, 0.5, k)),
}


def notes_on(rows, measures="mean", **roles):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        sp.summarize(rows, estimate="est", measures=measures, **roles)
    return [warning.message.note for warning in heard]


@pytest.mark.parametrize("measures", ["mean", "median"])
@pytest.mark.parametrize("how", COPIED)
def test_copies_are_found_in_their_own_group(how, measures):
    est = COPIED[how]
    fits = {"sound": np.random.default_rng(1).normal(size=len(est)), "copied": est}
    rows = pl.concat(pl.DataFrame({"m": m, "rep": range(len(est)), "est": x}) for m, x in fits.items())
    (note,) = notes_on(rows.sample(fraction=1, shuffle=True, seed=0), measures, method="m", rep="rep")
    assert (note.code, note.groups.keys) == ("copied_replications", {"m": ["copied"]})
    assert note.groups.total == len(est) - len(set(est))


@pytest.mark.parametrize("law", INDEPENDENT)
def test_a_discrete_estimator_raises_no_alarm(law):
    rng = np.random.default_rng(2)
    sizes = [100] * 100 + [1000] * 30 + [20_000]
    rows = pl.concat(pl.DataFrame({"n": i, "est": INDEPENDENT[law](rng, k)}) for i, k in enumerate(sizes))
    assert notes_on(rows, by="n") == []


@pytest.mark.parametrize("measures", ["mean", "median"])
def test_a_sample_of_a_very_large_group_keeps_its_copies(measures, as_if_large, monkeypatch):
    monkeypatch.setattr(replications, "_SPOT_ROWS", 500)
    rows = pl.DataFrame({"rep": range(4000), "est": np.tile(np.random.default_rng(3).normal(size=2000), 2)})
    assert [note.code for note in notes_on(rows, measures, rep="rep")] == ["copied_replications"]


def test_time_points_are_not_sent_to_rep():
    rows = pl.DataFrame({"rep": np.repeat(range(50), 8), "t": np.tile(range(8), 50), "est": np.repeat(FIFTY, 8)})
    (note,) = notes_on(rows, rep="rep")
    assert "give time points or terms as estimand. Add a column to rep only if" in str(note)
