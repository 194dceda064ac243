"""Measures of the user's own, against NumPy and against the catalogue."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from tests import brute
from tests.studies import ROLES, as_frame, cell, draws, methods_study

KEYS = {"method": "method", "by": "n", "rep": "rep"}
# Each as the user writes it, and again for NumPy.
FORMULAS = {
    "ratio": (lambda m, v: v("est").sqrt() / m("se"), lambda m, v, t, s: np.sqrt(v(t)) / m(s)),
    "product": (lambda m, v: 2 - m("est") * v("se") / 3, lambda m, v, t, s: 2 - m(t) * v(s) / 3),
    "logs": (lambda m, v: np.log(m("se")) + (-m("est")).exp(), lambda m, v, t, s: np.log(m(s)) + np.exp(-m(t))),
    "powers": (lambda m, v: 1 / m("est") ** 3 + 2 ** v("se"), lambda m, v, t, s: 1 / m(t) ** 3 + 2 ** v(s)),
    "tower": (lambda m, v: 1 + m("se") ** m(pl.col("est") * pl.col("se")), lambda m, v, t, s: 1 + m(s) ** m(t * s)),
}


@pytest.mark.parametrize("formula", ["robust", "jackknife"])
@pytest.mark.parametrize("name", FORMULAS)
def test_a_formula_gets_its_mcses(name, formula):
    ours, theirs = FORMULAS[name]
    columns = draws(2, holes=False)
    columns["est"][:3] = columns["se"][-2:] = np.nan
    used = brute.complete(columns["est"], columns["se"])
    if formula == "robust":
        mcse = brute.influence(theirs, used).std(ddof=1) / np.sqrt(55)
    else:
        mcse = brute.jackknife(lambda rest: brute.plain(theirs, rest), used)
    want, measure, rows = (brute.plain(theirs, used), mcse), sp.custom.formula(name, ours), as_frame(columns)
    assert rows.select(measure.value(), measure.mcse(formula=formula)).row(0) == pytest.approx(want)
    got = cell(sp.summarize(rows, measures=measure, mcse=formula).frame, name)
    assert (got["value"], got["mcse"], got["nsim"]) == pytest.approx((*want, 55))


@pytest.mark.parametrize("formula", ["robust", "jackknife"])
def test_a_formula_that_restates_rel_error_gives_its_figures(formula):
    mine = sp.custom.formula("mine", lambda mean, var: 100 * (mean(pl.col("se") ** 2).sqrt() / var("est").sqrt() - 1))
    results = sp.Results(methods_study().with_columns(pl.when(pl.col("rep") > 0).then("se")), **ROLES)
    wide = results.summarize(["rel_error", mine], formula).wide()
    np.testing.assert_allclose(wide["mine", "mine_mcse"], wide["rel_error", "rel_error_mcse"], rtol=1e-9)
    differences = results.compare(["rel_error", mine]).partition_by("measure")
    np.testing.assert_allclose(*(part["difference", "mcse"] for part in differences), rtol=1e-9)


def test_a_quantile_and_its_order_statistics():
    x, slow = np.random.default_rng(0).exponential(size=500), sp.custom.quantile("slow", "x", 0.9)
    ordered, reach = np.sort(x), 1.96 * np.sqrt(500 * 0.9 * 0.1)
    gap = ordered[round(501 * 0.9 + reach) - 1] - ordered[round(501 * 0.9 - reach) - 1]
    both = slow.value(), slow.mcse()
    assert pl.DataFrame({"x": x}).select(both).row(0) == pytest.approx((np.quantile(x, 0.9), gap / 3.92))
    assert pl.DataFrame({"x": x[:10]}).select(both).row(0) == (pytest.approx(np.quantile(x[:10], 0.9)), None)


def test_a_failed_fit_is_no_event_of_either_kind():
    rows = pl.DataFrame({"p": [0.01, 0.5, np.nan, None], "q": 1.0, "label": "a", "flag": [1, 0, 2, None]})
    events = [
        (pl.col("p") <= 0.05, 1 / 2),
        (1 - pl.col("p") >= 0.95, 1 / 2),
        ((pl.col("p") / pl.col("q")).abs() > 0.1, 1 / 2),
        ((pl.col("p") <= 0.05).cast(pl.Int8), 1 / 2),
        ((pl.col("label") == "a") & (pl.col("p") <= 0.05), 1 / 2),
        (pl.col("p").fill_nan(1) <= 0.05, 1 / 3),
        (pl.when(label="a").then(1.0).otherwise("p"), 1),
        (pl.max_horizontal("p", "q"), 1),
        (pl.col("p").is_nan(), 1 / 3),
        (pl.col("p").is_finite(), 2 / 3),
        (pl.col("p").fill_nan(0) <= 0.05, 2 / 3),
        (pl.col("p").is_null(), 1 / 4),
        (pl.col("label") == "a", 1),
        ((pl.col("p") <= 0.05) & (pl.col("flag") < 2), 1 / 2),
        (pl.col("p").alias("NaN") <= 0.05, 1 / 2),
        (pl.col("p").is_between(0, 0.05, "left"), 1 / 2),
        ((pl.col("p") <= 0.05) & pl.col("q").is_finite(), 1 / 2),
        ((pl.col("p") <= 0.05) & pl.col("label").str.contains("a"), 1 / 2),
        (pl.all_horizontal(pl.col("p") <= 0.05, pl.col("q") > 0), 1 / 2),
        (pl.col("p").is_finite() & (pl.col("p") > 0.05), 1 / 3),
        ((pl.col("p") > 0.05).fill_null(False), 1 / 4),
        (pl.when(label="a").then(pl.col("p") <= 0.05), 1 / 2),
        (pl.when(label="b").then(pl.col("p") <= 0.05).otherwise(pl.col("p").is_null()), 1 / 4),
        (pl.col("flag") / pl.col("flag") > 2, 0),  # 0/0 is no rejection
    ]
    for event, share in events:
        rate = sp.custom.rate("r", event)
        assert rows.select(rate.value()).item() == sp.summarize(rows, measures=rate).frame["value"].item() == share
    with pytest.warns(sp.SimperfWarning, match="1 row with a value other than 0 and 1 for 'r'"):
        assert sp.summarize(rows, measures=sp.custom.rate("r", "flag")).frame["value"].item() == 0.5


def test_a_study_of_own_measures_needs_no_estimate_and_keeps_the_rules(quiet):
    rows = pl.DataFrame({"m": list("aaabbb"), "rep": [1, 2, 3] * 2, "auc": [0.6, 0.8, 0.1, 0.9, None, 0.5], "ok": 1})
    auc, rows = sp.custom.mean("auc", "auc"), rows.with_columns(ok=pl.col("auc").ne_missing(0.1))
    for options, means, missing in [
        ({}, [0.5, 0.7], [0, 1 / 3]),
        ({"converged": "ok"}, [0.7, 0.7], [1 / 3, 1 / 3]),
        ({"missing": "rep"}, [0.35, 0.7], [1 / 3, 1 / 3]),
        ({"fallback": "a"}, [0.5, 2.2 / 3], [0, 1 / 3]),
    ]:
        wide = sp.summarize(rows, method="m", rep="rep", measures=["standard", auc], **options).wide()
        assert (wide["auc"].to_list(), wide["missing_rate"].to_list()) == (pytest.approx(means), pytest.approx(missing))
    results = sp.Results(rows, method="m", rep="rep")
    assert results.diagnose([auc])["check"].to_list() == ["failed_fits"] and results.diagnose().is_empty()
    assert results.dropped([auc])["rep"].to_list() == [2]


def test_own_measures_of_a_wide_table():
    wide = pl.DataFrame({"auc_lasso": [0.7, 0.9], "auc_forest": [0.5, 0.6]})
    frame = sp.summarize(wide, method="method", measures=sp.custom.mean("auc", "auc_{method}")).frame
    assert frame.select("method", "value").rows() == [("forest", 0.55), ("lasso", 0.8)]


@pytest.mark.parametrize(
    ("facts", "verdict"),
    [({"better": "higher"}, "better"), ({"better": "lower"}, "worse"), ({"target": 1}, "worse"), ({}, "differs")],
)
def test_compare_follows_the_direction_or_the_target(facts, verdict):
    rows = methods_study(methods="ab", scenarios=[1]).with_columns(pl.col("est") + 0.2 * (pl.col("method") == "b"))
    measures = [sp.custom.mean("m", "est", **facts), sp.custom.quantile("q", "est", 0.5, **facts)]
    frame = sp.Results(rows, **KEYS).compare(measures)
    assert frame["verdict"].to_list() == [verdict] * 2
    assert frame["threshold"].to_list() == pytest.approx([0.1 * rows.filter(method="a")["est"].std()] * 2)


def test_in_the_same_pass_in_slices_and_on_other_processes(tmp_path, monkeypatch):
    methods_study(scenarios=range(3)).write_parquet(path := tmp_path / "r.parquet")
    cv = sp.custom.formula("cv", lambda mean, var: var("est").sqrt() / mean("est"), label="CV", target=0.2)
    asked = ["core", cv, sp.custom.rate("high", pl.col("est") > 1)]
    query = pl.scan_parquet(path).perf.summarize(**ROLES, measures=asked)
    assert query.explain().count("Parquet SCAN") == 1
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_frame_equal(sp.summarize(path, **ROLES, measures=asked, executor=pool).frame, query.collect())
    monkeypatch.setenv("SIMPERF_SLICE_ROWS", "700")
    summary = sp.summarize(path, **ROLES, measures=[*asked, "median"])
    assert_frame_equal(summary.frame.filter(pl.col("measure") != "median"), query.collect())
    summary.write(tmp_path / "s.parquet")
    again = sp.Summary.read(tmp_path / "s.parquet")
    assert again.render("markdown", "cv", mark=True) == summary.render("markdown", "cv", mark=True)
    assert "CV" in again.render("text", "cv") and again.nsim_needed(cv=0.001).height == 9


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sp.custom.mean("bias", "est"), "'bias' is taken"),
        (lambda: [sp.custom.mean("m", "est"), sp.custom.mean("m", "se")], "Two different measures are named 'm'"),
        (lambda: sp.custom.mean("m", "method"), "'method'.*of the measure 'm'.*holds text"),
        (lambda: sp.custom.rate("m", "esst"), "Did you mean 'est'"),
        (lambda: sp.custom.mean("m", 3), "one column's name or one expression"),
        (lambda: sp.custom.mean("m", "est", better="more"), "Unknown direction"),
        (lambda: sp.custom.quantile("m", "est", 90), "write 0.9"),
        (lambda: sp.custom.formula("m", lambda mean, var: 1.0), "returned float, not a measure"),
        (lambda: sp.custom.formula("m", lambda mean, var: pl.col("est").mean()), "returned Expr, not a measure"),
        (lambda: sp.custom.formula("m", lambda mean, var: abs(mean("est"))), "formula of 'm' failed"),
        (lambda: sp.custom.formula("m", lambda mean, var: mean("est") * pl.col("se")), "formula of 'm' failed"),
        (lambda: sp.custom.formula("m", lambda mean, var: mean("est") + "se"), "formula of 'm' failed"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(sp.SimperfError, match=message):
        sp.summarize(methods_study(), **KEYS, measures=make())


def test_a_column_of_text_is_refused_in_a_query_too():
    with pytest.raises(sp.SimperfError, match="measure 'm' holds text"):
        methods_study().group_by("n").agg(sp.custom.mean("m", "method").value())


def test_an_aggregate_that_would_pool_the_groups_is_warned_of():
    rows, x = pl.DataFrame({"g": [1, 1, 2, 2], "h": 0, "x": [1, 2, 3, 4], "draws": [[1, 3]] * 4}), pl.col("x")

    def shares(event):
        return sp.summarize(rows, by="g", measures=sp.custom.rate("high", event)).frame["value"].to_list()

    with pytest.warns(sp.SimperfWarning, match=r"'high' has an aggregate.*add \.over\('g'\)"):
        assert shares(x > x.median()) == [0, 1]
    assert shares(x > x.median().over("g")) == shares((x > x.mean()).over("g", "h")) == [0.5, 0.5]
    spoilt = rows.with_columns(x=pl.Series([1.0, 2, 3, np.nan]))
    assert spoilt.select(sp.custom.rate("high", (x > x.mean()).over("g")).value()).item() == 0.5
    assert shares(x > pl.col("draws").list.agg(pl.element().mean())) == [0, 1]


def test_in_a_summary_struct():
    rows, top = pl.DataFrame({"p": [0.01, 0.5], "x": [1.0, 3.0]}), sp.custom.mean("top", "x")
    got = rows.select(sp.perf("p").summary([top, "rejection_rate"])).item()
    assert (got["top"], got["top_mcse"], got["rejection_rate"]) == (2, 1, 0.5)


@pytest.mark.parametrize(
    ("measure", "value"),
    [
        (sp.custom.mean("m", "x"), 2),
        (sp.custom.rate("r", pl.col("x") > 2.5), 1 / 3),
        (sp.custom.quantile("q", "x", 0.75), 2.5),
        (sp.custom.formula("f", lambda mean, var: var("x") / mean(pl.col("x") * 2)), 0.25),
    ],
    ids=repr,
)
def test_a_measure_can_be_pickled(measure, value):
    restored = pickle.loads(pickle.dumps(measure))
    assert sp.summarize({"x": [1.0, 2.0, 3.0]}, measures=[restored]).frame["value"].item() == pytest.approx(value)
