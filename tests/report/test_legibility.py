"""Long labels and extreme values: nothing is cut short, runs over its neighbour or runs off the page."""

import re
import subprocess
from itertools import combinations
from xml.etree import ElementTree

import docx
import openpyxl
import polars as pl
import pytest
import vl_convert
from scipy import stats

import simperf_polars as sp
from tests.conftest import program
from tests.read_back import FORMATS, marks, rows_of, signed_results
from tests.studies import ROLES, methods_study

METHODS = [
    "Inverse probability weighting with stabilised and truncated weights",
    "Naive",
    "Targeted maximum likelihood estimation (Super Learner, ten folds)",
]
FACTOR = "Strength of unmeasured confounding in the outcome model"
LEVELS = ["moderate and positively correlated with treatment", "none at all, as in a randomised trial"]
SVG = "{http://www.w3.org/2000/svg}"


def wordy_results():
    rows = methods_study(reps=30, methods=METHODS)
    rows = pl.concat(rows.with_columns(pl.lit(level).alias(FACTOR)) for level in LEVELS)
    return sp.Results(rows, **ROLES | {"by": [FACTOR, "n"]})


def scaled_results(scale):
    return sp.Results(methods_study(reps=30).with_columns(pl.col("est", "se") * scale), **ROLES | {"true": scale})


def chart_of(results, kind):
    if hasattr(results.plot, kind):
        return getattr(results.plot, kind)()
    return getattr(results.summarize("bias").plot, kind)("bias", **{"x": "n"} if kind == "curve" else {})


def words_in(chart):
    picture = ElementTree.fromstring(vl_convert.vegalite_to_svg(chart.to_dict(), allowed_base_urls=[]))
    return " ".join(line for text in picture.iter(f"{SVG}text") for line in text.itertext())


def overlapping_words(chart, folder):
    """The pairs of words whose boxes overlap, in the chart as a PDF."""
    (folder / "chart.pdf").write_bytes(vl_convert.vegalite_to_pdf(chart.to_dict(), allowed_base_urls=[]))
    page = subprocess.check_output([program("pdftotext"), "-bbox", folder / "chart.pdf", "-"], text=True)
    found = re.findall(r'xMin="(.*?)" yMin="(.*?)" xMax="(.*?)" yMax="(.*?)">(.*?)<', page)
    boxes = [(*map(float, corners), word) for *corners, word in found]
    assert len(boxes) > 20
    return [
        (a[4], b[4])
        for a, b in combinations(boxes, 2)
        if min(a[2], b[2]) - max(a[0], b[0]) > 3 and min(a[3], b[3]) - max(a[1], b[1]) > 3
    ]


@pytest.mark.parametrize("kind", ["forest", "heat", "curve", "nested_loop", "zip", "swarm", "bland_altman"])
def test_a_chart_has_every_long_label_whole(kind, tmp_path):
    chart = chart_of(wordy_results(), kind)
    words = words_in(chart)
    assert all(label in words for label in [*METHODS, FACTOR, *LEVELS])
    assert not overlapping_words(chart, tmp_path)


