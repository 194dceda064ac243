"""How each method stands in each scenario of a summary: whether it is sound there, and whether it is the best."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from simperf_polars.analysis import summarize
from simperf_polars.analysis.compare import compare, is_clearly_short
from simperf_polars.analysis.contests import PAIRED, Pairing, contests
from simperf_polars.analysis.keys import group_ids, nameless, strata, without_settings
from simperf_polars.analysis.soundness import BOUND, sides, study_bound
from simperf_polars.errors import SimperfError
from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.measures.measure import Facts, Measure
from simperf_polars.study.settings import Settings
from simperf_polars.study.study import Study

_SHORTFALL = 0.02  # of coverage
_COLUMNS = "row measure value mcse nsim at_null target distance side sound firm barred best beaten".split()


@dataclass(frozen=True, eq=False)
class Standings:
    """`rows` has a row for each of the summary's, without its keys. What cannot be judged is null.

    distance: from the target, or in the measure's bad direction.
    side: 1 or -1 for a fault, a value that is clearly above or below its target by enough to matter; else 0.
    sound: the value is defined, and has no fault.
    firm: it has a fault that exceeds `bound`, so that chance would hardly give it anywhere in the study.
    barred: a fault on another measure keeps it from being the best on this one.
    best: it is the best method in the scenario, or cannot be told from that one.
    beaten: it is behind that one by more than `bound`.
    """

    summary: pl.DataFrame
    settings: Settings
    rows: pl.DataFrame
    bound: float  # in MCSEs

    @staticmethod
    def in_study(study: Study, summary: pl.DataFrame, settings: Settings, scored: Sequence[Measure]) -> Standings:
        """The summary gains any measures that its own are judged by. The `scored` ones are compared in pairs."""

        def figures(names: Sequence[str], formula: str) -> pl.DataFrame:
            return summarize.table(study, summarize.Request.of(study, names, formula, settings.mc_level))[0]

        present = set(summary["measure"])
        wanted = {judge for name in present for judge in _judged_by(settings.facts(name))} - present
        if judges := [name for name in sorted(wanted) if CATALOGUE[name].allowed_by(study.roles)]:
            summary = pl.concat([summary, figures(judges, settings.mcse)], how="diagonal")
        noise = summary["mcse"]
        # A fault in rel_error must clear the standard MCSE, which assumes normality, and the noisy robust one.
        rows = _distances(summary, settings, _facts_in(summary, settings))
        if (sides(rows, BOUND).filter(rows["measure"] == "rel_error") != 0).any():
            others = [figures(["rel_error"], formula) for formula in ("standard", "robust") if formula != settings.mcse]
            mcses = (pl.lit(table["mcse"]) for table in (summary.filter(measure="rel_error"), *others))
            larger = pl.select(pl.max_horizontal(mcses)).to_series()
            noise = noise.clone().scatter((summary["measure"] == "rel_error").arg_true(), larger)
        pairing = partial(_paired, study, summary, settings, scored) if study.rep else None
        return Standings.of(summary, settings, noise, pairing)

    @staticmethod
    def of(
        summary: pl.DataFrame, settings: Settings, noise: pl.Series | None = None, pairing: Pairing | None = None
    ) -> Standings:
        """`noise` has the MCSEs that a fault must clear, if they are not the summary's."""
        facts = _facts_in(summary, settings)
        rows = _distances(summary, settings, facts)
        bound = study_bound(group_ids(summary, without_settings(settings.keys, settings)).n_unique())
        tested = rows if noise is None else rows.with_columns(mcse=noise)
        rows = rows.with_columns(side=sides(tested, BOUND), firm=sides(tested, bound).fill_null(0) != 0)
        sound = pl.when(pl.col("target").is_not_null()).then(pl.col("side").eq_missing(0))
        rows = contests(rows.with_columns(sound=sound, barred=_barred(facts)), bound, pairing)
        return Standings(summary, settings, rows.select(_COLUMNS), bound)


def _facts_in(summary: pl.DataFrame, settings: Settings) -> list[Facts]:
    return [settings.facts(name) for name in summary["measure"].unique()]


