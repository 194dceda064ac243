"""Row-wise rules for extreme values. Each takes a column whose unusable values are null, and judges it as a whole."""

from typing import Literal, get_args

import polars as pl

from simperf_polars.errors import SimperfError, argument, check_choice, check_positive, is_number
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.stage import Stage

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
        low, high = hinges(Sample(Stage(), x, {}))
        extreme = (x - x.median()).abs() / (high - low) > most
    # Those ratios are 0/0 for a value at the centre of a column with no spread, and Polars puts NaN above all.
    at_centre = x == x.median() if rule == "iqr" else x.min() == x.max()
    return (extreme & ~at_centre).fill_null(False)


def hinges(x: Sample) -> tuple[pl.Expr, pl.Expr]:
    """Tukey's hinges are the medians of the two halves, each of which includes an odd middle value."""

    def lower_share(k: pl.Expr) -> pl.Expr:
        return ((k + 1) // 2 - 1) / 2 / (k - 1)

    return x.quantile(lower_share), x.quantile(lambda k: 1 - lower_share(k))


def check_fence(k: float) -> None:
    if not (is_number(k) and k >= 0):
        raise SimperfError(f"{argument('winsorize')} must be a number of interquartile ranges, 0 or more, not {k!r}.")


def winsorize(x: pl.Expr, k: float, stage: Stage | None = None) -> pl.Expr:
    check_fence(k)
    q1, q3 = map(Sample(stage or Stage(), x, {}).quantile, (0.25, 0.75))
    return x if k == float("inf") else x.clip(q1 - k * (q3 - q1), q3 + k * (q3 - q1))
