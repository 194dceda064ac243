"""A paper's methods section, under the headings of ADEMP (Morris, White and Crowther 2019)."""

import math
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from simperf_polars.analysis.conduct import Conduct, continuous_factors
from simperf_polars.analysis.keys import factors
from simperf_polars.errors import check_choice, counted
from simperf_polars.report.levels import Levels, key_name
from simperf_polars.report.markup import html_text, in_words, joined, printable
from simperf_polars.report.naming import (
    method_in_a_sentence,
    method_name,
    name_in_a_sentence,
    null_note,
    percent,
    reference,
    span,
)
from simperf_polars.report.rounding import Rounding, with_minus
from simperf_polars.report.tables import latex, markdown
from simperf_polars.study.settings import Settings

_MOST_LISTED = 12
_FORMULAS = {
    "standard": "the formulas of Morris, White and Crowther (2019, Statistics in Medicine 38:2074–2102), or the delta "
    "method where they give none",
    "robust": "the delta method, with no assumption that the estimates are normal",
    "jackknife": "the leave-one-out jackknife",
    "simhelpers": "the formulas of the R package simhelpers",
}
_ROWS_USED = {
    "measure": "each measure used the replications in which its own inputs were available",
    "row": "a fit was used only if all its outputs were available",
    "rep": "a replication was used only if every method gave all its outputs",
}
_SPREADS = {"iqr": "interquartile ranges from the median", "sd": "standard deviations from the mean"}


@dataclass(frozen=True)
class Part:
    heading: str
    facts: str
    for_the_author: str  # what only they can write

    @staticmethod
    def of(heading: str, sentences: Iterable[str], for_the_author: str = "") -> "Part":
        return Part(heading, joined(filter(None, sentences), " "), for_the_author and f"[Author: {for_the_author}.]")


def methods_section(conduct: Conduct, summary: pl.DataFrame, settings: Settings, measures: Sequence[str]) -> list[Part]:
    names = [name for name in measures if name not in ("missing_rate", "nsim")]
    has_seed = conduct.run is not None and conduct.run.provenance is not None
    return [
        Part.of("Aims", [], "say what the study set out to learn"),
        Part.of(
            "Data-generating mechanisms",
            [*_design(conduct.groups, settings), *_replications(conduct, settings)],
            "give the model that generated the data, and the reasons for these levels",
        ),
        Part.of(
            "Estimands",
            [*_estimands(conduct, settings), *_kind_of_truth(conduct, settings)],
            "say in words what was estimated or tested",
        ),
        Part.of(
            "Methods",
            [*_methods(conduct.groups, settings), _failures(conduct, settings), *_policies(summary, settings)],
            "describe each method",
        ),
        Part.of("Performance measures", _measures(summary, settings, names), "say which measure is the primary one"),
        Part.of(
            "Software",
            _software(conduct, settings),
            "say where the code can be found"
            if has_seed
            else "give the seed, the software that ran the simulation, and where its code can be found",
        ),
    ]


def _listed(names: Sequence[str]) -> str:
    """As `in_words`, but it keeps the names' markup, and skips the middle of a long list."""
    separator = "; " if any(", " in name for name in names) else ", "
    if len(names) > _MOST_LISTED:
        return joined([*names[:3], "…", names[-1]], separator)
    return joined([joined(names[:-1], separator), names[-1]], " and ") if len(names) > 1 else names[0]


def _levels(groups: pl.DataFrame, key: str, settings: Settings) -> str:
    if key in continuous_factors(groups, settings):
        ends = _from_to(pl.DataFrame({"least": groups[key], "most": groups[key]}))
        return joined([key_name(key, settings), f" (continuous, {ends})"])
    names = Levels.of(groups, [key], settings).names()
    count = f"{len(names):,} levels: " if len(names) > _MOST_LISTED else ""
    return joined([key_name(key, settings), f" ({count}", _listed(names), ")"])


