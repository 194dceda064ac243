"""No question ignores an argument of the study: a filter, a control, clusters, a truth's MCSE or a condition."""

import numpy as np
import polars as pl
import pytest

import simperf_polars as sp
from tests.studies import ROLES, methods_study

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
