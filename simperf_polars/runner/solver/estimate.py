"""Where the rates so far put the root, how sure that is, and where to look next."""

import math
from dataclasses import dataclass, replace

from simperf_polars.runner.solver.axis import Axis
from simperf_polars.runner.solver.curve import Curve
from simperf_polars.runner.solver.rates import Rates

FLANK_PROBITS = 0.3  # how far from the target the flanks' rates are meant to be
_WIDEST_FLANK, _WINDOW = 0.2, 2.2  # a distance, and how many flanks to each side a curve is fitted over
_AROUND_FLANK = 0.75  # how far out a value counts as being at a flank
_LEVEL_PROBITS = FLANK_PROBITS / 3  # rates there that are nearer the target than this have levelled off
_FLAT = 1  # a slope of the probit; that of power against √n is near 3


@dataclass(frozen=True)
class Estimate:
    axis: Axis
    rates: Rates
    root: float | None
    centre: float  # the root, or else the end of the range that is nearer the target
    flank: float
    curve: Curve | None

    @staticmethod
    def of(axis: Axis, rates: Rates, curve: Curve | None = None) -> "Estimate":
        """The estimate from the curve if it has a root, and otherwise from the rates alone."""
        fitted = curve.root(rates.direction) if curve else None
        root = rates.crossing() if fitted is None else fitted
        centre = float(rates.values[rates.nearer_end()]) if root is None else root
        slope = rates.direction * curve.slope if curve and fitted is not None else rates.slope(axis, centre)
        flank = min(FLANK_PROBITS / slope, _WIDEST_FLANK) if slope > 0 else _WIDEST_FLANK
        return Estimate(axis, rates, root, centre, flank, curve)

    def updated(self, rates: Rates) -> "Estimate":
        near = rates.within(*self.axis.flanks(self.centre, _WINDOW * self.flank))
        curve = Curve.fit(near, self.axis, self.centre, degree=2)
        if curve is not None and abs(curve.slope) < _FLAT:  # a parabola cannot follow it as it levels off
            curve = Curve.fit(near, self.axis, self.centre, degree=3)
        return Estimate.of(self.axis, rates, curve)

    def limit(self, side: int, rough: bool) -> float:
        """One limit of the root. A small misfit moves that of a flat curve far, so then the rates must agree."""
        fitted = self.curve.limit(self.centre, side, self.rates.direction, rough) if self.curve else None
        seen = self.rates.ruled_out(self.centre, side)
        if self.curve is None or fitted is None:
            return seen
        if abs(self.curve.slope) < _FLAT or self._levels_off(-1) or self._levels_off(1):
            return side * max(side * seen, side * fitted)
        return fitted

    def _levels_off(self, side: int) -> bool:
        """Whether the rates around that flank and beyond it stay close to the target."""
        start = self.axis.at(side * self.flank * _AROUND_FLANK, self.centre)
        outer = self.rates.within(*sorted([start, side * math.inf]))
        if not (len(outer.values) and self.axis.low < start < self.axis.high):
            return False
        return side * self.rates.direction * outer.pooled_excess() < _LEVEL_PROBITS

    def off_plateau(self, rough: bool) -> "Estimate":
        """Move the centre towards the slope, since on a plateau near the target, noise makes roots anywhere."""
        limits = [limit for limit in (self.limit(-1, rough), self.limit(1, rough)) if math.isfinite(limit)]
        if self.flank < _WIDEST_FLANK or len(limits) != 1:
            return self
        low, high = (self.axis.at(side * _WIDEST_FLANK, limits[0]) for side in (-1, 1))
        return replace(self, centre=min(max(self.centre, low), high))
