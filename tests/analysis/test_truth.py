"""A truth that varies within a group, and a null or a truth of zero at very small and very large scales."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import simperf_polars as sp
from simperf_polars.analysis.summarize import Request, table

SPOILT = ["empse", "variance", "rel_error", "var_ratio", "be_coverage"]


def drawn_truth(k=2_000):
    """The posterior mean with its right SE, and a method that all but ignores the data. Only `drawn` has a prior."""
    rng = np.random.default_rng(1)
    frames = []
    for prior, theta in (("drawn", rng.normal(size=k)), ("fixed", np.zeros(k))):
        y = theta + rng.normal(size=k)
        for method, weight in (("bayes", 0.5), ("useless", 0.01)):
            group = {"prior": prior, "m": method, "rep": range(k)}
            frames.append(pl.DataFrame({**group, "theta": theta, "est": weight * y, "se": 0.5**0.5}))
    return sp.Results(pl.concat(frames), estimate="est", se="se", true="theta", method="m", by="prior", rep="rep")


def test_a_truth_that_varies_is_warned_of_where_it_does():
    with pytest.warns(sp.SimperfWarning, match="2 groups, first where prior = drawn.*random_truth=True") as caught:
        drawn_truth().summarize("core")
    assert [warning.message.code for warning in caught] == ["varying_truth"]


def test_it_is_no_concern_of_measures_of_the_error():
    with warnings.catch_warnings(action="error"):
        drawn_truth().summarize(["bias", "rmse", "coverage"])


@pytest.mark.parametrize(("prior", "starred"), [("drawn", False), ("fixed", True)])
def test_no_star_rests_on_the_spread_even_in_a_saved_summary(prior, starred, tmp_path, quiet):
    drawn_truth().summarize("rel_error").write(tmp_path / "s.parquet")
    lines = sp.Summary.read(tmp_path / "s.parquet").render(mark=True).splitlines()
    assert ("*" in next(line for line in lines if line.strip().startswith(prior))) == starred


def test_no_verdict_rests_on_the_spread(quiet):
    found = drawn_truth().compare([*SPOILT, "rmse"])
    assert found.filter(prior="drawn").drop_nulls("verdict")["measure", "verdict"].rows() == [("rmse", "worse")]
    assert found.filter(prior="fixed", measure="empse")["verdict"].item() == "better"


@pytest.mark.parametrize(
    ("truths", "sd", "varies"),
    [
        ([0.1, float(np.float32(0.1))], 1, False),
        ([0, 5.6e-17], 1, False),
        ([0, 5e-13], 1e-13, True),
        ([1e12, 1e12 + 5], 1, True),
    ],
)
def test_rounding_is_no_variation_but_an_effect_is_at_any_scale(truths, sd, varies, quiet):
    theta = np.tile(truths, 50)
    rows = {"theta": theta, "est": theta + np.random.default_rng(0).normal(0, sd, 100)}
    assert sp.summarize(rows, estimate="est", true="theta", measures="empse").settings["truth_varies"] == varies


@pytest.mark.parametrize("spread", ["se", "var", "limits"])
@pytest.mark.parametrize(
    ("null", "true", "se", "is_null"),
    [
        (0, 1e-12, 1e-13, False),
        (1e12, 1e12 + 1, 0.1, False),
        (0, 5.6e-17, 0.1, True),
        (0.1, np.float32(0.1), 0.1, True),
    ],
)
def test_the_null_is_true_only_within_a_thousandth_of_the_se(null, true, se, is_null, spread):
    rows = {"est": float(true) + se * np.random.default_rng(1).normal(size=50)}
    limits = {"lower": pl.col("est") - 2 * se, "upper": pl.col("est") + 2 * se}
    roles = {"se": {"se": se}, "var": {"var": se**2}, "limits": limits}[spread]
    summary = sp.summarize(rows, estimate="est", true=float(true), null=null, measures="power", **roles)
    assert ("Type I error" in summary.render()) == is_null


@pytest.mark.parametrize(("se", "expected"), [(1e-14, pytest.approx(0.5)), (1.0, None)])
def test_a_tiny_truth_is_zero_only_beside_a_far_larger_se(se, expected):
    summary = sp.summarize({"est": [1e-13, 2e-13]}, estimate="est", se=se, true=1e-13, measures="rel_bias")
    assert summary.frame["value"].item() == expected


def test_a_plan_for_a_tiny_truth():
    assert sp.nsim_for("rel_bias", mcse=0.01, empse=2e-14, true=5e-14) == 1_600


def test_a_tiny_effect_is_not_a_null_scenario():
    z = np.random.default_rng(0).normal(size=200)
    rows = pl.concat(pl.DataFrame({"delta": delta, "est": delta + 1e-14 * z}) for delta in (0.0, 1e-13))
    power = sp.Results(rows, estimate="est", se=1e-14, true="delta", by="delta").adjusted_power({"delta": 0})
    assert power.frame["value"].to_list() == [0.05, 1]


def test_the_default_null_is_still_known_in_another_process():
    ratio = np.exp(np.random.default_rng(0).normal(0, 0.2, 200))
    results = sp.Results({"est": ratio, "lo": ratio / 1.5, "hi": ratio * 1.5}, estimate="est", lower="lo", upper="hi")
    study = results._source.study
    study = replace(study, spec=pickle.loads(pickle.dumps(study.spec)))
    _, settings = table(study, Request.of(study, "power", "standard", 0.95))
    assert [note.code for note in settings.notes] == ["default_null"]


@pytest.mark.parametrize("probe", [30, 41, 1_000])
def test_each_estimand_is_looked_at_for_a_ratio_however_many_a_probe_reaches(probe, monkeypatch):
    monkeypatch.setattr("simperf_polars.analysis.truth.PROBE_ROWS", probe)
    term, est = np.repeat(range(6), 40), np.random.default_rng(0).lognormal(2, 0.2, 240)
    rows = pl.DataFrame({"term": term, "est": est, "margin": np.where(term % 2, est / 4, 1.0)})
    with pytest.warns(sp.SimperfWarning, match="Power is about 100%") as caught:
        sp.summarize(rows, estimate="est", se=pl.col("margin") / 2, estimand="term", measures="power")
    assert caught[0].message.note.groups.keys == {"term": ["1", "3", "5"]}
