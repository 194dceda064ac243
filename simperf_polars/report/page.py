"""The report: one HTML page. Its charts are drawn beforehand as SVG, so it runs no script and needs no network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from importlib.resources import files

import polars as pl

from simperf_polars.analysis.keys import factors, without_settings
from simperf_polars.analysis.standings import Standings
from simperf_polars.errors import counted
from simperf_polars.report import tables
from simperf_polars.report.answer import answer
from simperf_polars.report.levels import Levels, key_name
from simperf_polars.report.markup import html_text, joined, printable
from simperf_polars.report.naming import mixed_title, reference, span
from simperf_polars.report.page_charts import FEW_SCENARIOS, figures
from simperf_polars.report.page_tables import table
from simperf_polars.report.plots.of_results import Runner
from simperf_polars.report.prose import failures_once, methods_paragraph
from simperf_polars.report.story import Story
from simperf_polars.report.tables.layout import Block, Column, Layout, Row
from simperf_polars.report.tables.of_findings import NOTHING, merged
from simperf_polars.study.settings import Settings

_FOLDED_ROWS, _OPEN_FINDINGS = 60, 8
# What keeps the page under 10 MB.
_MOST_CELLS, _MOST_FINDINGS, _MOST_STRATA = 14_000, 200, 100


@dataclass(frozen=True, eq=False)
class Contents:
    standings: Standings  # of a summary that has missing_rate
    measures: Sequence[str]  # to show
    leading: Sequence[str]  # those of them to score and plot
    findings: pl.DataFrame
    comparison: tuple[pl.DataFrame, Settings] | str  # or why there is none
    run: Runner  # does some work on the study's rows


def page(heading: str, contents: Contents) -> str:
    summary, settings, measures = contents.standings.summary, contents.standings.settings, contents.measures
    story = Story(contents.standings, contents.leading or ["missing_rate"])
    sections = {
        "Summary": _summary(story, contents),
        "Design": _design(failures_once(summary, settings), settings),
        "Findings": _findings(contents.findings, settings),
        "Performance": _performance(summary, settings, [name for name in measures if name != "missing_rate"]),
        "Comparison": _comparison(contents.comparison),
        "Plots": figures(story, contents.leading, contents.run),
        "Methods": f"<blockquote>{_text(methods_paragraph(summary, settings, measures))}</blockquote>",
    }
    sections = {name: body for name, body in sections.items() if body}
    links = "".join(f'<a href="#{name.lower()}">{name}</a>' for name in sections)
    body = "\n".join(
        f'<section id="{name.lower()}"><h2>{name}</h2>\n{html}</section>' for name, html in sections.items()
    )
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
<title>{_text(heading)}</title>
<style>{files(__package__).joinpath("page.css").read_text()}</style>
</head>
<body>
<h1>{_text(heading)}</h1>
<nav>{links}</nav>
{body}
</body>
</html>
"""


def _text(text: object) -> str:
    return escape(printable(str(text)))


def _folded(layout: Layout, caption: str) -> str:
    """Folded away if it is long."""
    html = table(layout)
    if len(layout.rows) <= _FOLDED_ROWS:
        return html
    return f"<details><summary>{html_text(caption)} ({len(layout.rows):,} rows)</summary>{html}</details>"


def _summary(story: Story, contents: Contents) -> str:
    settings, sentences = story.settings, answer(story)
    warned = "".join(f"<li>{_text(str(note))}</li>" for note in settings.notes)
    scored = [name for name in contents.leading if not settings.facts(name).only_spread]
    layout = tables.of_scoreboard(contents.standings, scored)
    if len(layout.blocks) > _MOST_STRATA:
        cut = f"These are the first {_MOST_STRATA} of {len(layout.blocks):,} estimands."
        layout = replace(layout, blocks=layout.blocks[:_MOST_STRATA], footnotes=[*layout.footnotes, cut])
    return "".join(
        [
            f'<p id="answer">{_text(" ".join(sentences))}</p>',
            f'<div id="scoreboard">{_folded(layout, "Scoreboard")}</div>' if layout.rows else "",
            f'<ul class="warned">{warned}</ul>' if warned else "",
        ]
    )


