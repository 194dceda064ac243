"""What the page keeps of a large study. The groups with the most faults are the last to go."""

from dataclasses import dataclass, replace

import polars as pl

from simperf_polars.analysis.keys import group_ids
from simperf_polars.analysis.review import Review
from simperf_polars.errors import counted
from simperf_polars.report.page.figures import Figures

MOST_BYTES = 10_000_000
_SAMPLE = 200  # replications of each group, where there are too many rows to read


@dataclass(frozen=True)
class Limits:
    """The most of each thing that a page holds."""

    figures: int = 70_000
    findings: int = 8_000
    panels: int = 5_000  # groups whose replications are drawn
    rows: int = 1_000_000  # that are read to draw them
    static: int = 2_500  # cells of each table that needs no script

    def halved(self) -> "Limits":
        return Limits(*(max(limit // 2, 1) for limit in vars(self).values()))


LIMITS = Limits()


def _faultiest_first(figures: Figures) -> pl.DataFrame:
    """Each group's scenario, method and first row; the scenarios with the most faults come first."""
    groups = figures.rows.group_by("scenario", "method").agg(
        pl.first("row"), faults=(pl.col("status") == "fault").sum()
    )
    return groups.sort(-pl.sum("faults").cast(pl.Int64).over("scenario"), "scenario", "method").drop("faults")


def within(review: Review, figures: Figures, most: int) -> tuple[Review, Figures, list[str]]:
    """With at most so many figures, and what that leaves out: first the other measures, and then groups."""
    if figures.rows.height <= most:
        return review, figures, []
    assessment, left_out = review.assessment, []
    measures = [name for name in assessment.measures if name in (*review.leading, "missing_rate")]
    if len(measures) < len(assessment.measures):
        left_out.append(counted(len(assessment.measures) - len(measures), "other measure"))
    groups, room = _faultiest_first(figures), max(most // len(measures), 1)
    if groups.height > room:
        left_out.append(f"{groups.height - room:,} of {groups.height:,} groups, those with the fewest faults")
        ids = group_ids(assessment.summary, assessment.settings.keys)
        review = review.where(ids.is_in(ids.gather(groups["row"].head(room)).implode()))
    review = replace(review, assessment=replace(review.assessment, measures=measures))
    return review, Figures(review), left_out


def groups_to_draw(figures: Figures, limits: Limits) -> tuple[pl.DataFrame, int, int]:
    """The groups to draw, with their `len`; one replication in how many is read; and the scenarios left out."""
    every = _faultiest_first(figures).filter(pl.col("scenario").is_in(figures.originals.implode()))
    sizes = figures.settings.replications(figures.assessment.summary).gather(every["row"])
    small = sizes.sort()[len(sizes) // 10]
    stride = 1 if sizes.sum() <= limits.rows else max(small // _SAMPLE, 1)
    fits = (pl.lit(sizes).cum_sum() <= limits.rows * stride) & (pl.int_range(pl.len()) < limits.panels)
    is_first = pl.col("scenario") == pl.first("scenario")
    drawn = every.with_columns(len=sizes, fits=fits).filter(pl.all("fits").over("scenario") | is_first)
    return drawn.head(limits.panels), stride, every["scenario"].n_unique() - drawn["scenario"].n_unique()
