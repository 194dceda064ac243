"""Ending a scenario as soon as its rows are precise enough."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.runner.design import SCENARIO
from simperf_polars.runner.store.labels import Labels

_FIRST_LOOK, _GROWTH = 100, 1.5
_ENOUGH = "\0enough"  # a name that no factor or output has


class Looks(NamedTuple):
    """When to look at the rows so far, and how to tell which scenarios need more.

    The looks are fixed in advance, so that a scenario stops at the same place however it is run.
    """

    at: Iterable[int]  # numbers of replications, in rising order
    unfinished: Callable[[pl.LazyFrame, Labels], Collection[int]]  # gives the positions of those scenarios


def looks_until(until: object) -> Looks:
    if not isinstance(until, pl.Expr):
        raise SimperfError("until must be an expression, such as pl.col('est').perf.empse_mcse() < 0.01.")

    def unfinished(rows: pl.LazyFrame, labels: Labels) -> set[int]:
        # An MCSE is 0 when a rate has had no events yet, which says nothing of its precision.
        mcses = enumerate(_mcses_in(until, pl.LazyFrame(schema=rows.collect_schema())))
        informative = {f"{_ENOUGH}{number}": pl.all_horizontal(mcse.ne_missing(0)) for number, mcse in mcses}
        try:
            groups = rows.group_by(SCENARIO, "method", *labels).agg(until.alias(_ENOUGH), **informative).collect()
        except pl.exceptions.PolarsError as error:
            raise SimperfError(f"until cannot be computed on the rows: {str(error).splitlines()[0]}") from error
        if groups.schema[_ENOUGH] != pl.Boolean:
            raise SimperfError(
                "until must give one true or false for each method, as pl.col('est').perf.empse_mcse() < 0.01 does."
            )
        return set(groups.filter(~pl.all_horizontal(_ENOUGH, *informative).fill_null(False))[SCENARIO])

    return Looks(_growing(), unfinished)


def _growing() -> Iterator[int]:
    reps = _FIRST_LOOK
    while True:
        yield reps
        reps = math.ceil(reps * _GROWTH)


def _mcses_in(expression: pl.Expr, rows: pl.LazyFrame) -> Iterator[pl.Expr]:
    """The measures' MCSEs within an expression. Polars shows them only by their names, which pass on to any result."""
    inputs = expression.meta.pop()
    if inputs and _is_named_mcse(expression, rows) and not any(_is_named_mcse(each, rows) for each in inputs):
        yield expression
    else:
        yield from (mcse for each in inputs for mcse in _mcses_in(each, rows))


def _is_named_mcse(expression: pl.Expr, rows: pl.LazyFrame) -> bool:
    try:
        schema = rows.select(expression).collect_schema()
    except pl.exceptions.PolarsError:  # a part that means nothing outside its context
        return False
    return bool(schema) and all(name.endswith("_mcse") and dtype.is_float() for name, dtype in schema.items())