def _design(failures: pl.DataFrame, settings: Settings) -> str:
    facts = [("Scenarios", f"{Levels.of(failures, factors(settings)).count:,}")]
    for key in without_settings(settings.keys, settings):
        names = Levels.of(failures, [key], settings).names()
        more = [f"and {len(names) - 30:,} more"] if len(names) > 30 else []
        kind = " (the estimand)" if key == settings.estimand else ""
        facts.append((joined([key_name(key, settings), kind]), joined([*names[:30], *more], "; ")))
    if settings.ref is not None:
        facts.append(("Reference method", reference(settings)))
    facts.append(("Replications", f"{span(failures['nsim'])} in each group"))
    given = {role: v for role, v in settings.roles.items() if (role, v) != ("null", 0)}
    if roles := [f"{role} = {f'{v:g}' if isinstance(v, float) else v}" for role, v in given.items()]:
        facts.append(("Roles", printable("; ".join(roles))))
    hit = (failures["value"] > 0).sum()
    facts.append(("Failed fits", f"In {hit:,} of {counted(failures.height, 'group')}" if hit else "No fit failed."))
    listed = "".join(f"<dt>{html_text(name)}</dt><dd>{html_text(value)}</dd>" for name, value in facts)
    if not hit:
        return f"<dl>{listed}</dl>"
    layout = tables.of_summary(failures, replace(settings, notes=[]), tables.Options(most=_MOST_CELLS // 10))
    return f"<dl>{listed}</dl>{_folded(layout, 'Failed fits')}"


def _findings(findings: pl.DataFrame, settings: Settings) -> str:
    """Each kind once, with a table of its groups. A long table is folded away after its first rows."""
    stub = [key_name(key, settings) for key in findings.columns[:-2]]

    def groups(rows: Sequence[Row]) -> str:
        return table(Layout(stub, [Column("Finding", wordy=True)], [Block("", rows)]))

    parts = []
    for one in merged(findings, settings):
        count = len(one.rows)
        shown = count if count <= _OPEN_FINDINGS else _OPEN_FINDINGS // 2
        parts += [f"<h3>{html_text(one.title)}</h3>", groups(one.rows[:shown])]
        if count > shown:
            rest = f"<p><code>diagnose</code> lists all {count:,}.</p>" if count > _MOST_FINDINGS else ""
            more = f"<summary>{count - shown:,} more</summary>{groups(one.rows[shown:_MOST_FINDINGS])}{rest}"
            parts.append(f"<details>{more}</details>")
        parts += [f'<p class="remark">{html_text(remark)}</p>' for remark in one.remarks[:_MOST_FINDINGS]]
    return "".join(parts) or f"<p>{NOTHING}</p>"


def _performance(summary: pl.DataFrame, settings: Settings, names: Sequence[str]) -> str:
    if not names:
        return ""
    if Levels.of(summary, settings.by).count <= FEW_SCENARIOS:
        return table(tables.of_summary(summary, settings, tables.Options(names, mark=True, most=_MOST_CELLS)))
    options = tables.Options(mark=True, most=_MOST_CELLS // (2 * len(names)))
    layouts = {name: tables.of_summary(summary, settings, replace(options, measures=name)) for name in names}
    return "".join(
        f"<details><summary>{html_text(mixed_title(name, summary, settings, names))}</summary>{table(layout)}</details>"
        for name, layout in layouts.items()
    )


def _comparison(comparison: tuple[pl.DataFrame, Settings] | str) -> str:
    if isinstance(comparison, str):
        return comparison and f"<p>{_text(comparison)}</p>"
    frame, settings = comparison
    differences = table(tables.of_comparison(frame, settings, tables.Options(most=_MOST_CELLS // 7)))
    tally = _folded(tables.of_verdicts(frame, settings), "Verdicts")
    return f"{tally}<details><summary>Each difference</summary>{differences}</details>"
