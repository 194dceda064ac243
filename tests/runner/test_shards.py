"""Array jobs: shards that share a folder, and `simperf status`."""

import errno
import fcntl
import os
import re
import socket
import subprocess
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from simperf_polars.runner.store.manifest import alone_on_this_machine
from tests.conftest import ROOT
from tests.runner.folders import raw_rows
from tests.runner.helpers import generate_block, mean, run, wait_for

STUDY = """
import os, pathlib, time
def generate(rng, n): return rng.normal(0, 1, n)
def mean(x):
    if "PAUSE" in os.environ:
        time.sleep(0.5)
    return x.mean()
methods, design, reps = [mean], {"n": [5, 9]}, 4000
"""


def test_one_of_four_concurrent_shards_is_killed(tmp_path, simperf):
    """The jobs are the manual's SLURM script, with the variables that SLURM sets."""
    (script,) = re.findall(r"^```bash\n(.*?)^```", (ROOT / "docs/scaling.md").read_text(), re.DOTALL | re.MULTILINE)
    (tmp_path / "job.sh").write_text(script.replace("/100", "/4"))
    (tmp_path / "study.py").write_text(STUDY)
    path = f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}"  # noqa: PTH120

    def submit(shard, **more):
        environment = {**os.environ, "PATH": path, "SLURM_ARRAY_TASK_ID": str(shard), "SLURM_CPUS_PER_TASK": "1"}
        return subprocess.Popen(["bash", "job.sh"], cwd=tmp_path, env=environment | more, stdout=subprocess.DEVNULL)

    with submit(3, PAUSE="1") as doomed:
        try:
            assert [job.wait() for job in [submit(shard) for shard in (1, 2, 4)]] == [0, 0, 0]
            wait_for(lambda: sp.read(tmp_path / "runs").collect().height > 6000)
        finally:
            doomed.kill()
    saved = sp.read(tmp_path / "runs").collect().height
    said = simperf("status", tmp_path / "runs")[1]
    assert re.search(rf"mean\s+{saved}\s+0\s+{8000 - saved}", said.replace(",", "")) and said.endswith(": 3\n")
    assert submit(3).wait() == 0
    assert simperf("status", tmp_path / "runs")[1].endswith("Nothing is missing.\n")
    study = {}
    exec(STUDY, study)
    single = sp.simulate(study["generate"], study["methods"], study["design"], reps=4000)
    assert_frame_equal(sp.read(tmp_path / "runs").sort("n", "rep"), single, check_exact=True)


@pytest.mark.parametrize(
    ("shards", "options"),
    [(3, {}), (7, {"reps": 2}), (3, {"reps": 400, "until": pl.col("est").perf.mean_mcse() < 0.035})],
)
def test_shards_together_are_the_single_run(shards, options, tmp_path, simperf, quiet):
    single = run(**options)
    shares = [run(**options, shard=(shard, shards), out=tmp_path) for shard in range(shards, 0, -1)]
    assert_frame_equal(run(**options, shard=(1, shards)), shares[-1])
    assert sum(share.height for share in shares) == single.height
    assert_frame_equal(sp.read(tmp_path).collect(), single, check_row_order=False, check_column_order=False)
    assert simperf("status", tmp_path)[1].endswith("Nothing is missing.\n")
    parts = sorted(tmp_path.glob("part-*"))
    assert_frame_equal(run(**options, out=tmp_path), single, check_exact=True)
    assert sorted(tmp_path.glob("part-*")) == parts


def test_a_plain_call_finishes_what_is_missing(tmp_path, simperf):
    def blocks(**options):
        methods = {"first": lambda x: x[:, 0]}
        return sp.simulate(generate_block, methods, {"n": [1, 2]}, reps=95, vectorised=10, **options).collect()

    done = sum(blocks(out=tmp_path, shard=(shard, 6)).height for shard in (1, 3))
    assert simperf("status", tmp_path)[1].endswith(": 2,4-6\n")
    assert simperf("status", tmp_path, "--format", "csv")[1].splitlines()[1] == f"first,{done},0,{190 - done}"
    blocks(out=tmp_path, shard=(2, 4))  # another split of the same study
    assert_frame_equal(blocks(out=tmp_path), blocks(), check_exact=True)
    assert sp.read(tmp_path).collect().height == 190


def test_status_counts_failures_and_names_damage(tmp_path, simperf):
    rows = pl.concat([run(out=tmp_path, shard=(shard, 2)) for shard in (1, 2)], how="diagonal_relaxed")
    failed = rows["error"].count()
    assert simperf("status", tmp_path, "--format", "csv")[1].splitlines()[1:] == [
        "mean,160,0,0",
        f"fussy,{160 - failed},{failed},0",
    ]
    part = max(tmp_path.glob("part-*"))
    part.write_bytes(part.read_bytes()[:-9])
    said = simperf("status", tmp_path)[1]
    assert f"{part.name} is cut off" in said and "ValueError: no convergence" in said and said.endswith(": 2\n")
    assert simperf("status", tmp_path / "absent")[0] == 2
    assert "Nothing is missing" in simperf("status", ROOT / "tests/stored/study_v1")[1]


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_with_no_locks_or_links(code, tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(os, "link", refuse)
    (tmp_path / ".lock").write_text("4242\nnode1\n")
    run(mean, reps=10, out=tmp_path)
    assert_frame_equal(run(mean, out=tmp_path), run(mean))


def test_another_machines_lock_does_not_block_and_its_rows_do_not_double(tmp_path, monkeypatch):
    def overtaken(x):
        if os.environ.pop("OTHER_MACHINE", None):
            monkeypatch.setattr(socket, "gethostname", lambda: "node2")
            run({"m": overtaken}, reps=25, out=tmp_path)
        return x.mean()

    with alone_on_this_machine(tmp_path), pytest.raises(sp.SimperfError, match="Another run is writing"):
        run(out=tmp_path)
    monkeypatch.setenv("OTHER_MACHINE", "1")
    rows = run({"m": overtaken}, out=tmp_path)
    assert raw_rows(tmp_path).height == 4 * (25 + 40)
    assert_frame_equal(sp.read(tmp_path).collect(), rows, check_row_order=False)
