"""`sp.testing.assert_performance`."""

import math
import re
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from scipy import stats

import simperf_polars as sp
from simperf_polars.testing import assert_performance, expectations, looks

SIZE = {"expect": {"rejection_rate": 0.05}, "p_value": "est", "vectorised": True}


def two_samples(rng, reps, sd):
    return rng.normal(0, sd, (reps, 15)), rng.normal(0, 1, (reps, 45))


def welch(samples):
    return stats.ttest_ind(*samples, axis=1, equal_var=False).pvalue


def pooled(samples):
    return stats.ttest_ind(*samples, axis=1).pvalue


def normal(rng):
    return rng.normal()


def honest(z):
    return {"est": z, "se": 1.0}


def failure(*arguments, **options):
    with pytest.raises(AssertionError) as raised:
        assert_performance(*arguments, **options)
    return str(raised.value)


def test_scipys_welch_test_holds_its_size():
    summary = sp.testing.assert_performance(two_samples, welch, {"sd": [1, 3]}, **SIZE)
    assert summary.wide()["rejection_rate"].to_list() == pytest.approx([0.05, 0.05], abs=0.012)


def test_a_test_that_pools_unequal_variances_is_rejected():
    head, line = failure(two_samples, [welch, pooled], {"sd": [1, 3]}, **SIZE).splitlines()
    assert head == "1 of 4 figures is not as expected (the chance of a false alarm is at most 0.0001):"
    figure = r"rejection_rate is 0\.2\d+ \(MCSE 0\.01\d, from 1,000 replications\); expected 0.05, within 0.02"
    assert re.fullmatch(f"  sd = 3, method = pooled: {figure}", line)


def test_a_range_lets_a_cautious_interval_pass():
    def cautious(z):
        return {"lower": z - 3, "upper": z + 3}

    assert assert_performance(normal, cautious, true=0, expect={"coverage": (0.95, 1)}).wide()["coverage"][0] > 0.98
    assert "expected 0.95," in failure(normal, cautious, true=0, expect={"coverage": 0.95})


def test_a_mean_is_judged_by_its_mcse():
    options = {"expect": {"bias": (-0.05, 0.05)}, "within": {"bias": 0.3}}
    assert abs(assert_performance(normal, honest, true=0, **options).wide()["bias"][0]) < 0.2
    assert re.search(r"bias is -0\.\d+ .*expected -0.05 to 0.05", failure(normal, honest, true=0.7, **options))


def test_too_few_replications_are_no_pass():
    said = failure(normal, honest, true=0, expect={"coverage": 0.95}, reps=50)
    assert said.startswith("1 of 1 figure is undecided after 50 replications.")


def test_an_mcse_of_zero_decides_nothing():
    said = failure(normal, lambda z: 0.0, true=0, expect={"bias": 0}, within={"bias": 1}, reps=130)
    assert "undecided" in said


def test_a_measure_of_ones_own_is_checked():
    positive = sp.custom.rate("positive", pl.col("est") > 0)
    assert_performance(normal, honest, expect={positive: 0.5}, within={"positive": 0.15})
    assert "positive is 0." in failure(normal, honest, expect={positive: (0.9, 1)}, within={positive: 0.1})


def test_each_estimand_is_checked():
    def terms(z):
        return [{"estimand": "a", "est": z}, {"estimand": "b", "est": z + 2}]

    said = failure(normal, terms, true=0, expect={"bias": 0}, within={"bias": 0.5})
    assert [line.split(":")[0] for line in said.splitlines()[1:]] == ["  estimand = b, method = terms"]


def fragile(z):
    return {"est": z, "se": 1 / (z < 1)}


def test_failed_fits_are_reported_with_a_pass_and_with_a_failure():
    with pytest.warns(sp.SimperfWarning, match=r"1\d(\.\d)?% of the fits failed where method = fragile"):
        assert_performance(normal, fragile, true=0, expect={"coverage": (0.9, 1)}, within={"coverage": 0.1})
    said = failure(normal, fragile, true=0, expect={"missing_rate": 0})
    assert "missing_rate is 0.1" in said
    assert "of the fits failed" in said


