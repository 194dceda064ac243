import itertools
import re

import numpy as np
import polars as pl
import pytest

import simperf_polars as sp
from simperf_polars.analysis import least_squares
from simperf_polars.analysis.explain import NOISE, REST
from simperf_polars.study.settings import Settings
from tests.conftest import ROOT
from tests.studies import methods_study


def grid(**sizes):
    return pl.DataFrame(list(itertools.product(*map(range, sizes.values()))), list(sizes), orient="row")


def shares(keys, values, mcse=0.0, measure="bias", **more):
    method = [key for key in keys.columns if key == "method"]
    by = [key for key in keys.columns if key not in method]
    frame = keys.with_columns(measure=pl.lit(measure), value=pl.Series(values), mcse=pl.lit(mcse, pl.Float64))
    table = sp.Summary(frame, Settings(by, method, None, [], 0.95, 0.05, {}, {}, **more)).explain(measure)
    assert table.schema == {"term": pl.String, "share": pl.Float64}
    assert table["share"].sum() == pytest.approx(1) and table["share"].min() >= 0
    return dict(table.rows())


def r_squared(keys, y, *terms):
    design = np.hstack([keys.select(pl.concat_str(term, separator=" ")).to_dummies().to_numpy() for term in terms])
    return 1 - np.var(y - design @ np.linalg.lstsq(design, y)[0]) / np.var(y)


def test_a_crossed_design_gives_the_analysis_of_variance_less_the_noise():
    keys, y = grid(a=3, b=4, method=5), np.random.default_rng(0).normal(size=(3, 4, 5))
    centred = y - y.mean()
    a, b = centred.mean((1, 2)), centred.mean((0, 2))
    ab, total = centred.mean(2) - a[:, None] - b, (centred**2).sum()
    found = shares(keys, y.ravel(), mcse=0.01)
    assert list(found) == ["a", "b", "method", "a × b", "a × method", "b × method", NOISE, REST]
    assert found["a"] == pytest.approx((20 * (a**2).sum() - 2 * 0.01**2) / total)
    assert found["a × b"] == pytest.approx((5 * (ab**2).sum() - 6 * 0.01**2) / total)
    assert found[NOISE] == pytest.approx(59 * 0.01**2 / total)


@pytest.mark.parametrize("seed", range(4))
def test_a_design_with_holes_matches_least_squares_in_any_order(seed):
    rng = np.random.default_rng(seed)
    keys = grid(a=4, b=3, c=5).sample(40, seed=seed)
    y = rng.normal(size=40) + keys["a"].to_numpy()
    found = shares(keys, y)
    assert found["a"] + found["b"] + found["c"] == pytest.approx(r_squared(keys, y, "a", "b", "c"))
    assert 1 - found[REST] == pytest.approx(r_squared(keys, y, *itertools.combinations("abc", 2)))
    turned = shares(keys.select("c", "b", "a").reverse(), y[::-1].copy())
    assert (turned["a"], turned["c × b"]) == pytest.approx((found["a"], found["b × c"]))


def test_two_keys_that_go_together_are_one_term():
    keys = pl.DataFrame({"n": [10, 20, 40], "events": [5, 10, 20], "fixed": "x"})
    expected = {"n + events": 1, "fixed": 0, "(n + events) × fixed": 0, NOISE: 0, REST: 0}
    assert shares(keys, [1.0, 2.0, 4.0]) == pytest.approx(expected)


def test_a_key_that_is_nested_in_another_joins_it():
    keys = grid(df=4, n=3).with_columns(tails=pl.col("df") < 2)
    found = shares(keys, keys["tails"].cast(pl.Float64), mcse=0.001)
    assert found["df + tails"] == pytest.approx(1, abs=1e-3)


