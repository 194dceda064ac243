import numpy as np
import polars as pl
import pytest
from scipy import stats

import simperf_polars as sp


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    x, y = np.round(rng.normal(0.2, 1, 120), 1), np.round(rng.normal(0, 1.5, 120), 1)  # rounded, for ties
    x[:5], y[10:30] = np.nan, np.inf
    return pl.DataFrame({"g": np.arange(120) % 2, "x": x, "y": y})


@pytest.mark.parametrize("engine", ["streaming", "in-memory"])
@pytest.mark.parametrize("method", ["asymptotic", "exact"])
@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("against", [{"cdf": stats.norm.cdf}, {"other": "y"}])
def test_ks_is_scipys(frame, against, alternative, method, engine):
    x = sp.perf("x")
    pair = x.ks_stat(**against, alternative=alternative), x.ks_pvalue(**against, alternative=alternative, method=method)
    first, second = (frame.filter(pl.col(c).is_finite(), g=1)[c] for c in "xy")
    how = method[:5]
    want = stats.kstest(first, against.get("cdf", second), alternative=alternative, method=how)
    lazy = frame.lazy()
    for query in (
        lazy.group_by("g").agg(pair).filter(g=1),
        lazy.filter(g=1).select(pair),
        lazy.with_columns(e.over("g") for e in pair).filter(g=1),
    ):
        got = query.select("ks_stat", "ks_pvalue").collect(engine=engine).row(0)
        assert got == pytest.approx((want.statistic, want.pvalue))


@pytest.mark.parametrize("against", [{"cdf": stats.norm.cdf}, {"other": "y"}])
def test_ks_of_an_empty_group_is_null(against):
    frame = pl.DataFrame({"g": [1, 2], "x": [None, 0.5], "y": [1.0, 2.0]})
    got = frame.group_by("g").agg(sp.perf("x").ks_stat(**against), sp.perf("x").ks_pvalue(**against, method="exact"))
    assert got.filter(g=1).row(0) == (1, None, None)


def test_ks_refuses_bad_arguments(frame):
    with pytest.raises(sp.SimperfError, match="not both"):
        sp.perf("x").ks_stat()
    with pytest.raises(sp.SimperfError, match="outside"):
        frame.select(sp.perf("x").ks_stat(cdf=np.exp))


def test_ecdf_shares_ties():
    frame = pl.DataFrame({"g": [1, 1, 1, 1, 1, 2], "x": [3, 1, 1, np.nan, 2, 9.0]}, strict=False)
    assert frame.select(sp.perf("x").ecdf().over("g"))["ecdf"].to_list() == [1, 0.5, 0.5, None, 0.75, 1]


@pytest.mark.parametrize("k", range(5, 13))
def test_outlier_rules(k):
    x = np.random.default_rng(k).standard_cauchy(k)
    ordered, half = np.sort(x), (k + 1) // 2
    spread = np.median(ordered[-half:]) - np.median(ordered[:half])
    rules = {
        "iqr": np.abs(x - np.median(x)) / spread,
        "sd": np.abs(x - x.mean()) / x.std(ddof=1),
        "ratio": x / x.mean(),
    }
    frame = pl.DataFrame({"g": [1] * (k + 1) + [2, 2, 3], "x": [*x, np.inf, 0.0, 0.0, None]})
    for rule, distance in rules.items():
        got = frame.select(sp.perf("x").is_outlier(max=0.9, rule=rule).over("g")).to_series()
        assert got.to_list() == [*(distance > 0.9), False, False, False, False]


def test_winsorize_clips_to_the_fences():
    x = np.random.default_rng(1).standard_cauchy(50)
    q1, q3 = np.quantile(x, [0.25, 0.75])
    got = pl.DataFrame({"x": [*x, np.nan]}).select(sp.perf("x").winsorize(1.5)).to_series()
    np.testing.assert_allclose(got[:-1], np.clip(x, q1 - 1.5 * (q3 - q1), q3 + 1.5 * (q3 - q1)))
    assert got[-1] is None


@pytest.mark.parametrize("against", [{"cdf": stats.norm.cdf}, {"other": "y"}])
@pytest.mark.parametrize("name", ["ks_stat", "ks_pvalue"])
def test_ks_of_several_columns(frame, name, against):
    frame = frame.with_columns(z=pl.col("x") + 1)
    both = frame.select(getattr(sp.perf("x", "z"), name)(**against))
    assert both.columns == [f"x_{name}", f"z_{name}"]
    assert both.row(0) == tuple(frame.select(getattr(sp.perf(c), name)(**against)).item() for c in "xz")


@pytest.mark.parametrize("law", [stats.poisson(3), stats.binom(9, 0.4, loc=-5), stats.randint(0, 10)], ids=range(3))
def test_ks_against_a_discrete_law(law):
    x, support = law.rvs(200, random_state=1), np.arange(-6, 40)
    distance = np.abs((x[:, None] <= support).mean(axis=0) - law.cdf(support)).max()
    found = pl.DataFrame({"x": x}).select(sp.perf("x").ks_stat(law.cdf), sp.perf("x").ks_pvalue(law.cdf))
    assert found.row(0) == pytest.approx((distance, stats.kstwobign.sf(distance * 200**0.5)))
