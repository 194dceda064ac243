"""The measures of a table, as readers see them: their order, their titles, and the null of a test."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, argument, check_choice
from simperf_polars.measures.families import ADJUSTMENTS
from simperf_polars.report.levels import key_name, level_names
from simperf_polars.report.markup import in_a_sentence, in_words, joined, printable, text_of
from simperf_polars.study.settings import Settings

Measures = Any  # a name, a custom measure, or a list of them


def measures_in(frame: pl.DataFrame, settings: Settings, wanted: Measures = None) -> list[str]:
    """Those wanted, in that order; or else all, in the order that they were asked for."""
    present: list[str] = frame["measure"].unique(maintain_order=True).to_list()
    if wanted is None:
        first = [name for name in settings.shown or ["missing_rate"] if name in present]
        return list(dict.fromkeys([*first, *present]))
    items = wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    names: list[Any] = [getattr(item, "name", item) for item in items]
    if not names:
        raise SimperfError(f"{argument('measures')} is empty: name a measure.")
    for name in names:
        check_choice("measure in this summary", name, present)
    return list(dict.fromkeys(names))


def name_of(measure: str, settings: Settings, *, at_null: bool = False, among: Collection[str] = ()) -> str:
    """A short name. Where the null is true a test's rate is its type I error; `among` are the measures beside it."""
    facts = settings.facts(measure)
    if measure in settings.labels:
        label = text_of(settings.labels[measure])
        return joined([label, " (type I error)"]) if at_null and settings.null_true is not True else label
    if not at_null:
        return printable(facts.label)
    if not any(name != measure and settings.facts(name).is_test for name in among):
        return "Type I error"
    return "Type I error of the p-values" if "p_value" in facts.needs else "Type I error of the intervals"


def name_in_a_sentence(measure: str, settings: Settings, *, at_null: bool = False, among: Collection[str] = ()) -> str:
    """Our names lose their capital. The user's keep theirs, which may be a person's, as in Brier score."""
    name = name_of(measure, settings, at_null=at_null, among=among) or measure
    return name if measure in settings.labels or measure in settings.measures else in_a_sentence(name)


def title(measure: str, settings: Settings, *, at_null: bool = False, among: Collection[str] = ()) -> str:
    """The name, with the level, size or reference that the figures depend on. The user's label stands as it is."""
    return joined([name_of(measure, settings, at_null=at_null, among=among), _qualifier(measure, settings)])


def mixed_name(measure: str, frame: pl.DataFrame, settings: Settings, among: Collection[str] = ()) -> str:
    """One name for all these rows, although a test's null may be true in only some of them."""
    at_null = settings.at_null(frame) & settings.facts(measure).is_test
    if at_null.all() or not at_null.any() or measure in settings.labels:
        return name_of(measure, settings, at_null=bool(at_null.all()), among=among)
    return f"{name_of(measure, settings)} and type I error"


def mixed_title(measure: str, frame: pl.DataFrame, settings: Settings, among: Collection[str] = ()) -> str:
    return joined([mixed_name(measure, frame, settings, among), _qualifier(measure, settings)])


def _qualifier(measure: str, settings: Settings) -> str:
    facts = settings.facts(measure)
    if measure in settings.labels:
        return ""
    if facts.target == "level" and (level := settings.target(measure)) is not None:
        return f" of {percent(level)} intervals"
    if facts.is_test and (size := settings.size(measure)) is not None:
        return f" at α = {size:g}"
    if "ref" in facts.needs and settings.ref is not None:
        return joined([", against ", reference(settings)])
    return ""


def conventions(measures: Iterable[str], settings: Settings) -> str:
    """What the qualifiers would have said, for a table or a plot that shows only names."""
    sentences: dict[str, None] = {}
    for facts in map(settings.facts, measures):
        if facts.target == "level" and (level := settings.target(facts.name)) is not None:
            sentences[f"Nominal coverage is {percent(level)}."] = None
        elif facts.is_test and (size := settings.size(facts.name)) is not None:
            sentences[f"The tests' size is α = {size:g}."] = None
        elif "ref" in facts.needs and settings.ref is not None:
            sentences[joined(["The reference method is ", reference(settings), "."])] = None
    return joined(sentences, " ")


def null_note(measures: Iterable[str], settings: Settings) -> str:
    """What the tests among these measures test; empty if there are none, or if only the p-values know."""
    return joined(filter(None, [_adjustment(settings), _hypothesis(measures, settings)]), " ")


def sampling_note(settings: Settings) -> str:
    """What a reader must know of a study whose rows are in clusters, or whose truth is drawn afresh."""
    sentences = []
    if cluster := settings.arguments.get("cluster"):
        sentences.append(printable(f"Monte Carlo errors allow for the clusters of {in_words(cluster)}."))
    if settings.arguments.get("random_truth"):
        sentences.append("The truth is drawn in each replication, and spread is taken about it.")
    return " ".join(sentences)


def _hypothesis(measures: Iterable[str], settings: Settings) -> str:
    tests = [facts for facts in map(settings.facts, measures) if facts.is_test or "estimand" in facts.needs]
    if not tests or "null" not in settings.roles:
        return ""
    null = _null(settings)
    if all("p_value" in facts.needs for facts in tests) and "p_value" in settings.roles:
        return f"The null value is {null}." if "true" in settings.roles else ""
    if settings.alternative == "two-sided":
        return f"Tests are two-sided, and the null value is {null}."
    side = "above" if settings.alternative == "greater" else "below"
    return f"Tests are one-sided, for values {side} the null value, which is {null}."


def _adjustment(settings: Settings) -> str:
    """How families of tests were judged; empty for any other table."""
    if not settings.adjust:
        return ""
    alpha = "α" if isinstance(settings.alpha, list) else f"α = {settings.alpha:g}"
    if len(settings.adjust) > 1:
        return f"A test rejects when its adjusted p-value is at most {alpha}."
    return f"A test rejects when its {ADJUSTMENTS[settings.adjust[0]].label} p-value is at most {alpha}."


def _null(settings: Settings) -> str:
    null: Any = settings.roles["null"]
    if isinstance(null, Mapping):
        return printable(in_words([f"{value:g} for {level}" for level, value in null.items()]))
    return printable(f"given by {null}") if isinstance(null, str) else f"{null:g}"


def reference(settings: Settings) -> str:
    """The reference method, as its column is headed."""
    return method_name(settings.ref, settings)


def method_name(method: str | None, settings: Settings) -> str:
    """A method that the settings name, with its label."""
    spelt = str(method).split(", ", len(settings.method) - 1)
    names = [
        level_names(key, pl.Series([part]), settings)[0] for key, part in zip(settings.method, spelt, strict=False)
    ]
    return method_in_a_sentence(joined(names, ", "), settings)


def method_in_a_sentence(name: str, settings: Settings) -> str:
    """A method that is called by a number needs its column's name, to read as a name; one with a comma, quotes."""
    if name.replace(".", "").isdigit():
        return joined([key_name(settings.method[0], settings), name], " ")
    return joined(["“", name, "”"]) if "," in name else name


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def span(counts: pl.Series) -> str:
    """The least and the most, or the one count that all share."""
    return " to ".join(dict.fromkeys(f"{count:,}" for count in counts.drop_nulls().sort().gather([0, -1])))