def _design(groups: pl.DataFrame, settings: Settings) -> Iterator[str]:
    sizes = {key: Levels.of(groups, [key]).count for key in factors(settings)}
    varied = [key for key, size in sizes.items() if size > 1]
    scenarios, possible = Levels.of(groups, varied).count, math.prod(sizes.values())
    if not varied:
        yield "There was one scenario."
    else:
        listed = joined((_levels(groups, key, settings) for key in varied), "; ")
        yield joined([f"We varied {counted(len(varied), 'factor')}: ", listed, "."])
    if len(varied) == 1 or continuous_factors(groups, settings):
        yield f"This gave {scenarios:,} scenarios."
    elif varied and scenarios == possible:
        yield f"They were fully crossed, giving {scenarios:,} scenarios."
    elif varied:
        yield f"They were not fully crossed: the {scenarios:,} scenarios are some of {possible:,} combinations."
    if fixed := [_levels(groups, key, settings) for key in sizes if key not in varied]:
        yield joined(["We held fixed ", _listed(fixed), "."])


def _method_names(groups: pl.DataFrame, settings: Settings) -> list[str]:
    return [method_in_a_sentence(name, settings) for name in Levels.of(groups, settings.method, settings).names()]


def _replications(conduct: Conduct, settings: Settings) -> Iterator[str]:
    groups, methods = conduct.groups, Levels.of(conduct.groups, settings.method, settings)
    counts = pl.DataFrame({"method": methods.index, "fits": groups["nsim"]})
    if conduct.fits is not None:
        counts = conduct.fits.with_columns(method=methods.index.gather(conduct.fits["row"]))
    spans = [span(part["fits"]) for part in counts.sort("method").partition_by("method")]
    each = " in each scenario" if Levels.of(groups, factors(settings)).count > 1 else ""
    if len(set(spans)) == 1 or len(spans) > _MOST_LISTED:
        yield f"We ran {span(counts['fits'])} replications{each}."
    else:
        own = [f"{count} for {name}" for count, name in zip(spans, _method_names(groups, settings), strict=True)]
        yield f"The number of replications{each} was {in_words(own)}."
    if rule := settings.arguments.get("filter"):
        yield printable(f"Those are the ones that passed the filter {rule}; no other row is part of the study.")


def _estimands(conduct: Conduct, settings: Settings) -> Iterator[str]:
    truths, key = conduct.truths, settings.estimand
    if key is None:
        yield f"The true value was {_truth(truths)}." if truths["least"].count() else "No true value was given."
        return
    estimands = Levels.of(conduct.groups, [key], settings)
    names = estimands.names(with_keys=estimands.values.dtypes[0].is_numeric())
    yield joined([f"We studied {counted(estimands.count, 'estimand')}: ", _listed(names), "."])
    if not truths["least"].count():
        yield "No true value was given."
    elif estimands.count > _MOST_LISTED:
        unknown = estimands.count - estimands.index.filter(truths["least"].is_not_null()).n_unique()
        yield f"The true values ran {_from_to(truths)}" + (f"; {unknown:,} had none." if unknown else ".")
    else:
        own = [f"for {name}, {_truth(truths.filter(estimands.index == i))}" for i, name in enumerate(names)]
        yield f"The true value was, {'; '.join(own)}."


def _kind_of_truth(conduct: Conduct, settings: Settings) -> Iterator[str]:
    if settings.arguments.get("random_truth"):
        yield "The truth was drawn in each replication, so the spread of the estimates was taken about it."
    if conduct.is_truth_simulated:
        yield "The truths were themselves simulated, and the MCSE of the bias includes their error."


def _number(value: float) -> str:
    """Whole if it is short, as a value that somebody chose is; otherwise to four digits."""
    whole = f"{value:.12g}"
    return with_minus(whole if len(whole.strip("-0.")) < 10 else f"about {value:.4g}")


def _from_to(truths: pl.DataFrame) -> str:
    least, most = truths.select(pl.min("least"), pl.max("most")).row(0)
    return f"from {_number(least)} to {_number(most)}"


def _truth(truths: pl.DataFrame) -> str:
    values = truths["least"].drop_nulls().unique().sort()
    if values.is_empty():
        return "not given"
    if (truths["least"] != truths["most"]).any():
        return f"specific to the replication, and ran {_from_to(truths)}"
    if len(values) > _MOST_LISTED:
        return f"set by the scenario, and ran {_from_to(truths)}"
    listed = in_words(list(map(_number, values)), "or")
    return listed if len(values) == 1 else f"{listed}, according to the scenario"


