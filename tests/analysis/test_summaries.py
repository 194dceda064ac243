"""`Results` and `Summary` on everyday studies."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.dataset
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import simperf_polars as sp
from tests import brute
from tests.studies import FORMULAS, MEASURES, ROLES, as_frame, cell, draws, methods_study


def measures(source, **roles):
    return sp.summarize(source, **roles).frame["measure"].unique(maintain_order=True).to_list()


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("interval", [("se",), ("se", "df"), ("se", "lower", "upper")])
def test_every_measure_agrees_with_numpy(formula, interval, quiet):
    columns = draws(3)
    own = as_frame(columns).with_row_index("rep")
    rows = pl.concat([own.with_columns(method=pl.lit("own")), own.with_columns(method=pl.lit("base"), est="ref")])
    roles = {"estimate": "est", "true": "true", "p_value": "p", "method": "method", "rep": "rep"}
    shuffled = rows.sample(fraction=1, shuffle=True, seed=1)
    frame = sp.summarize(shuffled, **roles, **{r: r for r in interval}, measures="all", mcse=formula).frame
    quantities = brute.quantities(**{name: columns[name] for name in ("est", "true", "ref", "p", *interval)})
    for name in MEASURES:
        value, mcse, nsim = brute.measure(name, quantities, formula)
        got = cell(frame, name, method="own")
        assert (got["value"], got["nsim"]) == (pytest.approx(value, rel=1e-8), nsim), name
        assert mcse is None or got["mcse"] == pytest.approx(mcse, rel=1e-5), name


def test_the_shape_of_the_table():
    summary = sp.summarize(methods_study().cast({"n": pl.UInt8, "method": pl.Enum(["c", "b", "a"])}), **ROLES)
    frame = summary.frame
    figures = dict.fromkeys(["value", "mcse", "mc_lower", "mc_upper"], pl.Float64)
    assert frame.schema == {
        "n": pl.UInt8,
        "method": pl.Enum(["c", "b", "a"]),
        "measure": pl.String,
        **figures,
        "nsim": pl.Int64,
    }
    assert frame.select("n", "method").unique(maintain_order=True).rows() == [(n, m) for n in (10, 20) for m in "cba"]
    bias = cell(frame, "bias", n=10, method="a")
    assert bias["mc_upper"] - bias["value"] == pytest.approx(1.959964 * bias["mcse"])
    assert frame.filter(measure="power")["mc_upper"].max() == 1
    assert summary.wide().height == 6 and summary.wide().filter(n=10, method="a")["bias_mcse"][0] == bias["mcse"]
    assert cell(frame, "rel_precision", n=10, method="c")["value"] == 0


def test_a_set_takes_what_the_roles_allow():
    rows = methods_study().with_columns(low=pl.col("est") - 0.3, high=pl.col("est") + 0.3, p=pl.col("est").abs() % 1)
    assert measures(rows, p_value="p") == ["missing_rate", "rejection_rate"]
    assert measures(rows, estimate="est") == ["missing_rate", "empse"]
    assert measures(rows, lower="low", upper="high", true=1) == ["missing_rate", "coverage", "power"]
    assert set(measures(rows, estimate="est", se="se")) == {
        "missing_rate",
        "empse",
        "modse",
        "rel_error",
        "be_coverage",
        "power",
    }
    frame = sp.summarize(rows, estimate="est", lower="low", upper="high", true=1).frame
    assert cell(frame, "coverage")["value"] == np.mean(np.abs(rows["est"].to_numpy() - 1) <= 0.3)
    assert cell(sp.summarize(rows, p_value="p").frame, "rejection_rate")["value"] == np.mean(
        rows["p"].to_numpy() <= 0.05
    )


def test_a_method_with_no_se_keeps_its_other_measures():
    rows = methods_study().with_columns(pl.when(pl.col("method") != "b").then("se"))
    frame = sp.summarize(rows, **ROLES).frame
    assert (cell(frame, "coverage", n=10, method="b")["value"], cell(frame, "coverage", n=10, method="b")["nsim"]) == (
        None,
        0,
    )
    assert cell(frame, "bias", n=10, method="b")["nsim"] == cell(frame, "coverage", n=10, method="a")["nsim"] == 200
    assert cell(frame, "missing_rate", n=10, method="b")["value"] == 0


def test_a_truth_that_is_also_a_key():
    rows = methods_study()
    frame = sp.summarize(rows, **ROLES | {"true": "n"}).frame
    assert frame.schema["n"] == pl.Int64
    assert cell(frame, "bias", n=20, method="a")["value"] == pytest.approx(
        rows.filter(n=20, method="a")["est"].mean() - 20
    )


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_an_uneven_design_pairs_by_rep(seed):
    rng = np.random.default_rng(seed)
    rows = methods_study(seed, 40).with_columns(pl.col("rep") * int(rng.choice([1, 10**9])), family=pl.lit("f"))
    rows = rows.filter((pl.col("n") == 10) | (pl.col("method") != "c")).sample(fraction=0.8, shuffle=True, seed=seed)
    with pytest.warns(sp.SimperfWarning, match="are not shared.*robust"):
        frame = sp.summarize(rows, **ROLES | {"method": ["family", "method"]}, ref=("f", "b")).frame
    assert frame.filter(measure="bias").height == 5
    for (n,), part in rows.group_by("n"):
        wide = part.pivot("method", index="rep", values="est")
        value, mcse, nsim = brute.measure("rel_precision", {"t": wide["a"].to_numpy(), "ref": wide["b"].to_numpy()})
        got = cell(frame, "rel_precision", n=n, method="a")
        assert (got["value"], got["mcse"], got["nsim"]) == pytest.approx((value, mcse, nsim))


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_method_with_the_references_own_estimates_has_no_monte_carlo_error(formula):
    rows = pl.concat(methods_study(methods="a").with_columns(method=pl.lit(name)) for name in "ab")
    assert set(sp.summarize(rows, **ROLES, measures=["rel_precision", "rmse_ratio"], mcse=formula).frame["mcse"]) == {0}


def test_with_no_rep_precision_has_no_mcse():
    with pytest.warns(sp.SimperfWarning, match="cannot be paired"):
        unpaired = cell(sp.summarize(methods_study(), **ROLES | {"rep": None}).frame, "rel_precision", n=10, method="b")
    paired = cell(sp.summarize(methods_study(), **ROLES).frame, "rel_precision", n=10, method="b")
    assert (unpaired["value"], unpaired["mcse"]) == (pytest.approx(paired["value"]), None)


@pytest.mark.parametrize(
    "names", [("value", "conf.low", "measure", "true", "est"), ("^a.*$", "*", "nsim", "by0", "group")]
)
def test_no_name_is_reserved(names):
    roles = dict(zip(("estimate", "se", "by", "method", "rep"), names, strict=True))
    rows = methods_study().select("est", "se", "n", "method", "rep")
    expected = sp.summarize(rows, **ROLES).frame
    rows.columns = names
    frame = sp.summarize(rows, **roles, true=1).frame
    assert frame.columns[:2] == [f"{names[2]}_key", names[3]]
    assert_frame_equal(frame.select(pl.nth(range(2, 8))), expected.drop("n", "method"))


@pytest.mark.parametrize("dtype", [pl.Int8, pl.UInt64, pl.Float32])
def test_any_number_type_and_tiny_groups(dtype):
    rows = pl.DataFrame({"g": [0, 1, 2, 2, None], "est": pl.Series([None, 100, 100, 120, 7]).cast(dtype)})
    wide = sp.summarize(rows, estimate="est", true=110, by="g", measures="all").wide()
    assert wide["g"].to_list() == [0, 1, 2, None]
    assert wide["mse"].to_list() == [None, 100, 100, 103**2]
    assert wide["bias_mcse"].to_list() == [None, None, pytest.approx(10), None]
    assert not any(column.is_nan().any() for column in wide.drop("g", "nsim"))


def test_every_kind_of_source(tmp_path):
    rows = methods_study()
    rows.write_parquet(tmp_path / "hive", partition_by="n")
    for (n,), part in rows.group_by("n"):
        part.write_parquet(tmp_path / f"{n}.parquet")
    rows.write_csv(tmp_path / "all.csv")
    files = sorted(tmp_path.glob("*.parquet"))
    indexed = pd.DataFrame(rows.to_dict(as_series=False)).set_index(["n", "rep"])
    sources = [
        files,
        str(tmp_path / "*.parquet"),
        tmp_path / "hive",
        tmp_path / "all.csv",
        rows.lazy(),
        rows.to_arrow(),
    ]
    for source in [*sources, pyarrow.dataset.dataset(files), indexed]:
        assert_frame_equal(sp.summarize(source, **ROLES).frame, sp.summarize(rows, **ROLES).frame)


@pytest.mark.parametrize("measures", ["core", "all"])
def test_a_lazy_summary_reads_nothing_until_it_is_collected(measures):
    reads = []
    rows = methods_study().lazy().map_batches(lambda batch: reads.append(1) or batch)
    query = rows.perf.summarize(**ROLES, measures=measures)
    expected = sp.summarize(methods_study(), **ROLES, measures=measures).frame
    assert query.collect_schema() == expected.schema and not reads
    assert_frame_equal(query.collect(), expected)
    assert_frame_equal(query.filter(n=20, measure="bias").collect(), expected.filter(n=20, measure="bias"))
    assert_frame_equal(methods_study().perf.summarize(**ROLES, measures=measures), expected)


def test_a_lazy_summary_speaks_when_it_is_collected():
    query = methods_study().lazy().with_columns(-pl.col("se")).perf.summarize(**ROLES, measures="core")
    with pytest.warns(sp.SimperfWarning, match="1,200 rows with a negative"):
        query.select("value").head(1).collect()
    with pytest.raises(sp.SimperfError, match="not one of the methods"):
        methods_study().lazy().perf.summarize(**ROLES, ref="z", measures="core").collect()


@pytest.mark.parametrize("mcse", ["standard", "robust"])
def test_the_core_set_is_one_streaming_pass(mcse, tmp_path):
    methods_study().write_parquet(tmp_path / "runs.parquet")
    query = pl.scan_parquet(tmp_path / "runs.parquet").perf.summarize(**ROLES, df="n", measures="core", mcse=mcse)
    assert "in-memory-map" not in query.show_graph(engine="streaming", plan_stage="physical", raw_output=True)
    assert query.explain().count("Parquet SCAN") == 1


@pytest.mark.parametrize("measures", ["core", "standard"])
def test_impossible_values_are_counted(measures):
    rows = methods_study().with_columns(pl.when(pl.col("rep") == 0).then(-1).otherwise("se").alias("se"))
    with pytest.warns(sp.SimperfWarning, match="6 rows with a negative or infinite SE"):
        frame = sp.summarize(rows, **ROLES, measures=measures).frame
    assert [cell(frame, name, n=10, method="a")["nsim"] for name in ("bias", "coverage")] == [200, 199]


@pytest.mark.parametrize("by", [["n"], ["label"], ["label", "n"]])
def test_slices_give_the_same_table(by, monkeypatch, quiet):
    label = pl.when(pl.col("n") > 0).then(pl.format("s{}", pl.col("n") * 3 % 7))
    rows = (
        methods_study(reps=30, scenarios=range(7)).with_columns(label=label).sample(fraction=0.9, shuffle=True, seed=0)
    )
    whole = sp.summarize(rows, **ROLES | {"by": by}, measures="all").frame
    monkeypatch.setenv("SIMPERF_SLICE_ROWS", "200")
    assert_frame_equal(sp.summarize(rows, **ROLES | {"by": by}, measures="all").frame, whole)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimate": "esst"}, "Did you mean 'est'.*The columns are 'n', 'method'"),
        ({"measures": ["bais"]}, "Did you mean 'bias'"),
        ({"measures": ["bias"], "true": None}, "bias needs true"),
        ({"se": "method"}, "holds text"),
        ({"level": 95}, "write 0.95"),
        ({"var": "se"}, "se or var, not both"),
        ({"ref": "z"}, "not one of the methods, which are 'a', 'b', 'c'"),
        ({"by": None}, "replication id is repeated"),
        ({"mcse": "bootstrap"}, "Unknown MCSE formula"),
        ({"missing": "rep", "rep": None}, "missing='rep' needs rep"),
        ({"fallback": "z"}, "fallback='z' is not one of the methods"),
        ({"winsorize": -1}, "winsorize must be"),
        ({"estimate": None, "se": None}, "nothing to summarise"),
        ({"methd": "method"}, "Unknown argument 'methd'"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(sp.SimperfError, match=message):
        sp.summarize(methods_study(), **ROLES | changes)


@pytest.mark.parametrize("measures", ["core", "all"])
@pytest.mark.parametrize("formula", ["standard", "robust"])
@pytest.mark.parametrize("column", [None, "se", "true", "df"])
def test_one_partial_row_far_down_is_not_missed(measures, formula, column, tmp_path):
    rows = methods_study(reps=20_000, methods="ab").with_columns(true=1.0, df=9.0)
    position = pl.int_range(pl.len())
    rows = rows.with_columns(pl.when(position % 50 > 0).then(pl.col("est", "se")))
    if column:
        rows = rows.with_columns(pl.when(position < pl.len() - 1).then(column))
    rows.write_parquet(tmp_path / "runs.parquet", row_group_size=5000)
    roles = ROLES | {"true": "true", "df": "df", "measures": measures, "mcse": formula}
    frame = sp.summarize(tmp_path / "runs.parquet", **roles).frame
    assert cell(frame, "coverage", n=20, method="b")["nsim"] == 19_600 - (column in ("se", "true"))
    # A policy that changes nothing takes the general route.
    assert_frame_equal(frame, sp.summarize(rows, **roles, winsorize=float("inf")).frame, rel_tol=1e-8)


def test_limits_that_a_frame_lacks_are_at_its_mc_level():
    frame = sp.Summary.from_frame({"measure": ["bias"], "value": [1.0], "mcse": [0.1]}, mc_level=0.8).frame
    assert frame.select("mc_lower", "mc_upper").row(0) == pytest.approx((0.871845, 1.128155))
