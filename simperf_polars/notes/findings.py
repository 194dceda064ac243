"""The findings of `diagnose`. The code of each is its `check`, and some are also given as warnings."""

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, Literal, NamedTuple, ParamSpec

from simperf_polars.errors import argument, counted, either, listing
from simperf_polars.notes import Groups, Note, note

P = ParamSpec("P")
Figure = Sequence[float]  # a value and its MCSE


class Words(NamedTuple):
    """A finding in two parts, so that a table can give once what like findings share."""

    seen: str  # with the group's own figures
    advice: str = ""


TITLES: dict[str, str] = {}  # for each code
_WORDS: dict[str, Callable[..., Words]] = {}


def finding(title: str) -> Callable[[Callable[P, Words]], Callable[P, Note]]:
    """Enter a kind of finding. Its words need not take the `groups`, which a frame or a table shows beside them."""

    def enter(words: Callable[P, Words]) -> Callable[P, Note]:
        def in_parts(*args: Any, **figures: Any) -> Words:
            return words(*args, **{name: figure for name, figure in figures.items() if name in words.__annotations__})

        @wraps(words)
        def whole(*args: P.args, **figures: P.kwargs) -> str:
            return " ".join(filter(None, in_parts(*args, **figures)))

        TITLES[words.__name__], _WORDS[words.__name__] = title, in_parts
        return note(whole)

    return enter


def words_of(found: Note) -> Words:
    return _WORDS[found.code](**found.figures, groups=found.groups)


def _percent(rate: float) -> str:
    return f"{rate:.1%}" if rate == 0 or rate >= 0.001 else f"{100 * rate:.1g}%"


def _written(figure: Figure, unit: str = "") -> str:
    value, mcse = figure
    if unit == "rate":
        return f"{_percent(value)} (MCSE {_percent(mcse)})"
    return f"{value:.1f}% (MCSE {mcse:.1f}%)" if unit == "percent" else f"{value:.3g} (MCSE {mcse:.2g})"


@finding("Failed fits")
def failed_fits(*, failed: int, size: int, replaced: int, may_pair: bool, p_values_count: bool) -> Words:
    seen = f"{failed:,} of {size:,} fits failed or were left out ({_percent(failed / size)})."
    if replaced:
        seen += f" The fallback method's fit stands in for {replaced:,} of them."
        advice = "The measures describe this method with that fallback: report both."
    elif failed == size:
        advice = "None is left to measure."
    else:
        cure = f", and see whether {argument('missing', 'rep')} or a fallback changes them" if may_pair else ""
        advice = f"The measures describe only the rest: report this share{cure}."
    if p_values_count:
        advice += (
            f" But rejection_rate also uses the p-values of failed fits, unless you give {argument('missing', 'row')}."
        )
    return Words(seen, advice)


@finding("The data sets of failed fits")
def failed_data_sets(*, failed: int, differences: Sequence[Mapping[str, Any]]) -> Words:
    """Each difference has a `column`, and its mean in the `failed` and in the `rest`; or there, one `level`'s share."""

    def clause(column: str, level: str | None, failed: float, rest: float) -> str:
        if level is None:
            return f"{column} averages {failed:.3g}, against {rest:.3g} in the rest"
        return f"{column} is {level} in {_percent(failed)}, against {_percent(rest)} of the rest"

    return Words(
        f"In the data sets of the {counted(failed, 'failed fit')}, {'; '.join(clause(**d) for d in differences)}.",
        "Fits do not fail at random, so the measures describe only the data sets that suit the method. "
        f"{either('sp.refit', 'simperf refit')} runs a failed fit again.",
    )


@finding("Unusable inputs")
def unusable_inputs(*, count: int, fits: int) -> Words:
    return Words(
        f"{count:,} of {fits:,} fits have no usable SE, interval, p-value or truth.",
        f"The measures rest on different rows: use {argument('missing', 'row')} to give them all the same ones.",
    )


@finding("Zero SEs")
def zero_ses(*, count: int, fits: int) -> Words:
    return Words(
        f"{count:,} of {fits:,} fits have an SE of exactly 0, and are used.",
        "Some programs store an omitted coefficient that way: if these are such, mark them as failed with "
        f"{argument('converged')}.",
    )


@finding("Absent replications")
def absent_replications(*, count: int, expected: int) -> Words:
    return Words(
        f"{count:,} of this scenario's {expected:,} replications are absent.",
        "They have no row, so missing_rate does not count them. Look for a lost file, or failed fits that were not "
        "recorded.",
    )


