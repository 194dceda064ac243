"""No question ignores an argument of the study: a filter, a control, clusters, a truth's MCSE or a condition."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from tests.studies import ROLES, cell, methods_study

REP, IS_B = pl.col("rep"), pl.col("method") == "b"
ABSENCES = {"absent_replications", "absent_method"}


@pytest.mark.parametrize("kept", [REP % 10 != 3, ~IS_B | (REP < 150), ~IS_B | (pl.col("n") == 10)], ids=str)
def test_what_a_filter_leaves_out_is_not_absent(kept):
    assert not ABSENCES & set(sp.Results(methods_study(), **ROLES, filter=kept).diagnose()["check"])


def test_what_a_filter_leaves_out_is_not_lost_to_a_comparison():
    results = sp.Results(methods_study(), **ROLES, filter="method <> 'b' OR rep < 150")
    assert results.compare("bias")["nsim"].to_list() == [150, 200] * 2


def test_a_filter_on_whole_scenarios_hides_no_absence():
    rows = methods_study(scenarios=(10, 20, 30)).filter(~IS_B | ((pl.col("n") == 20) & (REP < 150)))
    assert set(sp.Results(rows, **ROLES, filter="n > 10").diagnose()["check"]) >= ABSENCES


def test_a_costly_method_does_not_lack_the_controls_other_replications():
    results = sp.Results(methods_study().filter(IS_B | (REP < 50)), **ROLES)
    assert not ABSENCES & set(results.diagnose(control="b")["check"])


def test_nor_do_those_count_as_failures_of_the_reference():
    results = sp.Results(methods_study().filter(IS_B | (REP < 50)), **ROLES, ref="b")
    assert results.summarize("rel_precision", control="b").settings["notes"] == []


def with_truths(error, **roles):
    truths = pl.DataFrame({"n": [10, 20], "true": 1.0, "true_mcse": error})
    return sp.Results(methods_study(), **ROLES | {"true": truths} | roles)


def test_the_truths_error_cancels_between_independent_methods(quiet):
    got, exact = (with_truths(error, rep=None).compare("bias")["mcse"].to_list() for error in (0.015, 0.0))
    assert got == pytest.approx(exact)


def test_a_comparison_warns_of_an_uncertain_truth():
    with pytest.warns(sp.SimperfWarning, match="over a tenth of the EmpSE in 6 groups"):
        with_truths(0.05).compare("bias")


def nested_families():
    """Replications are numbered afresh in each of 8 sites, and each has 3 estimands."""
    rng, rows = np.random.default_rng(0), pl.DataFrame({"site": range(8)})
    for column in ({"rep": range(5)}, {"t": range(3)}):
        rows = rows.join(pl.DataFrame(column), how="cross")
    rows = rows.with_columns(est=rng.normal(size=120), error=pl.when(REP == 0).then(pl.lit("singular")))
    return sp.Results(rows, estimate="est", se=1, true=0, estimand="t", rep="rep", cluster="site")


@pytest.mark.parametrize("question", ["joint", "familywise"])
def test_a_summary_over_the_estimands_keeps_its_number_of_clusters(question):
    assert getattr(nested_families(), question)().settings["clusters"] == 8


def test_fits_with_one_id_in_different_clusters_are_counted_apart():
    assert nested_families().diagnose().filter(check="fit_errors")["message"].item().startswith("8 fits gave")


def test_noise_that_two_policies_share_earns_no_term_a_share(quiet):
    rows = methods_study(reps=30, methods="abcd", scenarios=range(60)).with_columns(pl.col("n").cast(pl.String))
    est = np.random.default_rng(1).normal(size=rows.height)
    rows = rows.with_columns(est=pl.when((REP > 0) | ~IS_B).then(est))
    summary = sp.summarize(rows, **ROLES, measures="bias", missing=["measure", "rep"])
    shares = dict(summary.explain("bias").rows())
    assert shares["Monte Carlo noise"] == pytest.approx(1)


def test_no_replication_reduces_the_truths_error():
    plan = with_truths([0.01, 0.015]).summarize(["bias", "mse"]).nsim_needed(bias=0.016)
    variances = methods_study().group_by("n", "method", maintain_order=True).agg(pl.var("est"))["est"].to_numpy()
    assert plan["nsim_needed"].to_list() == np.ceil(variances / (0.016**2 - np.repeat([0.01, 0.015], 3) ** 2)).tolist()


def test_a_target_below_the_truths_error_has_no_plan():
    with pytest.warns(sp.SimperfWarning, match="For 3 figures the truth's own MCSE is at least the target"):
        plan = with_truths([0.01, 0.015]).summarize("bias").nsim_needed(bias=0.012)
    assert plan["nsim_needed"].is_null().to_list() == [False] * 3 + [True] * 3


@pytest.mark.parametrize(("kind", "words"), [({"cluster": "rep"}, "add clusters"), ({"control": "b"}, "control, b,")])
def test_a_plan_says_what_must_grow(kind, words):
    with pytest.warns(sp.SimperfWarning, match=words):
        sp.summarize(methods_study(), **ROLES, measures="bias", **kind).nsim_needed(bias=0.01)


def test_the_truths_error_adds_to_a_controlled_mcse_but_takes_nothing_from_the_gain():
    got, exact = (
        cell(with_truths(m).summarize("bias", control="b").frame, "bias", n=10, method="a") for m in (0.015, 0.0)
    )
    assert (got["mcse"], got["gain"]) == pytest.approx((np.hypot(exact["mcse"], 0.015), exact["gain"]))


def test_the_truths_error_does_not_widen_the_threshold_of_a_diff():
    est = np.random.default_rng(0).normal(size=20_000)
    roles = {"estimate": "est", "by": "n", "true": pl.DataFrame({"n": [1], "true": 0.0, "true_mcse": 0.05})}
    old, new = (sp.summarize(pl.DataFrame({"n": 1, "est": est + b}), **roles, measures="bias") for b in (0, 0.5))
    assert new.diff(old)["verdict"].item() == "worse"


def test_a_diff_refuses_curves_with_other_weights():
    with pytest.raises(sp.SimperfError, match="weights was 'equal', and is now 'trapezoid'"):
        nested_families().joint("trapezoid").diff(nested_families().joint())


def test_a_given_magnitude_is_diffed_like_the_measure_itself():
    measures = ["rmse", sp.custom.given("own", "rmse", REP >= 0)]
    old, new = (
        sp.summarize(methods_study(reps=30).with_columns(pl.col("est") * scale), **ROLES, measures=measures)
        for scale in (1, 1.5)
    )
    assert new.diff(old, "own")["p_adjusted"].to_list() == pytest.approx(new.diff(old, "rmse")["p_adjusted"].to_list())


def test_dropped_pairs_ids_that_start_afresh_in_each_cluster():
    rows = methods_study(reps=20).with_columns(pl.when((REP > 0) | ~IS_B).then("est"), site=REP // 5, rep=REP % 5)
    assert sp.Results(rows, **ROLES, cluster="site", missing="rep").dropped().height == 6


@pytest.mark.parametrize("policy", [{"dropbig": sp.DropBig(max=1.5)}, {"winsorize": 0.5}], ids=str)
def test_outliers_are_judged_about_a_drawn_truth(policy, quiet):
    errors = methods_study(reps=50).with_columns(pl.col("est") - 1, theta=(REP * 7 % 11) ** 3.0)
    drawn, options = (
        errors.with_columns(pl.col("est") + pl.col("theta")),
        policy | {"measures": ["missing_rate", "bias", "empse"]},
    )
    got = sp.summarize(drawn, **ROLES | {"true": "theta"}, random_truth=True, **options).frame
    assert_frame_equal(got, sp.summarize(errors, **ROLES | {"true": 0}, **options).frame, rel_tol=1e-6)


@pytest.mark.parametrize(
    ("failure", "roles"),
    [({}, {"converged": REP % 4 > 0}), ({"est": pl.when(REP % 4 > 0).then("est")}, {"missing": "row"})],
    ids=["converged", "row"],
)
def test_a_failed_fit_still_meets_a_condition(failure, roles, quiet):
    early = sp.custom.given("early", "missing_rate", REP < 40)
    summary = sp.summarize(methods_study().with_columns(**failure), **ROLES, **roles, measures=[early])
    assert summary.frame["value"].to_list() == [0.25] * 6


def test_a_condition_is_no_result():
    own = sp.custom.given("early", sp.custom.mean("score", "x"), REP < 2)
    summary = sp.summarize({"rep": range(4), "x": [1.0, None, 2.0, 3.0]}, measures=["missing_rate", own])
    assert summary.wide()["missing_rate"].item() == 0.25


def test_a_stand_in_meets_the_condition_in_place_of_the_failed_fit(quiet):
    rows = {"method": list("aabb"), "rep": [0, 1] * 2, "est": [2.0, None, 0.0, 4.0]}
    own = sp.custom.given("large", "mean", pl.col("est") > 1)
    summary = sp.summarize(rows, estimate="est", method="method", rep="rep", fallback="b", measures=[own])
    assert summary.frame["value"].to_list() == [3, 4]


@pytest.mark.parametrize("cluster", [None, "rep"])
def test_each_method_is_compared_under_its_own_condition(cluster):
    rows, own = methods_study(methods="ab", scenarios=[10]), sp.custom.given("own", "bias", pl.col("est") > 1)
    got = sp.Results(rows, **ROLES, cluster=cluster).compare([own]).row(0, named=True)
    a, b = (rows.filter(method=method)["est"].to_numpy() - 1 for method in "ab")
    errors = [np.where(e > 0, e - e[e > 0].mean(), 0) / (e > 0).sum() for e in (a, b)]
    expected = (b[b > 0].mean(), a[a > 0].mean(), np.linalg.norm(errors[1] - errors[0]))
    assert (got["value"], got["ref_value"], got["mcse"]) == pytest.approx(expected, rel=0.006)


def test_a_test_is_not_ranked_where_its_null_is_true_in_only_some_fits():
    rows = methods_study().with_columns(theta=REP % 2).with_columns(pl.col("est") - 1 + pl.col("theta"))
    size = sp.custom.given("size", "power", pl.col("theta") == 0)
    judged = sp.Results(rows, **ROLES | {"true": "theta"}, random_truth=True).assess([size])
    assert judged["best"].to_list() == [None] * 6
