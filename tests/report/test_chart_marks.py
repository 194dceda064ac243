"""The encodings of every chart are read back, and compared with the summary's frame or with the rows."""

import re

import altair as alt
import numpy as np
import polars as pl
import pytest
import vl_convert
from scipy import stats

import simperf_polars as sp
from tests.read_back import SIGNED, marks, signed_results, signed_study
from tests.studies import ROLES, methods_study


@pytest.fixture(scope="module")
def summary():
    return signed_results().summarize(["bias", "coverage", "power"], "robust")


def drawn(chart, kind, *channels):
    """For each mark of this kind that has these channels, their values by scenario and method."""
    return [
        {(r["scenario"], r["method"]): tuple(r[encoding[c]["field"]] for c in channels) for r in data}
        for mark, encoding, data in marks(chart)
        if mark["type"] == kind and all(encoding.get(c, {}).get("field") in data[0] for c in channels)
        if "scenario" in data[0]
    ]


def figures(summary, *columns, measure="bias"):
    rows = summary.frame.filter(measure=measure).iter_rows(named=True)
    return {(f"n = {r['n']}, dose = {r['dose']}", r["model"]): tuple(r[c] for c in columns) for r in rows}


def svg(chart):
    return vl_convert.vegalite_to_svg(chart.to_dict(), allowed_base_urls=[])


def test_forest(summary):
    chart = summary.plot.forest("bias")
    assert drawn(chart, "point", "x", "y") == [figures(summary, "value", "model")]
    assert drawn(chart, "rule", "x", "x2", "y") == [figures(summary, "mc_lower", "mc_upper", "model")]
    assert set(drawn(chart, "rule", "x")[0].values()) == {(0,)}


def test_lolly_of_several_measures(summary):
    chart, names = summary.plot.lolly(["coverage", "bias"]), ["coverage", "bias"]
    assert drawn(chart, "point", "x", "y") == [figures(summary, "value", "model", measure=name) for name in names]
    for stems, name, target in zip(drawn(chart, "rule", "x", "x2"), names, (0.95, 0), strict=True):
        assert stems == {group: (value, target) for group, (value,) in figures(summary, "value", measure=name).items()}
    ends = [figures(summary, end, measure=name) for name in names for end in ("mc_lower", "mc_upper")]
    assert drawn(chart, "text", "x") == ends
    assert [mark["text"] for mark, *_ in marks(chart) if mark["type"] == "text"] == ["(", ")"] * 2


def test_heat(summary):
    chart = summary.plot.heat("bias")
    values = figures(summary, "value")
    assert drawn(chart, "rect", "y", "x", "color") == [{group: (*group, *value) for group, value in values.items()}]
    for group, (text,) in drawn(chart, "text", "text")[0].items():
        assert float(text.split()[0].replace("−", "-")) == pytest.approx(values[group][0], abs=5e-4)


def test_curve(summary):
    chart = summary.plot.curve("bias", x="n")
    for kind in ("line", "point"):
        assert drawn(chart, kind, "x", "y", "color") == [figures(summary, "n", "value", "model")]
    assert drawn(chart, "rule", "y", "y2") == [figures(summary, "mc_lower", "mc_upper")]


def test_a_curve_coloured_by_a_factor_with_a_target(summary):
    chart = summary.plot.curve("power", x="n", colour="dose", target=0.8)
    assert drawn(chart, "line", "x", "y", "color") == [figures(summary, "n", "value", "dose", measure="power")]
    assert [set(rule.values()) for rule in drawn(chart, "rule", "y")[:2]] == [{(0.05,)}, {(0.8,)}]
    assert "the null value is 0" in " ".join(chart.title.subtitle)
    with pytest.raises(sp.SimperfError, match=r"write 0\.8"):
        summary.plot.curve("power", x="n", target=80)


def test_nested_loop(summary):
    chart = summary.plot.nested_loop("bias")
    assert drawn(chart, "line", "y", "color") == [figures(summary, "value", "model")]
    assert drawn(chart, "rect", "y", "y2") == [figures(summary, "mc_lower", "mc_upper")]
    steps = {scenario: ends for (scenario, _), ends in drawn(chart, "rect", "x", "x2")[0].items()}
    assert steps["n = 20, dose = low"] == (1, 2) and steps["n = 100, dose = high"] == (2, 3)
    assert not drawn(summary.plot.nested_loop("bias", bands=False), "rect", "y")


def test_bands_are_off_where_they_would_hide_the_lines():
    crowded = sp.summarize(methods_study(reps=30, methods="abcde", scenarios=range(20)), **ROLES, measures="bias")
    assert not drawn(crowded.plot.nested_loop("bias"), "rect", "y")
    assert drawn(crowded.plot.nested_loop("bias", bands=True), "rect", "y")


ONE = {"n": 20, "dose": "low"}


def column(model, name="est"):
    return signed_study().filter(**ONE, model=model)[name].to_numpy()


def points(chart, kind, model, *channels):
    _, encoding, data = next(found for found in marks(chart) if found[0]["type"] == kind and "y" in found[1])
    rows = [[row[encoding[c]["field"]] for c in channels] for row in data if row["method"] == model]
    return np.array(sorted(row for row in rows if None not in row))