@finding("Repeated replications")
def repeated_replications(*, count: int, size: int) -> Words:
    return Words(
        f"{counted(count, 'row')} of {size:,} had a repeated replication id.",
        f"Copies make the MCSEs too small: remove them. If a column tells the rows apart, add it to {argument('by')}, "
        f"or to {argument('rep')} only if each of its values has data of its own.",
    )


@finding("Copied replications")
def copied_replications(*, groups: Groups | None = None, count: int = 0) -> Words:
    """A finding has the `count` of one group; a warning has all the groups."""
    where = groups.first_where if groups and not count else ""
    rows = counted(count or (groups.total if groups else 0), "row")
    return Words(
        f"Some replications seem to be copies of others{where}: {rows} repeated an earlier result, in a pattern that "
        "chance does not explain.",
        "That makes the MCSEs too small, so a fault must show in the distinct ones. Did workers or jobs share a seed?",
    )


@finding("Absent method")
def absent_method(*, others: int) -> Words:
    return Words(
        f"This method has no rows in this scenario{f', nor in {others:,} others' if others else ''}.",
        "Unless the design leaves it out, look for a lost file or for fits that all failed and were not recorded.",
    )


def _extreme(what: str, count: int, spreads: float) -> Words:
    return Words(
        f"{counted(count, f'extreme {what}')}, more than {spreads} interquartile ranges from the median, may dominate "
        "the means.",
        f"Check those fits for convergence; {either('DropBig', '--dropbig')} or {argument('winsorize')} shows their "
        "weight.",
    )


@finding("Extreme estimates")
def extreme_estimates(*, count: int, spreads: float) -> Words:
    return _extreme("estimate", count, spreads)


@finding("Extreme SEs")
def extreme_ses(*, count: int, spreads: float) -> Words:
    return _extreme("SE", count, spreads)


@finding("Varying truth")
def varying_truth(*, groups: Groups | None = None, span: Sequence[float] = ()) -> Words:
    """A finding has the `span` of one group's truth; a warning has all the groups."""
    if span:
        where = f"the group, from {span[0]:.4g} to {span[1]:.4g}"
    else:
        where = f"{counted(len(groups), 'group')}{groups.first_where}" if groups and groups.keys else "the study"
    return Words(
        f"The truth varies within {where}.",
        "The empirical SE includes that spread, so no method is judged by it, nor by the measures built on it. If the "
        f"truth is drawn in each replication, give {either('random_truth=True', '--random-truth')}; otherwise a factor "
        f"is missing from {argument('by')}.",
    )


@finding("Default null")
def default_null(*, power: int, groups: Groups) -> Words:
    where = f" where {groups.first}" if groups.keys else ""
    return Words(
        f"Power is about {power}% throughout{where}, since the null is 0 by default and these limits, like those of a "
        "ratio, never go below it.",
        f"Give the null that you mean, such as {argument('null', 1)}.",
    )


def _messages(kind: str, fits: int, commonest: Sequence[Mapping[str, Any]], is_all: bool) -> Words:
    def tallied(fits: int, text: str, varies: bool, methods: Sequence[str]) -> str:
        where = f" in {listing(methods, 4)}" if methods else ""
        return f'{fits:,} × "{text}"{" (the numbers vary)" if varies else ""}{where}'

    lead = "The messages" if is_all else "The commonest"
    return Words(f"{counted(fits, 'fit')} gave {kind}. {lead}: {'; '.join(tallied(**each) for each in commonest)}.")


@finding("Fit errors")
def fit_errors(*, fits: int, commonest: Sequence[Mapping[str, Any]], is_all: bool) -> Words:
    return _messages("an error", fits, commonest, is_all)


@finding("Fit warnings")
def fit_warnings(*, fits: int, commonest: Sequence[Mapping[str, Any]], is_all: bool) -> Words:
    return _messages("a warning", fits, commonest, is_all)


@finding("Bias")
def bias(*, figure: Figure, sd: float, negligible: float) -> Words:
    if not sd:
        return Words(
            f"Every estimate is off by the same {figure[0]:.3g}.", "Check the truth and the estimate's column."
        )
    return Words(
        f"The bias is {_written(figure)}, or {abs(figure[0]) / sd:.2f} empirical SEs.",
        f"Only {negligible} or less is negligible. Check the truth and the estimand; report it beside the RMSE.",
    )


def _ses(size: str, effect: str, figure: Figure) -> Words:
    return Words(
        f"The SEs are too {size}: their relative error is {_written(figure, 'percent')}.",
        f"Intervals built on them are {effect} than the estimates' spread calls for, whatever their coverage.",
    )


