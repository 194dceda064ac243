"""Asks a study for all that an assessment, the findings and a comparison need, in one go."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from simperf_polars.analysis import diagnose, summarize
from simperf_polars.analysis.assess import Assessment, judged_by
from simperf_polars.analysis.compare import Comparison, difference_in
from simperf_polars.analysis.diagnose import Findings
from simperf_polars.analysis.keys import group_ids, is_among
from simperf_polars.analysis.pairing import in_some_scenarios
from simperf_polars.analysis.scoreboard import leading_measures, scored_measures
from simperf_polars.analysis.summarize import Request, one_row_each
from simperf_polars.analysis.truth import truth_size
from simperf_polars.engine.inputs import StudyInputs
from simperf_polars.engine.question import Question
from simperf_polars.engine.run import Answer, answer
from simperf_polars.errors import SimperfError
from simperf_polars.measures.catalogue import CATALOGUE, SETS
from simperf_polars.measures.measure import Measure
from simperf_polars.measures.stage import as_struct
from simperf_polars.notes import Note
from simperf_polars.notes.analyses import not_compared
from simperf_polars.notes.findings import TITLES
from simperf_polars.study.settings import Settings
from simperf_polars.study.study import Study

Asked = Sequence[str | Measure]
_PAIRS = pl.Schema({"row": pl.UInt32, "difference": pl.Float64, "paired": pl.Float64, "threshold": pl.Float64})


@dataclass(frozen=True, eq=False)
class Review:
    """What the report shows."""

    assessment: Assessment  # its summary has missing_rate; only leading measures with no target that is met are ranked
    leading: Sequence[str]
    findings: Findings
    comparison: tuple[pl.DataFrame, Settings] | Note | None  # or why there is none; None if there is one method

    def where(self, kept: pl.Series) -> Review:
        """For some rows of the assessment's summary."""
        assessment, comparison = self.assessment.where(kept), self.comparison
        if isinstance(comparison, tuple):
            frame, settings = comparison
            shown = is_among(frame, settings.keys, assessment.summary, assessment.settings.keys)
            comparison = (frame.filter(shown), settings) if shown.any() else None
        findings = self.findings.among(assessment.summary, assessment.settings)
        return Review(assessment, self.leading, findings, comparison)


def assess(study: Study, asked: Asked, formula: str) -> Assessment:
    assessor = _Assessor.of(study, Request.of(study, asked, formula, 0.95))
    assessment, groups = assessor.assessed(*_together(study, *assessor.questions()))
    return assessor.ranked(assessment, groups, assessment.measures)


def findings(study: Study, asked: Asked) -> Findings:
    """The findings on the usual measures and on those asked for, where the roles allow them."""
    more = [item for item in asked if isinstance(item, Measure)]
    more += [m for m in CATALOGUE.values() if m.name in asked and m.allowed_by(study.roles)]
    more += [m for name in SETS if name in asked for m in Request.of(study, name, "standard", 0.95).measures]
    assessor = _Assessor.of(study, Request.of(study, "missing_rate", "standard", 0.95), [*diagnose.MEASURES, *more])
    summary, others, evidence = _together(study, *assessor.questions(), diagnose.QUESTION)
    found = diagnose.findings(study, *assessor.assessed(summary, others), evidence.groups)
    warnings = [note for note in found.settings.notes if note.code not in TITLES]  # the others are among the findings
    return replace(found, settings=replace(found.settings, notes=warnings))


def review(study: Study, asked: Asked, formula: str, mc_level: float) -> Review:
    request = Request.of(study, ["missing_rate", *asked], formula, mc_level)
    assessor = _Assessor.of(study, request, diagnose.MEASURES)
    questions = [*assessor.questions(), diagnose.QUESTION]
    compared: tuple[pl.DataFrame, Settings] | Note | None = not_compared(reason=None)
    found = None
    if study.method and (measures := _to_compare(study, request, asked)):
        try:
            comparison = Comparison.of(study, measures, {})
            *found, differences = _together(study, *questions, comparison.question(study))
            compared = comparison.finished(study, differences)
        except SimperfError as error:  # the ids may be unable to pair the methods; any other error comes again
            compared = not_compared(reason=str(error))
    summary, others, evidence = found or _together(study, *questions)
    assessment, groups = assessor.assessed(summary, others)
    leading = leading_measures(assessment.summary, assessment.settings, asked)
    return Review(
        assessor.ranked(assessment, groups, _worth_ranking(assessment, scored_measures(assessment, asked))),
        leading,
        diagnose.findings(study, assessment, groups, evidence.groups),
        compared if assessment.rows["method"].n_unique() > 1 else None,
    )


def _worth_ranking(assessment: Assessment, names: Sequence[str]) -> list[str]:
    """The measures on which some methods must be ranked, since none meets a target. Ranking takes another pass."""
    kinds = assessment.rows.group_by("measure", "at_null").agg(is_met=(pl.col("status") == "sound").any())
    return [name for name in names if name in kinds.filter(~pl.col("is_met"))["measure"]]


def _to_compare(study: Study, request: Request, asked: Asked) -> list[Measure]:
    """The measures that a report compares: the default ones and those named, but spread only if there is a truth."""
    comparable = (m for m in request.measures if m.is_comparable and m.name != "missing_rate")
    wanted = (m for m in comparable if m.compared == "always" or m.name in asked or m in asked)
    return [m for m in wanted if "true" in study.roles or not m.only_spread]


