"""`.perf` on Polars series and frames, and `sp.perf`. What a frame runs is loaded on first use."""

from collections.abc import Callable
from typing import Any, overload

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.measures.catalogue import Measures, listed
from simperf_polars.measures.statistic import Formula
from simperf_polars.namespace import Perf
from simperf_polars.namespace.bootstrap import Bootstrap

_FOR_EACH_ROW = ("is_outlier", "winsorize", "ecdf", "posterior_rank", *vars(Bootstrap))


@pl.api.register_series_namespace("perf")
class SeriesPerf:
    """The methods of `Expr.perf`, computed at once. A data argument is a number, or a series of the same length.

    A measure gives a number, `summary` gives a dict, and a method that is for each row gives a series.

    Examples:
        >>> pl.Series([1.0, 3.0]).perf.coverage(true=0, se=pl.Series([1.0, 1.0]))
        0.5
    """

    def __init__(self, series: pl.Series) -> None:
        self._series = series

    def __dir__(self) -> list[str]:
        return [name for name in dir(Perf) if not name.startswith("_")]

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in dir(self):
            raise AttributeError(f"Series.perf has no method {name!r}.")

        def computed(*arguments: Any, **keywords: Any) -> Any:
            columns: list[pl.Series] = []

            def as_column(given: Any) -> Any:
                if not isinstance(given, pl.Series):
                    return given
                if len(given) != len(self._series):
                    raise SimperfError(f"The series differ in length: {len(self._series):,} and {len(given):,}.")
                columns.append(given.alias(f"series {len(columns)}"))
                return pl.col(columns[-1].name)

            method = getattr(Perf(as_column(self._series)), name)
            expr = method(*map(as_column, arguments), **{key: as_column(given) for key, given in keywords.items()})
            found = pl.DataFrame(columns).select(expr).to_series()
            return found if name in _FOR_EACH_ROW else found.item()

        computed.__doc__ = getattr(Perf, name).__doc__
        return computed


@pl.api.register_lazyframe_namespace("perf")
class LazyFramePerf:
    def __init__(self, frame: pl.LazyFrame) -> None:
        self._frame = frame

    def summarize(
        self,
        *,
        measures: Measures = "standard",
        mcse: Formula = "standard",
        mc_level: float = 0.95,
        control: Any = None,
        **roles: Any,
    ) -> pl.LazyFrame:
        """The long table of `sp.summarize`, with nothing collected yet."""
        from simperf_polars.analysis.control import with_control
        from simperf_polars.analysis.summarize import Request, lazy_table
        from simperf_polars.results import Results

        asked = listed(measures)
        source = Results(self._frame, **roles)._source
        study = with_control(source.study_for(asked), control)
        return lazy_table(study, Request.of(study, asked, mcse, mc_level), source.warn)


@pl.api.register_dataframe_namespace("perf")
class DataFramePerf:
    def __init__(self, frame: pl.DataFrame) -> None:
        self._frame = frame

    def summarize(self, **arguments: Any) -> pl.DataFrame:
        """The long table of `sp.summarize`."""
        from simperf_polars.results import summarize

        return summarize(self._frame, **arguments).frame


@overload
def perf(column: str | pl.Expr, *more: str) -> Perf: ...
@overload
def perf(column: pl.Series) -> SeriesPerf: ...
@overload
def perf(column: pl.DataFrame) -> DataFramePerf: ...
@overload
def perf(column: pl.LazyFrame) -> LazyFramePerf: ...
def perf(column: Any, *more: str) -> Any:
    """The `.perf` of a named column, an expression, a series or a frame, in a form that type checkers can see."""
    return (pl.col(column, *more) if isinstance(column, str) else column).perf  # type: ignore[union-attr]
