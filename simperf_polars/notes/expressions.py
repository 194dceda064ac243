"""Notes on the expressions of `.perf`. They are only used from Python."""

from collections.abc import Sequence

from simperf_polars.errors import listing
from simperf_polars.notes import note


@note
def level_is_not_alpha(*, level: float) -> str:
    return f"power tests at alpha=0.05, whatever the level. Set alpha to match level={level!r}, or leave level out."


@note
def paired_by_position(*, roles: Sequence[str]) -> str:
    return (
        f"The columns of {' and '.join(roles)} are paired by position, and a selector takes its order from the table, "
        "so one method may get another's. Name the columns in matching order, as in pl.col('se_a', 'se_b')."
    )


@note
def biasing_sizes(*, sizes: Sequence[int], tail: float, step: int) -> str:
    return (
        f"The sizes {listing(sizes)} bias the extrapolation, as (size + 1) × {tail:g} is not whole. "
        f"Leave sizes out, or choose from {listing(i * step - 1 for i in (1, 2, 3))} and so on."
    )


@note
def skipped_sizes(*, largest: int) -> str:
    return f"Some rows have fewer than {largest} bootstraps, so they skip the larger sizes."


@note
def too_few_bootstraps(*, needed: int) -> str:
    return (
        "Some rows have too few bootstraps to extrapolate from, so they are null. Two sound sizes need "
        f"{needed} bootstraps or more."
    )
