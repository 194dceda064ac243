"""The report: one HTML page, which needs no server and no network. Python gives every figure; its script shows them."""

import re
from base64 import b64encode
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from hashlib import sha256
from html import escape
from importlib.resources import files
from string import Template
from typing import Any
from urllib.parse import quote

import polars as pl

from simperf_polars.analysis.conduct import Conduct, in_our_names
from simperf_polars.analysis.keys import factors, group_ids, strata
from simperf_polars.analysis.review import Review
from simperf_polars.errors import argument, counted
from simperf_polars.notes import Note
from simperf_polars.report import methods, tables
from simperf_polars.report.levels import Levels, find_keys, key_name
from simperf_polars.report.markup import html_text, in_words, printable
from simperf_polars.report.naming import span
from simperf_polars.report.page import static
from simperf_polars.report.page.data import as_json, study_data
from simperf_polars.report.page.figures import Figures, Quantity
from simperf_polars.report.page.findings import Listing
from simperf_polars.report.page.refits import odd_rows
from simperf_polars.report.page.replications import replication_plots, stride_for
from simperf_polars.report.page.statements import Statement, statements
from simperf_polars.study.study import Study

MOST_BYTES = 10_000_000
_OPEN_NOTES, _OPEN_ROWS = 2, 40
# Each file imports only from those before it, so that they can be joined into one module.
_SCRIPTS = "study view dom tooltip strips map svg plots table findings scenario controls main".split()
_SWATCHES = {"failures": "fault", "fault": "fault shade2", "range": "plain shade3"}


