"""The report in a browser: every control is driven, and what it shows is read back against `summary.frame`."""

import re
import shlex
import struct
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import polars as pl
import pytest
from markdown_it import MarkdownIt
from polars.testing import assert_frame_equal

import simperf_polars as sp
from tests.browser import PROGRAMS, Report, chromium
from tests.conftest import program
from tests.read_back import Cells
from tests.studies import AWKWARD, FAULTY, ROLES, faulty_study, methods_study

METHODS = ["biased", "bold", "good", "noisy"]
HOSTILE = [*AWKWARD, "=1+1", "constructor", "__proto__", "<!--<script>", 'a, "b"', "$study"]


@pytest.fixture(scope="module")
def browser():
    program(*PROGRAMS)
    with chromium() as started:
        yield started


@pytest.fixture
def visit(browser):
    """Opens reports. None may ask for anything but itself, or raise an error."""
    opened = []

    def visit(path, address="", **options):
        opened.append(Report(browser, path, address, **options))
        return opened[-1]

    yield visit
    assert [event for report in opened for event in report.close()] == []


@pytest.fixture(scope="module")
def results():
    return sp.Results(faulty_study(400), **FAULTY)


@pytest.fixture(scope="module")
def frame(results):
    return results.summarize().frame


@pytest.fixture(scope="module")
def path(results, tmp_path_factory):
    results.report(path := tmp_path_factory.mktemp("report") / "report.html")
    return path


@pytest.fixture(scope="module")
def shared(browser, path):
    """One tab serves most tests, since opening another takes longer than they do."""
    return Report(browser, path)


@pytest.fixture
def report(shared):
    shared.start_again()
    yield shared
    assert shared.mishaps == []


def numbers(texts):
    """The numbers in these texts. A percentage comes back as a share."""
    found = re.findall(r"(−?\d+\.?\d*)(%?)", " ".join(texts))
    return [float(number.replace("−", "-")) / (100 if percent else 1) for number, percent in found]


def figures(frame, *columns, order=("n", "shape", "method"), **keys):
    """What a reader should find, to the three decimals that the page shows."""
    return pytest.approx([x for row in frame.filter(**keys).sort(order)[columns].rows() for x in row], abs=5.1e-4)


def test_the_first_screen_holds_the_answer_and_the_whole_map(report):
    box = report.page.locator("#map").bounding_box()
    assert box["y"] + box["height"] < report.page.viewport_size["height"]


def test_each_tab_maps_its_measure_as_it_was_assessed(report, results, frame):
    for tab, measure in (("Coverage", "coverage"), ("Bias", "bias")):
        report.tab(tab).click()
        assert numbers(report.texts("#map td")) == figures(
            frame, "value", order=("method", "n", "shape"), measure=measure
        )
        statuses = results.assess().filter(measure=measure).sort("method", "n", "shape")["status"].to_list()
        assert report.page.eval_on_selector_all("#map td", "cells => cells.map(c => c.classList[0])") == statuses
        assert numbers([report.tab(tab).inner_text()]) == [statuses.count("fault")]


def test_a_statement_leads_to_its_map(report):
    report.page.locator("#answer a", has_text="was biased").click()
    report.page.locator("#map .legend", has_text="Bias").wait_for()


def test_the_map_the_table_the_plots_and_the_findings_follow_the_filters(report, frame):
    report.tick("shape", "skew")
    report.tick("method", "biased", "good")
    report.only_measures("Bias")
    kept = frame.filter(pl.col("method").is_in(["biased", "good"]), shape="skew", measure="bias")
    assert numbers(report.texts("#map td")) == figures(kept, "value", order=("method", "n"), shape="skew")
    assert numbers(report.texts("#table td")) == figures(kept, "value", "mcse", shape="skew")
    assert report.texts("#plots desc") == ["Bias"]
    assert set(report.texts("#plots text")) & {*METHODS, "flat", "skew"} == {"biased", "good", "skew"}
    assert report.texts("#findings li b") == ["biased"] * 3


