"""The nested loop plot: every scenario along one axis, above a line that traces each factor."""

import polars as pl

from simperf_polars.report.levels import Levels
from simperf_polars.report.plots.grid import Grid
from simperf_polars.report.plots.plotted import TOOLTIP, Plotted
from simperf_polars.report.plots.style import GREY, fitted
from simperf_polars.report.plots.vega import Subplot, VegaLite, mark, nominal, number


def nested_loop(f: Plotted, bands: bool | None) -> Subplot:
    groups, look, scenarios = f.groups, f.groups.look, f.groups.scenarios
    Grid.of(groups, [])  # refuses rows and columns
    width = look.width or min(max(60 * scenarios.count, 420), 780)
    data = f.data.hstack(groups.labels).with_columns(start=scenarios.index, end=scenarios.index + 1)
    # A line breaks where its method has no value.
    breaks = (pl.col("start") != pl.col("end").shift()).fill_null(True) | (pl.col("method") != pl.col("method").shift())
    data = data.drop_nulls("value").sort("method", "start").with_columns(run=breaks.cum_sum())
    along = {"scale": {"domain": [0, scenarios.count], "nice": False}, "axis": None}
    style, word = look.guide()
    ends = {"fold": ["start", "end"], "as": ["side", "x"]}, {"calculate": "datum.start + datum.x", "as": "turn"}
    steps = {"x": number("x", **along), "detail": nominal("run"), "order": number("turn")} | f.on("y") | TOOLTIP
    layers = [*f.line_at("y", style), mark("line", steps | groups.methods.of_lines(), *ends, strokeWidth=1.4)]
    shading = largest = ""
    if f.limits and (_bands_fit(f) if bands is None else bands):
        data = data.with_columns(groups.methods.shade(data["method"]))
        band = {"x": number("start", **along), "x2": {"field": "end"}} | f.between_limits("y")
        layers.insert(0, mark("rect", band | groups.methods.of_shading(), opacity=0.16))
        shading = f"Bands are {f.limits}."
    elif (errors := groups.frame["mcse"].drop_nulls()).len():
        largest = f"The largest MCSE is {f.in_words(float(f'{errors.sort()[-1]:.2g}'))}."
    lines = {"data": data, "layer": layers, "width": width, "height": look.height or 280}
    each = pl.DataFrame(dict(zip(scenarios.keys, scenarios.values, strict=True)))
    ladders = [
        _ladder(Levels.of(each, [key], groups.settings), groups.title_of([key]), along, width) for key in groups.factors
    ]
    spec = {"vconcat": [lines, *ladders], "spacing": 12}
    return Subplot(spec, round(width), [shading, f.target_footnote(word)], own_footnote=largest)


def _bands_fit(f: Plotted) -> bool:
    """A few wide bands in colour can be seen through; more, only if they are thin beside the range of the lines."""
    methods, scenarios, value = len(f.groups.methods.drawn), f.groups.scenarios.count, pl.col("value")
    if methods == 1 or (methods <= 3 and scenarios <= 16 and not f.groups.look.grey):
        return True
    thickness = (pl.col("mc_upper") - pl.col("mc_lower")).median()
    return scenarios <= 60 and bool(f.data.select(methods * thickness <= (value.max() - value.min()) / 3).item())


def _ladder(levels: Levels, title: str, along: VegaLite, width: float) -> VegaLite:
    rungs = pl.DataFrame({"level": pl.concat([levels.index, levels.index[-1:]])}).with_row_index("start")
    names = levels.names()
    separator = "; " if any("," in name for name in names) else ", "
    caption = f"{title}: {separator.join(names if len(names) <= 12 else [*names[:3], '…', names[-1]])}"
    look = {"anchor": "start", "frame": "group", "fontSize": 11, "fontWeight": "normal", "offset": 2}
    encoding = {"x": number("start", **along), "y": number("level", axis=None, scale={"nice": False})}
    frame = {"data": rungs, "view": {"stroke": None}, "width": width, "height": 20}
    line = mark("line", encoding, interpolate="step-after", color=GREY, strokeWidth=1)
    return line | frame | {"title": {"text": fitted(caption, width), **look}}
