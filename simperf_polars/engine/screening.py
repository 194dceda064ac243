"""Applying the policies to the rows, and counting what was impossible, left out or changed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from simperf_polars.engine.planner import GROUP
from simperf_polars.errors import SimperfError, argument
from simperf_polars.measures import outliers
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.usable import expression, impossible, is_condition, is_own, usable
from simperf_polars.notes import Note
from simperf_polars.notes import rows as notes
from simperf_polars.study.spec import Policy
from simperf_polars.study.study import Study, is_fit_output

FAILED = "failed"  # the column of what missing_rate counts
REASON = "reason"  # why the row is left out, or null
FAILED_FIT = "failed fit"
_REASONS = pl.Enum([FAILED_FIT, "extreme estimate", "extreme SE", "unusable input", "incomplete replication"])
FALLBACK = "fallback_"  # before a role's name, the fallback method's value in the same replication
_REPLACED, _CLIPPED = "replaced", "clipped"  # flag the rows that the fallback and winsorizing changed


@dataclass(frozen=True, eq=False)
class Tally:
    """Rows that are counted in each group, and that the user is told of."""

    name: str
    rows: pl.Expr
    note: Callable[..., Note]  # takes `groups`


def check_rows(study: Study, count: int) -> None:
    if not count:
        which = "" if study.spec.filter is None else f" that meet the {argument('filter')}, {study.spec.filter}"
        raise SimperfError(f"The data has no rows{which}.")


def without_nulls(study: Study, rows: pl.LazyFrame) -> pl.LazyFrame:
    """Every formula takes NaN for missing too, and a variance of a column with nulls takes about twice as long."""
    return rows.with_columns(pl.col(role).fill_null(math.nan) for role in study.data)


def tallies(study: Study, x: Inputs) -> list[Tally]:
    """What to count in the screened rows."""
    policy, found = study.policy, _doubtful_values(study, x)
    if policy == Policy():
        return found
    found = [replace(tally, rows=pl.col(tally.name)) for tally in found]  # as they were before the policies
    if policy.fallback is not None:
        found.append(Tally(_REPLACED, pl.col(_REPLACED), notes.fallback_used))
    found += (Tally(why, pl.col(REASON) == why, partial(notes.left_out, reason=why)) for why in _rules(study))
    if policy.winsorize is not None:
        found.append(Tally(_CLIPPED, pl.col(_CLIPPED), notes.winsorized))
    return found


def _doubtful_values(study: Study, x: Inputs) -> list[Tally]:
    found = [
        Tally(value, rows, partial(notes.impossible_values, value=value))
        for value, rows in impossible(study.columns(), x.flags).items()
    ]
    spreads = {"se", "var"} & set(study.data)
    return found + [Tally("an SE of 0", (pl.col(role) == 0) & x.flags["estimate"], notes.zero_se) for role in spreads]


def screen(study: Study, rows: pl.LazyFrame) -> pl.LazyFrame:
    """The rows with the policies applied in turn. A row that is left out loses its outputs, but stays to be counted.

    Policies that do not stream need the columns that `InMemory` adds.
    """
    policy, inputs = study.policy, study.inputs()
    no_fit = ~inputs.main.usable
    doubtful = [] if policy == Policy() else _doubtful_values(study, inputs)
    rows = rows.with_columns(no_fit.alias(FAILED), *(tally.rows.alias(tally.name) for tally in doubtful))
    if policy.fallback is not None:
        rows = _fall_back(study, rows)
    rows = rows.with_columns(pl.when(no_fit).then(pl.lit(FAILED_FIT, _REASONS)).alias(REASON))
    if policy == Policy():
        return rows

    for reason, applies in _rules(study).items():
        rows = rows.with_columns(pl.col(REASON).fill_null(pl.when(applies).then(pl.lit(reason, _REASONS))))

    # Under "measure" a failed fit's p-value still counts, just as it does in an expression.
    left_out = pl.col(REASON).is_not_null() & ((pl.col(REASON) != FAILED_FIT) | (policy.missing != "measure"))
    rows = rows.with_columns(
        pl.col(FAILED) | left_out,
        *(pl.when(~left_out).then(role) for role in study.data if is_fit_output(role)),
    )
    if policy.winsorize is not None:
        scattered, clipped = inputs.scattered.values, pl.col("winsorized")
        rows = rows.with_columns(winsorized=outliers.winsorize(scattered, policy.winsorize).over(GROUP))
        moved = clipped + inputs.true.raw if inputs.random_truth else clipped
        estimate = pl.when(clipped != scattered).then(moved).otherwise(inputs.estimate.values)
        rows = rows.with_columns((clipped != scattered).alias(_CLIPPED), estimate=estimate)
    return rows


def _rules(study: Study) -> dict[str, pl.Expr]:
    """Each reason for which the policies leave a row out, in turn, and the rows that it applies to."""
    policy = study.policy
    rules = _extremes(study) if policy.dropbig else {}
    if policy.missing != "measure":
        is_exempt = is_own if study.has_result else is_condition
        judged = {role: column for role, column in study.columns().items() if not is_exempt(role)}
        rules["unusable input"] = ~pl.all_horizontal(usable(judged).values()).fill_null(False)
    if policy.missing == "rep":
        rules["incomplete replication"] = pl.col(REASON).is_null().sum().over("replication") < _methods_asked(study)
    return rules


def _methods_asked(study: Study) -> pl.Expr:
    """How many methods should have each row's replication: its scenario's, but for any that a run asked for fewer."""
    scenario, asked, run = study.by or pl.lit(0), study.asked_reps(), study.run_keys
    methods = pl.col(GROUP).n_unique().over(scenario)
    rep = next((key for key in study.rep if run and study.names[key] == run.rep), None)
    if run and rep and asked is not None:
        for count in set(run.reps.values()):
            methods -= (pl.col(rep) > count) * pl.col(GROUP).filter(asked == count).n_unique().over(scenario)
    return methods


def _fall_back(study: Study, rows: pl.LazyFrame) -> pl.LazyFrame:
    stand_in = study.inputs(prefix=FALLBACK)
    replaced = pl.col(FAILED) & stand_in.main.usable
    swaps = {role: replaced for role in study.data if is_fit_output(role) or is_condition(role)}
    if "true" in study.data:  # a row keeps its own truth, unless that was lost with the fit
        swaps["true"] = replaced & ~study.inputs().true.usable
    return rows.with_columns(
        replaced.alias(_REPLACED),
        **{role: pl.when(swap).then(FALLBACK + role).otherwise(role) for role, swap in swaps.items()},
    )


def _extremes(study: Study) -> dict[str, pl.Expr]:
    assert study.policy.dropbig is not None
    within = [GROUP] if study.within == study.keys else study.within or pl.lit(0)
    return {reason: flag.over(within) for reason, flag in extremes(study, study.policy).items()}


def extremes(study: Study, policy: Policy) -> dict[str, pl.Expr]:
    """Whether each row's estimate, and its SE, is extreme among its usable values, about any random truth."""
    rule, columns = policy.dropbig, study.columns()
    assert rule is not None
    flags = usable(columns)
    estimate = study.inputs().scattered.values
    found = {"extreme estimate": outliers.is_outlier(estimate, rule.max, "sd" if rule.rule == "ratio" else rule.rule)}
    for role in {"se", "var"} & flags.keys():
        spread = pl.when(flags[role]).then(expression(columns[role]))
        found["extreme SE"] = outliers.is_outlier(spread if role == "se" else spread.sqrt(), rule.semax, rule.rule)
    return found
