"""The one judgement of a study: which figures are faults, and which method is the best in each scenario.

The scoreboard, the findings and the report's sentences are views of an `Assessment`, and have no rules of their own.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import polars as pl

from simperf_polars.analysis.compare import NUDGE, is_clearly_short
from simperf_polars.analysis.keys import beside, group_ids, strata, without_settings
from simperf_polars.analysis.summarize import GAIN
from simperf_polars.measures.inputs import is_near
from simperf_polars.measures.mc_limits import effective_count
from simperf_polars.measures.measure import Facts
from simperf_polars.measures.statistic import NEGLIGIBLE_RATE, NEGLIGIBLE_SHARE
from simperf_polars.study.labels import own_name
from simperf_polars.study.order import as_text
from simperf_polars.study.settings import Settings

OUTPUTS = ("measure", "value", "mcse", "target", "status", "best")
STATUSES = ("sound", "fault", "cautious", "unjudged")

# A sound group passes each check but for 1 time in 2,000, so a sound study of 100 groups is nearly silent.
BOUND = 3.5  # the number of MCSEs that a fault must exceed
TAIL = NormalDist().cdf(-BOUND)
_NEGLIGIBLE_PERCENT = 5
_FEWEST_ALIKE = 5  # replications, from which an MCSE of 0 is believed
_FEW_REPLICATIONS = 400
_CHANCE = 0.005  # of a firm fault anywhere in a sound study
_UNSEEN = 0.1  # in MCSEs: a gap that no table shows, such as that between two programs for one estimator

# Takes rows of a summary, `row`, and the `leader` of each, another row. Gives, for those that can be paired, `row`,
# the `difference` from the leader, its `paired` MCSE, and the `threshold` from which it matters.
Pairing = Callable[[pl.DataFrame], pl.DataFrame]

_COLUMNS = (
    "row measure value mcse nsim units sd case method stratum at_null target distance side status firm by_chance "
    "barred best beaten"
).split()


@dataclass(frozen=True, eq=False)
class Assessment:
    """`rows` has a row for each of the summary's, without its keys. The summary may have more than `measures`.

    units, sd: how many independent replications or clusters there are, and the SD of one replication.
    case, method, stratum: a number for each level of `by`, of the method, and of the estimand and settings.
    distance: from the target, or in the measure's bad direction.
    side: 1 or -1 for a value that is clearly above or below its target, by enough to matter; else 0, or null.
    status: one of `STATUSES`. A value on the safe side of its target is cautious, and on any other side a fault.
    firm: it is off by more than `bound`, which chance would hardly give anywhere in the study.
    by_chance: it is off, but this method is off no further and no more often than chance gives in so large a study.
    barred: a fault on another measure keeps it from being the best on this one.
    best: it is the best method in the scenario, or cannot be told from that one. Null where nothing is ranked.
    beaten: it is behind that one by more than `bound`.
    """

    summary: pl.DataFrame
    settings: Settings
    rows: pl.DataFrame
    bound: float  # in MCSEs
    measures: Sequence[str]  # those asked for, in that order

    @staticmethod
    def of(summary: pl.DataFrame, settings: Settings, noise: pl.DataFrame | None = None) -> Assessment:
        """With each status, but nothing ranked yet.

        For each row, `noise` has the `standard_mcse` and `robust_mcse`, so that the formula shown changes no status;
        the `sd` of one replication; the number of independent `units`; and the `scale` in which a figure is rounded.
        """
        facts, measures = _facts_in(summary, settings), list(settings.shown or summary["measure"].unique())
        if noise is None:
            sd = pl.col("mcse") * pl.col("nsim").sqrt()
            noise = summary.select(standard_mcse="mcse", robust_mcse="mcse", sd=sd, units="nsim", scale=pl.lit(0.0))
        rows = _with_evidence(_figures(summary, settings, facts).hstack(noise), summary, settings)
        groups = group_ids(summary, without_settings(settings.keys, settings)).n_unique()
        bound = max(BOUND, -NormalDist().inv_cdf(_CHANCE / 2 / groups))
        rows = rows.with_columns(side=_sides(rows, BOUND), firm=_sides(rows, bound).fill_null(0) != 0)
        rows = rows.with_columns(
            status=_status(facts),
            by_chance=_by_chance(rows, measures),
            barred=_barred(facts),
            best=pl.lit(None, pl.Boolean),
            beaten=False,
        )
        return Assessment(summary, settings, rows.select(_COLUMNS), bound, measures)

    def ranked(self, measures: Collection[str], pairing: Pairing | None = None) -> Assessment:
        """With the best methods on these measures. With no `pairing`, the methods are taken as independent."""
        return replace(self, rows=_contests(self.rows, measures, self.bound, pairing).select(_COLUMNS))

    def where(self, kept: pl.Series) -> Assessment:
        """Some rows of the summary, judged as they were in the whole study."""
        rows = self.rows.filter(kept).drop("row").with_row_index("row")
        return replace(self, summary=self.summary.filter(kept), rows=rows)

    def frame(self) -> pl.DataFrame:
        judged = self.rows.with_columns(target=self.settings.targets(self.summary)).select(OUTPUTS)
        return beside([self.summary[key] for key in self.settings.keys], judged).filter(
            pl.col("measure").is_in(self.measures)
        )

    @property
    def is_small(self) -> bool:
        """Whether a fault that matters could hide in the noise, so that a lack of faults says little."""
        return bool(self.rows.select(pl.median("units").fill_null(0) < _FEW_REPLICATIONS).item())


def judged_by(measure: Facts) -> list[str]:
    """The measures on which a fault keeps a method from being the best on this one."""
    return [name for name, needed in (("coverage", measure.needs_coverage), ("bias", measure.only_spread)) if needed]


def distances(summary: pl.DataFrame, settings: Settings, *, ranks_spread: bool = False) -> pl.Series:
    """How far each value is from its target, or in its measure's bad direction; null if it has neither.

    With no truth a small spread may be that of a useless method, so it counts only with `ranks_spread`.
    """
    facts, has_truth = _facts_in(summary, settings), "true" in settings.roles
    value, target = pl.col("value").fill_nan(None), pl.lit(settings.nearest_targets(summary))
    is_power = _having(facts, "is_test") & has_truth & ~pl.lit(settings.partly_at_null(summary))
    distance = (
        pl.when(target.is_not_null())
        .then((value - target).abs())
        .when(pl.lit(settings.spoilt(summary)) | (_having(facts, "only_spread") & (not (has_truth or ranks_spread))))
        .then(None)
        .when(_having(facts, "better", "lower"))
        .then(value)
        .when(_having(facts, "better", "higher") | is_power)
        .then(-value)
    )
    return summary.select(distance).to_series()


def distinct_shares(summary: pl.DataFrame, settings: Settings) -> pl.Series:
    """For each row, the share of its group's replications that are not copies of others, and so count as evidence."""
    copied = next((note.groups for note in settings.notes if note.code == "copied_replications"), None)
    if copied is None:
        return pl.ones(summary.height, eager=True)
    keys = [key for key in settings.keys if own_name(key) in copied.keys]
    counts = dict(zip(zip(*(copied.keys[own_name(key)] for key in keys), strict=True), copied.counts, strict=False))
    rows = zip(*(as_text(summary[key]) for key in keys), strict=True)
    copies = pl.Series([counts.get(row, 0) for row in rows] if keys else [copied.total])
    return 1 - copies / settings.replications(summary)


