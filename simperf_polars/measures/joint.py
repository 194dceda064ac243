"""The measures of a curve or a vector. Each row is a replication, with what its points come to together."""

from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.measure import measure, tenth_of_value
from simperf_polars.measures.statistic import Statistic, magnitude_of, mean_of, rate_of
from simperf_polars.measures.usable import own_role

ERROR = own_role("quantity", "weighted errors")
SQUARED_ERROR = own_role("quantity", "weighted squared errors")
LARGEST_ERROR = own_role("quantity", "the largest error")
WEIGHT_MISSED = own_role("quantity", "the weight of the points missed")
ANY_MISSED = own_role("quantity", "whether any point was missed")


@measure("Mean bias", "estimate", "true", target=0, plotted=True)
def mean_bias(x: Inputs) -> Statistic:
    return mean_of(x.own(ERROR))


@measure("Integrated MSE", "estimate", "true", better="lower", threshold=tenth_of_value, plotted=True)
def imse(x: Inputs) -> Statistic:
    return magnitude_of(x.own(SQUARED_ERROR))


@measure("Largest error", "estimate", "true", better="lower", threshold=tenth_of_value)
def max_error(x: Inputs) -> Statistic:
    return mean_of(x.own(LARGEST_ERROR))


@measure("Mean coverage", "true", "interval", unit="rate", target="level", plotted=True)
def mean_coverage(x: Inputs) -> Statistic:
    return mean_of(x.own(WEIGHT_MISSED).map(lambda missed: 1 - missed))


@measure("Simultaneous coverage", "true", "interval", unit="rate", plotted=True)
def joint_coverage(x: Inputs) -> Statistic:
    """It has no target, since intervals for single points do not promise to cover all at once."""
    return rate_of(x.own(ANY_MISSED) < 1.0)


MEASURES = [mean_bias, imse, max_error, mean_coverage, joint_coverage]
