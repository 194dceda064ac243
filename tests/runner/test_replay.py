"""Looking into any fit: `record`, `sp.replay`, `sp.refit` and `simperf refit`."""

import io
import re
import sys
import traceback

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from tests.conftest import ROOT
from tests.runner.helpers import DESIGN, METHODS, fussy, generate, generate_block, mean, run


def first_value(x, mu):
    first = x[0]
    x[:] = 0
    return {"first": first, "true": mu}


def test_record_is_on_every_row_and_changes_nothing_else():
    rows = run(record=first_value)
    assert rows.columns[-4:] == ["first", "true", "error", "warning"]
    assert_frame_equal(rows.drop("first", "true"), run(), check_exact=True)
    for row in rows.drop_nulls("error").iter_rows(named=True):
        assert row["first"] == sp.replay(generate, rep=row["rep"], n=row["n"], mu=row["mu"])[0] > 1
    assert rows["true"].to_list() == rows["mu"].to_list()


def test_record_in_a_vectorised_study_with_failed_blocks():
    def fit(x):
        return [{"estimand": name, "est": x[:, 0] * (1 / int(x[0, 0] < 0.5))} for name in "ab"]

    options = {"reps": 95, "vectorised": 10, "record": lambda x, n: {"first": x[:, 0], "size": n}}
    rows = sp.simulate(generate_block, fit, {"n": [2]}, **options).collect()
    firsts = [sp.replay(generate_block, rep=rep, n=2, vectorised=10)[0] for rep in range(1, 96)]
    assert rows["first"].to_list() == np.repeat(firsts, 2).tolist()
    assert rows.drop_nulls("error")["size"].unique().to_list() == [2]


def test_a_record_that_fails_at_times_costs_no_fit():
    with pytest.warns(sp.SimperfWarning, match="(?s)record failed on some.*ZeroDivisionError"):
        rows = run({"mean": mean}, record=lambda x: {"inverse": 1 / int(x[0] > 0)})
    assert_frame_equal(rows.drop("inverse", "warning"), run({"mean": mean}).drop("warning"))
    assert set(rows.select("inverse", "warning").rows()) == {
        (1, None),
        (None, "In record: ZeroDivisionError: division by zero"),
    }


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (lambda x: {"total": x.smu()}, "(?s)record failed on every data set.*smu"),
        (lambda x: x.sum(), "record must return a dict"),
        (lambda x: {"n": 1}, "record returned 'n'"),
        (lambda x: {"se": 1}, "'mean' returned 'se', which is a column already"),
        (lambda x, size: {}, "record asks for 'size'"),
        ("events", "record must be a function"),
    ],
)
def test_a_slip_in_record_stops_the_study_and_saves_nothing(record, message, tmp_path):
    with pytest.raises(sp.SimperfError, match=message):
        run(record=record, out=tmp_path)
    assert not list(tmp_path.glob("*.parquet"))


def test_rows_from_before_record_are_pointed_out(tmp_path):
    run(reps=5, out=tmp_path)
    with pytest.warns(sp.SimperfWarning, match="holds 40 fits with nothing from record"):
        rows = run(reps=8, out=tmp_path, record=first_value)
    assert rows["first"].is_null().to_list() == (rows["rep"] <= 5).to_list()
    mended = run(reps=8, out=tmp_path, record=first_value, rerun=list(METHODS))
    assert_frame_equal(mended, run(reps=8, record=first_value))


@pytest.mark.parametrize("saved", [True, False])
def test_refit_gives_each_row_again(saved, tmp_path, recwarn):
    runs = sp.simulate(generate, METHODS, DESIGN, reps=4, seed=7, out=tmp_path if saved else None)
    rows = runs.filter(method="fussy").collect()
    assert 0 < rows["error"].count() < rows.height
    for row in rows.iter_rows(named=True):
        if row["error"]:
            with pytest.raises(ValueError, match="no convergence") as raised:
                sp.refit(generate, METHODS, row, tmp_path if saved else runs)
            assert traceback.extract_tb(raised.tb)[-1].name == "fussy"
        else:
            returned = sp.refit(generate, fussy, row, tmp_path if saved else runs)
            assert returned == {name: row[name] for name in ("est", "draw", "fine")}
    assert {f"{each.category.__name__}: {each.message}" for each in recwarn} == set(rows["warning"].drop_nulls())


