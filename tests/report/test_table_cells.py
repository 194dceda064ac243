"""The cells of every format are read back, and compared with the summary's frame."""

import re
import zipfile

import docx
import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from tests.read_back import (
    FORMATS,
    SIGNED,
    Cells,
    figures_of,
    rows_of,
    signed_results,
    signed_study,
)
from tests.studies import AWKWARD, awkward_results

TITLES = {"rel_error": "Relative error in model SE", "bias": "Bias", "coverage": "Coverage of 95% intervals"}


@pytest.fixture(scope="module")
def summary():
    return signed_results().summarize(list(TITLES), "robust")


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")


def decimals(number):
    return len(number.partition(".")[2])


@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.parametrize("format", FORMATS)
def test_each_cell_is_the_frames_figure(summary, format, limits, tmp_path):
    found = figures_of(rows_of(summary, format, tmp_path, limits=limits), 2)
    assert len(found) == summary.frame.height and (summary.frame["value"] < 0).sum() > 10
    assert list(dict.fromkeys(title for title, *_ in found)) == list(TITLES.values())
    assert list(dict.fromkeys(model for *_, model in found)) == ["CC", "MI5", "MI10"]
    for row in summary.frame.iter_rows(named=True):
        printed = found[TITLES[row["measure"]], str(row["n"]), row["dose"], row["model"]]
        scale = 100 if row["measure"] == "coverage" else 1
        exact = [scale * row[name] for name in (["value", "mc_lower", "mc_upper"] if limits else ["value", "mcse"])]
        assert list(map(float, printed)) == pytest.approx(exact, abs=0.5001 * 10 ** -decimals(printed[0]))
    for title in TITLES.values():
        assert len({decimals(n) for (block, *_), numbers in found.items() if block == title for n in numbers}) == 1


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_takes_the_options(summary, format, tmp_path):
    labels = {"n": "Size", "bias": "Bias in log HR", "model:CC": "Complete", "dose:low": "Low"}
    options = {"digits": {"bias": 5}, "where": {"model": ["CC", "MI5"]}, "columns": "dose", "labels": labels}
    rows = rows_of(summary, format, tmp_path, measures=["coverage", "bias"], **options)
    found = figures_of(rows, 2)
    assert rows[0] == ["Size", "model", "dose = high", "dose = Low"] and len(found) == 16
    assert list(dict.fromkeys(title for title, *_ in found)) == [TITLES["coverage"], "Bias in log HR"]
    value, mcse = summary.frame.filter(measure="bias", n=100, dose="low", model="CC").select("value", "mcse").row(0)
    assert found["Bias in log HR", "100", "Complete", "dose = Low"] == [f"{value:.5f}", f"{mcse:.5f}"]


def test_measures_across_the_columns(summary, tmp_path):
    rows = rows_of(summary, "html", tmp_path, measures=["coverage", "bias"], columns="measure", digits=2)
    assert rows[0] == ["n", "dose", "model", "Coverage", "Bias"] and "Nominal coverage is 95%" in rows[-1][0]
    first = summary.frame.filter(n=20, dose="high", model="CC", measure="bias").row(0, named=True)
    assert rows[1][4] == f"{first['value']:.2f} ({first['mcse']:.2f})"
    rows = rows_of(summary, "md", tmp_path, measures=["coverage", "bias"], columns=["measure", "method"])
    assert rows[0][2:6] == ["Coverage, CC", "Coverage, MI5", "Coverage, MI10", "Bias, CC"]
    assert r"\cmidrule(lr){3-8}" in summary.render("latex", "bias", columns=["measure", "method"])


def test_a_caption_in_every_format(summary, tmp_path):
    caption = "# 50% <b>off</b>"
    assert summary.render(caption=caption).startswith(caption + "\n")
    assert summary.render("markdown", caption=caption).startswith(r"\# 50% &lt;b&gt;")
    assert r"\caption{\# 50\% \textless{}b" in summary.render("latex", caption=caption)
    for format in ("html", "xlsx"):
        assert rows_of(summary, format, tmp_path, caption=caption)[0][0] == caption
    summary.write(tmp_path / "t.docx", caption=caption)
    assert docx.Document(tmp_path / "t.docx").paragraphs[0].text == caption


@pytest.mark.parametrize("format", ["html", "md", "docx", "xlsx", "great tables"])
def test_the_users_text_stays_text(format, tmp_path):
    hostile = ["=1+1", "x{{a^2}}y", "^a.*$", "$x$ <i>", "measure", "a\x00b"]
    labels = {f'it\'s "m":{method}': label for method, label in zip(AWKWARD, hostile, strict=True)}
    rows = rows_of(awkward_results().summarize("bias"), format, tmp_path, labels=labels | {"bias": "{{b_1}} </script>"})
    assert rows[0][0] == "size.of[0] <b>" and set(rows[0][1:]) == {*hostile[:-1], r"a\x00b"}
    assert rows[1][0] == "{{b_1}} </script>"
    if format == "xlsx":
        assert b"<f>" not in zipfile.ZipFile(tmp_path / "table.xlsx").read("xl/worksheets/sheet2.xml")


