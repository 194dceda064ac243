"""The manual's examples run, and what it lists exists."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import simperf_polars as sp
from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.notes import _wording
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return "\n".join(re.findall(rf"^```(?:{language})\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python|sh")], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    if re.search(
        r"data[/.]", blocks(page, "python") + blocks(page, "sh")
    ):  # a page about the checkout's worked studies
        shutil.copytree(ROOT / "data", tmp_path / "data")
    (tmp_path / "docs/images").mkdir(parents=True)
    for name, text in re.findall(r'^```\w+ title="(.+?)"\n(.*?)^```', page.read_text(), re.DOTALL | re.MULTILINE):
        (tmp_path / name).write_text(text)
    (tmp_path / "examples.py").write_text(blocks(page, "python"))
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for command in ([sys.executable, "examples.py"], ["bash", "-ec", blocks(page, "sh")]):
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0 and "SimperfWarning" not in done.stderr, done.stderr


def test_the_readmes_table_is_real():
    roles = {"estimate": "est", "se": "se", "df": "df", "true": "delta", "method": "method", "by": ["delta", "n", "sd"]}
    table = sp.summarize(ROOT / "data/ttest.parquet", **roles, measures="coverage").render("markdown", mark=True)
    assert "\n".join(table.splitlines()[3:7]) in PAGES[0].read_text()


def test_the_readmes_first_result_is_real():
    coverage = sp.perf("est").summary(["coverage"], true="delta", se="se", df="df")
    result = sp.example("ttest").filter(delta=0, n=10, sd=2).group_by("method").agg(coverage).unnest("summary")
    assert "\n".join(str(result.sort("method")).splitlines()[-4:]) in PAGES[0].read_text()


def test_every_measure_is_defined():
    definitions = (ROOT / "docs/measures.md").read_text().partition("## Missing")[0]
    assert [name for name in CATALOGUE if f"`{name}`" not in definitions] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([\w./-]+)[#)]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_first_files_guess_is_real():
    (shown,) = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/first-file.md").read_text(), re.DOTALL)
    assert tomllib.loads(shown) == sp.guess_roles(sp.example("ttest"))


def test_the_codes_that_the_manual_lists_exist():
    listed = (ROOT / "docs/analysis.md").read_text().partition("| Code |")[2].partition("\n\n")[0]
    codes = [code for cell in re.findall(r"^\| (.*?) \|", listed, re.MULTILINE) for code in re.findall(r"\w+", cell)]
    assert codes and set(codes) <= _wording().keys()