def test_all_and_reset_undo_the_choices(report):
    first = report.texts("#table td")
    report.tick("n", "10")
    report.menu("n").get_by_role("button", name="All").click()
    assert report.texts("#table td") == first
    report.menu("Measures").get_by_role("button", name="All").click()
    assert "Mean squared error" in report.texts("#table thead th")
    report.page.keyboard.press("Escape")
    report.press("Reset")
    assert report.texts("#table td") == first


def test_the_columns_can_run_along_another_key(report, frame):
    report.tab("Bias").click()
    report.page.get_by_label("Plot along").select_option(label="n")
    assert numbers(report.texts("#map td")) == figures(frame, "value", order=("method", "shape", "n"), measure="bias")


def test_the_table_gives_limits_or_differences(report, results, frame):
    report.only_measures("Bias")
    report.page.select_option("#aside", "limits")
    assert numbers(report.texts("#table td")) == figures(frame, "value", "mc_lower", "mc_upper", measure="bias")
    report.page.select_option("#aside", "difference")
    comparison = results.compare("bias").sort("n", "shape", "method")
    assert numbers(report.texts("#table td")) == figures(comparison, "difference", "mcse", measure="bias")
    assert report.texts("#table small") == comparison["verdict"].to_list()


def test_hovering_gives_a_figure_with_its_mcse_and_limits(report, frame):
    expected = figures(
        frame, "value", "mcse", "mc_lower", "mc_upper", measure="bias", n=10, shape="skew", method="biased"
    )
    report.tab("Bias").click()
    plot = report.page.locator("#plots svg").first
    x, y = map(float, re.findall(r"M([\d.]+),([\d.]+)", plot.locator("path[fill^='#']").nth(4).get_attribute("d"))[1])
    for hover in (
        report.page.locator("#map td").nth(1).hover,
        lambda: plot.hover(position={"x": x, "y": y}),
        report.page.locator("#table tbody tr").nth(4).locator("td").first.hover,
    ):
        report.page.mouse.move(0, 0)
        hover()
        assert numbers(report.texts("#tip .figure b, #tip dd:visible"))[:4] == expected


def test_a_cell_opens_its_scenario(report, frame):
    report.only_measures("Coverage")
    report.page.locator("#map td").nth(3).click()
    assert report.texts("#scenario h2") == ["n = 20, shape = skew"]
    assert numbers(report.texts("#scenario td")) == figures(
        frame, "value", "mcse", measure="coverage", n=20, shape="skew"
    )
    assert set(report.texts("#scenario .findings li b")) == {"biased", "bold"}
    assert report.texts("#scenario desc")[:2] == ["Zip plot", "Estimates"]
    paths = report.page.locator("#scenario svg").first.locator("path").all()
    covering, missing = ([path.get_attribute("d").count("M") for path in paths[start::2]] for start in (0, 1))
    coverage = frame.filter(measure="coverage", n=20, shape="skew").sort("method")["value"]
    assert [c / (c + m) for c, m in zip(covering, missing, strict=True)] == pytest.approx(list(coverage), abs=0.01)
    report.press("Close")
    assert report.page.locator("#scenario").is_hidden()


def test_the_address_keeps_the_view(report, visit, path):
    report.tick("n", "10", "30")
    report.only_measures("Bias", "Coverage")
    report.tab("Bias").click()
    report.page.get_by_label("Plot along").select_option(label="n")
    report.page.select_option("#aside", "limits")
    report.page.get_by_role("link", name="Methods", exact=True).click()
    report.page.locator("#map td").first.click()
    sent = visit(path, report.page.url.partition("#")[2])
    assert sent.texts("#explore, #scenario") == report.texts("#explore, #scenario")


def test_an_address_that_names_nothing_gives_the_first_view(report, visit, path):
    assert visit(path, "map=constructor&where.n=7&open=%&along=x").texts("#explore") == report.texts("#explore")


def test_the_table_is_copied_as_markdown_and_latex(report):
    report.tick("n", "20")
    shown = [cell.strip() for cell in report.texts("#table td")]
    rows = Cells(MarkdownIt("gfm-like", {"linkify": False}).render(report.copied("Copy as Markdown"))).rows
    assert [cell for row in rows[1:] for cell in row[3:]] == shown
    body = report.copied("Copy as LaTeX").partition("\\midrule")[2].partition("\\bottomrule")[0]
    cells = [cell for row in body.split("\\\\") for cell in row.split("&")[3:]]
    assert [cell.strip().replace("$-$", "−").replace("\\%", "%") for cell in cells] == shown


