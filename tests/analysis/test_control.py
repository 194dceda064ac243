"""Borrowing precision from a cheap method."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from tests import brute_kinds
from tests.studies import cell

NAMES = ["bias", "mse", "rmse", "empse", "modse", "std_bias", "rel_error", "coverage"]
ROLES = {"estimate": "est", "se": "se", "true": 0, "method": "method", "rep": "rep"}
FIGURES = ("value", "mcse", "mc_lower", "mc_upper")


def two_methods(seed=0, n=120, whole=900, fails=True):
    """The costly method fails where the estimate is large, and each lacks some SEs."""
    rng = np.random.default_rng(seed)
    cheap = [rng.gamma(4, 0.5, whole) - 1.9, rng.uniform(0.7, 1.2, whole)]
    costly = [0.9 * cheap[0][:n] + rng.normal(0.1, 0.3, n), cheap[1][:n] + rng.normal(0, 0.05, n)]
    if fails:
        costly[0][costly[0] > 1.8] = np.nan
        for column in (cheap[0], cheap[1], costly[1]):
            column[rng.random(len(column)) < 0.03] = np.nan
    return costly, cheap


def rows_of(**methods):
    frames = (pl.DataFrame({"method": m, "rep": range(len(e)), "est": e, "se": s}) for m, (e, s) in methods.items())
    return pl.concat(frames).sample(fraction=1, shuffle=True, seed=0)


def agrees(costly, cheap, names=NAMES):
    frame = sp.summarize(rows_of(costly=costly, cheap=cheap), **ROLES, measures=names, control="cheap").frame
    for name in names:
        got = [cell(frame, name, method="costly")[figure] for figure in FIGURES]
        assert got == pytest.approx(brute_kinds.controlled(name, costly, cheap), rel=1e-6), name


@pytest.mark.parametrize(("seed", "fails"), [(0, False), (1, True), (2, True)])
def test_each_figure_agrees_with_numpy(seed, fails):
    agrees(*two_methods(seed, fails=fails))


def test_a_large_study_agrees_too(as_if_large):
    agrees(*two_methods(3))


def test_a_long_tail_in_the_control_alone_is_not_used():
    costly, cheap = two_methods(fails=False)
    cheap[0][50] = 1e3
    frame = sp.summarize(rows_of(costly=costly, cheap=cheap), **ROLES, measures="bias", control="cheap").frame
    assert cell(frame, "bias", method="costly")["value"] == pytest.approx(costly[0].mean())


def test_a_control_with_no_spread_changes_no_value():
    costly, _ = two_methods(fails=False)
    agrees(costly, [np.zeros(900), np.ones(900)], ["bias", "coverage"])


def test_the_slope_of_a_rate_is_clipped():
    """With failed fits the influence values are scaled up, and the slope would pass 1."""
    cheap = [np.tile([0.0, 0.0, 0.0, 5.0], 200), np.ones(800)]
    cheap[0][600:] = 0
    costly = [np.where(np.arange(80) % 4 < 2, np.nan, cheap[0][:80]), np.ones(80)]
    costly[0][:8] = [0, np.nan, np.nan, 0, 0, np.nan, np.nan, 5]
    agrees(costly, cheap, ["coverage"])


def test_only_smooth_figures_of_the_costly_method_are_adjusted():
    rows = rows_of(**dict(zip(("costly", "cheap"), two_methods(), strict=True)))
    with pytest.warns(sp.SimperfWarning, match="not shared"):
        adjusted, plain = (sp.summarize(rows, **ROLES, measures="all", control=c).frame for c in ("cheap", None))
    stays = adjusted["gain"].is_null()
    assert_frame_equal(adjusted.filter(stays).drop("gain"), plain.filter(stays))
    assert adjusted.filter(~stays)["method"].unique().to_list() == ["costly"]
    kept = set(adjusted.filter(stays, method="costly").drop_nulls("value")["measure"])
    assert kept == {
        "nsim",
        "missing_rate",
        "median",
        "median_bias",
        "median_var",
        "be_coverage",
        "rel_precision",
        "rmse_ratio",
    }


def test_a_formula_of_your_own_borrows_like_the_measure_that_it_equals():
    own = sp.custom.formula("own", lambda mean, var: mean("est") / var("est") ** 0.5)
    rows = rows_of(**dict(zip(("costly", "cheap"), two_methods(), strict=True)))
    frame = sp.summarize(rows, **ROLES, measures=["std_bias", own], control="cheap").frame.filter(method="costly")
    assert frame.select(FIGURES).row(1) == pytest.approx(frame.select(FIGURES).row(0))


def test_the_gain_is_the_ratio_of_the_squared_mcses():
    costly, cheap = two_methods(fails=False)
    frame = sp.summarize(rows_of(costly=costly, cheap=cheap), **ROLES, measures="bias", control="cheap").frame
    got = cell(frame, "bias", method="costly")
    assert got["gain"] == pytest.approx(costly[0].var() / (120 - 3) / got["mcse"] ** 2)


def test_the_plan_at_the_present_ratio():
    costly, cheap = two_methods(fails=False)
    (row,) = sp.Results(rows_of(costly=costly, cheap=cheap), **ROLES).plan_control("cheap", "bias").rows(named=True)
    rho = np.corrcoef(costly[0], cheap[0][:120])[0, 1]
    expected = {"correlation": rho, "ratio": 7.5, "gain": 1 / (1 - rho**2 + rho**2 / 7.5)}
    assert row == pytest.approx({"method": "costly", "measure": "bias"} | expected)


@pytest.mark.parametrize("cost", [0.001, 50.0, 1e6])
def test_the_plan_from_timings(cost):
    costly, cheap = two_methods(fails=False)
    rows = rows_of(costly=costly, cheap=cheap).with_columns(
        seconds=pl.when(method="costly").then(2 * cost).otherwise(2)
    )
    (row,) = sp.Results(rows, **ROLES).plan_control("cheap", "bias").rows(named=True)
    shared = np.corrcoef(costly[0], cheap[0][:120])[0, 1] ** 2
    ratio = np.clip(np.sqrt(cost * shared / (1 - shared)), 1, 100)
    gain = (cost + 1) / ((1 - shared + shared / ratio) * (cost + ratio))
    assert (row["ratio"], row["gain"]) == pytest.approx((ratio, gain))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"control": "costly"}, "lacks 780 replications where method = cheap"),
        ({"control": "cheep"}, "not one of the methods"),
        ({"rep": None}, "control needs rep"),
        ({"cluster": "rep"}, "cannot be used with cluster"),
        ({"missing": "rep"}, "cannot be used with missing='rep'"),
        ({"mcse": "jackknife"}, "cannot be used with control"),
    ],
)
def test_what_a_control_cannot_do_is_refused(arguments, words):
    rows = rows_of(**dict(zip(("costly", "cheap"), two_methods(), strict=True)))
    with pytest.raises(sp.SimperfError, match=words):
        sp.summarize(rows, **ROLES | {"measures": "bias", "control": "cheap"} | arguments)