def test_refit_of_a_vectorised_study_gives_the_replication_s_part(tmp_path):
    def noisy(x, rng):
        return [{"estimand": "a", "est": x.mean(axis=1) + rng.random(len(x))}]

    runs = sp.simulate(generate_block, [noisy], {"n": [3]}, reps=25, seed=3, vectorised=10, out=tmp_path)
    row = runs.collect().row(16, named=True)
    assert sp.refit(generate_block, [noisy], row, tmp_path) == [{"estimand": "a", "est": row["est"]}]
    by_hand = sp.replay(generate_block, seed=3, rep=17, n=3, vectorised=10)
    assert sp.replay(generate_block, row, tmp_path).tolist() == by_hand.tolist()


def test_replay_gives_each_factor_as_the_design_did(tmp_path):
    design = {"level": [np.array([1.0, 2.0]), (1, 3), [1, 4.0], {1: "a"}, "5", 6, None], "df": [3, 0.5, 2.0]}

    def echo(rng, level, df):
        return repr((level, df, rng.random()))

    for row in sp.simulate(echo, lambda x: {"seen": x}, design, reps=1, out=tmp_path).collect().iter_rows(named=True):
        assert sp.replay(echo, row, tmp_path) == row["seen"]


def test_a_row_may_be_a_frame_or_come_from_pandas():
    runs = sp.simulate(generate, [mean], DESIGN, reps=3)
    one = runs.collect()[4]
    for row in (one, one.lazy(), one.to_pandas(), one.to_pandas()[["n", "mu", "rep"]].iloc[0]):
        assert sp.replay(generate, row, runs).mean() == one["est"].item()


def test_replay_warns_of_arguments_that_are_no_factors():
    with pytest.warns(sp.SimperfWarning, match="given 'method'.*taken for factors: 'n'"):
        assert sp.replay(generate, rep=1, n=5, method="AIPW").tolist() == sp.replay(generate, rep=1, n=5).tolist()
    with pytest.warns(sp.SimperfWarning, match="given 'est'"):
        sp.replay(generate, rep=1, n=5, est=0.1)