def _judged_by(measure: Facts) -> list[str]:
    others = {
        "coverage": measure.needs_coverage,
        "bias": measure.only_spread or measure.name == "rel_error",
        "empse": measure.name == "rel_error",
    }
    return [name for name, needed in others.items() if needed]


def _having(facts: Collection[Facts], fact: str, wanted: Any = True) -> pl.Expr:
    return pl.col("measure").is_in([own.name for own in facts if getattr(own, fact) == wanted])


def _distances(summary: pl.DataFrame, settings: Settings, facts: Collection[Facts]) -> pl.DataFrame:
    rows = summary.select("measure", pl.col("value").fill_nan(None), "mcse", "nsim").with_columns(
        target=settings.nearest_targets(summary),
        at_null=pl.lit(settings.at_null(summary)) & _having(facts, "is_test"),
        case=group_ids(summary, settings.by),
        method=group_ids(summary, settings.method),
        stratum=group_ids(summary, strata(settings)),
        unit=pl.col("measure").replace_strict({own.name: own.unit for own in facts}),
    )
    rows = rows.with_columns(pl.when(~((pl.col("measure") == "rel_error") & _truth_varies())).then("target"))
    value, target, has_truth = pl.col("value"), pl.col("target"), "true" in settings.roles
    distance = (
        pl.when(target.is_not_null())
        .then((value - target).abs())
        .when(_having(facts, "only_spread") & (not has_truth))
        .then(None)
        .when(_having(facts, "better", "lower"))
        .then(value)
        .when(_having(facts, "better", "higher") | (_having(facts, "is_test") & has_truth))
        .then(-value)
    )
    return rows.with_columns(distance=distance).with_row_index("row")


def _truth_varies() -> pl.Expr:
    """The errors then spread differently from the estimates, whose empirical SE cannot judge the model SEs."""

    def of(measure: str, figure: pl.Expr) -> pl.Expr:
        return pl.when(pl.col("measure") == measure).then(figure).max().over("case", "method")

    errors, estimates = of("bias", pl.col("mcse") * pl.col("nsim").sqrt()), of("empse", pl.col("value"))
    return ((estimates / errors - 1).abs() > 0.01).fill_null(False)


def _barred(facts: Collection[Facts]) -> pl.Expr:
    """Intervals that are too short win on width and power, and a biased estimator may win on spread."""
    measure, side, at_null = pl.col("measure"), pl.col("side"), pl.col("at_null")
    if any(own.name == "coverage" for own in facts):
        not_comparable = is_clearly_short(pl.col("target") - pl.col("value"), _SHORTFALL, pl.col("mcse"))
        liberal = ((measure == "coverage") & ((side < 0) | not_comparable)).any().over("case", "method")
    else:
        liberal = (at_null & (side > 0) & pl.col("firm")).any().over("stratum", "method", "measure")
    biased = ((measure == "bias") & (side != 0)).any().over("case", "method")
    return (_having(facts, "needs_coverage") & liberal & ~at_null) | (_having(facts, "only_spread") & biased)


def _paired(
    study: Study, summary: pl.DataFrame, settings: Settings, scored: Sequence[Measure], row: int, names: Sequence[str]
) -> pl.DataFrame:
    """A `Pairing`: the comparison with that row's method as the reference."""
    measures = [measure for measure in scored if measure.name in names and measure.is_comparable]
    if not measures:
        return PAIRED.to_frame()
    spec = replace(study.spec, ref=tuple(summary[key][row] for key in settings.method))
    try:
        comparison, its_settings = compare(replace(study, spec=spec), measures, None)
    except SimperfError:  # its ids cannot pair the methods
        return PAIRED.to_frame()
    ours = nameless(summary, [*settings.keys, "measure"])
    theirs = nameless(comparison, [*its_settings.keys, "measure"])
    theirs = theirs.hstack(comparison.select("difference", "mcse", "threshold"))
    return theirs.join(ours.with_row_index("row"), on=ours.columns, nulls_equal=True).select(PAIRED.names())
