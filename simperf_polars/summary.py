"""`Summary`: the performance table, with the settings that made it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from simperf_polars.analysis import sample_size
from simperf_polars.analysis.diff import Diff, Summarised, diff
from simperf_polars.analysis.explain import explain
from simperf_polars.analysis.from_frame import GIVEN, from_bare_table, from_frame
from simperf_polars.analysis.summarize import OUTPUTS, wide_table
from simperf_polars.analysis.trend import trend
from simperf_polars.errors import SimperfError, require
from simperf_polars.io import summary_file
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.reader import explained, open_table
from simperf_polars.io.writer import PathLike, check_target, write_whole
from simperf_polars.notes import Note, warn
from simperf_polars.report import tables
from simperf_polars.report.levels import Where
from simperf_polars.report.naming import Measures
from simperf_polars.report.relabel import relabelled
from simperf_polars.study.columns import as_names
from simperf_polars.study.labels import Labels
from simperf_polars.study.settings import Settings

if TYPE_CHECKING:
    from great_tables import GT

    from simperf_polars.report.plots.of_summary import SummaryPlots

_GLANCE_CELLS, _PRINTED_CELLS = 1_000, 50_000
CHANGES_SHOWN = 100  # of each kind, in a diff as text


class Summary:
    """Made by `Results.summarize`, `sp.summarize`, `Summary.read` or `Summary.from_frame`."""

    def __init__(self, frame: pl.DataFrame, settings: Settings, inputs: Sequence[Path] = ()) -> None:
        self._frame, self._settings, self._inputs = frame, settings, inputs

    @property
    def frame(self) -> pl.DataFrame:
        """One row for each group and measure: the keys, measure, value, mcse, mc_lower, mc_upper and nsim."""
        return self._frame

    @property
    def settings(self) -> dict[str, Any]:
        """The roles, levels, policies and formula behind the figures, and the notes that you were warned with."""
        return {**asdict(self._settings), "notes": [str(note) for note in self._settings.notes]}

    def wide(self) -> pl.DataFrame:
        """One row for each group: the keys, then each measure and its `_mcse`."""
        return wide_table(self._frame, self._settings.keys)

    def nsim_needed(self, **targets: float) -> pl.DataFrame:
        """With this summary as a pilot, the replications that each group needs for a target MCSE: `bias=0.002`."""
        return sample_size.nsim_needed(self._frame, self._settings, targets)

    def diff(
        self,
        old: Summary,
        measures: Measures = None,
        thresholds: Mapping[str, float] | None = None,
        alpha: float = 0.05,
    ) -> pl.DataFrame:
        """What changed since another run: the keys, measure, value, ref_value, difference, mcse, p_adjusted, verdict.

        The runs are taken as independent. A difference that survives Holm's adjustment over the whole table gets a
        verdict as in `Results.compare`. A figure that only one run has is "added" or "removed".

        Args:
            old: The earlier summary. One from `from_frame` checks a replication against a published table.
            measures: By default, all that both have but those whose stored MCSE assumes normal estimates.
            thresholds: For a measure, the smallest difference that matters, in its own units.
            alpha: The chance of any false alarm in the whole table.
        """
        return self._diff(old, measures, thresholds, alpha).frame()

    def render_diff(
        self,
        old: Summary,
        format: tables.Format = "text",
        measures: Measures = None,
        thresholds: Mapping[str, float] | None = None,
        alpha: float = 0.05,
        *,
        digits: tables.Digits = None,
        caption: tables.Caption = None,
    ) -> str:
        """What `diff` finds changed, and first what got worse, in "text", "markdown", "latex" or "html"."""
        options = tables.Options(digits=digits, caption=caption, most=CHANGES_SHOWN if format == "text" else None)
        return tables.render(tables.of_diff(self._diff(old, measures, thresholds, alpha), options), format)

    def explain(self, measure: str) -> pl.DataFrame:
        """Which factors matter: the share of the measure's variation between groups that is due to each term.

        The columns are term and share. The terms are each key, each pair of keys, "Monte Carlo noise" and "rest".
        Keys whose effects the design cannot tell apart are one term, such as "n + events".
        The shares sum to 1. Groups with no value are left out, and values with no MCSE at all are taken as exact.
        """
        return explain(self._frame, self._settings, measure)

    def trend(self, measure: str, x: str) -> pl.DataFrame:
        """The measure as a smooth function of the numeric factor `x`, on average over the other factors.

        Each method and estimand gets a natural cubic spline through its values in ten scenarios or more. The columns
        are their keys, `x` at 50 points, value, mcse, and the band mc_lower to mc_upper, which holds point by point.
        """
        return trend(self._frame, self._settings, measure, x)

    def relabel(self, labels: Labels | None = None, order: Mapping[str, Sequence[Any]] | None = None) -> Summary:
        """A new summary with the same figures, whose tables and plots use these labels and this order as well.

        Args:
            labels: For a key ("n"), a measure ("bias") or a level ("model:Exp"), its text. A dict with "text" and any
                of "latex", "html" and "markdown" gives markup.
            order: For a key, the levels that come first. The frame takes this order; the reference does not change.
        """
        return Summary(*relabelled(self._frame, self._settings, labels, order), self._inputs)

    def table(
        self,
        measures: Measures = None,
        *,
        limits: bool = False,
        mark: bool = False,
        digits: tables.Digits = None,
        where: Where = None,
        caption: tables.Caption = None,
        columns: tables.Columns = "method",
        labels: Labels | None = None,
    ) -> GT:
        """A Great Tables object, with methods as columns, scenarios as rows and a block for each measure.

        Args:
            measures: The measures to show, in this order.
            limits: Show Monte Carlo limits in place of the MCSE.
            mark: Star a value whose limits exclude its target.
            digits: The number of decimals, for all the measures or as a dict for some. Rates are in percent.
            where: The groups to keep, such as `{"n": [50, 100]}`.
            caption: Text, or a dict with markup as for a label.
            columns: What goes across: "method", "measure", a key, or a list of them.
            labels: As for `relabel`.
        """
        options = tables.Options(measures, limits, mark, digits, where, caption, columns)
        return tables.great_table(self._layout(options, labels))

    def render(
        self,
        format: tables.Format = "text",
        measures: Measures = None,
        *,
        limits: bool = False,
        mark: bool = False,
        digits: tables.Digits = None,
        where: Where = None,
        caption: tables.Caption = None,
        columns: tables.Columns = "method",
        labels: Labels | None = None,
        label: str | None = None,
        landscape: bool = False,
    ) -> str:
        """`table` in "text", "markdown", "latex" or "html".

        For LaTeX, `label` is the key for `\\ref`, and `landscape` turns the table on its side.
        """
        most = _PRINTED_CELLS if format == "text" else None
        options = tables.Options(measures, limits, mark, digits, where, caption, columns, most, label, landscape)
        return tables.render(self._layout(options, labels), format)

    @property
    def plot(self) -> SummaryPlots:
        """Plots of the measures, each an Altair chart."""
        require("altair", "report")
        from simperf_polars.report.plots.of_summary import SummaryPlots

        return SummaryPlots(self._frame, self._settings)

    def write(
        self,
        path: PathLike,
        *,
        measures: Measures = None,
        limits: bool = False,
        mark: bool = False,
        digits: tables.Digits = None,
        where: Where = None,
        caption: tables.Caption = None,
        columns: tables.Columns = "method",
        labels: Labels | None = None,
        label: str | None = None,
        landscape: bool = False,
    ) -> None:
        """Write the format that the extension names, whole or not at all.

        .txt, .md, .tex, .html and .docx hold `table`, with its options. .xlsx holds `frame`, and then that table.
        .parquet, .arrow, .csv, .tsv, .json and .jsonl hold the rows of `frame` that `measures` and `where` keep;
        only parquet also keeps the settings. `label` is the key for LaTeX's `\\ref`, and `landscape` turns the page on
        its side in LaTeX, Word and Excel.
        """
        target = check_target(path, tables.SUFFIXES, self._inputs)
        options = tables.Options(measures, limits, mark, digits, where, caption, columns, None, label, landscape)
        frame, settings = relabelled(self._frame, self._settings, labels)
        if target.suffix.lower() not in tables.TABLE_SUFFIXES:
            frame = options.data(frame, settings)
        if target.suffix.lower() == ".parquet":
            notes = [note.as_data() for note in settings.notes_on(frame)]
            write_whole(target, summary_file.encode(frame, {**asdict(settings), "notes": notes}))
        else:
            tables.write(target, frame, lambda: tables.of_summary(frame, settings, options))

    @classmethod
    def read(cls, path: PathLike) -> Summary:
        """Open a summary that was written as parquet, or a table that `.perf.summarize` sank to parquet."""
        source = Path(path).expanduser()
        frame, settings = summary_file.load(source, OUTPUTS)
        if settings is None:
            return cls(*from_bare_table(frame))
        try:
            notes = [Note.from_data(note) for note in settings.pop("notes", [])]
            return cls(frame, Settings(**settings, notes=notes))
        except (TypeError, KeyError) as error:
            raise SimperfError(f"The settings in {path} are damaged: {error}.") from error

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        by: str | Sequence[str] | None = None,
        method: str | Sequence[str] | None = None,
        estimand: str | None = None,
        ref: str | None = None,
        level: float = 0.95,
        alpha: float = 0.05,
        mc_level: float = 0.95,
        labels: Labels | None = None,
        order: Mapping[str, Sequence[Any]] | None = None,
    ) -> Summary:
        """A summary of figures that were computed elsewhere, to table and plot.

        `frame` is anything that `sp.read` takes. It has a row for each group and measure, with the keys, `measure`,
        `value` and, if known, `mcse`, `mc_lower`, `mc_upper` and `nsim`. A measure with a name from the catalogue
        takes its label, unit and target, so a rate such as coverage is a fraction. `level`, `alpha` and `ref` say how
        the figures were computed. Limits that are not given are the value ± z × MCSE, at `mc_level`.
        """
        keys = {
            "by": [*as_names("estimand", estimand), *as_names("by", by)],
            "method": list(as_names("method", method)),
        }
        table = open_table(frame, ReadOptions.of({}, [*keys["by"], *keys["method"], "measure"]))
        with explained(table):
            rows = table.frame.collect()
        settings = Settings(
            keys["by"], keys["method"], ref, [], level, alpha, {}, {}, GIVEN, mc_level, estimand=estimand
        )
        rows, settings = from_frame(rows, settings)
        known = {key: list(table.orders[key]) for key in settings.keys if key in table.orders}
        return cls(rows, replace(settings, order=known), table.paths).relabel(labels, order)

    def __str__(self) -> str:
        return self.render()

    def __repr__(self) -> str:
        return tables.render(self._glance(), "text")

    def _repr_html_(self) -> str | None:
        return tables.great_table(self._glance()).as_raw_html() if find_spec("great_tables") else None

    def _diff(self, old: Summary, measures: Any, thresholds: Mapping[str, float] | None, alpha: float) -> Diff:
        if not isinstance(old, Summary):
            raise SimperfError(
                f"diff takes a Summary, not {type(old).__name__}: see Summary.read and Summary.from_frame."
            )
        found = diff(
            Summarised(self._frame, self._settings),
            Summarised(old._frame, old._settings),
            measures,
            thresholds or {},
            alpha,
        )
        warn(*found.settings.notes)
        return found

    def _glance(self) -> tables.Layout:
        return self._layout(tables.Options(most=_GLANCE_CELLS))

    def _layout(self, options: tables.Options, labels: Labels | None = None) -> tables.Layout:
        return tables.of_summary(*relabelled(self._frame, self._settings, labels), options)
