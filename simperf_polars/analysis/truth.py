"""What the truth means for the figures: where the null is true, whether it is the one meant, and where it varies."""

from collections.abc import Collection, Mapping
from typing import Any

import polars as pl

from simperf_polars.engine.slices import PROBE_ROWS, in_scenarios
from simperf_polars.measures.inputs import Inputs, is_near
from simperf_polars.measures.measure import Facts
from simperf_polars.measures.sample import Sample
from simperf_polars.notes import Note
from simperf_polars.notes.analyses import uncertain_truth
from simperf_polars.notes.findings import default_null, varying_truth
from simperf_polars.study.order import as_text
from simperf_polars.study.settings import Groups
from simperf_polars.study.spec import Unstated
from simperf_polars.study.study import Study

_FLAGS = ("null_true", "null_varies", "far_side", "truth_varies")
_EXACT_ENOUGH = 0.1  # of the EmpSE, for the MCSE of a simulated truth
_LAST_DIGITS = 1e-12  # an exact estimator's errors are all rounding
_NEARLY_ALWAYS = 0.95  # and not always, since a ratio with no events has a limit of exactly 0
_FEWEST_ROWS = 20  # from which to judge the shape of a group's intervals


def null_holds(x: Inputs) -> Sample:
    """Whether the null is true in each fit. A one-sided test's also holds on the far side of the null value."""
    if x.alternative == "two-sided":
        return x.at_null
    far_side = x.true < x.null if x.alternative == "greater" else x.true > x.null
    return x.at_null.combine(pl.Expr.or_, far_side)


def null_is_true(x: Inputs) -> pl.Expr:
    """For the group: true if it is in every fit, false if it is in none, and otherwise unknown."""
    if "true" not in x.columns:
        return pl.lit(None, pl.Boolean)
    holds = null_holds(x)
    hits, fits = holds.hits(), holds.count()
    return pl.when(fits == 0).then(None).when(hits == 0).then(False).when(hits == fits).then(True)


def on_far_side(x: Inputs) -> pl.Expr:
    """For the group, whether the null is true but not at the null value. A sound test then rejects less than alpha."""
    if "true" not in x.columns or x.alternative == "two-sided":
        return pl.lit(False)
    return (null_is_true(x) & (x.at_null.hits() < x.at_null.count())).fill_null(False)


def truth_range(x: Inputs) -> tuple[pl.Expr, pl.Expr]:
    """The least and the greatest truth among the group's fits."""
    true = x.true.alongside(x.main)
    return true.min(), true.max()


def truth_size(x: Inputs) -> pl.Expr:
    """How far from 0 the group's truth lies, at most."""
    true = x.columns["true"]
    return pl.max_horizontal(end.abs() for end in truth_range(x)) if isinstance(true, pl.Expr) else pl.lit(abs(true))


def truth_varies(x: Inputs) -> pl.Expr | None:
    """For the group, whether a truth that is taken as fixed differs between its fits. None if it cannot."""
    if x.random_truth or not isinstance(x.columns.get("true"), pl.Expr):
        return None
    if "estimate" not in x.columns:
        return x.stage.keep(~is_near(*truth_range(x)).fill_null(True))
    # A fixed truth leaves the estimates and their errors the same SD. The measures need both, so this costs no time.
    estimates, spread = x.estimate.alongside(x.error), x.error.sd()
    gap, size = (estimates.sd() - spread).abs(), estimates.mean().abs() + spread
    return x.stage.keep(~(is_near(size + gap, size, spread) | (gap <= _LAST_DIGITS * size)).fill_null(True))


def null_figures(x: Inputs) -> dict[str, pl.Expr]:
    is_true = null_is_true(x)
    varies = is_true.is_null() & (null_holds(x).count() > 0) if "true" in x.columns else pl.lit(False)
    return {"null_true": is_true, "null_varies": varies, "far_side": on_far_side(x)}


def truth_figures(x: Inputs, measures: Collection[Facts]) -> dict[str, pl.Expr]:
    """What must be known of each group's truth to judge these measures."""
    figures = null_figures(x) if any(measure.is_test for measure in measures) else {}
    if any(measure.needs_fixed_truth for measure in measures) and (varies := truth_varies(x)) is not None:
        figures["truth_varies"] = varies
    if x.true_mcse is not None and "estimate" in x.columns:
        figures |= {"true_mcse": x.true_mcse, "uncertain_truth": x.true_mcse > _EXACT_ENOUGH * x.error.sd()}
    return figures


