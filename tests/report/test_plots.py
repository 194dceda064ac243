import re
from html import unescape

import altair as alt
import numpy as np
import polars as pl
import pytest
import vl_convert
from scipy import stats

import simperf_polars as sp
from tests.studies import AWKWARD, ROLES, awkward_results, cell, methods_study

OF_SUMMARY = ["forest", "lolly", "heat", "nested_loop", "curve"]
OF_RESULTS = ["zip", "swarm", "density", "ridge", "estimate_se", "pairs", "bland_altman", "ecdf", "p_values"]


def draw(results, name, **options):
    if name in OF_SUMMARY:
        return getattr(results.summarize().plot, name)("coverage", **options)
    return getattr(results.plot, name)(**options)


def svg(chart):
    return vl_convert.vegalite_to_svg(chart.to_dict(), allowed_base_urls=[])


def panels(chart):
    return chart.transform[0]["from"].data


def subtitle(chart):
    return " ".join(chart.title.subtitle)


@pytest.mark.parametrize("name", OF_SUMMARY + OF_RESULTS)
def test_each_plot_draws_with_awkward_names(name):
    chart = draw(awkward_results(), name)
    chart.to_dict(validate=True)
    picture = svg(chart)
    assert isinstance(chart, alt.TopLevelMixin) and "<img" not in picture and "NaN" not in picture
    assert AWKWARD[3] in unescape(picture) and "size.of[0] <b>" in unescape(picture)
    assert name == "heat" or "#D55E00" in picture


@pytest.mark.parametrize("keys", [{"by": None}, {"method": None}, {"by": None, "method": None}], ids=str)
@pytest.mark.parametrize("name", ["forest", "heat", "zip", "swarm", "estimate_se", "ecdf"])
def test_plots_need_no_keys(name, keys):
    results = sp.Results(
        methods_study(reps=30), **ROLES | keys | {"rep": ["n", "rep", *["method"] * ("method" in keys)]}
    )
    assert "<path" in svg(draw(results, name))


def test_a_method_keeps_its_colour():
    results = sp.Results(methods_study(reps=30), **ROLES)
    for name in ("forest", "swarm", "pairs"):
        colours = set(re.findall(r"#0072B2|#D55E00|#009E73", svg(draw(results, name, where={"method": "c", "n": 10}))))
        assert colours == {"#009E73"}


@pytest.mark.parametrize(
    "interval", [{"se": "se"}, {"se": "se", "df": 3}, {"se": None, "lower": "low", "upper": "high"}]
)
def test_the_zip_plot_ranks_by_z_and_shows_the_coverage(interval):
    rows = methods_study(methods="a", scenarios=[10]).with_columns(
        low=pl.col("est") - pl.col("se"), high=pl.col("est") + pl.col("se")
    )
    results = sp.Results(rows, **ROLES | interval)
    chart, coverage = results.plot.zip(), cell(results.summarize().frame, "coverage")
    points = chart.data.sort("share")
    z = ((points["lower"] + points["upper"]) / 2 - 1).abs() / (points["upper"] - points["lower"])
    assert z.is_sorted() and points["misses"].to_list() == (z > 0.5).to_list()
    assert 1 - points["misses"].mean() == pytest.approx(coverage["value"])
    assert panels(chart).select("low", "high").row(0) == pytest.approx(
        (coverage["mc_lower"], min(coverage["mc_upper"], 1))
    )
    assert results.plot.zip(zoom=0.2).data["share"].min() >= 0.8


def test_pairs_go_by_rep():
    rows = methods_study(methods="ab", scenarios=[10])
    a, b = (rows.filter(method=method)["est"].to_numpy() for method in "ab")
    plot = sp.Results(rows.sample(fraction=1, shuffle=True, seed=0), **ROLES).plot
    assert sorted(plot.pairs().data.select("x", "y").rows()) == sorted(zip(a, b, strict=True))
    assert panels(plot.bland_altman())["high"].item() == pytest.approx((b - a).mean() + 1.959964 * (b - a).std(ddof=1))


def test_the_ecdf_and_its_reference():
    results = sp.Results(methods_study(methods="a", scenarios=[10]), **ROLES)
    points = results.plot.ecdf(stats.norm(1, 0.2)).data
    np.testing.assert_allclose(points["share"], stats.ecdf(points["value"].to_numpy()).cdf.probabilities)
    np.testing.assert_allclose(points["reference"], stats.norm(1, 0.2).cdf(points["value"]))


@pytest.mark.parametrize("name", [name for name in OF_RESULTS if name not in ("density", "ridge")])
def test_a_large_study_is_thinned_and_says_so(name):
    rows = methods_study(reps=3000, scenarios=range(30)).with_columns(p=pl.col("est").abs() % 1)
    rows = rows.with_columns(pl.when(pl.col("rep") > 0).then(pl.col("est", "p")))
    chart = draw(sp.Results(rows, **ROLES, p_value="p"), name)
    assert len(chart.to_json()) < 2_000_000
    assert all(words in subtitle(chart) for words in ("12 of 30 scenarios", "Thinned to", "Leaves out"))


def test_a_power_curve_has_the_alpha_line():
    assert "α, 1%" in subtitle(sp.summarize(methods_study(), **ROLES, alpha=0.01).plot.curve("power", x="n"))


def test_saving_offline(tmp_path):
    chart = sp.summarize(methods_study(), **ROLES).plot.forest("bias").properties(title="Mine")
    for suffix, start in (("png", b"\x89PNG"), ("svg", b"<svg"), ("pdf", b"%PDF")):
        chart.save(tmp_path / f"plot.{suffix}")
        assert (tmp_path / f"plot.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("roles", "name", "options", "message"),
    [
        ({"true": None}, "zip", {}, "zip needs true"),
        ({"se": None}, "estimate_se", {}, "needs se or var"),
        ({"rep": None}, "pairs", {}, "pairs needs rep"),
        ({}, "p_values", {}, "needs p_value"),
        ({"true": None}, "forest", {}, "Unknown measure in this summary 'coverage'"),
        ({}, "swarm", {"where": {"n": 11}}, "n is never 11"),
        ({}, "curve", {"x": "size"}, "no column 'size'"),
    ],
)
def test_a_plot_says_what_it_lacks(roles, name, options, message):
    with pytest.raises(sp.SimperfError, match=message):
        draw(sp.Results(methods_study(), **ROLES | roles), name, **options)


def test_chance_alone_leaves_a_heat_map_pale():
    summary = sp.summarize(methods_study(), **ROLES, measures="bias")
    low, _, high = summary.plot.heat("bias").to_dict()["layer"][0]["encoding"]["color"]["scale"]["domain"]
    assert summary.frame["value"].abs().max() < 0.5 * min(-low, high)


@pytest.mark.parametrize("name", ["zip", "pairs"])
def test_many_scenarios_of_few_methods_fit_a_page(name):
    picture = svg(draw(sp.Results(methods_study(reps=30, methods="ab", scenarios=range(12)), **ROLES), name))
    width, height = map(float, re.search(r'width="([\d.]+)" height="([\d.]+)"', picture).groups())
    assert height < 1.5 * width and "n = 11, b" in picture
