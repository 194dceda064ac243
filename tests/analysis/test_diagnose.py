import numpy as np
import polars as pl
import pytest
from scipy import stats

import simperf_polars as sp
from simperf_polars.analysis.diagnose.data_sets import _clear_differences
from tests.studies import ROLES, methods_study

EST, SE, REP = pl.col("est"), pl.col("se"), pl.col("rep")
NOISE = (EST - 1) / 0.2


def findings(rows, **roles):
    frame = sp.Results(rows, **ROLES | {"null": 0.6} | roles).diagnose()
    assert frame.columns == ["n", "method", "check", "message"]
    return dict(frame.select("check", "message").rows())


def sound():
    return methods_study(reps=2000, methods="a", scenarios=[10])


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_study_of_100_groups_is_nearly_silent(seed):
    rows = methods_study(seed, reps=1000, methods="abcd", scenarios=range(25))
    assert sp.Results(rows, **ROLES, null=1).diagnose().height <= 1


@pytest.mark.parametrize(
    ("spoil", "roles", "check", "words"),
    [
        (lambda r: r.with_columns(pl.when(REP >= 30).then(EST)), {}, "failed_fits", "30 of 2,000"),
        (lambda r: r.with_columns(pl.when(REP >= 30).then(SE)), {}, "unusable_inputs", "30 of 2,000"),
        (lambda r: r.filter(REP % 100 != 5), {}, "absent_replications", "20 of"),
        (lambda r: pl.concat([r, r.head(3)]), {}, "repeated_replications", "3 rows"),
        (lambda r: r.with_columns(EST + 50 * (REP == 7)), {}, "extreme_estimates", "1 extreme estimate,"),
        (lambda r: r.with_columns(SE + 50 * (REP == 7)), {}, "extreme_ses", "1 extreme SE,"),
        (lambda r: r.with_columns(EST + REP % 2, t=1 + REP % 2), {"true": "t"}, "varying_truth", "from 1 to 2"),
        (lambda r: r.with_columns(EST + 0.05), {}, "bias", "empirical SEs"),
        (lambda r: r.with_columns(EST + 0.15), {}, "undercoverage", "The cause is bias"),
        (lambda r: r.with_columns(SE * 0.75), {}, "undercoverage", "SEs are too small"),
        (lambda r: r.with_columns(SE * 1.3), {}, "overcoverage", "conservative"),
        (lambda r: r.with_columns(se=0.2 * (0.1 + 1.8 * (REP % 2)).sqrt()), {}, "undercoverage", "Neither"),
        (lambda r: r.with_columns(SE * 0.75), {"null": 1}, "anticonservative_test", "above 5%"),
        (lambda r: r.with_columns(SE * 1.3), {"null": 1}, "conservative_test", "below 5%"),
        (lambda r: r.with_columns(est=1 + 0.05 * NOISE**3), {}, "mcse_formula", "mcse='robust'"),
        (lambda r: r, {"null": -5}, "few_events", "2,000 of 2,000"),
    ],
)
def test_each_fault_is_found(spoil, roles, check, words, quiet):
    assert words in findings(spoil(sound()), **roles)[check]
    assert not findings(sound())


def test_bias_within_the_noise_is_not_a_finding():
    rows = sound().head(50)
    assert "bias" not in findings(rows.with_columns(EST - EST.mean() + 1 + 0.2 * EST.std()))


def test_it_works_with_few_roles_and_few_rows():
    p = pl.DataFrame({"p": np.random.default_rng(0).random(1000) ** 2})
    assert sp.Results(p, p_value="p", true=0).diagnose()["check"].to_list() == ["anticonservative_test"]
    rows = methods_study(reps=2).with_columns(pl.when(pl.col("method") != "b").then(EST))
    assert "2 of 2 fits failed" in findings(rows)["failed_fits"]


def exact(k=2000):
    """Normal quantiles with a mean of 0 and an SD of 1, so that a threshold can be approached from both sides."""
    z = stats.norm.ppf((np.arange(k) + 0.5) / k)
    return z / z.std(ddof=1)


def checks(est, **roles):
    frame = sp.Results(pl.DataFrame({"est": est}), estimate="est", **roles).diagnose()
    return dict(frame.rows())


@pytest.mark.parametrize("side", [0.99, 1.01])
def test_each_threshold_from_both_sides(side):
    found = side > 1
    t = stats.t.isf(stats.norm.sf(3.5), 399)
    assert ("bias" in checks(exact(400) + side * t / 20, true=0)) == found
    assert ("bias" in checks(exact(9000) + side * 0.1, true=0)) == found
    assert ("ses_too_large" in checks(exact(9000), se=1 + side * 0.05)) == found
    assert ("ses_too_small" in checks(exact(9000), se=1 - side * 0.05)) == found
    assert ("ses_too_large" in checks(exact(400), se=np.exp(side * t / np.sqrt(2 * 399)))) == found
    assert ("extreme_estimates" in checks(np.append(exact(), side * 10 * 1.35))) == found


