"""The search for one method in one scenario. It asks for replications, and knows nothing of how they are run."""

import math
from collections import Counter
from collections.abc import Generator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simperf_polars.notes import Note, runs
from simperf_polars.runner.solver.axis import Axis
from simperf_polars.runner.solver.estimate import FLANK_PROBITS, Estimate
from simperf_polars.runner.solver.rates import Rates
from simperf_polars.runner.tally import one_line

Request = Mapping[float, int]  # more replications to run, by value
Steps = Generator[Request, None, None]

LEAST_REPS = 200
_GRID, _BISECTIONS = 7, 8  # of the first look
_LOOK_DIVISOR, _LEAST_LOOK, _MOST_LOOK = 400, 8, 50  # its replications at each value: the budget over 400, within these
_ROUNDS = (2, 4, 8, 13, 19, 25, 29)  # in percent of what the first look leaves
_FLANK_SHARES = np.linspace(0.6, 0.1, len(_ROUNDS))
_SPREADS = (0, 0.4, 0.1, 0.3, 0.2, 0.1, 0)  # how far towards the flanks the rest go, if the rate may be saw-toothed
_GIVE_UP_ROUND, _PLATEAU_ROUND, _STEP_ROUND = 2, 3, 4  # the first with enough replications behind it for each decision
_SUSPECT, _ROUGH, _ROUGH_EARLY = 0.3, 0.01, 0.0001  # levels of the test for lack of fit
_SURE = 4  # SEs from the target, at which a bound needs no more replications
_CLOSE = 2  # SEs from the target, within which a bound may in truth reach it
_MOST_STEPS, _STEPS_BACK = 24, 3
_DECIDED = 2.5  # SEs from the target, at which a step needs no more replications


class Solution(NamedTuple):
    solution: float | None
    root: float | None
    lower: float | None
    upper: float | None
    reps: int
    note: str | None


