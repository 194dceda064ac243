"""`.perf` on expressions: thin typed methods, a file for each family of measures."""

import polars as pl

from simperf_polars.namespace.accuracy import Accuracy
from simperf_polars.namespace.bootstrap import Bootstrap
from simperf_polars.namespace.distribution import Distribution
from simperf_polars.namespace.estimates import Estimates
from simperf_polars.namespace.intervals import Intervals
from simperf_polars.namespace.pairs import Pairs
from simperf_polars.namespace.rejections import Rejections
from simperf_polars.namespace.standard_errors import StandardErrors
from simperf_polars.namespace.summary import Many


@pl.api.register_expr_namespace("perf")
class Perf(Estimates, Accuracy, StandardErrors, Intervals, Rejections, Pairs, Many, Distribution, Bootstrap):
    """Performance measures of a column of estimates, and their Monte Carlo standard errors.

    A data argument (`true`, `se`, `var`, `lower`, `upper`, `df`, `ref`, `null`) is a column name, an expression
    or a number. K is the number of rows in which a measure's inputs are usable, and S the estimates' SD.
    """