@pytest.mark.parametrize(("k", "step", "found"), [(1000, 0, False), (1000, 1, True), (100_000, 500, False)])
def test_coverage_must_clear_the_binomial_test_and_a_tenth_of_the_error_rate(k, step, found):
    misses = 5_000 + step if k > 1000 else int(stats.binom.isf(stats.norm.sf(3.5), k, 0.05)) + step
    rows = pl.DataFrame({"lo": np.where(np.arange(k) < misses, 1.0, -1)})
    assert ("undercoverage" in sp.Results(rows, lower="lo", true=0).diagnose()["check"]) == found


def test_a_discrete_estimator_has_no_extremes_and_its_ses_are_not_blamed(quiet):
    est = np.random.default_rng(0).binomial(20, 0.01, 20_000) / 20
    found = checks(est, se=(pl.col("est") * (1 - pl.col("est")) / 20).sqrt(), true=0.01)
    assert "extreme_estimates" not in found and "ses_too_small" not in found
    assert "Neither bias nor" in found["undercoverage"] and found["zero_ses"].startswith(f"{np.sum(est == 0):,} of")


def test_ses_that_explain_only_part_of_a_shortfall_are_not_called_its_cure():
    uneven = pl.when(pl.int_range(pl.len()) % 2 == 0).then(0.3).otherwise(1.91**0.5)
    message = checks(exact(20_000), se=uneven * 0.68, true=0)["undercoverage"]
    assert "explains part of it" in message and "Mend the SE formula" not in message


def test_ses_that_are_too_large_are_found_though_bias_hides_them():
    found = checks(0.06 + 0.14 * exact(1600), se=0.157, true=0)
    assert "too large: their relative error is 12.1%" in found["ses_too_large"] and "overcoverage" not in found


def test_ses_are_not_judged_by_a_spread_that_includes_the_truths():
    rows = sound().with_columns(EST + REP % 2, t=1 + REP % 2)
    assert findings(rows, true="t").keys() <= {"varying_truth", "mcse_formula"}


def test_a_fallback_is_described_as_one(quiet):
    rows = methods_study(scenarios=[10]).with_columns(pl.when((pl.col("method") != "b") | (REP >= 30)).then(EST))
    message = findings(rows, fallback="a")["failed_fits"]
    assert "stands in for 30 of them" in message and "only the rest" not in message


def test_a_method_absent_from_a_scenario():
    rows = methods_study(reps=1000).filter((pl.col("n") == 10) | (pl.col("method") != "b"))
    assert sp.Results(rows, **ROLES, null=1).diagnose().drop("message").rows() == [(20, "b", "absent_method")]
    assert sp.Results(rows, **ROLES, null=1, estimand="n").diagnose().is_empty()


def test_the_messages_of_a_run_are_tallied():
    text = pl.when(REP < 3).then(pl.lit("singular")).when(REP < 4).then(pl.lit("no\nroot"))
    found = findings(sound().with_columns(error=text, warning=pl.lit("No")))
    assert found == {
        "fit_errors": """4 fits gave an error. The messages: 3 × "singular" in 'a'; 1 × "no root" in 'a'."""
    }


def test_messages_that_are_a_factor_or_lie_in_a_wide_table_are_counted_once():
    text = pl.when(REP < 3).then(pl.lit("singular", pl.Enum(["singular"])))
    assert findings(sound().with_columns(Error=text))["fit_errors"].startswith("3 fits")
    wide = sound().select(b_x=EST, b_y=EST, error=text)
    (message,) = sp.Results(wide, estimate="b_{method}").diagnose()["message"]
    assert message.endswith('3 × "singular".')


def test_an_estimator_that_is_zero_half_the_time_has_only_its_real_extremes():
    shrunk = np.sign(exact()) * (abs(exact()) - 0.66).clip(0)
    assert "extreme_estimates" not in checks(shrunk)
    assert checks(np.append(shrunk, 99))["extreme_estimates"].startswith("1 extreme")


def test_estimates_that_are_all_equally_wrong_are_biased():
    assert "off by the same 2" in checks(np.full(100, 3.0), true=1)["bias"]
    assert "bias" not in checks(np.full(100, np.float32(0.1)), true=0.1)


def test_given_limits_are_judged_by_their_own_width():
    def why(half_width, se):
        return checks(exact(), lower=EST - half_width, upper=EST + half_width, se=se, true=0)["undercoverage"]

    assert "on average 51% of" in why(1, se=1) and "on average 51% of" in why(1, se=None)
    assert "Mend the SE formula" in why(1, se=0.51)
    assert "SEs are too small" not in why(pl.when(pl.int_range(pl.len()) % 2 == 0).then(1).otherwise(3), se=0.5)