def test_only_a_dict_is_markup(summary, tmp_path):
    markup = {"text": "dmax", "latex": r"$d_{\max}$", "html": "<i>d</i>", "markdown": "*d*"}
    marked = summary.relabel({"dose": markup, "n": "$n$"})
    for columns in ("method", "dose"):
        assert r"$d_{\max}$" in marked.render("latex", columns=columns) and r"\$n\$" in marked.render("latex")
        assert r"$d_{\max}$" in marked.table(columns=columns).as_latex()
        assert "<i>d</i>" in marked.render("html", columns=columns)
        assert "*d*" in marked.render("markdown", columns=columns)
    assert rows_of(marked, "docx", tmp_path)[0][:2] == ["$n$", "dmax"]


def test_people_can_go_on_with_the_great_table(summary):
    table = summary.table("bias").cols_label(MI5="Five").cols_hide("CC").tab_spanner("Imputed", ["MI5", "MI10"])
    rows = Cells(table.as_raw_html()).rows
    assert rows[0][-1].strip() == "Imputed" and rows[1] == ["Five", "MI10"]
    latex = summary.table(mark=True, caption="Mine").as_latex()
    assert "<" not in latex and latex.isascii()


def test_a_workbook_keeps_its_frame_first(summary, tmp_path):
    summary.write(tmp_path / "s.xlsx", measures="bias")
    assert len(openpyxl.load_workbook(tmp_path / "s.xlsx").worksheets) == 2
    assert_frame_equal(sp.read(tmp_path / "s.xlsx").collect(), summary.frame, check_dtypes=False)


def test_a_data_file_keeps_the_chosen_rows(summary, tmp_path):
    with pytest.warns(sp.SimperfWarning, match="ignores digits"):
        summary.write(tmp_path / "s.parquet", measures="bias", where={"n": 20}, digits=2)
    assert_frame_equal(sp.Summary.read(tmp_path / "s.parquet").frame, summary.frame.filter(measure="bias", n=20))


def test_estimands_on_far_scales_get_their_own_blocks(tmp_path):
    rows = signed_study().with_columns(pl.when(dose="low").then(pl.col("est") / 1000).otherwise("est"))
    summary = sp.summarize(rows, **SIGNED | {"by": "n", "estimand": "dose"}, measures="empse")
    found = figures_of(rows_of(summary, "md", tmp_path), 2)
    places = {title: decimals(numbers[0]) for (title, *_), numbers in found.items()}
    assert places == {"Empirical SE: dose = high": 3, "Empirical SE: dose = low": 6}


@pytest.mark.parametrize(("mc_level", "starred"), [(0.95, True), (0.99, False)])
def test_the_star_of_a_rate_with_no_events_follows_mc_level(mc_level, starred):
    """All of 80 intervals cover with probability 0.95 ** 80 = 0.0165, which lies between 0.005 and 0.025."""
    rows = pl.DataFrame({"est": [0.1, -0.1] * 40, "se": 1.0})
    summary = sp.summarize(rows, estimate="est", se="se", true=0, measures="coverage", mc_level=mc_level)
    assert (")*" in summary.render(mark=True)) == starred


def test_a_star_means_that_the_limits_exclude_the_target(summary, tmp_path):
    rows = rows_of(summary, "html", tmp_path, measures="bias", mark=True)
    frame = summary.frame.filter(measure="bias")
    off = ((frame["mc_lower"] > 0) | (frame["mc_upper"] < 0)).sum()
    assert 0 < sum(cell.endswith("*") for row in rows for cell in row[2:]) == off < frame.height


def test_a_test_is_named_by_whether_its_null_is_true(tmp_path):
    rows = signed_study().with_columns(theta=pl.when(dose="low").then(-1).otherwise(-1.5))
    summary = sp.summarize(rows, **SIGNED | {"true": "theta"}, null=-1, alternative="less", measures="power")
    blocks = {(title, dose) for title, _, dose, _ in figures_of(rows_of(summary, "md", tmp_path), 2)}
    assert blocks == {("Type I error at α = 0.05", "low"), ("Power at α = 0.05", "high")}
    assert "one-sided, for values below the null value, which is -1." in re.sub(r"\s", " ", str(summary))


