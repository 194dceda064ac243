"""What `sp.simulate` puts in the rows."""

import multiprocessing
import sys
import time
import types
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from tests.runner.helpers import METHODS, fussy, generate, generate_block, mean, run


def test_rows_hold_what_the_methods_give_for_the_replayed_data():
    rows = run()
    assert rows.columns == ["n", "mu", "rep", "method", "est", "se", "draw", "fine", "error", "warning"]
    assert rows.height == 4 * 40 * 2 and rows["rep"].unique().sort().to_list() == list(range(1, 41))
    for row in rows.iter_rows(named=True):
        x = sp.replay(generate, seed=1, rep=row["rep"], mu=row["mu"], n=row["n"])
        if row["method"] == "mean":
            assert (row["est"], row["error"], row["warning"]) == (x.mean(), None, None)
        else:
            assert row["error"] == ("ValueError: no convergence" if x[0] > 1 else None)
            assert row["warning"] == ("RuntimeWarning: near the boundary" if x[0] < -1 else None)
    assert rows.filter(method="mean")["est"].is_unique().all()
    assert not set(run(seed=2).filter(method="mean")["est"]) & set(rows["est"])


def test_additions_change_no_row():
    larger = run({"first": fussy, **METHODS}, {"mu": [2, 0.5, 0.0], "n": [10, 7, 5]}, reps=55)
    small = run()
    keys = ["n", "mu", "rep", "method"]
    kept = small.select(keys).join(larger, on=keys, maintain_order="left")
    assert_frame_equal(kept, small, check_column_order=False, check_exact=True)


def test_any_workers_give_the_same_rows():
    expected = run(reps=300)
    assert_frame_equal(run(reps=300, workers=2), expected, check_exact=True)
    spawn = multiprocessing.get_context("spawn")
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, mp_context=spawn)):
        with executor:
            assert_frame_equal(run(reps=300, executor=executor), expected, check_exact=True)


@pytest.mark.parametrize("wrap", [np.array, list, lambda x: {"x": [x]}])
def test_a_method_cannot_change_what_another_sees(wrap):
    shared = wrap(np.ones(3))

    def vandal(data):
        values = data["x"][0] if isinstance(data, dict) else data
        total = sum(values)
        values[0] = 99
        return {"total": total}

    rows = sp.simulate(lambda rng: shared, {"a": vandal, "b": vandal}, reps=3).collect()
    assert rows["total"].to_list() == [3] * 6


def test_a_function_cannot_change_a_factor():
    def doubles(first, beta):
        beta *= 2
        return beta.sum()

    rows = sp.simulate(doubles, {"generate's": lambda x: x, "own": doubles}, {"beta": [np.ones(3)]}, reps=3).collect()
    assert rows["est"].to_list() == [6] * 6


def test_a_frame_of_scenarios_with_any_plain_values():
    design = pl.DataFrame({"sizes": [[1, 2], [3, 4]], "label": ["a", None], "flag": [True, False]})
    rows = sp.simulate(lambda rng, **factors: factors, lambda d: {"est": sum(d["sizes"])}, design, reps=1).collect()
    assert rows.select("sizes", "label", "flag", "est").rows() == [("[1, 2]", "a", True, 3), ("[3, 4]", None, False, 7)]


def two_estimands(x):
    if x[0] > 0.5:
        raise ArithmeticError
    return [{"estimand": "mean", "est": x.mean()}, {"estimand": "total", "est": x.sum()}]


def test_a_failure_counts_against_each_estimand():
    rows = run(two_estimands, {"n": [5]})
    failed = np.mean([sp.replay(generate, rep=rep, n=5)[0] > 0.5 for rep in range(1, 41)])
    rates = sp.summarize(rows, estimate="est", by="estimand", measures="missing_rate").frame
    assert rates.select("estimand", "value").rows() == [("mean", failed), ("total", failed)] and failed > 0


def test_a_failure_in_generate_fails_every_method():
    rows = sp.simulate(lambda rng: 1 / int(rng.random() < 0.7), {"a": lambda x: {"est": x}}, reps=30).collect()
    assert set(rows["error"]) == {None, "In generate: ZeroDivisionError: division by zero"}


def test_everything_failing_stops_with_the_traceback_and_saves_nothing(tmp_path):
    calls = []

    def slip(x):
        calls.append(1)
        return {"est": x.meen()}

    with pytest.raises(sp.SimperfError, match=r"(?s)Traceback.*in slip.*meen"):
        run(slip, {"n": [5]}, reps=10**6, out=tmp_path)
    assert len(calls) < 1000
    assert run({"slip": mean}, {"n": [5]}, out=tmp_path)["error"].null_count() == 40


def test_slips_that_earn_a_warning():
    with pytest.warns(sp.SimperfWarning, match="Every fit of 'bad' failed"):
        run({"mean": mean, "bad": lambda x: None})
    with pytest.warns(sp.SimperfWarning, match="global generator"):
        run(lambda x: {"est": np.random.normal()})  # noqa: NPY002


