"""The heat map."""

import math
from dataclasses import replace

import polars as pl

from simperf_polars.report.plots.grid import Grid
from simperf_polars.report.plots.plotted import TOOLTIP, Plotted
from simperf_polars.report.plots.style import INK, category, lines_of, step
from simperf_polars.report.plots.vega import Subplot, VegaLite, mark, nominal, number

_BELOW, _ABOVE, _DARK = (179, 88, 6), (84, 39, 136), (48, 48, 48)
_TALLEST = 36  # rows of figures
_WIDEST_HEADING = 140  # pixels


def heat(f: Plotted) -> Subplot:
    groups, look = f.groups, f.groups.look
    scale, depth, footnote = _colours(f)
    legend = {"title": None, "gradientLength": 110, "format": ".3~p" if f.is_rate else ".3~g"}
    colour = {"color": number("value", scale=scale, legend=legend)} | TOOLTIP
    if groups.scenarios.count > _TALLEST and len(groups.factors) > 1:
        return replace(_factor_against_factor(f, colour, footnote), own_colours=True)
    keys = [*groups.factors, *groups.settings.method]
    rows, columns = ([key for key in groups.asked(option) if key in keys] for option in ("rows", "columns"))
    if not columns:
        columns = [key for key in (keys if rows else groups.settings.method) if key not in rows]
    down = groups.levels([*rows, *(key for key in keys if key not in rows + columns)])
    across, named = groups.levels(columns), columns != groups.settings.method
    data = f.data.hstack(groups.labels).with_columns(
        down=down.row_names(with_keys=True), across=across.row_names(with_keys=named), dark=depth > 0.6
    )
    ink = {"condition": {"test": "datum.dark", "value": "white"}, "value": INK}
    names = across.names(with_keys=named)
    headings = [line for name in names for line in lines_of(name, _WIDEST_HEADING)]
    each = look.width / len(names) if look.width else 14 + 6 * max(map(len, [*f.data["figure"], *headings]))
    title, beside = None if named else groups.methods.title, down.names(with_keys=True)
    above = category("x", "across", names, title, min(each, _WIDEST_HEADING), labelAngle=0, orient="top")
    place = above | category("y", "down", beside, None)
    spec = {
        "data": data,
        "layer": [
            mark("rect", place | colour),
            mark("text", place | {"text": nominal("figure"), "color": ink}, fontSize=11),
        ],
        "width": look.width or {"step": each},
        "height": look.height or {"step": step(beside, 22)},
    }
    errors = "MCSEs are in parentheses." if groups.frame["mcse"].count() else ""
    return Subplot(spec, round(each * len(names)) + 120, [errors, footnote], own_colours=True)


def _colours(f: Plotted) -> tuple[VegaLite, pl.Expr, str]:
    """The scale; how deep a value's colour is on it, from 0 to 1; and a footnote."""
    value, targets, grey = pl.col("value"), f.data["target"], f.groups.look.grey
    low, high = f.data.select(low=value.min().fill_null(0), high=value.max().fill_null(0)).row(0)
    if targets.has_nulls() or targets.n_unique() > 1:
        return {"scheme": "greys" if grey else "blues", "domain": [low, high]}, (value - low) / (high - low or 1), ""
    centre = targets[0]
    noise = f.groups.frame.select(pl.median("mcse")).item() or 0  # chance alone must not get a deep colour
    reach = max(high - centre, centre - low, 5 * noise) or 1
    below, above = (min(reach, centre) or reach, min(reach, 1 - centre) or reach) if f.is_rate else (reach, reach)
    # A rate has little room near 0 or 1. That side of the scale stops short, so that equal gaps get equal depths.
    ends = [_paler(_DARK if grey else _BELOW, below / reach), _paler(_DARK if grey else _ABOVE, above / reach)]
    domain = [centre - below, centre, centre + above]
    scale = {"range": [ends[0], _paler(_DARK, 0), ends[1]], "domain": domain, "interpolate": "lab"}
    depth = (value - centre).abs() / reach
    return scale, depth, f"White is {f.in_words(centre) if f.alone else 'the target'}."


def _paler(colour: tuple[int, int, int], strength: float) -> str:
    return "#" + "".join(f"{round(247 + (channel - 247) * strength):02x}" for channel in colour)


def _factor_against_factor(f: Plotted, colour: VegaLite, footnote: str) -> Subplot:
    """A map for each method, as near to square as the design allows."""
    groups, by = f.groups, f.groups.factors
    sizes = [groups.frame[key].n_unique() for key in by]
    cut = min(range(1, len(by)), key=lambda i: abs(math.log(math.prod(sizes[:i]) / math.prod(sizes[i:]))))
    rows, columns = ([key for key in groups.asked(option) if key in by] for option in ("rows", "columns"))
    columns = columns or ([key for key in by if key not in rows] if rows else by[cut:])
    rows += [key for key in by if key not in rows + columns]
    down, across = groups.levels(rows), groups.levels(columns)
    grid = Grid(groups, groups.levels([]), groups.levels(groups.settings.method), wraps=True)
    data = f.data.hstack(grid.fields()).with_columns(down=down.row_names(), across=across.row_names())
    place = category("x", "across", across.names(), groups.title_of(columns), math.inf)
    place |= category("y", "down", down.names(), groups.title_of(rows), math.inf)
    tiles = mark("rect", place | colour)
    return grid.subplot([tiles], data, groups.look.width or 14 * across.count, 14 * down.count, footnote)
