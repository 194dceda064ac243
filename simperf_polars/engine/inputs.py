"""What a question's formulas can see: a group's rows, and the reference method beside them."""

from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import polars as pl

from simperf_polars.engine.planner import CONTROL, DISTINCT_REPS, EXPECTED_REPS, REFERENCE
from simperf_polars.engine.screening import FAILED
from simperf_polars.measures.aggregate import Reduction
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.stage import Stage
from simperf_polars.study.study import Study

REF = "ref_"  # before a column's name, the reference method's value in the same replication
OF_CONTROL = "control_"  # and likewise the control's
EVERY_REF = "every reference row"  # read only by a formula that also needs the replications that the method lacks


@dataclass(frozen=True, eq=False)
class StudyInputs(Inputs):
    """The engine finds what to supply from the columns that a formula reads."""

    roles: Collection[str] = ()  # all that the study has

    @classmethod
    def of(cls, study: Study, stage: Stage) -> Self:
        inputs = study.inputs(stage)
        return cls(**{field.name: getattr(inputs, field.name) for field in fields(inputs)}, roles=study.roles)

    @cached_property
    def reference(self) -> Self:
        """The reference method's row of the same replication."""
        return self._beside(REF)

    @cached_property
    def control(self) -> Self:
        """The control's row of the same replication."""
        return self._beside(OF_CONTROL)

    def _beside(self, prefix: str) -> Self:
        beside = {role: pl.col(prefix + role) for role, column in self.columns.items() if isinstance(column, pl.Expr)}
        return replace(self, columns={**self.columns, **beside}, failed=pl.col(prefix + FAILED))

    @cached_property
    def ref(self) -> Sample:
        beside = self.reference.estimate
        return _Reference(self.stage, beside.raw, beside.conditions, self, self.estimate)

    @cached_property
    def ref_scattered(self) -> Sample:
        beside = self.reference.scattered
        return _Reference(self.stage, beside.raw, beside.conditions, self, self.scattered)

    def is_control(self) -> pl.Expr:
        return pl.col(CONTROL) == pl.int_range(pl.len())

    def in_control(self, value: pl.Expr) -> pl.Expr:
        return self.stage.keep(value.gather(pl.col(CONTROL)))

    def without_control(self) -> pl.Expr:
        """How many of the group's replications the control lacks."""
        return self.own_rows().where(pl.col(OF_CONTROL + FAILED).is_null()).count().cast(pl.Int64)

    def is_reference(self) -> pl.Expr:
        return pl.col(REFERENCE) == pl.int_range(pl.len())

    def in_reference(self, value: pl.Expr) -> pl.Expr:
        return self.stage.keep(value.gather(pl.col(REFERENCE)))

    def size(self) -> pl.Expr:
        """The number of rows in the group, usable or not."""
        return self.own_rows().count().cast(pl.Int64)

    def own_rows(self) -> Sample:
        return Sample(self.stage, pl.lit(True), {}).where(
            *(() if self.failed is None else (self.failed.is_not_null(),))
        )

    def replications(self) -> tuple[pl.Expr, pl.Expr]:
        """How many different replications the group has, and how many its scenario should have."""
        return pl.col(DISTINCT_REPS), pl.col(EXPECTED_REPS)


@dataclass(frozen=True, eq=False)
class _Reference(Sample):
    """The reference's estimates. Their aggregates come from its own group, and not once more from each method's."""

    method: StudyInputs
    own: Sample  # the same quantity in the method's own rows

    def reduce(self, reduction: Reduction) -> pl.Expr:
        return self.method.in_reference(self.own.reduce(reduction))

    def count(self) -> pl.Expr:
        return self.method.in_reference(self.own.count())

    def independent(self) -> pl.Expr:
        return self.method.in_reference(self.own.independent())

    @cached_property
    def usable(self) -> pl.Expr:
        return self.stage.keep(self.stage.meets(self.conditions) & pl.col(EVERY_REF))
