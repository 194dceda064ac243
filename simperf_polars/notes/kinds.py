"""Notes on the other kinds of study: curves, simulated truths and control variates."""

from simperf_polars.errors import counted
from simperf_polars.notes import Groups, note


def _first(groups: Groups) -> str:
    return f", first where {groups.first}" if groups.keys else ""


@note
def incomplete_curves(*, groups: Groups) -> str:
    return (
        f"{counted(groups.total, 'replication')} lacked a row or a usable value for some estimand{_first(groups)}. "
        "Each measure leaves out those in which a point that it needs is missing."
    )


@note
def uncertain_truth(*, groups: Groups) -> str:
    return (
        f"The truth's own MCSE is over a tenth of the EmpSE in {counted(len(groups), 'group')}{_first(groups)}. Only "
        "the MCSE of bias allows for it, so those of coverage, MSE and the others are too small. Compute the truth "
        "more precisely."
    )


@note
def truth_taken_as_exact() -> str:
    return "These MCSEs leave out the truth's own, since it is not known how its errors go together across estimands."
