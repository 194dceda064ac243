"""Where a command's result goes: a file, or standard output."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import polars as pl
from typer import Option

from simperf_polars.cli.table_flags import warnings_within
from simperf_polars.cli.values import Many
from simperf_polars.errors import SimperfError, check_choice
from simperf_polars.io.writer import ENCODERS, check_target
from simperf_polars.report import tables
from simperf_polars.summary import Summary

_FORMATS = ("table", "csv", "json", *(name for name in tables.RENDERERS if name != "text"))
Target = Annotated[
    Path | None,
    Option("--output", "-o", help=f"Write to a file: {' '.join(tables.SUFFIXES)}.", metavar="FILE", show_default=False),
]
Format = Annotated[str, Option(help="What to print when there is no -o.", metavar="|".join(_FORMATS))]


@dataclass(frozen=True)
class Output:
    target: Path | None
    format: str

    def check(self, inputs: Iterable[Path] = ()) -> None:
        """Before the work, so that a slip does not cost the wait."""
        check_choice("format", self.format, _FORMATS)
        if self.target is not None:
            suffix = check_target(self.target, tables.SUFFIXES, inputs).suffix.lower()
            if self.format != "table" and tables.suffix_of(self.format) != suffix:
                raise SimperfError(f"--format {self.format} is for printing; with -o, the extension picks the format.")

    @property
    def _suffix(self) -> str:
        if self.target is not None:
            return self.target.suffix.lower()
        return tables.suffix_of("text" if self.format == "table" else self.format)

    @property
    def holds_data(self) -> bool:
        return self._suffix in ENCODERS

    @property
    def holds_only_data(self) -> bool:
        return self._suffix not in tables.TABLE_SUFFIXES

    def show_answer(self, ask: Callable[[], Summary], where: Many, options: tables.Options) -> None:
        """Ask a question, and warn only of the groups that are shown."""
        with warnings_within(where) as answered:
            summary = ask()
            answered(summary.frame, summary._settings)
        self.show_summary(summary, options)

    def show_summary(self, summary: Summary, options: tables.Options) -> None:
        shape = {name: value for name, value in vars(options).items() if name != "most"}
        if self.target is not None:
            summary.write(self.target, **shape)
        elif self.holds_data:
            self._print_data(options.data(summary.frame, summary._settings))
        else:
            print(summary.render("text" if self.format == "table" else self.format, **shape))  # type: ignore[arg-type]

    def show(self, frame: pl.DataFrame, layout: Callable[[], tables.Layout]) -> None:
        if self.target is not None:
            tables.write(self.target.expanduser(), frame, layout)
        elif self.holds_data:
            self._print_data(frame)
        else:
            print(tables.render(layout(), "text" if self.format == "table" else self.format))

    def _print_data(self, frame: pl.DataFrame) -> None:
        sys.stdout.buffer.write(ENCODERS[self._suffix](frame))
        sys.stdout.buffer.flush()