def test_where_copying_is_refused_the_text_is_laid_out(report):
    report.page.evaluate("navigator.clipboard.writeText = () => Promise.reject(); 0")
    report.press("Copy as LaTeX")
    assert "\\toprule" in report.page.locator("textarea").input_value()


def test_the_table_is_saved_as_csv(report, frame):
    report.tick("method", "bold")
    report.only_measures("Bias", "Coverage")
    saved = pl.read_csv(report.saved("Save as CSV")).drop("status")
    expected = frame.filter(pl.col("measure").is_in(["bias", "coverage"]), method="bold").select(saved.columns)
    order = ("n", "shape", "measure")
    assert_frame_equal(saved.sort(order), expected.sort(order), check_dtypes=False, rel_tol=0, abs_tol=1e-8)


def test_a_plot_is_saved_as_svg_and_png(report):
    svg = ElementTree.parse(report.saved("SVG")).getroot()
    assert set(METHODS) <= set(svg.itertext())
    png = report.saved("PNG").read()
    assert struct.unpack(">4sII", png[:4] + png[16:24]) == (
        b"\x89PNG",
        *(3 * int(svg.get(n)) for n in ("width", "height")),
    )


def test_it_works_by_keyboard(report):
    def press(*keys):
        for key in keys:
            report.page.keyboard.press(key)

    report.page.locator(".menu > summary").first.focus()
    press("Enter", "Tab", "Tab", "Space", "Escape")
    assert report.texts(".menu.active > summary") == ["n 20"]
    report.page.locator("#tabs button:visible").last.focus()
    press("Tab", "ArrowRight", "ArrowDown")
    assert report.texts("#tip p")[0] == "bold n = 20, shape = skew"
    press("Enter")
    assert report.page.locator("#scenario").is_visible()
    press("Escape", "ArrowLeft")
    assert report.texts("#tip p")[0] == "bold n = 20, shape = flat"


def test_nothing_overflows_a_narrow_screen(visit, path):
    report = visit(path, viewport={"width": 360, "height": 700})
    report.menu("Measures")
    assert report.page.evaluate("document.documentElement.scrollWidth") <= 360
    report.page.keyboard.press("Escape")
    report.page.locator("#map td").first.click()
    assert report.page.locator("#scenario").evaluate("node => node.scrollWidth") <= 360


def test_without_scripts_the_page_gives_the_answer_and_the_tables(report, visit, path, frame):
    plain = visit(path, java_script_enabled=False)
    assert plain.texts("#answer li") == report.texts("#answer li")
    assert plain.texts("#map td") == report.texts("#map td")
    assert plain.texts("#findings li") == report.texts("#findings li")
    coverage = plain.texts("#table thead th").index("Coverage") + 1
    shown = numbers(plain.texts(f"#table > div > .wide:first-child tbody td:nth-child({coverage})"))
    assert shown == figures(frame, "value", "mcse", measure="coverage")
    assert plain.page.locator("button:visible, select:visible").count() == 0


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    rows = methods_study(reps=20, methods="ab", scenarios=range(30))
    sp.Results(rows, **ROLES).report(path := tmp_path_factory.mktemp("large") / "report.html", measures="bias")
    return path


def test_a_long_table_grows_on_request_and_is_printed_whole(visit, large, tmp_path):
    report = visit(large)
    assert len(report.texts("#table tbody tr")) == 40
    report.page.pdf(path=tmp_path / "report.pdf")
    printed = subprocess.check_output([program("pdftotext"), "-layout", tmp_path / "report.pdf", "-"], text=True)
    assert len(re.findall(r"\b[ab] +−?0\.\d+ \(0\.\d+\)", printed)) == 60
    report.press("Show more")
    assert len(report.texts("#table tbody tr")) == 60


