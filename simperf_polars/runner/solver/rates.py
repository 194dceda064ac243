"""The rates that have been seen at each value, and what they say with no model of the curve but that it is monotone."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtri, xlogy

from simperf_polars.runner.solver.axis import Axis

_CLEAR = 3  # SEs; more than 1.96, since any of many values may pass by chance
_TURN_DEVIANCE = 20  # of the best monotone curve, past which the rate is taken to turn
_WELL_AWAY = 0.5  # probits from the target


@dataclass(frozen=True, eq=False)
class Rates:
    values: np.ndarray  # in rising order
    events: np.ndarray
    trials: np.ndarray  # none is zero
    target: float

    def within(self, low: float, high: float) -> "Rates":
        kept = (low <= self.values) & (self.values <= high)
        return Rates(self.values[kept], self.events[kept], self.trials[kept], self.target)

    @property
    def seen(self) -> np.ndarray:
        return np.asarray(self.events / self.trials)

    @property
    def scores(self) -> np.ndarray:
        """How many SEs each rate is above the target."""
        return np.asarray((self.seen - self.target) * np.sqrt(self.trials / (self.target * (1 - self.target))))

    def pooled_excess(self) -> float:
        return float(ndtri(self.events.sum() / self.trials.sum()) - ndtri(self.target))

    def _monotone(self, rising: bool) -> np.ndarray:
        return np.asarray(isotonic_regression(self.seen, weights=self.trials, increasing=rising).x).clip(0, 1)

    def _deviance(self, fitted: np.ndarray) -> float:
        def likelihood(rates: np.ndarray) -> float:
            return float(np.sum(xlogy(self.events, rates) + xlogy(self.trials - self.events, 1 - rates)))

        return 2 * (likelihood(self.seen) - likelihood(fitted))

    @cached_property
    def direction(self) -> int:
        """1 for a rising curve, and -1 for a falling one."""
        return 1 if self._deviance(self._monotone(True)) <= self._deviance(self._monotone(False)) else -1

    @cached_property
    def excess(self) -> np.ndarray:
        """The monotone curve's probit less the target's, turned so that it rises."""
        edge = min(0.5 / self.trials.max(), self.target / 2, (1 - self.target) / 2)
        fitted = self._monotone(self.direction > 0).clip(edge, 1 - edge)
        return np.asarray(self.direction * (ndtri(fitted) - ndtri(self.target)))

    def turning_point(self) -> int | None:
        """Where a curve that is clearly not monotone has its peak or its trough."""
        if self._deviance(self._monotone(self.direction > 0)) < _TURN_DEVIANCE:
            return None
        inner, ends = self.seen[1:-1], self.seen[[0, -1]]
        return 1 + int(inner.argmax() if inner.max() - ends.max() > ends.min() - inner.min() else inner.argmin())

    def bracket(self) -> int | None:
        """The position of the first value past the target, if there is also one before it."""
        after = int(np.searchsorted(self.excess, 0, "left" if self.direction > 0 else "right"))
        return after if 0 < after < len(self.values) else None

    def crossing(self) -> float | None:
        if (after := self.bracket()) is None:
            return None
        return float(np.interp(0, self.excess[after - 1 : after + 1], self.values[after - 1 : after + 1]))

    def nearer_end(self) -> int:
        return 0 if self.excess[0] >= 0 else -1

    def slope(self, axis: Axis, centre: float) -> float:
        """The probit's rough slope, between the nearest values that are well to each side of the target."""
        first = max(int(np.searchsorted(self.excess, -_WELL_AWAY)) - 1, 0)
        last = min(int(np.searchsorted(self.excess, _WELL_AWAY)), len(self.values) - 1)
        run = axis.distance(self.values[last], centre) - axis.distance(self.values[first], centre)
        return float((self.excess[last] - self.excess[first]) / run) if run else 0

    def ruled_out(self, value: float, side: int) -> float:
        """The nearest value on that side that is clearly past the target, alone or with the values just before it."""
        beyond = np.flatnonzero(side * (self.values - value) >= 0)[::side]
        surplus = side * self.direction * (self.events - self.target * self.trials)[beyond]
        variance = self.target * (1 - self.target) * self.trials[beyond]
        for last, position in enumerate(beyond):
            if (surplus[last::-1].cumsum() > _CLEAR * np.sqrt(variance[last::-1].cumsum())).any():
                return float(self.values[position])
        return side * math.inf
