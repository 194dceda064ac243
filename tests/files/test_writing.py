"""Output is whole or absent, and what a release stored still opens."""

import json
import os
import shutil
import subprocess
import sys

import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from simperf_polars.io.writer import ENCODERS
from tests.conftest import ROOT
from tests.studies import ROLES, cell, methods_study

STORED = ROOT / "tests/stored"


@pytest.fixture(scope="module")
def summary():
    return sp.summarize(methods_study(), **ROLES)


@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        ("parquet", pl.read_parquet),
        ("arrow", pl.read_ipc),
        ("csv", pl.read_csv),
        ("json", pl.read_json),
        ("xlsx", sp.read),
    ],
)
def test_each_format_holds_the_frame(suffix, read, summary, tmp_path):
    summary.write(tmp_path / f"s.{suffix}")
    assert_frame_equal(read(tmp_path / f"s.{suffix}").lazy().collect(), summary.frame, rel_tol=1e-14)


def test_parquet_restores_a_summary_whole(tmp_path, quiet):
    rows = methods_study().cast({"method": pl.Enum(["c", "b", "a"])})
    summary = sp.summarize(rows, **ROLES, level=0.9, dropbig=sp.DropBig(2), fallback="a", mcse="robust")
    summary.write(tmp_path / "s.parquet")
    restored = sp.Summary.read(tmp_path / "s.parquet")
    assert_frame_equal(restored.frame, summary.frame, check_exact=True)
    assert (restored.settings, str(restored)) == (summary.settings, str(summary))


def test_what_is_not_a_known_summary_is_refused(summary, tmp_path):
    for metadata, message in (({"simperf": json.dumps({"format_version": 9})}, "version 9"), (None, "not a summary")):
        summary.wide().write_parquet(tmp_path / "s.parquet", metadata=metadata)
        with pytest.raises(sp.SimperfError, match=message):
            sp.Summary.read(tmp_path / "s.parquet")


def test_a_label_is_never_a_formula(tmp_path):
    summary = sp.summarize(pl.DataFrame({"m": ["=1+1", "-1"], "est": [1, 2]}), estimate="est", by="m", measures="mean")
    summary.write(tmp_path / "s.xlsx")
    label = openpyxl.load_workbook(tmp_path / "s.xlsx").active["A3"]
    assert (label.value, label.data_type) == ("=1+1", "s")
    with pytest.warns(sp.SimperfWarning, match="apostrophe"):
        summary.write(tmp_path / "s.csv")
    assert pl.read_csv(tmp_path / "s.csv")["m"].to_list() == ["-1", "'=1+1"]


def test_the_output_never_replaces_an_input(tmp_path):
    methods_study().write_parquet(tmp_path / "runs.parquet")
    (tmp_path / "link.parquet").symlink_to(tmp_path / "runs.parquet")
    for name in ("runs.parquet", "link.parquet"):
        with pytest.raises(sp.SimperfError, match="one of the inputs"):
            sp.summarize(tmp_path / "r*.parquet", **ROLES).write(tmp_path / name)
    assert_frame_equal(pl.read_parquet(tmp_path / "runs.parquet"), methods_study())


@pytest.mark.parametrize(
    ("trouble", "status"),
    [
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))", 2),
        ("os.fsync = lambda descriptor: os.kill(os.getpid(), 9)", -9),
    ],
    ids=["full disk", "kill"],
)
def test_trouble_while_writing_leaves_the_old_file(trouble, status, tmp_path):
    methods_study().write_parquet(tmp_path / "runs.parquet")
    (tmp_path / "out.csv").write_text("old")
    program = f"import os, resource\nfrom simperf_polars.cli import main\n{trouble}\nmain()"
    flags = "summarize runs.parquet --estimate est --se se --by n,method -o out.csv".split()
    assert (
        subprocess.run([sys.executable, "-c", program, *flags], cwd=tmp_path, capture_output=True).returncode == status
    )
    assert (tmp_path / "out.csv").read_text() == "old"


