"""Every route through the engine gives the same figures, and a small study the same bytes."""

import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from simperf_polars.engine import question
from tests.studies import ROLES, cell, methods_study

ROW = pl.int_range(pl.len())


@pytest.mark.parametrize("reps", [50, 20_000])
@pytest.mark.parametrize("keys", [{}, {"by": None, "method": None, "rep": None}], ids=["keys", "no keys"])
def test_the_same_call_gives_the_same_bytes(reps, keys, tmp_path, quiet):
    rows = methods_study(reps=reps).sample(fraction=0.95, shuffle=True, seed=0)
    rows.write_parquet(tmp_path / "r.parquet", row_group_size=rows.height // 7)
    results = sp.Results(tmp_path / "r.parquet", **ROLES | keys)
    calls = [
        lambda: results.summarize("core").frame,
        lambda: results.summarize("standard", "jackknife").frame,
        lambda: pl.scan_parquet(tmp_path / "r.parquet").perf.summarize(**ROLES | keys, measures="core").collect(),
        *([] if keys else [results.compare]),
    ]
    for call in calls:
        assert len({call().write_csv() for _ in range(5)}) == 1


def test_a_parquet_file_has_the_same_bytes_too():
    def stored():
        sp.summarize(methods_study(), **ROLES, measures="core").frame.write_parquet(file := io.BytesIO())
        return file.getvalue()

    assert stored() == stored()


@pytest.mark.parametrize("spoilt", [pl.len() - 1 == ROW, ROW == 0, ROW % 3 == 0, ROW < 0], ids=str)
@pytest.mark.parametrize("value", [None, -1.0, 0.0, np.inf])
@pytest.mark.parametrize("keys", [{}, {"by": None, "method": None, "rep": None}], ids=["keys", "no keys"])
def test_unusable_values_count_the_same_in_a_large_study(spoilt, value, keys, request, quiet):
    rows = methods_study().with_columns(se=pl.when(spoilt).then(value).otherwise("se"))
    small = sp.summarize(rows, **ROLES | keys, measures="core")
    request.getfixturevalue("as_if_large")
    large = sp.summarize(rows, **ROLES | keys, measures="core")
    assert_frame_equal(large.frame, small.frame, rel_tol=1e-9)
    assert large.settings["notes"] == small.settings["notes"]
    assert_frame_equal(rows.lazy().perf.summarize(**ROLES | keys, measures="core").collect(), small.frame, rel_tol=1e-9)


@pytest.mark.parametrize("ids", [pl.col("rep"), pl.col("rep").hash(), pl.format("r{}", "rep")], ids=str)
def test_a_large_study_is_checked_for_a_copied_batch_and_a_forgotten_factor(ids, as_if_large):
    rows = pl.concat([methods_study(scenarios=range(20)), methods_study(reps=50, scenarios=range(20, 40))])
    batch = rows.filter(pl.col("n") == 33, pl.col("rep") < 10)
    rows, batch = (part.with_columns(rep=ids) for part in (rows, batch))
    sp.summarize(rows, **ROLES, measures="bias")
    with pytest.warns(sp.SimperfWarning, match="At least 10 rows repeated.*n = 33.*exact copies"):
        sp.summarize(pl.concat([rows, batch]), **ROLES, measures="bias")
    with pytest.warns(sp.SimperfWarning, match="Column 'n' tells those rows apart"):
        sp.summarize(rows, **ROLES | {"by": None}, measures="bias")


@pytest.mark.parametrize("dtype", [pl.Datetime("ns"), pl.Duration("ns")])
def test_keys_keep_their_type(dtype, monkeypatch):
    plain = methods_study().with_columns(pl.col("method").rank("dense").cast(pl.Int64))
    monkeypatch.setenv("SIMPERF_SLICE_ROWS", "700")
    for ask in (lambda results: results.summarize().frame, sp.Results.compare):
        got = ask(sp.Results(plain.cast({"method": dtype, "n": dtype}), **ROLES))
        assert got.schema["method"] == got.schema["n"] == dtype
        assert_frame_equal(got.cast({"method": pl.Int64, "n": pl.Int64}), ask(sp.Results(plain, **ROLES)))


def test_a_query_that_joins_a_small_frame_still_uses_the_executor(tmp_path):
    methods_study().rename({"est": "DF [est]"}).write_parquet(tmp_path / "a.parquet")
    query = pl.scan_parquet(tmp_path / "a.parquet").join(pl.LazyFrame({"n": [10, 20], "theta": 1.0}), on="n")
    with ThreadPoolExecutor(2) as pool:
        got = sp.summarize(query, **ROLES | {"estimate": "DF [est]", "true": "theta"}, executor=pool).frame
        assert pool._threads
    assert cell(got, "bias", n=10, method="a")["value"] == pytest.approx(methods_study()["est"][:200].mean() - 1)


def test_our_own_bug_keeps_its_traceback(monkeypatch):
    monkeypatch.setattr(
        question.StudyInputs, "size", lambda self: self.estimate.map(lambda _: pl.col("no such column")).sum()
    )
    with pytest.raises(pl.exceptions.ColumnNotFoundError):
        sp.summarize(methods_study(), **ROLES)


@pytest.mark.parametrize(
    ("estimate", "message"),
    [
        (pl.col("esst"), "no column .esst."),
        (pl.col("method"), "holds text"),
        (pl.col("method").cast(int), "not be read"),
    ],
)
def test_a_users_faulty_expression_is_bad_input(estimate, message):
    with pytest.raises(sp.SimperfError, match=message):
        sp.summarize(methods_study(), estimate=estimate)


@pytest.mark.parametrize("measures", ["core", "standard"])
def test_a_group_of_a_large_study_with_one_fit_has_its_mse(measures, as_if_large, quiet):
    rows = methods_study().with_columns(est=pl.when(pl.col("n") == 20).then("est").when(rep=0).then(4.0))
    frame = sp.summarize(rows, **ROLES, measures=measures).frame
    assert cell(frame, "mse", n=10, method="a")["value"] == pytest.approx((4 - 1) ** 2)


@pytest.mark.parametrize("copy_first", [True, False])
def test_a_copy_is_found_whether_or_not_the_first_rows_hold_its_group(copy_first, as_if_large):
    rows = methods_study(reps=10, scenarios=range(20))
    parts = [rows.head(3), rows] if copy_first else [rows, rows.head(3)]
    with pytest.warns(sp.SimperfWarning, match="At least 3 rows repeated.*n = 0"):
        sp.summarize(pl.concat(parts), **ROLES, measures="bias")


def test_a_copy_is_found_in_a_small_scenario_when_failed_fits_left_no_rows(as_if_large):
    rows = pl.concat([methods_study(reps=1000, scenarios=range(20)), methods_study(scenarios=range(20, 40))])
    rows = rows.sample(fraction=0.97, seed=0)
    sp.summarize(rows, **ROLES, measures="bias")
    with pytest.warns(sp.SimperfWarning, match="rows repeated.*n = 33"):
        sp.summarize(pl.concat([rows, rows.filter(pl.col("n") == 33, pl.col("rep") < 20)]), **ROLES, measures="bias")
