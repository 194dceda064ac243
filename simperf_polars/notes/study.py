"""Notes on how the arguments fit the table."""

from simperf_polars.errors import argument, counted, either, listing, suggestion
from simperf_polars.notes import Groups, note, quiet_note


@note
def no_value_for_estimand(*, role: str, groups: Groups) -> str:
    ((key, levels),) = groups.keys.items()
    there = "0" if role == "null" else "missing"
    return f"{argument(role)} has no value for {listing(levels, 6)} of {key!r}, so it is {there} there."


@note
def values_in_sort_order(*, role: str, key: str, levels: list[str], values: list[float]) -> str:
    pairs = ", ".join(f"{level}={value:.12g}" for level, value in zip(levels, values, strict=True))
    return f"The values of {argument(role)} are taken in the order of {key!r}: {pairs}. To be sure, name each."


@note
def no_truth(*, groups: Groups) -> str:
    more = f", nor for {counted(len(groups) - 1, 'other scenario')}" if len(groups) > 1 else ""
    return f"The table of truths has no value for {groups.first}{more}. Measures that need one are missing there."


@note
def no_convergence_flag(*, groups: Groups) -> str:
    whose = f" where {groups.first}" if groups.keys else ""
    more = f", and for {counted(len(groups) - 1, 'other method')}" if len(groups) > 1 else ""
    return (
        f"The column given as {argument('converged')} is empty in every row{whose}{more}. Those fits are judged by "
        "their results alone, as if they had converged."
    )


@note
def pooled_aggregate(*, role: str, keys: list[str]) -> str:
    return (
        f"The expression for {role} has an aggregate, which pools all the groups. For each group's own, add "
        f".over({listing(keys)}) to it."
    )


@note
def unused_labels(*, names: list[str], close: list[str]) -> str:
    return (
        f"{argument('labels')} has {listing(names, 6)}, but there is no such key, measure or level."
        f"{suggestion(names[0], close)} A level is written 'key:level'."
    )


@quiet_note
def settings_not_stored(*, has_levels: bool) -> str:
    what = "The Monte Carlo limits" if has_levels else "The intervals and the Monte Carlo limits"
    cure = either("Summary.from_frame takes other levels.", "simperf summarize -o stores them.")
    return f"This file holds no settings. {what} are taken to be at 95%. {cure}"