@pytest.mark.parametrize(
    ("plot", "kind", "channels", "expected"),
    [
        ("zip", "rule", ["x", "x2"], lambda est, se, ref: [est - 1.959964 * se, est + 1.959964 * se]),
        ("swarm", "circle", ["x"], lambda est, se, ref: [est]),
        ("estimate_se", "circle", ["x", "y"], lambda est, se, ref: [est, se]),
        ("pairs", "circle", ["x", "y"], lambda est, se, ref: [ref, est]),
        ("bland_altman", "circle", ["x", "y"], lambda est, se, ref: [(est + ref) / 2, est - ref]),
        ("ecdf", "line", ["x", "y"], lambda est, se, ref: [est, stats.rankdata(est) / len(est)]),
    ],
)
def test_plots_of_replications(plot, kind, channels, expected):
    chart = getattr(signed_results().plot, plot)(where=ONE)
    wanted = sorted(zip(*expected(column("MI10"), column("MI10", "se"), column("CC")), strict=True))
    np.testing.assert_allclose(points(chart, kind, "MI10", *channels), wanted, atol=1e-6)


def test_p_values():
    rows = signed_study().with_columns(p=pl.col("est").abs() % 1)
    chart = sp.Results(rows, **SIGNED, p_value="p").plot.p_values(where=ONE)
    np.testing.assert_allclose(points(chart, "line", "CC", "x")[:, 0], np.sort(np.abs(column("CC")) % 1))


def test_a_histogram_against_a_density():
    chart = signed_results().plot.histogram(density=stats.norm(-1, 0.6), bins=12, where=ONE)
    start, end, height = points(chart, "rect", "MI10", "x", "x2", "y").T
    np.testing.assert_allclose(height, np.histogram(column("MI10"), [*start, end[-1]], density=True)[0])
    x, density = points(chart, "line", "MI10", "x", "y").T
    np.testing.assert_allclose(density, stats.norm(-1, 0.6).pdf(x))
    assert len(start) == 12 and (x[0], x[-1]) == pytest.approx((start[0], end[-1]))


def test_a_wild_value_is_outside_the_histogram_but_counted():
    rows = pl.DataFrame({"est": [*np.linspace(-1, 1, 99), 1e9]})
    chart = sp.Results(rows, estimate="est").plot.histogram()
    assert chart.data.select(((pl.col("end") - pl.col("start")) * pl.col("height")).sum()).item() == pytest.approx(0.99)
    assert "cut off" in " ".join(chart.title.subtitle)


@pytest.mark.parametrize("plot", ["forest", "lolly", "heat", "nested_loop", "curve", "zip", "swarm", "histogram"])
def test_each_estimand_has_its_own_axis(plot):
    small = pl.when(dose="low").then(pl.col("est", "se") / 1000).otherwise(pl.col("est", "se"))
    roles = SIGNED | {"by": "n", "estimand": "dose", "true": {"low": -0.001, "high": -1}}
    results = sp.Results(signed_study(reps=40).with_columns(small), **roles)
    chart = (
        getattr(results.plot, plot)()
        if hasattr(results.plot, plot)
        else getattr(results.summarize().plot, plot)("bias")
    )
    assert [part.title.text for part in chart.concat] == ["dose = high", "dose = low"]
    ticks = [abs(float(t.replace("−", "-"))) for t in re.findall(r">(−?[\d.]+)</text>", svg(chart))]
    assert any(0 < tick < 0.005 for tick in ticks) and any(tick > 0.05 for tick in ticks)


def panel_places(chart):
    """Where each point's panel is on the page, and where the labels of the rows and the columns are."""
    scene = vl_convert.vegalite_to_scenegraph(chart.to_dict())["scenegraph"]["items"][0]
    groups = {group["role"]: group["items"] for group in scene["items"] if group.get("role")}

    def labels(role, axis):
        titles = [(g[axis], part) for g in groups[role] for part in g["items"] if part["role"] == "title"]
        return {place: title["items"][0]["items"][0]["items"][0]["text"] for place, title in titles}

    down, across = labels("row-footer", "y"), labels("column-header", "x")
    filled = [cell for cell in groups["scope"] if any(m["marktype"] == "symbol" and m["items"] for m in cell["items"])]
    return (
        [down[y] for y in sorted(down)],
        [across[x] for x in sorted(across)],
        {(down[c["y"]], across[c["x"]]) for c in filled},
    )


