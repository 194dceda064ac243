"""The methods section, on studies whose design is known."""

import platform
import re
import subprocess

import numpy as np
import polars as pl
import pytest

import simperf_polars as sp
from tests.conftest import program
from tests.studies import AWKWARD, ROLES, awkward_results, methods_study

pytestmark = pytest.mark.usefixtures("quiet")
HEADINGS = ["Aims", "Data-generating mechanisms", "Estimands", "Methods", "Performance measures", "Software"]
ROWS = methods_study(reps=50, scenarios=range(6)).with_columns(k=pl.col("n") % 2, n=10 + 10 * (pl.col("n") // 2))


def said(rows=ROWS, options=None, **roles):
    results = sp.Results(rows, **ROLES | {"by": ["n", "k"]} | roles)
    return " ".join(results.render_methods(**options or {}).split())


def test_each_heading_of_ademp_marks_what_the_author_must_write():
    parts = sp.Results(ROWS, **ROLES | {"by": ["n", "k"]}).render_methods().split("\n\n")
    assert [part.splitlines()[0] for part in parts] == HEADINGS
    assert all("[Author:" in part for part in parts)


@pytest.mark.parametrize(
    ("rows", "roles", "words"),
    [
        (ROWS, {}, "2 factors: n (10, 20 and 30); k (0 and 1). They were fully crossed, giving 6 scenarios."),
        (ROWS.remove(n=30, k=1), {}, "not fully crossed: the 5 scenarios are some of 6 combinations"),
        (ROWS.filter(k=0), {}, "1 factor: n (10, 20 and 30). This gave 3 scenarios. We held fixed k (0)."),
        (ROWS, {}, "We ran 50 replications in each scenario."),
        (ROWS.remove(pl.col("rep") >= 20, method="c"), {}, "was 50 for a, 50 for b and 20 for c."),
        (ROWS.remove(n=30, method="c"), {}, "Not every method has results in every scenario: 16 of 18"),
        (ROWS, {}, "The true value was 1."),
        (ROWS, {"true": None}, "No true value was given."),
        (ROWS, {"true": "k"}, "The true value was 0 or 1, according to the scenario."),
        (ROWS, {"true": pl.col("rep") / 10}, "specific to the replication, and ran from 0 to 4.9."),
        (ROWS, {"by": "n", "estimand": "k", "true": {0: -2}}, "for k = 0, −2; for k = 1, not given."),
        (ROWS, {"level": [0.9, 0.95]}, "Of 900 fits, none failed."),
        (ROWS, {"dropbig": sp.DropBig(max=9)}, "more than 9 interquartile ranges from the median"),
        (ROWS, {"missing": ["measure", "rep"]}, "also give results in which a replication was used only if every"),
        (ROWS, {"filter": "rep < 30"}, "We ran 30 replications in each scenario. Those are the ones that passed"),
        (ROWS, {"true": "se", "random_truth": True}, "The truth was drawn in each replication"),
        (ROWS.with_columns(site=pl.col("rep") // 2), {"cluster": "site"}, "that shared site were not independent"),
        (
            ROWS,
            {"true": pl.DataFrame({"k": [0, 1], "true": [1, 2], "true_mcse": 0.001})},
            "1 or 2, according to the scenario. The truths were themselves simulated",
        ),
        (ROWS, {"labels": {"n": "Size", "method:a": "Wald"}}, "3 methods: Wald, b and c."),
    ],
)
def test_it_says_what_is_so(rows, roles, words):
    assert words in said(rows, **roles)


def test_a_continuous_factor_has_a_range_in_place_of_levels():
    rows = methods_study(reps=5, scenarios=range(20)).with_columns(k=pl.col("n") % 2, n=(pl.col("n") + 1) / 8)
    assert "n (continuous, from 0.125 to 2.5); k (0 and 1). This gave 20 scenarios." in said(rows)


def test_a_fit_of_two_estimands_counts_once():
    lost = (pl.col("rep") < 5) & (pl.col("k") == 0) | pl.col("rep").is_between(3, 9) & (pl.col("k") == 1)
    rows = ROWS.with_columns(pl.when(~(lost & (pl.col("method") == "b") & (pl.col("n") == 20))).then("est"))
    text = said(rows, by="n", estimand="k")
    assert "Of 450 fits, 10 (2.2%) failed, for one estimand or more" in text
    assert "the highest share was 20.0% (n = 20, method = b)" in text
    assert "Of 450 fits, 5 (1.1%) failed;" in said(rows, {"where": {"k": 0}}, by="n", estimand="k")
    assert "Of 900 estimates, 12 (1.3%) failed" in said(rows, by="n", estimand="k", rep=None)


def test_the_precision_is_the_largest_mcse():
    largest = ROWS.group_by("n", "k", "method").agg(pl.std("est"))["est"].max() / np.sqrt(50)
    assert f"an MCSE of at most {largest:.3f} for bias." in said(options={"measures": "bias"})


def test_labels_stay_text():
    results = awkward_results()
    assert "<img" not in results.render_methods("html") + results.render_methods("markdown")
    assert AWKWARD[4] in " ".join(results.render_methods().split())


def test_the_latex_compiles(tmp_path):
    body = awkward_results().render_methods("latex")
    (tmp_path / "paper.tex").write_text(f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}")
    done = subprocess.run([program("pdflatex"), "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-500:]


def test_the_command(simperf, tmp_path):
    ROWS.write_parquet(tmp_path / "runs.parquet")
    command = ["methods", tmp_path / "runs.parquet", *"--estimate est --method method --by n,k --where n=10,20".split()]
    assert re.findall("^## (.*)", simperf(*command, "--format", "markdown")[1], re.MULTILINE) == HEADINGS
    simperf(*command, "-o", tmp_path / "methods.tex")
    assert "giving 4 scenarios" in (tmp_path / "methods.tex").read_text()
    assert "Choose from" in simperf(*command, "--format", "csv")[2]


def test_a_study_of_ours_gives_its_seed_its_software_and_each_methods_replications():
    methods = {"cheap": lambda x: {"est": x.mean()}, "costly": lambda x: {"est": np.median(x)}}
    runs = sp.simulate(lambda rng: rng.normal(size=9), methods, reps={"cheap": 200, "costly": 40}, seed=77, workers=1)
    results = sp.Results(runs, estimate="est", true=0, method="method", rep="rep")
    text = " ".join(results.render_methods(measures=["bias", "median"], control="cheap").split())
    assert "200 for cheap and 40 for costly" in text
    assert re.search(f"seed 77, using Python {platform.python_version()}.*numpy {np.__version__}", text)
    assert "we adjusted bias by the method of control variates, with cheap as the control" in text
