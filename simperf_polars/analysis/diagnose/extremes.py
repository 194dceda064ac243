"""Counts the extreme estimates and SEs. That takes quantiles, so groups that can have none are cleared first."""

import polars as pl

from simperf_polars.analysis.pairing import in_some_scenarios
from simperf_polars.engine.inputs import StudyInputs
from simperf_polars.engine.question import Question
from simperf_polars.engine.run import answer
from simperf_polars.measures.outliers import hinges
from simperf_polars.measures.sample import Sample
from simperf_polars.study.spec import DropBig
from simperf_polars.study.study import Study

FENCES = DropBig()
_MANY_ALIKE = 0.2  # as a share of the values
_IQR_IN_SDS = 1.35  # for normal values


def may_have_extremes(x: StudyInputs) -> pl.Expr:
    """False where the quartiles are so far apart that the fences must enclose the group's whole range."""

    def is_clear(sample: Sample, spreads: float) -> pl.Expr:
        reach, keep = (sample.max() - sample.min()) / spreads / 2, x.stage.keep
        below, above = sample <= keep(sample.mean() - reach), sample >= keep(sample.mean() + reach)
        return (pl.min_horizontal(below.hits(), above.hits()) > sample.count() / 4 + 1) | (reach.fill_null(0) == 0)

    return ~pl.all_horizontal(True, *(is_clear(*judged) for judged in _judged(x).values()))


def with_extremes(study: Study, groups: pl.DataFrame) -> pl.DataFrame:
    """The groups with their counts, in place of the column `may_have_extremes`."""
    suspects, groups = groups.filter("may_have_extremes"), groups.drop("may_have_extremes")
    if suspects.is_empty():
        return groups
    question = Question(lambda x: {name: _count(*judged) for name, judged in _judged(x).items()}, must_pair=False)
    counts, keys = answer(in_some_scenarios(study, suspects, groups), question).groups, study.table_keys
    if not keys:
        return groups.hstack(counts)
    return groups.join(counts, on=keys, how="left", nulls_equal=True, maintain_order="left")


def _judged(x: StudyInputs) -> dict[str, tuple[Sample, float]]:
    """For each count, its values and their fence in interquartile ranges."""
    judged = {"extreme_estimates": (x.scattered, FENCES.max)} if "estimate" in x.columns else {}
    if any(isinstance(x.columns.get(role), pl.Expr) for role in ("se", "var")):
        judged["extreme_ses"] = (x.se, FENCES.semax)
    return judged


def _count(x: Sample, spreads: float) -> pl.Expr:
    """How many values lie beyond the fence.

    If the middle half are all alike, as a discrete estimator's can be, there is no scale to judge by.

    If many are, as when a lasso gives 0, the hinges lie too close, so a value must also be far out by the SD.
    """
    low, high, median = *hinges(x), x.quantile(0.5)
    distance = abs(x - median)
    by_hinges, by_sd = ((distance > x.stage.keep(spreads * s)).hits() for s in (high - low, _IQR_IN_SDS * x.sd()))
    many_alike = (distance <= 0.0).hits() - 1 > _MANY_ALIKE * x.count()
    count = pl.when(many_alike).then(pl.min_horizontal(by_hinges, by_sd)).otherwise(by_hinges)
    return pl.when(high - low > 1e-12 * median.abs()).then(count).fill_null(0).cast(pl.Int64)