class RootSearch:
    """Run what `steps` asks for and `record` it, until it ends. Then there is a `solution`."""

    def __init__(self, axis: Axis, target: float, budget: int) -> None:
        self._axis, self._target, self._budget = axis, target, budget
        self.spent: Counter[float] = Counter()
        self._events: Counter[float] = Counter()
        self._trials: Counter[float] = Counter()
        self._notes: list[Note] = []
        self._estimate: Estimate  # from the first look on
        self._rough = False
        self._error: str | None = None
        self._stepped_to: float | None = None
        self._undecided: list[float] = []  # steps that were passed, though they did not clearly fall short

    def record(self, value: float, reps: int, events: int, trials: int, error: str | None = None) -> None:
        """`trials` are the replications in which the event is known, and `error` is that of any fit that failed."""
        self._error = self._error or error
        self.spent[value] += reps
        self._events[value] += events
        self._trials[value] += trials

    @property
    def _left(self) -> int:
        return self._budget - self.spent.total()

    def _rates(self) -> Rates:
        values = sorted(value for value, trials in self._trials.items() if trials)
        events, trials = (np.array([own[value] for value in values], float) for own in (self._events, self._trials))
        return Rates(np.array(values, float), events, trials, self._target).within(self._axis.low, self._axis.high)

    def steps(self) -> Steps:
        yield from self._look(min(max(self._budget // _LOOK_DIVISOR, _LEAST_LOOK), _MOST_LOOK))
        if not self._trials.total():
            return
        rest, suspect = self._left, False
        for number, (percent, flank_share, spread) in enumerate(zip(_ROUNDS, _FLANK_SHARES, _SPREADS, strict=True), 1):
            reps = self._left if number == len(_ROUNDS) else rest * percent // 100
            if number >= _PLATEAU_ROUND:
                self._estimate = self._estimate.off_plateau(self._rough)
            yield self._round(reps, flank_share, spread if suspect else 0)
            rates = self._rates()
            found = self._estimate = self._estimate.updated(rates)
            if found.root is None and number >= _GIVE_UP_ROUND and abs(rates.scores[rates.nearer_end()]) > _SURE:
                return
            # Stepping needs replications, so a rate that is clearly saw-toothed ends the rounds early.
            level = _ROUGH if number >= len(_ROUNDS) - 1 else _ROUGH_EARLY
            lack_of_fit = found.curve.lack_of_fit if found.curve else 1
            self._rough, suspect = lack_of_fit < level, suspect or lack_of_fit < _SUSPECT
            if self._rough and self._axis.whole and found.root is not None and number >= _STEP_ROUND:
                yield from self._step()
                return

    def _look(self, reps: int) -> Steps:
        """Spend a few replications across the range, and then bisect."""
        axis = self._axis
        yield dict.fromkeys((axis.between(axis.low, axis.high, i / (_GRID - 1)) for i in range(_GRID)), reps)
        if not self._trials.total():
            return
        self._keep_one_slope()
        for _ in range(_BISECTIONS):
            if (ends := self._to_bisect()) is None or (middle := self._axis.between(*ends)) in self.spent:
                break
            yield {middle: reps}
        rates = self._rates()
        if len(rates.values) > 1:  # which leaves out an end where every fit fails
            self._axis = self._narrowed(rates.values[0], rates.values[-1])
        self._estimate = Estimate.of(self._axis, rates)

    def _narrowed(self, low: float, high: float) -> Axis:
        return replace(self._axis, low=self._axis.nearest(low), high=self._axis.nearest(high))

    def _keep_one_slope(self) -> None:
        """If the rate turns, narrow the range to the first slope that crosses the target."""
        rates = self._rates()
        if (turn := rates.turning_point()) is not None:
            first = (rates.seen[0] - self._target) * (rates.seen[turn] - self._target) <= 0
            second = (rates.seen[-1] - self._target) * (rates.seen[turn] - self._target) <= 0
            self._axis = self._narrowed(*rates.values[[turn, -1] if second and not first else [0, turn]])
            self._notes.append(
                runs.rate_turns(first=self._axis.show(self._axis.low), last=self._axis.show(self._axis.high))
            )

    def _to_bisect(self) -> tuple[float, float] | None:
        rates = self._rates()
        if (after := rates.bracket()) is not None:
            steep = rates.excess[after] - rates.excess[after - 1] > 2 * FLANK_PROBITS
            return (rates.values[after - 1], rates.values[after]) if steep else None
        end = rates.values[rates.nearer_end()]
        side = -1 if rates.nearer_end() == 0 else 1
        failing = [v for v in sorted(self.spent) if side * (v - end) > 0 and self._axis.low <= v <= self._axis.high]
        return (end, failing[::side][0]) if failing else None

    def _round(self, reps: int, flank_share: float, spread: float) -> Request:
        request: Counter[float] = Counter()
        for value in self._axis.flanks(self._estimate.centre, self._estimate.flank):
            request[value] += int(reps * flank_share / 2)
        beside = self._axis.beside(self._estimate.centre, spread * self._estimate.flank)
        for position, value in enumerate(beside):
            request[value] += (reps - request.total()) // (len(beside) - position)
        return +request

    def _step(self) -> Steps:
        """On a saw-toothed curve, try whole numbers in turn from the side that falls short, until one does not."""
        direction = self._rates().direction
        end = self._axis.high if direction > 0 else self._axis.low
        limits = (self._estimate.limit(side, rough=True) for side in (-direction, direction))
        first, last = (min(max(limit, self._axis.low), self._axis.high) for limit in limits)
        stride = direction * math.ceil((abs(last - first) + 1) / _MOST_STEPS)
        first = self._axis.nearest(first - _STEPS_BACK * stride)
        values = range(int(first), int(end) + direction, stride)
        most = self._left // 3  # at any one value
        for value in values:
            # Only fresh replications count, since the old ones were picked out for being odd.
            events, trials, spent, score = self._events[value], self._trials[value], 0, 0.0
            while abs(score) < _DECIDED and spent < most and self._left:
                more = min(max(spent, most // 16, 1), self._left)  # doubling from a small start
                yield {value: more}
                spent, fresh = spent + more, self._trials[value] - trials
                variance = max(fresh, 1) * self._target * (1 - self._target)
                score = (self._events[value] - events - fresh * self._target) / math.sqrt(variance)
            if score > (0 if self._left else 1):
                self._stepped_to = value
                break
            if spent and score > -_DECIDED:
                self._undecided.append(value)
        self._estimate = self._estimate.updated(self._rates())

    def solution(self) -> Solution:
        reps, known = self.spent.total(), self._trials.total()
        if not known:
            return Solution(None, None, None, None, reps, str(self._event_unknown()))
        notes = list(self._notes)
        figures: tuple[float | None, float | None, float | None, float | None] = None, None, None, None
        if (solution := self._best_value()) is None:
            notes.append(self._target_outside_range())
        else:
            lower, upper = (self._estimate.limit(side, self._rough) for side in (-1, 1))
            if self._rough:
                lower, upper = min(lower, solution, *self._undecided), max(upper, solution, *self._undecided)
                was_run = self._axis.whole and solution in self._rates().values
                notes.append(runs.saw_toothed(at_solution=self._rate_at(solution) if was_run else None))
            if math.isinf(upper - lower):
                notes.append(runs.open_ended())
            figures = solution, self._estimate.root, lower, upper
        if known < reps:
            notes.append(self._event_unknown())
        return Solution(*figures, reps, " ".join(map(str, notes)) or None)

    def _best_value(self) -> float | None:
        root, rates = self._estimate.root, self._estimate.rates
        if self._stepped_to is not None:
            return self._stepped_to
        if root is None or not self._axis.whole:
            return root
        reached = rates.values[(rates.scores > 1) & (rates.trials > self._budget / 100)]
        if self._rough and len(reached):  # it proved saw-toothed too late for steps
            return int(reached[:: rates.direction][0])
        return math.ceil(root) if rates.direction > 0 else math.floor(root)

    def _rate_at(self, value: float) -> tuple[str, float, float]:
        """The value as a message shows it, and the rate there with its MCSE."""
        rate = self._events[value] / self._trials[value]
        return self._axis.show(self._axis.nearest(value)), rate, math.sqrt(rate * (1 - rate) / self._trials[value])

    def _target_outside_range(self) -> Note:
        rates = self._rates()
        end = rates.nearer_end()
        return runs.target_outside_range(
            is_above=bool(rates.direction * rates.excess[end] >= 0),
            ends=[self._rate_at(value) for value in dict.fromkeys(rates.values[[0, -1]])],
            is_close=bool(abs(rates.scores[end]) < _CLOSE),
        )

    def _event_unknown(self) -> Note:
        reps = self.spent.total()
        return runs.event_unknown(
            fits=reps - self._trials.total(), of=reps, error=self._error and one_line(self._error)
        )
