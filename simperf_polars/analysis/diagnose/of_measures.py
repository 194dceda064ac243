"""Findings about the measures. Each fault of the assessment gets one, which adds its likely cause."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import Any

from simperf_polars.analysis.assess import BOUND
from simperf_polars.analysis.diagnose.evidence import MEASURES, Evidence, Figure
from simperf_polars.measures.critical import normal_critical
from simperf_polars.measures.statistic import NEGLIGIBLE_SHARE
from simperf_polars.notes import Note
from simperf_polars.notes import findings as say

_FEW_EVENTS = 5
_MOST_REPEATS = 5  # of a finding about few events, which a whole study often shares
_ORDER = {measure.name: place for place, measure in enumerate(MEASURES)}


def of_measures(g: Evidence) -> Iterator[Note]:
    figures = sorted(g.measures.values(), key=lambda figure: _ORDER.get(figure.measure.name, len(_ORDER)))
    yield from (_off_target(g, figure) for figure in figures if figure.side and not _is_told(g, figure))
    for figure in () if g.copies else figures:
        yield from _formula(figure)


def _is_told(g: Evidence, figure: Figure) -> bool:
    """Whether other findings cover this figure.

    Bias-eliminated coverage says nothing new beside coverage, or SEs, that are off to the same side.
    """
    others = (g.measures[name].side for name in ("coverage", "rel_error") if name in g.measures)
    return figure.measure.name == "be_coverage" and figure.side in others


def _off_target(g: Evidence, figure: Figure) -> Note:
    measure, target, is_cautious = figure.measure, figure.target or 0, figure.status == "cautious"
    if measure.name == "bias":
        return say.bias(figure=figure.data, sd=figure.sd or 0, negligible=NEGLIGIBLE_SHARE)
    if measure.name == "rel_error":
        return (say.ses_too_large if is_cautious else say.ses_too_small)(figure=figure.data)
    if measure.name == "coverage" and is_cautious:
        return say.overcoverage(figure=figure.data, level=target)
    if measure.name == "coverage":
        return say.undercoverage(figure=figure.data, level=target, **_why_short(g, figure.value, target))
    if measure.is_test:
        kind = say.conservative_test if is_cautious else say.anticonservative_test
        return kind(measure=measure.name, figure=figure.data, size=target)
    facts: dict[str, Any] = {"measure": measure.name, "label": measure.label, "unit": measure.unit}
    return say.off_target(**facts, figure=figure.data, target=target, is_cautious=is_cautious)


def _why_short(g: Evidence, coverage: float, level: float) -> dict[str, Any]:
    """The causes of undercoverage. One is named only if it accounts for a fair share of the shortfall."""
    bias, centred = g.measures.get("bias"), g.measures.get("be_coverage")
    if bias is None or centred is None:
        return {"cause": "varying truth" if bias and g.truth_varies else "no estimate"}
    if not (bias.clears(2) and centred.value - coverage > (level - coverage) / 4):
        unexplained = {"cause": "neither" if "rel_error" in g.measures else "not bias"}
        return _too_narrow(g, level, level - coverage, bias.sd or 0) or unexplained
    remains = level - centred.value > 2 * math.sqrt(level * (1 - level) / centred.units)
    others = _too_narrow(g, level, level - centred.value, bias.sd or 0) if remains else {}
    return {"bias": bias.data, "centred": centred.data, "bias_alone": not remains, **others}


def _too_narrow(g: Evidence, level: float, shortfall: float, sd: float) -> dict[str, Any]:
    """Whether small SEs explain this shortfall. Limits that were given may not rest on the SEs, so their width must."""
    z, error = normal_critical(1 - level), g.measures.get("rel_error")

    def lost(ratio: float) -> float:
        """By normal estimates, whose intervals have this share of the right width."""
        return level - (2 * NormalDist().cdf(z * ratio) - 1)

    by_ses = lost(1 + error.value / 100) if error and error.clears(2) else 0
    if g.width is not None and sd and math.isfinite(g.width):
        ratio = g.width / (2 * z * sd)
        if lost(ratio) > shortfall / 2 >= by_ses:
            return {"cause": "narrow", "width": ratio}
        by_ses = min(by_ses, lost(ratio))
    if error is None or by_ses <= shortfall / 4:
        return {}
    return {"cause": "ses" if by_ses > shortfall / 2 else "ses in part", "se_error": error.data}


def _formula(figure: Figure) -> Iterator[Note]:
    standard, robust = figure.standard_mcse, figure.mcse
    if standard and robust:
        # For normal estimates the log of the ratio has an SD near 1.25/√K, and a long tail when K is small.
        noise = 1.25 / math.sqrt(figure.nsim) + 3 / figure.nsim
        if abs(standard / robust - 1) > 0.2 and abs(math.log(standard / robust)) > BOUND * noise:
            yield say.mcse_formula(measure=figure.measure.name, standard=standard, robust=robust)


def few_events(groups: Sequence[Evidence]) -> Iterator[tuple[int, Note]]:
    """A finding for each rate with few events on one side, with the position of its group."""
    for name in (m.name for m in MEASURES if m.is_test or m.name == "coverage"):
        rates = [(i, g.measures[name]) for i, g in enumerate(groups) if name in g.measures]
        sparse = [(i, rate) for i, rate in rates if round(min(rate.value, 1 - rate.value) * rate.nsim) < _FEW_EVENTS]
        others = len(sparse) - 1 if len(sparse) > _MOST_REPEATS else 0
        for i, rate in sparse[:1] if others else sparse:
            yield i, say.few_events(measure=name, events=round(rate.value * rate.nsim), nsim=rate.nsim, others=others)
