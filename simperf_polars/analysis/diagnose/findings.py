"""Findings about the measures: bias, SEs, coverage, tests, and MCSEs that cannot be trusted."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist

from scipy.special import bdtr, bdtrc, stdtrit

from simperf_polars.analysis.diagnose.evidence import MEASURES, Evidence, Figure
from simperf_polars.analysis.diagnose.structure import Findings
from simperf_polars.analysis.soundness import BOUND, NEAR_ENOUGH, NEGLIGIBLE_PERCENT, NEGLIGIBLE_SDS, TAIL
from simperf_polars.measures.critical import normal_critical
from simperf_polars.measures.rejections import size_of

_ROUNDING = 1e-6  # as of a truth that was stored in single precision
_FEW_EVENTS = 5
_MOST_REPEATS = 5  # of a finding about few events, which a whole study often shares


def of_measures(group: Evidence) -> Findings:
    for check in (_bias, _standard_errors, _coverage, _tests, _formula):
        yield from check(group)


def _bias(g: Evidence) -> Findings:
    bias, sd = g.measures.get("bias"), g.error_sd
    if bias is None or sd is None or abs(bias.value) <= NEGLIGIBLE_SDS * sd:
        return
    if sd == 0 and bias.nsim >= _FEW_EVENTS and abs(bias.value) > _ROUNDING:
        yield "bias", f"Every estimate is off by the same {bias.value:.3g}. Check the truth and the estimate's column."
    elif sd > 0 and bias.clears(_t_bound(bias)):
        yield (
            "bias",
            f"The bias is {bias}, or {abs(bias.value) / sd:.2f} empirical SEs, beyond the {NEGLIGIBLE_SDS} that is "
            "usually negligible. Check the truth and the estimand, then report it beside the RMSE.",
        )


def _se_error(g: Evidence) -> Figure | None:
    """A truth that varies widens the estimates' spread, so that the SEs cannot be judged by it."""
    return None if g.truth_varies else g.measures.get("rel_error")


def _standard_errors(g: Evidence) -> Findings:
    error = _se_error(g)
    if error is None or error.mcse is None or abs(error.value) <= NEGLIGIBLE_PERCENT or error.value <= -100:
        return
    # On the log scale, and by the larger MCSE, since the robust one is itself noisy in a small study.
    noise = max(error.mcse, error.standard_mcse or 0) / (100 + error.value)
    if abs(math.log1p(error.value / 100)) > _t_bound(error) * noise:
        size, effect = ("large", "wider") if error.value > 0 else ("small", "narrower")
        yield (
            f"ses_too_{size}",
            f"The SEs are too {size}: their relative error is {error}. Intervals built on them are {effect} than the "
            "estimates' spread calls for, whatever their coverage.",
        )


def _coverage(g: Evidence) -> Findings:
    if (coverage := g.measures.get("coverage")) is None:
        return
    side = _side(1 - coverage.value, coverage.nsim, 1 - g.level)
    if side > 0:
        yield (
            "undercoverage",
            f"Coverage is {coverage}, short of {g.level * 100:g}%: the intervals are anti-conservative. "
            f"{_why_short(g, coverage)}",
        )
    elif side < 0:
        yield (
            "overcoverage",
            f"Coverage is {coverage}, above {g.level * 100:g}%: the intervals are conservative, which costs power. "
            "See whether the SEs are too large (rel_error), and compare widths.",
        )


def _why_short(g: Evidence, coverage: Figure) -> str:
    """A cause is named only if it accounts for a fair share of the shortfall."""
    bias, centred, error = g.measures.get("bias"), g.measures.get("be_coverage"), _se_error(g)
    if bias is None or centred is None:
        return "Give the estimate to learn why."
    if g.truth_varies:
        return "Since the truth varies, the causes cannot be told apart; the zip plot shows which side misses."
    shortfall, causes = g.level - coverage.value, []
    biased = bias.clears(2) and centred.value - coverage.value > shortfall / 4
    remains = g.level - centred.value > 2 * math.sqrt(g.level * (1 - g.level) / centred.nsim)
    if biased:
        causes.append(
            f"{'One' if remains else 'The'} cause is bias, of {bias}: bias-eliminated coverage is {centred}. "
            "Mend the estimator first."
        )
    if remains or not biased:
        causes += _too_narrow(g, g.level - centred.value if biased else shortfall)
    if causes:
        return " ".join(causes)
    cleared = "Neither bias nor the SEs' average size explains it" if error else "Bias does not explain it"
    return (
        f"{cleared}. Look for skewed or discrete estimates, SEs tied to the estimate, or a critical value that needs "
        "df; the zip plot shows which side misses."
    )


