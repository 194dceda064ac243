"""Two-sided critical values of the normal and t distributions, as native expressions even when df varies by row."""

from functools import cache
from statistics import NormalDist
from typing import Any

import polars as pl

from simperf_polars.measures.stage import Stage

_NORMAL_DF = 1e18  # beyond this, t is the normal to every digit
_TOLERANCE = 1e-11
_MAX_DEGREE = 48


def normal_critical(alpha: float) -> float:
    return -NormalDist().inv_cdf(alpha / 2)


def critical_value(stage: Stage, alpha: float, df: pl.Expr | float | None) -> pl.Expr | float:
    """A missing df means normal."""
    if df is None or (isinstance(df, float) and df >= _NORMAL_DF):
        return normal_critical(alpha)
    if isinstance(df, float):
        from scipy.special import stdtrit

        return -float(stdtrit(df, alpha / 2))
    df = stage.keep(pl.when(df < _NORMAL_DF).then(df).otherwise(_NORMAL_DF))
    x = stage.keep((df - 1) / (df + 1))
    highest, *others = _coefficients(alpha)
    polynomial = pl.lit(highest)
    for coefficient in others:
        polynomial = polynomial * x + coefficient
    return stage.keep(df.sqrt() * (polynomial * (df + 1).sqrt() / df).sinh())


@cache
def _coefficients(alpha: float) -> tuple[float, ...]:
    """A polynomial for h = asinh(t/√df)·df/√(df + 1) in x = (df − 1)/(df + 1), highest power first.

    SciPy's quantile costs more per row than all the measures together. h runs smoothly from −log(alpha) at
    df = 0 to the normal quantile at df = ∞, so one polynomial serves every df.
    """
    import numpy as np
    from numpy.polynomial import chebyshev
    from scipy.special import betaln, stdtrit

    def h(x: Any) -> Any:
        df = (1 + x) / (1 - x)
        # Near df = 0 the quantile overflows, and the tail's leading term is exact.
        far_tail = np.log(2) - (np.log(alpha * df / 2) + betaln(df / 2, 0.5)) / df
        angle = np.where(far_tail > 20, far_tail, np.arcsinh(-stdtrit(df, alpha / 2) / np.sqrt(df)))
        return angle * df / np.sqrt(df + 1)

    series = chebyshev.chebtrim(chebyshev.chebinterpolate(h, _MAX_DEGREE), _TOLERANCE)
    return tuple(float(coefficient) for coefficient in chebyshev.cheb2poly(series)[::-1])
