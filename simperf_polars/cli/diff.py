"""The command that compares two saved summaries."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from simperf_polars.cli.commands import Thresholds, app
from simperf_polars.cli.output import Format, Output, Target
from simperf_polars.cli.status import failing_on, heeds_warnings
from simperf_polars.cli.table_flags import Caption, Digits, table_options
from simperf_polars.cli.values import Many, numbers, split, text
from simperf_polars.io.summary_file import has_settings
from simperf_polars.notes.analyses import taken_as_alike
from simperf_polars.report import tables
from simperf_polars.summary import CHANGES_SHOWN, Summary


@app.command()
@heeds_warnings
def diff(
    old: Annotated[Path, Argument(help="The earlier summary, or a table of figures at NEW's level.", metavar="OLD")],
    new: Annotated[Path, Argument(help="The later summary, saved as parquet.", metavar="NEW")],
    measures: Annotated[Many, text("The measures to compare; by default those that both have.", "NAMES")] = None,
    thresholds: Thresholds = None,
    alpha: Annotated[float, Option(help="The chance of any false alarm in the whole table.")] = 0.05,
    fail_on: Annotated[
        Many, text("After the output, exit with 1 on these verdicts, or on any.", "VERDICTS|any")
    ] = None,
    digits: Digits = None,
    caption: Caption = None,
    output: Target = None,
    format: Format = "table",
) -> None:
    """What changed between two runs of a study, beyond Monte Carlo noise."""
    from simperf_polars.analysis.diff import VERDICTS

    options, check = table_options(digits, caption=caption), failing_on(fail_on, VERDICTS)
    out = Output(output, format)
    out.check([old, new])
    later = Summary.read(new)
    asked = split(measures) if measures else None
    found = later._diff(_earlier(old, later), asked, numbers("--thresholds", thresholds or []), alpha)
    if not has_settings(old.expanduser()):
        found = replace(found, settings=replace(found.settings, notes=[*found.settings.notes, taken_as_alike()]))
    most = CHANGES_SHOWN if output is None and format == "table" else None
    out.show(found.frame(), lambda: tables.of_diff(found, replace(options, most=most)))
    check(found.rows["verdict"].drop_nulls().unique(maintain_order=True))


def _earlier(path: Path, later: Summary) -> Summary:
    """A table that holds only figures is taken to have the later summary's keys and levels."""
    if has_settings(path.expanduser()):
        return Summary.read(path)
    known = later._settings
    published = Summary.from_frame(path, by=known.by, method=known.method)
    return Summary(published.frame, replace(published._settings, level=known.level, alpha=known.alpha))
