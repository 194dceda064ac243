"""Study folders: resuming, refusing, and real runs that are killed."""

import json
import os
import signal
import subprocess
import sys

import psutil
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from tests.runner.folders import raw_rows
from tests.runner.helpers import METHODS, fussy, generate, has_ended, mean, run, wait_for


def test_a_folder_grows_to_the_rows_of_a_fresh_run(tmp_path):
    run({"mean": mean}, {"n": [5], "mu": [0]}, reps=15, out=tmp_path)
    assert_frame_equal(run(out=tmp_path), run(), check_exact=True)
    parts = sorted(tmp_path.iterdir())
    assert_frame_equal(run({"fussy": fussy}, reps=9, out=tmp_path), run({"fussy": fussy}, reps=9))
    assert sorted(tmp_path.iterdir()) == parts

    roles = {"estimate": "est", "true": "mu", "method": "method", "by": ["n", "mu"], "rep": "rep", "measures": "core"}
    sp.summarize(tmp_path, **roles).write(tmp_path / "summary.parquet")
    assert_frame_equal(sp.summarize(tmp_path, **roles).frame, sp.summarize(run(), **roles).frame)


def test_a_new_fraction_does_not_take_the_rows_of_a_whole_number(tmp_path):
    stored = run(mean, {"n": [5], "mu": [1]}, out=tmp_path)
    with pytest.warns(sp.SimperfWarning, match="40 of 80 replications are done"):
        rows = run(mean, {"n": [5], "mu": [1, 1.5]}, out=tmp_path, max_time=1e-9)
    assert_frame_equal(rows, stored, check_dtypes=False)


def test_a_lost_file_is_run_again(tmp_path):
    for reps in (10, 20, 40):
        run(reps=reps, out=tmp_path)
    (tmp_path / "part-000002.parquet").write_bytes(b"PAR1")
    with pytest.raises(sp.SimperfError, match=r"part-000002.parquet is cut off.*Delete it"):
        run(out=tmp_path)
    (tmp_path / "part-000002.parquet").unlink()
    assert_frame_equal(run(out=tmp_path), run())


def test_refusals(tmp_path):
    run(out=tmp_path / "study")
    with pytest.raises(sp.SimperfError, match="seed=1, not 2"):
        run(seed=2, out=tmp_path / "study")
    with pytest.raises(sp.SimperfError, match="factors="):
        run(design={"n": [5]}, out=tmp_path / "study")
    with pytest.raises(sp.SimperfError, match="not a study's"):
        run(out=tmp_path)
    with pytest.warns(sp.SimperfWarning, match="code of 'method mean' has changed"):
        run({"mean": fussy}, out=tmp_path / "study")
    (tmp_path / "study/_study.json").write_text(json.dumps({"format": 4}))
    for attempt in (lambda: run(out=tmp_path / "study"), lambda: sp.read(tmp_path / "study")):
        with pytest.raises(sp.SimperfError, match="format version 4"):
            attempt()


def test_an_interruption_keeps_the_finished_work(tmp_path):
    calls = []

    def interrupted(x, n):
        calls.append(1)
        if len(calls) == 130:
            raise KeyboardInterrupt
        return mean(x, n)

    with pytest.raises(KeyboardInterrupt):
        run({"mean": interrupted}, out=tmp_path)
    saved = sp.read(tmp_path).collect().height
    assert_frame_equal(run({"mean": interrupted}, out=tmp_path), run({"mean": mean}))
    assert saved > 0 and len(calls) == 130 + 160 - saved


SLOW_STUDY = """
import os, time
def generate(rng, n): return rng.normal(0, 1, n)
def mean(x):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return {"est": x.mean(), "p": x[0] % 1}
methods, design, reps, seed = [mean], {"n": [5, 9]}, 3000, 4
"""


@pytest.mark.parametrize(("how", "workers"), [(signal.SIGKILL, 2), (signal.SIGINT, 1)])
def test_a_killed_run_resumes_to_the_same_rows(how, workers, tmp_path):
    hears_ctrl_c = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"  # a background job does not
    )
    (tmp_path / "study.py").write_text(SLOW_STUDY + hears_ctrl_c)
    command = [sys.executable, "-m", "simperf_polars", "run", "study.py", "--out", "runs"]
    slow = {**os.environ, "PAUSE": "0.2"}
    with subprocess.Popen([*command, "--workers", str(workers)], cwd=tmp_path, env=slow) as process:
        try:
            wait_for(lambda: any(tmp_path.glob("runs/part-*")))
            second = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
            children = psutil.Process(process.pid).children()
        finally:
            process.send_signal(how)
    assert second.returncode == 2 and "Another run is writing" in second.stderr
    wait_for(lambda: all(has_ended(child.pid) for child in children))
    assert 0 < sp.read(tmp_path / "runs").collect().height < 6000

    resumed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert resumed.stdout == "6,000 rows in runs\n"
    assert all("/6,000 replications in" in line for line in resumed.stderr.splitlines())  # progress, if it was slow
    namespace = {}
    exec(SLOW_STUDY, namespace)
    unbroken = sp.simulate(**{name: namespace[name] for name in ("generate", "methods", "design", "reps", "seed")})
    assert_frame_equal(sp.read(tmp_path / "runs").sort("n", "rep"), unbroken, check_exact=True)


def test_a_script_needs_no_main_guard(tmp_path):
    call = (
        "import simperf_polars as sp\nprint(sp.simulate(generate, methods, design, reps=9, workers=2).collect().height)"
    )
    (tmp_path / "script.py").write_text(SLOW_STUDY + call)
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True) == "18\n"


@pytest.mark.parametrize(
    ("text", "message"), [(None, "no Python file"), ("x = 1", "must define 'generate'"), ("1 / 0", "ZeroDivision")]
)
def test_a_bad_study_file(text, message, simperf, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    if text:
        (tmp_path / "study.py").write_text(text)
    status, _, errors = simperf("run", tmp_path / "study.py")
    assert status == 2 and message in errors


def test_any_parquet_reader_can_open_a_part(tmp_path):
    rows = sp.simulate(generate, METHODS, {"n": [5]}, reps=30, out=tmp_path)
    assert_frame_equal(raw_rows(tmp_path), rows.collect(), check_row_order=False, check_column_order=False)