def _methods(groups: pl.DataFrame, settings: Settings) -> Iterator[str]:
    if not settings.method:
        yield "We evaluated one method."
        return
    names = _method_names(groups, settings)
    yield joined([f"We evaluated {counted(len(names), 'method')}: ", _listed(names), "."])
    scenarios = Levels.of(groups, factors(settings)).count
    ran = Levels.of(groups, factors(settings) + settings.method).count
    if ran < scenarios * len(names):
        yield f"Not every method has results in every scenario: {ran:,} of {scenarios * len(names):,} pairs do."


def _failures(conduct: Conduct, settings: Settings) -> str:
    groups, counts, noun = conduct.groups, conduct.fits, "fit"
    if counts is None:
        counts = groups.select(fits="nsim", failed=(pl.col("value") * pl.col("nsim")).round().cast(pl.Int64))
        counts, noun = counts.with_row_index("row"), "estimate"
    total, failed = counts.select(pl.sum("fits", "failed")).row(0)
    leaves_out = settings.policy["dropbig"] or _missing(groups, settings) != ["measure"]
    fate = "failed or were left out" if leaves_out else "failed"
    if not failed:
        return f"Of {counted(total, noun)}, none {fate}."
    in_part = ", for one estimand or more" if counts.height < groups.height else ""
    text = f"Of {counted(total, noun)}, {failed:,} ({_share(failed / total)}) {fate}{in_part}"
    if counts.height == 1:
        return f"{text}."
    worst = counts.sort(pl.col("failed") / pl.col("fits"), descending=True, maintain_order=True).row(0, named=True)
    keys = [key for key in groups.columns if key in settings.keys and (key != settings.estimand or not in_part)]
    keys = [key for key in keys if key not in settings.setting_keys.values()]
    group = Levels.of(groups[worst["row"]], keys, settings).names(with_keys=True)[0]
    return f"{text}; the highest share was {_share(worst['failed'] / worst['fits'])} ({group})."


def _share(share: float) -> str:
    return f"{share:.1%}" if share >= 0.0005 else "under 0.1%"


def _missing(summary: pl.DataFrame, settings: Settings) -> list[str]:
    """The ways of counting rows that a summary has."""
    key = settings.setting_keys.get("missing")
    return summary[key].unique(maintain_order=True).to_list() if key else [settings.policy["missing"]]


def _policies(summary: pl.DataFrame, settings: Settings) -> Iterator[str]:
    policy = settings.policy
    if policy["fallback"] is not None:
        fallback = method_name(policy["fallback"], settings)
        yield f"A failed fit was replaced by that of {fallback} in the same replication."
    if rule := policy["dropbig"]:
        far = f"more than {rule['max']:g} {_SPREADS['iqr' if rule['rule'] == 'iqr' else 'sd']}"
        se = f"more than {rule['semax']:g} {_SPREADS.get(rule['rule'], 'times the mean')}"
        also = f", or its standard error was {se}" if {"se", "var"} & settings.roles.keys() else ""
        yield f"A fit was left out if its estimate was {far}{also}."
    first, *others = _missing(summary, settings)
    yield f"{'For these counts, ' + _ROWS_USED[first] if others else _ROWS_USED[first].capitalize()}."
    yield from (f"We also give results in which {_ROWS_USED[other]}." for other in others)
    if policy["winsorize"] is not None:
        yield f"Estimates were winsorized at {policy['winsorize']:g} interquartile ranges past the quartiles."


def _measures(summary: pl.DataFrame, settings: Settings, names: Sequence[str]) -> Iterator[str]:
    if not names:
        return
    used = summary.filter(pl.col("measure").is_in(names))["nsim"]
    listed = in_words([name_in_a_sentence(name, settings) for name in names])
    yield f"We estimated {listed}, {'each ' if len(names) > 1 else ''}from {span(used)} replications."
    yield from _conventions(names, settings)
    yield from _errors(summary, settings, names)
    main = [name for name in names if settings.facts(name).plotted] or names
    if largest := list(filter(None, (_largest_mcse(summary, settings, name) for name in main))):
        yield f"These replications gave an MCSE of at most {in_words(largest)}."


