"""Each method against the reference: the difference, its paired MCSE and a verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

from simperf_polars.analysis.pairing import pairing_notes, replication_figures
from simperf_polars.analysis.summarize import one_row_each
from simperf_polars.analysis.truth import (
    null_figures,
    null_is_true,
    on_far_side,
    truth_figures,
    truth_notes,
    truth_settings,
    truth_varies,
)
from simperf_polars.engine.inputs import StudyInputs
from simperf_polars.engine.question import Question
from simperf_polars.engine.run import Answer, answer
from simperf_polars.errors import SimperfError, argument, check_choice, is_number, listing
from simperf_polars.measures.catalogue import CATALOGUE, SETS, Measures, choose, listed
from simperf_polars.measures.critical import critical_value
from simperf_polars.measures.measure import Measure, check_needs
from simperf_polars.measures.rejections import size_of
from simperf_polars.measures.usable import is_condition
from simperf_polars.study.settings import Settings
from simperf_polars.study.study import Study

OUTPUTS = ("measure", "value", "ref_value", "difference", "mcse", "threshold", "verdict", "nsim")
_MCSES = 2  # a difference must exceed this many, or Student's t if that is larger
NUDGE = 1 + 1e-9  # so that rounding cannot tip a rate that is exactly on a threshold


def is_clearly_short(shortfall: pl.Expr, threshold: pl.Expr | float, mcse: pl.Expr) -> pl.Expr:
    """Whether coverage is so far below its level that a win on width or power does not count."""
    return (shortfall > threshold * NUDGE) & (shortfall > _MCSES * mcse)


def check_thresholds(thresholds: Mapping[str, float], measures: Sequence[str]) -> None:
    for name, threshold in thresholds.items():
        check_choice(f"measure in {argument('thresholds')}", name, dict.fromkeys(measures))
        if not (is_number(threshold) and threshold >= 0):
            raise SimperfError(f"The threshold for {name} must be a number, 0 or more, not {threshold!r}.")


class Difference(NamedTuple):
    """A measure for the method and for the reference, and the MCSE of their difference on `df` degrees of freedom."""

    value: pl.Expr
    ref_value: pl.Expr
    mcse: pl.Expr
    df: pl.Expr
    threshold: pl.Expr  # the least that matters
    nsim: pl.Expr


def difference_in(measure: Measure, x: StudyInputs) -> Difference:
    """On the replications that both methods have; with no pairs, on each one's own.

    A measure among the rows that meet a condition keeps each method's own, or it would become another measure.
    """
    keep = x.stage.keep
    if x.paired:
        both = (*_usable_for(measure, x), *_usable_for(measure, x.reference))
        own, ref = replace(x, kept=both), replace(x.reference, kept=both)
        a, b = measure.build(own), measure.build(ref)
        ref_value, mcse = b.value(), a.paired_mcse(b)
        df = pl.min_horizontal(a.rows.independent(), b.rows.independent()) - 1
        threshold = measure.threshold(ref, b)
    else:
        a = measure.build(x)
        for_each_group = measure.threshold(x, a) + 0 * a.nsim()  # even if it is a constant
        ref_value, threshold = x.in_reference(a.value()), x.in_reference(for_each_group)
        each = replace(a, outside_error=None).mcse("robust")  # an error in the truth cancels
        mcse = (each**2 + x.in_reference(each) ** 2).sqrt()
        df = pl.min_horizontal(a.rows.independent(), x.in_reference(a.rows.independent())) - 1
    # Two rows lie equally far from their mean, so they would make a difference in spread look certain.
    enough = df >= (max(moment.order for moment in a.smooth().slopes) if a.smooth else 1)
    mcse = keep(pl.when(enough & keep(mcse).is_finite()).then(keep(mcse)))
    return Difference(keep(a.value()), keep(ref_value), mcse, df, threshold, a.nsim())


def _usable_for(measure: Measure, x: StudyInputs) -> list[pl.Expr]:
    """What makes a row usable for the measure, apart from any condition that the user chose rows by."""
    chosen = {each.meta for each in replace(x, conditions=tuple(filter(is_condition, measure.columns))).chosen}
    return [each for key, each in measure.build(x).rows.conditions.items() if key not in chosen]


def verdict(
    difference: pl.Expr, is_clear: pl.Expr, threshold: pl.Expr, gain: pl.Expr, is_short: tuple[pl.Expr, pl.Expr]
) -> pl.Expr:
    """`gain` is how much nearer the ideal the method is. `is_short` is whether it, and the reference, cover too seldom.

    Null where `is_clear` is.
    """
    beyond = threshold * NUDGE
    return (
        pl.when(is_clear.is_null())
        .then(None)
        .when(~is_clear)
        .then(pl.lit("not distinguishable"))
        .when(difference.abs() <= beyond)
        .then(pl.lit("practically equivalent"))
        .when((gain > beyond) & is_short[0] | (gain < -beyond) & is_short[1])
        .then(pl.lit("not comparable"))
        .when(gain > beyond)
        .then(pl.lit("better"))
        .when(gain < -beyond)
        .then(pl.lit("worse"))
        .otherwise(pl.lit("differs"))
    )


@dataclass(frozen=True)
class Comparison:
    measures: Sequence[Measure]
    thresholds: Mapping[str, float]
    unranked: Sequence[str]  # measures that may differ, but on which no method is called better

    @staticmethod
    def of(study: Study, measures: Measures | None, thresholds: Mapping[str, float]) -> "Comparison":
        check_needs("compare", ["method"], study.roles)
        asked = [] if measures is None else listed(measures)
        by_name = [item.name if isinstance(item, Measure) else item for item in asked if item not in SETS]
        allowed = choose("all" if measures is None else asked, study.roles)
        if refused := [m.name for m in allowed if m.name in by_name and not m.is_comparable]:
            raise SimperfError(f"compare cannot judge {listing(refused)}: no paired MCSE is defined for a difference.")
        wanted = ["always"] if measures is None else ["always", "with its set"]
        if "all" in asked:
            wanted.append("on request")
        chosen = [m for m in allowed if m.name in by_name or (m.is_comparable and m.compared in wanted)]
        if not chosen:
            raise SimperfError(
                f"No measure of these roles can be compared: give {argument('estimate')} or {argument('true')}."
            )
        check_thresholds(thresholds, [m.name for m in (*CATALOGUE.values(), *chosen) if m.is_comparable])
        # With no truth a small spread may be that of a useless method, so it counts only if it was asked for.
        blind = [m.name for m in chosen if m.only_spread and m.name not in by_name and "true" not in study.roles]
        return Comparison(chosen, thresholds, blind)

    def question(self, study: Study) -> Question:
        return Question(
            self._figures, lambda groups: truth_notes(study, groups) + pairing_notes(study, groups), uses_reference=True
        )

    def finished(self, study: Study, found: Answer) -> tuple[pl.DataFrame, Settings]:
        groups, names = found.groups, study.public(OUTPUTS)
        truth = truth_settings(study, groups, names)
        settings = Settings.of(study, groups, OUTPUTS, self.measures, notes=found.notes, **truth)
        others = groups.filter(~study.is_method(study.find_method("ref", study.ref, groups)))
        return one_row_each(others, study.table_keys).rename(names), settings

    def _figures(self, x: StudyInputs) -> dict[str, pl.Expr]:
        figures = {"measures": pl.struct(self._row(measure, x).alias(measure.name) for measure in self.measures)}
        figures |= null_figures(x) | truth_figures(x, self.measures) | replication_figures(x)
        return figures if x.paired else figures | dict.fromkeys(("replications", "expected"), x.size())

    def _row(self, measure: Measure, x: StudyInputs) -> pl.Expr:
        value, ref_value, mcse, df, threshold, nsim = difference_in(measure, x)
        if measure.name in self.thresholds:
            threshold = pl.lit(float(self.thresholds[measure.name]))
        difference = x.stage.keep((value - ref_value).fill_nan(None))
        is_clear = difference.abs() > pl.max_horizontal(critical_value(x.stage, 0.05, df.clip(1)), _MCSES) * mcse
        if measure.needs_fixed_truth and (varies := truth_varies(x)) is not None:
            is_clear = pl.when(~(varies | x.in_reference(varies))).then(is_clear)
        gain = x.stage.keep(self._gain(measure, x, value, ref_value))
        called = verdict(difference, x.stage.keep(is_clear), threshold, gain, self._short_of_coverage(measure, x))
        columns = (value, ref_value, difference, mcse, threshold, called, nsim)
        return pl.struct(column.alias(output) for output, column in zip(OUTPUTS[1:], columns, strict=True))

    def _gain(self, measure: Measure, x: StudyInputs, value: pl.Expr, ref_value: pl.Expr) -> pl.Expr:
        """How much nearer to the ideal the method is than the reference; null if there is no ideal."""
        if measure.is_test:
            size = size_of(measure, x.level, x.alpha, x.alternative, has_limits=x.has_limits)
            ideal: pl.Expr = pl.when(null_is_true(x)).then(size).when(~null_is_true(x)).then(1.0)
            # On the far side of a one-sided null, a rate below the size is no fault.
            value, ref_value = (pl.when(on_far_side(x)).then(v.clip(size)).otherwise(v) for v in (value, ref_value))
        elif measure.target is not None:
            ideal = pl.lit(x.level if measure.target == "level" else measure.target).cast(pl.Float64)
        elif measure.better is not None and measure.name not in self.unranked:
            return value - ref_value if measure.better == "higher" else ref_value - value
        else:
            return pl.lit(None, pl.Float64)
        return (ref_value - ideal).abs() - (value - ideal).abs()

    def _short_of_coverage(self, measure: Measure, x: StudyInputs) -> tuple[pl.Expr, pl.Expr]:
        """Whether the method, and the reference, could win this measure only by intervals that are too short."""
        coverage = CATALOGUE["coverage"]
        if not (measure.needs_coverage and coverage.allowed_by(x.columns)):
            return pl.lit(False), pl.lit(False)
        covered = coverage.build(x)
        threshold = self.thresholds.get(coverage.name, coverage.threshold(x, covered))
        short = is_clearly_short(x.level - covered.value(), threshold, covered.mcse("standard"))
        if measure.is_test:
            short &= ~null_is_true(x)  # a type I error is not won that way
        short = x.stage.keep(short.fill_null(False))
        return short, x.in_reference(short)


def compare(
    study: Study, measures: Measures | None, thresholds: Mapping[str, float] | None
) -> tuple[pl.DataFrame, Settings]:
    comparison = Comparison.of(study, measures, thresholds or {})
    return comparison.finished(study, answer(study, comparison.question(study)))
