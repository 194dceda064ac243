"""The command that draws a figure."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from simperf_polars.analysis.scoreboard import leading_measures
from simperf_polars.cli.commands import Control, McLevel, Mcse, app
from simperf_polars.cli.flags import Opener, reads_results
from simperf_polars.cli.table_flags import Where, levels, warnings_within
from simperf_polars.cli.values import Many, split, text
from simperf_polars.errors import SimperfError, check_choice, require
from simperf_polars.io.writer import check_target, write_whole
from simperf_polars.report.plots import OF_RESULTS, OF_SUMMARY

_KINDS = (*OF_SUMMARY, *OF_RESULTS)
_PNG_SCALE = 3  # about 300 dots an inch


def _kind_first(command: Callable[..., None]) -> Callable[..., None]:
    signature = inspect.signature(command)
    parameters = sorted(signature.parameters.values(), key=lambda parameter: parameter.name != "kind")
    parameters[0] = parameters[0].replace(default=inspect.Parameter.empty)
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return command


@app.command()
@_kind_first
@reads_results
def plot(
    opened: Opener,
    kind: Annotated[str, Argument(help=f"One of {', '.join(_KINDS)}.", metavar="KIND")] = "",
    measures: Annotated[
        Many,
        Option("--measures", "--measure", help="For a plot of measures; by default the usual few.", metavar="NAMES"),
    ] = None,
    mcse: Mcse = "standard",
    mc_level: McLevel = 0.95,
    control: Control = None,
    where: Where = None,
    rows: Annotated[Many, text("The keys down the grid of panels.", "KEYS")] = None,
    columns: Annotated[Many, text("The keys across the grid of panels.", "KEYS")] = None,
    width: Annotated[float | None, text("A panel's width in pixels.", "N")] = None,
    height: Annotated[float | None, text("A panel's height in pixels.", "N")] = None,
    palette: Annotated[str | None, text("grey tells methods apart by shape and dash.", "colour|grey")] = None,
    title: Annotated[str | None, text("The heading; '' leaves it out, with the notes.", "TEXT")] = None,
    max_scenarios: Annotated[int | None, text("Past this many scenarios, a spread is drawn.", "N")] = None,
    x: Annotated[str | None, Option("--x", help="For curve: the factor along the axis.", metavar="KEY")] = None,
    colour: Annotated[
        str | None, Option("--colour", "--color", help="For curve: the factor that gets the lines.", metavar="KEY")
    ] = None,
    target: Annotated[float | None, text("For curve: a value to mark, such as 0.8 for power.", "NUMBER")] = None,
    bands: Annotated[bool | None, Option(help="For nested_loop: shade the Monte Carlo limits.")] = None,
    style: Annotated[str | None, text("For curve: how the Monte Carlo limits are drawn.", "bars|ribbons|lines")] = None,
    truth: Annotated[bool | None, Option(help="For curve: draw the true curve beside the mean or the median.")] = None,
    smooth: Annotated[bool, Option("--smooth", help="For curve: draw a trend, with its band.")] = False,
    of: Annotated[str | None, text("For a plot of replications: what to draw.", "estimate|se|z|p_value")] = None,
    zoom: Annotated[float | None, text("For zip: the top share of the ranks to show.", "NUMBER")] = None,
    bins: Annotated[int | None, text("For histogram: the number of bins.", "N")] = None,
    density: Annotated[str | None, text("For histogram: a SciPy distribution, such as 'norm(0, 1)'.", "NAME")] = None,
    cdf: Annotated[str | None, text("For ecdf: a SciPy distribution, such as 't(9)'.", "NAME")] = None,
    draws: Annotated[str | None, text("For ranks: the List column of posterior draws.", "COLUMN")] = None,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The picture to write: .png, .svg or .pdf.")
    ] = Path("figure.png"),
) -> None:
    """One figure, as a picture."""
    kind = kind.replace("-", "_")
    check_choice("kind of plot", kind, _KINDS)
    converter = require("vl_convert", "report")
    results = opened()
    path = check_target(output, (".png", ".svg", ".pdf"), results._source.paths)
    given: dict[str, Any] = {"measure": measures, "x": x, "colour": colour, "target": target, "bands": bands, "of": of}
    given |= {"zoom": zoom, "bins": bins, "style": style, "truth": truth, "draws": draws, "smooth": smooth or None}
    given |= {"density": _distribution("--density", density), "cdf": _distribution("--cdf", cdf)}
    if kind == "ranks" and draws is None:
        raise SimperfError("A ranks plot needs --draws, the column of posterior draws.")
    plots: Any = results._plots(mcse, mc_level)  # type: ignore[arg-type]
    if kind in OF_SUMMARY:
        asked = opened.measures(measures) if measures else [*results._with_the_mean("core"), *opened.own.values()]
        # The true curve is the mean less the bias.
        has_truth = kind == "curve" and "true" in results._source.study.roles and set(asked) <= {"mean", "median"}
        with warnings_within(where) as answered:
            every = [*asked, "mean", "bias"] if has_truth else asked
            summary = results.summarize(every, mcse, mc_level, control=opened.method(control))  # type: ignore[arg-type]
            answered(summary.frame, summary._settings)
        plots, given["measure"] = (
            summary.plot,
            asked
            if has_truth
            else leading_measures(summary.frame, summary._settings, asked) or summary._settings.shown,
        )
    draw = getattr(plots, kind)
    if idle := [name for name in given if given[name] is not None and name not in inspect.signature(draw).parameters]:
        raise SimperfError(f"--{'measures' if idle[0] == 'measure' else idle[0]} does not apply to a {kind} plot.")
    given |= {"where": levels(where), "rows": rows and split(rows), "columns": columns and split(columns)}
    given |= {"width": width, "height": height, "palette": palette, "title": title, "max_scenarios": max_scenarios}
    chart = draw(**{name: value for name, value in given.items() if value is not None})
    write_whole(path, _picture(converter, chart.to_dict(), path.suffix.lower()))
    print(f"Wrote {output}")


def _picture(converter: Any, spec: dict[str, Any], suffix: str) -> bytes:
    if suffix == ".svg":
        return str(converter.vegalite_to_svg(spec, allowed_base_urls=[])).encode()
    if suffix == ".pdf":
        return bytes(converter.vegalite_to_pdf(spec, allowed_base_urls=[]))
    return bytes(converter.vegalite_to_png(spec, scale=_PNG_SCALE, allowed_base_urls=[]))


def _distribution(flag: str, spelling: str | None) -> Any:
    if spelling is None:
        return None
    from scipy import stats

    name, _, numbers = re.sub(r"[\s)]", "", spelling).partition("(")
    family = getattr(stats, name, None)
    try:
        frozen = (
            family(*map(float, filter(None, numbers.split(",")))) if isinstance(family, stats.rv_continuous) else None
        )
    except (TypeError, ValueError):
        frozen = None
    if frozen is None:
        raise SimperfError(
            f"{flag} takes a continuous distribution of scipy.stats, such as 'norm(0, 1)'; not {spelling!r}."
        )
    return frozen