def test_pairs_that_a_fraction_confounds_are_one_term():
    keys = grid(a=2, b=2, c=2).with_columns(d=(pl.col("a") + pl.col("b") + pl.col("c")) % 2)
    y = 2.0 * ((keys["a"] + keys["b"]) % 2) + (keys["a"] + keys["c"]) % 2
    found = {term: share for term, share in shares(keys, y).items() if share > 1e-9}
    assert found == pytest.approx({"a × b + c × d": 0.8, "a × c + b × d": 0.2})


def test_a_factor_that_only_goes_along_with_another_has_no_share():
    keys = grid(real=6, junk=6).filter((pl.col("real") - pl.col("junk")).abs() <= 1)
    y = keys["real"].to_numpy() + np.random.default_rng(0).normal(0, 0.01, keys.height)
    found = shares(keys, y, mcse=0.01)
    assert (found["real"], found["junk"]) == pytest.approx((1, 0), abs=1e-3)


def space_filling(seed, scenarios, *names):
    rng = np.random.default_rng(seed)
    return pl.DataFrame({name: rng.uniform(-1, 1, scenarios) for name in names}), rng.normal(0, 0.02, scenarios)


@pytest.mark.parametrize("seed", range(3))
def test_continuous_factors_get_the_shares_of_their_variances(seed):
    keys, noise = space_filling(seed, 400, "line", "bowl", "junk")
    line, bowl = keys["line"].to_numpy(), 2 * keys["bowl"].to_numpy() ** 2
    found, total = shares(keys, line + bowl + noise, mcse=0.02), line.var() + bowl.var()
    assert (found["line"], found["bowl"]) == pytest.approx((line.var() / total, bowl.var() / total), abs=0.02)
    assert sum(share for term, share in found.items() if "junk" in term) < 0.005


def test_a_pair_is_found_among_more_terms_than_the_scenarios_can_fit():
    keys, noise = space_filling(0, 80, *"abcdef")
    found = shares(keys, (keys["a"] * keys["b"]).to_numpy() + noise, mcse=0.02)
    assert max(found, key=found.get) == "a × b"


def test_a_continuous_factor_may_act_on_one_method_and_have_a_missing_level():
    keys = space_filling(1, 60, "rho")[0].with_columns(pl.col("rho").shift()).join(grid(method=2), how="cross")
    found = shares(keys, keys["rho"].fill_null(3) * (2 * keys["method"] - 1))
    assert found["rho × method"] + found["method"] == pytest.approx(1)


def test_two_continuous_factors_that_go_together_are_one_term():
    keys, noise = space_filling(2, 50, "x")
    found = shares(keys.with_columns(double=2 * pl.col("x")), keys["x"] + noise, mcse=0.02)
    assert found["x + double"] == pytest.approx(1, abs=0.01)


def test_both_ways_of_fitting_agree(monkeypatch):
    keys = grid(a=4, b=3, c=5, method=2).sample(70, seed=0)
    y = np.random.default_rng(0).normal(size=70) + keys["a"].to_numpy()
    dense = shares(keys, y, mcse=0.1)
    monkeypatch.setattr(least_squares, "_SMALL", 0)
    assert shares(keys, y, mcse=0.1) == pytest.approx(dense, abs=1e-6)


def test_one_key_with_null_values_and_a_null_level():
    found = shares(pl.DataFrame({"*": ["a", "b", None, "d"]}), [0.0, None, 1.0, 2.0], mcse=0.1)
    assert found == pytest.approx({"*": 0.99, NOISE: 0.01, REST: 0})


@pytest.mark.parametrize("correlation", [0, 0.9, 1])
def test_pure_noise_is_called_noise(correlation):
    keys, rng = grid(a=3, b=3, method=4), np.random.default_rng(1)
    noise = []
    for _ in range(30):
        y = np.sqrt(correlation) * rng.normal(size=9).repeat(4) + np.sqrt(1 - correlation) * rng.normal(size=36)
        noise.append(shares(keys, y, mcse=1.0)[NOISE])
    assert np.mean(noise) > 0.95


