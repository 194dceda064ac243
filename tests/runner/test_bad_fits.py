"""Fits that crash or hang, and runs that are told to stop. The processes are real."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from simperf_polars import workers
from simperf_polars.runner import schedule, stopping
from simperf_polars.runner.workers import guard
from simperf_polars.runner.workers.current_call import CurrentCall
from tests.runner.helpers import TIMEOUT, check_failures, draw, has_ended, run_uniform, troubled, wait_for


@pytest.fixture
def leaves_no_worker():
    before = set(multiprocessing.active_children())
    yield
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.parametrize("count", [1, 2])
def test_a_crash_and_a_hang_are_two_failed_fits(count, tmp_path, leaves_no_worker):
    rows = run_uniform(troubled(crashes=[1], hangs=[37]), workers=count, timeout=TIMEOUT, out=tmp_path)
    check_failures(rows, {1: "killed by SIGSEGV", 37: f"timed out after {TIMEOUT} s"})


def test_a_crash_in_generate_fails_every_method():
    bad = sp.replay(draw, rep=7)
    rows = sp.simulate(
        lambda rng: os._exit(3) if rng.random() == bad else 1, {"a": abs, "b": abs}, reps=9, workers=2
    ).collect()
    cause = "In generate: Crash: the worker died with exit code 3"
    assert rows.drop_nulls("error").select("rep", "method", "error").rows() == [(7, "a", cause), (7, "b", cause)]


def test_a_worker_that_is_killed_once_fails_no_fit(tmp_path):
    def unlucky(x):
        if x > 0.9 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os._exit(1)
        return x

    assert_frame_equal(run_uniform({"m": unlucky}, timeout=600), run_uniform({"m": lambda x: x}))
    assert (tmp_path / "killed").exists()


def test_a_method_that_always_crashes_is_not_probed_at_length(tmp_path):
    def crash(x):
        with (tmp_path / "crashes").open("a") as log:
            log.write(".")
        os._exit(1)

    with pytest.warns(sp.SimperfWarning, match="Every fit of 'crash' failed"):
        rows = sp.simulate(lambda rng: 1, {"sound": abs, "crash": crash}, reps=1, timeout=600).collect()
    assert rows["est"].to_list() == [1, None] and len((tmp_path / "crashes").read_text()) == 4


def test_a_timeout_ends_the_programs_that_a_fit_started(tmp_path):
    def shells_out(x):
        if (tmp_path / "pid").exists():  # the search for a success that names the estimands
            raise ValueError
        with subprocess.Popen(["sleep", "600"]) as program:
            (tmp_path / "pid").write_text(str(program.pid))

    with pytest.raises(sp.SimperfError, match="timed out"):
        sp.simulate(lambda rng: 1, shells_out, reps=1, timeout=TIMEOUT)
    wait_for(lambda: has_ended(int((tmp_path / "pid").read_text())))


def test_imports_do_not_count_towards_the_timeout(tmp_path):
    (tmp_path / "heavy.py").write_text(f"import time\ntime.sleep({TIMEOUT + 1})\nanswer = 42")

    def imports(x):
        sys.path.append(str(tmp_path))
        from heavy import answer

        return answer

    assert run_uniform(imports, timeout=TIMEOUT)["est"].to_list() == [42] * 60


def test_the_clock_leaves_out_a_stall_but_not_an_endless_import(monkeypatch):
    now, current = [0], CurrentCall()
    monkeypatch.setattr(guard, "time", SimpleNamespace(monotonic=lambda: now[0]))
    clock = guard._Clock()

    def after(ticks, seconds=0.05):
        for _ in range(ticks):
            now[0] += seconds
            clock.tick(current)
        return clock.seconds

    current.rest()
    assert after(100) == 0  # a worker that is starting
    current.show(0, 1, 0)
    assert after(21) == pytest.approx(1) and after(1, seconds=60) < 1.2
    current.show(0, 2, 0)
    current.importing = True
    assert after(20 * 290) == 0 and after(20 * 20) == pytest.approx(10, abs=0.2)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("options", [{}, {"timeout": 600}])
def test_a_fit_can_fork_and_terminate_processes(options):
    def forks(x):
        context = multiprocessing.get_context("fork")
        ready = context.Event()
        child = context.Process(target=lambda: (ready.set(), time.sleep(600)))
        child.start()
        ready.wait()
        child.terminate()
        child.join()
        return child.exitcode

    assert sp.simulate(lambda rng: 1, forks, reps=1, **options).collect()["est"].item() == -signal.SIGTERM


def test_a_crash_that_breaks_an_executor():
    with (
        ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as executor,
        pytest.warns(sp.SimperfWarning, match="goes on in local workers"),
    ):
        check_failures(run_uniform(troubled(crashes=[20]), executor=executor), {20: "SIGSEGV"})


def test_with_no_workers_a_crash_is_named(tmp_path, simperf):
    (tmp_path / "study.py").write_text(
        "import os, simperf_polars as sp\n"
        "def generate(rng, n): return rng.normal()\n"
        "bad = sp.replay(generate, rep=137, n=9)\n"
        "methods = {'a': abs, 'b': lambda x: os._exit(3) if x == bad else x}\n"
        "sp.simulate(generate, methods, {'n': [5, 9]}, reps=200, out='runs')\n"
    )
    done = subprocess.run([sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True)
    named = "died while running n=9, replication 137, in method 'b'"
    assert done.returncode == 3 and named in done.stderr and named in simperf("status", tmp_path / "runs")[1]


def test_cached_helpers_and_annotations_reach_workers(tmp_path):
    (tmp_path / "study.py").write_text(
        "import functools, threading, simperf_polars as sp\n"
        "@functools.cache\n"
        "def factorial(n: 'Unknown') -> threading.Lock(): return n * factorial(n - 1) if n else 1\n"
        "class Model:\n"
        "    @functools.cached_property\n"
        "    def size(self): return 4\n"
        "def method(x: 'Unknown', *, scale=2): return scale * factorial(Model().size)\n"
        "print(sp.simulate(lambda rng: 0, method, reps=2, workers=2).collect()['est'].to_list())\n"
    )
    assert subprocess.check_output([sys.executable, "study.py"], cwd=tmp_path, text=True) == "[48, 48]\n"


def test_a_worker_ends_when_its_lifeline_closes():
    """This is all that Windows has, where a process is never told that its parent has changed."""
    program = (
        "import multiprocessing, time\n"
        "from simperf_polars.runner.workers.process import follow_parent\n"
        "lifeline, parents = multiprocessing.Pipe(duplex=False)\n"
        "follow_parent(lifeline); time.sleep(0.1); print('alive', flush=True); parents.close(); time.sleep(300)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "alive\n")


def test_max_time_saves_what_is_finished(tmp_path, monkeypatch):
    """Each fit takes a minute by the clock that the run reads."""
    fits = []
    monkeypatch.setattr(stopping, "time", SimpleNamespace(monotonic=lambda: 60 * len(fits)))
    monkeypatch.setattr(schedule, "_MOST_REPS", 1)

    def method(x):
        fits.append(x)
        return x

    with pytest.warns(sp.SimperfWarning, match="stopped at max_time=600 seconds: 10 of 60 replications are done"):
        some = run_uniform(method, max_time=600, out=tmp_path)
    assert some["est"].to_list() == fits and some.height == 10
    assert_frame_equal(sp.read(tmp_path).collect(), some)
    assert_frame_equal(run_uniform(method, max_time=6000, out=tmp_path), run_uniform(method))


@pytest.mark.parametrize("count", [1, 2])
def test_max_time_interrupts_a_long_fit(count, leaves_no_worker, monkeypatch):
    monkeypatch.setattr(stopping, "_GRACE_SECONDS", 0.1)
    with pytest.warns(sp.SimperfWarning, match="stopped at max_time=1 seconds: 0 of 60"):
        assert run_uniform(lambda x: time.sleep(600), max_time=1, workers=count).is_empty()
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize("count", [1, 2])
def test_sigterm_saves_every_finished_fit(count, tmp_path):
    (tmp_path / "study.py").write_text(
        "import time\n"
        "from simperf_polars.runner import stopping\n"
        "stopping._GRACE_SECONDS = 600  # so that a stall does not cost the fits that are under way\n"
        "def generate(rng): return rng.random()\n"
        "def methods(x):\n"
        "    time.sleep(0.02)\n"
        "    with open('fits', 'a') as log: log.write('.')\n"
        "    return x\n"
    )
    command = [sys.executable, "-m", "simperf_polars", "run", "study.py", "--reps", "100000", "--workers", str(count)]
    (fits := tmp_path / "fits").touch()
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            wait_for(lambda: fits.stat().st_size > 10)
        finally:
            finished = fits.stat().st_size
            os.killpg(process.pid, signal.SIGTERM)  # as a batch system does: to the workers too
        errors = process.stderr.read()
    rows = sp.read(tmp_path / "study_runs").collect()
    assert process.returncode == 143 and f"Stopped by SIGTERM. {rows.height} of 100,000" in errors
    assert rows.height >= finished and rows["error"].count() == 0 and "Traceback" not in errors


@pytest.mark.parametrize(("how", "ending"), [(signal.SIGTERM, SystemExit), (signal.SIGINT, KeyboardInterrupt)])
@pytest.mark.parametrize("afterwards", [lambda: 0, lambda: 1 / 0])
def test_a_fit_that_is_under_way_when_a_stop_comes_is_not_saved(how, ending, afterwards, tmp_path):
    fifth, before = sp.replay(draw, rep=5), signal.signal(signal.SIGINT, signal.default_int_handler)

    def catches_all(x):
        if x != fifth:
            return x
        with suppress(BaseException):
            signal.raise_signal(how)
        return afterwards()

    try:
        with pytest.raises(ending):
            run_uniform({"m": catches_all}, out=tmp_path)
    finally:
        signal.signal(signal.SIGINT, before)
    saved = sp.read(tmp_path).collect()
    assert_frame_equal(saved, run_uniform({"m": lambda x: x}).head(4 if how == signal.SIGTERM else saved.height))


def test_a_fit_that_catches_the_end_of_max_time_is_not_a_result(monkeypatch):
    monkeypatch.setattr(stopping, "_GRACE_SECONDS", 0)

    def catches_all(x):
        with suppress(BaseException):
            time.sleep(600)
        return 1

    with pytest.warns(sp.SimperfWarning, match="0 of 60"):
        assert run_uniform({"a": catches_all, "b": catches_all}, max_time=0.2).is_empty()


def test_a_worker_discards_the_fit_that_its_sigterm_spoiled(tmp_path):
    def spoiled_once(x):
        if x > 0.9 and not (tmp_path / "signalled").exists():
            (tmp_path / "signalled").touch()
            signal.raise_signal(signal.SIGTERM)
            raise subprocess.CalledProcessError(-signal.SIGTERM, "R")
        return x

    assert_frame_equal(run_uniform({"m": spoiled_once}, timeout=600), run_uniform({"m": lambda x: x}))
    assert (tmp_path / "signalled").exists()


def test_a_crash_in_record_costs_no_fit():
    bad = sp.replay(draw, rep=7)
    with pytest.warns(sp.SimperfWarning, match="(?s)record failed.*exit code 3"):
        rows = run_uniform(abs, record=lambda x: os._exit(3) if x == bad else {"x": x}, timeout=600)
    assert rows.filter(pl.col("x").ne_missing(pl.col("est"))).select("rep", "x", "est").rows() == [(7, None, bad)]


def test_the_command_writes_progress_to_a_log(simperf, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_FIRST_LOG_SECONDS", 0)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "study.py").write_text(
        "generate, methods, reps = lambda rng: 1, abs, 50\nfrom time import time as timing"
    )
    _, output, errors = simperf("run", tmp_path / "study.py", "--out", tmp_path / "runs", "--max-time", 600)
    assert output.startswith("50 rows") and errors.splitlines()[-1].startswith("50/50 replications in 0:")
    assert "\r" not in errors and "seconds" not in sp.read(tmp_path / "runs").collect_schema()
