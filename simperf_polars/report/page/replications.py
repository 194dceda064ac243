"""The replications behind each scenario, as the page's script draws them."""

from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import polars as pl

from simperf_polars.analysis.plot_data import PANEL, Replications, View, Views, tame_ends
from simperf_polars.engine.in_memory import screened
from simperf_polars.errors import SimperfError
from simperf_polars.measures.measure import check_needs
from simperf_polars.measures.statistic import Formula
from simperf_polars.report.naming import percent, reference
from simperf_polars.study.settings import Settings
from simperf_polars.study.spec import Policy
from simperf_polars.study.study import Study

_FEWEST_POINTS, _MOST_POINTS, _POINTS_IN_ALL = 60, 200, 150_000  # of one plot
_MANY_PANELS = 600  # past this, only the zip plot and the estimates are drawn


@dataclass(frozen=True, eq=False)
class _Plot:
    """`points` has x, and perhaps x2 and y. `panels` has lists of the places of solid and of dashed lines."""

    id: str
    mark: str
    titles: tuple[str, str, str]  # of the plot and its axes
    note: str
    view: View
    points: pl.DataFrame
    panels: pl.DataFrame
    y_is_share: bool = False
    x_is_share: bool = False


def replication_plots(study: Study, groups: pl.DataFrame, settings: Settings, stride: int) -> list[dict[str, Any]]:
    """`groups` has the study's keys and each group's `len`, and its `scenario` and `method` in the page."""
    if not study.has_result:
        return []
    source = f"This is drawn from a random 1 in {stride:,} of all the replications." if stride > 1 else ""
    if "missing" in study.setting_keys:
        study = study.under(study.spec.policies[0])
        source += f" The rows are those of the policy “{study.policy.missing}”."
    replications = Replications(_sampled(study, stride) if stride > 1 else study)
    places = groups.select("scenario", "method").with_row_index(PANEL)
    groups = groups.select(*study.keys, "len").rename(study.public(["len"]))
    each = min(max(_POINTS_IN_ALL // groups.height, _FEWEST_POINTS), _MOST_POINTS)
    views = replications.views(groups, each * groups.height)
    kinds = _KINDS
    if groups.height > _MANY_PANELS:
        kinds, source = _KINDS[:2], f"{source} With so many groups, the other kinds of plot are left out."
    return [_stored(plot, places, each, source) for plot in _drawable(kinds, views, replications, groups, settings)]


def _sampled(study: Study, stride: int) -> Study:
    """The rows after the policies. They are chosen by their replication, so that the methods still pair."""
    ids = (pl.struct(study.rep) if len(study.rep) > 1 else pl.col(study.rep)) if study.rep else pl.col("position")
    rows = screened(study).with_row_index("position")
    sample = rows.filter(ids.hash() % stride == 0).collect()
    if sample.is_empty():  # the ids do not tell the replications apart
        sample = rows.filter(pl.col("position").hash() % stride == 0).collect()
    return replace(study, rows=sample.drop("position").lazy(), policy=Policy())


def _drawable(
    kinds: Sequence["_Kind"], views: Views, replications: Replications, groups: pl.DataFrame, settings: Settings
) -> Iterator[_Plot]:
    for needs, draw in kinds:
        try:
            check_needs("plot", needs, replications.study.roles)
            plot = draw(views, settings)
        except SimperfError:  # the study lacks a role or usable rows for it, which the other sections show
            continue
        if "method" in needs:
            others = (~replications.is_reference(groups)).arg_true().implode()
            plot = replace(plot, points=plot.points.filter(pl.col(PANEL).is_in(others)))
        if plot.points.height:
            yield plot


def _lines(view: View, solid: Sequence[str | pl.Expr] = (), dashed: Sequence[str | pl.Expr] = ()) -> pl.DataFrame:
    none = pl.lit(None, pl.Float64)
    return view.panels.select(PANEL, xLines=pl.concat_list(none, *solid), yLines=pl.concat_list(none, *dashed))


def _zip(views: Views, settings: Settings) -> _Plot:
    view = views.intervals(1, cast("Formula", settings.mcse), settings.mc_level)
    true, level = pl.col("true"), percent(view.panels["level"][0])
    points = view.points.select(PANEL, "misses", x=pl.col("lower") - true, x2=pl.col("upper") - true, y="share")
    note = "Coloured intervals miss the truth, the vertical line."
    if view.panels["low"].count():
        note += f" Dashed lines are {percent(settings.mc_level)} Monte Carlo limits of the share that covers."
    titles = ("Zip plot", f"{level} interval − truth", "Centile of |z|")
    return _Plot("zip", "intervals", titles, note, view, points, _lines(view, [pl.lit(0.0)], ["low", "high"]), True)


def _estimates(views: Views, settings: Settings) -> _Plot:
    view = views.distribution("estimate")
    note = "The vertical line is the truth." if view.panels["true"].count() else ""
    points = view.points.select(PANEL, x="value")
    return _Plot("estimates", "piles", ("Estimates", "Estimate", ""), note, view, points, _lines(view, ["true"]))


def _p_values(views: Views, settings: Settings) -> _Plot:
    view = views.distribution("p_value")
    titles, note = ("p-values", "p-value", "Share up to it"), "Under the null, a valid test follows the diagonal."
    points = view.points.select(PANEL, x="value", y="share")
    return _Plot("p_values", "curve", titles, note, view, points, _lines(view), True, True)


def _estimate_se(views: Views, settings: Settings) -> _Plot:
    view = views.estimates_and_ses()
    titles, note = ("Standard error against estimate", "Estimate", "SE"), "The dashed line is the empirical SE."
    return _Plot("estimate_se", "dots", titles, note, view, view.points, _lines(view, ["true"], ["empse"]))


def _bland_altman(views: Views, settings: Settings) -> _Plot:
    view = views.pairs("estimate", as_differences=True)
    titles = (f"Bland–Altman plot against {reference(settings)}", "Mean of the two estimates", "Difference")
    note = "Dashed lines are the mean difference and the 95% limits of agreement."
    return _Plot("bland_altman", "dots", titles, note, view, view.points, _lines(view, [], ["low", "mean", "high"]))


_Kind = tuple[Sequence[str], Callable[[Views, Settings], _Plot]]
_KINDS: Sequence[_Kind] = (
    (["true", "interval"], _zip),
    (["estimate"], _estimates),
    (["p_value"], _p_values),
    (["estimate", "se"], _estimate_se),
    (["estimate", "method", "rep"], _bland_altman),
)


def _stored(plot: _Plot, places: pl.DataFrame, each: int, source: str) -> dict[str, Any]:
    """The methods of a scenario share their axes, along which each coordinate takes one byte."""
    points = plot.points.join(places, on=PANEL, maintain_order="left")
    covering = (~pl.col("misses")).sum() if "misses" in points else pl.len()
    panels = points.group_by(PANEL, "scenario", "method").agg(covering=covering).join(plot.panels, on=PANEL)
    panels, is_cut = panels.sort("scenario", "method"), False
    for axis, is_share in (("x", plot.x_is_share), ("y", plot.y_is_share)):
        if not (names := [name for name in points.columns if name in (axis, f"{axis}2")]):
            continue
        ranges = _ranges(points, names, panels.select("scenario", line=f"{axis}Lines"), is_share)
        low, high = pl.col("start"), pl.col("end")
        share = [((pl.col(name) - low) / (high - low)) for name in names]
        shares = points.join(ranges, on="scenario", maintain_order="left").select(PANEL, *share)
        is_cut |= not shares.select(pl.all_horizontal(pl.col(names).is_between(0, 1).all())).item()
        coded = shares.group_by(PANEL).agg((pl.col(names).clip(0, 1) * 255).round().fill_nan(0).cast(pl.UInt8))
        coded = coded.with_columns(
            pl.Series(n, [b64encode(bytes(b)).decode() for b in coded[n].to_list()]) for n in names
        )
        panels = panels.join(coded, on=PANEL, maintain_order="left")
        panels = panels.join(ranges, on="scenario", maintain_order="left")
        panels = panels.with_columns(pl.concat_list(low, high).alias(f"{axis}Range")).drop("start", "end")
    lines = pl.col("xLines", "yLines").list.filter(pl.element().is_finite())
    thinning = f"Each panel shows at most {each} replications: {plot.view.thinning}." if plot.view.thinning else ""
    return {
        "id": plot.id,
        "mark": plot.mark,
        **dict(zip(("title", "xTitle", "yTitle"), plot.titles, strict=True)),
        "yUnit": "rate" if plot.y_is_share else "",
        "note": " ".join(filter(None, [plot.note, thinning, source.strip(), "Wild values lie on the edge." * is_cut])),
        "panels": panels.drop(PANEL).with_columns(lines).to_dict(as_series=False),
    }


def _ranges(points: pl.DataFrame, names: Sequence[str], lines: pl.DataFrame, is_share: bool) -> pl.DataFrame:
    """For each scenario, a `start` and an `end` that hold its lines, and all its points but the wild ones."""
    if is_share:
        return points.select(pl.col("scenario").unique(), start=0.0, end=1.0)
    values = pl.concat(points.select("scenario", value=name) for name in names).filter(pl.col("value").is_finite())
    ends = values.group_by("scenario").agg(value=pl.concat_list(tame_ends(pl.col("value"))))
    ends = ends.explode("value")
    ends = pl.concat([ends, lines.explode("line").rename({"line": "value"}).filter(pl.col("value").is_finite())])
    low, high = pl.min("value"), pl.max("value")
    margin = pl.when(high > low).then((high - low) / 25).otherwise(high.abs().clip(1) / 2)
    return ends.group_by("scenario").agg(start=low - margin, end=high + margin)
