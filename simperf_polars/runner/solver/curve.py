"""A smooth curve through the rates near a centre: its probit is a polynomial in the distance from that centre."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from simperf_polars.runner.solver.axis import Axis
from simperf_polars.runner.solver.rates import Rates

_Z = float(ndtri(0.975))
_RIDGE = 0.01  # keeps the fit finite when the rates are all 0 on one side and 1 on the other
_STEPS, _GRID = 25, 2001
_MOST_PROBIT = 5  # beyond which the weights of Fisher scoring vanish
_LEAST_EXPECTED = 2  # events, and non-events, at a value: with fewer, Pearson's test fails


@dataclass(frozen=True, eq=False)
class Curve:
    """The fitted curve and its variance, on a fine grid that spans the values that were run."""

    values: np.ndarray
    excess: np.ndarray  # the probit less the target's
    variance: np.ndarray
    slope: float  # of the probit against the distance, at the centre
    lack_of_fit: float  # the p-value of Pearson's test
    roughness: float  # the variance of the true probits about the curve

    @staticmethod
    def fit(rates: Rates, axis: Axis, centre: float, degree: int) -> "Curve | None":
        """Fit by maximum likelihood. None if the rates hold too little, as when they jump from 0 to 1."""
        if np.count_nonzero((rates.events > 0) & (rates.events < rates.trials)) < 2:
            return None
        distances = axis.distance(rates.values, centre)
        unit, terms = np.abs(distances).max(), min(len(distances), degree + 1)
        x, offset = np.vander(distances / unit, terms, increasing=True), ndtri(rates.target)
        coefficients, ridge = np.zeros(terms), _RIDGE * np.eye(terms)
        for _ in range(_STEPS):  # Fisher scoring
            probit = (offset + x @ coefficients).clip(-_MOST_PROBIT, _MOST_PROBIT)
            fitted, density = ndtr(probit), np.exp(-(probit**2) / 2) / np.sqrt(2 * np.pi)
            weights, residuals = rates.trials * density**2 / (fitted * (1 - fitted)), (rates.seen - fitted) / density
            covariance = np.linalg.inv((x.T * weights) @ x + ridge)
            step = covariance @ (x.T @ (weights * residuals) - ridge @ coefficients)
            coefficients += step / max(np.abs(step).max(), 1)
            if np.abs(step).max() < 1e-8:
                break
        judged = rates.trials * np.minimum(fitted, 1 - fitted) >= _LEAST_EXPECTED
        pearson, df = float(np.sum((weights * residuals**2)[judged])), int(judged.sum()) - terms
        leverage = weights * np.sum(x @ covariance * x, axis=1)
        values = np.linspace(rates.values[0], rates.values[-1], _GRID)
        grid = np.vander(axis.distance(values, centre) / unit, terms, increasing=True)
        return Curve(
            values,
            grid @ coefficients,
            np.sum(grid @ covariance * grid, axis=1),
            float(coefficients[1] / unit),
            float(chdtrc(df, pearson)) if df > 0 else 1,
            max(pearson - df, 0) / float(np.sum(weights * (1 - leverage))) if df > 0 else 0,
        )

    def root(self, direction: int) -> float | None:
        """Where the curve first passes the target in that direction."""
        excess = direction * self.excess
        for at in np.flatnonzero((excess[:-1] < 0) & (excess[1:] >= 0)):
            return float(np.interp(0, excess[at : at + 2], self.values[at : at + 2]))
        return None

    def limit(self, value: float, side: int, direction: int, rough: bool) -> float | None:
        """Fieller's limit: the nearest point on that side at which the curve is clearly past the target."""
        margin = _Z * np.sqrt(self.variance + (self.roughness if rough else 0))
        clear = (side * (self.values - value) >= 0) & (side * direction * self.excess > margin)
        return float(self.values[clear][::side][0]) if clear.any() else None
