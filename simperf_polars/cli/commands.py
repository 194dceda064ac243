"""The commands."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import polars as pl
import typer
from typer import Argument, Option

from simperf_polars._version import __version__
from simperf_polars.analysis.sample_size import nsim_for, nsim_to_detect
from simperf_polars.cli.flags import Opener, reads_results
from simperf_polars.cli.output import Format, Output, Target
from simperf_polars.cli.status import failing_on, heeds_warnings
from simperf_polars.cli.table_flags import (
    Caption,
    Columns,
    Digits,
    Landscape,
    LatexLabel,
    Where,
    levels,
    table_options,
    warnings_within,
)
from simperf_polars.cli.values import Many, numbers, pairs, split, text
from simperf_polars.errors import SimperfError, require
from simperf_polars.io.writer import check_target, write_whole
from simperf_polars.notes.findings import TITLES
from simperf_polars.report import tables
from simperf_polars.report.levels import matching
from simperf_polars.results import Results
from simperf_polars.study.spec import ARGUMENTS
from simperf_polars.summary import Summary

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Measures = Annotated[Many, text("Names with commas between, or a set: core, standard or all.", "NAMES")]
Mcse = Annotated[str, Option(help="The MCSE formula.", metavar="standard|robust|jackknife|simhelpers")]
Thresholds = Annotated[Many, text("The smallest differences that matter: bias=0.01,coverage=0.01.", "PAIRS")]
McLevel = Annotated[float, Option(help="The level of the Monte Carlo limits.")]
Limits = Annotated[bool, Option("--limits", help="Show Monte Carlo limits in place of MCSEs.")]
Mark = Annotated[bool, Option("--mark", help="Star values that miss their target.")]
Control = Annotated[Many, text("A cheap method with more replications, to borrow precision from.", "LABEL")]
Scheduler = Annotated[str | None, text("Work on the Dask cluster at this address.", "ADDRESS")]


@app.callback(invoke_without_command=True)
def about(version: Annotated[bool, Option("--version", help="Print the version and exit.")] = False) -> None:
    """Performance measures for simulation studies, with Monte Carlo standard errors."""
    if version:
        print(f"simperf {__version__}")
        raise typer.Exit


@app.command()
@reads_results
def summarize(
    opened: Opener,
    measures: Measures = None,
    mcse: Mcse = "standard",
    mc_level: McLevel = 0.95,
    limits: Limits = False,
    mark: Mark = False,
    digits: Digits = None,
    where: Where = None,
    caption: Caption = None,
    columns: Columns = None,
    latex_label: LatexLabel = None,
    landscape: Landscape = False,
    control: Control = None,
    scheduler: Scheduler = None,
    output: Target = None,
    format: Format = "table",
) -> None:
    """Bias, coverage, power and the rest, each with its MCSE."""
    options = table_options(
        digits, where, caption, columns, limits=limits, mark=mark, label=latex_label, landscape=landscape
    )
    results, out = prepared(opened, output, format)
    asked = opened.measures(measures)
    if not (measures or opened.config.measures or out.holds_data):
        asked = results._with_the_mean(asked)
    cheap = opened.method(control)
    with cluster(scheduler) as client:
        out.show_answer(lambda: results.summarize(asked, mcse, mc_level, client, control=cheap), where, options)  # type: ignore[arg-type]


@app.command()
@heeds_warnings
def show(
    file: Annotated[Path, Argument(help="A summary that was saved as parquet.", metavar="FILE")],
    measures: Annotated[Many, text("The measures to show, in this order.", "NAMES")] = None,
    limits: Limits = False,
    mark: Mark = False,
    digits: Digits = None,
    where: Where = None,
    caption: Caption = None,
    columns: Columns = None,
    latex_label: LatexLabel = None,
    landscape: Landscape = False,
    label: Annotated[Many, text(ARGUMENTS["labels"].help, ARGUMENTS["labels"].metavar)] = None,
    order: Annotated[Many, text(ARGUMENTS["order"].help, ARGUMENTS["order"].metavar)] = None,
    output: Target = None,
    format: Format = "table",
) -> None:
    """Lay out a saved summary, or convert it to another format."""
    options = table_options(
        digits, where, caption, columns, limits=limits, mark=mark, label=latex_label, landscape=landscape
    )
    out = Output(output, format)
    out.check([file])
    first = {key: split([listed]) for key, listed in pairs("--order", order or []).items()}
    summary = Summary.read(file).relabel(pairs("--label", label or []), first or None)
    out.show_summary(summary, replace(options, measures=split(measures) if measures else None))


@app.command()
@reads_results
def compare(
    opened: Opener,
    measures: Measures = None,
    thresholds: Thresholds = None,
    digits: Digits = None,
    where: Where = None,
    caption: Caption = None,
    latex_label: LatexLabel = None,
    landscape: Landscape = False,
    output: Target = None,
    format: Format = "table",
) -> None:
    """Each method against the reference: paired differences and verdicts."""
    options = table_options(digits, where, caption, label=latex_label, landscape=landscape)
    results, out = prepared(opened, output, format)
    asked = opened.measures(measures) if measures or opened.config.measures or opened.own else None
    with warnings_within(where) as answered:
        frame, settings = results._comparison(asked, numbers("--thresholds", thresholds or []))
        answered(frame, settings)
    rows = options.data(frame, settings) if out.holds_only_data else frame
    out.show(rows, lambda: tables.of_comparison(frame, settings, options))


@app.command()
@reads_results
def assess(
    opened: Opener,
    measures: Measures = None,
    mcse: Mcse = "standard",
    control: Control = None,
    fail_on: Annotated[
        Many, text("After the output, exit with 1 on any of: fault, cautious, unjudged.", "STATUSES")
    ] = None,
    digits: Digits = None,
    where: Where = None,
    caption: Caption = None,
    output: Target = None,
    format: Format = "table",
) -> None:
    """Whether each figure is sound, a fault or cautious, and which methods are the best."""
    from simperf_polars.analysis.assess import STATUSES

    options, check = table_options(digits, where, caption), failing_on(fail_on, STATUSES[1:], ["unjudged"])
    results, out = prepared(opened, output, format)
    with warnings_within(where) as answered:
        assessment = results._assessment(opened.measures(measures), mcse, opened.method(control))  # type: ignore[arg-type]
        answered(assessment.summary, assessment.settings)
    frame = assessment.where(matching(assessment.summary, assessment.settings, options.where)).frame()
    out.show(frame, lambda: tables.of_assessment(assessment, options))
    check(frame["status"].unique(maintain_order=True))


@app.command()
@reads_results
def diagnose(
    opened: Opener,
    measures: Annotated[Many, text("Measures to judge beside the usual ones.", "NAMES")] = None,
    control: Control = None,
    fail_on: Annotated[Many, text("After the output, exit with 1 on these findings, or on any.", "CHECKS|any")] = None,
    output: Target = None,
    format: Format = "table",
) -> None:
    """What is wrong in each group, in plain words."""
    check = failing_on(fail_on, TITLES)
    results, out = prepared(opened, output, format)
    asked = opened.measures(measures) if measures else list(opened.own.values())
    findings = results._diagnosis(asked, opened.method(control))
    out.show(findings.frame(), lambda: tables.of_findings(findings))
    check(note.code for note in findings.notes)


@app.command()
@reads_results
def scoreboard(
    opened: Opener,
    measures: Measures = None,
    mcse: Mcse = "standard",
    control: Control = None,
    caption: Caption = None,
    output: Target = None,
    format: Format = "table",
) -> None:
    """In how many scenarios each method is sound, in how many it is best, and its worst value."""
    options = table_options(caption=caption)
    results, out = prepared(opened, output, format)
    asked: tuple[Any, Any] = opened.measures(measures), mcse
    cheap = opened.method(control)
    frame = results.scoreboard(*asked, control=cheap)
    out.show(frame, lambda: replace(results._scoreboard(*asked, cheap), caption=options.heading()))


@app.command()
@reads_results
def report(
    opened: Opener,
    measures: Measures = None,
    mcse: Mcse = "standard",
    mc_level: McLevel = 0.95,
    where: Where = None,
    control: Control = None,
    title: Annotated[str, Option(help="The page's title.")] = "Simulation report",
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The page to write.")] = Path("report.html"),
) -> None:
    """One HTML page with the study's answer, and a map, findings, plots and tables to explore."""
    chosen: dict[str, Any] = {"measures": opened.measures(measures), "mcse": mcse, "control": opened.method(control)}
    opened().report(output, mc_level=mc_level, title=title, where=levels(where), **chosen)
    print(f"Wrote {output}")


