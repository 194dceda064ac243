"""Curves and densities, and labels that a chart's own machinery could mistake for code."""

import re
from html import unescape

import numpy as np
import polars as pl
import pytest
import vl_convert
from scipy import integrate, stats

import simperf_polars as sp
from simperf_polars.report.plots import OF_RESULTS, OF_SUMMARY
from tests.read_back import marks
from tests.studies import ROLES, methods_study

TIMES = np.arange(1, 21) / 10


def survival_rows():
    """Two estimators of S(t) = exp(−t), one of them biased."""
    design = pl.DataFrame({"t": TIMES}).join(pl.DataFrame({"model": ["a", "b"], "off": [0.0, 0.1]}), how="cross")
    rows = design.join(pl.DataFrame({"rep": range(10)}), how="cross").with_columns(S=(-pl.col("t")).exp())
    return rows.with_columns(est=pl.col("S") + pl.col("off") + np.random.default_rng(0).normal(0, 0.02, rows.height))


@pytest.fixture(scope="module")
def survival():
    return sp.summarize(
        survival_rows(), estimate="est", true="S", estimand="t", method="model", measures=["mean", "bias"]
    )


def svg(chart):
    return vl_convert.vegalite_to_svg(chart.to_dict(validate=True), allowed_base_urls=[])


def subtitle(chart):
    return " ".join(chart.title.subtitle)


def kinds(chart):
    return [(mark["type"], encoding["y"]["field"]) for mark, encoding, _ in marks(chart)]


@pytest.mark.parametrize(
    ("style", "expected"),
    [
        (None, [("area", "mc_lower"), ("line", "value")]),
        ("lines", [("line", "value")]),
        ("bars", [("line", "value"), ("rule", "mc_lower"), ("point", "value")]),
    ],
)
def test_each_style(survival, style, expected):
    assert kinds(survival.plot.curve("mean", x="t", style=style, truth=False)) == expected


@pytest.mark.parametrize("truth", [None, True, lambda t: np.exp(-t)], ids=["default", "asked", "function"])
def test_the_true_curve(survival, truth):
    chart = survival.plot.curve("mean", x="t", truth=truth)
    assert kinds(chart)[-1] == ("line", "truth")
    np.testing.assert_allclose(chart.data["truth"], np.exp(-chart.data["x"].to_numpy()))
    assert "line is the truth" in svg(chart)


def test_a_truth_that_the_summary_cannot_show_is_an_error(survival):
    with pytest.raises(sp.SimperfError, match="beside the mean or the median"):
        survival.plot.curve("bias", x="t", truth=True)


def test_the_command_finds_the_true_curve(simperf, tmp_path):
    survival_rows().write_csv(tmp_path / "runs.csv")
    flags = "--estimate est --true S --estimand t --method model --measures mean --style lines --truth -o".split()
    assert simperf("plot", "curve", tmp_path / "runs.csv", *flags, tmp_path / "f.svg")[0] == 0
    assert "line is the truth" in (tmp_path / "f.svg").read_text()


@pytest.mark.parametrize(("options", "starts"), [({}, 1), ({"style": "bars"}, 2), ({"style": "bars", "title": ""}, 1)])
def test_lines_are_moved_apart_only_where_the_chart_says_so(survival, options, starts):
    picture = svg(survival.plot.curve("bias", x="t", **options))
    assert len(set(re.findall(r'class="mark-line role-mark[^>]*><path[^>]*? d="M([\d.-]+),', picture))) == starts
    assert ("moved a little apart" in picture) == (starts > 1)


@pytest.fixture(scope="module")
def space_filling():
    rng = np.random.default_rng(2)
    design = pl.DataFrame({"rho": rng.uniform(size=40), "n": rng.integers(20, size=40), "law": ["normal", "t"] * 20})
    rows = design.join(pl.DataFrame({"model": ["a", "b"], "measure": "bias"}), how="cross")
    rows = rows.with_columns(value=pl.col("rho") ** 2 + rng.normal(0, 0.1, 80), mcse=0.1)
    return sp.Summary.from_frame(rows, by=["rho", "n", "law"], method="model")


def test_scenarios_with_factors_of_their_own_share_a_panel(space_filling):
    chart = space_filling.plot.curve("bias", x="rho")
    assert kinds(chart) == [("rule", "target"), ("point", "value")]
    assert "with its own n, law" in subtitle(chart)


def test_a_line_of_one_point_still_shows(survival):
    picture = svg(survival.plot.curve("bias", x="t", style="lines", where={"t": 1.0}))
    assert re.search(r'class="mark-symbol role-mark[^>]*>(<path[^>]*>){2}', picture)


def test_a_smooth_curve_is_the_summarys_trend(space_filling):
    chart = space_filling.plot.curve("bias", x="rho", smooth=True)
    drawn = chart.data.drop_nulls("trend").select("method", "x", "trend", "trend_lower", "trend_upper")
    assert drawn.rows() == space_filling.trend("bias", "rho").drop("mcse").rows()
    assert svg(chart).count('class="mark-area') == 2