def test_the_comparisons_cells(tmp_path):
    results = signed_results()
    frame = results.compare("bias").filter(n=20)
    rows = Cells(results.render_comparison("html", "bias", digits=4, where={"n": 20})).rows[2:-1]
    expected = {
        (f"{d:.4f} ({e:.4f})".replace("-", "−"), v) for d, e, v in frame["difference", "mcse", "verdict"].rows()
    }
    assert {tuple(cell.strip() for cell in row[2:]) for row in rows} == expected and frame["difference"].min() < 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"digits": -1}, "digits must be a whole number"),
        ({"digits": {"bais": 2}}, "Did you mean 'bias'"),
        ({"where": {"n": 21}}, "n is never 21"),
        ({"where": {"size": 20}}, "no column 'size'"),
        ({"columns": "size"}, "no column 'size'"),
        ({"caption": 3}, "caption must be text"),
        ({"measures": []}, "measures is empty"),
        ({"labels": {"model:cc": "x"}}, "no such key, measure or level"),
        ({"labels": {"model": {"CC": "x"}}}, "'key:level'"),
    ],
)
def test_a_bad_option_writes_nothing(summary, options, message, tmp_path):
    with pytest.raises(sp.SimperfError, match=message):
        summary.write(tmp_path / "t.docx", **options)
    assert not list(tmp_path.iterdir())


def test_the_flags_are_the_options(summary, simperf, tmp_path):
    signed_study().write_csv(tmp_path / "runs.csv")
    flags = (
        "--estimate est --se se --true -1 --method model --by n,dose --rep rep --mcse robust --measures coverage,bias "
        "--digits bias=3,coverage=0 --where n=100 --where model=CC,MI5 --caption Mine --columns dose --format latex"
    )
    options = {"digits": {"bias": 3, "coverage": 0}, "where": {"n": 100, "model": ["CC", "MI5"]}, "columns": "dose"}
    expected = summary.render("latex", ["coverage", "bias"], caption="Mine", **options)
    assert simperf("summarize", tmp_path / "runs.csv", *flags.split()) == (0, expected + "\n", "")


def test_with_no_truth_the_commands_table_shows_the_mean(simperf, tmp_path):
    signed_study().write_csv(tmp_path / "runs.csv")
    command = ["summarize", tmp_path / "runs.csv", "--estimate", "est", "--by", "n,dose,model"]
    assert "Mean estimate" in simperf(*command)[1] and ",mean," not in simperf(*command, "--format", "csv")[1]


@pytest.mark.parametrize("format", FORMATS)
def test_a_key_that_where_makes_constant_leaves_the_rows(summary, format, tmp_path):
    rows = rows_of(summary, format, tmp_path, measures="bias", where={"n": 20})
    assert next(row for row in rows if "CC" in row) == ["dose", "CC", "MI5", "MI10"]


def test_a_constant_key_is_named_in_the_footnote(summary):
    assert "Throughout, n = 20." in summary.render("markdown", "bias", where={"n": 20})
    assert "Throughout" not in summary.render("markdown", "bias", where={"n": [20, 100]})


def test_a_cell_shows_what_it_gained_from_a_control(tmp_path):
    rows = signed_study().filter(n=20, dose="low")
    cheap = rows.filter(model="CC")
    costly = cheap.head(50).with_columns(model=pl.lit("MI"), est=pl.col("est") + rows["se"].head(50))
    results = sp.Results(pl.concat([cheap, costly]), **SIGNED | {"by": None})
    summary = results.summarize(["bias", "median"], control="CC")
    gain = summary.frame.filter(model="MI", measure="bias")["gain"].item()
    _, bias, median = rows_of(summary, "md", tmp_path)
    assert [cell.partition("×")[2] for cell in (*bias[1:], *median[1:])] == ["", f"{gain:.1f}", "", ""]
    assert "borrows precision from CC" in summary.render("latex")


def test_clusters_are_named_and_the_zip_plot_draws_no_binomial_limits():
    results = sp.Results(signed_study().with_columns(site=pl.col("rep") // 10), **SIGNED, cluster="site")
    assert "allow for the clusters of site" in results.summarize("bias").render("markdown")
    assert "limits" not in " ".join(results.plot.zip().title.subtitle)


def test_a_table_has_only_the_notes_on_its_own_groups(quiet):
    rows = signed_study().with_columns(se=pl.when(n=20).then(0.0).otherwise("se"))
    summary = sp.summarize(rows, **SIGNED, measures="coverage")
    assert "exactly 0" in summary.render("markdown", where={"n": 20})
    assert "exactly 0" not in summary.render("markdown", where={"n": 100})


@pytest.mark.parametrize(("level", "status"), [(20, 1), (100, 0)])
def test_a_command_warns_only_of_the_groups_that_it_shows(level, status, simperf, tmp_path):
    signed_study().with_columns(se=pl.when(n=20).then(0.0).otherwise("se")).write_csv(tmp_path / "runs.csv")
    flags = f"--estimate est --se se --true -1 --method model --by n,dose --rep rep --strict --where n={level}"
    found, _, errors = simperf("summarize", tmp_path / "runs.csv", *flags.split())
    assert (found, "exactly 0" in errors) == (status, bool(status))
