"""A mean with missing outcomes: multiple imputation is costly, and a regression estimator is its cheap control.

The outcome has a mean of 1, and is missing more often where its covariate is large.
"""

import numpy as np

DESIGN = {"n": [100]}
IMPUTATIONS = 50


def generate(rng, n):
    x = rng.normal(size=n)
    y = 1 + x + rng.normal(size=n)
    return np.column_stack([np.ones(n), x]), np.where(rng.random(n) < 1 / (1 + np.exp(1 - x)), np.nan, y)


def _fit(design, y):
    """Least squares on the complete rows: the coefficients, the residual sum of squares, its df and (X'X)⁻¹."""
    seen = ~np.isnan(y)
    inverse = np.linalg.inv(design[seen].T @ design[seen])
    coefficients = inverse @ design[seen].T @ y[seen]
    return coefficients, ((y[seen] - design[seen] @ coefficients) ** 2).sum(), seen.sum() - 2, inverse


def regression(data):
    design, y = data
    coefficients, squares, df, inverse = _fit(design, y)
    centre = design.mean(axis=0)
    variance = squares / df * centre @ inverse @ centre + (design @ coefficients).var(ddof=1) / len(y)
    return {"est": centre @ coefficients, "se": np.sqrt(variance)}


def imputation(data, rng):
    """Each imputation draws the model's parameters and then the missing outcomes. Rubin's rules pool them."""
    design, y = data
    coefficients, squares, df, inverse = _fit(design, y)
    means, variances = [], []
    for _ in range(IMPUTATIONS):
        sigma = np.sqrt(squares / rng.chisquare(df))
        drawn = rng.multivariate_normal(coefficients, sigma**2 * inverse)
        filled = np.where(np.isnan(y), design @ drawn + rng.normal(0, sigma, len(y)), y)
        means.append(filled.mean())
        variances.append(filled.var(ddof=1) / len(y))
    variance = np.mean(variances) + (1 + 1 / IMPUTATIONS) * np.var(means, ddof=1)
    return {"est": np.mean(means), "se": np.sqrt(variance)}


METHODS = {"imputation": imputation, "regression": regression}
