"""Families of tests, against brute force, SciPy and exact error rates."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import simperf_polars as sp
from tests.studies import cell

ADJUSTMENTS = ["none", "bonferroni", "sidak", "holm", "hochberg", "bh"]
KEYS = {"true": "true", "by": "size", "method": "method", "rep": "rep", "estimand": "term"}


def study(reps=40, sizes=(1, 3, 6), seed=0):
    """Each scenario has its own number of estimands, of which every other one has an effect."""
    rng = np.random.default_rng(seed)
    families = product(sizes, "ab", range(reps))
    rows = [(m, method, rep, f"t{j}", 2.0 * (j % 2)) for m, method, rep in families for j in range(m)]
    frame = pl.DataFrame(rows, ["size", "method", "rep", "term", "true"], orient="row")
    est = rng.normal(frame["true"], 1.3)
    return frame.with_columns(est=est, p=2 * stats.norm.sf(abs(est))).sample(fraction=1, shuffle=True, seed=1)


def adjusted(p, how):
    m, order = len(p), np.argsort(p)
    scaled, stepped = (m - np.arange(m)) * p[order], np.empty(m)
    stepped[order] = np.maximum.accumulate(scaled) if how == "holm" else np.minimum.accumulate(scaled[::-1])[::-1]
    single = {"none": p, "bonferroni": m * p, "sidak": p if m == 1 else 1 - (1 - p) ** m}
    return stats.false_discovery_control(p) if how == "bh" else single.get(how, stepped)


def agrees(frame, rows, how, alpha=0.05):
    """`rows` has only the complete families."""
    for (size, method), group in rows.group_by("size", "method"):
        counts = []
        for family in group.partition_by("rep"):
            rejected, null = adjusted(family["p"].to_numpy(), how) <= alpha, family["true"].to_numpy() == 0
            counts.append([(rejected & null).sum(), (rejected & ~null).sum(), (~null).sum()])
        v, s, m1 = np.array(counts).T
        some = m1 > 0
        expected = {"fwer": v > 0, "pfer": v, "fdr": v / np.maximum(v + s, 1), "mean_power": s[some] / m1[some]}
        for measure, x in (expected | {"any_power": s[some] > 0, "all_power": (s == m1)[some]}).items():
            found = cell(frame, measure, size=size, method=method)
            figures = (x.mean(), stats.sem(x, ddof=int(x.dtype != bool))) if len(x) else (None, None)
            assert (found["value"], found["mcse"], found["nsim"]) == pytest.approx((*figures, len(x))), measure


@pytest.mark.parametrize("digits", [2, 12], ids=["ties", "no ties"])
def test_each_adjustment_at_each_alpha(digits):
    rows = study().with_columns(pl.col("p").round(digits))
    summary = sp.Results(rows, p_value="p", alpha=[0.2, 0.05], level=[0.9, 0.95], **KEYS).familywise(ADJUSTMENTS)
    assert summary.frame.columns[:5] == ["size", "adjust", "alpha", "method", "measure"]
    assert summary.frame["adjust"].unique(maintain_order=True).to_list() == ADJUSTMENTS
    for (how, alpha), frame in summary.frame.group_by("adjust", "alpha"):
        agrees(frame, rows, how, alpha)


def test_independent_tests_have_their_exact_error_rates():
    rng, reps = np.random.default_rng(3), 20_000
    rows = pl.DataFrame({"false": [0, 2]}).join(pl.DataFrame({"i": range(5 * reps)}), how="cross")
    rows = rows.with_columns(rep=pl.col("i") // 5, term=pl.col("i") % 5, true=3 * (pl.col("i") % 5 < pl.col("false")))
    rows = rows.with_columns(est=rng.normal(rows["true"]))
    results = sp.Results(rows, estimate="est", se=1, true="true", by="false", rep="rep", estimand="term")
    frame = results.familywise([None, "bonferroni", "sidak", "bh"]).frame
    exact = [(0, "none", "fwer", 1 - 0.95**5), (0, "bonferroni", "pfer", 0.05), (0, "sidak", "fwer", 0.05)]
    for false, how, measure, value in [*exact, (2, "bh", "fdr", 0.05 * 3 / 5)]:
        found = cell(frame, measure, false=false, adjust=how)
        assert abs(found["value"] - value) < 3 * found["mcse"]


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("df", [None, 5, "df"])
def test_wald_p_values_with_a_null_for_each_estimand(alternative, df):
    sign, nulls = -1 if alternative == "less" else 1, {"t0": 0.1, "t1": -1.0, "t2": 5.0}
    rows = study(sizes=[3]).with_columns(df=pl.when(pl.col("rep") % 3 > 0).then(pl.col("rep") + 1))
    null = pl.col("term").replace_strict(nulls)
    given = rows.with_columns(est=null + 2 * sign * pl.col("est"), true=(null + sign * pl.col("true")).cast(pl.Float32))
    law = stats.t(rows["df"].fill_null(np.inf) if df == "df" else df or np.inf)
    p = 2 * law.sf(abs(rows["est"])) if alternative == "two-sided" else law.sf(rows["est"])
    results = sp.Results(given, estimate="est", var=4, df=df, null=nulls, alternative=alternative, **KEYS)
    agrees(results.familywise("hochberg").frame, rows.with_columns(p=p), "hochberg")


def test_a_one_sided_null_holds_on_the_far_side_and_zero_over_zero_is_no_rejection():
    rows = pl.DataFrame({"rep": [1, 1, 2, 2], "term": ["x", "z"] * 2, "est": [9, 9, 0, 9], "se": [1, 1, 0, 0]})
    results = sp.Results(
        rows, estimate="est", se="se", true={"x": -1, "z": 1}, estimand="term", rep="rep", alternative="greater"
    )
    with pytest.warns(sp.SimperfWarning, match="SE of exactly 0"):
        assert results.familywise().wide().select("fwer", "all_power").row(0) == (0.5, 1)


def test_incomplete_families_are_left_out_and_counted():
    rows = study(sizes=[3, 6])
    spoilt = pl.when((pl.col("size") == 6) & (pl.col("method") == "b") & (pl.col("term") == "t2")).then("rep")
    given = rows.filter(spoilt.ne_missing(0)).with_columns(
        p=spoilt.replace_strict({1: None, 2: np.nan, 3: 1.5}, default=pl.col("p"), return_dtype=pl.Float64),
        true=pl.when(spoilt.ne_missing(4)).then("true"),
        ok=spoilt.ne_missing(5),
    )
    with pytest.warns(sp.SimperfWarning) as heard:
        summary = sp.Results(given, p_value="p", converged="ok", **KEYS).familywise("holm")
    assert "6 families of tests were left out" in str(heard[-1].message)
    assert "first where size = 6, method = b" in summary.settings["notes"][-1]
    agrees(summary.frame, rows.filter((pl.col("size") != 6) | (pl.col("method") != "b") | (pl.col("rep") > 5)), "holm")


@pytest.mark.filterwarnings("ignore::simperf_polars.SimperfWarning")
def test_the_policies_come_first():
    rows = study(sizes=[3]).sort("method", "rep", "term")
    lost = (pl.col("method") == "b") & (pl.col("term") == "t1") & (pl.col("rep") < 9)
    given = rows.with_columns(p=pl.when(~lost).then("p"))
    agrees(
        sp.Results(given, p_value="p", missing="rep", **KEYS).familywise().frame,
        rows.filter(pl.col("rep") >= 9),
        "none",
    )
    mended = rows.with_columns(p=pl.when(lost).then(pl.first("p").over("rep", "term")).otherwise("p"))
    agrees(sp.Results(given, p_value="p", fallback="a", **KEYS).familywise("bh").frame, mended, "bh")
    wild = rows.with_columns(est=pl.when(lost & (pl.col("rep") == 0)).then(1e6).otherwise("est"))
    results = sp.Results(wild, estimate="est", p_value="p", dropbig=sp.DropBig(), **KEYS)
    agrees(results.familywise().frame, rows.filter((pl.col("method") == "a") | (pl.col("rep") > 0)), "none")


def test_slices_keep_each_family_whole(monkeypatch):
    results = sp.Results(study().with_columns(pl.col("rep").cast(pl.String)), p_value="p", **KEYS)
    whole = results.familywise("holm").frame
    monkeypatch.setenv("SIMPERF_SLICE_ROWS", "100")
    assert_frame_equal(results.familywise("holm").frame, whole)


def test_each_row_of_a_wide_table_is_a_replication():
    rows = study(sizes=[3])
    wide = rows.select("size", "rep", "p", name=pl.format("p_{}_{}", "method", "term")).pivot("name", values="p")
    roles = {"p_value": "p_{method}_{term}", "true": {"t0": 0, "t1": 2, "t2": 0}, "estimand": "term", "by": "size"}
    agrees(sp.Results(wide.drop("rep"), **roles).familywise("bh").frame, rows, "bh")


def test_a_list_of_columns_is_one_family_with_no_other_key():
    rows = pl.DataFrame({"x": [0.01, 0.03, 0.5, 0.04], "z": [0.04, 0.01, 0.01, 0.9]})
    wide = sp.Results(rows, p_value=["x", "z"], true=[0, 1]).familywise("holm").wide()
    assert wide.select("fwer", "fdr", "mean_power").row(0) == (0.5, 0.25, 0.75)


def test_tables_plots_and_the_summary_file(tmp_path):
    shown = {"order": {"method": ["b"], "term": ["t1"]}, "labels": {"fwer": "FWER", "term": "Term", "method:b": "Bee"}}
    summary = sp.Results(study(sizes=[3]), p_value="p", **KEYS, **shown).familywise("holm")
    assert summary.frame["method"][0] == "b"
    summary.write(tmp_path / "summary.parquet")
    text = " ".join(str(sp.Summary.read(tmp_path / "summary.parquet")).split())
    assert f"FWER 3 {100 * cell(summary.frame, 'fwer', method='b')['value']:.0f}%" in text
    assert "Bee a" in text and "False discovery rate" in text and "Holm-adjusted p-value is at most α = 0.05" in text
    assert "False discovery rate" in summary.plot.lolly("fdr").to_json()


def test_a_key_of_the_users_may_be_called_adjust():
    results = sp.Results(study().rename({"size": "adjust"}), p_value="p", **KEYS | {"by": "adjust"})
    assert results.familywise(["bh"]).frame.columns[:2] == ["adjust_key", "adjust"]


def test_a_key_that_splits_the_families_and_a_method_with_fewer_tests_are_warned_of():
    with pytest.warns(sp.SimperfWarning, match="levels of 'true' share no estimand"):
        sp.Results(study(), p_value="p", **KEYS | {"by": ["size", "true"]}).familywise()
    rows = study(sizes=[3]).filter((pl.col("method") == "a") | (pl.col("term") != "t0"))
    with pytest.warns(sp.SimperfWarning, match="size = 3, method = b, the method lacks an estimand"):
        agrees(sp.Results(rows, p_value="p", **KEYS).familywise("holm").frame, rows, "holm")


@pytest.mark.parametrize(
    ("changes", "adjust", "message"),
    [
        ({"estimand": None}, None, "familywise needs estimand,"),
        ({"rep": None}, None, "familywise needs rep,"),
        ({"true": None}, None, "familywise needs true,"),
        ({"p_value": None, "estimate": "est"}, None, "needs p_value, or else estimate with se"),
        ({"by": None}, None, "more than one row has .* Column 'size' tells"),
        ({}, "holmes", "Did you mean 'holm'"),
        ({}, [], "adjust is empty"),
    ],
)
def test_bad_input(changes, adjust, message):
    with pytest.raises(sp.SimperfError, match=message):
        sp.Results(study(), **{"p_value": "p", **KEYS, **changes}).familywise(adjust)


def test_the_command(simperf, tmp_path):
    study().write_parquet(tmp_path / "runs.parquet")
    flags = [tmp_path / "runs.parquet", "--p-value=p", *(f"--{role}={column}" for role, column in KEYS.items())]
    status, output, _ = simperf("familywise", *flags, "--adjust", "none,holm", "--format", "csv")
    assert status == 0
    agrees(pl.read_csv(output.encode()).filter(adjust="holm"), study(), "holm")
    assert "unadjusted p-value" in " ".join(simperf("familywise", *flags)[1].split())