def test_a_run_ends_with_a_tally(capsys, tmp_path):
    def moody(x):
        if x[1] > 0.5:
            raise ValueError(f"stuck at {x[1]}")
        return [{"estimand": "a", **fussy(x, np.random.default_rng(1))}, {"estimand": "b"}]

    x = np.array([sp.replay(generate, rep=rep, n=5) for rep in range(1, 101)])
    stuck = x[:, 1] > 0.5
    lost, warned = ~stuck & (x[:, 0] > 1), ~stuck & (x[:, 0] < -1)
    for out in (None, tmp_path, tmp_path):
        run({"mean": mean, "moody": moody}, {"n": [5]}, reps=100, out=out)
        assert [" ".join(line.split()) for line in capsys.readouterr().err.splitlines()] == [
            f"{stuck.sum() + lost.sum()} of 200 fits failed:",
            f"{stuck.sum()} × moody: ValueError: stuck at {x[stuck, 1].min()} (the numbers vary)",
            f"{lost.sum()} × moody: ValueError: no convergence",
            f"{warned.sum()} of 200 fits gave warnings:",
            f"{warned.sum()} × moody: RuntimeWarning: near the boundary",
        ]
    run(mean)
    assert capsys.readouterr() == ("", "")


def test_progress_shows_in_a_notebook(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    run(mean)
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1 and shown.split("\r")[-1].startswith("160/160 replications in 0:")


def test_timing_records_each_fit_and_changes_nothing_else():
    def slow(x):
        time.sleep(0.02)
        return 1 / int(x[0] > 0)

    rows = run({"slow": slow, "mean": mean}, {"n": [5]}, reps=6, timing=True)
    assert rows.columns[-3:] == ["seconds", "error", "warning"] and rows["error"].count() > 0
    assert rows.filter(method="slow")["seconds"].min() >= 0.02 > rows.filter(method="mean")["seconds"].min() > 0
    assert_frame_equal(rows.drop("seconds"), run({"slow": slow, "mean": mean}, {"n": [5]}, reps=6))
    blocks = sp.simulate(generate_block, lambda x: time.sleep(0.1) or x[:, 0], {"n": [1]}, vectorised=True, timing=True)
    assert 0.1 <= blocks.collect()["seconds"].sum() < 1000 * 0.1  # the block's time is shared among its rows


def test_many_small_scenarios_keep_their_own_rows():
    rows = run({"n": lambda x, n: {"size": len(x), **({"odd": True} if n % 2 else {})}}, {"n": range(1, 1200)}, reps=2)
    assert rows.select("n", "rep", "size", "odd").rows() == [
        (n, rep, n, True if n % 2 else None) for n in range(1, 1200) for rep in (1, 2)
    ]


def test_until_stops_each_scenario_soon_after_it_is_precise_enough(tmp_path):
    options = {"methods": {"mean": mean}, "design": {"n": [4, 25, 10_000]}, "reps": 5000}
    options["until"] = pl.col("est").perf.bias_mcse(true=0) < 0.015
    rows = run(**options)
    counts = dict(rows.group_by("n").len().rows())
    assert counts[10_000] == 100
    for n in (4, 25):
        assert 0.8 < counts[n] / (1 / n / 0.015**2) < 2
        assert rows.filter(n=n)["est"].std() / np.sqrt(counts[n]) < 0.015
    assert_frame_equal(run(**options, workers=2, out=tmp_path), rows)
    assert_frame_equal(run(**options, out=tmp_path), rows)
    assert run(**options | {"reps": 120}).group_by("n").len()["len"].max() == 120


def test_until_waits_for_each_estimand():
    until = pl.col("est").perf.mean_mcse() < 0.1
    rows = run(two_estimands, {"n": [5]}, reps=5000, until=until)
    assert rows.group_by("estimand").agg(until)["mean_mcse"].all()


def test_until_takes_custom_measures():
    cv = sp.custom.formula("cv", lambda mean, var: var("est").sqrt() / mean("se"))
    high = sp.custom.quantile("high", "est", 0.9)
    positive = sp.custom.rate("positive", pl.col("est") > 0)
    for measure, target in ((cv, 0.04), (high, 0.04), (positive, 0.03)):
        rows = run({"mean": mean}, {"n": [5]}, reps=5000, until=measure.mcse() < target)
        earlier = rows.head(round(rows.height / 1.5))
        assert rows.select(measure.mcse()).item() < target <= earlier.select(measure.mcse()).item()


@pytest.mark.parametrize(
    "mcse",
    [
        pl.col("est").perf.coverage_mcse(true=0, se=1, level=0.99),
        pl.col("est").perf.summary(["coverage"], true=0, se=1, level=0.99).struct.field("coverage_mcse"),
        sp.custom.rate("missed", pl.col("est").abs() > 2.576).mcse(),
    ],
)
def test_a_rate_with_no_events_yet_does_not_satisfy_until(mcse):
    options = {"reps": 4000, "until": 2 * mcse < 0.004, "vectorised": 50}
    rows = sp.simulate(generate_block, lambda x: x[:, 0], {"n": [1], "copy": range(10)}, **options).collect()
    assert 0.0 in rows.filter(pl.col("rep") <= 100).group_by("copy").agg(mcse=mcse)["mcse"]
    assert rows.group_by("copy").agg(mcse=mcse)["mcse"].is_between(0, 0.002, closed="none").all()


def test_until_may_still_ask_for_a_count_of_zero():
    assert run([mean], {"n": [5]}, reps=500, until=pl.col("error").count() < 1).height == 100


def test_each_method_may_have_its_own_number_of_replications(tmp_path, simperf):
    reps, whole = {"mean": 40, "fussy": 10}, run()
    expected = whole.filter((pl.col("method") == "mean") | (pl.col("rep") <= 10))
    assert_frame_equal(run(reps=reps), expected, check_exact=True)
    for shard in (1, 2):
        share = run(reps=reps, out=tmp_path, shard=(shard, 2))
        assert dict(share.group_by("method").len().rows()) == {"mean": 4 * 20, "fussy": 4 * 5}
    assert "Nothing is missing" in simperf("status", tmp_path)[1]
    assert_frame_equal(run(out=tmp_path), whole, check_exact=True)
    assert_frame_equal(run(reps=reps, out=tmp_path), expected, check_exact=True)


def test_a_replication_that_a_method_was_not_asked_for_is_not_incomplete():
    runs = sp.simulate(generate, METHODS, {"n": [5, 10]}, reps={"mean": 60, "fussy": 20})
    lost = sum(sp.replay(generate, rep=rep, n=5)[0] > 1 for rep in range(1, 21))
    with pytest.warns(sp.SimperfWarning, match="incomplete replication"):
        summary = sp.summarize(runs, estimate="est", method="method", by="n", rep="rep", missing="rep", measures="nsim")
    assert dict(summary.frame.filter(n=5).select("method", "value").rows()) == {"mean": 60 - lost, "fussy": 20 - lost}


def test_until_does_not_wait_for_a_method_that_has_all_its_replications():
    rows = run(design={"n": [5]}, reps={"mean": 5000, "fussy": 10}, until=pl.col("est").perf.mean_mcse() < 0.06)
    assert dict(rows.group_by("method").len().rows()) == {"mean": 100, "fussy": 10}


def test_vectorised_rows_do_not_depend_on_how_many_are_asked_for():
    def fit(x):
        if x[0, 0] > 1:
            raise ValueError("bad block")
        return [{"estimand": "mean", "est": x.mean(axis=1)}, {"estimand": "first", "est": x[:, 0]}]

    def blocks(reps, **options):
        return sp.simulate(generate_block, fit, {"n": [3]}, reps=reps, vectorised=7, **options).collect()

    rows = blocks(200)
    assert rows.height == 400 and 0 < rows["error"].count() < 400 and not rows["estimand"].has_nulls()
    assert_frame_equal(blocks(101, workers=2), rows.head(202), check_exact=True)
    for rep, est in rows.filter(estimand="first").drop_nulls("est").select("rep", "est").rows():
        assert sp.replay(generate_block, rep=rep, n=3, vectorised=7)[0] == est


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reps": 0}, "reps must be a whole number"),
        ({"reps": {"mean": 5}}, "has none for 'fussy'"),
        ({"reps": {"mean": 5, "fusy": 5}}, "Did you mean 'fussy'"),
        ({"reps": {"mean": 5, "fussy": 0}}, "reps of 'fussy' must be a whole number"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"design": {"n": [5, 5.0]}}, "holds a scenario twice"),
        ({"design": {"n": []}}, "no scenarios"),
        ({"design": {"size": [5]}}, "generate asks for 'n'"),
        ({"design": {"n": [5], "method": ["a"]}}, "cannot be called 'method'"),
        ({"design": {"n": [5], "f": [np.exp]}}, "Give a label"),
        ({"methods": {"a": 3}}, "must be a function"),
        ({"methods": lambda x: {"n": 1}}, "returned 'n', which is a column already"),
        ({"methods": lambda x: {"est": np.outer(x, x)}}, "return a list of dicts"),
        ({"until": pl.col("est").mean(), "reps": 200}, "one true or false"),
        ({"until": pl.col("b").mean() < 1, "reps": 200}, "until cannot be computed"),
        ({"vectorised": True}, "must name reps"),
        ({"workers": 2, "executor": object()}, "not both"),
        ({"timeout": 0}, "timeout, in seconds, must be a number above 0"),
        ({"max_time": "1h"}, "max_time, in seconds, must be a number"),
        ({"shard": "3/4"}, "shard must be a pair"),
        ({"shard": (0, 4)}, "counts from 1"),
        ({"shard": (5, 4)}, "no shard 5 of 4"),
        ({"rerun": ["maen"]}, "Did you mean 'mean'"),
        ({"rerun": "mean"}, "needs out"),
        ({"rerun": True}, "a list of the methods' names"),
        ({"timing": True, "methods": lambda x: {"seconds": 1}}, "returned 'seconds'"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(sp.SimperfError, match=message):
        run(**changes)
