"""Clusters and control variates in plain NumPy, row by row. An unusable value is NaN."""

import numpy as np
from scipy import stats

Z = stats.norm.ppf(0.975)


def parts(name, est, se, true=0.0):
    """A measure's row quantities, each with the order of its moment, and the measure as a function of those."""
    e, both = est - true, 0 * est * se
    return {
        "bias": ([(e, 1)], lambda m: m),
        "mse": ([(e**2, 1)], lambda m: m),
        "rmse": ([(e**2, 1)], np.sqrt),
        "empse": ([(est, 2)], np.sqrt),
        "modse": ([(se**2 + both, 1)], np.sqrt),
        "std_bias": ([(e, 1), (e, 2)], lambda m, v: m / np.sqrt(v)),
        "rel_error": ([(se**2 + both, 1), (est + both, 2)], lambda m, v: 100 * (np.sqrt(m / v) - 1)),
        "coverage": ([((abs(e) <= Z * se) + both, 1)], lambda m: m),
    }[name]


def slopes(function, at):
    """By complex steps, which are exact."""
    return [function(*(x + 1e-30j * (i == j) for j, x in enumerate(at))).imag / 1e-30 for i in range(len(at))]


def influence(x):
    return np.nan_to_num((x - np.nanmean(x)) * len(x) / np.isfinite(x).sum())


def influences(name, est, se, true=0.0):
    quantities, function = parts(name, est, se, true)
    moments = [np.nanmean(x) if order == 1 else np.nanvar(x, ddof=1) for x, order in quantities]
    rows = [influence(x if order == 1 else (x - np.nanmean(x)) ** 2) for x, order in quantities]
    usable = np.isfinite(quantities[0][0])
    return sum(g * row for g, row in zip(slopes(function, moments), rows, strict=True)) / len(est), usable


def sandwich(errors, usable, cluster):
    count = len(set(cluster[usable]))
    return np.sqrt(count / (count - 1) * (np.bincount(cluster, errors) ** 2).sum())


def regressed(x, y, is_rate):
    """The adjusted mean of x, its residuals and the control's term, where x goes with the first rows of y."""
    n, psi, whole = len(x), influence(x), influence(y)
    c = whole[:n]
    beta = np.cov(psi, c, ddof=0)[0, 1] / c.var() if c.var() > 1e-12 * whole.var() else 0.0
    if is_rate:
        beta = np.clip(beta, -1, 1)
    elif beta and (whole**4).mean() / whole.var() ** 2 > n / 2 and np.corrcoef(psi, c)[0, 1] ** 2 < 0.9:
        beta = 0.0
    return np.nanmean(x) - beta * c.mean(), psi - beta * c, beta * whole


def error(residual, borrowed, a=0.0):
    n = len(residual)
    return np.sqrt((residual.var() + a / n) / (n - 3) + borrowed.var() / len(borrowed))


def controlled(name, costly, cheap):
    """The value, MCSE and limits. Each method is a pair of estimates and SEs."""
    (ours, function), (theirs, _) = parts(name, *costly), parts(name, *cheap)
    is_rate, n, found = name == "coverage", len(costly[0]), []
    for (x, order), (y, _) in zip(ours, theirs, strict=True):
        value, residual, borrowed = regressed(x, y, is_rate)
        if order == 2:
            lost = error(residual, borrowed) ** 2
            value, residual, borrowed = regressed((x - value) ** 2, (y - np.nanmean(y)) ** 2, False)
            value += lost
        found.append((value, residual, borrowed))
    moments = [each[0] for each in found]
    residual, borrowed = (
        sum(g * each[i] for g, each in zip(slopes(function, moments), found, strict=True)) for i in (1, 2)
    )
    value, mcse = function(*moments), error(residual, borrowed, 0.5 * is_rate)
    if name in ("mse", "rmse", "empse", "modse"):
        r = error(*found[0][1:]) / moments[0]
        t = stats.t.ppf(0.975, 1 / (1 / (n - 2) + min(3 * r**2, 1 / 6)))
        return value, mcse, *(function(moments[0] * np.exp(r**2 + side * t * r)) for side in (-1, 1))
    margin = stats.t.ppf(0.975, n - 2) * error(residual, borrowed, 2.0 * is_rate)
    figures = np.array([value, mcse, value - margin, value + margin])
    return tuple(figures.clip(0, 1) if is_rate else figures)
