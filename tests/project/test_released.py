"""What has been released can only be added to: names, signatures, flags, output columns and figures."""

import json

import pytest

from tests import interface
from tests.conftest import ROOT

RELEASES = {path.name: json.loads(path.read_text()) for path in sorted((ROOT / "tests/stored").glob("interface*.json"))}
FIGURES = RELEASES["interface_2.json"]["figures"]


@pytest.fixture(params=RELEASES)
def released(request):
    return RELEASES[request.param]


def breaks(old, new):
    """Why a call that fitted the old parameters may not fit the new ones."""
    positional = [[p[0] for p in side if p[1].startswith("POSITIONAL")] for side in (old, new)]
    if positional[1][: len(positional[0])] != positional[0]:
        yield "the positional parameters moved"
    now = {name: (kind, default) for name, kind, default in new}
    for name, kind, default in old:
        if kind.startswith("VAR"):
            if kind not in [p[1] for p in new]:
                yield f"*{name} is gone"
        elif name not in now or now[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is gone"
        elif default not in ("required", now[name][1]):
            yield f"the default of {name} changed"
    for name, kind, default in new:
        if default == "required" and not kind.startswith("VAR") and name not in [p[0] for p in old]:
            yield f"{name} is new and has no default"


def test_the_guard_tells_an_addition_from_a_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not list(breaks([a], [a, b]))
    for old, new in [([a, b], [a]), ([a, b], [b, a]), ([a, b], [a, [*b[:2], "2"]]), ([], [a])]:
        assert list(breaks(old, new))


def test_released_calls_still_fit(released):
    now = interface.signatures()
    assert released["signatures"].keys() - now.keys() == set()
    found = {name: list(breaks(old, now[name])) for name, old in released["signatures"].items() if old is not None}
    assert {name: reasons for name, reasons in found.items() if reasons} == {}


def test_released_flags_keep_their_defaults(released):
    now = interface.flags()
    for command, flags in released["flags"].items():
        assert {flag: now[command].get(flag, "gone") for flag in flags} == flags, command


def test_released_tables_keep_their_columns_and_measures(released, quiet):
    now = interface.frames()
    assert {name: now[name] for name in released["frames"]} == released["frames"]
    assert set(released["settings"]) <= set(interface.settings())


def test_released_figures_are_unchanged(quiet):
    now = interface.figures()
    for name, columns in FIGURES.items():
        for place, column in enumerate(columns):
            expected = [pytest.approx(x, rel=1e-8, abs=1e-10) if isinstance(x, float) else x for x in column]
            assert now[name][place] == expected, (name, place)
