"""What a reader learns from a study folder, and from the frame that `sp.simulate` returns."""

import errno
import os
import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from simperf_polars.engine.by_file import ByFile
from simperf_polars.io.table import StudyKeys, Table
from tests.conftest import ROOT
from tests.runner.helpers import fussy, generate, mean, run

STORED = ROOT / "tests/stored"


def terms(x):
    return [{"term": "slope", "est": x[0]}, {"term": "intercept", "est": x[1]}]


@pytest.mark.parametrize(("method", "estimand"), [(mean, None), (terms, "term")])
def test_the_keys_and_their_order_are_known(method, estimand, tmp_path):
    arguments = generate, {"z": method, "a": method}, {"n": [10, 5], "mu": [0.5, 0]}
    orders = {"n": [10, 5], "mu": [0.5, 0], "method": ["z", "a"]}
    if estimand:
        orders["term"] = ["slope", "intercept"]
    frames = [sp.simulate(*arguments, reps=3), sp.simulate(*arguments, reps=3, out=tmp_path), sp.read(tmp_path)]
    for frame, in_memory in zip(frames, [True, False, False], strict=True):
        table = Table.recall(frame)
        assert table.study_keys == StudyKeys(["n", "mu"], "method", "rep", estimand)
        assert (table.orders, table.in_memory) == (orders, in_memory)


def test_version_1_tells_its_keys_too():
    table = Table.recall(sp.read(STORED / "study_v1"))
    assert table.study_keys == StudyKeys(["n", "label"], "method", "rep")
    assert table.orders == {"n": [1, 2.5], "label": ["é"], "method": ["draw"]}


def test_rows_that_two_parts_hold_count_once(tmp_path):
    design = {"n": [5, 6], "mu": [0, 0.5], "sizes": [[1, 2]], "label": [None, "a"]}
    run({"mean": mean}, design, reps=10, out=tmp_path / "study")
    whole = run({"mean": mean, "fussy": fussy}, design, reps=25, out=tmp_path / "other")
    shutil.copy(tmp_path / "study/part-000001.parquet", tmp_path / "study/part-000700.parquet")
    assert sp.read(tmp_path / "study").collect().height == 80
    for number, part in enumerate((tmp_path / "other").glob("part-*"), 800):
        shutil.copy(part, tmp_path / f"study/part-{number:06}.parquet")
    assert_frame_equal(sp.read(tmp_path / "study").collect(), whole, check_row_order=False)


@pytest.mark.parametrize("name", ["part-000001 (copy).parquet", "part-000001 2.parquet", "part-000001_old.parquet"])
def test_a_file_managers_copy_counts_once(name, tmp_path):
    run(mean, reps=5, out=tmp_path)
    shutil.copy(tmp_path / "part-000001.parquet", tmp_path / name)
    assert sp.read(tmp_path).collect().height == sp.read(tmp_path / "*.parquet").collect().height == 20
    assert_frame_equal(run(mean, out=tmp_path), run(mean))


def test_damage_inside_a_part_is_named(tmp_path):
    run(out=tmp_path)
    content = bytearray((tmp_path / "part-000001.parquet").read_bytes())
    content[20] ^= 1  # among the rows, which come before the footer
    (tmp_path / "part-000001.parquet").write_bytes(content)
    for attempt in (lambda: run(out=tmp_path), lambda: sp.read(tmp_path)):
        with pytest.raises(sp.SimperfError, match=r"part-000001.parquet is cut off, damaged.*Delete it"):
            attempt()


def test_a_part_of_another_study_is_left_out(tmp_path):
    rows = run(reps=5, out=tmp_path / "study")
    run(seed=2, out=tmp_path / "other")
    shutil.copy(tmp_path / "other/part-000001.parquet", tmp_path / "study/part-000700.parquet")
    with pytest.warns(sp.SimperfWarning, match="'part-000700.parquet' from a study with another seed"):
        assert_frame_equal(sp.read(tmp_path / "study").collect(), rows, check_row_order=False, check_column_order=False)


def copy_parts(folder, copy):
    copy.mkdir(exist_ok=True)
    for part in folder.glob("*.parquet"):
        shutil.copy(part, copy)
    return copy


@pytest.mark.parametrize("pattern", ["", "*.parquet"])
def test_parts_that_were_copied_without_the_manifest_are_still_a_study(pattern, tmp_path):
    run({"m": fussy}, out=tmp_path / "runs")
    with pytest.warns(sp.SimperfWarning, match="when every shard is done"):
        run({"m": mean}, out=tmp_path / "runs", rerun="m", shard=(1, 2))
    run({"m": mean}, out=tmp_path / "runs", rerun="m", shard=(2, 2))
    copy = copy_parts(tmp_path / "runs", tmp_path / "copy")
    rows = sp.read(copy / pattern)
    assert_frame_equal(rows.collect(), run({"m": mean}), check_row_order=False)
    assert Table.recall(rows).study_keys == StudyKeys(["n", "mu"], "method", "rep")
    assert_frame_equal(run({"m": mean}, reps=50, out=copy), run({"m": mean}, reps=50))
    with pytest.raises(sp.SimperfError, match="seed=1, not 2"):
        run(seed=2, out=copy_parts(tmp_path / "runs", tmp_path / "second"))


def test_copied_parts_of_two_studies_are_both_read(tmp_path):
    for seed in (1, 2):
        run(mean, seed=seed, out=tmp_path / str(seed), shard=(1, 1))
        copy_parts(tmp_path / str(seed), tmp_path / "copy")
    both = pl.concat([run(mean, seed=seed) for seed in (1, 2)])
    assert_frame_equal(sp.read(tmp_path / "copy").collect(), both, check_row_order=False)


