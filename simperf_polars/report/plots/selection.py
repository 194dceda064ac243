"""Which groups a plot draws, and how it splits them so that each estimand and each measure has its own axis."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from simperf_polars.errors import SimperfError, argument, check_count
from simperf_polars.report.levels import Levels, Where, find_keys, key_name, matching
from simperf_polars.report.markup import printable
from simperf_polars.report.plots.charts import Chart, as_altair
from simperf_polars.report.plots.style import Legend, Look
from simperf_polars.report.plots.vega import Subplot, tiled
from simperf_polars.study.settings import Settings


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows of a frame that a plot draws, with their labels."""

    frame: pl.DataFrame
    settings: Settings
    look: Look
    every_method: Sequence[str]
    method: pl.Series  # each row's label
    position: pl.Series  # each row's place among all that the plot draws
    footnotes: Sequence[str] = ()
    heading: str = ""  # what sets these groups apart from the plot's others

    @staticmethod
    def of(frame: pl.DataFrame, settings: Settings, where: Where, max_scenarios: int, look: Look) -> Selection:
        """Past `max_scenarios`, which the estimands share between them, a spread is drawn."""
        check_count(argument("max_scenarios"), max_scenarios)
        methods = Levels.of(frame, settings.method, settings)
        names = list(map(str, methods.names())) if settings.method else ["All"]
        groups = Selection(frame, settings, look, names, pl.Series(names).gather(methods.index), methods.index)
        groups = groups.only(matching(frame, settings, where))
        estimand = [key for key in settings.by if key == settings.estimand]
        footnotes, most = [], max_scenarios
        for what, keys in (("estimands", estimand), ("scenarios", [k for k in settings.by if k not in estimand])):
            levels = Levels.of(groups.frame, keys, settings)
            if levels.count > most:
                groups = groups.only(levels.index.is_in(_spread_out(levels.count, most)))
                footnotes.append(f"Shows {most:,} of {levels.count:,} {what}.")
            most = max(most // levels.count, 1)
        return replace(groups, footnotes=footnotes).numbered()

    def only(self, kept: pl.Series) -> Selection:
        frame, method, position = (rows.filter(kept) for rows in (self.frame, self.method, self.position))
        return replace(self, frame=frame, method=method, position=position)  # type: ignore[arg-type]

    def numbered(self) -> Selection:
        return replace(self, position=pl.int_range(self.frame.height, dtype=pl.UInt32, eager=True))

    @cached_property
    def factors(self) -> list[str]:
        """The keys of `by` that vary. The others are named once, in the footnotes."""
        return [key for key in self.settings.by if self.frame[key].n_unique() > 1]

    def levels(self, keys: Sequence[str]) -> Levels:
        return Levels.of(self.frame, keys, self.settings)

    @cached_property
    def scenarios(self) -> Levels:
        return self.levels(self.factors)

    @cached_property
    def labels(self) -> pl.DataFrame:
        return pl.DataFrame({"scenario": self.scenarios.row_names(with_keys=True), "method": self.method})

    @cached_property
    def methods(self) -> Legend:
        drawn = set(self.method)
        shown = [name for name in self.every_method if name in drawn]
        return Legend("method", self.title_of(self.settings.method), self.every_method, shown, self.look.grey)

    def title_of(self, keys: Sequence[str]) -> str:
        return ", ".join(key_name(key, self.settings) for key in keys)

    def asked(self, option: str) -> list[str]:
        """The keys that the user gave as rows or as columns, perhaps with "measure"."""
        given = getattr(self.look, option)
        names = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
        return [key for n in names for key in ([n] if n == "measure" else find_keys(option, n, self.settings))]

    def parts(self, kept: pl.Series | None = None, unless_in: Collection[str | None] = ()) -> list[Selection]:
        """The rows that are kept, in a part for each estimand unless the plot has another use for that key."""
        rows, estimand = self if kept is None else self.only(kept), self.settings.estimand
        levels = rows.levels([key for key in self.factors if key == estimand and key not in unless_in])
        parts = (rows.only(levels.index == i) for i in range(levels.count))
        return [replace(part, heading=part.fixed(among=self.factors)) for part in parts]

    def fixed(self, among: Sequence[str]) -> str:
        """Those of these keys that do not vary, with their levels."""
        return str(self.levels([key for key in among if key not in self.factors]).names(with_keys=True)[0])

    def assembled(self, subplots: Sequence[Sequence[Subplot]], title: str, *footnotes: str) -> Chart:
        """The whole chart, from a row of subplots for each measure, with a subplot in it for each estimand."""
        if shared := [key for key in self.asked("rows") if key in self.asked("columns")]:
            raise SimperfError(f"{shared[0]!r} cannot be in both {argument('rows')} and {argument('columns')}.")
        flat = [subplot for row in subplots for subplot in row]
        if len(flat) == 1 and not flat[0].heading:
            whole = flat[0]
        else:
            whole = tiled(*self._arranged(subplots), with_footnotes=self.look.title != "")
        if self.look.title == "":
            return as_altair(whole.spec)
        fixed = self.fixed(among=self.settings.by)
        said = [f"{fixed}." if fixed else "", whole.own_footnote, *whole.footnotes, *footnotes, *self.footnotes]
        return as_altair(whole.titled(printable(self.look.title or title), said))

    def _arranged(self, subplots: Sequence[Sequence[Subplot]]) -> tuple[list[Subplot], int]:
        """The subplots in reading order, and how many go across."""
        rows, columns, estimand = self.asked("rows"), self.asked("columns"), self.settings.estimand
        by_measure = [subplot for row in subplots for subplot in row]
        measures, estimands = len(subplots), len(subplots[0])
        fitting = min(subplot.fitting() for subplot in by_measure)
        if all(len(row) == estimands for row in subplots):
            if "measure" in columns:
                return [subplot for column in zip(*subplots, strict=True) for subplot in column], measures
            if estimand in columns or (1 < estimands <= fitting and estimand not in rows):
                return by_measure, estimands
        if "measure" in rows or estimand in rows or min(measures, estimands) > 1 or (estimands == 1 and fitting < 3):
            return by_measure, 1
        return by_measure, evenly(len(by_measure), fitting)


def evenly(count: int, most: int) -> int:
    """How many to put in a row, so that the last row is about as full as the others."""
    return math.ceil(count / math.ceil(count / most))


def _spread_out(total: int, most: int) -> list[int]:
    """A stride that shares no divisor with the total visits the levels of every factor, not just the first's."""
    stride = next(s for s in range(round(total * 0.618), 2 * total) if math.gcd(s, total) == 1)
    return [i * stride % total for i in range(most)]
