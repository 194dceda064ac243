"""Forest and lollipop plots: a row for each method, in a panel for each scenario."""

from typing import Any

import polars as pl

from simperf_polars.report.plots.grid import Grid
from simperf_polars.report.plots.plotted import TOOLTIP, Plotted
from simperf_polars.report.plots.style import DASHED, category, step
from simperf_polars.report.plots.vega import Subplot, mark


def dots(f: Plotted, *, stems: bool) -> Subplot:
    """With no methods, the rows are the scenarios. A measure that is not alone in its chart is drawn smaller."""
    groups, look, methods = f.groups, f.groups.look, f.groups.methods
    if groups.settings.method:
        grid, names = Grid.of(groups, groups.factors), methods.drawn
        numbered = all(name.replace(".", "").isdigit() for name in names)
        down = category("y", "method", names, methods.title if numbered else None)
        data = f.data.hstack(grid.fields())
    else:
        asked = [key for key in groups.factors if key in groups.asked("rows") + groups.asked("columns")]
        grid, levels = Grid.of(groups, asked), groups.levels([key for key in groups.factors if key not in asked])
        names = levels.names(with_keys=True)
        down = category("y", "line", names, None)
        data = f.data.hstack(grid.fields()).with_columns(line=levels.row_names(with_keys=True))
    if grid.columns == 1:
        width = grid.width(380 if f.alone and not groups.heading else 200)
    else:
        width = grid.width(250 if f.alone and not groups.heading else 170)
    along: dict[str, Any] = {"tickCount": min(max(round(width / 45), 3), 5), "room": width}

    row = down | {"color": methods.colour()}
    value = row | f.on("x", **along)
    layers = f.line_at("x", DASHED, **along)
    if stems:
        data = data.with_columns(start=data["target"].fill_null(0))
        if not _far_from_zero(f):
            layers.append(mark("rule", value | {"x2": {"field": "start"}}, strokeWidth=1.5))
        for field, text in (("mc_lower", "("), ("mc_upper", ")")):
            layers.append(mark("text", row | f.on("x", field, **along), text=text, fontSize=14))
    else:
        layers.append(mark("rule", row | f.between_limits("x", **along), strokeWidth=2))
    shape = {"shape": methods.shape()} if look.grey else {}
    layers.append(mark("point", value | shape | TOOLTIP, filled=True, opacity=1, size=45))

    limits = f"{'Parentheses' if stems else 'Bars'} are {f.limits}." if f.limits else ""
    return grid.subplot(layers, data, width, step(names, 19) * len(names), limits, f.target_footnote())


def _far_from_zero(f: Plotted) -> bool:
    """For a measure such as an AUC, 0 means nothing, and stems from there would squeeze the values together."""
    if f.data["target"].count() or f.is_rate or f.facts.better == "lower":
        return False
    value = pl.col("value")
    return bool(f.data.select(4 * (value.max() - value.min()) < value.abs().min()).item())
