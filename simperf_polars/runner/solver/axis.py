"""The range of the factor that varies, and the scale on which it is searched."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from simperf_polars.errors import SimperfError, check_finite


@dataclass(frozen=True)
class Axis:
    """The factor's range. A positive one is searched by ratios, as suits a sample size, and any other by steps."""

    name: str
    low: float
    high: float
    whole: bool

    @staticmethod
    def of(vary: Any) -> "Axis":
        pairs = list(vary.items()) if isinstance(vary, Mapping) else []
        if len(pairs) != 1 or not isinstance(pairs[0][1], tuple | list) or len(pairs[0][1]) != 2:
            raise SimperfError(
                f"vary must give one factor and its two bounds, as in {{'n': (10, 2000)}}, not {vary!r}."
            )
        name, (low, high) = pairs[0]
        for bound in (low, high):
            check_finite(f"Each bound of {name}", bound)
        if low >= high:
            raise SimperfError(f"The lower bound of {name} must be below the upper, but they are {low} and {high}.")
        if isinstance(low, Integral) and isinstance(high, Integral):
            return Axis(name, int(low), int(high), whole=True)
        return Axis(name, float(low), float(high), whole=False)

    def distance(self, values: Any, centre: float) -> Any:
        """How far values are from a centre: in √n if positive, where the probit of power is nearly a straight line."""
        return np.sqrt(values / centre) - 1 if self.low > 0 else (values - centre) / (self.high - self.low)

    def at(self, distance: float, centre: float) -> float:
        value = centre * max(1 + distance, 0) ** 2 if self.low > 0 else centre + distance * (self.high - self.low)
        return min(max(value, self.low), self.high)

    def between(self, first: float, last: float, share: float = 0.5) -> float:
        return self.nearest(first * (last / first) ** share if self.low > 0 else first + (last - first) * share)

    def nearest(self, value: float) -> float:
        """A value that can be run. Rounding keeps the last digits, which differ between machines, out of its seed."""
        digits = 7 - math.floor(math.log10(min(self.high - self.low, abs(value) or math.inf)))
        return min(max(round(value) if self.whole else round(float(value), digits), self.low), self.high)

    def beside(self, centre: float, distance: float) -> list[float]:
        """A whole number at that distance on each side, or for a real-valued factor, the centre itself."""
        if not self.whole:
            return [self.nearest(centre)]
        return [math.floor(self.at(-distance, centre)), math.ceil(self.at(distance, centre))]

    def flanks(self, centre: float, distance: float) -> list[float]:
        below, above = (self.nearest(self.at(side * distance, centre)) for side in (-1, 1))
        if self.whole:
            below, above = min(below, math.floor(centre) - 1), max(above, math.ceil(centre) + 1)
        return [self.nearest(below), self.nearest(above)]

    def show(self, value: float) -> str:
        return f"{self.name} = {value:,}" if self.whole else f"{self.name} = {value:.4g}"