@pytest.mark.filterwarnings("ignore::simperf_polars.SimperfWarning")
def test_a_method_that_always_fails_ends_the_test_at_once():
    said = failure(normal, {"honest": honest, "broken": lambda z: 1 / 0}, true=0, expect={"coverage": 0.95})
    assert "method = broken: coverage is undefined, with no usable fit" in said


@pytest.mark.parametrize("block", [False, 64])
def test_each_scenario_runs_until_it_is_decided_and_nothing_is_run_twice(block):
    made = {0.1: 0, 2.0: 0}

    def one(rng, value):  # a factor named like a column of the summary
        made[value] += 1
        return rng.normal(0, value)

    def many(rng, reps, value):
        made[value] += reps
        return rng.normal(0, value, reps)

    options = {"true": 0, "expect": {"bias": 0}, "within": {"bias": 0.3}, "vectorised": block}
    frame = assert_performance(many if block else one, lambda x: x, {"value": [*made]}, **options).frame
    assert dict(frame.filter(measure="bias").select("value_key", "nsim").rows()) == made
    assert made[0.1] <= 128 < made[2.0]


def test_looks_begin_at_100_and_grow_by_a_fifth():
    assert looks(200) == [100, 120, 144, 173]


@pytest.mark.parametrize("events", [160, 180, 186, 190, 198, 200])
def test_a_rate_is_judged_by_its_likelihood_ratio(events):
    (rate,) = expectations({"coverage": (0.94, 0.96)}, {"coverage": 0.03}).values()
    binomial = stats.binom(200, [0.91, 0.99, 0.94, 0.96]).logpmf(events)
    ratio = np.max(binomial[:2] - binomial[2:])
    figure = pl.DataFrame({"value": events / 200, "nsim": 200})
    borderline = 2 * math.exp(-ratio)
    assert [figure.select(rate.fails(borderline * step)).item() for step in (0.9999, 1.0001)] == [False, True]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"expect": {}}, "must be dicts"),
        ({"expect": {"coverge": 0.95}}, "Did you mean 'coverage'"),
        ({"expect": {"coverage": 95}}, "between 0 and 1"),
        ({"expect": {"coverage": (0.96, 0.94)}}, "a number or a range"),
        ({"expect": {"coverage": (0, 1)}}, "nothing could fail"),
        ({"expect": {"bias": 0}}, "Give within"),
        ({"expect": {"bias": 0}, "within": {"bias": 0}}, "above 0"),
        ({"expect": {"coverage": 0.95}, "within": {"bias": 1}}, "measure in within"),
        ({"expect": {"coverage": 0.95}, "false_alarm": 5}, "false_alarm must"),
        ({"expect": {"coverage": 0.95}, "truth": 0}, "Did you mean 'true'"),
    ],
)
def test_bad_input_is_refused_before_any_work(options, words):
    with pytest.raises(sp.SimperfError, match=words):
        assert_performance(lambda rng: pytest.fail("ran"), honest, **options)


def test_importing_it_needs_no_pytest():
    loaded = subprocess.check_output([sys.executable, "-c", "import sys, simperf_polars.testing; print(*sys.modules)"])
    assert b"pytest" not in loaded.split()


def test_the_df_of_a_test_is_not_taken_for_an_intervals():
    def test(p):
        return {"pvalue": p, "df": 8}

    expected = {"expect": {"rejection_rate": 0.05}, "within": {"rejection_rate": 0.2}}
    summary = sp.testing.assert_performance(lambda rng: rng.uniform(), test, **expected)
    assert summary.frame.filter(measure="rejection_rate")["value"].item() < 0.15


def test_naming_only_df_keeps_the_other_outputs():
    with pytest.raises(AssertionError, match="coverage is 0"):
        sp.testing.assert_performance(
            lambda rng: rng.normal(), lambda x: {"est": x, "se": 0.01}, true=0, df=8, expect={"coverage": 0.95}
        )
