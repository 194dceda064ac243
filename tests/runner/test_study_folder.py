"""What a reader learns from a study folder, and from the frame that `sp.simulate` returns."""

import shutil

import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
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
