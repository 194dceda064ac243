"""How many replications a study needs."""

import math
from collections.abc import Mapping
from statistics import NormalDist

import polars as pl

from simperf_polars.analysis.keys import check_measure, group_ids
from simperf_polars.errors import (
    SimperfError,
    argument,
    check_choice,
    check_finite,
    check_positive,
    check_probability,
    either,
)
from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.measures.critical import normal_critical
from simperf_polars.measures.inputs import is_near
from simperf_polars.notes import warn
from simperf_polars.notes.analyses import (
    pilot_without_events,
    pilot_without_failures,
    plan_in_clusters,
    plan_with_control,
    target_below_truths_error,
)
from simperf_polars.study.columns import without_clashes
from simperf_polars.study.settings import Settings

_SHAVE = 1 - 1e-12  # so that float error in an exact answer does not round up to one more
_RATES = [name for name, measure in CATALOGUE.items() if measure.unit == "rate"]


def nsim_for(
    measure: str,
    *,
    mcse: float,
    rate: float | None = None,
    empse: float | None = None,
    bias: float = 0,
    true: float | None = None,
) -> int:
    """The replications that bring a measure's MCSE down to `mcse`.

    The plans for "empse", "mse" and "rmse" assume normal estimates.

    Args:
        measure: "bias", "rel_bias", "empse", "mse", "rmse", or a rate such as "coverage" or "power".
        mcse: The Monte Carlo standard error to reach.
        rate: For a rate, its expected value. The default, 0.5, is the worst case.
        empse: For any other measure, the expected SD of the estimates.
        bias: For "mse" and "rmse", the expected bias.
        true: For "rel_bias", the true value.

    Examples:
        >>> sp.nsim_for("coverage", mcse=0.005, rate=0.95)
        1900
        >>> sp.nsim_for("rel_bias", mcse=0.01, empse=0.2, true=0.5)
        1600
    """
    check_choice("measure to plan for", measure, ["bias", "rel_bias", "empse", "mse", "rmse", *_RATES])
    _check_size("The target mcse", mcse)
    check_finite("bias", bias)
    if measure in _RATES:
        rate = 0.5 if rate is None else rate
        check_probability("rate", rate)
        return _round_up(rate * (1 - rate) / mcse**2)
    if empse is None:
        raise SimperfError(f"Planning for {measure} needs {argument('empse')}, the expected SD of the estimates.")
    _check_size("empse", empse)
    for_bias = (empse / mcse) ** 2
    if measure == "rel_bias":
        if true is not None:
            check_finite("true", true)
        if true is None or pl.select(is_near(pl.lit(float(true)), pl.lit(0.0), pl.lit(empse))).item():
            raise SimperfError(f"Planning for rel_bias needs {argument('true')}, the true value, and it must not be 0.")
        return _round_up(for_bias / true**2)
    for_mse = for_bias * (2 * empse**2 + 4 * bias**2)
    for_rmse = for_mse / (4 * (empse**2 + bias**2))
    return _round_up({"bias": for_bias, "empse": for_bias / 2 + 1, "mse": for_mse, "rmse": for_rmse}[measure])


def nsim_to_detect(*, bias: float, empse: float, alpha: float = 0.05, power: float = 0.8) -> int:
    """The replications with which a two-sided test of size `alpha` finds this bias with this power."""
    check_finite("bias", bias)
    check_positive("The size of the bias to detect", abs(bias))
    _check_size("empse", empse)
    check_probability("alpha", alpha)
    check_probability("power", power)
    if power <= alpha:
        raise SimperfError(
            f"{argument('power')} must be above {argument('alpha', alpha)}, which needs no replications."
        )
    return _round_up(((normal_critical(alpha) + NormalDist().inv_cdf(power)) * empse / bias) ** 2)


def nsim_needed(summary: pl.DataFrame, settings: Settings, targets: Mapping[str, float]) -> pl.DataFrame:
    if not targets:
        raise SimperfError(f"Give a target MCSE for at least one measure, such as {either('', '--target ')}bias=0.002.")
    for name, target in targets.items():
        check_measure(summary, name)
        _check_size(f"The target MCSE for {name}", target)
    if settings.clusters:
        warn(plan_in_clusters())
    if settings.control:
        warn(plan_with_control(control=settings.control))
    keys, rates = settings.keys, [name for name in targets if settings.facts(name).unit == "rate"]
    outputs = ("measure", "nsim", "mcse", "target", "nsim_needed")
    wanted = summary["measure"].is_in(list(targets))
    run = pl.lit(_replications_run(summary, settings).filter(wanted))
    rows = summary.filter(wanted).rename(dict(zip(keys, without_clashes(outputs, keys), strict=True)))
    # A rate of exactly 0 or 1 has an MCSE of 0 by luck, which would claim that no replications are needed.
    blind = pl.col("measure").is_in(rates) & (pl.col("mcse") == 0)
    if count := rows.filter(blind, pl.col("value").is_in([0.0, 1.0])).height:
        warn(pilot_without_events(rates=count))
    rows = rows.with_columns(target=pl.col("measure").replace_strict({k: float(v) for k, v in targets.items()}))
    floor = pl.lit(settings.truths_errors(summary).filter(wanted))
    is_in_reach = pl.col("target") > floor
    if count := rows.filter(~is_in_reach).height:
        warn(target_below_truths_error(figures=count))
    needed = (run * (pl.col("mcse") ** 2 - floor**2) / (pl.col("target") ** 2 - floor**2) * _SHAVE).ceil()
    rows = rows.with_columns(nsim_needed=pl.when(~blind & is_in_reach).then(needed).cast(pl.Int64))
    return rows.select(pl.nth(range(len(keys))), *outputs)


def _replications_run(summary: pl.DataFrame, settings: Settings) -> pl.Series:
    """For each row, the replications behind it, the failed ones included. Those will fail in the next run too."""
    if settings.sizes is not None:
        return settings.replications(summary)
    counts = summary.select("measure", "nsim").with_columns(group=group_ids(summary, settings.keys))
    if "missing_rate" not in counts["measure"]:
        warn(pilot_without_failures())
    return counts.select(pl.max("nsim").over("group")).to_series()


def _check_size(name: str, value: float) -> None:
    check_positive(name, value)
    check_finite(name, value)


def _round_up(nsim: float) -> int:
    return math.ceil(nsim * _SHAVE)