@finding("SEs too large")
def ses_too_large(*, figure: Figure) -> Words:
    return _ses("large", "wider", figure)


@finding("SEs too small")
def ses_too_small(*, figure: Figure) -> Words:
    return _ses("small", "narrower", figure)


Cause = Literal["no estimate", "varying truth", "narrow", "ses", "ses in part", "not bias", "neither"]


@finding("Undercoverage")
def undercoverage(
    *,
    figure: Figure,
    level: float,
    bias: Figure = (),
    centred: Figure = (),
    bias_alone: bool = False,
    cause: Cause | None = None,
    se_error: Figure = (),
    width: float = 1,
) -> Words:
    """`bias` is given if it is a cause, and `cause` says what else is. `width` is a share of the right width."""
    seen = [f"Coverage is {_written(figure, 'rate')}, short of {level * 100:g}%: the intervals are anti-conservative."]
    advice = []
    if bias:
        seen.append(
            f"{'The' if bias_alone else 'One'} cause is bias, of {_written(bias)}: bias-eliminated coverage is "
            f"{_written(centred, 'rate')}."
        )
        advice.append("Mend the estimator first.")
    zip_plot = "the zip plot shows which side misses."
    match cause:
        case "no estimate":
            advice.append("Give the estimate to learn why.")
        case "varying truth":
            advice.append(f"Since the truth varies, the causes cannot be told apart; {zip_plot}")
        case "narrow":
            seen.append(
                f"The intervals are too narrow: on average {width:.0%} of what the estimates' spread calls for."
            )
        case "ses":
            seen.append(f"The SEs are too small: their relative error is {_written(se_error, 'percent')}.")
            advice.append("Mend the SE formula.")
        case "ses in part":
            error = _written(se_error, "percent")
            seen.append(f"The SEs are too small, which explains part of it: their relative error is {error}.")
        case "not bias" | "neither":
            cleared = (
                "Neither bias nor the SEs' average size explains" if cause == "neither" else "Bias does not explain"
            )
            advice.append(
                f"{cleared} it. Look for skewed or discrete estimates, SEs tied to the estimate, or a critical value "
                f"that needs df; {zip_plot}"
            )
    return Words(" ".join(seen), " ".join(advice))


@finding("Overcoverage")
def overcoverage(*, figure: Figure, level: float) -> Words:
    return Words(
        f"Coverage is {_written(figure, 'rate')}, above {level * 100:g}%.",
        "The intervals are valid but conservative, which costs power. See whether the SEs are too large (rel_error), "
        "and compare widths.",
    )


def _size(measure: str, figure: Figure, side: str, size: float) -> str:
    return (
        f"The null is true and the test rejects {_written(figure, 'rate')} of the time ({measure}): its type I error "
        f"is {side} {size * 100:g}%."
    )


@finding("Anticonservative test")
def anticonservative_test(*, measure: str, figure: Figure, size: float) -> Words:
    return Words(
        _size(measure, figure, "above", size),
        "It is anti-conservative. Do not compare its power with a valid test's; "
        f"{either('adjusted_power', 'simperf adjusted-power')} gives both the same size.",
    )


@finding("Conservative test")
def conservative_test(*, measure: str, figure: Figure, size: float) -> Words:
    return Words(_size(measure, figure, "below", size), "It is valid but conservative, so expect it to lose power.")


@finding("Off target")
def off_target(*, measure: str, label: str, unit: str, figure: Figure, target: float, is_cautious: bool) -> Words:
    name = label if label == measure else f"{label} ({measure})"
    aim = f"{target * 100:g}%" if unit == "rate" else f"{target:g}{'%' if unit else ''}"
    return Words(
        f"{name} is {_written(figure, unit)}, {'above' if figure[0] > target else 'below'} its target of {aim}.",
        "That is on the safe side." if is_cautious else "",
    )


@finding("MCSE formula")
def mcse_formula(*, measure: str, standard: float, robust: float) -> Words:
    return Words(
        f"The standard MCSE of {measure} is {standard:.2g}, "
        f"{standard / robust:.2f} times the robust one ({robust:.2g}).",
        f"Its assumptions do not hold here. Report {argument('mcse', 'robust')}.",
    )


@finding("Few events")
def few_events(*, measure: str, events: int, nsim: int, others: int) -> Words:
    elsewhere = f" It has as few in {others:,} other groups." if others else ""
    return Words(
        f"{measure} is {events:,} of {nsim:,}: too few events on one side for its MCSE to mean much.{elsewhere}",
        f"Quote the count, or the limits that {argument('mcse', 'robust')} gives.",
    )
