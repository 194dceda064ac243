"""A real Dask cluster and a real S3 server, both on loopback."""

import importlib
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import boto3
import dask
import polars as pl
import pytest
from distributed import Client, LocalCluster
from moto.server import ThreadedMotoServer
from polars.testing import assert_frame_equal

import simperf_polars as sp
from tests.runner.helpers import TIMEOUT, check_failures, run, run_uniform, troubled, wait_for
from tests.studies import FORMULAS, ROLES, methods_study

# Sockets that Dask and the S3 server leave to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")

# Free ports, since tests run side by side. With a dashboard address of None, Dask still takes its fixed port.
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}


@contextmanager
def local_cluster(**options):
    with dask.config.set({"distributed.comm.timeouts.connect": "300s", "distributed.comm.timeouts.tcp": "300s"}):
        cluster = LocalCluster(threads_per_worker=1, memory_limit=0, **LOOPBACK, **options)
        try:
            with Client(cluster) as client:
                yield client
        finally:
            with suppress(TimeoutError):  # Dask gives a worker five seconds to end, and has killed it by then
                cluster.close()


@pytest.fixture(scope="module")
def client():
    with local_cluster(n_workers=2) as client:
        yield client


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("study")
    rows = methods_study(scenarios=range(6)).with_columns(pl.when(pl.int_range(pl.len()) % 37 > 0).then("est"))
    rows.with_columns(p=pl.col("est").abs() % 1).write_parquet(path, partition_by="n")
    return path


@pytest.mark.parametrize("mcse", FORMULAS)
def test_the_same_table_for_every_measure(mcse, client, folder, quiet):
    results = sp.Results(folder, **ROLES, p_value="p")
    assert_frame_equal(results.summarize("all", mcse, executor=client).frame, results.summarize("all", mcse).frame)


def test_policies_and_errors_reach_the_user(client, folder):
    results = sp.Results(folder, **ROLES, missing="rep", winsorize=1)
    with pytest.warns(sp.SimperfWarning, match="winsorized|left out") as warned:
        assert_frame_equal(results.summarize(executor=client).frame, results.summarize().frame)
    said = [str(warning.message) for warning in warned]
    assert said[:2] == said[2:]
    with pytest.raises(sp.SimperfError, match="not one of the methods"):
        sp.summarize(folder, **ROLES, ref="z", executor=client)


def test_rows_are_read_only_by_the_workers(client, folder, quiet):
    def elsewhere(column, here=os.getpid()):  # noqa: B008
        assert os.getpid() != here
        return column

    rows = sp.read(folder).with_columns(pl.col("est").map_batches(elsewhere, pl.Float64, is_elementwise=True))
    assert_frame_equal(sp.summarize(rows, **ROLES, executor=client).frame, sp.summarize(folder, **ROLES).frame)
    with pytest.warns(sp.SimperfWarning, match="Column 'n' tells those rows apart"):
        sp.summarize(rows, **ROLES | {"by": None}, measures="bias", executor=client)


def test_a_worker_killed_midway(client, folder, tmp_path, quiet):
    marker = tmp_path / "killed"

    def fatal(n):
        if 4 in n and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return n * 0.0

    rows = sp.read(folder).with_columns(pl.col("est") + pl.col("n").map_batches(fatal, pl.Float64, is_elementwise=True))
    assert_frame_equal(sp.summarize(rows, **ROLES, executor=client).frame, sp.summarize(folder, **ROLES).frame)
    assert marker.exists()
    wait_for(lambda: len(client.nthreads()) == 2)


def test_the_scheduler_flag(client, folder, simperf):
    flags = ["summarize", folder, *"--estimate est --true 1 --method method --by n --rep rep".split()]
    assert simperf(*flags, "--scheduler", client.scheduler.address)[:2] == (0, simperf(*flags)[1])


def test_a_study_runs_on_the_cluster(client, tmp_path):
    assert_frame_equal(run(reps=200, executor=client, out=tmp_path), run(reps=200), check_exact=True)


def test_a_value_comes_from_where_it_was_set(client, tmp_path, monkeypatch):
    """The population is large enough for Dask to warn of its size."""
    source = "import numpy\nSHIFT, PEOPLE = 0, numpy.zeros(1_500_000)\ndef fit(x): return SHIFT + PEOPLE[0]\n"
    (tmp_path / "set_up.py").write_text(f"{source}def load():\n    global SHIFT\n    SHIFT = 7")
    monkeypatch.syspath_prepend(tmp_path)
    client.run(lambda: sys.path.append(str(tmp_path)))
    module = importlib.import_module("set_up")
    for module.SHIFT in (1, 0):
        assert set(run_uniform(module.fit, executor=client)["est"]) == {module.SHIFT}
    client.run(module.load)
    with pytest.warns(sp.SimperfWarning, match="own import of your code in 'set_up'.* client.run"):
        assert set(run_uniform(module.fit, executor=client)["est"]) == {7}
    del sys.modules["set_up"]


def test_rows_in_memory_stay_here():
    with ThreadPoolExecutor(2) as pool, pytest.warns(sp.SimperfWarning, match="executor is not used"):
        sp.summarize(methods_study(), **ROLES, executor=pool)


def test_an_object_store(client, folder, simperf, monkeypatch, quiet):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        endpoint = "http://{}:{}".format(*server.get_host_and_port())
        keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}
        s3 = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1", **keys)
        s3.create_bucket(Bucket="study")
        for path in folder.rglob("*.parquet"):
            s3.put_object(Bucket="study", Key=f"runs/{path.relative_to(folder)}", Body=path.read_bytes())
        options = {**keys, "aws_endpoint_url": endpoint, "aws_region": "us-east-1", "aws_allow_http": "true"}
        expected = sp.summarize(folder, **ROLES).frame
        for url, executor in (("s3://study/runs/", None), ("s3://study/runs/**/*.parquet", client)):
            assert_frame_equal(sp.summarize(url, **ROLES, storage_options=options, executor=executor).frame, expected)
        flags = [f"--storage-options={key}={value}" for key, value in options.items()]
        assert simperf("summarize", "s3://study/runs/", "--estimate", "est", *flags)[0] == 0
        status, _, errors = simperf("summarize", "s3://study/absent.parquet", "--estimate", "est", *flags)
        assert status == 2 and "absent.parquet" in errors
    finally:
        server.stop()


def test_a_crash_and_a_hang_on_the_cluster(client):
    methods = troubled(crashes=[5], hangs=[9])
    rows = run_uniform(methods, executor=client, timeout=TIMEOUT)
    check_failures(rows, {5: "SIGSEGV", 9: "timed out"})


def test_workers_that_join_late_are_used(tmp_path):
    everyone = tmp_path / "four at once"

    def waits(x):
        (mine := tmp_path / f"busy {x}").touch()
        time.sleep(0 if everyone.exists() else 0.3)
        if len(list(tmp_path.glob("busy *"))) >= 4:
            everyone.touch()
        mine.unlink()
        return x

    def join_once_there_is_work(cluster):
        wait_for(lambda: cluster.scheduler.tasks)
        cluster.scale(4)

    with local_cluster(n_workers=0, protocol="tcp://", processes=False) as late:
        threading.Thread(target=join_once_there_is_work, args=[late.cluster]).start()
        sp.simulate(lambda rng: rng.random(), waits, reps=1000, executor=late)
    assert everyone.exists()
