"""The error rates and powers of families of tests, under adjustments for multiple testing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from simperf_polars.analysis.summarize import OUTPUTS, Request, one_row_each
from simperf_polars.analysis.truth import null_figures, null_holds
from simperf_polars.engine.families import FAMILY, MEMBERS, over_families
from simperf_polars.engine.inputs import StudyInputs
from simperf_polars.engine.planner import GROUP
from simperf_polars.engine.question import Question
from simperf_polars.engine.run import Answer, answer
from simperf_polars.engine.slices import without_keys
from simperf_polars.errors import SimperfError, argument, check_choice
from simperf_polars.measures.families import ADJUSTMENTS, FALSE_NULLS, MEASURES, RIGHT, WRONG
from simperf_polars.measures.measure import check_needs
from simperf_polars.measures.rejections import wald_p_value
from simperf_polars.measures.stage import Stage
from simperf_polars.notes import Note
from simperf_polars.notes import analyses as say
from simperf_polars.study.settings import Settings
from simperf_polars.study.spec import as_list
from simperf_polars.study.study import Study

_REQUEST = Request(MEASURES, "standard", 0.95)


@dataclass(frozen=True)
class _Rule:
    """When a hypothesis is rejected."""

    adjust: str
    alpha: float

    def column(self, what: str) -> str:
        return f"{what}, {self.adjust}, {self.alpha!r}"


def familywise(study: Study, adjust: Any) -> tuple[pl.DataFrame, Settings]:
    is_list = isinstance(adjust, list)
    adjustments = _adjustments(adjust if is_list else [adjust])
    check_needs("familywise", ["estimand", "rep", "true"], study.roles)
    check_tests("familywise", study)
    study = without_levels(study)
    rules = [_Rule(name, alpha) for name in adjustments for alpha in as_list(study.spec.alpha)]

    found = over_families(study, partial(_counts, study, rules), partial(_figures, rules))
    assert study.estimand is not None
    by_estimand, pooled = checked_groups(study), without_keys(study, [study.estimand])
    own = _left_out(pooled, found) + notes_on_members(pooled, study.estimand, by_estimand.groups)

    groups = pl.concat(
        found.select(
            pl.exclude([each.column("figures") for each in rules]),
            adjust=pl.lit(rule.adjust),
            alpha=rule.alpha,
            measures=rule.column("figures"),
        )
        for rule in rules
    )
    if is_list:
        pooled = pooled.with_factor("adjust", adjustments, OUTPUTS)
        groups = groups.rename({"adjust": pooled.by[-1]})
    groups, notes = pooled.sorted(groups), [*by_estimand.notes, *own]
    shown = [measure.name for measure in MEASURES]
    settings = Settings.of(pooled, groups, OUTPUTS, MEASURES, notes=notes, shown=shown, adjust=adjustments)
    return one_row_each(groups, pooled.table_keys).rename(pooled.public(OUTPUTS)), settings


def check_tests(question: str, study: Study) -> None:
    if not {"p_value", "se", "var"} & study.roles:
        p_value, estimate, se, var = map(argument, ("p_value", "estimate", "se", "var"))
        raise SimperfError(f"{question} needs {p_value}, or else {estimate} with {se} or {var} for a Wald test.")


def without_levels(study: Study) -> Study:
    """The study at its first level, since a list of levels would only repeat each figure of a test."""
    return replace(study, spec=replace(study.spec, level=study.level))


def checked_groups(study: Study) -> Answer:
    """Each group, and whether its null is true, after the checks that a summary makes."""
    one_alpha = replace(study, spec=replace(study.spec, level=study.level, alpha=study.alpha))
    return answer(one_alpha, Question(lambda x: null_figures(x) | {"fits": x.main.count()}))


def family_counts(x: StudyInputs) -> dict[str, pl.Expr]:
    """For the settings: how many families a group has, and how many clusters of them."""
    return {"size": x.size()} | ({"clusters": x.own_rows().independent()} if x.stage.has_clusters else {})


def _adjustments(given: Iterable[Any]) -> list[str]:
    names = ["none" if name is None else name for name in given]
    if not names:
        raise SimperfError(f"{argument('adjust')} is empty: name an adjustment, such as 'holm', or leave it out.")
    for name in names:
        check_choice("adjustment", name, ADJUSTMENTS)
    return list(dict.fromkeys(names))


def _counts(study: Study, rules: Sequence[_Rule], rows: pl.LazyFrame) -> pl.LazyFrame:
    """For each family, its false nulls and each rule's rejections. They are missing if the family is incomplete."""
    x = study.inputs()
    p_value = (x.p_value if "p_value" in study.data else wald_p_value(x)).alongside(x.true).alongside(x.null)
    tests = rows.select(FAMILY, MEMBERS, GROUP, p=p_value.values, null=null_holds(x).raw)
    tests = tests.collect().lazy()

    p, null, size = pl.col("p"), pl.col("null"), pl.col(MEMBERS).cast(pl.Float64)
    flags: dict[str, pl.Expr] = {}
    for rule in rules:
        rejected = ADJUSTMENTS[rule.adjust].rejects(p, pl.col(FAMILY), size, rule.alpha)
        flags |= {rule.column(WRONG): rejected & null, rule.column(RIGHT): rejected & ~null}
    # No adjustment rejects a p-value above alpha, so only the few below it need sorting.
    small = tests.filter(p <= max(rule.alpha for rule in rules)).sort(FAMILY, "p")
    rejections = small.select(FAMILY, **flags).group_by(FAMILY).sum()
    families = tests.group_by(FAMILY).agg(
        pl.first(GROUP), pl.first(MEMBERS), (~null).sum().alias(FALSE_NULLS), usable=p.count()
    )
    counts = pl.when(pl.col("usable") == pl.col(MEMBERS)).then(pl.col(FALSE_NULLS, *flags).fill_null(0))
    return families.join(rejections, on=FAMILY, how="left").select(FAMILY, GROUP, counts.cast(pl.Float64))


