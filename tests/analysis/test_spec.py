"""Saying what the study is: its arguments, its rows, its factors and its truths."""

import inspect
from dataclasses import fields

import numpy as np
import pandas as pd
import polars as pl
import polars.selectors as cs
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from simperf_polars.io.options import ReadArguments
from simperf_polars.study.spec import ARGUMENTS, Spec
from tests import interface
from tests.studies import ROLES, methods_study

ROWS = methods_study(reps=40)


def test_results_takes_the_arguments_of_the_spec_with_their_defaults():
    written = {p.name: p.default for p in inspect.signature(sp.Results).parameters.values() if p.kind is p.KEYWORD_ONLY}
    assert written.keys() == ARGUMENTS.keys()
    assert vars(Spec(**written)) == vars(Spec())


def test_every_argument_has_a_type_a_line_of_help_and_a_flag():
    names = [*(each.name for each in fields(Spec)), *ReadArguments.__annotations__]
    assert set(sp.Roles.__annotations__) == set(names)
    assert [name for name in ARGUMENTS if f"{name}: " not in sp.Results.__doc__] == []
    assert {f"--{name.replace('_', '-')}" for name in names} <= interface.flags()["summarize"].keys()


@pytest.mark.parametrize("condition", [(pl.col("rep") < 20) & (pl.col("method") != "c"), "rep < 20 AND method <> 'c'"])
def test_filtered_rows_are_no_part_of_the_study(condition):
    kept = ROWS.filter(pl.col("rep") < 20, pl.col("method") != "c")
    results = sp.Results(ROWS, **ROLES, filter=condition)
    assert_frame_equal(results.summarize().frame, sp.summarize(kept, **ROLES).frame)
    assert results.dropped().is_empty()


def test_a_filter_may_name_a_key_that_a_wide_table_makes():
    wide = pl.DataFrame({"b_x": [1.0, 2.0], "b_y": [3.0, 5.0]})
    got = sp.summarize(wide, estimate="b_{method}", filter="method = 'y'", measures="mean").frame
    assert got.select("method", "value").rows() == [("y", 4.0)]


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("repp < 3", "Did you mean 'rep'"),
        ("rep <", "takes SQL"),
        ("rep < 3 n", "takes SQL"),
        ("rep + 1", "true or false"),
        (pl.col("method") > 3, "cannot be computed"),
        (3, "must be an expression"),
    ],
)
def test_a_bad_filter_is_named(condition, words):
    with pytest.raises(sp.SimperfError, match=words):
        sp.summarize(ROWS, **ROLES, filter=condition)


def test_a_selector_stands_for_its_columns():
    assert_frame_equal(sp.summarize(ROWS, **ROLES | {"by": cs.by_name("n")}).frame, sp.summarize(ROWS, **ROLES).frame)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_bins_keep_their_order_and_leave_their_column_as_it_was():
    rho = np.linspace(-20, 130, 400)
    rows = pl.DataFrame({"rho": rho, "est": rho + np.tile([0.0, 1.0], 200)})
    summary = sp.summarize(rows, estimate="est", true="rho", by=pl.col("rho").qcut(5), measures=["mean", "bias"])
    assert summary.wide()["mean"].to_list() == pytest.approx(rho.reshape(5, 80).mean(axis=1) + 0.5)
    assert summary.wide()["bias"].to_list() == pytest.approx([0.5] * 5)
    places = [summary.render(measures="mean").index(name) for name in summary.wide()["rho"]]
    assert places == sorted(places)


def test_an_expression_of_several_columns_makes_a_key_of_each():
    got = sp.summarize(ROWS, estimate="est", by=pl.col("n", "rep") > 15, measures="nsim").frame
    assert got.select("n", "rep", "nsim").rows() == [
        (False, False, 48),
        (False, True, 72),
        (True, False, 48),
        (True, True, 72),
    ]


def test_two_keys_of_one_name_are_refused():
    with pytest.raises(sp.SimperfError, match="alias"):
        sp.Results(ROWS, estimate="est", by=["n", pl.col("n") > 15])