@dataclass(frozen=True)
class _Limits:
    """The most of each thing that a page holds."""

    figures: int = 70_000
    findings: int = 8_000
    panels: int = 5_000  # groups whose replications are drawn
    rows: int = 400_000  # that are read to draw them
    static: int = 2_500  # cells of each table that needs no script

    def halved(self) -> "_Limits":
        return _Limits(*(max(limit // 2, 1) for limit in vars(self).values()))


LIMITS = _Limits()


def page(study: Study, review: Review, title: str, limited_by: Sequence[str]) -> bytes:
    """`limited_by` names the keys of which the review has only some levels."""
    assessment = review.assessment
    frame, settings = assessment.summary, assessment.settings
    figures = Figures(review)
    said, conduct = statements(figures), Conduct.of(study, frame, settings)
    opening = next((one.quantity for one in said if one.quantity and one.quantity.leads), figures.quantities[0])
    fixed = {
        "title": _text(title),
        "design": _text(_design(figures, conduct, limited_by)),
        "answer": "".join(map(_statement, said)),
        "methods": methods.render(methods.methods_section(conduct, frame, settings, assessment.measures), "html"),
        "roles": _text(_roles(settings.roles)),
        **_assets(),
    }
    template, limits = Template(_read("page.html")), LIMITS
    while True:
        html = template.substitute(fixed | _body(study, review, figures, opening, limits)).encode()
        if len(html) < MOST_BYTES or limits == limits.halved():
            return html
        limits = limits.halved()


def _read(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _assets() -> dict[str, str]:
    """The page's policy lets only this script run."""
    script = "\n".join(re.sub(r"(?m)^import [^;]*;\n", "", _read(f"script/{name}.js")) for name in _SCRIPTS)
    return {
        "style": _read("page.css"),
        "script": script,
        "digest": b64encode(sha256(script.encode()).digest()).decode(),
    }


def _text(text: object) -> str:
    return escape(printable(str(text)))


def _statement(statement: Statement) -> str:
    text, quantity = _text(statement.text), statement.quantity
    if quantity:
        text = f'<a href="#map={quote(quantity.id)}">{text}</a>'
    return f'<li><i class="swatch {_SWATCHES.get(statement.kind, statement.kind)}"></i><span>{text}</span></li>'


def _design(figures: Figures, conduct: Conduct, limited_by: Sequence[str]) -> str:
    groups, settings, estimands = conduct.groups, figures.settings, figures.estimands.count
    counts, scenarios = span(groups["nsim"]), Levels.of(groups, factors(settings)).count
    text = (
        f"{counted(figures.methods.count, 'method')} in {counted(scenarios, 'scenario')}"
        f"{f', for {estimands:,} estimands' if estimands > 1 else ''}, with {counts} "
        f"replication{'' if counts == '1' else 's'} of each."
    )
    limited = [
        f"{key_name(key, settings)} = {in_words(Levels.of(figures.assessment.summary, [key], settings).names(), 'or')}"
        for key in find_keys("where", limited_by, settings)
    ]
    return f"{text} This report is limited to {in_words(limited)}." if limited else text


def _roles(roles: dict[str, Any]) -> str:
    given = [
        f"{role} = {f'{v:g}' if isinstance(v, float) else v}" for role, v in roles.items() if (role, v) != ("null", 0)
    ]
    return f"The roles of the columns: {'; '.join(given)}."[:1_000] if given else ""


def _body(study: Study, review: Review, figures: Figures, opening: Quantity, limits: _Limits) -> dict[str, str]:
    """The parts of the page that grow with the study."""
    scoreboard = _scoreboard(figures, limits.static)
    review, figures, left_out = _within(review, figures, limits.figures)
    opening = next((quantity for quantity in figures.quantities if quantity.id == opening.id), figures.quantities[0])
    comparison = review.comparison if isinstance(review.comparison, tuple) else None
    listing = Listing.of(review.findings, figures, limits.findings)
    if listing.rows.height < len(review.findings.notes):
        left_out.append(f"{len(review.findings.notes) - listing.rows.height:,} findings")
    with ThreadPoolExecutor(1) as pool:  # Polars reads the rows while Python writes the figures
        drawing = pool.submit(_replications, study, figures, limits)
        data = study_data(figures, comparison, opening) | listing.data()
        plain_tables = static.tables_of(figures, comparison, limits.static)
    replications, undrawn = drawing.result()
    if undrawn:
        left_out.append(
            f"the plots of the replications in {counted(undrawn, 'scenario')}, those with the fewest faults"
        )
    return {
        "notes": _notes(review, left_out, limits.findings // 80 + 1),
        "map": static.map_of(figures, opening, limits.static),
        "findings": listing.html(figures, limits.static // 100 + 1),
        "tables": plain_tables,
        "uncompared": "" if comparison else " disabled",
        "scoreboard": scoreboard,
        "study": as_json(data | replications),
    }


def _faultiest_first(figures: Figures) -> pl.DataFrame:
    """Each group's scenario, method and first row; the scenarios with the most faults come first."""
    groups = figures.rows.group_by("scenario", "method").agg(
        pl.first("row"), faults=(pl.col("status") == "fault").sum()
    )
    return groups.sort(-pl.sum("faults").cast(pl.Int64).over("scenario"), "scenario", "method").drop("faults")


def _within(review: Review, figures: Figures, most: int) -> tuple[Review, Figures, list[str]]:
    """With at most so many figures, and what that leaves out: first the other measures, and then groups."""
    if figures.rows.height <= most:
        return review, figures, []
    assessment, left_out = review.assessment, []
    measures = [name for name in assessment.measures if name in (*review.leading, "missing_rate")]
    if len(measures) < len(assessment.measures):
        left_out.append(counted(len(assessment.measures) - len(measures), "other measure"))
    groups, room = _faultiest_first(figures), max(most // len(measures), 1)
    if groups.height > room:
        left_out.append(f"{groups.height - room:,} of {groups.height:,} groups, those with the fewest faults")
        ids = group_ids(assessment.summary, assessment.settings.keys)
        review = review.where(ids.is_in(ids.gather(groups["row"].head(room)).implode()))
    review = replace(review, assessment=replace(review.assessment, measures=measures))
    return review, Figures(review), left_out


def _replications(study: Study, figures: Figures, limits: _Limits) -> tuple[dict[str, Any], int]:
    """Their plots and oddest rows, and the number of scenarios that there was no room for."""
    summary, settings = figures.assessment.summary, figures.settings
    every = _faultiest_first(figures).filter(pl.col("scenario").is_in(figures.originals.implode()))
    sizes = settings.replications(summary).gather(every["row"])
    stride = stride_for(sizes, limits.rows)
    fits = (pl.lit(sizes).cum_sum() <= limits.rows * stride) & (pl.int_range(pl.len()) < limits.panels)
    is_first = pl.col("scenario") == pl.first("scenario")
    places = every.with_columns(len=sizes, fits=fits).filter(pl.all("fits").over("scenario") | is_first)
    places = places.head(limits.panels)
    groups = in_our_names(summary[places["row"]], study, settings).drop("row")
    groups = pl.DataFrame([*groups, *places.select("scenario", "method", "len")])
    plots = replication_plots(study, groups, settings, stride)
    undrawn = every["scenario"].n_unique() - places["scenario"].n_unique() if plots else 0
    return {"replicationPlots": plots, "oddRows": odd_rows(study, groups)}, undrawn


def _scoreboard(figures: Figures, most_cells: int) -> str:
    assessment, settings = figures.assessment, figures.settings
    records = Levels.of(assessment.summary, strata(settings) + settings.method, settings)
    room = max(most_cells // 10, 1)
    layout = tables.of_scoreboard(assessment.where(records.index < room), figures.scored)
    if records.count > room:
        layout = replace(
            layout, footnotes=[*layout.footnotes, f"These are the first {room:,} of {records.count:,} rows."]
        )
    html = static.table(layout) if layout.rows else f"<p>{html_text(layout.footnote)}</p>"
    if len(layout.rows) <= _OPEN_ROWS:
        return html
    return f"<details><summary>{len(layout.rows):,} rows</summary>{html}</details>"


def _notes(review: Review, left_out: Sequence[str], most: int) -> str:
    notes = tables.Options.notes(review.assessment.summary, review.assessment.settings)
    if isinstance(review.comparison, Note):
        notes.append(printable(str(review.comparison)))
    elif review.comparison:
        notes = list(dict.fromkeys([*notes, *tables.Options.notes(*review.comparison)]))
    notes = notes if len(notes) <= most else [*notes[:most], f"{len(notes) - most:,} more notes are left out."]
    if left_out:
        cure = f"The statements above cover the whole study; {argument('where')} makes a report on a part of it."
        notes.insert(0, f"To stay small and quick, this page leaves out {in_words(left_out)}. {cure}")
    paragraphs = [f"<p>{escape(note)}</p>" for note in notes]
    if rest := paragraphs[_OPEN_NOTES + 1 :] and paragraphs[_OPEN_NOTES:]:
        paragraphs[_OPEN_NOTES:] = [f"<details><summary>{len(rest):,} more notes</summary>{''.join(rest)}</details>"]
    return f'<div class="notes">{"".join(paragraphs)}</div>' if notes else ""
