"""The tally of an assessment: where each method is sound, where it is the best, and its worst value."""

from collections.abc import Sequence

import polars as pl

from simperf_polars.analysis.assess import Assessment
from simperf_polars.analysis.keys import group_ids, strata
from simperf_polars.measures.measure import Measure
from simperf_polars.study.columns import without_clashes
from simperf_polars.study.order import in_order
from simperf_polars.study.settings import Settings

OUTPUTS = ("measure", "scenarios", "sound", "best", "worst_value")


def leading_measures(summary: pl.DataFrame, settings: Settings, asked: Sequence[str | Measure]) -> list[str]:
    """Those that the user named, and the usual few of a set, if they have a value anywhere."""
    defined = set(summary.filter(pl.col("value").is_finite())["measure"]) - {"nsim"}
    return [name for name in settings.shown if name in defined and (name in asked or settings.facts(name).plotted)]


def scored_measures(assessment: Assessment, asked: Sequence[str | Measure]) -> list[str]:
    """Those of the leading measures that a scoreboard's table shows. Spread alone is shown only if it was named."""
    leading = leading_measures(assessment.summary, assessment.settings, asked)
    return [name for name in leading if name in asked or not assessment.settings.facts(name).only_spread]


def tally(assessment: Assessment, measures: Sequence[str]) -> pl.DataFrame:
    """A row for each stratum, method and measure, with `row`, the first of the assessment's rows that it counts.

    A test has one for the scenarios in which its null is true, `at_null`, and one for the others.
    """
    settings, names = assessment.settings, [name for name in measures if name != "nsim"]
    rows = assessment.rows.with_columns(group=group_ids(assessment.summary, strata(settings) + settings.method))
    status, best = pl.col("status"), pl.col("best")
    judged = status != "unjudged"
    # A figure that could not be judged is not held against a method, so its scenario is not counted.
    counted = (
        pl.when(judged.any())
        .then(judged | best.fill_null(False))
        .when(best.count() > 0)
        .then(best.is_not_null())
        .otherwise(True)
    )
    rows = rows.filter(pl.col("measure").is_in(names)).with_columns(counted=counted.over("group", "measure", "at_null"))
    board = rows.group_by("group", "measure", "at_null").agg(
        pl.first("row"),
        scenarios=pl.sum("counted").cast(pl.Int64),
        **{name: pl.when(judged.any()).then((status == name).sum()).cast(pl.Int64) for name in ("sound", "cautious")},
        best=pl.when(best.count() > 0).then(best.sum()).cast(pl.Int64),
        worst_value=pl.col("value").filter(pl.col("distance") == pl.max("distance")).first(),
    )
    return board.sort(pl.col("measure").cast(pl.Enum(names)), ~pl.col("at_null"), "row")


def scoreboard(assessment: Assessment) -> pl.DataFrame:
    settings, board = assessment.settings, tally(assessment, assessment.measures)
    is_apart = pl.col("at_null") & ~pl.col("at_null").all().over("measure")
    board = board.with_columns(pl.when(is_apart).then(pl.col("measure") + "_at_null").otherwise("measure"))
    keys = strata(settings) + settings.method
    names, firsts = without_clashes(OUTPUTS, keys), assessment.summary[board["row"]]
    columns = {name: firsts[key] for name, key in zip(names, keys, strict=True)}
    table = pl.DataFrame(columns | {name: board[name] for name in OUTPUTS})
    return in_order(table, names, {name: settings.order.get(key, []) for name, key in zip(names, keys, strict=True)})
