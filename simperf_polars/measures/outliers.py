"""Row-wise rules for extreme values. Each takes a column whose unusable values are null, and judges it as a whole."""

from typing import Literal, get_args

import polars as pl

from simperf_polars.errors import SimperfError, check_choice, check_positive, is_number

Rule = Literal["iqr", "sd", "ratio"]
RULES: tuple[Rule, ...] = get_args(Rule)


def is_outlier(x: pl.Expr, most: float, rule: str) -> pl.Expr:
    """With a spread of 0, any value off the centre is infinitely far from it."""
    check_choice("outlier rule", rule, RULES)
    check_positive("max", most)
    if rule == "ratio":
        extreme = x / x.mean() > most
    elif rule == "sd":
        extreme = (x - x.mean()).abs() / x.std() > most
    else:
        extreme = (x - x.median()).abs() / _hinge_spread(x) > most
    # Those ratios are 0/0 for a value at the centre of a column with no spread, and Polars puts NaN above all.
    at_centre = x == x.median() if rule == "iqr" else x.min() == x.max()
    return (extreme & ~at_centre).fill_null(False)


def _hinge_spread(x: pl.Expr) -> pl.Expr:
    """Tukey's hinges are the medians of the two halves, each of which includes an odd middle value."""
    ordered = x.drop_nulls().sort()
    half = (x.count() + 1) // 2
    return ordered.tail(half).median() - ordered.head(half).median()


def check_fence(k: float) -> None:
    if not (is_number(k) and k >= 0):
        raise SimperfError(f"winsorize must be a number of interquartile ranges, 0 or more, not {k!r}.")


def winsorize(x: pl.Expr, k: float) -> pl.Expr:
    check_fence(k)
    q1, q3 = x.quantile(0.25, "linear"), x.quantile(0.75, "linear")
    return x if k == float("inf") else x.clip(q1 - k * (q3 - q1), q3 + k * (q3 - q1))