def truth_settings(study: Study, groups: pl.DataFrame, names: Mapping[str, str]) -> dict[str, Any]:
    """The `truth_figures` that the groups have, as the settings keep them."""
    return {name: _where(study, groups, groups[name], names) for name in _FLAGS if name in groups}


def truth_notes(study: Study, groups: pl.DataFrame) -> list[Note]:
    """The notes that the `truth_figures` call for."""
    notes = [
        kind(groups=study.concerned(groups.filter(flag).select(study.keys).unique()))
        for flag, kind in (("uncertain_truth", uncertain_truth), ("truth_varies", varying_truth))
        if flag in groups and groups[flag].any()
    ]
    return notes + null_notes(study, groups)


def _where(study: Study, groups: pl.DataFrame, flags: pl.Series, names: Mapping[str, str]) -> Groups:
    """Everywhere, nowhere, or the levels of the fewest keys that decide it."""
    flags = flags.fill_null(False)
    if flags.all() or not flags.any():
        return flags.any()
    known = groups.select(*study.keys, flag=flags)
    for keys in (*([key] for key in study.keys), study.by, study.keys):
        if keys and known.n_unique([*keys, "flag"]) == known.n_unique(keys):
            break
    levels = known.filter("flag").select(keys).unique(maintain_order=True)
    return {names[key]: as_text(levels[key]).to_list() for key in keys}


def null_notes(study: Study, groups: pl.DataFrame) -> list[Note]:
    """A note on estimands that look like ratios, whose test against the default null of 0 always gives one answer."""
    if not isinstance(study.spec.null, Unstated) or "power" not in groups["measures"].struct.fields:
        return []
    if "upper" in study.roles and "lower" not in study.roles:
        return []
    power = pl.col("measures").struct.field("power").struct.field("value")
    below = study.spec.alternative == "less"
    suspect = power.max() == 0 if below else power.min() >= _NEARLY_ALWAYS
    key = [study.estimand] if study.estimand else []
    estimands = groups.group_by(key or pl.lit(0)).agg(suspect=suspect)
    waiting, ratios = estimands.filter("suspect"), list[pl.DataFrame]()
    while waiting.height:  # each probe judges all the estimands that it reaches
        rows = in_scenarios(study.rows, waiting.select(key), estimands) if key else study.rows
        judged = _look_like_ratios(study, rows.head(PROBE_ROWS), key)
        if judged.height > 1 and judged["rows"].sum() == PROBE_ROWS:
            judged = judged.head(-1)  # the probe may have cut the last one short
        ratios += judged.filter("is_ratio").iter_slices()
        is_left = key and judged.height
        waiting = waiting.join(judged, on=key, how="anti", nulls_equal=True) if is_left else waiting.clear()
    return [default_null(power=0 if below else 100, groups=study.concerned(pl.concat(ratios)))] if ratios else []


def _look_like_ratios(study: Study, rows: pl.LazyFrame, key: list[str]) -> pl.DataFrame:
    """For each estimand, its number of `rows` and whether it `is_ratio`.

    A ratio's limits are never negative. They reach further up than down, or else grow in step with where they lie.
    """
    x = study.inputs()
    interval = x.interval(x.alpha if x.alternative == "two-sided" else 2 * x.alpha)
    estimate = x.estimate if "estimate" in x.columns else (interval.lower + interval.upper) / 2.0
    columns = {"lower": interval.lower.values, "centre": estimate.values, "upper": interval.upper.values}
    lower, centre, upper = map(pl.col, columns)
    is_positive = (lower > 0) & (centre > 0) & (upper > lower)
    # Within groups, since a larger mean often comes with a larger spread from one scenario to the next.
    logs = (pl.when(is_positive, upper.is_finite()).then(size.log()) for size in (centre, upper - lower))
    places, widths = (log - log.mean().over(study.keys or pl.lit(0)) for log in logs)
    limits = rows.select(*study.keys, **columns).with_columns(place=places, width=widths).collect()
    place, width = pl.col("place"), pl.col("width")
    is_lopsided = (upper - centre > 1.005 * (centre - lower)).filter(is_positive).mean() > 0.9
    in_step = (pl.corr(place, width).fill_nan(0) > 0.85) & (pl.cov(place, width) > 0.75 * place.var())
    has_shape = is_lopsided | (in_step & (is_positive.sum() >= _FEWEST_ROWS))
    is_ratio = has_shape & ~(lower < 0).filter(centre.is_not_null()).any()
    return limits.group_by(key or pl.lit(0), maintain_order=True).agg(rows=pl.len(), is_ratio=is_ratio)
