"""What changed between two summaries."""

import re

import numpy as np
import polars as pl
import pytest
from scipy import stats

import simperf_polars as sp
from simperf_polars.analysis.compare import Comparison
from simperf_polars.measures.catalogue import CATALOGUE
from tests.studies import ROLES, methods_study

EST, PLAIN = pl.col("est"), ["bias", "rmse", "coverage"]
SPOILT = (pl.col("n") == 20) & (pl.col("method") == "b")


def run(seed, change=EST, measures=PLAIN, rows=None, **options):
    rows = methods_study(seed, reps=500) if rows is None else rows
    return sp.summarize(rows.with_columns(est=change), **ROLES | options, measures=measures)


def regressed(**options):
    return run(2, EST + 0.15 * SPOILT, **options)


def alarms(frame):
    return frame.filter(pl.col("verdict") != "not distinguishable")["n", "method", "measure", "verdict"].rows()


def published(measure, value, **figures):
    return sp.Summary.from_frame(pl.DataFrame({"measure": measure, "value": value, **figures}))


def test_a_planted_regression_is_found_alone():
    found = regressed().diff(run(1))
    assert found.columns == "n method measure value ref_value difference mcse p_adjusted verdict".split()
    assert alarms(found) == [(20, "b", name, "worse") for name in PLAIN]
    assert alarms(run(1).diff(regressed())) == [(20, "b", name, "better") for name in PLAIN]


def test_a_run_does_not_differ_from_itself():
    summary = run(1, measures="all", mcse="robust")
    assert set(summary.diff(summary)["p_adjusted"]) == {1}


def test_means_take_welchs_test_and_holms_adjustment():
    old, new = methods_study(1, reps=30), methods_study(2, reps=80).with_columns(EST + 0.1 * SPOILT)
    groups = [{"n": n, "method": m} for n in (10, 20) for m in "abc"]
    p = np.array([stats.ttest_ind(*(r.filter(**g)["est"] for r in (old, new)), equal_var=False).pvalue for g in groups])
    holm = [min(1, max((p >= q).sum() * q for q in p if q <= own)) for own in p]
    found = run(0, rows=new, measures="bias").diff(run(0, rows=old, measures="bias"))
    assert found["p_adjusted"].to_list() == pytest.approx(holm)


@pytest.mark.parametrize("known", ["nsim", "mcse"])
def test_rates_take_the_pooled_test_with_a_continuity_correction(known):
    def rate(hits, k):
        return published("coverage", hits / k, **{known: {"nsim": k, "mcse": (hits * (k - hits) / k**3) ** 0.5}[known]})

    expected = stats.chi2_contingency([[180, 20], [950, 50]]).pvalue
    assert rate(180, 200).diff(rate(950, 1000))["p_adjusted"].item() == pytest.approx(expected)


def test_a_magnitude_is_tested_on_the_log_scale_with_fewer_degrees_of_freedom():
    new, old = (published("mse", value, mcse=0.1 * value, nsim=201) for value in (2.0, 1.0))
    expected = 2 * stats.t.sf(np.log(2) / 0.02**0.5, 2 / (1 / 200 + 3 * 0.01))
    assert new.diff(old)["p_adjusted"].item() == pytest.approx(expected)


def test_the_thresholds_are_those_of_compare():
    """Each measure changes by just under, and just over, the threshold that compare gives it."""
    names = [m.name for m in Comparison.of(sp.Results(methods_study(), **ROLES)._source.study, "all", {}).measures]
    names = [name for name in names if not CATALOGUE[name].is_quantile]  # whose SD a summary knows only roughly
    own = sp.custom.mean("own", "se")
    results = sp.Results(methods_study(methods="ab", scenarios=[10]), **ROLES)
    compared = results.compare([*names, own])
    old = results.summarize([*names, own], "robust")
    frame = old.frame.filter(method="a").with_columns(mcse=pl.col("mcse") / 1e4, nsim=pl.col("nsim") * 10**8)
    step = compared["threshold"] * pl.select(pl.when(frame["value"] > 0.9).then(-1).otherwise(1)).to_series()
    for share, expected in ((0.99, True), (1.01, False)):
        new = sp.Summary(frame.with_columns(pl.col("value") + share * step), old._settings)
        verdicts = new.diff(sp.Summary(frame, old._settings))["verdict"]
        assert set(verdicts == "practically equivalent") == {expected}


def test_a_threshold_of_ones_own():
    assert alarms(regressed().diff(run(1), "bias", {"bias": 0.2})) == [(20, "b", "bias", "practically equivalent")]


def test_power_that_is_won_by_short_intervals_is_not_better():
    options = {"measures": ["coverage", "power"], "null": 0.6}
    found = run(2, **options, se=pl.col("se") * (1 - 0.4 * SPOILT)).diff(run(1, **options))
    assert alarms(found) == [(20, "b", "coverage", "worse"), (20, "b", "power", "not comparable")]


def test_more_rejections_of_a_true_null_are_worse():
    assert alarms(regressed(measures="power", null=1).diff(run(1, measures="power", null=1)))[0][-1] == "worse"


def test_groups_that_only_one_run_has_are_listed():
    old, new = (run(0, rows=methods_study(scenarios=some), measures="bias") for some in ([10, 20], [10, 30]))
    assert alarms(new.diff(old)) == [(n, m, "bias", v) for n, v in ((30, "added"), (20, "removed")) for m in "abc"]


