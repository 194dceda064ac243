"""Folders that earlier releases wrote open, resume and extend. Any warning that is not expected fails a test."""

import json
import shutil
import warnings

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from tests.conftest import ROOT
from tests.stored import sample_study
from tests.stored.sample_study import STUDY, methods

KEYS = "n", "rep", "method"
# The rows as the release that wrote version 2 read them.
ROWS = pl.read_csv(ROOT / "tests/stored/sample_study.csv")


@pytest.fixture(params=["study_v2_rerun", "study_v3"])
def folder(request, tmp_path):
    if request.param == "study_v3":  # which knows the software that made it
        warnings.filterwarnings("ignore", "The rows in .* were made with")
    return shutil.copytree(ROOT / "tests/stored" / request.param, tmp_path / "study")


def check_same(rows, expected):
    assert_frame_equal(rows.lazy().sort(KEYS), expected.lazy().sort(KEYS), check_column_order=False)


def test_it_opens_whole(folder):
    check_same(sp.read(folder), ROWS)


def test_a_resume_runs_nothing_again(folder):
    parts = sorted(folder.glob("part-*"))
    check_same(sp.simulate(**STUDY, methods=methods(), reps=12, out=folder, shard=(1, 1)), ROWS)
    assert sorted(folder.glob("part-*")) == parts


def test_it_extends(folder):
    larger = STUDY | {"design": {"n": [5, 3, 4]}, "methods": methods() | {"first": lambda x: x[0]}}
    for reps in (15, 20):
        sp.simulate(**larger, reps=reps, out=folder)
    check_same(sp.read(folder), sp.simulate(**larger, reps=20))


def test_its_unfinished_rerun_goes_on(folder):
    changed = STUDY | {"methods": methods(shift=5.0), "reps": 12}
    warnings.filterwarnings("ignore", "The new rows of 'largest' will replace")
    sp.simulate(**changed, out=folder, shard=(2, 3), rerun="largest")
    sp.simulate(**changed, out=folder, shard=(3, 3), rerun="largest")
    check_same(sp.read(folder), sp.simulate(**changed))


def test_a_change_to_its_code_is_seen(folder, monkeypatch):
    monkeypatch.setitem(sample_study.SETTINGS, "sd", 3.0)
    with pytest.warns(sp.SimperfWarning, match="code of 'generate' has changed"):
        sp.simulate(**STUDY, methods=methods(), reps=12, out=folder)


def sample_generate(rng, n):
    return n * rng.random()


def draw(x, rng):
    return {"est": x, "own": rng.random()}


SAMPLE = {"design": {"n": [1, 2.5], "label": ["é"]}, "seed": 7}


def test_version_1_fingerprints_are_still_compared(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/study_v1", tmp_path / "study")
    manifest = json.loads((folder / "_study.json").read_text())
    # The first 16 digits of the SHA-256 of the source without its white space, as version 1 stored it.
    manifest["code"] = {"generate": "5bf6b22b3ade9aae", "method draw": "0123456789abcdef"}
    (folder / "_study.json").write_text(json.dumps(manifest))
    with pytest.warns(sp.SimperfWarning, match="code of 'method draw' has changed"):
        sp.simulate(sample_generate, draw, **SAMPLE, reps=9, out=folder)
    with pytest.warns(sp.SimperfWarning, match="2 versions of the code of 'method draw'"):
        mixed = sp.read(folder).collect()
    sp.simulate(sample_generate, draw, **SAMPLE, reps=9, out=folder, rerun="draw")
    assert_frame_equal(sp.read(folder).collect(), mixed, check_row_order=False)


def test_study_format_2(tmp_path, simperf, quiet):
    """The sample holds two of three shards, and part of a rerun that never finished."""
    folder = shutil.copytree(ROOT / "tests/stored/study_v2", tmp_path / "study")
    whole = sp.simulate(sample_generate, draw, **SAMPLE, reps=6).collect()
    rows = sp.read(folder).collect()
    assert rows.height == rows.join(whole, on=["n", "rep", "est", "own"]).height == 8
    assert "of 3, unless they are still running: 2\n" in simperf("status", folder)[1]
    assert_frame_equal(sp.simulate(sample_generate, draw, **SAMPLE, reps=6, out=folder).collect(), whole)
