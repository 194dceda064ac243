"""Studies with a drawn or simulated truth, nested rows, curves, selection, and several ways of counting rows."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import simperf_polars as sp
from tests import brute_kinds
from tests.studies import ROLES, cell, methods_study

ABOUT_THE_TRUTH = ["empse", "variance", "rel_error", "var_ratio", "var_rel_mse", "be_coverage", "rel_precision"]


@pytest.mark.parametrize("mcse", ["standard", "robust", "jackknife"])
def test_a_drawn_truth_gives_the_figures_of_its_errors(mcse):
    errors = methods_study(reps=50).with_columns(pl.col("est") - 1, theta=(pl.col("rep") * 7 % 11) * 3.0)
    drawn = errors.with_columns(pl.col("est") + pl.col("theta"))
    options = {"measures": ABOUT_THE_TRUTH, "mcse": mcse}
    got = sp.summarize(drawn, **ROLES | {"true": "theta"}, random_truth=True, **options).frame
    assert_frame_equal(got, sp.summarize(errors, **ROLES | {"true": 0}, **options).frame, rel_tol=1e-6)


def test_a_drawn_truth_lets_a_sound_method_be_judged_sound():
    rows = methods_study().with_columns(theta=pl.col("rep") % 7).with_columns(pl.col("est") + pl.col("theta") - 1)
    results = sp.Results(rows, **ROLES | {"true": "theta"}, random_truth=True)
    assert results.assess("rel_error")["status"].to_list() == ["sound"] * 6
    assert results.diagnose().filter(pl.col("check") != "few_events").is_empty()


def test_a_random_truth_needs_a_truth():
    with pytest.raises(sp.SimperfError, match="random_truth needs true"):
        sp.Results(methods_study(), estimate="est", random_truth=True)


def test_a_simulated_truth_adds_its_error_to_that_of_bias():
    truths = pl.DataFrame({"n": [10, 20], "true": 1.0, "true_mcse": [0.01, 0.05]})
    with pytest.warns(sp.SimperfWarning, match="over a tenth of the EmpSE in 3 groups, first where n = 20"):
        got = sp.summarize(methods_study(), **ROLES | {"true": truths}, measures="bias").frame
    plain = sp.summarize(methods_study(), **ROLES, measures="bias").frame
    assert got["mcse"].to_list() == pytest.approx(np.hypot(plain["mcse"].to_numpy(), [0.01] * 3 + [0.05] * 3))
    assert (got["mc_upper"] - got["value"]).to_list() == pytest.approx(brute_kinds.Z * got["mcse"].to_numpy())


def nested(seed=0, clusters=12, size=9):
    """Two methods on replications that are nested in populations, with failed fits."""
    rng = np.random.default_rng(seed)
    population = np.repeat(np.arange(clusters), size)
    shared = rng.normal(size=clusters)[population] + rng.normal(size=len(population))
    methods = {}
    for name in "ab":
        est, se = shared + rng.normal(0, 0.4, len(shared)), rng.uniform(0.8, 1.4, len(shared))
        est[rng.random(len(est)) < 0.1], se[rng.random(len(se)) < 0.1] = np.nan, np.nan
        methods[name] = (est, se)
    ids = {"population": population, "rep": np.tile(np.arange(size), clusters)}
    rows = pl.concat(pl.DataFrame({"m": m, **ids, "est": e, "se": s}) for m, (e, s) in methods.items())
    roles = {"estimate": "est", "se": "se", "true": 0, "method": "m", "rep": "rep", "cluster": "population"}
    return sp.Results(rows.sample(fraction=1, shuffle=True, seed=1), **roles), methods, population


def check_clustered(seed):
    results, methods, population = nested(seed)
    names = ["bias", "mse", "rmse", "empse", "modse", "std_bias", "rel_error", "coverage"]
    frame = results.summarize(names).frame
    for name in names:
        expected = brute_kinds.sandwich(*brute_kinds.influences(name, *methods["b"]), population)
        assert cell(frame, name, m="b")["mcse"] == pytest.approx(expected), name


@pytest.mark.parametrize("seed", [0, 1])
def test_clustered_mcses_agree_with_numpy(seed):
    check_clustered(seed)


def test_clustered_mcses_of_a_large_study_agree_too(as_if_large):
    check_clustered(2)


def test_clustered_limits_use_t_on_the_clusters():
    got = cell(nested()[0].summarize("bias").frame, "bias", m="a")
    assert got["mc_upper"] == pytest.approx(got["value"] + stats.t.ppf(0.975, 11) * got["mcse"])


def test_a_clustered_rate_has_wilsons_limits_at_its_effective_count():
    got = cell(nested()[0].summarize("coverage").frame, "coverage", m="a")
    p, t = got["value"], stats.t.ppf(0.975, 11)
    count = p * (1 - p) / got["mcse"] ** 2
    limits = np.roots([1 + t**2 / count, -2 * p - t**2 / count, p**2])
    assert (got["mc_lower"], got["mc_upper"]) == pytest.approx(sorted(limits))


def test_three_clusters_are_enough():
    assert nested(clusters=3)[0].summarize("bias").frame["mcse"].null_count() == 0


def test_a_quantile_of_clustered_rows_has_no_mcse():
    frame = nested()[0].summarize("median", mcse="robust").frame
    assert frame.select("mcse", "mc_lower", "mc_upper").rows() == [(None, None, None)] * 2


def test_a_paired_difference_allows_for_the_clusters(quiet):
    results, methods, population = nested()
    gap = 0 * methods["a"][0] * methods["b"][0]
    (a, usable), (b, _) = (brute_kinds.influences("rmse", methods[m][0] + gap, methods[m][1]) for m in "ab")
    got = results.compare("rmse")["mcse"].item()
    assert got == pytest.approx(brute_kinds.sandwich(b - a, usable, population))


def test_relative_precision_allows_for_the_clusters():
    results, methods, population = nested()
    (a, _), (b, usable) = (brute_kinds.influences("empse", *methods[m]) for m in "ab")
    sd_a, sd_b = (np.nanstd(methods[m][0], ddof=1) for m in "ab")
    errors = 200 * (sd_a / sd_b) ** 2 * (a / sd_a - b / sd_b)
    got = results.summarize("rel_precision", mcse="robust").frame["mcse"].to_list()
    assert got == pytest.approx([0, brute_kinds.sandwich(errors, usable, population)])


def test_rows_that_are_their_own_clusters_give_the_robust_mcse():
    options = {"measures": ["bias", "empse", "rel_error", "be_coverage"], "mcse": "robust"}
    got, plain = (sp.summarize(methods_study(), **ROLES, **options, cluster=c).frame for c in ("rep", None))
    assert got["mcse"].to_list() == pytest.approx(plain["mcse"].to_list())


@pytest.mark.parametrize(
    ("cluster", "mcse", "words"),
    [
        (pl.col("rep") % 2, "standard", "at least 3 clusters, but 'c' .* makes 2 where n = 10, method = a"),
        (pl.when(pl.col("rep") > 0).then("rep"), "standard", "'c' .* has missing values"),
        (pl.col("rep") % 9, "jackknife", "cannot be used with cluster"),
    ],
)
def test_bad_clusters_are_refused(cluster, mcse, words):
    with pytest.raises(sp.SimperfError, match=words):
        sp.summarize(methods_study().with_columns(c=cluster), **ROLES, cluster="c", mcse=mcse)


TIMES = np.array([0.5, 1, 2, 4, 10])


def curves(seed=0, reps=40):
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(reps, 1)) + rng.normal(0, 0.5, (reps, len(TIMES)))
    se = np.full(errors.shape, 0.9)
    rows = {"rep": np.repeat(range(reps), len(TIMES)), "t": np.tile(TIMES, reps), "true": np.tile(np.exp(-TIMES), reps)}
    return rows, errors, se


def joint_of(rows, errors, se, weights=None, **more):
    frame = pl.DataFrame(rows | {"est": rows["true"] + errors.ravel(), "se": se.ravel()})
    roles = {"estimate": "est", "se": "se", "true": "true", "estimand": "t", "rep": "rep"}
    return sp.Results(frame.sample(fraction=1, shuffle=True, seed=0), **roles | more).joint(weights)


@pytest.mark.parametrize("weights", [None, "trapezoid"])
def test_joint_measures_agree_with_numpy(weights):
    rows, errors, se = curves()
    errors[3, 1], se[7, 4] = np.nan, np.nan
    with pytest.warns(sp.SimperfWarning, match="2 replications lacked"):
        frame = joint_of(rows, errors, se, weights).frame

    def average(values):
        return values.mean(axis=1) if weights is None else np.trapezoid(values, TIMES) / 9.5

    covered = (abs(errors) <= brute_kinds.Z * se) + 0 * errors * se
    by_hand = {"mean_bias": average(errors), "imse": average(errors**2), "max_error": abs(errors).max(axis=1)}
    by_hand |= {"mean_coverage": average(covered), "joint_coverage": covered.min(axis=1)}
    for name, values in by_hand.items():
        x = values[np.isfinite(values)]
        expected = (x.mean(), x.std(ddof=name != "joint_coverage") / len(x) ** 0.5, len(x))
        assert frame.filter(measure=name).select("value", "mcse", "nsim").row(0) == pytest.approx(expected), name


def test_joint_takes_several_levels():
    rows, errors, se = curves()
    frame = joint_of(rows, errors, se, level=[0.5, 0.9]).frame.filter(measure="mean_coverage")
    assert frame["value"].to_list() == pytest.approx(
        [(abs(errors) <= stats.norm.ppf(p) * se).mean() for p in (0.75, 0.95)]
    )


def test_the_robust_limits_of_one_points_imse_are_those_of_its_mse():
    rows = methods_study(reps=30, scenarios=[10])
    results = sp.Results(rows, **ROLES | {"by": None, "estimand": "n"})
    imse, mse = results.joint(mcse="robust").frame.filter(measure="imse"), results.summarize("mse", "robust").frame
    assert_frame_equal(imse.select("mc_lower", "mc_upper"), mse.select("mc_lower", "mc_upper"))


def test_joint_allows_for_clusters():
    rows, errors, se = curves()
    frame = joint_of(rows | {"site": rows["rep"] // 4}, errors, se, cluster="site").frame
    assert cell(frame, "mean_bias")["mcse"] == pytest.approx(errors.reshape(10, -1).mean(axis=1).std(ddof=1) / 10**0.5)


def test_the_trapezoid_rule_needs_numbers():
    rows, errors, se = curves()
    with pytest.raises(sp.SimperfError, match="needs estimands that are numbers"):
        joint_of(rows | {"t": np.tile(list("abcde"), 40)}, errors, se, "trapezoid")


@pytest.mark.parametrize(
    "name", ["bias", "median", "empse", "coverage", "be_coverage", "missing_rate", "rel_precision"]
)
def test_a_given_measure_is_that_measure_on_the_chosen_rows(name):
    rows = methods_study(reps=80).with_columns(pl.when(pl.col("rep") % 9 > 0).then("est"))
    chosen = pl.col("rep") % 4 > 0
    got = sp.summarize(rows, **ROLES, measures=[sp.custom.given("own", name, chosen)], mcse="robust").frame
    expected = sp.summarize(rows.filter(chosen), **ROLES, measures=name, mcse="robust").frame
    assert_frame_equal(got.drop("measure"), expected.drop("measure"))


def test_the_rows_that_are_not_chosen_are_not_failed_fits():
    own = sp.custom.given("large", sp.custom.mean("size", "se"), pl.col("est") > 1)
    results = sp.Results(methods_study(), **ROLES)
    assert results.summarize(["missing_rate", own]).wide()["missing_rate"].to_list() == [0] * 6
    assert results.dropped([own]).is_empty()


def test_a_given_measure_of_your_own_is_an_expression_too():
    own = sp.custom.given("large", sp.custom.mean("size", "x"), pl.col("x") > 1)
    assert pl.DataFrame({"x": [1.0, 2.0, 4.0]}).select(own.value()).item() == 3


def test_a_given_measure_needs_the_roles_of_its_measure():
    with pytest.raises(sp.SimperfError, match="own needs true"):
        sp.summarize(methods_study(), estimate="est", measures=[sp.custom.given("own", "bias", pl.col("est") > 1)])


def with_gaps():
    rep, is_b = pl.col("rep"), pl.col("method") == "b"
    return methods_study(reps=60).with_columns(
        pl.when((rep % 7 > 0) | ~is_b).then("est"), pl.when(rep % 11 > 0).then("se")
    )


@pytest.mark.parametrize("question", ["summarize", "compare", "assess", "lazy"])
def test_a_list_of_policies_puts_their_tables_side_by_side(question, quiet):
    def table(missing):
        if question == "lazy":
            return with_gaps().lazy().perf.summarize(**ROLES, missing=missing, measures="core").collect()
        found = getattr(sp.Results(with_gaps(), **ROLES, missing=missing), question)()
        return getattr(found, "frame", found)

    together = table(["rep", "measure"])
    assert together.columns[:3] == ["n", "missing", "method"]
    for policy in ("rep", "measure"):
        assert_frame_equal(together.filter(missing=policy).drop("missing"), table(policy))


def test_a_note_names_the_policy_that_it_concerns(quiet):
    summary = sp.summarize(with_gaps(), **ROLES, missing=["measure", "rep"], measures="bias")
    assert "left out" in summary.render(where={"missing": "rep"})
    assert "left out" not in summary.render(where={"missing": "measure"})


def test_unpaired_methods_in_clusters_get_no_mcse_for_their_ratio(quiet):
    summary = sp.summarize(
        methods_study(), **ROLES | {"rep": None}, cluster="rep", measures="rel_precision", mcse="robust"
    )
    assert summary.frame["mcse"].to_list() == [0, None, None] * 2


@pytest.mark.parametrize(
    "kind", [{"cluster": "rep"}, {"control": "b"}, {"missing": ["measure", "rep"]}, {"random_truth": True}], ids=str
)
def test_each_kind_gives_one_table_in_slices_on_a_pool_and_from_its_file(kind, monkeypatch, tmp_path, quiet):
    with_gaps().write_parquet(path := tmp_path / "rows.parquet")
    arguments = (
        ROLES | kind | {"measures": ["bias", "rel_precision", sp.custom.given("own", "coverage", pl.col("est") > 1)]}
    )
    whole = sp.summarize(path, **arguments)
    whole.write(tmp_path / "summary.parquet")
    stored = sp.Summary.read(tmp_path / "summary.parquet")
    assert (stored.settings, stored.render()) == (whole.settings, whole.render())
    with ThreadPoolExecutor(2) as pool:
        assert_frame_equal(sp.summarize(path, **arguments, executor=pool).frame, whole.frame)
    monkeypatch.setenv("SIMPERF_SLICE_ROWS", "200")
    assert_frame_equal(sp.summarize(path, **arguments).frame, whole.frame)
