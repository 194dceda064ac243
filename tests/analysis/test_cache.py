"""The cache reads only what is new, and never gives a stale figure."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from simperf_polars import _version
from simperf_polars.engine import by_file, slices
from tests.studies import ROLES, methods_study

ROW = pl.int_range(pl.len())


def night(number, seed=None):
    rows = methods_study(seed=number if seed is None else seed, reps=30)
    return rows.with_columns(pl.col("rep") + 30 * number, se=pl.when(ROW > 0).then("se").otherwise(-1.0))


@pytest.fixture
def runs(tmp_path):
    (folder := tmp_path / "runs").mkdir()
    for number in range(3):
        night(number).write_parquet(folder / f"{number}.parquet", compression="uncompressed")
    return folder


@pytest.fixture
def check(runs, tmp_path, monkeypatch, quiet):
    """Checks that the cache changes no figure and no note, and gives the most files that any one query read."""
    computed, counts = by_file.ByFile._computed, []

    def counting(self, frames, *rest):
        counts.append(len(frames))
        return computed(self, frames, *rest)

    def files_read(source=runs, measures="core", **roles):
        counts.clear()
        cached = sp.summarize(source, **ROLES | roles, measures=measures, cache=tmp_path / "cache")
        plain = sp.summarize(source, **ROLES | roles, measures=measures)
        assert_frame_equal(cached.frame, plain.frame, rel_tol=1e-9)
        assert cached.settings["notes"] == plain.settings["notes"]
        return max(counts, default=None)

    monkeypatch.setattr(by_file.ByFile, "_computed", counting)
    return files_read


@pytest.mark.parametrize("large", [False, True])
def test_only_a_new_file_is_read(large, check, runs, request):
    if large:
        request.getfixturevalue("as_if_large")
    assert [check(), check()] == [3, 0]
    night(3).write_parquet(runs / "3.parquet")
    assert check() == 1


def test_a_deleted_file_is_forgotten(check, runs):
    check()
    (runs / "1.parquet").unlink()
    assert check() == 0


def test_a_file_that_changed_with_its_size_and_time_put_back_is_read_again(check, runs):
    check()
    file = runs / "1.parquet"
    before, old = file.stat(), np.float64(night(1)["est"][5]).tobytes()
    file.write_bytes(file.read_bytes().replace(old, np.float64(1.125).tobytes()))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert check() == 1


@pytest.mark.parametrize(
    "roles",
    [
        {"true": 2},
        {"level": 0.5},
        {"estimate": pl.col("est") * 2},
        {"filter": "rep % 2 = 0"},
        {"missing": "row"},
        {"converged": pl.col("est") < 1.2},
        {"by": None},
        {"by": ["n", "file"], "file_column": "file"},
        {"measures": ["bias", sp.custom.rate("high", pl.col("est") > 1)]},
    ],
    ids=lambda roles: next(iter(roles)),
)
def test_other_roles_have_results_of_their_own(roles, check):
    check()
    assert [check(**roles), check(**roles), check()] == [3, 0, 0]


@pytest.mark.parametrize(
    "roles",
    [
        {"estimate": pl.col("est") - pl.col("est").mean().over("n")},
        {"filter": pl.col("est") > pl.col("est").median()},
        {"by": ["n", (pl.col("se").rank() > 200).alias("wide")]},
        {"estimate": pl.col("est").map_batches(np.exp, pl.Float64, is_elementwise=True)},
        {"measures": "median"},
        {"winsorize": 1},
    ],
    ids=lambda roles: next(iter(roles)),
)
def test_what_cannot_be_kept_by_file_is_computed_as_usual(roles, check):
    assert check(**roles) is None


def test_a_key_that_depends_on_the_other_files_is_not_stale(check, tmp_path):
    for i, place in enumerate(["a/x", "a/y", "b/x"]):
        (file := tmp_path / "tree" / place / "rows.parquet").parent.mkdir(parents=True)
        night(i).write_parquet(file)
        check(tmp_path / "tree", by=["n", "file"], file_column="file")


def test_read_options_are_part_of_what_is_kept(check, tmp_path):
    night(0).with_columns(est=pl.when(ROW > 5).then("est").otherwise(99)).write_csv(file := tmp_path / "a.csv")
    assert [check(file), check(file, missing_values=["99.0"])] == [1, 1]


def test_a_wide_table(check, tmp_path):
    (folder := tmp_path / "wide").mkdir()
    for i in range(2):
        night(i).pivot("method", index=["n", "rep"]).drop("rep").write_parquet(folder / f"{i}.parquet")
    roles = {"estimate": "est_{method}", "se": "se_{method}", "method": None, "rep": None, "filter": "method <> 'b'"}
    assert [check(folder, **roles), check(folder, **roles)] == [2, 0]


def test_a_copied_file_is_still_warned_of(check, runs, tmp_path):
    check()
    night(1).write_parquet(runs / "again.parquet")
    check()
    with pytest.warns(sp.SimperfWarning) as heard:
        sp.summarize(runs, **ROLES, measures="core", cache=tmp_path / "cache")
    assert "repeated_ids" in [warning.message.code for warning in heard]


def test_another_version_reads_everything(check, monkeypatch):
    check()
    monkeypatch.setattr(_version, "__version__", "99")
    assert check() == 3


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-9], lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:]],
    ids=["empty", "cut", "one bit"],
)
def test_a_damaged_cache_is_made_again(damage, check, tmp_path):
    check()
    for file in (tmp_path / "cache").iterdir():
        file.write_bytes(damage(file.read_bytes()))
    assert [check(), check()] == [3, 0]


def test_jobs_at_once_share_a_cache(check, runs, tmp_path):
    sources = [sorted(runs.iterdir())[:count] for count in (1, 2, 3, 3)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda files: sp.summarize(files, **ROLES, measures="core", cache=tmp_path / "cache"), sources))
    check()
    assert {file.suffix for file in (tmp_path / "cache").iterdir()} == {".moments"}


def test_nothing_is_kept_from_files_that_changed_after_they_were_opened(runs, tmp_path, quiet):
    opened = sp.read(runs)
    os.utime(runs / "1.parquet", (0, 0))
    sp.summarize(opened, **ROLES, measures="core", cache=tmp_path / "cache")
    assert not (tmp_path / "cache").exists()


def test_a_cache_that_cannot_be_written_is_an_error(runs):
    with pytest.raises(sp.SimperfError, match="cannot be written to"):
        sp.summarize(runs, **ROLES, measures="core", cache=runs / "0.parquet" / "cache")


def test_the_flag_with_a_cache_among_the_files(runs, simperf):
    flags = ["summarize", runs, *"--estimate est --true 1 --method method --by n --measures core".split()]
    plain = simperf(*flags)
    assert [simperf(*flags, "--cache", runs / "cache") for _ in range(2)] == [plain, plain]


def test_a_cluster_splits_one_scenario_by_file_and_counts_no_groups(runs, monkeypatch, quiet):
    monkeypatch.setattr(slices, "survey", None)
    roles = ROLES | {"filter": "n = 10", "by": None, "measures": "core"}
    with ThreadPoolExecutor(2) as pool:
        assert_frame_equal(sp.summarize(runs, **roles, executor=pool).frame, sp.summarize(runs, **roles).frame)