@app.command()
@reads_results
def methods(
    opened: Opener,
    measures: Measures = None,
    mcse: Mcse = "standard",
    where: Where = None,
    control: Control = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write to a file: .txt .md .tex .html.")
    ] = None,
    format: Annotated[str, Option(help="What to print.", metavar="text|markdown|latex|html")] = "text",
) -> None:
    """A paper's methods section, under the headings of ADEMP."""
    results, formats = opened(), {tables.suffix_of(name): name for name in tables.RENDERERS}
    target = output and check_target(output, formats, results._source.paths)
    chosen: Any = formats[target.suffix.lower()] if target else format
    asked, cheap = opened.measures(measures), opened.method(control)
    section = results.render_methods(chosen, asked, mcse, where=levels(where), control=cheap)  # type: ignore[arg-type]
    if target:
        write_whole(target, f"{section}\n".encode())
    else:
        print(section)


@app.command()
@heeds_warnings
def plan(
    measure: Annotated[str | None, Argument(help="bias, rel_bias, empse, mse, rmse, or a rate.")] = None,
    mcse: Annotated[float | None, text("The target MCSE. Without it, plan to detect --bias.", "NUMBER")] = None,
    rate: Annotated[float | None, text("The expected rate; by default 0.5, the worst case.", "NUMBER")] = None,
    empse: Annotated[float | None, text("The expected SD of the estimates.", "NUMBER")] = None,
    bias: Annotated[float | None, text("The expected bias, or the bias to detect.", "NUMBER")] = None,
    true: Annotated[float | None, text("The true value, for rel_bias.", "NUMBER")] = None,
    alpha: Annotated[float, Option(help="The size of the test that detects it.")] = 0.05,
    power: Annotated[float, Option(help="That test's power.")] = 0.8,
    pilot: Annotated[Path | None, text("Plan from this parquet summary, for each --target.", "FILE")] = None,
    target: Annotated[Many, text("Target MCSEs for the pilot: bias=0.002,coverage=0.005.", "PAIRS")] = None,
    output: Target = None,
    format: Format = "table",
) -> None:
    """How many replications a study needs."""
    out = Output(output, format)
    out.check([pilot] if pilot else [])
    if pilot is not None:
        targets: dict[str, Any] = numbers("--target", target or []) | ({measure: mcse} if measure else {})
        needed = Summary.read(pilot).nsim_needed(**targets)
        out.show(needed, lambda: tables.of_frame(needed, needed.width - 4))
        return
    if measure is not None and mcse is not None and not target:
        nsim = nsim_for(measure, mcse=mcse, rate=rate, empse=empse, bias=bias or 0, true=true)
    elif measure in (None, "bias") and bias is not None and empse is not None and mcse is None and not target:
        nsim = nsim_to_detect(bias=bias, empse=empse, alpha=alpha, power=power)
    else:
        raise SimperfError(
            "Give a measure with --mcse; or --bias with --empse, to detect it; or --pilot with --target."
        )
    if output is None and format == "table":
        print(nsim)
    else:
        frame = pl.DataFrame({"nsim": [nsim]})
        out.show(frame, lambda: tables.of_frame(frame, 0))


def prepared(opened: Opener, output: Path | None, format: str) -> tuple[Results, Output]:
    results, out = opened(), Output(output, format)
    out.check(results._source.paths)
    return results, out


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    client_type = require("distributed", "dask").Client
    try:
        client = client_type(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SimperfError(f"No Dask scheduler answers at {address}: {error}") from error
    with client:
        yield client
