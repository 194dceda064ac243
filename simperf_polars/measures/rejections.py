"""How often a test rejects."""

from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.measure import measure
from simperf_polars.measures.statistic import Statistic, rate_of

TESTS = ("power", "rejection_rate")


@measure("Power", "interval", set="core", unit="rate")
def power(x: Inputs) -> Statistic:
    return rate_of(x.interval(x.alpha).rejects(x.null))


@measure("Rejection rate", "p_value", set="core", unit="rate")
def rejection_rate(x: Inputs) -> Statistic:
    return rate_of(x.p_value <= x.alpha if x.inclusive else x.p_value < x.alpha)


def size_of(name: str, level: float, alpha: float, *, has_limits: bool) -> float:
    """The nominal size of the test behind a measure. Given limits make a test of their own level."""
    return round(1 - level, 15) if name == "power" and has_limits else alpha