@pytest.mark.parametrize("kind", [pl.DataFrame, pl.LazyFrame, pd.DataFrame])
def test_truths_by_scenario_equal_a_join(kind):
    rows = ROWS.with_columns(rho=(pl.col("rep") % 2 * 0.2 + 0.1).cast(pl.Float32))
    truths = {"N": [10.0, 10.0, 20.0, 20.0, 99.0], "rho": [0.1, 0.1 + 0.2, 0.1, 0.3, 0.1], "true": [1, 2, 3, 4, 5]}
    roles = ROLES | {"by": ["n", "rho"]}
    by_hand = pl.col("n") / 5 - 1 + pl.col("rep") % 2
    assert_frame_equal(
        sp.summarize(rows, **roles | {"true": kind(truths)}).frame,
        sp.summarize(rows, **roles | {"true": by_hand}).frame,
    )


def test_a_scenario_with_no_truth_is_named():
    with pytest.warns(sp.SimperfWarning, match="no value for n = 20"):
        got = sp.summarize(ROWS, **ROLES | {"true": pl.DataFrame({"n": [10], "true": [1]})}, measures="bias").frame
    assert got["value"].is_null().to_list() == [False] * 3 + [True] * 3


@pytest.mark.parametrize(
    ("truths", "words"),
    [
        ({"n": [10, 10], "true": [1, 2]}, "two different rows for n = 10"),
        ({"nn": [10], "true": [1]}, "Did you mean 'n'"),
        ({"n": [10], "theta": [1]}, "a column called 'true'"),
        ({"n": [7], "true": [1]}, "fits no scenario"),
        ({"n": [10], "true": ["one"]}, "not numbers"),
        ({"n": [10], "true": [1], "true_mcse": [-1]}, "0 or more"),
        ({"true": [1]}, "some of the keys"),
    ],
)
def test_a_bad_table_of_truths_is_refused(truths, words):
    with pytest.raises(sp.SimperfError, match=words):
        sp.Results(ROWS, **ROLES | {"true": pl.DataFrame(truths)})


def test_a_method_with_no_convergence_flag_keeps_its_fits():
    rows = ROWS.with_columns(ok=pl.when(pl.col("method") != "c", pl.col("rep") > 0).then(pl.col("rep") > 4))
    with pytest.warns(sp.SimperfWarning, match="empty in every row where method = c"):
        got = sp.summarize(rows, **ROLES, converged="ok", measures="nsim").frame
    assert got["nsim"].to_list() == [35, 35, 40] * 2


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_results_follow_their_files(suffix, tmp_path):
    def write(name, *estimates):
        getattr(pl.DataFrame({"est": estimates}), f"write_{suffix}")(tmp_path / f"{name}.{suffix}")

    def mean():
        return results.summarize("mean").frame["value"].item()

    write("a", 1.0, 3.0)
    results = sp.Results(tmp_path, estimate="est")
    assert mean() == 2
    write("b", 5.0, 7.0)
    assert mean() == 4
    write("a", 11.0, 13.0)
    assert mean() == 9
    (tmp_path / f"b.{suffix}").unlink()
    assert mean() == 12


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("cut", [pl.col("x") * pl.col("y"), -pl.col("x")])
def test_the_bins_of_an_expression_are_in_its_order(cut):
    rows = pl.DataFrame({"x": range(40), "y": 5.0}).with_columns(est=cut)
    means = sp.summarize(rows, estimate="est", by=cut.qcut(4).alias("bin"), measures="mean").frame["value"]
    assert means.is_sorted()


@pytest.mark.parametrize(
    ("centre", "truths", "noise", "varies"),
    [
        (0.1, 0, 1e6, False),
        (1e9, 0, 1, False),
        (0.3, 0, 1e-16, False),
        (0.1, 1.5e-9, 1e-4, False),  # single precision beside double
        (0.0, 1e-2, 1, True),
        (1e9, 10, 1, True),
        (0.0, 1e-9, 1e-9, True),
        (1.0, 1, 0, True),
    ],
)
def test_a_truth_varies_only_beyond_rounding(centre, truths, noise, varies, recwarn):
    rng = np.random.default_rng(0)
    true = centre + truths * rng.integers(0, 2, 500)
    sp.summarize(
        {"true": true, "est": true + noise * rng.normal(size=500)}, estimate="est", true="true", measures="empse"
    )
    assert ("varying_truth" in [warning.message.code for warning in recwarn]) == varies
