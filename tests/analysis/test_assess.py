"""The assessment, and the scoreboard and findings that are views of it, on studies whose answer is known."""

import re

import numpy as np
import polars as pl
import pytest
from scipy import stats

import simperf_polars as sp
from simperf_polars.analysis import review
from simperf_polars.analysis.assess import Assessment
from simperf_polars.engine.run import answer
from tests.read_back import Cells
from tests.studies import FAULTY, ROLES, faulty_study, methods_study


def scores(board, measure, field):
    return dict(board.filter(measure=measure)["method", field].iter_rows())


def test_the_scoreboard_of_known_faults():
    results = sp.Results(faulty_study(), **FAULTY)
    board = results.scoreboard()
    assert board.columns == ["method", "measure", "scenarios", "sound", "best", "worst_value"]
    assert set(board["scenarios"]) == {6}
    assert scores(board, "bias", "sound") == {"biased": 3, "bold": 6, "good": 6, "noisy": 6}
    assert scores(board, "coverage", "sound") == {"biased": 3, "bold": 0, "good": 6, "noisy": 6}
    assert scores(board, "rmse", "best") == {"biased": 3, "bold": 6, "good": 6, "noisy": 0}
    assert set(scores(board, "rmse", "sound").values()) == {None}
    assert scores(board, "bias", "worst_value")["biased"] == pytest.approx(-0.4)
    assert scores(board, "coverage", "worst_value")["bold"] == pytest.approx(2 * stats.norm.cdf(0.98) - 1, abs=0.002)
    rows = Cells(results.render_scoreboard("html", "bias")).rows
    assert [cell.strip() for cell in rows[2]] == ["biased", "3/6", "3/6", "−0.400"]


def test_short_intervals_do_not_win_on_power_nor_bias_on_spread():
    results = sp.Results(faulty_study(), **FAULTY)
    assert scores(results.scoreboard("power"), "power", "best") == {"biased": 3, "bold": 0, "good": 6, "noisy": 0}
    assert scores(results.scoreboard("empse"), "empse", "best")["biased"] == 3
    blind = sp.Results(faulty_study(), **FAULTY | {"true": None}).scoreboard(["empse", "width"])
    assert blind["best"].null_count() == blind.height == 8


def test_an_estimand_is_no_scenario():
    board = sp.Results(faulty_study(), **FAULTY | {"by": "n", "estimand": "shape"}).scoreboard("bias")
    assert board.filter(method="biased")["shape", "scenarios", "sound"].rows() == [("flat", 3, 3), ("skew", 3, 0)]


def test_a_test_is_scored_apart_where_its_null_is_true():
    rows = faulty_study().filter(shape="flat").with_columns(null=pl.when(n=10).then(-1).otherwise(0))
    board = sp.Results(rows, **FAULTY, null="null").scoreboard("power").filter(method="bold")
    assert board["measure", "scenarios", "sound"].rows() == [("power_at_null", 1, 0), ("power", 2, None)]


@pytest.mark.parametrize(
    ("measure", "value", "mcse", "nsim", "sound"),
    [
        ("bias", 0.34, 0.1, 400, True),  # within 3.5 MCSEs
        ("bias", -0.36, 0.1, 400, False),
        ("bias", 0.099, 0.01, 10_000, True),  # clear, but within 0.1 empirical SEs
        ("bias", 0.101, 0.01, 10_000, False),
        ("coverage", 0.946, 0.0002, 10**6, True),  # clear, but within a tenth of 5%
        ("coverage", 0.944, 0.0002, 10**6, False),
        ("coverage", 0.87, 0.03, 100, True),  # 13 misses or more have a probability of 0.0015, and 15 of 0.00014
        ("coverage", 0.85, 0.03, 100, False),
        ("rel_error", -4.9, 0.1, 10**6, True),
        ("rel_error", -5.1, 0.1, 10**6, False),
    ],
)
def test_each_threshold_from_both_sides(measure, value, mcse, nsim, sound):
    summary = sp.Summary.from_frame(pl.DataFrame({"measure": measure, "value": value, "mcse": mcse, "nsim": nsim}))
    assert Assessment.of(summary.frame, summary._settings).rows["status"].item() == ("sound" if sound else "fault")


@pytest.mark.parametrize(("coverage", "status"), [(0.481, "sound"), (0.479, "fault")])
def test_a_rate_may_be_two_points_off_at_most(coverage, status):
    figures = pl.DataFrame({"measure": "coverage", "value": coverage, "mcse": 0.0005, "nsim": 10**6})
    summary = sp.Summary.from_frame(figures, level=0.5)
    assert Assessment.of(summary.frame, summary._settings).rows["status"].item() == status