def lowest_sound_rate(target: float, nsim: int) -> float:
    """The lowest rate that is not clearly below its target."""
    from scipy.special import bdtr

    return bisect_left(range(nsim + 1), TAIL, key=lambda events: bdtr(events, nsim, target)) / nsim


def t_bounds(nsim: pl.Series, bound: float) -> pl.Series:
    """Student's t, with the tail that this bound has under the normal distribution."""
    from scipy.special import stdtrit

    return pl.Series(-stdtrit(nsim.cast(pl.Float64).to_numpy() - 1, NormalDist().cdf(-bound))).fill_nan(None)


def _facts_in(summary: pl.DataFrame, settings: Settings) -> list[Facts]:
    return [settings.facts(name) for name in summary["measure"].unique()]


def _having(facts: Collection[Facts], fact: str, wanted: Any = True) -> pl.Expr:
    return pl.col("measure").is_in([own.name for own in facts if getattr(own, fact) == wanted])


def _figures(summary: pl.DataFrame, settings: Settings, facts: Collection[Facts]) -> pl.DataFrame:
    rows = summary.select("measure", pl.col("value").fill_nan(None), "mcse", "nsim").with_columns(
        target=settings.nearest_targets(summary),
        distance=distances(summary, settings),
        at_null=pl.lit(settings.at_null(summary)) & _having(facts, "is_test"),
        case=group_ids(summary, settings.by),
        method=group_ids(summary, settings.method),
        stratum=group_ids(summary, strata(settings)),
        unit=pl.col("measure").replace_strict({own.name: own.unit for own in facts}),
    )
    return rows.with_row_index("row")


