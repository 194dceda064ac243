"""An assessment's figures as the page numbers, writes and colours them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from simperf_polars.analysis.conduct import continuous_factors
from simperf_polars.analysis.keys import factors, group_ids, strata, without_settings
from simperf_polars.analysis.review import Review
from simperf_polars.measures.measure import Facts
from simperf_polars.report.levels import Levels
from simperf_polars.report.naming import method_in_a_sentence, name_in_a_sentence
from simperf_polars.report.rounding import with_minus
from simperf_polars.report.tables import Options
from simperf_polars.report.tables.sections import sections
from simperf_polars.study.labels import own_name
from simperf_polars.study.order import as_text
from simperf_polars.study.settings import Settings

# What each colour of the map means. The style sheet has a class for each.
LOOKS = {
    "fault": "Fault (▲ above the target, ▼ below; darker is further off)",
    "cautious": "Cautious: valid, but conservative",
    "sound": "Sound: no clear fault",
    "best": "Best, or cannot be told from the best",
    "plain": "No target (darker is higher)",
    "unjudged": "Could not be judged",
}
_CURVE = 5  # a numeric estimand with this many levels is drawn as the points of a curve


@dataclass(frozen=True, eq=False)
class Quantity:
    """A measure as the page shows it. A test is two: its type I error, and its power."""

    id: str
    facts: Facts
    at_null: bool
    name: str
    title: str
    in_a_sentence: str
    leads: bool

    @property
    def is_unitless(self) -> bool:
        return bool(self.facts.unit or self.facts.unitless)


class Figures:
    """`rows` has the assessment's rows for the measures asked for, each with its `quantity`, `scenario` and `method`.

    Here a scenario is one level of every key but the method's, so it includes the estimand.
    """

    def __init__(self, review: Review) -> None:
        assessment, measures, leading = review.assessment, review.assessment.measures, review.leading
        frame, settings = assessment.summary, assessment.settings
        self.assessment, self.settings = assessment, settings
        self.scenarios = Levels.of(frame, strata(settings) + factors(settings), settings)
        self.methods = Levels.of(frame, settings.method, settings)
        self.estimands = Levels.of(frame, [key for key in settings.by if key == settings.estimand], settings)
        self.continuous = continuous_factors(frame, settings)
        # Spread alone says little, so it follows the other leading measures unless it was asked to rank the methods.
        ranked = set(assessment.rows.filter(pl.col("best").is_not_null())["measure"])
        self.scored = [name for name in leading if name in ranked or not settings.facts(name).only_spread]
        measures = list(dict.fromkeys([*self.scored, *leading, *measures]))
        parts = list(sections(frame, settings, measures, Options()))
        self._roundings = [part.write for part in parts]
        quantities: dict[tuple[str, bool], Quantity] = {}
        placed = []
        for number, part in enumerate(parts):
            name, at_null = part.write.facts.name, assessment.rows["at_null"][part.rows[0]]
            spoken = name_in_a_sentence(name, settings, at_null=at_null, among=measures)
            identity = f"{name}_at_null" if at_null else name
            new = Quantity(
                identity, part.write.facts, at_null, part.name, part.title, spoken, name in (leading or measures)
            )
            quantities.setdefault((name, at_null), new)
            placed += [(row, number, list(quantities).index((name, at_null))) for row in part.rows]
        self.quantities = list(quantities.values())
        places = pl.DataFrame(placed, dict.fromkeys(["row", "rounding", "quantity"], pl.UInt32), orient="row")
        rows = assessment.rows.select("status", "best", "beaten", "sd", "target", "side", "distance", "by_chance")
        rows = rows.with_columns(
            *frame.select(pl.col("value").fill_nan(None), "mcse", "nsim", low="mc_lower", high="mc_upper"),
            scenario=self.scenarios.index,
            method=self.methods.index,
            estimand=self.estimands.index,
            gain=frame["gain"] if settings.control else pl.lit(None, pl.Float64),
        )
        rows = places.hstack(rows[places["row"]]).sort("quantity", "scenario", "method")
        rates = [i for i, quantity in enumerate(self.quantities) if quantity.facts.unit == "rate"]
        rows = rows.with_columns(is_rate=pl.col("quantity").is_in(rates))
        self.rows = rows.with_columns(size=self._size()).with_columns(look=self._look())

    def write(self, rounding: int, number: float | None) -> str:
        return with_minus(self._roundings[rounding](number))

    def decimals(self, rounding: int) -> int:
        write = self._roundings[rounding]
        return write.places + (2 if write.facts.unit == "rate" else 0)

    def places(self, groups: pl.DataFrame, settings: Settings) -> pl.DataFrame:
        """The `scenario` and `method` of each row of another table of this study. Null where its keys name none.

        If that table lacks a key, the first scenario that agrees with it in the others is given.
        """
        theirs = {own_name(key): key for key in settings.keys if key in groups}
        found = {}
        for name, levels in (("scenario", self.scenarios), ("method", self.methods)):
            shared = [
                (column, theirs[own_name(key)])
                for key, column in zip(levels.keys, levels.values, strict=True)
                if own_name(key) in theirs
            ]
            ours = list(zip(*(as_text(column) for column, _ in shared), strict=True)) or [()]
            numbers = {level: i for i, level in reversed(list(enumerate(ours)))}
            rows = zip(*(as_text(groups[key]) for _, key in shared), strict=True) if shared else [()] * groups.height
            found[name] = pl.Series([numbers.get(row) for row in rows], dtype=pl.UInt32)
        return pl.DataFrame(found)

    @cached_property
    def originals(self) -> pl.Series:
        """For each scenario, the first that has the same replications: a list of levels or sizes makes copies."""
        keys = without_settings(self.scenarios.keys, self.settings)
        firsts = self.assessment.summary.filter(self.scenarios.index.is_first_distinct())
        order = self.scenarios.index.unique(maintain_order=True).arg_sort()
        same = group_ids(firsts[order], keys).to_frame("same")
        return same.with_row_index().select(pl.min("index").over("same")).to_series()

    @cached_property
    def method_names(self) -> list[str]:
        """One that is only a number gets its column's name."""
        return [name if "," in name else method_in_a_sentence(name, self.settings) for name in self.methods.names()]

    @cached_property
    def scenario_names(self) -> list[str]:
        return self.scenarios.names(with_keys=True) if self.scenarios.keys else ["The study"]

    @property
    def is_curve(self) -> bool:
        return self.estimands.count >= _CURVE and self.estimands.values.dtypes[0].is_numeric()

    def _is_unitless(self) -> pl.Expr:
        return pl.col("quantity").is_in([i for i, quantity in enumerate(self.quantities) if quantity.is_unitless])

    def _size(self) -> pl.Expr:
        """How far a figure is off its target. Estimands differ in scale, so among several it is in their own SDs."""
        in_own_units = self._is_unitless() | (self.estimands.count == 1)
        return pl.when(in_own_units).then("distance").otherwise(in_sds())

    def _look(self) -> pl.Expr:
        """The classes of a cell: one of `LOOKS`, and for some a shade from 1 to 3."""
        status, value = pl.col("status"), pl.when(pl.col("value").is_finite()).then("value")

        def shade(share: pl.Expr) -> pl.Expr:
            return pl.format(" shade{}", (3 * share).ceil().fill_nan(None).clip(1, 3).cast(pl.Int8)).fill_null("")

        size = pl.when(status == "fault").then("size")
        of_fault = shade((size / size.filter(size.is_finite()).max()).over("quantity"))
        scale = pl.when(~self._is_unitless()).then("estimand")
        of_value = shade(((value - value.min()) / (value.max() - value.min())).over("quantity", scale))
        side = pl.when(pl.col("side") > 0).then(pl.lit("fault above")).otherwise(pl.lit("fault below"))
        has_target = pl.col("target").is_not_null().any().over("quantity")
        return (
            pl.when(status == "fault")
            .then(side + of_fault)
            .when((status != "unjudged") | has_target | pl.col("value").is_null())
            .then(status.cast(pl.String))
            .when("best")
            .then(pl.lit("best"))
            .otherwise(pl.lit("plain") + of_value)
        )


def in_sds() -> pl.Expr:
    """A figure's distance from its target, in SDs of one replication, by which measures can be put in order."""
    target = pl.col("target")
    of_rate = pl.when("is_rate", target.is_between(0, 1, "none")).then((target * (1 - target)).sqrt())
    return (pl.col("distance") / of_rate.fill_null(pl.col("sd"))).fill_nan(0).fill_null(0)