@pytest.mark.parametrize("only_parts", [False, True])
@pytest.mark.parametrize("design", [{"n": [5]}, {"n": [5, 6, 7]}])
def test_a_half_copied_folder_says_that_it_is_incomplete(only_parts, design, tmp_path, simperf):
    folder = tmp_path / "runs"
    for shard in (1, 2, 3, 4):
        before = set(folder.glob("part-*"))
        run(mean, design, out=folder, shard=(shard, 4))
    for part in set(folder.glob("part-*")) - before:
        part.unlink()
    if only_parts:
        folder = copy_parts(folder, tmp_path / "copy")
    scenarios = len(design["n"])
    with pytest.warns(
        sp.SimperfWarning, match=f"incomplete: it holds {30 * scenarios} fits and lacks {10 * scenarios}"
    ):
        sp.read(folder)
    assert (
        simperf("status", folder, "--format", "csv")[1].splitlines()[1] == f"mean,{30 * scenarios},0,{10 * scenarios}"
    )


def test_a_copy_that_lacks_a_whole_rerun_or_every_part_is_incomplete_too(tmp_path, quiet):
    run({"m": fussy}, out=tmp_path)
    old = set(tmp_path.glob("part-*"))
    for shard in (1, 2):
        run({"m": mean}, out=tmp_path, rerun="m", shard=(shard, 2))
    for part in set(tmp_path.glob("part-*")) - old:
        part.unlink()
    with pytest.warns(sp.SimperfWarning, match="is incomplete"):
        sp.read(tmp_path)
    for part in old:
        part.unlink()
    with pytest.raises(sp.SimperfError, match="is incomplete: it holds 0 fits"):
        sp.read(tmp_path)


def test_a_study_that_is_under_way_has_a_footnote_and_no_warning(tmp_path):
    run(mean, out=tmp_path, shard=(1, 4))
    summary = sp.summarize(tmp_path, estimate="est", by=["n", "mu"], measures="mean")
    assert "holds 40 fits, and 120 are still to come" in " ".join(summary.render("text").split())


def test_shards_that_have_yet_to_extend_a_study_have_lost_nothing(tmp_path):
    for reps, shard in ((10, 1), (10, 2), (40, 1)):
        run(mean, reps=reps, out=tmp_path, shard=(shard, 2))
    assert [note.code for note in Table.recall(sp.read(tmp_path)).notes] == ["unfinished_study"]


def test_a_method_has_not_lost_what_it_was_not_asked_for(tmp_path, simperf):
    reps = {"mean": 12, "other": 5}
    for shard in (1, 2):
        run({"mean": mean, "other": mean}, reps=reps, out=tmp_path / "runs", shard=(shard, 2))
    for folder in (tmp_path / "runs", copy_parts(tmp_path / "runs", tmp_path / "copy")):
        assert Table.recall(sp.read(folder)).study_keys.reps == reps
        assert simperf("status", folder, "--format", "csv")[1].splitlines()[1:] == ["mean,48,0,0", "other,20,0,0"]


@pytest.mark.parametrize("options", [{}, {"reps": 400, "until": pl.col("est").perf.mean_mcse() < 0.05}])
def test_a_read_only_folder_gives_its_rows_and_refuses_more(options, tmp_path, monkeypatch):
    def refusing(call, writes=lambda *_: True):
        def guarded(path, *arguments, **more):
            if str(tmp_path) in str(path) and writes(*arguments):
                raise OSError(errno.EROFS, os.strerror(errno.EROFS))
            return call(path, *arguments, **more)

        return guarded

    run(mean, out=tmp_path, **options)
    rows = run(mean, out=tmp_path, rerun="mean", **options)
    for name in ("unlink", "utime", "open"):  # the tests may run as root, whom no permission stops
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    monkeypatch.setattr(Path, "open", refusing(Path.open, lambda mode="r", *_: "r" not in mode))
    assert_frame_equal(run(mean, out=tmp_path, **options), rows)
    with pytest.raises(sp.SimperfError, match=r"Cannot write .* Read-only file system"):
        run(mean, {"n": [7], "mu": [0]}, out=tmp_path, **options)


def test_a_cache_follows_a_folder_that_grows_doubles_and_is_rerun(tmp_path, quiet, monkeypatch):
    folder, compute, counts = tmp_path / "runs", ByFile._computed, []
    monkeypatch.setattr(
        ByFile, "_computed", lambda self, own, *rest: counts.append(len(own)) or compute(self, own, *rest)
    )
    roles = {"estimate": "est", "true": "mu", "method": "method", "by": ["n", "mu"], "measures": "bias"}

    def parts_read():
        counts.clear()
        cached = sp.summarize(folder, **roles, cache=tmp_path / "cache")
        assert_frame_equal(cached.frame, sp.summarize(folder, **roles).frame)
        return max(counts)

    run(reps=20, out=folder)
    parts_read()
    before = set(folder.glob("part-*"))
    run(reps=30, out=folder)
    assert parts_read() == len(set(folder.glob("part-*")) - before)
    run(reps=40, out=tmp_path / "other", shard=(1, 1))
    copy_parts(tmp_path / "other", folder)
    parts_read()
    run({"fussy": mean}, out=folder, rerun="fussy", shard=(1, 1))
    parts_read()
    table = Table.recall(sp.read(folder, file_column="file"))
    assert_frame_equal(pl.concat(part.frame for part in table.parts), table.frame)