def test_a_figure_that_is_no_longer_defined_does_not_pass():
    broken = run(1, pl.when(~SPOILT).then(EST), "bias")
    assert alarms(broken.diff(run(1, measures="bias"))) == [(20, "b", "bias", "removed")]


def test_measures_whose_mcse_assumes_normality_are_left_out_aloud():
    with pytest.warns(sp.SimperfWarning, match="leaves out 'empse', 'rel_error'.*mcse='robust'"):
        assert "empse" not in run(2, measures="core").diff(run(1, measures="core"))["measure"]
    with pytest.warns(sp.SimperfWarning, match="expect false alarms"):
        assert "empse" in run(2, measures="core").diff(run(1, measures="core"), "empse")["measure"]
    assert "empse" in run(2, measures="core", mcse="robust").diff(run(1, measures="core", mcse="robust"))["measure"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"level": 0.9}, "level was 0.95, and is now 0.9"),
        ({"alpha": 0.1}, "alpha was"),
        ({"true": 2}, "true was"),
        ({"alternative": "less"}, "alternative was"),
        ({"missing": "row"}, "missing was"),
        ({"by": None, "rep": None}, "different keys"),
        ({"measures": "mean"}, "share no measure"),
        ({"rows": methods_study(scenarios=[7])}, "share no group"),
    ],
)
def test_summaries_of_different_things_are_refused(options, words):
    with pytest.raises(sp.SimperfError, match=words):
        run(2, **options).diff(run(1))


def test_a_replication_is_checked_against_a_published_table():
    """Its keys have other types and another order, and it gives no MCSEs."""
    table = (
        run(1).frame.select("method", pl.col("n").cast(float), "measure", pl.col("value").round(3), "nsim").reverse()
    )
    found = regressed().diff(sp.Summary.from_frame(table, by=["method", "n"]))
    assert alarms(found) == [(20, "b", name, "worse") for name in PLAIN]


def test_a_table_with_no_precision_is_said_to_borrow_ours():
    with pytest.warns(sp.SimperfWarning, match="as precise as the other"):
        found = published("bias", 0.1, mcse=0.03).diff(published("bias", 0.0))
    assert found["mcse"].item() == pytest.approx(0.03 * 2**0.5)


def test_a_summary_in_clusters_has_their_degrees_of_freedom():
    runs = [methods_study(seed, 200, "a", [1]).with_columns(lab=pl.col("rep") // 40) for seed in (1, 2)]
    old, new = (run(0, rows=rows, measures="bias", cluster="lab") for rows in runs)
    means = (rows.group_by("lab").agg(pl.mean("est"))["est"] for rows in runs)
    assert new.diff(old)["p_adjusted"].item() == pytest.approx(stats.ttest_ind(*means, equal_var=False).pvalue)


def test_a_study_with_no_keys_and_a_key_named_like_a_column():
    rows = methods_study(methods="a", scenarios=[1]).rename({"n": "verdict", "method": "^m.*$"})
    for by, first in ((None, "measure"), ("verdict", "verdict_key"), ("^m.*$", "^m.*$")):
        old, new = (sp.summarize(rows, estimate=EST + d, true=1, by=by, measures="bias") for d in (0, 1))
        assert new.diff(old).columns[0] == first
        assert "Worse (1)" in new.render_diff(old)


def test_the_table_leads_with_what_got_worse():
    better = (pl.col("n") == 10) & (pl.col("method") == "a")
    text = regressed(measures="bias").render_diff(run(1, EST + 0.15 * better, "bias"))
    assert re.findall(r"(Worse|Better) \(1\)\s+Bias +(\d+) +(\w)", text) == [
        ("Worse", "20", "b"),
        ("Better", "10", "a"),
    ]
    assert "Nothing changed" in run(2).render_diff(run(1))


@pytest.mark.parametrize("format", ["markdown", "latex", "html"])
def test_the_table_in_other_formats(format):
    assert "Worse (3)" in regressed().render_diff(run(1), format)


def test_the_command(simperf, tmp_path):
    old, new, table = (tmp_path / name for name in ("old.parquet", "new.parquet", "paper.csv"))
    for summary, path in ((run(1), old), (regressed(), new), (run(1), table)):
        summary.write(path)
    assert simperf("diff", old, new)[0] == simperf("diff", new, old, "--fail-on", "worse")[0] == 0
    assert simperf("diff", old, new, "--fail-on", "worse", "-o", tmp_path / "diff.csv")[0] == 1
    assert len(alarms(pl.read_csv(tmp_path / "diff.csv"))) == 3
    assert "Worse (3)" in simperf("diff", table, new)[1]
    assert simperf("diff", old, new, "--fail-on", "worst")[0] == simperf("diff", old, new, "-o", old)[0] == 2


def test_a_controlled_rate_counts_for_more_than_its_replications():
    def controlled(se):
        est = stats.norm.ppf((np.random.default_rng(0).permutation(4000) + 0.5) / 4000)
        rows = pl.DataFrame({"method": ["cheap"] * 4000 + ["costly"] * 100, "rep": [*range(4000), *range(100)]})
        rows = rows.with_columns(est=np.append(est, est[:100]))
        roles = {"estimate": "est", "se": se, "true": 0, "method": "method", "rep": "rep"}
        return sp.summarize(rows, **roles, measures="coverage", control="cheap")

    assert controlled(0.8).diff(controlled(1))["verdict"].to_list() == ["worse"] * 2
