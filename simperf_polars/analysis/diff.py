"""What changed between two summaries of one study, allowing for the number of comparisons."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import polars as pl

from simperf_polars.analysis.assess import distances
from simperf_polars.analysis.compare import check_thresholds, is_clearly_short, verdict
from simperf_polars.analysis.from_frame import GIVEN
from simperf_polars.analysis.keys import beside, group_ids, nameless
from simperf_polars.analysis.summarize import GAIN
from simperf_polars.errors import SimperfError, argument, check_choice, check_probability, listing
from simperf_polars.measures.catalogue import CATALOGUE, SETS, Measures, listed
from simperf_polars.measures.inputs import is_near
from simperf_polars.measures.mc_limits import effective_count, long_tail_share
from simperf_polars.measures.measure import Facts
from simperf_polars.measures.statistic import NEGLIGIBLE_RATE, NEGLIGIBLE_SHARE
from simperf_polars.notes import Note
from simperf_polars.notes import analyses as say
from simperf_polars.study.order import as_text
from simperf_polars.study.settings import Settings

OUTPUTS = ("measure", "value", "ref_value", "difference", "mcse", "p_adjusted", "verdict")
VERDICTS = ("worse", "not comparable", "differs", "removed", "added", "better", "practically equivalent")


class Summarised(NamedTuple):
    frame: pl.DataFrame
    settings: Settings


@dataclass(frozen=True, eq=False)
class Diff:
    keys: pl.DataFrame  # named as in `settings`
    rows: pl.DataFrame  # the `OUTPUTS` beside them
    settings: Settings  # with the notes on this comparison
    alpha: float

    def frame(self) -> pl.DataFrame:
        return beside(self.keys, self.rows)


def diff(
    new: Summarised, old: Summarised, measures: Measures | None, thresholds: Mapping[str, float], alpha: float
) -> Diff:
    check_probability(argument("alpha"), alpha)
    _check_alike(new.settings, old.settings)
    # Figures that were computed elsewhere know nothing of the truth, nor of what a custom measure aims at.
    known = old.settings if new.settings.mcse == GIVEN != old.settings.mcse else new.settings
    names, notes = _chosen(new, old, known, measures)
    check_thresholds(thresholds, [*CATALOGUE, *names])
    is_named = measures is not None and not any(item in SETS for item in listed(measures))
    ours, theirs = (
        _figures(run, known, new.settings.keys, is_named).filter(pl.col("measure").is_in(names)) for run in (new, old)
    )
    rows = _aligned(ours, theirs, new.settings.keys)
    keys = pl.DataFrame({key: _levels(new.frame[key], old.frame[key], rows) for key in new.settings.keys})
    rows = rows.with_columns(_shapes([known.facts(name) for name in names]))
    notes += _notes_on_precision(rows)
    rows = _with_p_values(_with_precision(rows))
    own = pl.col("measure").replace_strict(dict(thresholds), default=None, return_dtype=pl.Float64)
    threshold = own.fill_null(_threshold()) if thresholds else _threshold()
    shortfall = thresholds.get("coverage", NEGLIGIBLE_RATE)
    must_cover = pl.col("needs_coverage") & ~(pl.col("is_test") & pl.col("at_null"))
    short = [
        must_cover & is_clearly_short(pl.col(f"{run}shortfall"), shortfall, pl.col(f"{run}coverage_mcse"))
        for run in ("", "ref_")
    ]
    value, ref_value = pl.col("value"), pl.col("ref_value")
    gain = pl.col("ref_distance") - pl.col("distance")
    called = (
        pl.when(pl.col("ref_row").is_null() | (ref_value.is_null() & value.is_not_null()))
        .then(pl.lit("added"))
        .when(pl.col("row").is_null() | (value.is_null() & ref_value.is_not_null()))
        .then(pl.lit("removed"))
        .otherwise(verdict(pl.col("difference"), pl.col("p_adjusted") <= alpha, threshold, gain, (short[0], short[1])))
    )
    settings = replace(known, by=new.settings.by, method=new.settings.method, notes=notes, shown=names)
    return Diff(keys, rows.with_columns(verdict=called).select(OUTPUTS), settings, alpha)


def _check_alike(new: Settings, old: Settings) -> None:
    if set(new.keys) != set(old.keys):
        theirs, ours = (listing(settings.keys) or "none" for settings in (old, new))
        raise SimperfError(f"The summaries have different keys: the old has {theirs}, and the new has {ours}.")
    ours_by_name, theirs_by_name = _meaning(new), _meaning(old)
    for name in (name for name in ours_by_name if name in theirs_by_name):
        _check_same(name, ours_by_name[name], theirs_by_name[name])


def _check_same(what: str, new: Any, old: Any) -> None:
    if new != old:
        raise SimperfError(f"The summaries are of different things: {what} was {old!r}, and is now {new!r}.")


def _meaning(settings: Settings) -> dict[str, Any]:
    """What decides the meaning of a summary's figures, as far as it is known. A list of levels is a key."""
    known = {name: value for name in ("level", "alpha") if not isinstance(value := getattr(settings, name), list)}
    if settings.mcse != GIVEN:
        known |= {
            role: value for role in ("true", "null") if isinstance(value := settings.roles.get(role), int | float)
        }
        known |= {**settings.policy, "alternative": settings.alternative, "adjust": settings.adjust}
        known["random_truth"] = bool(settings.arguments.get("random_truth"))
        known["weights"] = settings.arguments.get("weights")
    return known