def test_a_row_of_panels_has_room_for_a_label_of_many_factors(tmp_path):
    bits = {name: pl.col("n") // 2**i % 2 for i, name in enumerate("abcdef")}
    rows = methods_study(reps=5, methods="x", scenarios=range(64)).with_columns(**bits)
    chart = sp.summarize(rows, **ROLES | {"by": list(bits)}, measures="bias").plot.forest("bias", columns="a")
    assert not overlapping_words(chart, tmp_path)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("kind", ["forest", "histogram"])
def test_an_axis_of_extreme_values_has_powers_of_ten(kind, scale, tmp_path):
    chart = chart_of(scaled_results(scale), kind)
    assert re.search(r"\de[-+]1\d", words_in(chart)) and not re.search("0000|000,000", words_in(chart))
    assert not overlapping_words(chart, tmp_path)


@pytest.mark.parametrize(("sizes", "scale"), [([10, 100, 1000, 10_000], "log"), ([20, 50, 100, 200], None)])
def test_a_curve_takes_a_log_scale_where_its_points_would_crowd(sizes, scale):
    chart = chart_of(sp.Results(methods_study(reps=10, scenarios=sizes), **ROLES), "curve")
    assert {e["x"]["scale"].get("type") for _, e, _ in marks(chart) if "x" in e} == {scale}
    assert ("n (log scale)" in words_in(chart)) == bool(scale)


@pytest.mark.parametrize(("mcse", "mc_level"), [("standard", 0.8), ("robust", 0.99)])
def test_the_zip_plots_limits_are_those_of_the_tables(mcse, mc_level):
    results, group = signed_results(), {"n": 20, "dose": "low", "model": "MI10"}
    chart = results._plots(mcse, mc_level).zip(where=group)
    value, k = results.summarize("coverage").frame.filter(**group).select("value", "nsim").row(0)
    expected = stats.norm.interval(mc_level, value, (value * (1 - value) / k) ** 0.5)
    if mcse == "robust":
        expected = tuple(stats.binomtest(round(value * k), k).proportion_ci(mc_level, "wilson"))
    figures = getattr(chart.transform[0], "from").data.select("low", "high")
    assert figures.row(0) == pytest.approx(expected) and f"{mc_level:.0%} Monte Carlo" in words_in(chart)


def test_a_block_of_extreme_values_has_one_power_of_ten(tmp_path):
    summary = scaled_results(1e-12).summarize("bias")
    cells = [cell for row in rows_of(summary, "md", tmp_path)[2:] for cell in row[1:]]
    assert len({power for cell in cells for power in re.findall(r"e(-\d+)", cell)}) == 1
    assert [float(cell.split()[0]) for cell in cells] == pytest.approx(summary.frame["value"], abs=5e-16)


def test_latex_wraps_long_labels_and_sets_hats(tmp_path):
    results, hats = wordy_results(), {"bias": "Bias in β̂, x̄ and ϕ ∈ ℓ"}
    tables = [results.summarize("bias").render("latex", labels=hats), results.render_comparison("latex", "bias")]
    # The tables are in boxes that hide their width, so each is also measured.
    bare = [found for table in tables for found in re.findall(r"\\begin\{tabular}.*?\\end\{tabular}", table, re.DOTALL)]
    sizes = "".join(
        rf"\settowidth\w{{\footnotesize\setlength\tabcolsep{{3pt}}{one}}}\typeout{{WIDE \the\w}}" for one in bare
    )
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\newlength\w\begin{{document}}{' '.join(tables)}{sizes}"
        r"\end{document}"
    )
    command = [program("pdflatex"), "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert r"$\hat{\beta}$, $\bar{x}$" in tables[0] and tables[0].count(r"\begin{tabular}") == 1
    assert max(map(float, re.findall(r"WIDE ([\d.]+)pt", done.stdout))) < 345 + 2 * 45


def test_a_terminal_breaks_no_word(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = wordy_results().summarize("bias").render()
    assert max(map(len, text.splitlines())) <= 80 and text.count("Bias") == 1
    assert {word for label in [*METHODS, *LEVELS] for word in label.split()} <= set(text.split())
    assert "squared" in sp.Results(methods_study(methods="a"), **ROLES).render_scoreboard()


def test_words_column_holds_a_word_in_capitals(tmp_path):
    rows = methods_study(reps=10).with_columns(n=pl.col("n").replace_strict({10: "MCAR", 20: "MNAR"}))
    sp.summarize(rows, **ROLES, measures="bias").write(tmp_path / "t.docx")
    # In 10-point Times, M is 8.89 points wide and N and A are 7.22; R is 6.67. Each of a cell's margins is 5.4.
    assert docx.Document(tmp_path / "t.docx").tables[0].columns[0].width.pt > 8.89 + 2 * 7.22 + 6.67 + 2 * 5.4


def test_a_sheets_rows_are_tall_enough_for_their_text(tmp_path):
    wordy_results().summarize("bias").write(tmp_path / "t.xlsx", columns="measure")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").worksheets[1]
    for cell in (cell for row in sheet.iter_rows(max_row=sheet.max_row - 1) for cell in row if cell.value):
        lines = (sheet.row_dimensions[cell.row].height or 15) / 15
        assert cell.alignment.wrap_text and len(cell.value) <= lines * sheet.column_dimensions[cell.column_letter].width


@pytest.mark.parametrize("format", FORMATS)
def test_a_level_with_no_text_has_a_name(format, tmp_path):
    summary = sp.summarize(methods_study(reps=10, methods=["", "b"]), **ROLES, measures="bias")
    assert any("(blank)" in cell for row in rows_of(summary, format, tmp_path) for cell in row)


def test_a_table_leaves_out_a_warning_about_a_reference_that_it_does_not_use(quiet):
    rows = methods_study(reps=50).with_columns(
        pl.col("method").cast(pl.Enum(["b", "a", "c"])), pl.when(pl.int_range(pl.len()) % 17 > 0).then("est")
    )
    summary = sp.summarize(rows, **ROLES)
    warned = [note for note in summary.settings["notes"] if "reference" in note]
    assert warned and "reference" not in summary.render("html", "bias")
    assert all(note[:40] in summary.render("html", "rel_precision") for note in warned)


@pytest.mark.parametrize(("method", "estimand", "factor"), [("*", "^e$", "^n.*$"), ("^m$", "e", "*")])
def test_a_keys_name_is_never_a_pattern(method, estimand, factor, tmp_path):
    def shown(method, estimand, factor):
        rows = pl.concat(methods_study(reps=30).with_columns(e=pl.lit(e)) for e in "xy")
        rows = rows.rename({"method": method, "e": estimand, "n": factor})
        labels = {method: "M", estimand: "E", factor: "N", f"{method}:a": "A"}
        results = sp.Results(rows, **ROLES | {"method": method, "by": factor}, estimand=estimand, labels=labels)
        summary = results.summarize("bias").relabel(order={method: ["c"]})
        results.report(tmp_path / "r.html", measures="bias")
        charts = [summary.plot.nested_loop("bias"), summary.plot.curve("bias"), summary.plot.heat("bias")]
        tables = [summary.render(where={factor: 10}), results.render_scoreboard(), results.render_comparison()]
        return [*tables, *map(words_in, charts), re.search('"answer">.*', (tmp_path / "r.html").read_text())[0]]

    assert shown(method, estimand, factor) == shown("m", "e", "n")
