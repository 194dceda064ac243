"""What an answer says of itself."""

import math

from simperf_polars.runner.solver.axis import Axis
from simperf_polars.runner.solver.rates import Rates
from simperf_polars.runner.tally import one_line

OPEN_ENDED = "The interval is open-ended: a wider range or more replications may close it."


def turns(axis: Axis) -> str:
    return f"The rate both rises and falls, so only {axis.show(axis.low)} to {axis.show(axis.high)} was searched."


def outside(rates: Rates, axis: Axis) -> str:
    end = rates.nearer_end()
    side = "above" if rates.direction * rates.excess[end] >= 0 else "below"
    ends = ", and ".join(_rate_at(value, rates, axis) for value in dict.fromkeys(rates.values[[0, -1]]))
    close = " That is within Monte Carlo error of the target." if abs(rates.scores[end]) < 2 else ""
    return f"The target lies outside the range, where the rate stays {side} it: {ends}.{close} Widen the range."


def rough(solution: float, rates: Rates, axis: Axis) -> str:
    if not axis.whole or solution not in rates.values:
        return "The rate is saw-toothed or otherwise not smooth near the root, so the interval is widened."
    return (
        f"The rate is saw-toothed: {_rate_at(solution, rates, axis)}. That is the first value found to reach the "
        "target, but values beyond it may fall short again."
    )


def unknown(count: int, reps: int, error: str | None) -> str:
    note = f"{count:,} of {reps:,} fits failed or left the event missing, and are not in the rate."
    if count == reps:
        note = "Every fit failed or left the event missing."
    return f"{note} One error was {one_line(error)!r}." if error else note


def _rate_at(value: float, rates: Rates, axis: Axis) -> str:
    there = rates.within(value, value)
    rate, trials = there.seen[0], there.trials[0]
    return f"at {axis.show(axis.nearest(value))} it is {rate:.3f} (MCSE {math.sqrt(rate * (1 - rate) / trials):.3f})"