def test_the_p_values_of_failed_fits_are_said_to_count():
    rows = sound().with_columns(pl.when(REP >= 30).then(EST), p=(REP + 0.5) / 2000)
    assert "also uses the p-values" in findings(rows, p_value="p")["failed_fits"]
    assert "also uses" not in findings(rows, p_value="p", converged=REP >= 30)["failed_fits"]


def test_messages_that_differ_only_in_their_numbers_are_tallied_together():
    text = pl.when(REP < 30).then(pl.format("singular at {}", REP / 8)).when(REP < 32).then(pl.lit("x1 is aliased"))
    message = findings(sound().with_columns(error=text.fill_null(pl.when(REP < 33).then(pl.lit("x2 is aliased")))))
    assert """30 × "singular at 0.0" (the numbers vary) in 'a'; 2 × "x1 is aliased" in""" in message["fit_errors"]


@pytest.mark.parametrize(("zeros", "found"), [(150, True), (350, False)])
def test_a_cluster_of_wild_estimates_hides_behind_its_sd_only_among_many_ties(zeros, found):
    estimates = np.concatenate([exact(1000 - zeros), np.zeros(zeros), [40.0, -40] * 20])
    assert ("extreme_estimates" in checks(estimates)) == found


@pytest.mark.parametrize(("kept", "found"), [(65, True), (55, False)])
def test_ids_are_a_count_with_gaps_only_if_they_fill_most_of_it(kept, found):
    assert ("absent_replications" in findings(sound().filter((REP % 100).lt(kept)))) == found


def test_messages_that_differ_only_in_a_sign_are_one_kind():
    rows = pl.DataFrame({"est": [1.0, 2.0, 3.0, 4.0], "warning": ["gradient is 0.2", "gradient is -0.3"] * 2})
    assert "4 ×" in sp.Results(rows, estimate="est").diagnose().filter(check="fit_warnings")["message"].item()


def events(rng):
    return {"y": rng.random(30) < 0.1, "coin": rng.random(), "site": str(rng.choice(["north", "south"]))}


def failing_when(condition):
    def fit(data):
        if condition(data):
            raise ValueError("separation")
        return {"est": data["y"].mean()}

    return fit


def test_the_data_sets_of_failed_fits_are_described_only_where_they_stand_out(quiet):
    methods = {
        "sparse": failing_when(lambda data: data["y"].sum() < 2),
        "unlucky": failing_when(lambda data: data["coin"] < 0.2),
        "northern": failing_when(lambda data: data["site"] == "north" and data["coin"] < 0.3),
    }
    runs = sp.simulate(events, methods, reps=300, seed=1, record=lambda d: {"events": d["y"].sum(), "site": d["site"]})
    found = sp.Results(runs, estimate="est", method="method", rep="rep").diagnose().filter(check="failed_data_sets")
    messages, rows = dict(found["method", "message"].rows()), runs.collect().filter(method="sparse")
    failed, rest = (rows.filter(pl.col("est").is_null() == side)["events"].mean() for side in (True, False))
    assert messages.keys() == {"sparse", "northern"}
    assert f"events averages {failed:.3g}, against {rest:.3g} in the rest." in messages["sparse"]
    assert "site is north in 100.0%" in messages["northern"]


def test_one_failure_with_a_rare_value_is_no_pattern():
    rows = pl.DataFrame({"group": 0, "failed": np.arange(500) == 0, "x": 1.0 * (np.arange(500) < 5)})
    assert not list(_clear_differences(rows))  # its rank-sum z is near 10, but its chance is 1 in 100


def test_a_method_that_was_asked_for_fewer_replications_has_lost_none():
    methods = {"cheap": lambda data: {"est": data["y"].mean()}, "costly": lambda data: {"est": data["coin"]}}
    runs = sp.simulate(events, methods, reps={"cheap": 200, "costly": 20}, seed=1)
    results = sp.Results(runs, estimate="est", method="method", rep="rep")
    assert not {"absent_replications", "failed_fits"} & set(results.diagnose()["check"])
    assert "lost" not in results.render_comparison()
    assert not results.summarize("rel_precision").settings["notes"]


def test_dropped_tells_an_error_from_a_fit_that_did_not_converge():
    rows = {"est": [1.0, 2.0, None, None, None], "ok": [1, 0, 0, None, 0], "error": [None, None, None, "boom", "boom"]}
    reasons = sp.Results(rows, estimate="est", converged="ok").dropped()["reason"].to_list()
    assert reasons == ["not converged", "not converged", "failed fit", "failed fit"]