def test_replay_warns_of_a_scenario_or_a_function_that_is_not_the_study_s(tmp_path):
    run([mean], {"n": [5]}, reps=1, out=tmp_path)
    with pytest.warns(sp.SimperfWarning, match="no rows with n = 6"):
        sp.replay(generate, {"n": 6, "rep": 1}, tmp_path)
    with pytest.warns(sp.SimperfWarning, match="generate has changed"):
        sp.replay(lambda rng, n: rng.normal(1, 1, n), {"n": 5, "rep": 1}, tmp_path)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda runs: sp.replay(generate), "needs a row"),
        (lambda runs: sp.replay(generate, {"n": 5, "rep": 1}), "folder that simulate wrote"),
        (lambda runs: sp.replay(generate, {"n": 5, "rep": 1}, runs.collect()), "the very frame"),
        (lambda runs: sp.replay(generate, {"n": 5, "rep": 1}, runs, seed=2), "leave out 'seed'"),
        (lambda runs: sp.replay(generate, {"rep": 1}, runs), "lacks 'n'"),
        (lambda runs: sp.replay(generate, runs, runs), "has several"),
        (lambda runs: sp.replay(generate, (5, 1), runs), "must be a dict"),
        (lambda runs: sp.refit(generate, METHODS, {"n": 5, "rep": 1}, runs), "column 'method'"),
        (lambda runs: sp.refit(generate, METHODS, {"n": 5, "rep": 1, "method": "maen"}, runs), "Did you mean 'mean'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sp.SimperfError, match=message):
        call(sp.simulate(generate, [mean], {"n": [5]}, reps=2))


STUDY = """
import statistics
design = {"n": [5, 20], "label": ["only"]}
def generate(rng, n): return rng.normal(size=n)
def record(x): return {"first": x[0]}
def facts(x): return {"last": x[-1]}
def positives(x):
    return float(statistics.geometric_mean(x[:1]))
methods = {"geometric": positives, "mean": lambda x: float(x.mean())}
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.py").write_text(STUDY)
    return tmp_path / "study.py"


def test_the_command_shows_the_result_or_the_traceback(study, simperf, monkeypatch):
    assert simperf("run", study, "--seed", 4, "--reps", "geometric=9,mean=12")[0] == 0
    rows = sp.read("study_runs").filter(n=20).collect()
    failed, sound = rows.drop_nulls("error").row(0, named=True), rows.filter(method="mean", rep=12).row(0, named=True)
    assert simperf("refit", study, "--where", "n=20,method=mean", "--rep", 12) == (0, f"{sound['est']}\n", "")

    flags = ["refit", study, "--where", "n=20,method=geometric", "--rep", failed["rep"]]
    status, _, errors = simperf(*flags)
    assert (status, errors.splitlines()[-1]) == (1, f"statistics.{failed['error']}")
    named = f"Running n = 20, label = only, method = geometric, rep = {failed['rep']}."
    assert simperf("refit", study, "--where", "n=20")[2] == f"{named}\n{errors}"
    assert "No saved fit there" in simperf("refit", study, "--where", "method=mean")[2]
    monkeypatch.setattr(sys, "stdin", io.StringIO("p float(x[0])\nquit\n"))
    assert repr(failed["first"]) in simperf(*flags, "--pdb")[1]
    monkeypatch.setattr(sys, "stdin", io.StringIO("p float(x[0])\ncontinue\n"))
    assert repr(sound["first"]) in simperf("refit", study, "--where", "n=20,method=mean", "--rep", 12, "--pdb")[1]


def test_the_command_needs_no_saved_rows(study, simperf):
    expected = sp.replay(generate, seed=2, rep=3, n=5, label="only").mean()
    assert simperf("refit", study, "--where", "n=5,method=mean", "--rep", 3, "--seed", 2)[1] == f"{expected}\n"
    assert "name the replication with --rep" in simperf("refit", study)[2]


@pytest.mark.parametrize(
    ("where", "message"),
    [("method=mean", "needs n to be one of 5, 20."), ("n=6,method=mean", "not '6'"), ("m=5", "Unknown key in --where")],
)
def test_the_command_needs_one_fit(where, message, study, simperf):
    status, _, errors = simperf("refit", study, "--where", where, "--rep", 1)
    assert status == 2
    assert message in errors


def test_a_helper_called_record_is_left_alone_and_a_flag_names_another(study, simperf):
    study.write_text(f"{STUDY}\nrecord([0])")
    assert "taken for a helper" in simperf("run", study, "--reps", 2)[2]
    assert "first" not in sp.read("study_runs").collect_schema()
    simperf("run", study, "--reps", 2, "--record", "facts", "--out", "other")
    assert sp.read("other").collect()["last"].count() == 8


def test_the_manual_s_three_lines_reach_a_separated_data_set(study, simperf, monkeypatch):
    (study.parent / "data").symlink_to(ROOT / "data")
    run_it, diagnose, refit = re.findall(r"^\$ simperf (.*)", (ROOT / "docs/running.md").read_text(), re.MULTILINE)
    simperf(*run_it.split())
    assert "n_exposed" in simperf(*diagnose.split())[1]
    monkeypatch.setattr(sys, "stdin", io.StringIO("p f'outcomes: {data.y[data.exposed == 1].nunique()}'\n"))
    assert "outcomes: 1" in simperf(*refit.split())[1]
