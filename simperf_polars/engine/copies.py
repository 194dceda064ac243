"""Replications that are copies of others under new ids, as when workers share a seed.

Equal results prove nothing, since a discrete or rounded estimator gives many. Copies also leave a pattern that
independent draws do not, whatever their law: long runs that recur, or many values that all occur equally often.
"""

from collections.abc import Sequence

import polars as pl

from simperf_polars.engine.planner import GROUP

COPIES = "copies"  # in a group that has copies, the rows whose result an earlier row has
RESULT = "result"

_FEWEST = 20  # different results that must take part in a pattern
_RUN = 16  # rows; a power of 2
_LOG_ODDS = 20  # against any run's recurring by chance
# Under independent draws each value's count is nearly Poisson, and mixtures of those are log-convex. So of the values
# that occur m - 1, m or m + 1 times, at most 1 / (1 + 2 √(m / (m + 1))) are expected to occur m times, for m ≥ 2.
_MOST_AT_ONE_COUNT, _SDS = 0.38, 6


def copies(rows: pl.DataFrame, keys: Sequence[str], order: Sequence[str], *, by_counts: bool) -> pl.DataFrame:
    """The keys and COPIES of each group that has some. `order` puts a group's rows in the order of their making.

    Without `by_counts`, only runs are evidence: a derived quantity, such as a square, can pair off different results.
    """
    result, distinct = pl.col(RESULT), pl.col(RESULT).n_unique()
    rows = rows.filter(result.is_finite())
    groups = rows.group_by(keys).agg(distinct=distinct, **{COPIES: (pl.len() - distinct).cast(pl.Int64)})
    tied = groups.filter(pl.min_horizontal("distinct", COPIES) >= _FEWEST).with_row_index(GROUP)
    if tied.height:
        rows = rows.join(tied.select(*keys, GROUP), on=keys, nulls_equal=True, maintain_order="left")
        rows = rows.select(GROUP, RESULT, *order).sort(GROUP, *order, maintain_order=True)
        copied = pl.concat([_with_recurring_runs(rows), *([_with_equal_counts(rows)] if by_counts else [])])
        tied = tied.filter(pl.col(GROUP).is_in(copied.implode()))
    return tied.select(*keys, COPIES)


def _with_recurring_runs(rows: pl.DataFrame) -> pl.Series:
    result, size = pl.col(RESULT), pl.len().over(GROUP)
    surprise = (size / pl.len().over(GROUP, RESULT)).log().rolling_sum(_RUN)
    is_telling = (surprise > 2 * size.log() + _LOG_ODDS) & (result != result.shift(_RUN - 1))  # and not just sorted
    runs = rows.select(GROUP, RESULT, is_telling=is_telling, run=pl.struct(GROUP, RESULT).hash())
    for doubling in range(_RUN.bit_length() - 1):
        runs = runs.with_columns(run=pl.struct("run", before=pl.col("run").shift(2**doubling)).hash())
    recurring = runs.filter("is_telling").filter(pl.col("run").is_duplicated())
    return recurring.group_by(GROUP).agg(result.n_unique()).filter(result >= _FEWEST)[GROUP]


def _with_equal_counts(rows: pl.DataFrame) -> pl.Series:
    values, times = pl.col("values"), pl.col("times")
    spectrum = rows.group_by(GROUP, RESULT).len("times").group_by(GROUP, "times").len("values").sort(GROUP, "times")
    neighbours = (
        pl.when(times.shift(step) + step == times, pl.col(GROUP).shift(step) == pl.col(GROUP)).then(values.shift(step))
        for step in (1, -1)
    )
    total = values + pl.sum_horizontal(neighbours)
    most = _MOST_AT_ONE_COUNT * total + _SDS * (_MOST_AT_ONE_COUNT * (1 - _MOST_AT_ONE_COUNT) * total).sqrt()
    return spectrum.cast({"times": pl.Int64}).filter(times > 1, values > most)[GROUP]