def two_factors(scenarios):
    rows = methods_study(reps=5, methods="ab", scenarios=scenarios).with_columns(a=pl.col("n") % 6, b=pl.col("n") // 6)
    return sp.summarize(rows, **ROLES | {"by": ["a", "b"]}, measures="bias").plot


def frames_drawn(chart):
    scene = vl_convert.vegalite_to_scenegraph(chart.to_dict())["scenegraph"]["items"][0]
    cells = next(group["items"] for group in scene["items"] if group.get("role") == "scope")
    return sum(cell.get("strokeOpacity", 1) for cell in cells)


@pytest.mark.parametrize("layout", [{}, {"rows": "a", "columns": "b"}], ids=str)
def test_a_partly_crossed_design_has_no_empty_panel(layout):
    assert frames_drawn(two_factors(range(1, 30)).forest("bias", **layout)) == 29


def test_crossed_factors_make_a_grid():
    plots = two_factors(range(30))
    down, across, _ = panel_places(plots.forest("bias"))
    assert down == [f"b = {i}" for i in range(5)] and across == [f"a = {i}" for i in range(6)]
    *labels, filled = panel_places(two_factors(range(1, 30)).lolly("bias", rows="a", columns="b"))
    assert labels == [across, down]
    assert len(filled) == 29 and ("a = 0", "b = 0") not in filled
    with pytest.raises(sp.SimperfError, match="'method' cannot be the rows"):
        plots.forest("bias", rows="method")


def test_width_and_height_are_a_panels(summary):
    for chart in (summary.plot.lolly("bias", width=160, height=80), signed_results().plot.zip(width=160, height=80)):
        assert (chart.spec.width, chart.spec.height) == (160, 80)


@pytest.mark.parametrize(
    ("plot", "channels"),
    [("forest", {"shape"}), ("curve", {"shape", "strokeDash"}), ("nested_loop", {"strokeDash"}), ("heat", set())],
)
def test_grey_tells_methods_apart_by_shape_and_dash(summary, plot, channels):
    chart = getattr(summary.plot, plot)(
        "bias", palette="grey", where={"dose": "low"}, **{"x": "n"} if plot == "curve" else {}
    )
    scales = {name: e[name]["scale"] for _, e, _ in marks(chart) for name in ("shape", "strokeDash") if name in e}
    assert scales.keys() == channels and all(len(set(map(str, s["range"]))) == 3 for s in scales.values())
    picture = svg(chart)
    colours = re.findall(r'"#(..)(..)(..)"', picture) + re.findall(r"rgb\((\d+), (\d+), (\d+)\)", picture)
    assert colours and all(len(set(colour)) == 1 for colour in colours)


def test_charts_ignore_the_users_altair_settings(summary, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    charts = [summary.plot.lolly(["bias", "coverage"]), signed_results().plot.swarm()]
    plain = [chart.to_dict(validate=False) for chart in charts]
    for setting in (
        lambda: alt.theme.enable("dark"),
        lambda: alt.data_transformers.enable("json"),
        lambda: alt.data_transformers.enable("default", max_rows=2),
    ):
        with setting():
            assert [chart.to_dict(validate=False) for chart in charts] == plain
    assert not list(tmp_path.iterdir()) and alt.theme.active == "default"
    assert isinstance(charts[0] | charts[1], alt.HConcatChart)


def test_a_plot_asked_of_the_wrong_owner_points_to_the_right_one(summary):
    with pytest.raises(sp.SimperfError, match=r"results\.plot\.zip"):
        summary.plot.zip()
    with pytest.raises(AttributeError, match=r"summarize\(\)\.plot\.forest"):
        signed_results().plot.forest("bias")


STUDY = "--estimate est --se se --true -1 --method model --by n,dose --rep rep"


@pytest.mark.parametrize(
    ("flags", "name", "content"),
    [
        ("lolly --measures coverage,bias --rows n --palette grey", "f.svg", b"Coverage of 95% intervals"),
        ("curve --measure power --x n --colour dose --target 0.8", "f.pdf", b"%PDF"),
        ("histogram --density norm(-1,0.6) --where n=20 --width 90", "f.png", b"\x89PNG"),
        ("nested-loop --no-bands", "f.svg", b"The largest MCSE is"),
    ],
)
def test_the_command_draws(flags, name, content, simperf, tmp_path):
    signed_study(reps=30).write_csv(tmp_path / "runs.csv")
    kind, *rest = flags.split()
    assert simperf("plot", kind, tmp_path / "runs.csv", *STUDY.split(), *rest, "-o", tmp_path / name)[0] == 0
    assert content in (tmp_path / name).read_bytes()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("forrest", "Did you mean 'forest'"),
        ("zip --measures bias", "--measures does not apply to a zip plot"),
        ("forest --zoom 0.3", "--zoom does not apply"),
        ("histogram --density print(1)", "continuous distribution"),
        ("forest --where n", "--where takes KEY=LEVEL"),
        ("forest --width 0", "--width must be a number above 0"),
        ("forest --max-scenarios 0", "--max-scenarios must be"),
        ("forest --rows size", "(given as --rows)"),
        ("forest --where model=MI6", "Here model is never 'MI6'"),
        ("curve", "--x must name the factor"),
    ],
)
def test_the_command_refuses(flags, message, simperf, tmp_path):
    signed_study(reps=30).write_csv(tmp_path / "runs.csv")
    kind, *rest = flags.split()
    status, _, errors = simperf("plot", kind, tmp_path / "runs.csv", *STUDY.split(), *rest, "-o", tmp_path / "f.png")
    assert status == 2 and message in errors and not (tmp_path / "f.png").exists()