@pytest.mark.parametrize("option", ["colour", "columns"])
def test_a_factor_that_is_asked_for_gets_a_trend_for_each_level(space_filling, option):
    points = space_filling.plot.curve("bias", x="rho", smooth=True, where={"model": "b"}, **{option: "law"}).data
    own = sp.Summary.from_frame(space_filling.frame.filter(law="t", model="b"), by=["rho", "n", "law"], method="model")
    of_t = points.filter(pl.col("series") == "t" if option == "colour" else pl.col("column") == 1)
    np.testing.assert_allclose(of_t["trend"].drop_nulls(), own.trend("bias", "rho")["value"])


def test_a_trend_needs_numbers(space_filling):
    with pytest.raises(sp.SimperfError, match="needs a numeric factor"):
        space_filling.plot.curve("bias", x="law", smooth=True)


def test_each_estimand_of_a_nested_loop_has_its_own_largest_mcse():
    figures = {"term": ["OR", "OR", "RD", "RD"], "n": [1, 2] * 2, "value": 0.0, "mcse": [0.5, 0.6, 0.1, 0.05]}
    summary = sp.Summary.from_frame(pl.DataFrame(figures | {"measure": "bias"}), by="n", estimand="term")
    chart = summary.plot.nested_loop("bias", bands=False)
    assert [subtitle(part) for part in chart.concat] == ["The largest MCSE is 0.6.", "The largest MCSE is 0.1."]
    assert "largest" not in subtitle(chart)


def test_an_estimand_with_no_values_gets_no_panel_and_the_other_keeps_its_name():
    figures = pl.DataFrame({"term": ["OR", "RD"], "measure": "bias", "value": [None, 0.1]})
    chart = sp.Summary.from_frame(figures, estimand="term").plot.forest("bias")
    assert [part.title.text for part in chart.concat] == ["term = RD"]


@pytest.mark.parametrize("kind", ["density", "ridge"])
def test_a_density_is_scipys_kernel_estimate(kind):
    x = np.random.default_rng(1).gamma(4, size=400)
    points = getattr(sp.Results({"est": x}, estimate="est").plot, kind)().data
    bandwidth = 0.9 * min(x.std(ddof=1), stats.iqr(x) / 1.34) * len(x) ** -0.2
    expected = stats.gaussian_kde(x, bandwidth / x.std(ddof=1))(points["value"])
    np.testing.assert_allclose(points["height"], expected, atol=3e-4)


def test_the_density_of_p_values_loses_nothing_at_its_bounds():
    points = sp.Results({"p": (np.arange(500) + 0.5) / 500}, p_value="p").plot.density(of="p_value").data
    np.testing.assert_allclose(points["height"], 1, atol=0.01)
    assert integrate.trapezoid(points["height"], points["value"]) == pytest.approx(1, abs=0.01)


def test_a_ridge_plot_names_every_row_and_says_what_has_no_density():
    rows = methods_study(reps=20, scenarios=range(9)).with_columns(est=pl.when(method="c").then(1.0).otherwise("est"))
    chart = sp.Results(rows, **ROLES).plot.ridge()
    assert sorted(re.findall(r">n = (\d)<", svg(chart))) == list("012345678")
    assert "Leaves out 9 groups whose values are all equal" in subtitle(chart)


CODE_LIKE = ["constructor", "if", "</script>", "=1+1"]


@pytest.fixture(scope="module")
def code_like():
    rows = methods_study(reps=10, methods=CODE_LIKE).rename({"method": "valueOf", "n": "toString"})
    rows = rows.with_columns(p=pl.col("est").abs() % 1, draws=pl.concat_list("est", "se"))
    roles = ROLES | {"method": "valueOf", "by": "toString", "p_value": "p"}
    return sp.Results(rows, **roles, labels={"bias": "hasOwnProperty"})


@pytest.mark.parametrize("kind", [*OF_SUMMARY, *OF_RESULTS])
def test_labels_stay_text(code_like, kind):
    if kind in OF_SUMMARY:
        chart = getattr(code_like.summarize("bias").plot, kind)("bias")
    else:
        chart = getattr(code_like.plot, kind)(*["draws"] * (kind == "ranks"))
    picture = vl_convert.vegalite_to_svg(chart.to_dict(), allowed_base_urls=[])
    words = unescape(" ".join(re.findall(r">([^<]+)<", picture)))
    assert [label for label in CODE_LIKE if label not in words] == []


def test_a_label_cannot_close_the_script_of_a_page(code_like, tmp_path):
    chart = code_like.summarize("bias").plot.forest("bias")
    chart.save(tmp_path / "chart.html")
    for page in (chart.to_html(), (tmp_path / "chart.html").read_text(), chart._repr_mimebundle_()["text/html"]):
        assert page.count("</script>") == page.count("<script")


def test_the_lists_of_plots_are_whole(code_like):
    for plots, listed in ((code_like.plot, OF_RESULTS), (code_like.summarize("bias").plot, OF_SUMMARY)):
        assert {name for name in dir(plots) if not name.startswith("_")} == set(listed)