def test_a_fault_must_clear_the_robust_mcse_too():
    """One wild estimate makes the SEs look 23% too small, which is ten standard MCSEs but one robust one."""
    est = np.append(stats.norm.ppf((np.arange(499) + 0.5) / 499), 19)
    assert sp.Results({"est": est}, estimate="est", se=1, true=0).assess("rel_error")["status"].item() == "sound"


def test_like_findings_merge_and_nothing_is_lost(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    results = sp.Results(faulty_study(), **FAULTY)
    findings, text = results.diagnose(), results.render_diagnosis()
    assert max(map(len, text.splitlines())) <= 80 and "Undercoverage (9 groups)" in text
    cells = " ".join(row[-1] for row in Cells(results.diagnose_table().as_raw_html()).rows)
    assert all(part in cells for message in findings["message"] for part in message.split(". "))
    assert cells.count("Mend the SE formula") == 1 < findings["message"].str.contains("Mend the SE formula").sum()


def test_the_command(simperf, tmp_path):
    faulty_study().write_parquet(tmp_path / "runs.parquet")
    flags = [
        tmp_path / "runs.parquet",
        *"--estimate est --se se --true -1 --method method --by n,shape --rep rep".split(),
    ]
    assert re.search(r"\nbiased +3/6 +3/6 +-0.400", simperf("scoreboard", *flags)[1])
    assert "\nbold,coverage,6,0,0," in simperf("scoreboard", *flags, "--format", "csv")[1]


@pytest.mark.parametrize(("side", "level"), [(0.99, True), (1.01, False)])
def test_the_best_allows_for_every_pair_of_methods(side, level):
    gap = side * stats.norm.isf(0.025 / 6) * np.hypot(0.01, 0.01)  # four methods make six pairs
    figures = {"method": list("abcd"), "measure": "rmse", "value": [1, 1 + gap, 2, 2], "mcse": 0.01, "nsim": 1000}
    summary = sp.Summary.from_frame(pl.DataFrame(figures, strict=False), method="method")
    assert Assessment.of(summary.frame, summary._settings).ranked(["rmse"]).rows["best"].to_list() == [
        True,
        level,
        False,
        False,
    ]


def twins(shift=0.0, stretch=1.0, k=1_000):
    """Two methods on the same data, of which b is a shifted or stretched copy of a. Separate MCSEs are about 0.03."""
    z = stats.norm.ppf((np.arange(k) + 0.5) / k)
    wobble = np.random.default_rng(1).normal(0, 0.01, k)
    rows = pl.DataFrame({"rep": np.arange(k), "est_a": z, "est_b": stretch * z + shift + wobble})
    return rows.unpivot(index="rep", variable_name="method", value_name="est")


@pytest.mark.parametrize(
    ("measure", "rows", "true", "rep", "best"),
    [
        ("rmse", twins(stretch=1.03), 0, "rep", [1, 0]),
        ("rmse", twins(stretch=1.03), 0, None, [1, 1]),  # nothing says that they share their data
        ("rmse", twins(stretch=1.001), 0, "rep", [1, 1]),  # no table would show the gap
        ("bias", twins(shift=0.02), -1, "rep", [1, 0]),
        ("bias", twins(shift=0.02, k=4_999), -1, "rep", [1, 0]),
        ("bias", twins(shift=0.02, k=5_000), -1, "rep", [1, 0]),
        ("bias", twins(shift=-0.02), -1, "rep", [0, 1]),
        ("bias", twins(shift=0.02), 0, "rep", [1, 1]),  # they differ, but either may be the nearer to 0
    ],
)
def test_the_best_is_told_in_pairs(measure, rows, true, rep, best):
    board = sp.Results(rows, estimate="est", true=true, method="method", rep=rep).scoreboard(measure)
    assert board["best"].to_list() == best


def test_sound_agrees_with_diagnose(quiet):
    """Many groups near the bound, with tails too long for the standard MCSE of the SEs' error."""
    rng, shape = np.random.default_rng(2), (150, 200)
    est = rng.standard_t(3, shape) / np.sqrt(3) + np.linspace(0, 0.5, shape[0])[:, None]
    se = np.broadcast_to(rng.uniform(0.65, 1.2, shape[0])[:, None], shape)
    method, rep = np.indices(shape)
    rows = pl.DataFrame({"est": est.ravel(), "se": se.ravel(), "method": method.ravel(), "rep": rep.ravel()})
    results = sp.Results(rows, estimate="est", se="se", true=0, method="method")
    board, findings = results.scoreboard(["bias", "rel_error", "coverage"]), results.diagnose()
    for measure, check in (("bias", "^bias"), ("rel_error", "^ses_too"), ("coverage", "coverage$")):
        found = set(findings.filter(pl.col("check").str.contains(check))["method"])
        assert set(board.filter(measure=measure, sound=0)["method"]) == found and 10 < len(found) < 140


def test_the_far_side_of_a_one_sided_null_is_not_a_fault():
    board = sp.Results(methods_study(reps=1_000), **ROLES, null=2, alternative="greater").scoreboard("power")
    assert board["sound"].to_list() == [2, 2, 2]


@pytest.mark.parametrize("format", ["text", "markdown", "latex", "html"])
def test_with_nothing_to_score_there_is_only_a_note(format):
    text = sp.Results(methods_study(), **ROLES).render_scoreboard(format, "mean")
    assert "No measure here" in text and "tabular}" not in text and "|" not in text


def test_a_method_that_compare_cannot_rank_on_power_is_not_the_best():
    z = stats.norm.ppf((np.arange(400) + 0.5) / 400)  # SEs of 0.88 cover in 91.5%: no fault, but 2.5 MCSEs short
    rows = pl.concat(
        pl.DataFrame({"m": m, "rep": range(400), "est": 2 + z, "se": se}) for m, se in (("a", 1.0), ("b", 0.88))
    )
    results = sp.Results(rows, estimate="est", se="se", true=2, method="m", rep="rep")
    assert results.compare("power")["verdict"].item() == "not comparable"
    board = results.scoreboard(["coverage", "power"])
    assert board.filter(measure="coverage")["sound"].to_list() == [1, 1]
    assert board.filter(measure="power")["best"].to_list() == [1, 0]


@pytest.mark.parametrize(("coverage", "best"), [(0.935, [0, 1]), (0.925, [1, 0])])
def test_coverage_bars_a_method_from_power_only_when_two_points_short(coverage, best):
    # At 1,200 replications 93.5% is over 2 MCSEs short, but it is no fault.
    z = stats.norm.ppf((np.arange(1_200) + 0.5) / 1_200)
    ses = {"a": 1.0, "b": stats.norm.ppf((1 + coverage) / 2) / stats.norm.ppf(0.975)}
    rows = pl.concat(pl.DataFrame({"m": m, "rep": range(1_200), "est": 2 + z, "se": se}) for m, se in ses.items())
    board = sp.Results(rows, estimate="est", se="se", true=2, method="m", rep="rep").scoreboard("power")
    assert board["best"].to_list() == best


def scores_of(k):
    return stats.norm.ppf((np.random.default_rng(0).permutation(k) + 0.5) / k)


def statuses(frame):
    return dict(frame["measure", "status"].rows())


@pytest.mark.parametrize(("se", "status"), [(1.0, "sound"), (0.8, "fault"), (1.25, "cautious"), (None, "unjudged")])
def test_each_status(se, status):
    rows = pl.DataFrame({"est": scores_of(4_000), "se": se}).cast(pl.Float64)
    found = sp.Results(rows, estimate="est", se="se", true=0).assess(
        ["rmse", "rel_error", "var_ratio", "coverage", "power"]
    )
    assert found.columns == ["measure", "value", "mcse", "target", "status", "best"]
    assert found["status"].to_list() == ["unjudged", *[status] * 4]


def test_a_figure_that_is_undefined_is_not_counted_against_a_method():
    rows = methods_study(methods="ab").with_columns(pl.when(pl.col("method") == "a").then("se").when(n=10).then("se"))
    board = sp.Results(rows, **ROLES).scoreboard("coverage")
    assert board["scenarios", "sound"].rows() == [(2, 2), (1, 1)]


@pytest.mark.parametrize(
    ("hits", "better", "status"), [(700, None, "fault"), (990, None, "fault"), (990, "higher", "cautious")]
)
def test_a_measure_of_ones_own_is_judged_and_found(hits, better, status):
    covered = sp.custom.rate("covered", "covered", target=0.95, better=better)
    results = sp.Results({"covered": np.arange(1_000) < hits})
    assert results.assess(covered)["status"].item() == status
    assert f"covered is {hits / 10}% (MCSE" in results.diagnose(covered).filter(check="off_target")["message"].item()


def test_a_varying_truth_leaves_the_spread_unjudged_and_unranked(quiet):
    rows = methods_study(methods="ab", scenarios=[10]).with_columns(t=pl.col("rep") % 5, est=pl.col("est") - 1)
    found = sp.Results(rows, **ROLES | {"estimate": pl.col("est") + pl.col("t"), "true": "t"}).assess()
    spoilt = found.filter(pl.col("measure").is_in(["empse", "rel_error", "be_coverage", "rel_precision"]))
    assert set(spoilt["status", "best"].rows()) == {("unjudged", None)}


@pytest.mark.parametrize(("shift", "checks"), [(0.3, set()), (1.0, {"bias", "undercoverage", "anticonservative_test"})])
def test_copies_of_a_replication_count_once_as_evidence(shift, checks, quiet):
    rows = {"rep": np.arange(800), "est": np.tile(scores_of(80) + shift, 10)}
    found = sp.Results(rows, estimate="est", se=1, true=0, rep="rep").diagnose()
    assert set(found["check"]) == {"copied_replications", *checks}


def test_rows_in_clusters_count_as_their_clusters():
    """Each cluster covers or misses as one, and 5 misses in 40 are no surprise."""
    cluster = np.repeat(np.arange(40), 50)
    est = np.where(cluster < 5, 3.0, 0.0) + np.random.default_rng(0).normal(0, 0.01, 2_000)
    for clusters, status in ((None, "fault"), ("cluster", "sound")):
        results = sp.Results({"cluster": cluster, "est": est}, estimate="est", se=1, true=0, cluster=clusters)
        assert statuses(results.assess(["bias", "coverage"])) == {"bias": status, "coverage": status}


def test_a_control_shows_a_bias_that_the_noise_would_hide():
    z = scores_of(20_000)
    costly = z[:200] + 0.15 + np.random.default_rng(1).normal(0, 0.05, 200)
    rows = pl.concat(pl.DataFrame({"m": m, "rep": range(len(e)), "est": e}) for m, e in (("cheap", z), ("mi", costly)))
    results = sp.Results(rows, estimate="est", true=0, method="m", rep="rep")
    assert results.assess("bias")["status"].to_list() == ["sound", "sound"]
    assert results.assess("bias", control="cheap")["status"].to_list() == ["sound", "fault"]
    assert results.diagnose(control="cheap").filter(check="bias")["m"].to_list() == ["mi"]


def test_findings_under_several_policies_say_which(quiet):
    rows = methods_study(methods="ab", scenarios=[10]).with_columns(
        pl.when(pl.col("rep") > 9).then("est").when(method="a").then("est")
    )
    found = sp.Results(rows, **ROLES, missing=["measure", "rep"]).diagnose().filter(check="failed_fits")
    assert found["missing", "method"].rows() == [("measure", "b"), ("rep", "a"), ("rep", "b")]


def test_a_question_is_answered_once_until_its_file_changes(tmp_path, monkeypatch):
    runs = []
    monkeypatch.setattr(review, "answer", lambda *asked: runs.append(1) or answer(*asked))
    rows = methods_study(methods="a")
    rows.write_parquet(tmp_path / "runs.parquet")
    results = sp.Results(tmp_path / "runs.parquet", **ROLES)
    results.assess("bias"), results.scoreboard("bias"), results.render_scoreboard("text", "bias")
    assert len(runs) == 1
    rows.with_columns(pl.col("est") + 1).write_parquet(tmp_path / "runs.parquet")
    assert set(results.assess("bias")["status"]) == {"fault"}


def test_the_assess_command(simperf, tmp_path):
    faulty_study(300).write_parquet(tmp_path / "runs.parquet")
    flags = "--estimate est --se se --true -1 --method method --by n,shape --rep rep --measures bias --fail-on".split()
    status, out, _ = simperf("assess", tmp_path / "runs.parquet", *flags, "fault", "--where", "n=10")
    assert status == 1 and re.search(r"skew +biased +-0\.400 \(0\.023\) +fault\n", out)
    assert simperf("assess", tmp_path / "runs.parquet", *flags, "fault", "--where", "shape=flat")[0] == 0
    assert simperf("diagnose", tmp_path / "runs.parquet", *flags, "undercoverage")[0] == 1
    assert simperf("diagnose", tmp_path / "runs.parquet", *flags, "failed_fits")[0] == 0
