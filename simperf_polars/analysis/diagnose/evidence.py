"""The figures that `diagnose` reasons from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from simperf_polars.analysis.assess import Assessment, distinct_shares
from simperf_polars.analysis.diagnose.extremes import may_have_extremes, with_extremes
from simperf_polars.analysis.pairing import expected_replications, replication_figures
from simperf_polars.analysis.summarize import GAIN, one_row_each
from simperf_polars.analysis.truth import truth_range, truth_varies
from simperf_polars.engine.inputs import StudyInputs
from simperf_polars.engine.question import Question
from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.measures.measure import Facts
from simperf_polars.study.study import Study

_JUDGED = ("missing_rate", "bias", "coverage", "be_coverage")
MEASURES = [m for m in CATALOGUE.values() if m.name in _JUDGED or m.is_test or m.assumes_normal]


@dataclass(frozen=True)
class Figure:
    """A row of the assessment."""

    measure: Facts
    value: float
    mcse: float | None  # robust, where the standard one assumes normal estimates
    standard_mcse: float | None
    nsim: int
    units: float
    sd: float | None
    target: float | None
    side: int | None
    status: str

    def clears(self, mcses: float) -> bool:
        return self.mcse is not None and abs(self.value) > mcses * self.mcse

    @property
    def data(self) -> list[float]:
        """As a finding holds it."""
        return [self.value, self.mcse or 0]


@dataclass(frozen=True)
class Evidence:
    """About one group."""

    study: Study
    measures: Mapping[str, Figure]  # those that are defined, and that no varying truth spoils
    size: int
    fits: int
    fewest_usable: int  # for any one of the usual measures
    replications: int
    expected: int
    copies: int  # replications that repeat another's result
    width: float | None = None  # the mean, of limits that were given
    truth_varies: bool = False
    least_truth: float = 0
    most_truth: float = 0
    extreme_estimates: int | None = None
    extreme_ses: int | None = None
    zero_ses: int = 0


def evidence_of(study: Study, assessment: Assessment, groups: pl.DataFrame, figures: pl.DataFrame) -> list[Evidence]:
    settings, noise = assessment.settings, one_row_each(groups.select(measures="noise"), [])
    is_plain = pl.lit(assessment.summary[GAIN].is_null() if settings.control else True)
    rows = assessment.rows.with_columns(
        mcse=pl.when(is_plain).then(noise["robust_mcse"]).otherwise("mcse"),
        standard_mcse=pl.when(is_plain).then(noise["standard_mcse"]),
        group=pl.col("row") // (assessment.rows.height // groups.height),
    )
    usual = rows.filter(pl.col("measure").is_in([measure.name for measure in MEASURES]))
    fewest = usual.group_by("group", maintain_order=True).agg(pl.min("nsim"))["nsim"]
    facts = {name: settings.facts(name) for name in rows["measure"].unique()}
    measures: list[dict[str, Figure]] = [{} for _ in range(groups.height)]
    defined = rows.filter(pl.col("value").is_not_null(), ~settings.spoilt(assessment.summary))
    for group, name, *fields in defined.select("group", *Figure.__annotations__).iter_rows():
        measures[group][name] = Figure(facts[name], *fields)
    distinct = distinct_shares(assessment.summary, settings).gather_every(rows.height // groups.height)
    copies = (pl.col("size") * (1 - pl.lit(distinct))).round().cast(pl.Int64)
    figures = figures.with_columns(expected=expected_replications(study), fewest_usable=fewest, copies=copies)
    figures = with_extremes(study, figures).drop(study.table_keys)
    return [Evidence(study, own, **row) for own, row in zip(measures, figures.iter_rows(named=True), strict=True)]


def _figures(x: StudyInputs) -> dict[str, pl.Expr]:
    found: dict[str, Any] = {"size": x.size(), "may_have_extremes": may_have_extremes(x), **replication_figures(x)}
    if (varies := truth_varies(x)) is not None:
        found |= zip(("truth_varies", "least_truth", "most_truth"), (varies, *truth_range(x)), strict=True)
    if x.has_limits:
        found["width"] = CATALOGUE["width"].build(x).value()
    if any(isinstance(x.columns.get(role), pl.Expr) for role in ("se", "var")):
        found["zero_ses"] = (x.se <= 0.0).hits().cast(pl.Int64)
    return found


QUESTION = Question(_figures, must_pair=False)
