"""`.perf` on Polars frames. It is registered on import, but what it runs is loaded on first use."""

from typing import Any

import polars as pl

from simperf_polars.measures.catalogue import Measures, listed
from simperf_polars.measures.statistic import Formula


@pl.api.register_lazyframe_namespace("perf")
class LazyFramePerf:
    def __init__(self, frame: pl.LazyFrame) -> None:
        self._frame = frame

    def summarize(
        self, *, measures: Measures = "standard", mcse: Formula = "standard", mc_level: float = 0.95, **roles: Any
    ) -> pl.LazyFrame:
        """The long table of `sp.summarize`, with nothing collected yet."""
        from simperf_polars.analysis.summarize import Request, lazy_table
        from simperf_polars.results import Results

        asked = listed(measures)
        source = Results(self._frame, **roles)._source
        study = source.study_for(asked)
        return lazy_table(study, Request.of(study, asked, mcse, mc_level), source.warn)


@pl.api.register_dataframe_namespace("perf")
class DataFramePerf:
    def __init__(self, frame: pl.DataFrame) -> None:
        self._frame = frame

    def summarize(self, **arguments: Any) -> pl.DataFrame:
        """The long table of `sp.summarize`."""
        from simperf_polars.results import summarize

        return summarize(self._frame, **arguments).frame
