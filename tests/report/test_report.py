"""The report as a file: what it holds for odd studies, what it leaves out of large ones, and `where`."""

import html
import json
import re
from dataclasses import replace

import polars as pl
import pytest

import simperf_polars as sp
from simperf_polars.report import page
from tests.studies import FAULTY, ROLES, faulty_study, methods_study


@pytest.fixture
def written(tmp_path):
    """A report's words, and the data that its script is given."""

    def written(results, **options):
        results.report(tmp_path / "r.html", **options)
        source = (tmp_path / "r.html").read_text(encoding="utf-8")
        data = json.loads(re.search('type="application/json">(.*?)</script>', source)[1])
        return html.unescape(re.sub(r"(?s)<(style|script).*?</\1>|<.*?>", " ", source)), data

    return written


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--p-value se", "Rejection rate"),
        ("--estimate est --method method --rep rep --measures empse", "methods are not compared"),
        ("--estimate est --se se --by n,method --dropbig-max 2", "2 interquartile ranges from the median"),
        ("--estimate est --true 1 --by n --where n=20", "This report is limited to n = 20."),
    ],
)
def test_a_report_of_whatever_the_roles_allow(flags, words, simperf, tmp_path):
    methods_study(reps=50).write_parquet(tmp_path / "runs.parquet")
    assert simperf("report", tmp_path / "runs.parquet", *flags.split(), "-o", tmp_path / "r.html")[0] == 0
    assert words in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_the_texts_of_errors_reach_the_report_as_text(written, quiet):
    failed = pl.col("rep") < 4
    rows = methods_study(reps=40).with_columns(
        pl.when(~failed).then("est"), error=pl.when(failed).then(pl.lit("<i>singular</i>"))
    )
    assert "<i>singular</i>" in written(sp.Results(rows, **ROLES), measures="bias")[0]


def test_where_limits_the_statements_the_findings_and_the_notes(written):
    rows = faulty_study(400).with_columns(se=pl.when(shape="skew", rep=0).then(0).otherwise("se"))
    words, data = written(sp.Results(rows, **FAULTY), where={"shape": "flat", "method": ["biased", "good"]})
    assert "Both methods held up" in words
    assert "No findings" in words
    assert not re.search("skew|bold|exactly 0", words + json.dumps(data))


def test_a_list_of_levels_shares_its_replications_and_findings(written):
    _, data = written(sp.Results(methods_study(reps=30), **ROLES, level=[0.9, 0.95]), measures="coverage")
    assert data["scenarios"]["original"] == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ({"figures": 200}, "leaves out 4 other measures."),
        ({"figures": 56}, "and 16 of 24 groups, those with the fewest faults"),
        ({"panels": 12}, "the plots of the replications in 3 scenarios"),
        ({"findings": 5}, " findings. The statements cover it all"),
    ],
)
def test_a_large_report_says_what_it_left_out_and_keeps_the_faults(limit, words, written, monkeypatch):
    monkeypatch.setattr(page, "LIMITS", replace(page.LIMITS, **limit))
    text, data = written(sp.Results(faulty_study(400), **FAULTY))
    assert words in text
    assert "in all 6 scenarios" in text
    drawn = {data["scenarios"]["name"][i] for i in data["replicationPlots"][0]["panels"]["scenario"]}
    assert "n = 10, shape = skew" in drawn


def test_the_page_shrinks_until_it_fits(written, tmp_path, monkeypatch):
    results = sp.Results(methods_study(reps=20, scenarios=range(40)), **ROLES)
    monkeypatch.setattr(page, "LIMITS", replace(page.LIMITS, figures=1_400, panels=120, static=1_000))
    monkeypatch.setattr(page, "MOST_BYTES", 200_000)
    assert "this page leaves out" in written(results)[0]
    assert (tmp_path / "r.html").stat().st_size < 200_000


def test_a_large_study_draws_every_scenario_from_a_sample_and_says_so(written, monkeypatch):
    monkeypatch.setattr(page, "LIMITS", replace(page.LIMITS, rows=5_000))
    zip_plot = written(sp.Results(faulty_study(400), **FAULTY), measures="coverage")[1]["replicationPlots"][0]
    assert len(zip_plot["panels"]["x"]) == 24
    assert "a random 1 in 2 of all the replications" in zip_plot["note"]


def test_each_warning_is_given_once(tmp_path):
    rows = methods_study(reps=30, methods="a")
    with pytest.warns(sp.SimperfWarning) as heard:
        sp.Results(rows, **ROLES | {"by": None}).report(tmp_path / "r.html", measures="bias")
    assert [warning.message.code for warning in heard] == ["repeated_ids"]


def test_a_study_run_from_python_gives_calls_that_fit_its_oddest_rows_again(written):
    def generate(rng, n):
        return rng.normal(size=n)

    methods = {"mean": lambda x: {"est": x.mean()}}
    runs = sp.simulate(generate, methods, {"n": [5]}, reps=20, workers=1)
    rows = written(sp.Results(runs, estimate="est", true=0, by="n", method="method", rep="rep"))[1]["oddRows"]
    names = {"sp": sp, "generate": generate, "methods": methods, "runs": runs}
    estimates = runs.lazy().collect()["est"]
    assert [eval(row["command"], names)["est"] for row in rows] == [estimates.min(), estimates.max()]
