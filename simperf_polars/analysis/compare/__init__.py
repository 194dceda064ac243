"""Each method against the reference: the difference, its paired MCSE and a verdict."""

from collections.abc import Mapping
from functools import partial

import polars as pl

from simperf_polars.analysis.compare.notes import doubts, remarks
from simperf_polars.analysis.compare.verdicts import OUTPUTS, Comparison
from simperf_polars.analysis.nulls import null_settings
from simperf_polars.analysis.tables import one_row_each
from simperf_polars.engine.question import Question
from simperf_polars.engine.run import answer
from simperf_polars.measures.catalogue import Measures
from simperf_polars.measures.measure import check_needs
from simperf_polars.notes import remark
from simperf_polars.study.settings import Settings
from simperf_polars.study.study import Study


def compare(
    study: Study, measures: Measures | None, thresholds: Mapping[str, float] | None
) -> tuple[pl.DataFrame, Settings]:
    check_needs("compare", ["method"], study.roles)
    comparison = Comparison.of(study, measures, thresholds or {})
    found = answer(study, Question(comparison.figures, partial(doubts, study), uses_reference=True))
    groups, names = found.groups, study.public(OUTPUTS)
    notes = [*found.notes, *(remark(message=text) for text in remarks(study, groups) if text not in found.notes)]
    nulls = null_settings(study, groups, names)
    settings = Settings.of(study, groups, OUTPUTS, comparison.measures, notes=notes, **nulls)
    others = groups.filter(~study.is_method(study.find_method("ref", study.ref, groups)))
    return one_row_each(others, study.table_keys).rename(names), settings