def _errors(summary: pl.DataFrame, settings: Settings, names: Sequence[str]) -> Iterator[str]:
    """How the Monte Carlo standard errors were found."""
    if cluster := settings.arguments.get("cluster"):
        yield printable(
            f"Replications that shared {in_words(cluster)} were not independent, so Monte Carlo standard errors "
            "(MCSEs) come from the delta method, with each such cluster as one unit."
        )
        return
    yield f"Monte Carlo standard errors (MCSEs) follow {_FORMULAS[settings.mcse]}."
    if any(settings.facts(name).is_quantile for name in names):
        yield "For medians and other quantiles they come from order statistics (McKean and Schrader 1984)."
    adjusted = summary.drop_nulls("gain")["measure"] if settings.control else pl.Series(dtype=pl.String)
    if borrowing := [name_in_a_sentence(name, settings) for name in names if name in adjusted]:
        yield (
            f"For the other methods, we adjusted {in_words(borrowing)} by the method of control "
            f"variates, with {method_name(settings.control, settings)} as the control."
        )


def _largest_mcse(summary: pl.DataFrame, settings: Settings, name: str) -> str:
    mcses, facts = summary.filter(pl.col("mcse").is_finite(), measure=name)["mcse"], settings.facts(name)
    if not mcses.sum():
        return ""
    largest = mcses.sort()[-1]
    figure = Rounding.of(facts, [largest], [largest])(largest).replace("%", " percentage points")
    return f"{figure} for {name_in_a_sentence(name, settings)}"


def _conventions(names: Sequence[str], settings: Settings) -> Iterator[str]:
    needs = {need for name in names for need in settings.facts(name).needs}
    if "interval" in needs:
        critical = "Student's t" if "df" in settings.roles else "normal"
        are_given = {"lower", "upper"} & settings.roles.keys()
        kind = "the methods' own" if are_given else f"Wald intervals with {critical} critical values"
        levels = settings.level if isinstance(settings.level, list) else [settings.level]
        yield f"The {in_words([percent(level) for level in levels])} confidence intervals were {kind}."
    if tests := [name for name in names if settings.facts(name).is_test]:
        alphas = settings.alpha if isinstance(settings.alpha, list) else []
        if sizes := dict.fromkeys(f"{size:g}" for size in [*alphas, *map(settings.size, tests)] if size):
            yield f"Tests were at α = {in_words(list(sizes))}."
    yield null_note(names, settings)
    if "ref" in needs:
        yield joined(["The reference method was ", reference(settings), "."])


def _software(conduct: Conduct, settings: Settings) -> Iterator[str]:
    if conduct.run and (run := conduct.run.provenance):
        software = in_words([f"{name} {' then '.join(versions)}" for name, versions in run.software.items()])
        yield f"The simulation was run with seed {run.seed}" + (f", using {software}." if software else ".")
        unit = f"block of {run.vectorised:,} replications" if run.vectorised else "replication"
        yield f"Each {unit} of each scenario had its own stream of random numbers."
    versions = in_words([f"{name} {version}" for name, version in settings.versions.items()])
    yield f"The performance measures were computed with {versions}."


def _as_text(part: Part) -> str:
    body = textwrap.fill(f"{part.facts} {part.for_the_author}".strip(), 100, break_on_hyphens=False)
    return f"{part.heading}\n{body}"


def _as_markdown(part: Part) -> str:
    body = f"{markdown.escaped(part.facts)} **{markdown.escaped(part.for_the_author)}**"
    return f"## {part.heading}\n\n{body.strip()}"


def _as_latex(part: Part) -> str:
    body = rf"{latex.escaped(part.facts)} \textbf{{{latex.escaped(part.for_the_author)}}}"
    return f"\\subsection*{{{part.heading}}}\n{body.strip()}"


def _as_html(part: Part) -> str:
    """In ASCII, since a fragment cannot name its encoding."""
    html = f"<h3>{part.heading}</h3>\n<p>{html_text(part.facts)} <mark>{html_text(part.for_the_author)}</mark></p>"
    return html.encode("ascii", "xmlcharrefreplace").decode()


_FORMATS: dict[str, Callable[[Part], str]] = {
    "text": _as_text,
    "markdown": _as_markdown,
    "latex": _as_latex,
    "html": _as_html,
}


def check_format(format: str) -> None:
    check_choice("format of the methods section", format, _FORMATS)


def render(parts: Sequence[Part], format: str) -> str:
    return "\n\n".join(map(_FORMATS[format], parts))
