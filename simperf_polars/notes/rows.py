"""Notes on a study's rows: what was impossible, repeated, left out or changed."""

from collections.abc import Sequence

from simperf_polars.errors import argument, counted, either, listing
from simperf_polars.notes import Groups, note


@note
def impossible_values(*, value: str, groups: Groups) -> str:
    return f"{counted(groups.total, 'row')} with {value}, treated as missing."


@note
def zero_se(*, groups: Groups) -> str:
    return (
        f"{counted(groups.total, 'row')} with an SE of exactly 0, which is used. If that is how an omitted coefficient "
        f"was stored, mark those fits with {argument('converged')}."
    )


@note
def fallback_used(*, groups: Groups) -> str:
    return f"{counted(groups.total, 'row')} replaced by the fallback method's."


@note
def left_out(*, reason: str, groups: Groups) -> str:
    return f"{counted(groups.total, 'row')} left out ({reason})."


@note
def winsorized(*, groups: Groups) -> str:
    return f"{counted(groups.total, 'row')} winsorized."


@note
def single_row_groups() -> str:
    return "Most groups have a single row: is a result or the replication id among the keys?"


@note
def repeated_ids(
    *, rep: Sequence[str], at_least: bool, telling: Sequence[str], exact_copies: bool, groups: Groups
) -> str:
    count = f"{'At least ' if at_least else ''}{counted(groups.total, 'row')}"
    return (
        f"{count} repeated a replication id ({listing(rep)}){groups.first_where}. That makes the MCSEs too small, "
        f"or pools scenarios. {advice_on_repeats(telling=telling, exact_copies=exact_copies)}"
    )


def advice_on_repeats(*, telling: Sequence[str], exact_copies: bool) -> str:
    """`telling` has the columns that tell the rows of one id apart."""
    by, method, rep, estimand = map(argument, ("by", "method", "rep", "estimand"))
    if telling:
        which = f"Column {telling[0]!r} tells" if len(telling) == 1 else f"The columns {listing(telling, 6)} tell"
        return (
            f"{which} those rows apart. Add a design factor to {by} or {method}, and give time points or terms as "
            f"{estimand}. Add a column to {rep} only if each of its levels had data sets of its own, as a batch does."
        )
    if exact_copies:
        return "Some rows are exact copies: look for a file that was read twice, or a merged file beside its parts."
    return (
        f"If each file counts from 1, add the file's name to {rep} (see {argument('file_column')}). Otherwise a "
        "factor is missing."
    )


@note
def pooled_keys(*, columns: Sequence[str]) -> str:
    return (
        f"This study was run with several values of {listing(columns)}, which these figures pool. Name them in "
        f"{argument('by')}, {argument('method')} or {argument('estimand')}; "
        f"{either('sp.guess_roles', 'simperf describe')} gives all the keys."
    )


@note
def lookalike_labels(*, key: str, labels: Sequence[str], groups: Groups) -> str:
    return f"The labels {listing(labels, 6)} of {key!r} look alike but are separate groups."


@note
def lookalike_numbers(*, key: str, low: float, high: float, groups: Groups) -> str:
    return (
        f"The values {low!r} and {high!r} of {key!r} differ only by rounding, but are separate groups. Round that "
        "column if they are one."
    )


@note
def flags_as_p_values(*, groups: Groups) -> str:
    whose = f" of {', '.join(str(levels[0]) for levels in groups.keys.values())}" if groups.keys else ""
    return (
        f"Every p-value{whose} is 0 or 1. If that column flags rejections, the rejection rate is their complement: "
        f"use {either('sp.custom.rate', '--rate')} for it instead."
    )


@note
def unpaired_measures(*, measures: Sequence[str]) -> str:
    return f"With no {argument('rep')}, methods cannot be paired, so there is no MCSE for {listing(measures)}."


@note
def unshared_replications(*, most: float, groups: Groups) -> str:
    return (
        f"Up to {most:.1%} of the replications are not shared between a method and the reference. The standard MCSE of "
        f"rel_precision assumes that fits fail at random, and can be far too small: use {argument('mcse', 'robust')}."
    )


@note
def executor_unused() -> str:
    return "These rows are held in this process's memory, so the executor is not used. Give it parquet files."