def test_many_groups_with_holes():
    keys, rng = grid(a=150, b=40, method=4).sample(fraction=0.8, seed=0), np.random.default_rng(2)
    y = np.where(keys["method"] < 2, -1, 1) + rng.normal(size=keys.height)
    found = shares(keys, y, mcse=1.0)
    assert (found["method"], found[NOISE]) == pytest.approx((0.5, 0.5), abs=0.02)


def test_an_estimands_units_do_not_matter_but_its_rates_do():
    keys = grid(term=2, n=3, method=2)
    y = np.random.default_rng(3).normal(size=12) + keys["n"].to_numpy()
    rescaled = np.where(keys["term"] == 1, 1000 * y + 50, y)
    assert shares(keys, rescaled, estimand="term") == pytest.approx(shares(keys, y, estimand="term"))
    for measure in ("coverage", "rel_bias"):
        assert shares(keys, 0.8 + 0.1 * keys["term"], measure=measure, estimand="term")["term"] == pytest.approx(1)


ROLES = {"estimate": "est", "se": "se", "df": "df", "true": "delta", "method": "method", "rep": "rep"}
ROLES |= {"by": ["delta", "n", "sd"]}


def test_the_t_tests_coverage_turns_on_the_design_and_their_bias_on_nothing():
    summary = sp.summarize(sp.example("ttest"), **ROLES)
    coverage = dict(summary.explain("coverage").rows())
    assert coverage["delta"] == 0 and min(coverage["n"], coverage["n × sd"], coverage["n × method"]) > 0.1
    assert dict(summary.explain("bias").rows())[NOISE] == 1


@pytest.mark.parametrize(
    ("rows", "measure", "message"),
    [
        (True, "covrage", "Did you mean 'coverage'"),
        (True, "nsim", "the same in every group"),
        (pl.int_range(pl.len()) == 0, "bias", "two groups or more"),
    ],
)
def test_bad_input(rows, measure, message):
    with pytest.raises(sp.SimperfError, match=message):
        sp.summarize(sp.example("ttest").filter(rows), **ROLES, measures=["nsim", "bias", "coverage"]).explain(measure)


def test_the_command(simperf):
    flags = "--estimate est --se se --df df --true delta --method method --by delta,n,sd --measure coverage".split()
    status, printed, _ = simperf("explain", ROOT / "data/ttest.parquet", *flags)
    share = dict(sp.summarize(sp.example("ttest"), **ROLES).explain("coverage").rows())["n × sd"]
    assert status == 0 and re.search(rf"n × sd +{share:.3f}\s", printed)


def test_a_list_of_levels_does_not_turn_noise_into_effects():
    for seed in range(10):
        rows = methods_study(seed, reps=50, methods="ab", scenarios=range(4))
        roles = {"estimate": "est", "true": 1, "method": "method", "by": "n"}
        one, several = (
            dict(sp.summarize(rows, **roles, level=level, measures="bias").explain("bias").rows())
            for level in (0.95, [0.5, 0.8, 0.9, 0.95, 0.99])
        )
        assert several["level"] == 0 and several["Monte Carlo noise"] >= one["Monte Carlo noise"] - 1e-6


def test_the_command_explains_a_measure_of_your_own_by_default(simperf):
    status, output, _ = simperf("explain", ROOT / "data/ttest.parquet", "--mean", "se", "--by", "sd", "--format", "csv")
    assert status == 0 and output.splitlines()[1].startswith("sd,0.99")


@pytest.mark.parametrize("name", ["*", "^a.*$"])
def test_a_key_may_be_named_like_a_pattern(name):
    rows = methods_study().select(pl.col("n").alias(name), est=pl.col("est") + pl.col("n"))
    summary = sp.summarize(rows, estimate="est", by=name, alpha=[0.01, 0.05], labels={f"{name}:10": "few"})
    shares = sp.summarize(rows, estimate="est", by=name, measures="mean").explain("mean")
    assert shares.row(0) == (name, pytest.approx(1, abs=1e-3)) and name in summary.explain("empse")["term"]
