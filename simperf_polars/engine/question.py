"""A question's formulas, laid out for one study."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import polars as pl

from simperf_polars.engine.inputs import StudyInputs
from simperf_polars.engine.planner import Planner
from simperf_polars.engine.screening import FAILED, tallies
from simperf_polars.measures.aggregate import RARE_COUNT, Aggregate
from simperf_polars.measures.stage import as_struct
from simperf_polars.notes import Note
from simperf_polars.study.spec import Policy, as_list
from simperf_polars.study.study import Study

Figures = Callable[[StudyInputs], Mapping[str, pl.Expr]]  # for each group, by name

# Columns that the engine adds to the groups for its own checks.
SIZE = "size"
REPEATS = "repeats"  # rows whose replication id an earlier row of the group has; null where that was not examined
CLUSTERS = "clusters"
P_VALUES, PROPER_P_VALUES = "p-values", "p-values between 0 and 1"


@dataclass(frozen=True)
class Question:
    figures: Figures
    notes: Callable[[pl.DataFrame], Sequence[Note]] = lambda groups: []  # what the figures give cause to warn of
    must_pair: bool = True  # or else ids that cannot pair the methods leave them unpaired
    uses_reference: bool = False  # said beforehand, this spares the engine the time of finding it out

    def outputs(self, study: Study, x: StudyInputs) -> dict[str, pl.Expr]:
        """A struct of the figures for each level and alpha, and the counts that the checks read."""
        outputs = {
            _column(i): as_struct(self.figures(replace(x, level=level, alpha=alpha)))
            for i, (level, alpha) in enumerate(_settings(study))
        }
        outputs[SIZE] = x.size()
        if study.cluster:
            outputs[CLUSTERS] = x.own_rows().independent()
        if "p_value" in study.data:
            outputs[P_VALUES] = x.p_value.count()
            outputs[PROPER_P_VALUES] = x.p_value.map(lambda p: p.is_between(0, 1, "none")).hits()
        for tally in tallies(study, x):
            outputs[tally.name] = x.stage.aggregate(Aggregate(RARE_COUNT, (), {tally.rows.meta: tally.rows})).cast(
                pl.Int64
            )
        return outputs


def inputs_of(study: Study, planner: Planner) -> StudyInputs:
    failed = None if study.policy == Policy() else pl.col(FAILED)
    return replace(StudyInputs.of(study, planner), failed=failed)


def unfolded(study: Study, groups: pl.DataFrame) -> pl.DataFrame:
    """The keys and a column for each figure, with a row for each group at each level and alpha."""
    parts = []
    for i, (level, alpha) in enumerate(_settings(study)):
        keys = groups.with_columns(level=level, alpha=alpha).select(study.table_keys)
        parts.append(pl.DataFrame([*keys, *groups[_column(i)].struct.unnest()]))
    return study.sorted(pl.concat(parts))


def _settings(study: Study) -> list[tuple[float, float]]:
    return list(product(as_list(study.spec.level), as_list(study.spec.alpha)))


def _column(i: int) -> str:
    return f"figures{i}"
