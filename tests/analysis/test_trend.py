import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline

import simperf_polars as sp
from simperf_polars.analysis.trend import is_continuous

ROLES = {"estimate": "est", "true": 0, "method": "method", "by": "rho", "measures": "bias"}


def study(scenarios, reps=4, seed=0):
    rng = np.random.default_rng(seed)
    rows = pl.DataFrame({"rho": rng.uniform(0, 3, scenarios)})
    rows = rows.join(pl.DataFrame({"method": ["wavy", "flat"] * reps}), how="cross")
    bias = pl.when(method="wavy").then(pl.col("rho").sin()).otherwise(0)
    return rows.with_columns(est=bias + (0.1 + pl.col("rho")) * rng.normal(0, 0.1, rows.height))


def brute_force(x, y, level):
    """With SciPy's natural splines through each knot as the basis, carried on straight beyond the outer knots."""
    knots = np.quantile(x, np.linspace(0.05, 0.95, 5 if len(x) >= 100 else 4))
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")

    def design(at):
        inside = at.clip(knots[0], knots[-1])
        return spline(inside) + spline(inside, 1) * (at - inside)[:, None]

    points, bread = np.linspace(x.min(), x.max(), 50), np.linalg.inv(design(x).T @ design(x))
    hat, weights = design(x) @ bread @ design(x).T, design(points) @ bread @ design(x).T
    se = np.sqrt(np.diag(weights @ np.diag(((y - hat @ y) / (1 - np.diag(hat))) ** 2) @ weights.T))
    df = [min(sum(a**2) ** 2 / sum(a**4), len(x) - len(knots)) for a in weights]
    return np.column_stack([points, weights @ y, se, *stats.t.interval(level, df, weights @ y, se)])


@pytest.mark.parametrize(("scenarios", "level"), [(10, 0.95), (99, 0.8), (100, 0.95)])
def test_it_agrees_with_brute_force(scenarios, level):
    summary = sp.summarize(study(scenarios), **ROLES, mc_level=level)
    curves = summary.trend("bias", x="rho")
    assert curves.columns == ["method", "rho", "value", "mcse", "mc_lower", "mc_upper"]
    for method in ("wavy", "flat"):
        own = summary.frame.filter(method=method)
        expected = brute_force(own["rho"].to_numpy(), own["value"].to_numpy(), level)
        assert curves.filter(method=method).drop("method").to_numpy() == pytest.approx(expected)


def test_each_estimand_and_level_has_its_own_curve_and_other_factors_are_pooled():
    rows = study(12).join(pl.DataFrame({"term": ["a", "a", "b", "b"], "n": [1, 2, 1, 2]}), how="cross")
    roles = ROLES | {"by": ["rho", "n"], "estimand": "term", "se": 0.2, "level": [0.8, 0.9], "measures": "coverage"}
    curves = sp.summarize(rows, **roles).trend("coverage", x="rho")
    assert curves.columns[:4] == ["method", "term", "level", "rho"]
    assert curves.height == 2 * 2 * 2 * 50


def test_ties_and_a_lone_far_value_give_a_finite_band():
    rng = np.random.default_rng(0)
    rows = pl.DataFrame({"*": [1] * 20 + [2, 3, 10**9], "copy": range(23), "est": rng.normal(size=23)})
    curve = sp.summarize(pl.concat([rows, rows]), estimate="est", by=["*", "copy"], measures="mean").trend("mean", "*")
    assert np.isfinite(curve.to_numpy()).all()


def test_a_method_with_too_few_values_is_left_out_and_named():
    rows = study(20).filter((pl.col("method") == "wavy") | (pl.col("rho") < 0.3))
    with pytest.warns(sp.SimperfWarning, match="method = flat"):
        assert set(sp.summarize(rows, **ROLES).trend("bias", x="rho")["method"]) == {"wavy"}


@pytest.mark.parametrize(
    ("rows", "measure", "x", "message"),
    [
        (study(9), "bias", "rho", "10 scenarios or more.* in 9 scenarios"),
        (study(12).cast({"rho": pl.String}), "bias", "rho", "numeric factor"),
        (study(12), "bias", "roh", "Did you mean 'rho'"),
        (study(12), "bias", "method", "share their replications"),
        (study(12), "coverage", "rho", "Unknown measure in this summary"),
    ],
)
def test_bad_input(rows, measure, x, message):
    with pytest.raises(sp.SimperfError, match=message):
        sp.summarize(rows, **ROLES).trend(measure, x=x)


@pytest.mark.parametrize(("scenarios", "copies", "expected"), [(11, 1, True), (10, 1, False), (30, 2, False)])
def test_a_factor_is_continuous_if_most_of_many_levels_have_one_scenario(scenarios, copies, expected):
    rows = study(scenarios).join(pl.DataFrame({"n": range(copies)}), how="cross")
    summary = sp.summarize(rows, **ROLES | {"by": ["rho", "n"]})
    assert is_continuous(summary.frame, summary._settings, "rho") is expected


def test_the_command(simperf, tmp_path):
    study(20).write_parquet(tmp_path / "runs.parquet")
    flags = "--estimate est --true 0 --method method --by rho --x rho --format csv".split()
    printed = pl.read_csv(simperf("trend", tmp_path / "runs.parquet", *flags)[1].encode())
    assert printed["value"].to_list() == pytest.approx(sp.summarize(study(20), **ROLES).trend("bias", "rho")["value"])
