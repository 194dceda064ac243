"""Performance over a whole curve or vector: each replication's estimands are reduced to one row."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from simperf_polars.analysis.familywise import checked_groups, family_counts, notes_on_members
from simperf_polars.analysis.summarize import OUTPUTS, Request, one_row_each
from simperf_polars.engine.families import FAMILY, MEMBERS, over_families
from simperf_polars.engine.inputs import StudyInputs
from simperf_polars.engine.planner import GROUP
from simperf_polars.engine.slices import without_keys
from simperf_polars.errors import SimperfError, argument, check_choice, listing
from simperf_polars.measures import joint
from simperf_polars.measures.measure import check_needs
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.stage import Stage
from simperf_polars.notes import Note
from simperf_polars.notes.analyses import incomplete_curves, truth_taken_as_exact
from simperf_polars.study.settings import Settings
from simperf_polars.study.spec import as_list
from simperf_polars.study.study import Study

_WEIGHT = "weight"


def table(study: Study, weights: str | None, formula: str, mc_level: float) -> tuple[pl.DataFrame, Settings]:
    check_needs("joint", ["estimand", "rep", "true"], study.roles)
    if weights is not None:
        check_choice("weights", weights, ["trapezoid"])
    if not (measures := [measure for measure in joint.MEASURES if measure.allowed_by(study.roles)]):
        check_needs("joint", ["estimate"], study.roles)
    study = replace(study, spec=replace(study.spec, alpha=study.alpha))  # a list of sizes is for tests
    assert study.estimand is not None
    asked, by_estimand = Request.of(study, measures, formula, mc_level), checked_groups(study)
    if weights is not None:
        _check_axis(study, by_estimand.groups[study.estimand])

    pooled = without_keys(study, [study.estimand])
    groups = pooled.sorted(pl.concat(_at_level(study, asked, weights, level) for level in as_list(study.spec.level)))
    notes = [
        *by_estimand.notes,
        *_left_out(pooled, groups),
        *notes_on_members(pooled, study.estimand, by_estimand.groups),
    ]
    if "true_mcse" in study.roles:
        notes.append(truth_taken_as_exact())
    choices = {"mcse": formula, "mc_level": asked.mc_level, "shown": list(asked.shown)}
    settings = Settings.of(pooled, groups, OUTPUTS, measures, notes=notes, **choices)
    settings = replace(settings, arguments={**settings.arguments, "weights": weights or "equal"})
    return one_row_each(groups, pooled.table_keys).rename(pooled.public(OUTPUTS)), settings


def _at_level(study: Study, asked: Request, weights: str | None, level: float) -> pl.DataFrame:
    study = replace(study, spec=replace(study.spec, level=level))
    points = _points(study)

    def figures(stage: Stage) -> dict[str, pl.Expr]:
        x = StudyInputs({role: pl.col(role) for role in points}, level=level, stage=stage)
        complete = Sample(stage, pl.lit(True), {}).where(*x.flags.values()).count()
        return {"measures": asked.figures(x)["measures"], "complete": complete, **family_counts(x)}

    return over_families(study, partial(_curves, study, points, weights), figures).with_columns(level=level)


def _points(study: Study) -> dict[str, Sample]:
    """What each point gives to each of a replication's figures."""
    x, points = study.inputs(), dict[str, Sample]()
    if joint.mean_bias.allowed_by(study.roles):
        points |= {joint.ERROR: x.error, joint.SQUARED_ERROR: x.error.squared(), joint.LARGEST_ERROR: abs(x.error)}
    if joint.mean_coverage.allowed_by(study.roles):
        missed = (~x.interval().covers(x.true)).map(lambda event: event.cast(pl.Float64))
        points |= {joint.WEIGHT_MISSED: missed, joint.ANY_MISSED: missed}
    return points


def _curves(study: Study, points: dict[str, Sample], weights: str | None, rows: pl.LazyFrame) -> pl.LazyFrame:
    """A row for each replication. A figure is missing if any point that it needs is."""
    assert study.estimand is not None
    rows = _with_weights(rows, study.estimand) if weights else rows.with_columns((1 / pl.col(MEMBERS)).alias(_WEIGHT))
    largest = (joint.LARGEST_ERROR, joint.ANY_MISSED)
    values = {role: x.values if role in largest else x.values * pl.col(_WEIGHT) for role, x in points.items()}
    curves = (
        rows.select(FAMILY, GROUP, MEMBERS, **values)
        .group_by(FAMILY)
        .agg(
            pl.min(GROUP, MEMBERS),
            *(pl.max(role) if role in largest else pl.sum(role) for role in points),
            *(pl.count(role).alias(f"points of {role}") for role in points),
        )
    )
    whole = (pl.when(pl.col(f"points of {role}") == pl.col(MEMBERS)).then(role) for role in points)
    return curves.select(FAMILY, GROUP, *whole)


def _with_weights(rows: pl.LazyFrame, estimand: str) -> pl.LazyFrame:
    """The trapezoid rule's, which sum to 1: each point has half of the gaps on either side of it."""
    t = pl.col("t")
    gaps = t.shift(-1).fill_null(t) - t.shift(1).fill_null(t)
    weight = (gaps / gaps.sum()).fill_nan(1.0).over(GROUP)
    grid = rows.select(GROUP, estimand).unique().with_columns(t=_as_numbers(pl.col(estimand))).sort(GROUP, "t")
    weights = grid.select(GROUP, estimand, weight.alias(_WEIGHT))
    return rows.join(weights, on=[GROUP, estimand], how="left", maintain_order="left")


def _as_numbers(estimand: pl.Expr) -> pl.Expr:
    """Through text, since a wide table's estimands are the names of its columns."""
    return estimand.cast(pl.String).cast(pl.Float64, strict=False)


def _check_axis(study: Study, levels: pl.Series) -> None:
    levels = levels.alias("level").unique().sort()
    is_number = levels.to_frame().select(_as_numbers(pl.col("level")).is_finite().fill_null(False)).to_series()
    if not is_number.all():
        raise SimperfError(
            f"{argument('weights', 'trapezoid')} needs estimands that are numbers, such as times, but "
            f"{study.names[str(study.estimand)]!r} has {listing(levels.filter(~is_number), 4)}."
        )


def _left_out(study: Study, groups: pl.DataFrame) -> Sequence[Note]:
    lost = groups.unique(study.keys or None).with_columns(lost=(pl.col("size") - pl.col("complete")).cast(pl.Int64))
    lost = lost.filter(pl.col("lost") > 0).drop("level").unique(study.keys or "lost")
    return [incomplete_curves(groups=study.concerned(lost, "lost"))] if lost.height else []
