"""Notes are data until they are shown."""

import json
import pickle

import pytest

import simperf_polars as sp
from simperf_polars.errors import argument, on_the_command_line
from simperf_polars.notes import Groups, Note, note, warn


@note
def odd_rows(*, column, groups):
    return f"{groups.total} rows of {column} are odd, first where {groups.first}. Try {argument('missing', 'rep')}."


ODD = odd_rows(column="se", groups=Groups({"n": ["10.0", "10.0", "20.0"], "method": ["a", "b", "a"]}, [1, 2, 4]))


def test_a_note_is_worded_for_its_reader():
    assert str(ODD) == "7 rows of se are odd, first where n = 10, method = a. Try missing='rep'."
    with on_the_command_line():
        assert str(ODD).endswith("Try --missing rep.")


def test_a_note_is_cut_down_to_the_groups_that_are_shown():
    assert str(ODD.among({"n": ["20.0"], "other": ["x"]})).startswith("4 rows of se are odd, first where n = 20,")
    assert ODD.among({"n": ["20.0"], "method": ["b"]}) is None


def test_a_note_survives_json():
    assert Note.from_data(json.loads(json.dumps(ODD.as_data()))) == ODD


def test_a_note_with_an_unknown_code_keeps_its_words():
    assert str(Note.from_data({**ODD.as_data(), "code": "of_a_later_release"})) == str(ODD)


def test_a_warning_keeps_its_code_between_processes():
    with pytest.warns(sp.SimperfWarning, match="7 rows") as caught:
        warn(ODD)
    assert pickle.loads(pickle.dumps(caught[0].message)).code == "odd_rows"
