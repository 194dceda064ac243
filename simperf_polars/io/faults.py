"""The old name of `io.errors`, until every module has the new one."""

from simperf_polars.io.errors import FAILURES, UnevenRows, damaged, first_line

__all__ = ["FAILURES", "UnevenRows", "damaged", "first_line"]
