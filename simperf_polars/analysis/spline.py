"""A natural cubic spline in one factor, fitted by least squares, with a band that allows for unequal scatter."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

Floats = NDArray[np.float64]

_MANY_SCENARIOS = 100  # from which a fifth knot is affordable
_POINTS = 50


def knots_for(x: Floats) -> Floats:
    """At equally spaced quantiles from 5% to 95%; of the distinct values, if ties would make two knots one."""
    levels = np.unique(x)
    at = np.linspace(0.05, 0.95, min(5 if len(x) >= _MANY_SCENARIOS else 4, len(levels)))
    knots = np.quantile(x, at)
    return knots if (np.diff(knots) > 0).all() else np.quantile(levels, at)


def basis(x: Floats, knots: Floats) -> Floats:
    """A column for each knot: 1, x, and cubic terms that are straight beyond the outer knots."""
    x, knots = ((values - knots[0]) / (knots[-1] - knots[0]) for values in (x, knots))
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    slopes = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    return np.column_stack([np.ones_like(x), x, slopes[:, :-1] - slopes[:, -1:]])


def smooth(x: Floats, y: Floats, level: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Points across the range of x and, at each, the fit, its HC3 standard error and the half-width of its band."""
    knots, points = knots_for(x), np.linspace(x.min(), x.max(), _POINTS)
    design = basis(x, knots)
    inverse = np.linalg.pinv(design)
    weights = basis(points, knots) @ inverse  # the fit at a point is a weighted sum of y
    residuals, room = y - design @ (inverse @ y), 1 - (design * inverse.T).sum(axis=1)
    # The curve passes through a point with a leverage of 1, so the others must speak for its scatter.
    is_free = room > 1e-8
    squares = np.zeros_like(y)
    squares[is_free] = (residuals[is_free] / room[is_free]) ** 2
    squares[~is_free] = squares[is_free].mean()
    se = np.sqrt(weights**2 @ squares)
    df = np.minimum((weights**2).sum(axis=1) ** 2 / (weights**4).sum(axis=1), len(x) - len(knots))
    return points, weights @ y, se, stdtrit(df, (1 + level) / 2) * se
