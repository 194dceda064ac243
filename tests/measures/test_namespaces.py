"""`.perf` on several columns, on odd types of column, and on series and frames."""

import polars as pl
import polars.selectors as cs
import pytest

import simperf_polars as sp

TWO = pl.DataFrame({"g": 1, "est_a": [1.0, -1.0], "est_b": [1.0, -1.0], "se_b": 0.1, "se_a": 10.0})


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
def test_a_summary_takes_several_estimates_with_their_ses(engine):
    both = sp.perf("est_a", "est_b").summary(["coverage"], true=0, se=pl.col("se_a", "se_b"))
    found = TWO.lazy().group_by("g").agg(both).collect(engine=engine).drop("g").row(0, named=True)
    assert {name: cell["coverage"] for name, cell in found.items()} == {"est_a_summary": 1, "est_b_summary": 0}


@pytest.mark.parametrize("ses", [cs.starts_with("se"), pl.col("^se.*$") * 2, cs.by_name("se_a") | cs.last()], ids=str)
def test_pairing_in_the_tables_order_is_warned_of(ses):
    with pytest.warns(sp.SimperfWarning, match="estimate and se are paired by position"):
        sp.perf("est_a", "est_b").coverage(0, se=ses)


def test_one_selector_needs_no_pairing():
    found = TWO.select(cs.starts_with("est").perf.coverage(0, se=cs.starts_with("est").abs()))
    assert found.row(0) == (1, 1)


def test_rejections_are_no_p_values():
    rows = pl.DataFrame({"reject": [True, False, False, False], "p": [0.01, 1, 1, 1]})
    assert rows.select(sp.perf("reject").rejection_rate()).item() is None
    assert rows.select(sp.perf("reject", "p").rejection_rate()).row(0) == (None, 0.25)


@pytest.mark.parametrize("name", ["bias", "coverage", "rel_error_mcse", "summary"])
def test_a_misspelt_columns_error_fits_on_a_screen(name):
    arguments = {"bias": {"true": 0}, "rel_error_mcse": {"se": "se", "formula": "jackknife"}}
    expr = getattr(sp.perf("ets"), name)(**arguments.get(name, {"true": 0, "se": "se", "df": "df"}))
    with pytest.raises(pl.exceptions.ColumnNotFoundError, match="ets") as caught:
        pl.DataFrame({"g": 1, "est": 1.0, "se": 1.0, "df": 9}).group_by("g").agg(expr)
    assert len(str(caught.value)) < 4_000


@pytest.mark.parametrize(("dtype", "rate"), [(pl.Float32, 1), (pl.Float64, 0)])
def test_ties_in_single_precision(dtype, rate):
    rows = pl.DataFrame({"p": 0.05, "lo": [0.1, 0.1], "hi": 1.0}).cast(pl.Float32).cast(dtype).with_columns(theta=0.1)
    limits = {"true": "theta", "lower": "lo", "upper": "hi"}
    assert rows.select(sp.perf("p").rejection_rate(), sp.perf("hi").coverage(**limits)).row(0) == (rate, rate)
    table = sp.summarize(rows, p_value="p", **limits, measures=["rejection_rate", "coverage"]).frame
    assert table["value"].to_list() == [rate, rate]


def test_a_tie_does_not_reject_a_strict_test_and_holds_at_each_alpha():
    rows = pl.DataFrame({"p": [0.01, 0.05, 0.1, 0.5]}).cast(pl.Float32)
    assert rows.select(sp.perf("p").rejection_rate(0.01, inclusive=False)).item() == 0
    table = sp.summarize(rows, p_value="p", alpha=[0.05, 0.1], measures="rejection_rate").frame
    assert table["value"].to_list() == [0.5, 0.75]


def test_a_series_gives_numbers_and_series():
    estimates = pl.Series("x", [1.0, 2.0, 6.0])
    assert estimates.perf.bias(pl.Series("x", [1, 1, 1])) == 2
    assert estimates.perf.summary(["nsim"]) == {"nsim": 3}
    assert sp.perf(estimates[:1]).ecdf().to_list() == [1]


def test_series_must_be_as_long_as_each_other():
    with pytest.raises(sp.SimperfError, match="differ in length: 2 and 1"):
        pl.Series([1.0, 2.0]).perf.bias(pl.Series([1.0]))


def test_frames_are_reached_through_the_same_function():
    roles = {"estimate": "est_a", "measures": "mean"}
    assert sp.perf(TWO).summarize(**roles)["value"].item() == 0
    assert sp.perf(TWO.lazy()).summarize(**roles).collect()["value"].item() == 0


def test_a_running_bias():
    running = pl.col("x").cumulative_eval(pl.element().perf.bias(true=1))
    assert pl.DataFrame({"x": [1.0, 3.0, 8.0]}).select(running)["x"].to_list() == [0, 1, 3]
