"""Frames, records and arrays as sources, and what the reader learns of them."""

from collections import namedtuple
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import simperf_polars as sp
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.reader import explained, open_table

PART = pl.DataFrame({"m": ["a"], "b": [1.0]})
Fit = namedtuple("Fit", "m b")


@pytest.mark.parametrize(
    "source",
    [
        [{"m": "a", "b": 1}, {"b": np.float32(3.5), "m": "a"}],
        [Fit("a", 1.0), Fit("a", 3.5)],
        {"m": "a", "b": np.array([1.0, 3.5])},
        {"m": np.array(["a", "a"], dtype=object), "b": np.array([[1.0], [3.5]], dtype=">f8")},
        {"m": pd.Series(["a", "a"]), "b": (1, 3.5)},
        np.array([("a", 1), ("a", 3.5)], dtype=[("m", "U1"), ("b", float)]),
        [PART, pd.DataFrame({"b": [3.5], "m": ["a"]})],
        (PART.lazy(), {"m": ["a"], "b": [3.5]}),
    ],
)
def test_each_kind_of_source_gives_the_same_rows(source):
    assert sp.read(source).collect().rows() == [("a", 1), ("a", 3.5)]


def test_a_list_of_batches_with_vectors_as_levels():
    batches = [{"n": n, "b": np.array([1.0, n])} for n in (3, 5)]
    assert sp.summarize(batches, estimate="b", by="n", measures="mean").frame["value"].to_list() == [2, 3]
    frame = pd.DataFrame({"shape": [(0, 0.5), (1, 2)], "b": [1.0, 2.0]})
    assert sp.summarize(frame, estimate="b", by="shape").frame["shape"].unique().sort().to_list() == [
        "(0, 0.5)",
        "(1, 2)",
    ]


def test_a_field_that_appears_late_is_kept():
    records = [{"rep": i} for i in range(500)] + [{"rep": 500, "b": 0.5}]
    assert sp.read(records).collect()["b"].to_list() == [None] * 500 + [0.5]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"a": [1, 2], "b": [1]}, "'a: 2', 'b: 1'"),
        (pa.table([[1], [2]], names=["b", "b"]), "more than one column called 'b'"),
        (pd.DataFrame([[1, 2]], columns=["b", "b"]), "more than one column called 'b'"),
        (np.ones(3), "Cannot read a ndarray"),
        ([PART, "runs.csv"], "Cannot read a str"),
    ],
)
def test_what_is_no_table_is_refused(source, message):
    with pytest.raises(sp.SimperfError, match=message):
        sp.read(source)


def test_odd_pandas_columns():
    frame = pd.DataFrame(
        {
            "year": pd.PeriodIndex(["2021", "2020", None], freq="Y"),
            "size": pd.cut([20, 7, 1], [0, 5, 10, 50]),
            "span": pd.arrays.IntervalArray.from_breaks([0, 5, 10, 50]),
            "est": pd.arrays.SparseArray([0.0, 1.5, np.nan], fill_value=0),
            "seed": [2**100, 2**101, 1],
            "exact": [Decimal("1e50")] * 3,
            "root": [1j, 2j, 3j],
            "fit": [object(), print, {"a": [1, "b"]}],
            "shape": [np.eye(2), np.eye(3), None],
        }
    )
    rows = sp.read(frame).collect()
    assert rows.select("year", "size", "span", "est").rows() == [
        ("2021", "(10, 50]", "(0, 5]", 0),
        ("2020", "(5, 10]", "(5, 10]", 1.5),
        (None, "(0, 5]", "(10, 50]", None),
    ]
    assert rows["seed"][0] == str(2**100)
    assert open_table(frame, ReadOptions()).orders["size"] == ["(0, 5]", "(5, 10]", "(10, 50]"]


def test_each_source_gives_the_order_of_its_levels(tmp_path):
    levels = ["low", "medium", "high"]
    frame = pd.DataFrame({"dose": pd.Categorical(["high", "low"], levels), "b": [1.0, 2.0]})
    frame.to_parquet(tmp_path / "t.parquet")
    frame.to_feather(tmp_path / "t.arrow")
    enum = pl.DataFrame({"dose": pl.Series(["high"], dtype=pl.Enum(levels))})
    ordered = pa.table({"dose": pa.DictionaryArray.from_arrays([2, 0], levels, ordered=True)})
    parts = [pd.DataFrame({"dose": pd.Categorical(some, some)}) for some in (levels[1:], levels[:2], ["high"])]
    for source in (frame, tmp_path / "t.parquet", tmp_path / "t.arrow", enum, ordered, parts, sp.read(frame)):
        assert open_table(source, ReadOptions()).orders == {"dose": levels}
    assert not open_table(enum.cast(pl.Categorical), ReadOptions()).orders


def test_only_rows_that_we_hold_are_in_memory(tmp_path):
    PART.write_parquet(tmp_path / "t.parquet")
    PART.write_csv(tmp_path / "t.csv")
    sources = [PART, tmp_path / "t.csv", PART.lazy(), tmp_path / "t.parquet"]
    assert [open_table(source, ReadOptions()).in_memory for source in sources] == [True, True, False, False]


def test_only_a_fault_of_the_source_is_reported_as_one():
    sound = open_table(PART, ReadOptions())
    with pytest.raises(pl.exceptions.ColumnNotFoundError), explained(sound):
        sound.frame.select("absent").collect()
    with pytest.raises(sp.SimperfError, match="conversion from `str`"):
        sp.summarize(PART.lazy().with_columns(pl.col("m").cast(pl.Float64)), estimate="m")


@dataclass
class Fit:
    m: object
    est: object


@pytest.mark.parametrize(
    "source",
    [
        [Fit(2, 1.0), Fit(2.0, 2), Fit(2, pd.NA), Fit("cv", 9)],
        [pd.Series({"m": m, "est": est}) for m, est in (("2", 1), ("2", 2), ("cv", 9))],
        [[{"m": "2", "est": 1}, {"m": "cv", "est": 9}], [{"m": "2", "est": 2}]],
        [[pl.DataFrame({"m": "2", "est": [1, 2]})], [pl.DataFrame({"m": "cv", "est": 9})]],
    ],
)
def test_lists_as_loops_leave_them(source):
    summary = sp.summarize(source, estimate="est", by="m", measures="mean")
    assert summary.frame.select("m", "value").rows() == [("2", 1.5), ("cv", 9)]


def test_none_in_a_list_is_counted_in_a_warning():
    with pytest.warns(sp.SimperfWarning, match="list of 3, 1 are None"):
        assert sp.read([{"est": 1}, None, {"est": 2}]).collect()["est"].to_list() == [1, 2]
