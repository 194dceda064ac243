"""A source file by file: the rows of each, whether any has changed, and which a filter needs."""

import os

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.reader import open_table

WRITERS = {
    "parquet": pl.DataFrame.write_parquet,
    "arrow": pl.DataFrame.write_ipc,
    "csv": pl.DataFrame.write_csv,
    "jsonl": pl.DataFrame.write_ndjson,
}


def write(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    WRITERS[path.suffix[1:]](pl.DataFrame(columns), path)
    return path


@pytest.mark.parametrize("file_column", [None, "file"])
@pytest.mark.parametrize("suffix", WRITERS)
def test_the_parts_end_to_end_are_the_table(tmp_path, suffix, file_column):
    paths = {
        write(tmp_path / f"n=10/job1.{suffix}", rep=[1, 2], est=[0.1, 0.2]),
        write(tmp_path / f"n=20/job2.{suffix}", EST=[3, 4, 5], rep=[1, 2, 3], se=[1.0, 1, 1]),
        write(tmp_path / f"n=30/job3.{suffix}", rep=[1], est=[0.6]),
    }
    table = open_table(tmp_path, ReadOptions(file_column=file_column))
    assert {part.path for part in table.parts} == paths
    assert_frame_equal(pl.concat(part.frame for part in table.parts), table.frame)
    kept = table.with_step(lambda frame: frame.filter(pl.col("rep") > 1))
    assert_frame_equal(pl.concat(part.frame for part in kept.parts), kept.frame)


def test_there_are_no_parts_where_one_file_decides_how_another_is_read(tmp_path):
    write(tmp_path / "job1.parquet", n=[100000.0], est=[0.1])
    write(tmp_path / "job2.parquet", n=["1e+05"], est=[0.2])
    assert open_table(tmp_path, ReadOptions()).parts == []


@pytest.mark.parametrize("source", ["", "*.csv"])
@pytest.mark.parametrize(
    "change",
    [
        lambda folder: write(folder / "job3.csv", est=[0.3]),
        lambda folder: (folder / "job2.csv").unlink(),
        lambda folder: os.utime(folder / "job2.csv", (0, 0)),
    ],
)
def test_a_change_to_the_files_is_noticed(tmp_path, source, change):
    for job in (1, 2):
        write(tmp_path / f"job{job}.csv", est=[0.1])
    table = open_table(tmp_path / source, ReadOptions())
    assert not table.has_changed()
    change(tmp_path)
    assert table.has_changed()


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("is_stored", [False, True])
@pytest.mark.parametrize("condition", [(pl.col("night") > 1) & (pl.col("est") < 9), "night IN (2, 3) AND est < 9"])
def test_a_filter_leaves_other_partitions_unopened(tmp_path, suffix, is_stored, condition):
    for night in (1, 2, 3):
        stored = {"night": [night] * 2} if is_stored else {}
        write(tmp_path / f"night={night}/0.{suffix}", est=[night + 0.5, 10], **stored)
    (tmp_path / f"night=1/0.{suffix}").write_text('est\n{"est": 1,2,damaged\n')
    summary = sp.summarize(tmp_path, estimate="est", filter=condition, measures="mean")
    assert summary.frame.select("value", "nsim").row(0) == (3, 2)


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ((pl.col("n") > 1) & (pl.col("est") > pl.col("est").mean()), 5.5),  # the mean of every partition
        (pl.col("rho") > 0.3, 3),  # the stored value, and not its folder's
        ((pl.col("n") > 2) | (pl.col("est") < 1), 3),
    ],
)
def test_leaving_partitions_unopened_never_changes_the_rows(tmp_path, condition, expected):
    for n, rho, est in ((1, 0.33, 0.0), (2, 0.2, 5.0), (3, 0.5, 6.0)):
        write(tmp_path / f"n={n}/rho={rho:.1f}/0.parquet", est=[est], rho=[rho])
    assert sp.summarize(tmp_path, estimate="est", filter=condition, measures="mean").frame["value"].item() == expected
