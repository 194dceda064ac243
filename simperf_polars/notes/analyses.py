"""Notes on the questions asked of a study: its comparisons, families, curves, truths, plans and diffs."""

from collections.abc import Mapping, Sequence

from simperf_polars.errors import argument, counted, either, listing
from simperf_polars.notes import Groups, note, quiet_note


@note
def reference_by_sort_order(*, chosen: str, first_in_source: str) -> str:
    return (
        f"The reference method is {chosen}, the first in sort order, although the source lists {first_in_source} "
        f"first. Name the one that you mean with {argument('ref')}."
    )


@note
def independent_methods() -> str:
    rep = argument("rep")
    return f"With no {rep}, the methods are taken as independent. If they share their data, give {rep} to pair them."


@note
def no_shared_ids(*, groups: Groups) -> str:
    where, rep = f" where {groups.first}" if groups.keys else "", argument("rep")
    return (
        f"The methods share no replication id{where}, so they cannot be compared there. Give as {rep} the column that "
        f"names the data set, or leave {rep} out if each method had data of its own."
    )


@note
def absent_reference(*, groups: Groups) -> str:
    return (
        f"The reference method has no rows in {counted(len(groups), 'scenario')}{groups.first_where}, so nothing is "
        "compared there."
    )


@quiet_note
def uneven_design(*, scenarios: int, absent: Mapping[str, int], groups: Groups) -> str:
    parts = (f"{method} has no rows in {count:,}" for method, count in absent.items())
    return f"Of the {scenarios:,} scenarios, {'; '.join(parts)}."


@note
def lost_replications(*, losses: Mapping[str, Sequence[int]], paired: bool, groups: Groups) -> str:
    """`losses` has, for each method, how many replications it lost in the whole study, and of how many."""
    parts = (f"{method} lost {lost:,} of {expected:,}" for method, (lost, expected) in losses.items())
    is_cut = groups.total < sum(lost for lost, _ in losses.values())
    here = f", {groups.total:,} of them in the groups shown" if is_cut else ""
    rest = " Each comparison uses only the replications that both methods have." if paired else ""
    return f"Some fits failed or are absent: {'; '.join(parts)} replications{here}.{rest}"


@quiet_note
def few_lost_replications(*, losses: Mapping[str, Sequence[int]], paired: bool, groups: Groups) -> str:
    return str(lost_replications(losses=losses, paired=paired, groups=groups))


@quiet_note
def not_compared(*, reason: str | None) -> str:
    if reason is None:
        return "The methods are not compared, since none of these measures can rank them."
    return f"The methods are not compared. {reason}"


@note
def incomplete_families(*, groups: Groups) -> str:
    lost = groups.total
    return (
        f"{lost:,} {'family of tests was' if lost == 1 else 'families of tests were'} left out, for lack of a row, a "
        f"usable p-value or a truth for some estimand{groups.first_where}."
    )


@note
def key_splits_families(*, key: str) -> str:
    return (
        f"The levels of {key!r} share no estimand, so each level is summarised apart. If that column describes the "
        f"estimands, as their truth does, take it out of {argument('by')}."
    )


@note
def smaller_families(*, groups: Groups) -> str:
    return (
        f"Where {groups.first}, the method lacks an estimand that another has, so its figures rest on fewer estimands "
        "and are not comparable."
    )


def _in_null_scenarios(groups: Groups) -> str:
    return f"In {counted(len(groups), 'group')} of the null scenarios{groups.first_where},"


# These three are about a null scenario, but spoil the scenarios that take their cut-off from it. So `groups` has only
# the keys that those share with it.
@note
def no_cut_off(*, groups: Groups) -> str:
    return (
        f"{_in_null_scenarios(groups)} there are too few usable replications for a cut-off, which takes at least "
        "1/alpha - 1."
    )


@note
def ties_at_cut_off(*, groups: Groups) -> str:
    return f"{_in_null_scenarios(groups)} so many tests tie at the cut-off that the size stays above alpha."


@note
def false_null_scenario(*, groups: Groups) -> str:
    return (
        f"{_in_null_scenarios(groups)} the truth is not the null value, so check {argument('where_null')}, "
        f"{argument('true')} and {argument('null')}."
    )


@note
def pilot_without_events(*, rates: int) -> str:
    return (
        f"The pilot has {counted(rates, 'rate')} of exactly 0 or 1, which cannot guide a plan: use "
        f"{either('nsim_for', 'simperf plan with --rate')} there."
    )


@note
def pilot_without_failures() -> str:
    return (
        "The pilot does not say how many fits failed, so the plan counts usable replications. Summarise it with "
        "missing_rate to allow for those that fail."
    )


@note
def plan_in_clusters() -> str:
    return "The plan holds only if you add clusters of the pilot's size. More rows in the same clusters gain far less."


@note
def plan_with_control(*, control: str) -> str:
    return (
        f"The plan holds only if the control, {control}, grows by the same factor as the method that borrows from it. "
        f"{either('plan_control', 'simperf plan-control')} gives the best ratio."
    )


@note
def target_below_truths_error(*, figures: int) -> str:
    return (
        f"For {counted(figures, 'figure')} the truth's own MCSE is at least the target, so no number of replications "
        "will reach it. Compute the truth more precisely."
    )


def _robust() -> str:
    return f"summarise both runs with {argument('mcse', 'robust')}"


@note
def normal_mcses_skipped(*, measures: Sequence[str]) -> str:
    return (
        f"The diff leaves out {listing(measures)}, whose stored MCSE may assume normal estimates and so raise false "
        f"alarms. To compare {'it' if len(measures) == 1 else 'them'}, {_robust()}."
    )


@note
def normal_mcses_used(*, measures: Sequence[str]) -> str:
    return (
        f"The stored MCSE of {listing(measures)} may assume normal estimates. With any others, expect false alarms, or "
        f"{_robust()}."
    )


@note
def unshared_measures(*, measures: Sequence[str]) -> str:
    return f"The diff leaves out {listing(measures)}, which only one of the summaries has."


@note
def assumed_precision(*, figures: int) -> str:
    return (
        f"For {counted(figures, 'figure')}, one summary has neither an MCSE nor a number of replications, so it is "
        "taken to be as precise as the other. Give it the column nsim or mcse."
    )


@note
def unknown_precision(*, figures: int) -> str:
    return f"For {counted(figures, 'changed figure')}, neither summary has an MCSE, so there is no verdict."


@note
def trend_left_out(*, measure: str, curves: Sequence[str]) -> str:
    return f"Too few scenarios have a value of {measure} for a trend where {listing(curves, 3)}, so that is left out."


@note
def incomplete_curves(*, groups: Groups) -> str:
    return (
        f"{counted(groups.total, 'replication')} lacked a row or a usable value for some estimand{groups.first_where}. "
        "Each measure leaves out those in which a point that it needs is missing."
    )


@note
def uncertain_truth(*, groups: Groups) -> str:
    where = f" in {counted(len(groups), 'group')}{groups.first_where}" if groups.keys else ""
    return (
        f"The truth's own MCSE is over a tenth of the EmpSE{where}. Only the MCSE of bias allows for it, so those of "
        "coverage, MSE and the others are too small. Compute the truth more precisely."
    )


@note
def truth_taken_as_exact() -> str:
    return "These MCSEs leave out the truth's own, since it is not known how its errors go together across estimands."


@quiet_note
def taken_as_alike() -> str:
    return "The earlier table holds no settings, so its intervals and tests are taken to be at the new one's levels."
