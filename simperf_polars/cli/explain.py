"""The commands that say which factors matter, and how."""

from typing import Annotated

import polars as pl
from typer import Option

from simperf_polars.cli.commands import McLevel, Mcse, app, prepared
from simperf_polars.cli.flags import Opener, reads_results, text
from simperf_polars.cli.output import Format, Target
from simperf_polars.report import tables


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
    measure = measure or next(iter(opened.own), "bias")
    shares = results.summarize([opened.own.get(measure, measure)], mcse).explain(measure)  # type: ignore[arg-type]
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
    measure = measure or next(iter(opened.own), "bias")
    curves = results.summarize([opened.own.get(measure, measure)], mc_level=mc_level).trend(measure, x)
    rounded = curves.with_columns(pl.nth(range(-5, 0)).round_sig_figs(3))
    out.show(curves, lambda: tables.of_frame(rounded, curves.width - 4))