def _chosen(
    new: Summarised, old: Summarised, known: Settings, measures: Measures | None
) -> tuple[list[str], list[Note]]:
    """The measures to compare: by default those that both have, but for any whose MCSE assumes normal estimates."""
    ours, theirs = (run.frame["measure"].unique(maintain_order=True).to_list() for run in (new, old))
    shared = [name for name in ours if name in theirs and name != "nsim"]
    items = ["all"] if measures is None else [getattr(item, "name", item) for item in listed(measures)]
    named = [str(name) for name in items if name not in SETS]
    for name in named:
        check_choice("measure that both summaries have", name, shared)
    widest = max((SETS.index(name) for name in items if name in SETS), default=-1)
    in_sets = [n for n in shared if SETS.index(CATALOGUE[n].set if n in CATALOGUE else "all") <= widest]
    is_robust = all(run.settings.mcse in ("robust", "jackknife") for run in (new, old))
    fragile = [name for name in shared if known.facts(name).assumes_normal and not is_robust]
    names = [name for name in shared if name in named or (name in in_sets and name not in fragile)]
    skipped = [name for name in fragile if name in in_sets and name not in named]
    if not names:
        why = f" {say.normal_mcses_skipped(measures=skipped)}" if skipped else ""
        raise SimperfError(f"The summaries share no measure to compare.{why}")
    for name in names:
        _check_measure(name, new.settings, old.settings)
    lists = {
        say.normal_mcses_skipped: skipped,
        say.normal_mcses_used: [name for name in fragile if name in named],
        say.unshared_measures: [n for n in (*ours, *theirs) if measures is None and n not in (*shared, "nsim")],
    }
    return names, [kind(measures=some) for kind, some in lists.items() if some]


def _check_measure(name: str, new: Settings, old: Settings) -> None:
    if "ref" in new.facts(name).needs and None not in (new.ref, old.ref):
        _check_same("the reference method", new.ref, old.ref)
    if GIVEN not in (new.mcse, old.mcse):
        for fact in ("unit", "target", "better", "is_quantile"):
            _check_same(f"the {fact} of {name}", getattr(new.facts(name), fact), getattr(old.facts(name), fact))


