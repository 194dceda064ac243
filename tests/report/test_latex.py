"""LaTeX tables as a paper needs them."""

import re
import subprocess

import docx
import pytest

import simperf_polars as sp
from tests.conftest import program
from tests.studies import ROLES, methods_study

METHODS = ["Cox, Gamma frailty", "Cox, log-normal frailty", "Royston-Parmar, Gamma", "Weibull mixture", "Zero-inflated"]
MEASURES = ["bias", "empse", "rel_error", "coverage", "mse"]


@pytest.fixture(scope="module")
def summary():
    labels = {f"method:{letter}": name for letter, name in zip("abcde", METHODS, strict=True)}
    rows = methods_study(reps=400, methods="abcde", scenarios=range(1000, 1012))
    return sp.summarize(rows, **ROLES, measures=MEASURES, labels=labels)


def tabulars(latex):
    return re.findall(r"\\begin\{tabular}.*?\\end\{tabular}", latex, re.DOTALL)


@pytest.mark.parametrize("columns", ["method", ["measure", "method"], ["method", "measure"], "measure"], ids=str)
def test_every_piece_has_all_the_methods_equally_often(summary, columns):
    pieces = tabulars(summary.render("latex", MEASURES, columns=columns))
    assert len(pieces) > 1
    for piece in pieces:
        assert len({piece.count(name) for name in METHODS}) == 1


def test_methods_too_many_for_a_page_are_parted_and_none_is_lost():
    names = [f"m{i}x" for i in range(20)]
    pieces = tabulars(sp.summarize(methods_study(reps=9, methods=names), **ROLES, measures="bias").render("latex"))
    assert len(pieces) > 1
    assert re.findall(r"m\d+x", "".join(pieces)) == names


def test_a_label_can_be_referred_to_and_a_turned_table_fits_its_page(summary, tmp_path):
    summary.write(tmp_path / "a.tex", columns=["method", "measure"], caption="Upright", label="tab:a_1")
    summary.write(tmp_path / "b.tex", limits=True, label="tab:main", landscape=True)
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,rotating}\begin{document}\input{a}\input{b}\end{document}"
    )
    command = [program("pdflatex"), "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=True).stdout
    assert not re.search("too large|Overfull", log)
    numbers = re.findall(r"\\newlabel\{(.*?)}\{\{(\d+)}", (tmp_path / "paper.aux").read_text())
    assert numbers == [("tab:a_1", "1"), ("tab:main", "2")]


def test_word_turns_its_page_on_request(summary, tmp_path):
    summary.write(tmp_path / "t.docx", measures="bias", where={"method": "a"}, landscape=True)
    section = docx.Document(tmp_path / "t.docx").sections[0]
    assert section.page_width > section.page_height


def test_a_format_says_what_it_ignores(summary):
    with pytest.warns(sp.SimperfWarning, match="markdown ignores label, landscape"):
        summary.render("markdown", label="tab:a", landscape=True)


@pytest.mark.parametrize("label", [{"n": "Size"}, "a}b", ""])
def test_a_label_is_a_key(summary, label):
    with pytest.raises(sp.SimperfError, match="To rename things, use labels"):
        summary.render("latex", label=label)


def test_the_command_takes_both(simperf, tmp_path):
    methods_study(reps=9).write_csv(tmp_path / "runs.csv")
    flags = "--estimate est --method method --format latex --latex-label tab:a --landscape".split()
    _, latex, _ = simperf("summarize", tmp_path / "runs.csv", *flags)
    assert r"\label{tab:a}" in latex
    assert r"\begin{sidewaystable}" in latex