def _together(study: Study, *questions: Question) -> list[Answer]:
    """An answer to each, from one run of the engine, which computes what they share only once."""

    def figures(x: StudyInputs) -> dict[str, pl.Expr]:
        return {f"question{i}": as_struct(question.figures(x)) for i, question in enumerate(questions)}

    pairs = [question for question in questions if question.uses_reference]
    must_pair = any(question.must_pair for question in pairs)
    found = answer(study, Question(figures, must_pair=must_pair, uses_reference=bool(pairs)))
    answers = []
    for i, question in enumerate(questions):
        groups = found.groups.select(*study.table_keys, f"question{i}").unnest(f"question{i}")
        answers.append(replace(found, groups=groups, notes=[*found.notes, *question.notes(groups)]))
    return answers


@dataclass(frozen=True, eq=False)
class _Assessor:
    """Assesses the measures that were asked for. It also computes the `others` that they are judged by."""

    study: Study
    asked: Request
    others: Sequence[Measure]

    @staticmethod
    def of(study: Study, asked: Request, also: Collection[Measure] = ()) -> _Assessor:
        judges = [CATALOGUE[name] for measure in asked.measures for name in judged_by(measure)]
        allowed = {measure.name: measure for measure in (*also, *judges) if measure.allowed_by(study.roles)}
        return _Assessor(study, asked, [measure for name, measure in allowed.items() if name not in asked.shown])

    @property
    def measures(self) -> list[Measure]:
        return [*self.asked.measures, *self.others]

    def questions(self) -> list[Question]:
        def figures(x: StudyInputs) -> dict[str, pl.Expr]:
            noise = as_struct({measure.name: _noise(measure, x) for measure in self.measures})
            return {"noise": noise, **(replace(self.asked, measures=self.others).figures(x) if self.others else {})}

        return [summarize.question(self.study, self.asked), Question(figures)]

    def assessed(self, summary: Answer, others: Answer) -> tuple[Assessment, pl.DataFrame]:
        """The assessment, and its groups. Each group has a row of the assessment for each measure, in turn."""
        groups = summary.groups.with_columns(others.groups.drop("measures", strict=False))
        if self.others:
            every = [*summary.groups["measures"].struct.unnest(), *others.groups["measures"].struct.unnest()]
            groups = groups.with_columns(measures=pl.DataFrame(every).to_struct())
        request = replace(self.asked, measures=self.measures)
        frame, settings = summarize.finished(self.study, request, replace(summary, groups=groups))
        noise = one_row_each(groups.select(measures="noise"), []).drop("measure")
        return Assessment.of(frame, settings, noise), groups

    def ranked(self, assessment: Assessment, groups: pl.DataFrame, names: Collection[str]) -> Assessment:
        pairs = self.study.rep and self.study.control is None  # a paired difference knows nothing of a control
        return assessment.ranked(names, partial(self._paired, groups) if pairs else None)

    def _paired(self, groups: pl.DataFrame, contests: pl.DataFrame) -> pl.DataFrame:
        """A `Pairing`. In each round over the rows, the reference in a scenario is the method that leads there."""
        study = self.study
        on = [*study.table_keys, "measure"]
        rows = one_row_each(groups.select(*study.table_keys, "measures"), study.table_keys).select(on)
        contests = rows[contests["row"]].with_columns(
            *contests,
            scenario=group_ids(rows, study.by).gather(contests["row"]),
            lead=group_ids(rows, study.method).gather(contests["leader"]),
        )
        contests = contests.filter(pl.col("measure").is_in([m.name for m in self.measures if m.is_comparable]))
        found = [_PAIRS.to_frame()]
        for part in _rounds(contests.partition_by("measure", *study.setting_keys)):
            piece = replace(in_some_scenarios(study, part, groups), references=rows[part["leader"]].select(study.keys))
            contested = [measure for measure in self.measures if measure.name in part["measure"]]
            with suppress(SimperfError):  # its ids cannot pair the methods
                pairs = answer(piece, Question(partial(_differences, contested), uses_reference=True)).groups
                pairs = one_row_each(pairs, study.table_keys).cast({key: part.schema[key] for key in on})
                found.append(part.join(pairs, on=on, nulls_equal=True).select(_PAIRS.names()))
        return pl.concat(found)


def _rounds(measures: Sequence[pl.DataFrame]) -> list[pl.DataFrame]:
    """Joins the measures' contests into as few passes as it can.

    Measures share a round if they have the same leader wherever both are contested, as MSE and RMSE do.
    """
    rounds: list[pl.DataFrame] = []
    for contests in measures:
        for i, others in enumerate(rounds):
            both = pl.concat([others, contests])
            if both.n_unique(["scenario", "lead"]) == both["scenario"].n_unique():
                rounds[i] = both
                break
        else:
            rounds.append(contests)
    return rounds


def _differences(measures: Sequence[Measure], x: StudyInputs) -> dict[str, pl.Expr]:
    def row(measure: Measure) -> pl.Expr:
        pair = difference_in(measure, x)
        return pl.struct(difference=pair.value - pair.ref_value, paired=pair.mcse, threshold=pair.threshold)

    return {"measures": as_struct({measure.name: row(measure) for measure in measures})}


def _noise(measure: Measure, x: StudyInputs) -> pl.Expr:
    """What `Assessment.of` takes as its noise."""
    statistic = measure.build(x)
    standard = statistic.mcse("standard")
    in_truths_units = "true" in measure.needs and not (measure.unitless or measure.unit)
    return pl.struct(
        standard_mcse=standard,
        robust_mcse=statistic.mcse("robust") if measure.assumes_normal else standard,
        sd=statistic.standard() * statistic.rows.count().sqrt(),
        units=statistic.rows.independent(),
        scale=truth_size(x) if in_truths_units else pl.lit(float(measure.unitless)),
    )
