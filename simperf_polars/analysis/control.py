"""Borrowing precision from a cheap method: which figures are adjusted, and how many cheap fits are worth running."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from simperf_polars.engine.inputs import StudyInputs
from simperf_polars.errors import SimperfError, argument, counted
from simperf_polars.measures.control import Controlled, Rows
from simperf_polars.measures.measure import Measure, check_needs
from simperf_polars.measures.statistic import Statistic
from simperf_polars.study.study import Study

LACKING = "replications that the control lacks"
_MOST_PER_COSTLY_FIT = 100


def with_control(study: Study, control: Any) -> Study:
    if control is None:
        return study
    check_needs(argument("control"), ["method", "rep"], study.roles)
    if study.cluster:
        raise SimperfError(
            f"{argument('control')} cannot be used with {argument('cluster')}: it needs independent rows."
        )
    if "rep" in study.spec.policies:
        raise SimperfError(
            f"{argument('control')} cannot be used with {argument('missing', 'rep')}, which would choose the control's "
            "rows by another rule where it runs alone."
        )
    return replace(study, control=control)


def controlled(measure: Measure, plain: Statistic, x: StudyInputs) -> Controlled | None:
    """The measure's figures with precision borrowed from the control; None for a measure that stays plain."""
    if not measure.borrows or measure.is_paired or plain.smooth is None or plain.quantile is not None:
        return None
    rows = Rows(x.size().cast(pl.Float64), x.in_control)
    return Controlled(plain, measure.build(x.control), rows, is_rate=measure.unit == "rate")


def check_control(study: Study, groups: pl.DataFrame) -> None:
    study.find_method("control", study.control, groups)
    if (short := groups.filter(pl.col(LACKING) > 0)).height:
        raise SimperfError(
            f"The control must have every replication that the other methods have, but it lacks "
            f"{counted(short[LACKING][0], 'replication')} where {study.place(short.head(1))}. Name the method that was "
            "run most often."
        )


def plan_figures(measures: Sequence[Measure], seconds: Measure | None, x: StudyInputs) -> dict[str, pl.Expr]:
    """For each measure, the best number of cheap fits for each costly one, and what that gains in equal time."""
    size = x.size().cast(pl.Float64)
    # With no timings, the cheap fits count as free, and their number is the present one.
    cost = None if seconds is None else seconds.build(x).value()
    cheap_cost = pl.lit(0.0) if cost is None else (x.in_control(cost) / cost).fill_nan(None)

    def row(figure: Controlled) -> pl.Expr:
        correlation = x.stage.keep(figure.correlation())
        shared = correlation.fill_null(0) ** 2
        best = (shared / (cheap_cost * (1 - shared))).sqrt().fill_nan(1).clip(1, _MOST_PER_COSTLY_FIT)
        ratio = x.stage.keep(x.in_control(size) / size if cost is None else best)
        gain = (1 + cheap_cost) / ((1 - shared + shared / ratio) * (1 + ratio * cheap_cost))
        return pl.struct(correlation=correlation, ratio=ratio, gain=gain)

    figures = {measure.name: controlled(measure, measure.build(x), x) for measure in measures}
    if not any(figures.values()):
        raise SimperfError("A control can adjust none of these measures: name a mean, a rate or a variance.")
    rows = (row(figure).alias(name) for name, figure in figures.items() if figure)
    return {"measures": pl.struct(rows), LACKING: x.without_control()}
