"""One measure's values in one estimand's groups, and the layers that plots of them share."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import polars as pl

from simperf_polars.report.naming import mixed_name, percent
from simperf_polars.report.plots.selection import Selection
from simperf_polars.report.plots.style import quantitative
from simperf_polars.report.plots.vega import VegaLite, mark, nominal, number, once_for
from simperf_polars.report.rounding import Rounding, with_minus

_BASELINES = {"rel_precision": 0.0, "rmse_ratio": 1.0}  # where the reference method lies
TOOLTIP = {"tooltip": [nominal("scenario"), nominal("method"), nominal("figure", title="value (MCSE)")]}


class Plotted:
    def __init__(self, measure: str, groups: Selection, *, alone: bool) -> None:
        """A measure that is not `alone` in its chart is named in a heading, so its axis has no title."""
        self.groups, self.alone, frame, settings = groups, alone, groups.frame, groups.settings
        self.facts = settings.facts(measure)
        self.is_rate = self.facts.unit == "rate"
        self.limits = f"{percent(settings.mc_level)} Monte Carlo limits" if frame["mc_lower"].count() else ""
        self.axis_title = ""
        if alone:
            self.axis_title = mixed_name(measure, frame, settings) + (" (%)" if self.facts.unit == "percent" else "")
        write = Rounding.of(self.facts, frame["value"], frame["mcse"])
        figures = [
            with_minus(write(value) if mcse is None else f"{write(value)} ({write(mcse)})")
            for value, mcse in frame.select("value", "mcse").iter_rows()
        ]
        finite = frame.select(pl.when(pl.col(c).is_finite()).then(c) for c in ("value", "mc_lower", "mc_upper"))
        self.data = finite.with_columns(measure=pl.lit(measure), figure=pl.Series(figures), target=self._targets())

    def _targets(self) -> pl.Series:
        frame, settings = self.groups.frame, self.groups.settings
        if self.facts.name in _BASELINES:
            return pl.repeat(_BASELINES[self.facts.name], frame.height, eager=True)
        if self.facts.is_test and "true" not in settings.roles and (frame["value"] < 4 * self.sizes()).any():
            return self.sizes()  # with no truth, a rate so low is probably a type I error
        return settings.targets(frame)

    def sizes(self) -> pl.Series:
        """A test's nominal size in each group, whether or not the null is true there."""
        return replace(self.groups.settings, null_true=True).targets(self.groups.frame)

    def in_words(self, value: float) -> str:
        return percent(value) if self.is_rate else f"{value:g}{'%' if self.facts.unit else ''}"

    def target_footnote(self, line: str = "dashed") -> str:
        targets = self.data["target"].drop_nulls().unique()
        if targets.is_empty():
            return ""
        if not self.alone:
            return f"{line.title()} lines mark the targets."
        value = self.in_words(targets[0]) if len(targets) == 1 else ""
        if not self.facts.is_test:
            return f"The {line} line is {value or 'the nominal level'}."
        where = ", where the null is true" if self.data["target"].has_nulls() else ""
        return f"The {line} line is α{f', {value}' if value else ''}{where}."

    def on(self, channel: str, field: str = "value", **options: Any) -> VegaLite:
        """The encoding of a field on the measure's axis."""
        return {channel: number(field, **quantitative(self.axis_title, percent=self.is_rate, **options))}

    def between_limits(self, channel: str, **options: Any) -> VegaLite:
        return self.on(channel, "mc_lower", **options) | {f"{channel}2": {"field": "mc_upper"}}

    def line_at(self, channel: str, style: dict[str, Any], field: str = "target", **options: Any) -> list[VegaLite]:
        """A line across each panel, at each value that this field takes there."""
        if not self.data[field].count():
            return []
        return [mark("rule", self.on(channel, field, **options), once_for(field), **style)]
