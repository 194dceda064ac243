"""Guessed roles: each is borne out by the values, or left out."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import simperf_polars as sp

R_FILES = Path(__file__).parents[1] / "r_files"
KEYS = {"estimate": "est", "se": "se", "method": "method", "rep": "rep", "by": ["n"]}


def study(truth=1.0, reps=60, seed=1, **factors):
    """Two methods with honest SEs. `truth` may be an expression of the factors."""
    rows = pl.DataFrame({"n": [20, 80]})
    for name, levels in {**factors, "rep": range(1, reps + 1), "method": ["ols", "gls"]}.items():
        rows = rows.join(pl.DataFrame({name: levels}), how="cross", maintain_order="left_right")
    rng = np.random.default_rng(seed)
    noise, wobble = pl.Series(rng.normal(size=rows.height)), pl.Series(rng.uniform(0.9, 1.1, rows.height))
    return rows.with_columns(est=truth + noise / pl.col("n").sqrt(), se=wobble / pl.col("n").sqrt())


def noise(rows, seed=2):
    return pl.Series(np.random.default_rng(seed).normal(size=rows.height))


@pytest.mark.parametrize(
    ("estimate", "se", "lower", "upper", "p_value"),
    [
        ("estimate", "std.error", "conf.low", "conf.high", "p.value"),
        ("Estimate", "StdErr", "LowerCL", "UpperCL", "Probt"),
        ("ATE_hat", "SE_hat", "ci_l", "ci_u", "pval"),
        ("betahat", "sebeta", "2.5 %", "97.5 %", "Pr(>|t|)"),
        ("rmst", "rmst_sd", "rmst_lci", "rmst_uci", "p_value"),
    ],
)
def test_the_usual_spellings_are_known(estimate, se, lower, upper, p_value):
    est, error = pl.col("est"), pl.col("se")
    rows = study().with_columns(low=est - 2 * error, high=est + 2 * error, p=(-est.abs()).exp(), seconds=error * 3)
    rows = rows.rename({"est": estimate, "se": se, "low": lower, "high": upper, "p": p_value})
    roles = {"estimate": estimate, "se": se, "lower": lower, "upper": upper, "p_value": p_value}
    assert sp.guess_roles(rows) == KEYS | roles


@pytest.mark.parametrize(
    ("column", "levels", "truth", "is_truth"),
    [
        ("delta", [0.0, 0.1, 0.3], 5.0, False),  # far from the estimates
        ("delta", [0.0, 0.02, 0.04], 0.0, False),  # among them, but they do not follow it
        ("delta", [0.0, 0.5], pl.col("delta"), True),
        ("rho", [0.0, 0.5], pl.col("rho"), True),
        ("rho", [1.0], 1.0, False),  # a coincidence, for all that can be told
        ("true", [2.0, 4.0], pl.col("true").log(), False),  # on another scale
        ("true", [1.0], 1.2, True),  # biased methods
        ("true_sigma", [1.0], 1.2, False),
        ("estimand", [0.4], 0.4, True),
    ],
)
def test_a_truth_lies_among_the_estimates(column, levels, truth, is_truth):
    assert sp.guess_roles(study(truth, **{column: levels})).get("true") == (column if is_truth else None)


@pytest.mark.parametrize(("column", "estimate"), [("true", "est"), ("estimand", "est"), ("theta", "theta_hat")])
def test_a_truth_may_be_drawn_in_each_replication(column, estimate):
    rows = study(0.0)
    rows = rows.with_columns(noise(rows).alias(column)).with_columns(pl.col("est") + pl.col(column))
    drawn = {"estimate": estimate, "true": column, "random_truth": True}
    assert sp.guess_roles(rows.rename({"est": estimate})) == KEYS | drawn


def test_the_truth_of_one_estimand_is_not_that_of_all():
    rows = study(pl.col("term").replace_strict({"a": 0.0, "b": 2.0}), term=["a", "b"], true_beta=[2.0])
    assert "true" not in sp.guess_roles(rows)


def test_the_se_of_a_log_does_not_go_with_a_ratio():
    assert "se" not in sp.guess_roles(study(3.0).with_columns(HR=pl.col("est").exp()).drop("est"))


def test_an_empirical_se_is_not_the_methods_own():
    assert "se" not in sp.guess_roles(study().with_columns(emp_se=pl.col("est").std().over("n")).drop("se"))


def test_a_selected_model_is_no_method():
    model = pl.when(pl.col("est") > 1.1).then(pl.lit("full")).otherwise(pl.lit("reduced"))
    rows = study().filter(method="ols").drop("method").with_columns(model=model)
    assert sp.guess_roles(rows) == {"estimate": "est", "se": "se", "rep": "rep", "by": ["n"]}


def test_rounding_does_not_make_a_truth_random():
    rows = study().with_columns(true=1 + pl.col("se") * 1e-14)
    assert sp.guess_roles(rows) == KEYS | {"true": "true"}


@pytest.mark.parametrize(
    ("column", "values", "role"),
    [
        ("df", pl.lit(1), None),
        ("df", pl.lit(0), None),
        ("df", pl.lit(3), None),  # the SEs vary too little for that
        ("df", pl.col("n") - 1, "df"),
        ("p_censored", 0.3 + pl.col("se") / 10, None),
        ("p_value", pl.col("se") * 100, None),
        ("convergence", (pl.col("rep") % 30 == 7).cast(pl.Int8), None),  # as R's optim gives it
        ("success", pl.col("est") > 0.9, None),
        ("converged", pl.col("rep") % 30 != 7, "converged"),
    ],
)
def test_a_name_is_not_enough(column, values, role):
    assert sp.guess_roles(study().with_columns(values.alias(column))) == KEYS | ({role: column} if role else {})


def test_few_df_are_the_intervals_if_the_ses_vary_as_they_should():
    rows = study()
    rows = rows.with_columns(se=pl.col("se") * np.sqrt(np.random.default_rng(3).chisquare(3, rows.height) / 3), df=3)
    assert sp.guess_roles(rows) == KEYS | {"df": "df"}


def test_a_squared_error_is_no_se():
    assert "se" not in sp.guess_roles(study().with_columns(se=(pl.col("est") - 1) ** 2))


def test_the_se_of_an_exponentiated_estimate_is_left_out():
    est, half = pl.col("est"), 1.96 * pl.col("se")
    rows = study(0.6).with_columns(est.exp(), lower=(est - half).exp(), upper=(est + half).exp())
    assert sp.guess_roles(rows).keys() & {"se", "lower"} == {"lower"}


@pytest.mark.parametrize("kept", ["all", "no ids", "sorted", "some failed"])
def test_a_result_that_splits_the_rows_about_evenly_is_no_factor(kept):
    rows = study(reps=500).with_columns(decision=(pl.col("est") > 1).replace_strict({True: "go", False: "stop"}))
    tables = {"no ids": rows.drop("rep"), "sorted": rows.sort("decision"), "some failed": rows.filter(noise(rows) < 2)}
    assert sp.guess_roles(tables.get(kept, rows))["by"] == ["n"]


def test_summaries_and_designs_get_no_roles():
    rows = study(rho=[0.1, 0.2, 0.3], law=["normal", "skewed"])
    cells = rows.group_by("n", "rho", "law", "method", maintain_order=True)
    tables = {
        "one row each": cells.agg(mean_est=pl.col("est").mean(), mean_se=pl.col("se").mean()),
        "coverage": cells.agg(pl.col("est", "se").mean(), coverage=((pl.col("est") - 1).abs() < pl.col("se")).mean()),
        "mcse": cells.agg(pl.col("est").mean(), est_mcse=pl.col("est").std() / 60**0.5),
        "design": rows.drop("est", "se").with_row_index("task_id"),
    }
    assert [name for name, table in tables.items() if sp.guess_roles(table)] == []


@pytest.mark.parametrize("has_ids", [True, False])
def test_a_replication_may_have_a_power_of_its_own(has_ids):
    rows = study().with_columns(power=pl.col("se"))
    assert sp.guess_roles(rows if has_ids else rows.drop("rep"))["estimate"] == "est"


def test_the_parameters_of_a_law_are_factors():
    guessed = sp.guess_roles(study(df=[3, 30], var=[1.0, 4.0], lower=[0, 1]))
    assert guessed == KEYS | {"by": ["n", "df", "var", "lower"]}


def test_limits_on_another_scale_are_left_out():
    est, se = pl.col("est"), pl.col("se")
    assert sp.guess_roles(study().with_columns(lower=(est - 2 * se).exp(), upper=(est + 2 * se).exp())) == KEYS


def test_the_level_of_normal_limits_is_found():
    est, half = pl.col("est"), 1.645 * pl.col("se")
    assert sp.guess_roles(study().with_columns(lower=est - half, upper=est + half))["level"] == 0.9


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("has_ids", [True, False])
def test_results_and_messages_are_no_factors(seed, has_ids):
    rows = study(seed=seed, law=["normal", "skewed"])
    draw = noise(rows, seed + 10)
    rows = rows.with_columns(
        heads=draw > 0,
        events=(draw * 2).round(),
        chosen=pl.when(draw > 0.5).then(pl.lit("full")).otherwise(pl.lit("reduced")),
        warnings=pl.when(pl.col("rep") % 6 == 0).then(pl.lit("singular fit")),
    )
    assert sp.guess_roles(rows if has_ids else rows.drop("rep"))["by"] == ["n", "law"]


@pytest.mark.parametrize("has_ids", [True, False])
def test_factors_are_found_when_failed_fits_were_left_out(has_ids):
    rows = study(adjusted=[0, 1], rho=[0.1, 0.2, 0.3])
    rows = rows.filter(noise(rows) > pl.col("rho") * 5 - 2)
    assert sp.guess_roles(rows if has_ids else rows.drop("rep"))["by"] == ["n", "adjusted", "rho"]


def test_factors_are_found_in_shuffled_rows_of_an_uneven_design():
    rows = study(rho=[0.1, 0.2, 0.3]).filter((pl.col("n") == 20) | (pl.col("rho") == 0.1))
    rows = rows.filter(noise(rows) > -1.2).sample(fraction=1, shuffle=True, seed=1)
    assert sp.guess_roles(rows)["by"] == ["n", "rho"]


def test_a_scenarios_number_gives_way_to_its_factors():
    rows = study(rho=[0.1, 0.2]).select(pl.struct("n", "rho").rank("dense").alias("dgm"), pl.all())
    assert sp.guess_roles(rows)["by"] == ["n", "rho"]


def test_a_key_that_parts_the_methods_belongs_to_the_method():
    rows = study(draws=[0, 50, 500]).filter((pl.col("method") == "ols") == (pl.col("draws") == 0))
    assert sp.guess_roles(rows) == KEYS | {"method": ["method", "draws"]}


def test_a_term_that_each_method_names_in_its_own_way_is_no_estimand():
    assert sp.guess_roles(study().with_columns(term=pl.col("method") + "_x")) == KEYS


def test_an_id_is_what_tells_the_rows_apart():
    rows = study()
    assert sp.guess_roles(rows.rename({"rep": "b"}).with_row_index("id"))["rep"] == "b"
    assert sp.guess_roles(study(seed=1, batch=[7, 8]))["rep"] == ["batch", "rep"]
    assert "rep" not in sp.guess_roles(rows.drop("rep").with_row_index("rep"))
    assert "rep" not in sp.guess_roles(rows.drop("rep").with_columns(iter=(noise(rows) * 2).exp().round()))


def wide(centres, se="se_{}", **others):
    rng = np.random.default_rng(3)
    estimates = {name: rng.normal(centre, 0.1, 80) for name, centre in centres.items()}
    ses = {se.format(name): rng.uniform(0.09, 0.11, 80) for name in centres} if se else {}
    return pl.DataFrame(estimates | ses).with_columns(**others)


@pytest.mark.parametrize(
    ("rows", "roles"),
    [
        (
            wide({"beta0_ls": 1, "beta1_ls": 2, "beta0_iv": 1, "beta1_iv": 2}, beta0=1.0, beta1=2.0),
            {"estimate": "beta{estimand}_{method}", "se": "se_beta{estimand}_{method}", "true": "beta{estimand}"},
        ),
        (wide({"ols_est": 1, "iv_est": 1}, se=None, truth=1.0), {"estimate": "{method}_est", "true": "truth"}),
        (wide({"est_x": 1, "est_z": 5}, se=None, truth=1.0), {"estimate": "est_{estimand}"}),
        (wide({"main": 1, "inter": 2}, se="se{}"), {"estimate": "{estimand}", "se": "se{estimand}"}),
        (
            wide({"alpha_ml": 1, "beta_ml": 2, "alpha_mm": 1, "beta_mm": 2}, se=None),
            {"estimate": "{estimand}_{method}"},
        ),
        (
            wide({"ols": 1, "iv": 1}, se="{}_se", cpu=pl.int_range(80).sqrt()),
            {"estimate": ["ols", "iv"], "se": ["ols_se", "iv_se"]},
        ),
    ],
)
def test_the_patterns_of_a_wide_table_fit_each_other(rows, roles):
    assert sp.guess_roles(rows) == roles
    assert sp.summarize(rows, measures="empse", **roles).frame["value"].to_numpy() == pytest.approx(0.1, abs=0.03)


def test_what_a_run_records_is_no_role(tmp_path):
    def record(x):
        return {"se": x.std(), "p_value": 1 / (1 + x[0] ** 2), "converged": x[1] > -2, "theta": 0.0}

    sp.simulate(lambda rng: rng.normal(size=9), {"mean": np.mean}, reps=30, record=record, out=tmp_path)
    assert sp.guess_roles(tmp_path) == {"estimate": "est", "method": "method", "rep": "rep"}


def test_a_design_is_not_taken_for_replications():
    assert "estimate" not in sp.guess_roles({"mu": [2.0, 5.0] * 6, "n": [10, 10, 100, 100] * 3})


@pytest.mark.parametrize(
    "rows", [{"est": [1.0]}, {"est": [None, None]}, {"*": ["a", "b"]}, {"est": [np.nan] * 9, "se": [np.inf] * 9}]
)
def test_a_table_with_nothing_to_go_on_gets_no_roles(rows):
    assert sp.guess_roles(rows) == {}


def test_a_large_table_is_sampled(monkeypatch):
    monkeypatch.setattr("simperf_polars.study.guess._MOST_ROWS", 2_000)
    rows = study(reps=1_000, rho=[0.1, 0.2]).sample(fraction=1, shuffle=True, seed=1)
    assert sp.guess_roles(rows)["by"] == sp.guess_roles(rows.drop("rep"))["by"] == ["n", "rho"]


@pytest.mark.parametrize(
    ("file", "part"),
    [("job.rds", "results"), ("nested.rds", "fits"), ("stored.rds", "stored_results"), ("parts.rds", "*/fit")],
)
def test_the_replications_are_found_among_an_r_objects_parts(file, part):
    assert sp.guess_roles(R_FILES / file) == {"object": part, "estimate": "est", "se": "se", "method": "method"}


def test_numbers_that_r_made_text_are_found():
    assert sp.guess_roles(R_FILES / "numbers_as_text.rds")["estimate"] == "est"


def test_simdesigns_replications_go_before_its_summary():
    assert sp.guess_roles(R_FILES / "packages/array")["object"] == "stored_results"


def test_a_scenarios_id_is_not_the_replications():
    rows = study(rho=[0.1, 0.2, 0.3]).drop("rep").with_columns(scenario_id=pl.struct("n", "rho").rank("dense"))
    assert "rep" not in sp.guess_roles(rows.group_by("scenario_id", "method").head(1))


def test_results_in_a_list_column_do_not_leave_a_design():
    rows = study().with_columns(fit=pl.concat_list("est", "se")).drop("est", "se")
    assert sp.guess_roles(rows) == {"method": "method", "rep": "rep", "by": ["n"]}