def _too_narrow(g: Evidence, shortfall: float) -> list[str]:
    """Whether small SEs explain this shortfall. Limits that were given may not rest on the SEs, so their width must."""
    z, error = normal_critical(1 - g.level), _se_error(g)

    def lost(ratio: float) -> float:
        """By normal estimates, whose intervals have this share of the right width."""
        return g.level - (2 * NormalDist().cdf(z * ratio) - 1)

    by_ses = lost(1 + error.value / 100) if error and error.clears(2) else 0
    if g.width is not None and g.error_sd and math.isfinite(g.width):
        ratio = g.width / (2 * z * g.error_sd)
        if lost(ratio) > shortfall / 2 >= by_ses:
            return [f"The intervals are too narrow: on average {ratio:.0%} of what the estimates' spread calls for."]
        by_ses = min(by_ses, lost(ratio))
    if by_ses > shortfall / 2:
        return [f"The SEs are too small: their relative error is {error}. Mend the SE formula."]
    if by_ses > shortfall / 4:
        return [f"The SEs are too small, which explains part of it: their relative error is {error}."]
    return []


def _tests(g: Evidence) -> Findings:
    has_limits = bool({"lower", "upper"} & g.study.roles)
    for name, test in g.measures.items():
        if not (test.measure.is_test and g.null_true):
            continue
        size = size_of(test.measure, g.level, g.alpha, g.study.spec.alternative, has_limits=has_limits)
        stated = f"The null is true and the test rejects {test} of the time ({name}): its type I error is"
        side = _side(test.value, test.nsim, size)
        if side > 0:
            yield (
                "anticonservative_test",
                f"{stated} above {size * 100:g}%, so it is anti-conservative. Do not compare its power with a valid "
                "test's; adjusted_power gives both the same size.",
            )
        elif side < 0 and not g.far_side:
            yield (
                "conservative_test",
                f"{stated} below {size * 100:g}%. It is conservative, so expect it to lose power.",
            )


def _formula(g: Evidence) -> Findings:
    for name, figure in g.measures.items():
        standard, robust = figure.standard_mcse, figure.mcse
        if not standard or not robust:
            continue
        # For normal estimates the log of the ratio has an SD near 1.25/√K, and a long tail when K is small.
        noise = 1.25 / math.sqrt(figure.nsim) + 3 / figure.nsim
        if abs(standard / robust - 1) > 0.2 and abs(math.log(standard / robust)) > BOUND * noise:
            yield (
                "mcse_formula",
                f"The standard MCSE of {name} is {standard:.2g}, {standard / robust:.2f} times the robust one "
                f"({robust:.2g}): its assumptions do not hold here. Report mcse='robust'.",
            )


def few_events(groups: Sequence[Evidence]) -> Iterator[tuple[int, str, str]]:
    """Each with the position of its group."""
    for name in (m.name for m in MEASURES if m.is_test or m.name == "coverage"):
        rates = [(i, g.measures[name]) for i, g in enumerate(groups) if name in g.measures]
        sparse = [(i, rate) for i, rate in rates if round(min(rate.value, 1 - rate.value) * rate.nsim) < _FEW_EVENTS]
        shared = len(sparse) > _MOST_REPEATS
        for i, rate in sparse[:1] if shared else sparse:
            others = f" It has as few in {len(sparse) - 1:,} other groups." if shared else ""
            yield (
                i,
                "few_events",
                f"{name} is {round(rate.value * rate.nsim):,} of {rate.nsim:,}: too few events on one side for its "
                f"MCSE to mean much. Quote the count, or the limits that mcse='robust' gives.{others}",
            )


def _side(rate: float, k: int, nominal: float) -> int:
    """1 or -1 if an error rate is clearly above or below the nominal one, by the exact binomial test; else 0."""
    if abs(rate - nominal) <= NEAR_ENOUGH * nominal:
        return 0
    events = round(rate * k)
    return int(bdtrc(events - 1, k, nominal) < TAIL) - int(bdtr(events, k, nominal) < TAIL)


def _t_bound(figure: Figure) -> float:
    return -float(stdtrit(figure.nsim - 1, TAIL))
