"""Size-adjusted power, against brute force and theory."""

import math

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import special, stats

import simperf_polars as sp
from tests.studies import cell

KEYS = {"by": ["delta", "n"], "method": "method"}
NULL = {"delta": 0}


def study(reps=199):
    """The second method's SEs are too small."""
    rng, rows = np.random.default_rng(2), pl.DataFrame({"delta": [0.0, 0.5, 1.0]})
    for column in ({"n": [4, 9]}, {"method": ["a", "b"]}, {"rep": range(reps)}):
        rows = rows.join(pl.DataFrame(column), how="cross")
    est = rng.normal(rows["delta"], rows["n"] ** -0.5)
    se = rng.uniform(0.9, 1.1, len(est)) * np.where(rows["method"] == "a", 1, 0.6) / np.sqrt(rows["n"].to_numpy())
    return rows.with_columns(est=est, se=se, p=2 * stats.norm.sf(abs(est) / se))


def agrees(frame, rows, alpha=0.05):
    """`rows` has only the usable p-values, or any scores of which the smallest are the most extreme."""
    for (delta, n, method), group in rows.group_by("delta", "n", "method"):
        null = np.sort(rows.filter(delta=0, n=n, method=method)["p"])
        cutoff = null[math.floor(round(alpha * (len(null) + 1), 9)) - 1]
        found = cell(frame, "adjusted_power", delta=delta, n=n, method=method)
        assert (found["value"], found["nsim"]) == pytest.approx(((group["p"] <= cutoff).mean(), group.height))


def test_each_alpha_has_its_own_cut_off():
    summary = sp.Results(study(), p_value="p", true="delta", alpha=[0.01, 0.05, 0.29], **KEYS).adjusted_power(NULL)
    for (alpha,), frame in summary.frame.group_by("alpha"):
        agrees(frame, study(), alpha)
    assert summary.frame.filter(delta=0)["mcse"].to_list() == [0] * 12


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_wald_statistic_orders_the_tests_even_where_p_values_would_underflow(alternative):
    rows, z = study().with_columns(pl.col("se") / 1000), (pl.col("est") - 0.1) / pl.col("se")
    results = sp.Results(rows, estimate="est", se="se", null=0.1, alternative=alternative, **KEYS)
    score = {"two-sided": -z.abs(), "greater": -z, "less": z}[alternative]
    agrees(results.adjusted_power(NULL).frame, rows.with_columns(p=score))


@pytest.mark.filterwarnings("ignore::simperf_polars.SimperfWarning")
def test_an_se_of_zero_gives_the_strongest_evidence_or_none():
    rows = pl.DataFrame({"delta": [0] * 19 + [1] * 4, "est": [1, *[0] * 18, 0, 1, 1, 1], "se": [*[0] * 22, 1]})
    results = sp.Results(rows, estimate="est", se="se", by="delta")
    assert results.adjusted_power(NULL).frame["value"].to_list() == [1 / 19, 0.5]


@pytest.mark.filterwarnings("ignore::simperf_polars.SimperfWarning")
@pytest.mark.parametrize("missing", ["measure", "rep"])
def test_failed_fits_count_in_neither_scenario(missing):
    rows, rep = study(), pl.col("rep")
    ok = (rep % 7 > 0) | (pl.col("method") == "a")
    given = rows.with_columns(ok=ok, p=pl.when(rep == 1).then(np.nan).when(rep == 2).then(-1).otherwise("p"))
    results = sp.Results(given, p_value="p", converged="ok", rep="rep", missing=missing, **KEYS)
    kept = rows.filter(~rep.is_in([1, 2]), rep % 7 > 0 if missing == "rep" else ok)
    agrees(results.adjusted_power(NULL).frame, kept)


