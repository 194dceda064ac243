import math

import numpy as np
import polars as pl
import pytest

import simperf_polars as sp
from tests.studies import ROLES, cell, methods_study


@pytest.mark.parametrize(
    ("measure", "arguments", "nsim"),
    [
        ("coverage", {"mcse": 0.005, "rate": 0.95}, 1900),
        ("coverage", {"mcse": 0.01, "rate": 0.95}, 475),
        ("power", {"mcse": 0.005}, 10_000),
        ("rejection_rate", {"mcse": 0.01, "rate": 0.5}, 2500),
        ("bias", {"mcse": 0.005, "empse": 0.1}, 400),
        ("bias", {"mcse": 0.005, "empse": 0.2}, 1600),
        ("bias", {"mcse": 0.01, "empse": 0.2}, 400),
        ("empse", {"mcse": 0.005, "empse": 0.2}, 801),
        ("mse", {"mcse": 0.001, "empse": 0.2}, 3200),
        ("mse", {"mcse": 0.001, "empse": 0.2, "bias": 0.1}, 4800),
        ("rmse", {"mcse": 0.005, "empse": 0.2}, 800),
        ("rmse", {"mcse": 0.005, "empse": 0.2, "bias": 0.1}, 960),
        ("rel_bias", {"mcse": 0.01, "empse": 0.2, "true": -0.5}, 1600),
    ],
)
def test_nsim_for(measure, arguments, nsim, simperf):
    assert sp.nsim_for(measure, **arguments) == nsim
    assert simperf("plan", measure, *(f"--{name}={value}" for name, value in arguments.items())) == (0, f"{nsim}\n", "")


def test_the_planned_size_gives_the_rmse_that_much_monte_carlo_error():
    errors = np.random.default_rng(0).normal(0.3, 0.2, (4000, sp.nsim_for("rmse", mcse=0.01, empse=0.2, bias=0.3)))
    assert np.sqrt((errors**2).mean(axis=1)).std() == pytest.approx(0.01, rel=0.04)


def test_nsim_to_detect(simperf):
    assert sp.nsim_to_detect(bias=0.02, empse=0.2) == 785
    assert simperf("plan", "--bias", "-0.02", "--empse", "0.2")[1] == "785\n"


def test_from_a_pilot(simperf, tmp_path):
    rows = methods_study()
    pilot = sp.summarize(rows, **ROLES)
    expected = math.ceil(rows.filter(n=10, method="a")["est"].var() / 0.002**2)
    assert cell(pilot.nsim_needed(bias=0.002, coverage=0.005), "bias", n=10, method="a")["nsim_needed"] == expected
    pilot.write(tmp_path / "pilot.parquet")
    assert str(expected) in simperf("plan", "--pilot", tmp_path / "pilot.parquet", "--target", "bias=0.002")[1]
    with pytest.warns(sp.SimperfWarning, match="exactly 0 or 1"):
        assert pilot.nsim_needed(missing_rate=0.01)["nsim_needed"].null_count() == 6


def test_a_pilot_plans_for_measures_of_your_own():
    rows = methods_study()
    square, never = sp.custom.mean("square", pl.col("est") ** 2), sp.custom.rate("never", pl.col("est") > 99)
    with pytest.warns(sp.SimperfWarning, match="6 rates of exactly 0 or 1"):
        needed = sp.summarize(rows, **ROLES, measures=[square, never]).nsim_needed(square=0.01, never=0.01)
    expected = math.ceil((rows.filter(n=10, method="a")["est"] ** 2).var() / 0.01**2)
    assert cell(needed, "square", n=10, method="a")["nsim_needed"] == expected


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (lambda: sp.nsim_for("coverage", mcse=0), "above 0"),
        (lambda: sp.nsim_for("coverage", mcse=0.01, rate=95), "write 0.95"),
        (lambda: sp.nsim_for("bias", mcse=0.01), "needs empse"),
        (lambda: sp.nsim_for("rel_bias", mcse=0.01, empse=1), "needs true"),
        (lambda: sp.nsim_for("rel_bias", mcse=0.01, empse=1, true=0), "must not be 0"),
        (lambda: sp.nsim_to_detect(bias=0, empse=1), "above 0"),
        (lambda: sp.summarize(methods_study(), **ROLES).nsim_needed(median=0.1), "measure in this summary"),
    ],
)
def test_bad_input(plan, message):
    with pytest.raises(sp.SimperfError, match=message):
        plan()


def test_nsim_to_detect_follows_alpha_and_power():
    assert sp.nsim_to_detect(bias=0.02, empse=0.2, alpha=0.01, power=0.9) == math.ceil((10 * (2.5758 + 1.2816)) ** 2)


@pytest.mark.parametrize("true", [5.6e-17, [1, 2]])
def test_relative_bias_needs_one_truth_that_is_not_zero(true):
    with pytest.raises(sp.SimperfError, match="true"):
        sp.nsim_for("rel_bias", mcse=0.01, empse=0.2, true=true)


@pytest.mark.parametrize("sizes", [(200, 200), (200, 100)])
def test_a_plan_allows_for_the_fits_that_fail(sizes, tmp_path):
    rows = pl.concat(pl.DataFrame({"n": i, "est": [1.0, None, -1.0, None] * (k // 4)}) for i, k in enumerate(sizes))
    sp.summarize(rows, estimate="est", true=0, by="n", measures="bias").write(tmp_path / "pilot.parquet")
    plan = sp.Summary.read(tmp_path / "pilot.parquet").nsim_needed(bias=0.01)
    # With half the fits usable and a variance of K/(K - 1), the squared MCSE is 1/(k/2 - 1).
    assert plan["nsim_needed"].to_list() == [math.ceil(k / (k / 2 - 1) / 0.01**2) for k in sizes]


def test_a_pilot_that_does_not_know_its_failures_says_so():
    pilot = sp.Summary.from_frame(pl.DataFrame({"measure": "bias", "value": 0.0, "mcse": 0.1, "nsim": 100}))
    with pytest.warns(sp.SimperfWarning, match="counts usable replications"):
        assert pilot.nsim_needed(bias=0.05)["nsim_needed"].item() == 400
