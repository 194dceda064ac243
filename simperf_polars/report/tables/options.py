"""The choices that every table takes, in every format."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from simperf_polars.errors import SimperfError, argument, check_choice, check_count, either
from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.notes import warn
from simperf_polars.notes.output import ON_THE_REFERENCE, ignored_options
from simperf_polars.report.levels import Levels, Where, matching
from simperf_polars.report.markup import joined, printable, text_of
from simperf_polars.report.naming import Measures, measures_in
from simperf_polars.report.rounding import MOST_DIGITS
from simperf_polars.report.tables.layout import Block, Column, Layout
from simperf_polars.study.labels import checked_label
from simperf_polars.study.settings import Settings

Digits = int | Mapping[str, int] | None
Caption = str | Mapping[str, str] | None
Columns = str | Sequence[str]
_LATEX_KEY = re.compile(r"[\w:./+ -]+")


@dataclass(frozen=True)
class Options:
    measures: Measures = None
    limits: bool = False
    mark: bool = False
    digits: Digits = None
    where: Where = None
    caption: Caption = None
    columns: Columns = "method"
    most: int | None = None  # figures; the scenarios past that many are cut
    label: str | None = None
    landscape: bool = False

    def __post_init__(self) -> None:
        for digits in self.digits.values() if isinstance(self.digits, Mapping) else [self.digits]:
            if digits is not None:
                check_count(argument("digits"), digits, 0)
                if digits > MOST_DIGITS:
                    raise SimperfError(f"{argument('digits')} can be at most {MOST_DIGITS}, not {digits}.")
        if self.label is not None and not (isinstance(self.label, str) and _LATEX_KEY.fullmatch(self.label)):
            raise SimperfError(
                f"{either('label', '--latex-label')} is the key for LaTeX's \\ref, such as 'tab:main'; not "
                f"{self.label!r}. To rename things, use {either('labels', '--label')}."
            )
        self.heading()

    def heading(self) -> str:
        return "" if self.caption is None else text_of(checked_label("caption", self.caption))

    def layout(
        self, stub: Sequence[str], columns: Sequence[Column], blocks: Sequence[Block], footnotes: Sequence[str]
    ) -> Layout:
        return Layout(stub, columns, blocks, footnotes, self.heading(), self.label or "", self.landscape)

    def digits_of(self, measure: str, present: Collection[str]) -> int | None:
        if not isinstance(self.digits, Mapping):
            return self.digits
        for name in self.digits:
            check_choice("measure in digits", name, dict.fromkeys([*present, *CATALOGUE]))
        return self.digits.get(measure)

    def rows(self, frame: pl.DataFrame, settings: Settings) -> tuple[pl.DataFrame, str]:
        """The rows to show, and a footnote if some were cut."""
        frame = frame.filter(matching(frame, settings, self.where))
        if self.most is None or frame.height <= self.most or not settings.by:
            return frame, ""
        scenarios = Levels.of(frame, settings.by, settings)
        shown = max(scenarios.index.sort()[self.most], 1)
        footnote = (
            f"These are the first {shown:,} of {scenarios.count:,} scenarios. Write the table to a file for them all."
        )
        return frame.filter(scenarios.index < shown), footnote if shown < scenarios.count else ""

    def varying(self, frame: pl.DataFrame, settings: Settings, keys: Sequence[str]) -> tuple[list[str], str]:
        """These keys, without those that `where` makes constant in the whole frame; and a footnote that names those."""
        if not self.where:
            return list(keys), ""
        kept = frame.filter(matching(frame, settings, self.where))
        fixed = [key for key in keys if kept[key].n_unique() == 1 < frame[key].n_unique()]
        levels = Levels.of(kept, fixed, settings).names(with_keys=True)[0]
        return [key for key in keys if key not in fixed], joined(["Throughout, ", levels, "."]) if fixed else ""

    @staticmethod
    def notes(frame: pl.DataFrame, settings: Settings, *, uses_reference: bool = True) -> list[str]:
        """As footnotes, which rows the study kept, and the notes on the groups that are shown."""
        notes = (note for note in settings.notes_on(frame) if uses_reference or note.code not in ON_THE_REFERENCE)
        kept = [f"The rows are limited by the filter {rule}."] if (rule := settings.arguments.get("filter")) else []
        return [printable(str(note)) for note in (*kept, *notes)]

    def data(self, frame: pl.DataFrame, settings: Settings) -> pl.DataFrame:
        """The rows for a format that holds data, where only `measures` and `where` can apply."""
        unset = Options()
        of_layout = ("digits", "caption", "columns", "label", "landscape")
        if idle := [name for name in of_layout if getattr(self, name) != getattr(unset, name)]:
            warn(ignored_options(options=idle, format="data"))
        if self.measures is not None:
            frame = frame.filter(pl.col("measure").is_in(measures_in(frame, settings, self.measures)))
        return frame.filter(matching(frame, settings, self.where))