def test_the_mcse_allows_for_the_cut_off():
    """One-sided z tests with power 0.8, where theory gives an SD of 0.0224 and a known cut-off would give 0.0126."""
    shift = np.repeat([0, stats.norm.ppf(0.95) + stats.norm.ppf(0.8)], 200_000)
    rows = pl.DataFrame({"shift": shift, "study": np.arange(400_000) // 1000 % 200})
    rows = rows.with_columns(p=stats.norm.sf(np.random.default_rng(4).normal(shift)))
    frame = sp.Results(rows, p_value="p", by=["shift", "study"]).adjusted_power({"shift": 0}).frame.tail(200)
    assert frame["value"].mean() == pytest.approx(0.8, abs=0.005)
    assert frame["mcse"].mean() == pytest.approx(0.0224, rel=0.05)
    assert frame["mcse"].std() < 0.003


@pytest.mark.parametrize(("alpha", "nulls"), [(0.05, 1999), (0.3, 999)])
def test_the_mcse_of_a_curve_whose_slope_is_known(alpha, nulls):
    """Power is 0.5 at alpha, and rises by 0.2 for each unit in the log odds of the size."""
    p = special.expit(special.logit(alpha) + ((np.arange(4000) + 0.5) / 4000 - 0.5) / 0.2)
    rows = {"delta": [0] * nulls + [1] * 4000, "p": [*(np.arange(nulls) + 1) / (nulls + 1), *p]}
    frame = sp.Results(rows, p_value="p", by="delta", alpha=alpha).adjusted_power(NULL).frame
    slope = 0.2 / (alpha * (1 - alpha))
    assert frame["mcse"][1] == pytest.approx((0.25 / 4000 + slope**2 * alpha * (1 - alpha) / nulls) ** 0.5, rel=0.01)


def test_slices_keep_each_scenario_with_its_null(monkeypatch):
    results = sp.Results(study(), p_value="p", **KEYS)
    whole = results.adjusted_power(NULL).frame
    monkeypatch.setenv("SIMPERF_SLICE_ROWS", "100")
    assert_frame_equal(results.adjusted_power(NULL).frame, whole)


@pytest.mark.parametrize(
    ("delta", "level"),
    [
        (pl.col("delta") + 5.6e-17, 0),
        ((pl.col("delta") + 0.1).cast(pl.Float32), 0.1),
        (pl.col("delta").replace_strict({0.0: "a", 0.5: "b", 1.0: "c"}).cast(pl.Categorical), "a"),
        (pl.col("delta").cast(pl.String).cast(pl.Enum(["0.0", "0.5", "1.0"])), "0.0"),
    ],
)
def test_the_null_level_is_found_in_any_type(delta, level):
    expected = sp.Results(study(), p_value="p", **KEYS).adjusted_power(NULL).frame
    found = sp.Results(study().with_columns(delta), p_value="p", **KEYS).adjusted_power({"delta": level}).frame
    assert_frame_equal(found.drop("delta"), expected.drop("delta"))


def test_a_wide_table_and_the_summary_file(tmp_path):
    wide = study().pivot("method", index=["delta", "n", "rep"], values=["p", "se"])
    summary = sp.Results(wide, p_value="p_{method}", by=["delta", "n"], order={"method": ["b"]}).adjusted_power(NULL)
    agrees(summary.frame, study())
    assert summary.frame["method"][0] == "b"
    summary.write(tmp_path / "summary.parquet")
    assert "Size-adjusted power at α = 0.05" in str(sp.Summary.read(tmp_path / "summary.parquet"))
    assert "Size-adjusted power" in summary.plot.curve("adjusted_power", x="delta").to_json()


def test_doubts_about_the_null_scenario():
    with pytest.warns(sp.SimperfWarning, match="In 4 groups .* too few usable replications"):
        assert sp.Results(study(18), p_value="p", **KEYS).adjusted_power(NULL).frame["value"].count() == 0
    assert sp.Results(study(19), p_value="p", **KEYS).adjusted_power(NULL).frame["value"].count() == 12
    tied = study().with_columns(pl.col("p").round(1))
    with pytest.warns(sp.SimperfWarning, match="tie at the cut-off"):
        agrees(sp.Results(tied, p_value="p", **KEYS).adjusted_power(NULL).frame, tied)
    with pytest.warns(sp.SimperfWarning, match="the truth is not the null value"):
        sp.Results(study(), p_value="p", true="delta", **KEYS).adjusted_power({"delta": 0.5})


@pytest.mark.parametrize(
    ("rows", "where", "message"),
    [
        (study(), {"delta": 3}, "no null scenario with delta = 3"),
        (study(), {"delt": 0}, "Did you mean 'delta'"),
        (study(), {"method": "a"}, "Unknown scenario key"),
        (study(), {"delta": [0, 0.5]}, "several levels"),
        (study(), {}, "where_null must name"),
        (
            study().filter((pl.col("n") == 4) | (pl.col("delta") > 0)),
            NULL,
            "No null scenario matches delta = 0.5, n = 9",
        ),
        (study().with_columns(pl.col("delta").replace(1, 1e-13)), NULL, "Several null scenarios"),
    ],
)
def test_bad_input(rows, where, message):
    with pytest.raises(sp.SimperfError, match=message):
        sp.Results(rows, p_value="p", **KEYS).adjusted_power(where)


def test_the_command(simperf, tmp_path):
    study().with_columns(pl.col("delta") + 5.6e-17).write_parquet(tmp_path / "runs.parquet")
    command = ["adjusted-power", tmp_path / "runs.parquet", "--p-value=p", "--method=method", "--by=delta,n"]
    status, output, _ = simperf(*command, "--where-null", "delta=0", "--format", "csv")
    assert status == 0
    agrees(pl.read_csv(output.encode()).with_columns(pl.col("delta").round(1)), study())
    status, _, error = simperf(*command, "--where-null", "delta=0,1")
    assert status == 2 and "takes NAME=VALUE" in error
    status, _, error = simperf(*command, "--where-null", "delta=0,delta=1")
    assert status == 2 and "names a key twice" in error


@pytest.mark.parametrize(("tied", "warned"), [(54, False), (56, True)])
def test_ties_may_lift_the_size_by_a_tenth(tied, warned, recwarn):
    rows = pl.DataFrame({"delta": 0, "p": np.where(np.arange(1000) < tied, 0.01, 0.5)})
    assert sp.Results(rows, p_value="p", by="delta").adjusted_power(NULL).frame["value"].item() == tied / 1000
    assert any("tie at the cut-off" in str(warning.message) for warning in recwarn) == warned
