"""The false alarms, power and mean replications of `sp.testing.assert_performance`, beside a fixed design's."""

import math

import numpy as np
import polars as pl
from scipy import stats

import simperf_polars as sp
from benchmarks.timing import show
from simperf_polars.testing import Expectation, expectations, looks

FALSE_ALARM, MISS, REPS = 1e-4, 0.01, 100_000
COVERAGE, WITHIN = 0.95, 0.02
BIAS_WITHIN, STUDIES, CALLS = 0.2, 100_000, 40


def verdicts(expectation: Expectation, **figures: object) -> tuple[np.ndarray, np.ndarray]:
    found = pl.DataFrame(figures).select(passes=expectation.passes(), fails=expectation.fails(FALSE_ALARM))
    return found["passes"].fill_null(False).to_numpy(), found["fails"].fill_null(False).to_numpy()


def of_a_rate(true: float) -> tuple[float, float]:
    """The chance of failing and the mean replications, exactly: the law of the count is carried from look to look."""
    expectation = expectations({"coverage": COVERAGE}, {"coverage": WITHIN})["coverage"]
    running, done, passed, replications = np.ones(1), 0, 0.0, 0.0
    for look in [*looks(REPS), REPS]:
        replications += (look - done) * running.sum()
        running = np.convolve(running, stats.binom.pmf(np.arange(look - done + 1), look - done, true))
        passes, fails = verdicts(expectation, value=np.arange(look + 1) / look, nsim=look)
        passed, done = passed + running[passes].sum(), look
        running[passes | fails] = 0
        if running.sum() < 1e-12:
            break
    return 1 - passed, replications


def fixed_for_a_rate() -> int:
    """The fewest replications at which an exact binomial test has the same two chances of error."""
    n = np.arange(100, 20_000)
    low, high = stats.binom.ppf(FALSE_ALARM / 2, n, COVERAGE), stats.binom.isf(FALSE_ALARM / 2, n, COVERAGE)
    misses = [
        stats.binom.cdf(high, n, p) - stats.binom.cdf(low - 1, n, p) for p in (COVERAGE - WITHIN, COVERAGE + WITHIN)
    ]
    return int(n[np.maximum(*misses) <= MISS][0])


def of_a_mean(law: str, bias: float, studies: int) -> tuple[float, float]:
    """By simulation, for estimates with an SD of 1."""
    expectation = expectations({"bias": 0}, {"bias": BIAS_WITHIN})["bias"]
    rng, sums, done, passed, replications = np.random.default_rng(1), np.zeros((2, studies)), 0, 0, 0
    for look in looks(REPS):
        shape = (sums.shape[1], look - done)
        errors = bias + (rng.standard_normal(shape) if law == "normal" else rng.standard_exponential(shape) - 1)
        sums, replications, done = sums + np.sum([errors, errors**2], 2), replications + errors.size, look
        mean = sums[0] / look
        passes, fails = verdicts(expectation, value=mean, mcse=np.sqrt((sums[1] / look - mean**2) / (look - 1)))
        passed, sums = passed + passes.sum(), sums[:, ~(passes | fails)]
        if not sums.size:
            break
    return 1 - passed / studies, replications / studies


def whole_calls(true: float) -> tuple[int, float]:
    """The failures and mean replications of the function itself, which the exact figures should foretell."""
    half_width, made, failures = stats.norm.ppf((1 + true) / 2), [], 0

    def generate(rng: np.random.Generator, reps: int) -> np.ndarray:
        made.append(reps)
        return rng.standard_normal(reps)

    def interval(z: np.ndarray) -> dict[str, np.ndarray]:
        return {"lower": z - half_width, "upper": z + half_width}

    for seed in range(CALLS):
        try:
            sp.testing.assert_performance(
                generate, interval, expect={"coverage": COVERAGE}, true=0, seed=seed, vectorised=100
            )
        except AssertionError:
            failures += 1
    return failures, sum(made) / CALLS


def main() -> None:
    alarms, replications = of_a_rate(COVERAGE)
    fixed = fixed_for_a_rate()
    show(f"Asserting a coverage of {COVERAGE} within {WITHIN}: false alarms", 1e4 * alarms, "in 10,000", at_most=1)
    for true in (COVERAGE - WITHIN, COVERAGE + WITHIN):
        show(f"Its power at {true:.2f}", 100 * of_a_rate(true)[0], "%", at_least=99)
    unit = f"× a fixed design's ({replications:,.0f} against {fixed:,})"
    show("Its mean replications", replications / fixed, unit, at_most=0.5)
    for true in (COVERAGE, COVERAGE - WITHIN):
        failures, mean = whole_calls(true)
        unit = f"% of {CALLS} fail, after {mean:,.0f} replications on average"
        show(f"Whole calls at a coverage of {true:.2f}", 100 * failures / CALLS, unit)
    fixed = math.ceil(((stats.norm.isf(FALSE_ALARM / 2) + stats.norm.isf(MISS)) / BIAS_WITHIN) ** 2)
    for law in ("normal", "exponential"):
        alarms, replications = of_a_mean(law, 0, STUDIES)
        work = f"Asserting no bias within {BIAS_WITHIN} SDs, for {law} estimates"
        show(f"{work}: false alarms", 1e4 * alarms, "in 10,000", at_most=1)
        power = min(of_a_mean(law, side * BIAS_WITHIN, STUDIES // 20)[0] for side in (-1, 1))
        show("Its power, on the weaker side", 100 * power, "%", at_least=99)
        show(
            "Its mean replications", replications / fixed, f"× a fixed design's ({replications:,.0f} against {fixed:,})"
        )