def test_a_long_list_of_levels_can_be_searched(visit, large):
    report = visit(large)
    report.menu("n").get_by_label("Search").fill("7")
    assert report.texts(".menu[open] label:visible") == ["7", "17", "27"]


def test_a_continuous_factor_is_filtered_by_ranges(visit, tmp_path):
    rows = methods_study(reps=10, methods="a", scenarios=range(20)).with_columns(pl.col("n") / 7)
    sp.Results(rows, **ROLES).report(tmp_path / "r.html", measures="bias")
    report = visit(tmp_path / "r.html")
    report.tick("n", "0.571 to 1")
    assert report.texts("#map thead th") == ["n", "0.571", "0.714", "0.857", "1"]


def test_of_many_methods_the_map_shows_the_faulty_first(visit, tmp_path):
    rows = methods_study(reps=30, methods=[f"m{i:02}" for i in range(30)], scenarios=[1])
    rows = rows.with_columns(pl.col("est") + (pl.col("method") == "m28"))
    sp.Results(rows, **ROLES).report(tmp_path / "r.html", measures="bias")
    report = visit(tmp_path / "r.html")
    assert report.texts("#map tbody th")[:2] == ["m28", "m00"]
    report.press("Show more")
    assert len(report.texts("#map tbody th")) == 30


def test_labels_stay_text(visit, tmp_path):
    rows = methods_study(reps=30, methods=HOSTILE).with_columns(
        n=pl.col("n").replace_strict({10: "</script>", 20: "@x"})
    )
    keys = {"n": "constructor", "method": "=cmd|<i>"}
    results = sp.Results(rows.rename(keys), **ROLES | {"by": keys["n"], "method": keys["method"], "ref": HOSTILE[0]})
    results.report(tmp_path / "r.html", title="<i>Mine</i>", measures="bias")
    assert set(visit(tmp_path / "r.html", java_script_enabled=False).texts("#map tbody th")) == set(HOSTILE)
    report = visit(tmp_path / "r.html")
    assert report.texts("h1") == ["<i>Mine</i>"]
    assert set(report.texts("#map tbody th")) == set(HOSTILE)
    assert set(report.texts("#plots text")) >= {*HOSTILE, "</script>"}
    saved = pl.read_csv(report.saved("Save as CSV"))
    assert set(saved["'=cmd|<i>"]) == {"'=1+1" if name == "=1+1" else name for name in HOSTILE}
    assert set(saved["constructor"]) == {"</script>", "'@x"}
    table = report.copied("Copy as LaTeX")
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{table}\end{{document}}"
    )
    assert (
        subprocess.run([program("pdflatex"), "-halt-on-error", "t"], cwd=tmp_path, capture_output=True).returncode == 0
    )
    report.page.locator("#map td").first.click()
    assert report.page.locator("body img, body i:not(.swatch)").count() == 0


SCRIPT = """
design = {"n": [5], "law": ["flat, wide"]}

def generate(rng, n, law):
    return rng.normal(size=n)

def fussy(x):
    if x[0] > 1:
        raise ValueError(f"separation at {x[0]:.6f}")
    return {"est": x.mean()}

methods = {"fussy": fussy}
"""


def test_the_refit_command_of_a_failed_row_fails_in_the_same_way(visit, simperf, tmp_path, monkeypatch, quiet):
    monkeypatch.chdir(tmp_path)
    Path("study.py").write_text(SCRIPT)
    simperf(*"run study.py --out runs --reps 30 --seed 4 --workers 1".split())
    sp.Results("runs", estimate="est", true=0, by="law", method="method", rep="rep").report("r.html")
    report = visit(tmp_path / "r.html")
    report.page.locator("#map td").first.click()
    program_name, *arguments = shlex.split(report.copied("Copy"))
    done = subprocess.run([Path(sys.executable).with_name(program_name), *arguments], capture_output=True, text=True)
    rows = sp.read("runs").collect().sort("rep")
    assert rows["error"].drop_nulls()[0] in done.stdout + done.stderr
    ends = rows.drop_nulls("est").sort("est")["rep"].gather([0, -1]).to_list()
    assert [int(command.split()[-1]) for command in report.texts("#scenario code")[1:]] == ends
