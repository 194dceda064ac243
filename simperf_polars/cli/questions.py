"""The commands for the further questions: families, curves, size-adjusted power, controls and factors."""

from typing import Annotated, Any

import polars as pl
from typer import Option

from simperf_polars.cli.commands import Control, Limits, Mark, McLevel, Mcse, Measures, app, prepared
from simperf_polars.cli.flags import Opener, reads_results
from simperf_polars.cli.output import Format, Target
from simperf_polars.cli.table_flags import Caption, Columns, Digits, Landscape, LatexLabel, Where, table_options
from simperf_polars.cli.values import Many, pairs, split, text
from simperf_polars.errors import SimperfError
from simperf_polars.measures.families import ADJUSTMENTS
from simperf_polars.report import tables


@app.command()
@reads_results
def familywise(
    opened: Opener,
    adjust: Annotated[Many, text(f"One or more of {', '.join(ADJUSTMENTS)}.", "NAMES")] = None,
    limits: Limits = False,
    digits: Digits = None,
    where: Where = None,
    caption: Caption = None,
    columns: Columns = None,
    latex_label: LatexLabel = None,
    landscape: Landscape = False,
    output: Target = None,
    format: Format = "table",
) -> None:
    """Family-wise error, false discovery rate and power, across the estimands."""
    options = table_options(digits, where, caption, columns, limits=limits, label=latex_label, landscape=landscape)
    results, out = prepared(opened, output, format)
    names: Any = split(adjust or ["none"])
    out.show_answer(lambda: results.familywise(names[0] if len(names) == 1 else names), where, options)


@app.command()
@reads_results
def adjusted_power(
    opened: Opener,
    where_null: Annotated[list[str], text("The null scenario: delta=0. Repeat it for several keys.", "KEY=LEVEL")],
    limits: Limits = False,
    digits: Digits = None,
    where: Where = None,
    caption: Caption = None,
    columns: Columns = None,
    latex_label: LatexLabel = None,
    landscape: Landscape = False,
    output: Target = None,
    format: Format = "table",
) -> None:
    """Power at the cut-off that gives each method its nominal size."""
    options = table_options(digits, where, caption, columns, limits=limits, label=latex_label, landscape=landscape)
    null = pairs("--where-null", items := split(where_null))
    if len(null) < len(items):
        raise SimperfError("--where-null names a key twice, but a cut-off needs one null scenario.")
    results, out = prepared(opened, output, format)
    out.show_answer(lambda: results.adjusted_power(null), where, options)


@app.command()
@reads_results
def joint(
    opened: Opener,
    weights: Annotated[str | None, text("Integrate over estimands that are numbers.", "trapezoid")] = None,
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
    output: Target = None,
    format: Format = "table",
) -> None:
    """Integrated MSE and simultaneous coverage, across the estimands of each replication."""
    options = table_options(
        digits, where, caption, columns, limits=limits, mark=mark, label=latex_label, landscape=landscape
    )
    results, out = prepared(opened, output, format)
    out.show_answer(lambda: results.joint(weights, mcse=mcse, mc_level=mc_level), where, options)  # type: ignore[arg-type]


@app.command()
@reads_results
def plan_control(
    opened: Opener, control: Control = None, measures: Measures = None, output: Target = None, format: Format = "table"
) -> None:
    """What each method could gain from a cheap control, and how many cheap fits to run."""
    results, out = prepared(opened, output, format)
    plan = results.plan_control(opened.method(control), opened.measures(measures))
    rounded = plan.with_columns(pl.nth(range(-3, 0)).round_sig_figs(3))
    out.show(plan, lambda: tables.of_frame(rounded, plan.width - 3))


@app.command()
@reads_results
def explain(
    opened: Opener,
    measure: Annotated[
        str | None, text("The measure to explain; by default your first own one, or bias.", "NAME")
    ] = None,
    mcse: Mcse = "standard",
    output: Target = None,
    format: Format = "table",
) -> None:
    """Which factors matter: each one's share of a measure's variation."""
    results, out = prepared(opened, output, format)
    name, asked = opened.measure(measure)
    shares = results.summarize([asked], mcse).explain(name)  # type: ignore[arg-type]
    out.show(shares, lambda: tables.of_frame(shares.with_columns(pl.col("share").cast(pl.Decimal(4, 3))), 1))


@app.command()
@reads_results
def trend(
    opened: Opener,
    x: Annotated[str, Option("--x", metavar="KEY", help="The numeric factor, which is one of --by.")],
    measure: Annotated[
        str | None, text("The measure to follow; by default your first own one, or bias.", "NAME")
    ] = None,
    mc_level: McLevel = 0.95,
    output: Target = None,
    format: Format = "table",
) -> None:
    """A measure as a smooth function of a continuous factor, with a band."""
    results, out = prepared(opened, output, format)
    name, asked = opened.measure(measure)
    curves = results.summarize([asked], mc_level=mc_level).trend(name, x)
    rounded = curves.with_columns(pl.nth(range(-5, 0)).round_sig_figs(3))
    out.show(curves, lambda: tables.of_frame(rounded, curves.width - 4))