def _aligned(new: pl.DataFrame, old: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """The figures of each row of either run, in the new one's order. The old one's start with `ref_`."""
    on = [*(f"key{i}" for i in range(len(keys))), "measure"]
    old = old.rename(lambda name: name if name in on else f"ref_{name}")
    rows = new.join(old, on, "full", nulls_equal=True, coalesce=True, maintain_order="left_right")
    if rows.drop_nulls(["row", "ref_row"]).is_empty():
        raise SimperfError(f"The summaries share no group: compare the levels of {listing(keys)}.")
    return rows


def _levels(new: pl.Series, old: pl.Series, rows: pl.DataFrame) -> pl.Series:
    """A key for the aligned rows. It keeps the new run's type, unless only the old one has some group."""
    if not rows["row"].has_nulls():
        return new.alias("level").gather(rows["row"])
    both = [new.alias("level"), old.alias("level")]
    if new.dtype != old.dtype and not (new.dtype.is_numeric() and old.dtype.is_numeric()):
        both = list(map(as_text, both))
    levels = pl.concat([column.to_frame() for column in both], how="vertical_relaxed").to_series()
    return levels.gather(rows["row"].fill_null(rows["ref_row"] + len(new)))


def _figures(run: Summarised, settings: Settings, keys: Sequence[str], ranks_spread: bool) -> pl.DataFrame:
    """One run's figures, with all that a verdict needs.

    Keys are matched as text, since a published table may hold 10.0 for 10, or text for an Enum.
    """
    frame, gain = run.frame, pl.lit(run.frame[GAIN]).fill_null(1) if run.settings.control else 1
    is_coverage = pl.col("measure") == "coverage"
    rows = frame.select("measure", "value", "mcse", pl.col("nsim").cast(pl.Float64)).with_columns(
        *(as_text(key).str.strip_suffix(".0") for key in nameless(frame, keys)),
        distance=distances(frame, settings, ranks_spread=ranks_spread),
        spoilt=settings.spoilt(frame),
        at_null=settings.at_null(frame),
        target=settings.targets(frame),
        group=group_ids(frame, keys),
        units=pl.min_horizontal(pl.col("nsim").cast(pl.Float64), run.settings.clusters),
        gain=gain,
        truths_error=run.settings.truths_errors(frame),
    )
    of_coverage = {"shortfall": pl.col("target") - pl.col("value"), "coverage_mcse": pl.col("mcse")}
    rows = rows.with_columns(pl.when(is_coverage).then(x).max().over("group").alias(n) for n, x in of_coverage.items())
    return rows.with_row_index("row")


def _shapes(facts: Sequence[Facts]) -> list[pl.Expr]:
    """For each row, what kind of figure it is."""

    def is_magnitude(measure: Facts) -> bool:
        is_size = measure.better == "lower" or "se" in measure.needs or measure.unit == "percent"
        return bool(measure.needs) and is_size and not measure.is_quantile

    kinds = {
        "is_rate": [m.name for m in facts if m.unit == "rate"],
        "is_percent": [m.name for m in facts if m.unit == "percent"],
        "is_magnitude": [m.name for m in facts if is_magnitude(m)],
    }
    for fact in ("is_quantile", "is_location", "is_root", "is_test", "needs_fixed_truth", "needs_coverage"):
        kinds[fact] = [m.name for m in facts if getattr(m, fact)]
    return [pl.col("measure").is_in(names).alias(kind) for kind, names in kinds.items()]


def _notes_on_precision(rows: pl.DataFrame) -> list[Note]:
    """Notes on the figures that have neither an MCSE nor a number of replications."""
    ours, theirs = (pl.col(f"{run}mcse").is_null() & pl.col(f"{run}nsim").is_null() for run in ("", "ref_"))
    rows = rows.drop_nulls(["value", "ref_value"])
    no_mcse = pl.col("mcse").is_null() & pl.col("ref_mcse").is_null()
    untested = no_mcse & (~pl.col("is_rate") | (ours & theirs)) & (pl.col("value") != pl.col("ref_value"))
    counts = {say.assumed_precision: (ours | theirs) & ~no_mcse, say.unknown_precision: untested}
    return [kind(figures=count) for kind, where in counts.items() if (count := rows.filter(where).height)]


def _with_precision(rows: pl.DataFrame) -> pl.DataFrame:
    """Fills in an MCSE or a count that a published figure lacks, as if its spread were the other run's."""
    runs = {"": "ref_", "ref_": ""}
    rows = rows.with_columns(
        pl.coalesce(run + count, other + count) for run, other in runs.items() for count in ("nsim", "units")
    )

    def mcse(run: str, other: str) -> pl.Expr:
        value, count = pl.col(f"{run}value"), pl.col(f"{run}nsim")
        scaled = pl.col(f"{other}mcse") * (pl.col(f"{other}nsim") / count).sqrt().fill_null(1)
        of_rate = pl.when("is_rate").then((value * (1 - value) / count).sqrt())
        return pl.coalesce(f"{run}mcse", of_rate, scaled)

    return rows.with_columns(mcse(run, other) for run, other in runs.items())


def _with_p_values(rows: pl.DataFrame) -> pl.DataFrame:
    """Adds each difference, its MCSE and its p-value after Holm's adjustment.

    Rates take the pooled z with a continuity correction. The others take Welch's t, magnitudes on the log scale.
    """
    from scipy.special import stdtr

    base = 100 * pl.col("is_percent")
    on_logs = pl.col("is_magnitude") & (pl.min_horizontal("value", "ref_value") + base > 0)
    (a, a_se, a_df), (b, b_se, b_df) = (_on_its_scale(run, base, on_logs) for run in ("", "ref_"))
    welch = (a - b).abs() / (a_se**2 + b_se**2).sqrt()
    df = ((a_se**2 + b_se**2) ** 2 / (a_se**4 / a_df + b_se**4 / b_df)).fill_nan(1)

    difference, (k, ref_k) = pl.col("value") - pl.col("ref_value"), map(_trials, ("", "ref_"))
    pooled, step = (pl.col("value") * k + pl.col("ref_value") * ref_k) / (k + ref_k), 1 / k + 1 / ref_k
    z = (difference.abs() - step / 2).clip(0) / (pooled * (1 - pooled) * step).sqrt()

    in_clusters = (pl.col("units") < pl.col("nsim")) | (pl.col("ref_units") < pl.col("ref_nsim"))
    of_rate = pl.when(in_clusters).then((pl.col("units") + pl.col("ref_units") - 2).clip(1)).otherwise(float("inf"))
    as_rate = pl.col("is_rate") & step.is_finite()
    mcse = (pl.col("mcse") ** 2 + pl.col("ref_mcse") ** 2).sqrt()
    is_same = (difference == 0) | ((mcse == 0) & is_near(pl.col("value"), pl.col("ref_value")))
    statistic = pl.when(is_same).then(0.0).when(as_rate).then(z).otherwise(welch)
    tests = rows.select(
        df=pl.when(as_rate | is_same).then(of_rate).otherwise(df),
        t=pl.when(~pl.any_horizontal("spoilt", "ref_spoilt")).then(statistic),
    )
    p = pl.lit(pl.Series(2 * stdtr(tests["df"].to_numpy(), -tests["t"].to_numpy())).fill_nan(None))
    rows = (
        rows.with_columns(difference=difference.fill_nan(None), p=p).with_row_index("place").sort("p", nulls_last=True)
    )
    holm = (pl.col("p") * (pl.count("p") - pl.int_range(pl.len()))).cum_max().clip(0, 1)
    return rows.with_columns(p_adjusted=holm, mcse=mcse).sort("place")


def _on_its_scale(run: str, base: pl.Expr, on_logs: pl.Expr) -> tuple[pl.Expr, pl.Expr, pl.Expr]:
    """A run's figure, its MCSE, and that MCSE's degrees of freedom.

    A magnitude whose MCSE is r times its value has fewer, as in its Monte Carlo limits. A quantile's has about √K.
    """
    value, mcse, count = (pl.col(run + name) for name in ("value", "mcse", "units"))
    relative, count = mcse / (value + base), count.fill_null(float("inf"))
    of_squares = relative * (1 + pl.col("is_root"))
    # In a ratio of variances the tails partly cancel, so r says too little. Normal estimates' variance has r² = 2/K.
    r = pl.max_horizontal(of_squares.abs(), (2 * pl.col("needs_fixed_truth") / count).sqrt())
    tail = pl.when(on_logs).then(long_tail_share(r)).otherwise(0.0)
    df = pl.when("is_quantile").then(count.sqrt()).otherwise(1 / (1 / (count - 1).clip(1) + tail))
    return (
        pl.when(on_logs).then((value + base).log()).otherwise(value),
        pl.when(on_logs).then(relative).otherwise(mcse),
        df,
    )


def _trials(run: str) -> pl.Expr:
    """How many independent trials a rate is worth: fewer than its replications in clusters, and more with a control."""
    value, mcse, count = (pl.col(run + name) for name in ("value", "mcse", "nsim"))
    return pl.min_horizontal(count * pl.col(f"{run}gain"), effective_count(value, mcse, pl.col(f"{run}units")))


def _threshold() -> pl.Expr:
    """That of `compare`, with the old run as the reference. The SD of its rows, or clusters, follows from its MCSE."""
    sd = ((pl.col("ref_mcse") ** 2 - pl.col("ref_truths_error") ** 2) * pl.col("ref_units") * pl.col("ref_gain")).sqrt()
    size = pl.coalesce(pl.when("is_location").then(sd), pl.col("ref_value").abs())
    return pl.when("is_rate").then(NEGLIGIBLE_RATE).otherwise(NEGLIGIBLE_SHARE * size)
