"""The tables of an assessment: each status, and the scoreboard, with methods down and measures across."""

from collections.abc import Sequence

import polars as pl

from simperf_polars.analysis.assess import BOUND, Assessment
from simperf_polars.analysis.keys import strata
from simperf_polars.analysis.scoreboard import tally
from simperf_polars.report.levels import Levels, key_name, matching
from simperf_polars.report.markup import distinct
from simperf_polars.report.naming import conventions, name_of, null_note
from simperf_polars.report.rounding import Rounding
from simperf_polars.report.tables.layout import Block, Cell, Column, Layout, Row
from simperf_polars.report.tables.options import Options
from simperf_polars.report.tables.sections import Section, sections
from simperf_polars.study.settings import Settings

_GAP = f"gap from the target that both matters and exceeds {BOUND} Monte Carlo standard errors (MCSE)"
_MEANINGS = {
    "sound": f"Sound counts the scenarios with no {_GAP}.",
    "cautious": "Cautious counts those with such a gap on the safe side, so that the method is still valid.",
    "best": "Best counts those in which the method is the best, or cannot be told from the best.",
    "worst_value": "Worst is its worst value in any scenario.",
}
_STATUSES = {
    "fault": f"A fault is a {_GAP}.",
    "cautious": "A cautious value is as far off, but on the safe side, so that the method is still valid.",
    "unjudged": "An unjudged value has no target, or is undefined.",
}


def of_assessment(assessment: Assessment, options: Options) -> Layout:
    settings, names = assessment.settings, [name for name in assessment.measures if name != "nsim"]
    shown = assessment.where(matching(assessment.summary, settings, options.where))
    keys, throughout = options.varying(assessment.summary, settings, settings.keys)
    frame, judged = shown.summary, shown.rows.filter(pl.col("measure").is_in(names))
    groups = Levels.of(frame, keys, settings)
    stubs, group = groups.parts(), groups.index.to_list()
    records = shown.rows.select("value", "mcse", "status", "best").rows()

    def row(i: int, part: Section) -> Row:
        value, mcse, status, best = records[i]
        figure = Cell(part.write(value), "" if mcse is None or value is None else part.write(mcse))
        return Row(stubs[group[i]], [figure, Cell(status), Cell("best" if best else "")])

    parts = list(sections(frame, settings, names, options, "value"))
    blocks = [
        Block(title, [row(i, part) for i in sorted(part.rows, key=group.__getitem__)])
        for title, part in zip(distinct(part.full_title for part in parts), parts, strict=True)
    ]
    footnotes = [
        "Monte Carlo standard errors are in parentheses.",
        *(meaning for status, meaning in _STATUSES.items() if status in judged["status"]),
        "The best methods are the leader and those that cannot be told from it." if judged["best"].any() else "",
        *options.notes(frame, settings),
        throughout,
    ]
    columns = [Column("Value"), Column("Status", wordy=True), Column("Best", wordy=True)]
    return options.layout([key_name(key, settings) for key in keys], columns, blocks, footnotes)


def of_scoreboard(assessment: Assessment, names: Sequence[str]) -> Layout:
    summary, settings, board = assessment.summary, assessment.settings, tally(assessment, names)
    board = board.with_columns(pl.when(pl.col("cautious").sum().over("measure", "at_null") > 0).then("cautious"))
    if not any(board[field].count() for field in _MEANINGS):
        return Layout([], [], [], ["No measure here has a target or a better direction, so there is nothing to score."])
    blocks, methods = Levels.of(summary, strata(settings), settings), Levels.of(summary, settings.method, settings)
    board = board.with_columns(block=blocks.index.gather(board["row"]), method=methods.index.gather(board["row"]))
    fields = [
        (name, at_null, field)
        for (name, at_null), records in board.group_by("measure", "at_null", maintain_order=True)
        for field in _MEANINGS
        if records[field].count()
    ]
    among = list(dict.fromkeys(board["measure"]))

    def block(number: int, title: str) -> Block:
        records = board.filter(block=number).iter_rows(named=True)
        found = {(record["method"], record["measure"], record["at_null"]): record for record in records}
        write = {name: _rounding(summary.filter(blocks.index == number), name, settings) for name in among}

        def cell(method: int, name: str, at_null: bool, field: str) -> Cell:
            record = found.get((method, name, at_null))
            if record is None or (record[field] is None and field != "worst_value"):
                return Cell()
            if field == "worst_value":
                return Cell(write[name](record[field]))
            return Cell(f"{record[field]:,}/{record['scenarios']:,}")

        return Block(title, [Row(stub, [cell(m, *f) for f in fields]) for m, stub in enumerate(methods.parts())])

    columns = [
        Column(field.removesuffix("_value").title(), name_of(name, settings, at_null=at_null, among=among))
        for name, at_null, field in fields
    ]
    footnotes = [meaning for field, meaning in _MEANINGS.items() if any(field == used for *_, used in fields)]
    barred = assessment.rows.filter("barred", pl.col("measure").is_in(among))["measure"].unique()
    if any(settings.facts(name).needs_coverage for name in barred):
        footnotes.append("A method whose intervals or test are too liberal cannot be the best on power or width.")
    return Layout(
        [key_name(key, settings) for key in settings.method],
        columns,
        [block(i, title) for i, title in enumerate(blocks.names(with_keys=True))],
        [*footnotes, conventions(among, settings), null_note(among, settings)],
    )


def _rounding(summary: pl.DataFrame, measure: str, settings: Settings) -> Rounding:
    """By the larger MCSEs, which usually go with the worst values."""
    rows = summary.filter(measure=measure)
    return Rounding.of(settings.facts(measure), rows["value"], rows["mcse"].drop_nulls().top_k(rows.height // 2 + 1))
