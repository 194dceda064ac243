from simperf_polars.errors import SimperfError, SimperfWarning
from simperf_polars.namespace import perf
