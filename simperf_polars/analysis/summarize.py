"""The performance table: each measure in each group, with its MCSE and its Monte Carlo limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from simperf_polars.analysis.control import LACKING, check_control, controlled, plan_figures
from simperf_polars.analysis.keys import beside
from simperf_polars.analysis.pairing import reference_notes
from simperf_polars.analysis.truth import truth_figures, truth_notes, truth_settings
from simperf_polars.engine.inputs import StudyInputs
from simperf_polars.engine.question import Question
from simperf_polars.engine.run import Answer, answer, lazy_answer
from simperf_polars.errors import SimperfError, argument, check_probability
from simperf_polars.measures.catalogue import Measures, choose
from simperf_polars.measures.mc_limits import mc_limits
from simperf_polars.measures.measure import Measure
from simperf_polars.measures.stage import as_struct
from simperf_polars.measures.statistic import check_formula
from simperf_polars.notes import Note
from simperf_polars.notes.rows import unpaired_measures, unshared_replications
from simperf_polars.study.settings import Settings
from simperf_polars.study.study import Study

_TYPES: dict[str, type[pl.DataType]] = {
    "measure": pl.String,
    **dict.fromkeys(("value", "mcse", "mc_lower", "mc_upper"), pl.Float64),
    "nsim": pl.Int64,
}
OUTPUTS = tuple(_TYPES)
GAIN = "gain"  # with a control, how many times the fits would give the same precision; null for a plain figure
_MOST_UNSHARED = 0.01


@dataclass(frozen=True)
class Request:
    measures: Sequence[Measure]
    formula: str
    mc_level: float
    shown: Sequence[str] = ()  # the order in which the measures were asked for
    has_control: bool = False

    @staticmethod
    def of(study: Study, measures: Measures, formula: str, mc_level: float) -> "Request":
        check_formula(formula)
        check_probability(argument("mc_level"), mc_level)
        if formula not in ("standard", "robust") and (study.cluster or study.control is not None):
            rival = argument("cluster" if study.cluster else "control")
            raise SimperfError(f"{argument('mcse', formula)} cannot be used with {rival}, which has its own formula.")
        shown = [measure.name for measure in choose(measures, study.roles, as_asked=True)]
        return Request(choose(measures, study.roles), formula, float(mc_level), shown, study.control is not None)

    @property
    def types(self) -> dict[str, type[pl.DataType]]:
        """Of the columns that follow the keys."""
        return _TYPES | {GAIN: pl.Float64} if self.has_control else _TYPES

    def figures(self, x: StudyInputs) -> dict[str, pl.Expr]:
        figures = {"measures": pl.struct(self._row(measure, x).alias(measure.name) for measure in self.measures)}
        figures |= {"size": x.size(), **truth_figures(x, self.measures)}
        normal_pairs = any(measure.is_paired and measure.assumes_normal for measure in self.measures)
        if normal_pairs and x.paired and self.formula in ("standard", "simhelpers"):
            shared = x.estimate.alongside(x.ref).count()
            figures["unshared"] = (1 - shared / (x.estimate.count() + x.ref.count() - shared)).fill_nan(None)
            figures["unshared_of_fewer"] = 1 - shared / pl.min_horizontal(x.size(), x.in_reference(x.size()))
        if x.stage.has_clusters:
            figures["clusters"] = x.main.independent()
        if self.has_control:
            figures[LACKING] = x.without_control()
        return figures

    def _row(self, measure: Measure, x: StudyInputs) -> pl.Expr:
        statistic = measure.build(x)
        mcse, nsim = statistic.mcse(self.formula), statistic.nsim()
        lower, upper = mc_limits(measure, statistic, mcse, self.formula, self.mc_level)
        row = {"value": statistic.value(), "mcse": mcse, "mc_lower": lower, "mc_upper": upper, "nsim": nsim}
        if self.has_control:
            row[GAIN] = pl.lit(None, pl.Float64)
            if better := controlled(measure, statistic, x):
                applies = x.stage.keep(~x.is_control() & better.value.is_not_null())
                figures = (better.value, better.mcse, *better.limits(1 - self.mc_level), nsim, better.gain())
                row = {
                    name: pl.when(applies).then(new).otherwise(row[name])
                    for name, new in zip(row, figures, strict=True)
                }
        return as_struct(row)


def table(study: Study, asked: Request, executor: Any = None) -> tuple[pl.DataFrame, Settings]:
    return finished(study, asked, answer(study, question(study, asked), executor))


def lazy_table(study: Study, asked: Request, warn: Callable[[Sequence[Note]], None]) -> pl.LazyFrame:
    """The long table, with nothing collected yet. Errors and warnings about the rows come when it is."""
    types, names = study.rows.collect_schema(), study.public(asked.types)
    types = pl.Schema([*types.items(), ("missing", pl.String())])
    schema = pl.Schema(
        [*((names.get(key, key), types.get(key, pl.Float64)) for key in study.table_keys), *asked.types.items()]
    )

    def finish(found: Answer) -> pl.DataFrame:
        frame, settings = finished(study, asked, found)
        warn(settings.notes)
        return frame

    return lazy_answer(study, question(study, asked), finish, schema)


def plan_of_control(study: Study, measures: Measures, seconds: Measure | None) -> tuple[pl.DataFrame, Settings]:
    """What each of the other methods could gain from the control, measure by measure."""
    if study.control is None:
        raise SimperfError("Name the cheap method that is to be the control.")
    figures = partial(plan_figures, choose(measures, study.roles), seconds)
    found, outputs = answer(study, Question(figures, uses_reference=True)), ("measure", "correlation", "ratio", GAIN)
    check_control(study, found.groups)
    costly = found.groups.filter(~study.is_method(study.find_method("control", study.control, found.groups)))
    settings = Settings.of(study, found.groups, outputs, notes=found.notes)
    return one_row_each(costly, study.table_keys).rename(study.public(outputs)), settings


def question(study: Study, asked: Request) -> Question:
    pairs = asked.has_control or any(measure.is_paired for measure in asked.measures)
    return Question(asked.figures, partial(_notes, study, asked), uses_reference=pairs)


def finished(study: Study, asked: Request, found: Answer) -> tuple[pl.DataFrame, Settings]:
    groups, names = found.groups, study.public(asked.types)
    if asked.has_control:
        check_control(study, groups)
    choices = {"mcse": asked.formula, "mc_level": asked.mc_level, "shown": list(asked.shown)}
    choices |= truth_settings(study, groups, names)
    settings = Settings.of(study, groups, asked.types, asked.measures, notes=found.notes, **choices)
    return one_row_each(groups, study.table_keys).rename(names), settings


def _notes(study: Study, asked: Request, groups: pl.DataFrame) -> list[Note]:
    notes = []
    if paired := [measure.name for measure in asked.measures if measure.is_paired]:
        notes += reference_notes(study, groups)
        if not study.rep:
            notes.append(unpaired_measures(measures=paired))
    if "unshared" in groups:
        # Replications that a method was not asked for did not fail.
        if asked.has_control or (study.run_keys and study.run_keys.reps):
            groups = groups.with_columns(unshared="unshared_of_fewer")
        # Methods that share no replication at all are independent, which the formula allows for.
        apart = groups.filter(pl.col("unshared").is_between(_MOST_UNSHARED * (1 + 1e-9), 1, "none"))
        if apart.height:
            notes.append(unshared_replications(most=max(apart["unshared"]), groups=study.concerned(apart)))
    return [*notes, *truth_notes(study, groups)]


def one_row_each(groups: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """From a row for each group to a row for each group and measure.

    The column `measures` is a struct with a field for each measure, which is a struct of that measure's figures.
    """
    measures = groups["measures"].struct.unnest()
    row = pl.int_range(groups.height * measures.width, dtype=pl.UInt32)
    group, measure = row // measures.width, row % measures.width
    figures = pl.concat(column.struct.unnest() for column in measures)
    return pl.select(
        *(pl.lit(groups[key]).gather(group) for key in keys),
        pl.lit(pl.Series("measure", measures.columns)).gather(measure),
        *(pl.lit(figure).gather(measure * groups.height + group) for figure in figures),
    )


def wide_table(long: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """A row for each group. Every group of the long table has every measure, in the same order."""
    names = long["measure"].unique(maintain_order=True).to_list()
    figures: dict[str, pl.Series] = {}
    for i, name in enumerate(names):
        rows = long.gather_every(len(names), i)
        figures |= {name: rows["nsim"]} if name == "nsim" else {name: rows["value"], f"{name}_mcse": rows["mcse"]}
    groups = long.gather_every(len(names))
    return beside((groups[key] for key in keys), pl.DataFrame(figures))
