"""Performance as a smooth function of a continuous factor."""

import polars as pl

from simperf_polars.analysis.keys import check_measure
from simperf_polars.errors import SimperfError, argument, check_choice, counted
from simperf_polars.notes import analyses, warn
from simperf_polars.study.settings import Settings

_LEAST_SCENARIOS, _LEAST_LEVELS = 10, 4
_MOST_CATEGORIES = 10


def keys_of_settings(settings: Settings) -> list[str]:
    """The keys whose levels judge the same replications in different ways, and so share their noise."""
    return [*settings.setting_keys.values(), *(["adjust"] if len(settings.adjust) > 1 else [])]


def curve_keys(settings: Settings) -> list[str]:
    """The keys that tell a scenario's figures apart. Each of their levels has a curve of its own."""
    return [*settings.method, *filter(None, [settings.estimand]), *keys_of_settings(settings)]


def is_continuous(frame: pl.DataFrame, settings: Settings, key: str) -> bool:
    """Whether a key is a numeric factor with more than ten levels, most of them in a single scenario."""
    factors = [name for name in settings.by if name in frame and name not in curve_keys(settings)]
    if key not in factors or not frame[key].dtype.is_numeric():
        return False
    scenarios = pl.DataFrame({str(at): frame[name] for at, name in enumerate(factors)}).unique()
    counts = scenarios.to_series(factors.index(key)).drop_nulls().unique_counts()
    return len(counts) > _MOST_CATEGORIES and 2 * (counts == 1).sum() > len(counts)


def trend(summary: pl.DataFrame, settings: Settings, measure: str, x: str) -> pl.DataFrame:
    """The `curve_keys`, x, value, mcse, mc_lower and mc_upper, at 50 points of each curve."""
    from simperf_polars.analysis.spline import smooth  # loads NumPy and SciPy

    check_measure(summary, measure)
    keys = curve_keys(settings)
    _check_factor(summary, settings, x)
    rows = summary.filter(pl.col("measure") == measure)
    curves, too_few = [], []
    for own in rows.partition_by(pl.selectors.by_name(*keys)) if keys else [rows]:
        at, values = own[x].cast(pl.Float64), own["value"]
        is_known = at.is_finite() & values.is_finite()
        at, values = at.filter(is_known), values.filter(is_known)
        if len(at) < _LEAST_SCENARIOS or at.n_unique() < _LEAST_LEVELS:
            too_few.append((", ".join(f"{key} = {own[key][0]}" for key in keys), len(at), at.n_unique()))
            continue
        points, value, mcse, half = smooth(at.to_numpy(), values.to_numpy(), settings.mc_level)
        figures = {x: points, "value": value, "mcse": mcse, "mc_lower": value - half, "mc_upper": value + half}
        curves.append(pl.DataFrame({key: own[key].new_from_index(0, len(points)) for key in keys} | figures))
    if not curves:
        _, scenarios, levels = max(too_few, key=lambda curve: curve[1])
        raise SimperfError(
            f"A trend needs {measure} in {_LEAST_SCENARIOS} scenarios or more, at {_LEAST_LEVELS} values of {x!r} or "
            f"more, but has it in {counted(scenarios, 'scenario')} at {counted(levels, 'value')}."
        )
    if too_few:
        warn(analyses.trend_left_out(measure=measure, curves=[name for name, _, _ in too_few]))
    return pl.concat(curves)


def _check_factor(summary: pl.DataFrame, settings: Settings, x: str) -> None:
    check_choice(f"factor for {argument('x')}", x, settings.keys)
    if x in curve_keys(settings):
        raise SimperfError(
            f"A trend needs a factor of the design, but the levels of {x!r} share their replications. "
            f"Give {argument('x')} another key."
        )
    if not summary[x].dtype.is_numeric():
        raise SimperfError(f"A trend needs a numeric factor, but {x!r} holds {summary[x][0]!r} and the like.")