def test_summary_format_1():
    summary = sp.Summary.read(STORED / "summary_v1.parquet")
    assert cell(summary.frame, "bias", n=10, method="b")["value"] == 3  # the estimates were 3, 4, 5 and the truth 1
    assert (summary.settings["ref"], summary.settings["level"]) == ("a", 0.9)
    assert "Coverage of 90% intervals" in str(summary)


def test_summary_format_2_keeps_its_notes_as_words():
    summary = sp.Summary.read(STORED / "summary_v2_with_notes.parquet")
    assert summary.settings["notes"][0].startswith("2 rows with an SE of exactly 0")
    assert "exactly 0" in summary.render("markdown")


def test_summary_format_3():
    summary = sp.Summary.read(STORED / "summary_v3.parquet")
    assert cell(summary.frame, "bias", n=10)["value"] == 2  # the estimates were 1, 2, 3, 6 and the truth 1
    assert summary.settings["arguments"] == {"cluster": ["site"], "filter": "est > 0"}
    assert "exactly 0" in summary.render("markdown", where={"n": 20})
    assert "exactly 0" not in summary.render("markdown", where={"n": 10})


@pytest.mark.parametrize("vectorised", [False, 4])
def test_study_format_1(vectorised, tmp_path, quiet):
    def generate(rng, n, reps=None):
        return n * rng.random(reps)

    def draw(x, rng, reps=None):
        return {"est": x, "own": rng.random(reps)}

    folder = shutil.copytree(STORED / f"study_v1{'_vectorised' * bool(vectorised)}", tmp_path / "study")
    arguments = {"design": {"n": [1, 2.5], "label": ["é"]}, "reps": 9, "seed": 7, "vectorised": vectorised}
    assert sp.read(folder).collect().height == 12
    assert_frame_equal(sp.simulate(generate, draw, **arguments, out=folder), sp.simulate(generate, draw, **arguments))
    assert sp.read(folder).collect().height == 18


@pytest.mark.parametrize("suffix", ["json", "jsonl"])
def test_json_keeps_infinity(suffix, tmp_path):
    summary = sp.summarize({"df": [5, float("inf")], "lo": [0, 0.5]}, lower="lo", true=1, by="df", measures="width")
    with pytest.warns(sp.SimperfWarning, match="no infinite number"):
        summary.write(tmp_path / f"s.{suffix}")
    assert (
        sp.read(tmp_path / f"s.{suffix}").collect().select("df", "value").rows()
        == summary.frame.select("df", "value").rows()
    )
    assert '"value":"Infinity"' in (tmp_path / f"s.{suffix}").read_text()


@pytest.mark.parametrize(
    "dtype",
    [pl.Duration("ns"), pl.Datetime("ns", "Europe/London"), pl.Time, pl.Date, pl.Binary, pl.Decimal(9, 2), pl.Int128],
    ids=str,
)
def test_every_kind_of_key_can_be_written_to_every_format(dtype, tmp_path):
    keys = pl.Series([1, 2]).cast(pl.String if dtype == pl.Binary else pl.Int64).cast(dtype)
    summary = sp.summarize({"key": keys, "est": [0.25, 0.75]}, estimate="est", by="key", measures="mean")
    for suffix in ENCODERS:
        summary.write(tmp_path / f"s{suffix}")
        rows = sp.read(tmp_path / f"s{suffix}").collect()
        assert (rows["key"].drop_nulls().n_unique(), rows["value"].to_list()) == (2, [0.25, 0.75])


def test_redirected_output_is_utf_8(tmp_path):
    (tmp_path / "t.csv").write_text("m,est\nβ,-1.5\nβ,-1.25\nβ,-1.75\n", encoding="utf-8")
    flags = "-m simperf_polars summarize t.csv --estimate est --true 0 --by m --measures bias --format html".split()
    environment = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    page = subprocess.check_output([sys.executable, *flags], cwd=tmp_path, env=environment).decode()
    assert "−1.50" in page and "β" in page
