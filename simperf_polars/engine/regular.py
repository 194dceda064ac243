"""The fast path for regular rows.

A row is regular if it is a failed fit or has every input usable, and has nothing to warn of. Most rows are. Then all
the measures share one mask, and so most of their aggregates, and nothing needs to be counted for the user.
"""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from simperf_polars.engine.inputs import StudyInputs
from simperf_polars.engine.planner import Planner
from simperf_polars.engine.screening import doubtful
from simperf_polars.measures import central
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.stage import Stage
from simperf_polars.measures.usable import is_own, usable
from simperf_polars.study.spec import Policy
from simperf_polars.study.study import Study


def applies_to(study: Study) -> bool:
    """A policy counts and masks rows in its own way."""
    return "estimate" in study.data and study.policy == Policy()


def irregular(study: Study, stage: Stage) -> pl.Expr:
    """True in each row that is not regular."""
    flags = study.inputs(stage).flags
    others = (flag for role, flag in flags.items() if not _stands_alone(role))
    partial = flags["estimate"] & ~pl.all_horizontal(True, *others).fill_null(False)
    return pl.any_horizontal(partial, *doubtful(study, flags).values()).fill_null(False)


def holds_for(study: Study, rows: pl.DataFrame) -> bool:
    if not applies_to(study):
        return False
    planner = Planner()
    found = {"any": planner.aggregate(irregular(study, planner).any())}
    return not planner.query(rows.lazy(), [], found).collect().item()


def _stands_alone(role: str) -> bool:
    return role in ("estimate", "p_value") or is_own(role)


@dataclass(frozen=True, eq=False)
class RegularInputs(StudyInputs):
    @cached_property
    def flags(self) -> dict[str, pl.Expr]:
        return {role: self.stage.keep(flag) for role, flag in usable(self.columns).items() if _stands_alone(role)}

    @cached_property
    def estimate(self) -> Sample:
        return super().estimate.masked()

    def squares(self, sample: Sample) -> Sample:
        return _Squares(self.stage, sample.squared().raw, sample.conditions, sample, is_masked=sample.is_masked)


@dataclass(frozen=True, eq=False)
class _Squares(Sample):
    """Their mean is the variance plus the squared mean, which a table with the bias in it has anyway."""

    roots: Sample

    def mean(self) -> pl.Expr:
        return self.stage.keep(central.second(self.roots).fill_null(0) + self.roots.mean() ** 2)
