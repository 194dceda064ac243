import io
import subprocess
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from simperf_polars.errors import on_the_command_line
from tests.studies import ROLES, methods_study

FLAGS = "--estimate est --se se --true 1 --method method --by n --rep rep".split()


@pytest.fixture
def runs(tmp_path):
    methods_study().with_columns(theta=-0.5).write_parquet(tmp_path / "runs.parquet")
    return tmp_path / "runs.parquet"


def printed(simperf, *arguments):
    status, output, _ = simperf(*arguments, "--format", "csv")
    assert status == 0
    return pl.read_csv(io.StringIO(output), infer_schema_length=None)


def test_the_truth_is_a_number_or_a_column(simperf, runs):
    by_number, by_name = (
        printed(simperf, "summarize", runs, "--estimate", "est", "--true", t) for t in ("-0.5", "theta")
    )
    assert_frame_equal(by_number, by_name)
    assert by_name.filter(measure="bias")["value"].item() == pytest.approx(methods_study()["est"].mean() + 0.5)


def test_flags_mirror_the_arguments(simperf, runs, quiet):
    flags = "--measures bias,coverage --mcse robust --mc-level 0.9 --level 0.8 --df 7 --missing rep --winsorize 1"
    got = printed(simperf, "summarize", runs, *FLAGS, *flags.split(), "--dropbig-max", 2, "--dropbig-rule", "sd")
    results = sp.Results(runs, **ROLES, level=0.8, df=7, missing="rep", winsorize=1, dropbig=sp.DropBig(2, rule="sd"))
    assert_frame_equal(got, results.summarize(["bias", "coverage"], "robust", 0.9).frame)


def test_compare_and_diagnose(simperf, runs):
    results = sp.Results(runs, **ROLES, ref="b")
    got = printed(simperf, "compare", runs, *FLAGS, "--ref", "b", "--thresholds", "bias=0.5")
    assert_frame_equal(got, results.compare(thresholds={"bias": 0.5}))
    assert "not distinguishable" in simperf("compare", runs, *FLAGS)[1]
    with on_the_command_line():
        findings = results.diagnose()
    assert_frame_equal(printed(simperf, "diagnose", runs, *FLAGS), findings)
    assert "No findings" in simperf("diagnose", runs, "--estimate", "est")[1]
    assert "\nBias (6 groups)\n10  a " in simperf("diagnose", runs, *FLAGS[:4], "--true", 0, *FLAGS[6:])[1]


@pytest.mark.parametrize("command", ["summarize", "compare", "diagnose"])
@pytest.mark.parametrize("suffix", ["parquet", "csv", "md", "tex", "html"])
def test_each_command_writes_each_format(command, suffix, simperf, runs):
    target = runs.with_name(f"out.{suffix}")
    assert simperf(command, runs, *FLAGS, "-o", target) == (0, "", "")
    assert b"method" in target.read_bytes() or b"Bias" in target.read_bytes()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--by size", "no column 'size'"),
        ("--measures bais", "Unknown measure"),
        ("--df method", "holds text"),
        ("--level 95", "write 0.95"),
        ("--var se", "not both"),
        ("--ref z", "not one of the methods"),
        ("--level high", "--level must lie between 0 and 1, not 'high'"),
        ("--format yaml", "Unknown format"),
    ],
)
def test_bad_flags(flags, message, simperf, runs):
    status, output, errors = simperf("summarize", runs, *FLAGS, *flags.split(), "-o", runs.with_name("out.csv"))
    assert (status, output) == (2, "") and message in errors and "Traceback" not in errors
    assert list(runs.parent.iterdir()) == [runs]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "cut off"),
        (lambda path: path.write_bytes(b"PAR1" + bytes(2000) + path.read_bytes()[2004:]), "damaged"),
        (lambda path: methods_study().clear().write_parquet(path), "no rows"),
        (lambda path: pl.concat([methods_study()] * 2).write_parquet(path), "replication id is repeated"),
        (lambda path: path.unlink(), "There is no file"),
    ],
)
def test_bad_files(spoil, message, simperf, runs):
    spoil(runs)
    status, _, errors = simperf("summarize", runs, *FLAGS, "-o", runs.with_name("out.csv"))
    assert status == 2 and message in errors and errors.count("\n") == 1
    assert not runs.with_name("out.csv").exists()


def test_standard_input_and_warnings():
    command = [sys.executable, "-m", "simperf_polars", "summarize", "-", "--estimate", "b", "--se", "s"]
    done = subprocess.run(command, input="b;s\n1,5;-1\n2,5;1\n3,5;1\n", capture_output=True, text=True)
    assert done.returncode == 0 and "1.0 (0.5)" in done.stdout
    assert done.stderr == "simperf: warning: 1 row with a negative or infinite SE, treated as missing.\n"


def test_dropbig_alone_takes_the_default_rule(simperf, tmp_path, quiet):
    pl.DataFrame({"est": [1, 2, 3, 4, 1000]}).write_csv(tmp_path / "runs.csv")
    got = printed(simperf, "summarize", tmp_path / "runs.csv", "--estimate=est", "--measures=mean", "--dropbig")
    assert got["value"].item() == 2.5
