"""The report: one HTML page, which needs no server and no network. Python gives every figure; its script shows them."""

import re
from base64 import b64encode
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from hashlib import sha256
from html import escape
from importlib.resources import files
from string import Template
from typing import Any
from urllib.parse import quote

import polars as pl

from simperf_polars.analysis.conduct import Conduct, in_our_names
from simperf_polars.analysis.keys import factors, strata
from simperf_polars.analysis.review import Review
from simperf_polars.errors import counted, either
from simperf_polars.notes import Note
from simperf_polars.report import methods, tables
from simperf_polars.report.levels import Levels, find_keys, key_name
from simperf_polars.report.markup import html_text, in_words, printable
from simperf_polars.report.naming import span
from simperf_polars.report.page import static
from simperf_polars.report.page.data import as_json, study_data
from simperf_polars.report.page.figures import Figures, Quantity
from simperf_polars.report.page.findings import Listing
from simperf_polars.report.page.limits import LIMITS, MOST_BYTES, Limits, groups_to_draw, within
from simperf_polars.report.page.refits import odd_rows
from simperf_polars.report.page.replications import replication_plots
from simperf_polars.report.page.statements import Statement, statements
from simperf_polars.study.study import Study

_OPEN_NOTES, _OPEN_ROWS = 2, 40
# Each file imports only from those before it, so that they can be joined into one module.
_SCRIPTS = "study view dom tooltip strips map svg plots table findings scenario controls main".split()
_SWATCHES = {"failures": "fault", "fault": "fault shade2", "range": "plain shade3"}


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


def _body(study: Study, review: Review, figures: Figures, opening: Quantity, limits: Limits) -> dict[str, str]:
    """The parts of the page that grow with the study."""
    scoreboard = _scoreboard(figures, limits.static)
    review, figures, left_out = within(review, figures, limits.figures)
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


def _replications(study: Study, figures: Figures, limits: Limits) -> tuple[dict[str, Any], int]:
    """Their plots and oddest rows, and the number of scenarios that there was no room for."""
    places, stride, undrawn = groups_to_draw(figures, limits)
    groups = in_our_names(figures.assessment.summary[places["row"]], study, figures.settings).drop("row")
    groups = pl.DataFrame([*groups, *places.select("scenario", "method", "len")])
    plots = replication_plots(study, groups, figures.settings, stride)
    return {"replicationPlots": plots, "oddRows": odd_rows(study, groups)}, undrawn if plots else 0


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
        cure = f"The statements cover it all. To see a part in full, give {either('where=', '--where')}."
        notes.insert(0, f"To stay small and quick, this page leaves out {in_words(left_out)}. {cure}")
    paragraphs = [f"<p>{escape(note)}</p>" for note in notes]
    if rest := paragraphs[_OPEN_NOTES + 1 :] and paragraphs[_OPEN_NOTES:]:
        paragraphs[_OPEN_NOTES:] = [f"<details><summary>{len(rest):,} more notes</summary>{''.join(rest)}</details>"]
    return f'<div class="notes">{"".join(paragraphs)}</div>' if notes else ""
