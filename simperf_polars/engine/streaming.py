"""Formulas that one pass over the rows can give, with no row held in memory."""

from __future__ import annotations

from functools import cached_property, partial

import polars as pl

from simperf_polars.engine.by_file import ByFile
from simperf_polars.engine.planner import SMALL, MergingPass, Planner
from simperf_polars.engine.question import SIZE, Question, inputs_of
from simperf_polars.engine.replications import Inspection
from simperf_polars.engine.screening import check_rows, screen, without_nulls
from simperf_polars.engine.slices import PROBE_ROWS
from simperf_polars.engine.steps import of_kind
from simperf_polars.study.study import Study


class Stream:
    """A question's formulas, laid out for one pass over a study."""

    def __init__(self, study: Study, question: Question) -> None:
        self._study, self._planner = study, Planner(has_clusters=bool(study.cluster))
        self._outputs = question.outputs(study, inputs_of(study, self._planner))
        self._aggregates = of_kind(self._planner.behind(self._outputs.values()), "aggregate")

    @staticmethod
    def of(study: Study, question: Question) -> Stream | None:
        """None if one pass is not enough."""
        if question.uses_reference or not study.policy.streams:
            return None
        stream = Stream(study, question)
        return stream if stream._planner.streams(stream._outputs, screen(study, study.rows).collect_schema()) else None

    def groups(self) -> pl.DataFrame:
        """The keys, the outputs, and what the checks of the replications found."""
        rows = self._study.rows
        first = rows.head(PROBE_ROWS).collect()
        if first.height < PROBE_ROWS:
            return self._of_small_study(first)
        if rows.head(SMALL + 1).select(pl.len()).collect().item() <= SMALL:
            return self._of_small_study(rows.collect())
        inspection = Inspection(self._study, self._merged(self.cells(rows).collect()), small=False)
        return inspection.findings(inspection.rows(first.lazy() if inspection.are_all_in(first) else rows).collect())

    def groups_by_file(self, files: ByFile) -> pl.DataFrame:
        """The same, from what each file adds."""
        small = files.collect(lambda rows: rows.select(pl.len().cast(pl.Int64)), "size").sum().item() <= SMALL
        cells = files.collect(partial(self.cells, small=small), engine="in-memory" if small else "auto")
        inspection = Inspection(self._study, self._merged(cells), small=small)
        return inspection.findings(files.collect(inspection.rows, "inspection"))

    def groups_from(self, cells: pl.DataFrame) -> pl.DataFrame:
        """The same, for a lazy query, which had to stream the rows before their number was known."""
        groups = self._merged(cells)
        if groups[SIZE].sum() <= SMALL:
            return self._of_small_study(self._study.rows.collect())
        inspection = Inspection(self._study, groups, small=False)
        return inspection.findings(inspection.rows(self._study.rows).collect())

    def cells(self, rows: pl.LazyFrame, *, small: bool = False) -> pl.LazyFrame:
        """What these rows, which may be any part of the study's, add to the figures."""
        rows = without_nulls(self._study, screen(self._study, rows))
        return self._merging.cells(rows, self._study.keys, small=small)

    def _merged(self, cells: pl.DataFrame) -> pl.DataFrame:
        check_rows(self._study, cells.height)
        return self._planner.finished(self._merging.merged(cells, self._study.keys), self._study.keys, self._outputs)

    @cached_property
    def _merging(self) -> MergingPass:
        return MergingPass(self._planner, self._aggregates)

    def _of_small_study(self, rows: pl.DataFrame) -> pl.DataFrame:
        check_rows(self._study, rows.height)
        study, planner = self._study, self._planner
        found = planner.aggregated(screen(study, rows.lazy()), study.keys, self._aggregates, small=True)
        inspection = Inspection(study, planner.finished(found, study.keys, self._outputs), small=True)
        return inspection.findings(inspection.rows(rows.lazy()).collect())