def _figures(rules: Sequence[_Rule], stage: Stage) -> dict[str, pl.Expr]:
    x = StudyInputs({FALSE_NULLS: pl.col(FALSE_NULLS)}, stage=stage)
    figures = {"complete": x.own(FALSE_NULLS).count().cast(pl.Int64), **family_counts(x)}
    for rule in rules:
        columns = {FALSE_NULLS: pl.col(FALSE_NULLS), **{role: pl.col(rule.column(role)) for role in (WRONG, RIGHT)}}
        figures[rule.column("figures")] = _REQUEST.figures(StudyInputs(columns, stage=stage))["measures"]
    return figures


def _left_out(study: Study, groups: pl.DataFrame) -> list[Note]:
    groups = groups.with_columns(lost=pl.col("size") - pl.col("complete")).filter(pl.col("lost") > 0)
    return [say.incomplete_families(groups=study.concerned(groups, "lost"))] if groups.height else []


def notes_on_members(pooled: Study, estimand: str, groups: pl.DataFrame) -> list[Note]:
    """Notes on estimands that are not all taken together.

    `groups` has a row for each estimand of each scenario and method.
    """
    notes = []
    for key in pooled.by:
        others = [other for other in pooled.keys if other != key]
        varies = (pl.col(key).n_unique().over(others or pl.lit(0)) > 1).any()
        if groups.select(varies).item() and groups.n_unique([estimand, *others]) == groups.height:
            notes.append(say.key_splits_families(key=pooled.names[key]))
    in_family = pl.len().over(pooled.keys or pl.lit(0))
    in_scenario = pl.col(estimand).n_unique().over(pooled.by or pl.lit(0))
    if (short := groups.filter(in_family < in_scenario)).height:
        notes.append(say.smaller_families(groups=pooled.concerned(short.select(pooled.keys).unique())))
    return notes
