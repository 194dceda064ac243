"""Applying the policies to the rows, and counting what was impossible, left out or changed."""

from collections.abc import Mapping

import polars as pl

from simperf_polars.engine.planner import GROUP
from simperf_polars.errors import SimperfError, counted
from simperf_polars.measures import outliers
from simperf_polars.measures.usable import expression, impossible, is_own, usable
from simperf_polars.study.spec import Policy
from simperf_polars.study.study import Study, is_fit_output

FAILED = "failed"  # the column of what missing_rate counts
REASON = "reason"  # why the row is left out, or null
_FAILED_FIT = "failed fit"
_REASONS = pl.Enum([_FAILED_FIT, "extreme estimate", "extreme SE", "unusable input", "incomplete replication"])
FALLBACK = "fallback_"  # before a role's name, the fallback method's value in the same replication
_ZERO_SE = (
    "with an SE of exactly 0, which is used. If that is how an omitted coefficient was stored, mark those fits "
    "with converged"
)
TALLY = "tally: "  # starts the name of a column whose true rows are counted for the user


def check_rows(count: int) -> None:
    if not count:
        raise SimperfError("The data has no rows.")


def doubtful(study: Study, flags: Mapping[str, pl.Expr]) -> dict[str, pl.Expr]:
    """For each kind of value that the user is warned of, what is said and the rows that hold one."""
    found = {f"with {what}, treated as missing": rows for what, rows in impossible(study.columns(), flags).items()}
    for role in {"se", "var"} & set(study.data):
        found[_ZERO_SE] = (pl.col(role) == 0) & flags["estimate"]
    return found


def screen(study: Study, rows: pl.LazyFrame) -> pl.LazyFrame:
    """The rows with the policies applied in turn. A row that is left out loses its outputs, but stays to be counted.

    Policies that do not stream need the columns that `InMemory` adds.
    """
    policy, inputs = study.policy, study.inputs()
    no_fit = ~inputs.main.usable
    rows = rows.with_columns(
        no_fit.alias(FAILED), **{TALLY + what: flag for what, flag in doubtful(study, inputs.flags).items()}
    )
    if policy.fallback is not None:
        rows = _fall_back(study, rows)
    rows = rows.with_columns(pl.when(no_fit).then(pl.lit(_FAILED_FIT, _REASONS)).alias(REASON))
    if policy == Policy():
        return rows

    rules = _extremes(study) if policy.dropbig else {}
    if policy.missing != "measure":
        judged = {role: column for role, column in study.columns().items() if not (study.has_result and is_own(role))}
        rules["unusable input"] = ~pl.all_horizontal(usable(judged).values()).fill_null(False)
    if policy.missing == "rep":
        methods = pl.col(GROUP).n_unique().over(study.by or pl.lit(0))
        rules["incomplete replication"] = pl.col(REASON).is_null().sum().over("replication") < methods
    for reason, applies in rules.items():
        rows = rows.with_columns(pl.col(REASON).fill_null(pl.when(applies).then(pl.lit(reason, _REASONS))))

    # Under "measure" a failed fit's p-value still counts, just as it does in an expression.
    left_out = pl.col(REASON).is_not_null() & ((pl.col(REASON) != _FAILED_FIT) | (policy.missing != "measure"))
    rows = rows.with_columns(
        pl.col(FAILED) | left_out,
        *(pl.when(~left_out).then(role) for role in study.data if is_fit_output(role)),
        **{f"{TALLY}left out ({reason})": pl.col(REASON) == reason for reason in rules},
    )
    if policy.winsorize is not None:
        estimate = inputs.estimate.values
        rows = rows.with_columns(clipped=outliers.winsorize(estimate, policy.winsorize).over(GROUP))
        rows = rows.with_columns((pl.col("clipped") != estimate).alias(f"{TALLY}winsorized"), estimate="clipped")
    return rows


def _fall_back(study: Study, rows: pl.LazyFrame) -> pl.LazyFrame:
    stand_in = study.inputs(prefix=FALLBACK)
    replaced = pl.col(FAILED) & stand_in.main.usable
    swaps = {role: replaced for role in study.data if is_fit_output(role)}
    if "true" in study.data:  # a row keeps its own truth, unless that was lost with the fit
        swaps["true"] = replaced & ~study.inputs().true.usable
    return rows.with_columns(
        replaced.alias(f"{TALLY}replaced by the fallback method's"),
        **{role: pl.when(swap).then(FALLBACK + role).otherwise(role) for role, swap in swaps.items()},
    )


def _extremes(study: Study) -> dict[str, pl.Expr]:
    assert study.policy.dropbig is not None
    within = [GROUP] if study.within == study.keys else study.within or pl.lit(0)
    return {reason: flag.over(within) for reason, flag in extremes(study, study.policy).items()}


def extremes(study: Study, policy: Policy) -> dict[str, pl.Expr]:
    """Whether each row's estimate, and its SE, is extreme among that column's own usable values."""
    rule, columns = policy.dropbig, study.columns()
    assert rule is not None
    flags = usable(columns)
    estimate = pl.when(flags["estimate"]).then("estimate")
    found = {"extreme estimate": outliers.is_outlier(estimate, rule.max, "sd" if rule.rule == "ratio" else rule.rule)}
    for role in {"se", "var"} & flags.keys():
        spread = pl.when(flags[role]).then(expression(columns[role]))
        found["extreme SE"] = outliers.is_outlier(spread if role == "se" else spread.sqrt(), rule.semax, rule.rule)
    return found


def tally_columns(frame: pl.LazyFrame | pl.DataFrame) -> list[str]:
    return [column for column in frame.collect_schema() if column.startswith(TALLY)]


def notes(totals: Mapping[str, int]) -> list[str]:
    """A sentence for each tally that is not zero."""
    return [
        f"{counted(n, 'row')} {name.removeprefix(TALLY)}." for name, n in totals.items() if name.startswith(TALLY) and n
    ]
