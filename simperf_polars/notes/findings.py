"""Notes on what `diagnose` finds."""

from simperf_polars.errors import argument, counted
from simperf_polars.notes import Groups, note


@note
def varying_truth(*, groups: Groups) -> str:
    where = f"{counted(len(groups), 'group')}, first where {groups.first}" if groups.keys else "the study"
    return (
        f"The truth varies within {where}. The empirical SE includes that spread, so no method is judged by it, nor by "
        f"the measures built on it. If the truth is drawn in each replication, give {argument('random_truth', True)}; "
        f"otherwise a factor is missing from {argument('by')}."
    )


@note
def default_null(*, power: int, groups: Groups) -> str:
    where = f" where {groups.first}" if groups.keys else ""
    return (
        f"Power is about {power}% throughout{where}, since the null is 0 by default and these limits, like those of a "
        f"ratio, never go below it. Give the null that you mean, such as {argument('null', 1)}."
    )