def _with_evidence(rows: pl.DataFrame, summary: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """Adds the `noise` that a fault must clear, and for a rate the number of independent `trials` that it is worth.

    The noise is the larger MCSE, since the standard one may assume too much and the robust one is itself noisy.
    """
    value, mcse, distinct = pl.col("value"), pl.col("mcse"), pl.lit(distinct_shares(summary, settings))
    adjusted = pl.lit(summary[GAIN].is_not_null()) if settings.control else pl.lit(False)
    worth = effective_count(value, mcse, pl.col("units"))
    trials = pl.when(adjusted).then(worth).otherwise("nsim")
    if settings.clusters:  # as Korn and Graubard do, allowing for an MCSE that rests on few clusters
        trials = pl.min_horizontal("nsim", worth) * (BOUND / pl.lit(t_bounds(rows["units"], BOUND))) ** 2
    return rows.with_columns(
        noise=pl.when(adjusted).then(mcse).otherwise(pl.max_horizontal("standard_mcse", "robust_mcse"))
        / distinct.sqrt(),
        units=(pl.col("units") * distinct).round(),
        trials=(trials * distinct).fill_null(0),
    )


def _sides(rows: pl.DataFrame, bound: float) -> pl.Series:
    """1 or -1 where a value is clearly above or below its target, by enough to matter; else 0, or null.

    A rate gets the exact binomial test. A percentage is a ratio, so it is tested on the log scale.
    """
    value, target, mcse, units = map(pl.col, ("value", "target", "noise", "units"))
    gap = value - target
    is_rate, is_percent = pl.col("unit") == "rate", pl.col("unit") == "percent"
    tested = pl.when(is_percent & (gap > -100)).then((gap / 100).log1p() * (100 + gap)).otherwise(gap)
    scale = pl.max_horizontal("scale", target.abs())
    clear = (
        pl.when(is_rate)
        .then(pl.lit(_binomial_tails(rows)) < NormalDist().cdf(-bound))
        .when(mcse == 0)
        .then((units >= _FEWEST_ALIKE) & ~is_near(scale + gap, scale))
        .otherwise(tested.abs() > pl.lit(t_bounds(rows["units"], bound)) * mcse)
    )
    nominal = pl.min_horizontal(target, 1 - target)
    of_rate = pl.when(nominal > 0).then(NEGLIGIBLE_SHARE * nominal).clip(0, NEGLIGIBLE_RATE)
    allowed = (
        pl.when(is_rate)
        .then(of_rate.fill_null(NEGLIGIBLE_RATE))
        .when(is_percent)
        .then(_NEGLIGIBLE_PERCENT)
        .otherwise(NEGLIGIBLE_SHARE * pl.col("sd"))
    )
    matters = gap.abs() > allowed * NUDGE
    side = pl.when(mcse.is_not_null()).then(gap.sign() * (clear & matters).fill_null(False))
    return rows.select(side.cast(pl.Int8)).to_series()


def _binomial_tails(rows: pl.DataFrame) -> pl.Series:
    """For a rate, the chance of one that is as far to that side of the target."""
    from scipy.special import betainc

    hits = pl.when(unit="rate").then(pl.col("value").clip(0, 1) * pl.col("trials")).alias("hits")
    events, trials, target = (column.to_numpy() for column in rows.select(hits, "trials", "target"))
    is_low = rows["value"] < rows["target"]
    at_most, at_least = betainc(trials - events, events + 1, 1 - target), betainc(events, trials - events + 1, target)
    return pl.Series(at_most).zip_with(is_low, pl.Series(at_least)).fill_nan(1)


def _safe_side(measure: Facts) -> int:
    """The side of its target on which a method is still valid, or 0 if it has none."""
    if measure.target == "level" or "se" in measure.needs or measure.better == "higher":
        return 1
    return -1 if measure.is_test or measure.better == "lower" else 0


def _status(facts: Collection[Facts]) -> pl.Expr:
    side, safe = pl.col("side"), pl.col("measure").replace_strict({own.name: _safe_side(own) for own in facts})
    return (
        pl.when(side.is_null())
        .then(pl.lit("unjudged"))
        .when(side == 0)
        .then(pl.lit("sound"))
        .when(side == safe)
        .then(pl.lit("cautious"))
        .otherwise(pl.lit("fault"))
    )


def _by_chance(rows: pl.DataFrame, measures: Sequence[str]) -> pl.Expr:
    from scipy.special import bdtrc

    asked, records = pl.col("measure").is_in(measures), rows.n_unique(["stratum", "method"])
    checks = rows.filter(asked)["side"].count() // records
    most = next(count for count in range(checks + 1) if bdtrc(count, checks, 2 * TAIL) < _CHANCE / records)
    off = asked & (pl.col("side").fill_null(0) != 0)
    mild = (pl.col("case").filter(off).n_unique() <= most) & ~(off & pl.col("firm")).any()
    return off & mild.over("stratum", "method")


def _barred(facts: Collection[Facts]) -> pl.Expr:
    """Whether a method cannot be the best: short intervals win on width and power, and bias may win on spread."""
    measure, side, at_null = pl.col("measure"), pl.col("side"), pl.col("at_null")
    if any(own.name == "coverage" for own in facts):
        not_comparable = is_clearly_short(pl.col("target") - pl.col("value"), NEGLIGIBLE_RATE, pl.col("mcse"))
        liberal = ((measure == "coverage") & ((side < 0) | not_comparable)).any().over("case", "method")
    else:
        liberal = (at_null & (side > 0) & pl.col("firm")).any().over("stratum", "method", "measure")
    biased = ((measure == "bias") & (side != 0)).any().over("case", "method")
    return (_having(facts, "needs_coverage") & liberal & ~at_null) | (_having(facts, "only_spread") & biased)


def _contests(
    rows: pl.DataFrame, measures: Collection[str], study_bound: float, pairing: Pairing | None
) -> pl.DataFrame:
    """Tells each method from the leader, the one with the best value of a measure in a scenario."""
    methods = rows["method"].n_unique()
    bound = -NormalDist().inv_cdf(0.025 / max(math.comb(methods, 2), 1))  # 5% for all the pairs together
    ranked = pl.col("measure").is_in(list(measures)) & pl.col("distance").is_not_null() & (pl.col("nsim") > 1)
    rows = _beside_leaders(rows, ranked).with_columns(
        to_tell=t_bounds(rows["units"], bound), to_claim=t_bounds(rows["units"], max(bound, study_bound))
    )
    separate = (pl.col("mcse") ** 2 + pl.col("leaders_mcse") ** 2).sqrt()
    rows = rows.with_columns(behind=(pl.col("gap") / separate).fill_nan(0), matters=True)
    if pairing is not None:
        rows = _in_pairs(rows, separate, pairing)
    level = (pl.col("behind") <= pl.col("to_tell")).fill_null(True)
    has_contest = (ranked & pl.col("mcse").is_not_null()).any().over("measure", "case") & (methods > 1)
    return rows.with_columns(
        best=pl.when(has_contest).then(pl.col("gap").is_not_null() & level),
        beaten=((pl.col("behind") > pl.col("to_claim")) & pl.col("matters")).fill_null(False),
    )


def _beside_leaders(rows: pl.DataFrame, ranked: pl.Expr) -> pl.DataFrame:
    """`gap` is how much worse the value is than the leader's. It is null for a method that cannot be the best."""
    entered = pl.when(ranked & ~pl.col("barred")).then("distance")
    leader = pl.when(entered == entered.min()).then("row").min().over("case", "measure")
    rows = rows.with_columns(entered=entered, leader=leader)
    theirs = {f"leaders_{name}": pl.col(name).gather("leader") for name in ("value", "mcse")}
    gap = pl.col("entered") - pl.col("entered").gather("leader")
    unseen = (gap <= 1e-12 * pl.col("entered").abs()) | (gap < _UNSEEN * pl.col("mcse"))
    return rows.with_columns(**theirs, gap=pl.when(unseen).then(0.0).otherwise(gap))


def _in_pairs(rows: pl.DataFrame, separate: pl.Expr, pairing: Pairing) -> pl.DataFrame:
    """Judges close contests again by paired MCSEs.

    Methods that share their data may differ clearly in pairs, though their separate MCSEs overlap.

    To be further from a target, a value must differ from the leader's, and their midpoint must be clearly on its side
    of the target. Pairing reads the rows again, so only the contests that it could settle get it.
    """
    off_centre = (pl.col("value") + pl.col("leaders_value") - 2 * pl.col("target")).abs()
    could_tell = (off_centre > pl.col("to_tell") * separate).fill_null(True)
    unsettled = rows.filter(pl.col("gap") > 0, pl.col("behind") <= pl.col("to_claim"), could_tell)
    pairs = pairing(unsettled.select("row", "leader")).drop_nulls()
    rows = rows.join(pairs, on="row", how="left", maintain_order="left")
    difference, paired = pl.col("difference"), pl.col("paired")
    apart = difference * (pl.col("value") - pl.col("leaders_value")).sign() / paired
    of_sum = (2 * separate**2 - paired**2).clip(separate**2).sqrt()
    behind = pl.min_horizontal(apart.fill_nan(0), off_centre / of_sum)
    return rows.with_columns(
        behind=pl.when(paired.is_not_null()).then(behind).otherwise("behind"),
        matters=(difference.abs() > pl.col("threshold")).fill_null(True),
    )
