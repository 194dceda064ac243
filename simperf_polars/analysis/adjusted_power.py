"""Power at the cut-off that gives each method the nominal size in the matching null scenario."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from simperf_polars.analysis.familywise import check_tests, checked_groups, without_levels
from simperf_polars.analysis.summarize import OUTPUTS, Request, one_row_each
from simperf_polars.engine.inputs import StudyInputs
from simperf_polars.engine.passes import against_baseline
from simperf_polars.engine.question import Question
from simperf_polars.errors import SimperfError, argument, check_choice, either, listing
from simperf_polars.measures.inputs import Inputs, is_near
from simperf_polars.measures.measure import measure
from simperf_polars.measures.rejections import wald_statistic
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.statistic import Statistic, bandwidth, rate_of
from simperf_polars.notes import Note
from simperf_polars.notes import analyses as say
from simperf_polars.study.columns import matches
from simperf_polars.study.order import labels
from simperf_polars.study.settings import Settings
from simperf_polars.study.study import Study

_MOST_SIZE = 1.1  # times alpha, beyond which ties at the cut-off are warned of


@measure("Size-adjusted power", "p_value", unit="rate", is_test=True, plotted=True)
def adjusted_power(x: Inputs) -> Statistic:
    """The rate of rejection at the cut-off that gives the null scenario, here the reference, a size of alpha."""
    assert isinstance(x, StudyInputs)
    scores, alpha = _scores(x), x.alpha

    def rank(k: pl.Expr, side: int = 0) -> pl.Expr:
        """The rank of the cut-off among k null scores; with `side`, of one a step below or above it."""
        middle = (alpha * (k + 1) + 1e-9).floor()
        if not side:
            return middle
        step = 1 + 2 * bandwidth(middle.clip(1))
        odds = middle / (k + 1 - middle) * step**side
        return ((k + 1) * odds / (1 + odds)).round().clip(1, k.clip(1))

    def rejections(side: int = 0) -> Statistic:
        cut_off = scores.quantile(lambda k: (rank(k, side) - 1) / (k - 1), "nearest")
        return rate_of(scores <= x.in_reference(cut_off))

    k0, power = x.in_reference(scores.count()), rejections()

    def mcse() -> pl.Expr:
        # Power is nearly straight in the log odds of the size, so a wide step gives its slope with little bias.
        low, high = (((rank(k0, side) - 0.5) / (k0 + 0.5 - rank(k0, side))).log() for side in (-1, 1))
        slope = (rejections(1).raw - rejections(-1).raw) / (high - low) / (alpha * (1 - alpha))
        variance = power.standard() ** 2 + slope**2 * alpha * (1 - alpha) / k0
        return pl.when(x.is_reference()).then(0.0).otherwise(variance.sqrt())

    return replace(power, raw=pl.when(rank(k0) >= 1).then(power.raw), standard=mcse)


def _scores(x: Inputs) -> Sample:
    """What orders the tests: the smaller, the stronger the evidence."""
    return x.p_value if "p_value" in x.columns else wald_statistic(x) * -1.0


def table(study: Study, where_null: Any) -> tuple[pl.DataFrame, Settings]:
    check_tests("adjusted_power", study)
    study.check_one_policy("Size-adjusted power")
    if study.cluster:
        raise SimperfError(f"Size-adjusted power cannot allow for {argument('cluster')}: its cut-off is a quantile.")
    study, wanted = without_levels(study), _by_key(study, where_null)
    found = checked_groups(study)
    at_null = pl.all_horizontal(_is_level(study, key, level, found.groups) for key, level in wanted.items())
    _check_matches(study, found.groups, wanted, at_null)
    question = Question(Request([adjusted_power], "standard", 0.95).figures)
    groups = against_baseline(study, question, wanted, at_null)
    notes = _notes(study, groups.filter(at_null), wanted)
    settings = Settings.of(study, groups, OUTPUTS, [adjusted_power], notes=[*found.notes, *notes])
    return one_row_each(groups, study.table_keys).rename(study.public(OUTPUTS)), settings


def _by_key(study: Study, where_null: Any) -> dict[str, Any]:
    option, example = argument("where_null"), either("{'delta': 0}", "delta=0")
    if not isinstance(where_null, Mapping) or not where_null:
        raise SimperfError(f"{option} must name the null scenario, such as {example}, not {where_null!r}.")
    if not study.by:
        raise SimperfError(f"Size-adjusted power needs {argument('by')}, to tell the null scenario from the others.")
    keys, wanted = {study.names[key]: key for key in study.by}, {}
    for given, level in where_null.items():
        name = (matches(str(given), keys) or [given])[0]
        check_choice(f"scenario key in {option}", name, keys)
        if isinstance(level, list | tuple | set):
            raise SimperfError(f"{option} has several levels for {name!r}, but a cut-off needs one null scenario.")
        wanted[keys[name]] = level
    return wanted


def _is_level(study: Study, key: str, wanted: Any, groups: pl.DataFrame) -> pl.Expr:
    """Whether a group has the wanted level of a key, or a number that differs from it only by rounding."""
    levels = groups[key].unique().sort()
    found = study.find_level(key, wanted, levels)
    if levels.dtype.is_float():
        number = pl.lit(str(wanted)).cast(pl.Float64, strict=False)
        numbers = pl.lit(levels).cast(pl.Float64)
        near = pl.select(is_near(numbers, number, spread=numbers.max() - numbers.min())).to_series()
        found = pl.concat([found, levels.filter(near)])
    if found.is_empty():
        raise SimperfError(
            f"There is no null scenario with {study.names[key]} = {wanted!r}: the levels are {listing(labels(levels))}."
        )
    return pl.col(key).is_in(found.implode(), nulls_equal=True)


def _check_matches(study: Study, groups: pl.DataFrame, wanted: Mapping[str, Any], at_null: pl.Expr) -> None:
    others = [key for key in study.keys if key not in wanted]
    nulls = at_null.sum().over(others or pl.lit(0))
    asked = ", ".join(f"{study.names[key]} = {level!r}" for key, level in wanted.items())
    if (unmatched := groups.filter(nulls == 0)).height:
        raise SimperfError(
            f"No null scenario matches {study.place(unmatched.head(1))}: it would have {asked}, and be the same in "
            f"every other key. If another changes with those, give its null level in {argument('where_null')} too."
        )
    if (several := groups.filter(nulls > 1, at_null)).height:
        raise SimperfError(
            f"Several null scenarios have {asked}, the first being {study.place(several.head(1))}. Their levels "
            "differ only by rounding: round that column."
        )


def _notes(study: Study, nulls: pl.DataFrame, null_keys: Collection[str]) -> list[Note]:
    size = pl.col("measures").struct.field("adjusted_power").struct.field("value")
    alpha = pl.col("alpha") if "alpha" in nulls else study.alpha
    problems = {
        say.no_cut_off: size.is_null(),
        say.ties_at_cut_off: size > _MOST_SIZE * alpha,
        say.false_null_scenario: ~pl.col("null_true") | pl.col("far_side"),
    }
    return [
        kind(
            groups=study.concerned(
                found.unique(study.keys).drop(*null_keys, *study.setting_keys).with_columns(groups=1), "groups"
            )
        )
        for kind, applies in problems.items()
        if (found := nulls.filter(applies)).height
    ]
