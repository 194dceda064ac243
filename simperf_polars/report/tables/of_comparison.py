"""The table of a comparison: each method's difference from the reference, and the verdict."""

import polars as pl

from simperf_polars.report.levels import Levels, key_name
from simperf_polars.report.markup import distinct, joined
from simperf_polars.report.naming import measures_in, null_note, reference, span
from simperf_polars.report.rounding import ABSENT
from simperf_polars.report.tables.layout import Block, Cell, Column, Layout, Row
from simperf_polars.report.tables.options import Options
from simperf_polars.report.tables.sections import Section, sections
from simperf_polars.study.settings import Settings

VERDICTS = {
    "not distinguishable": "A difference within about 2 MCSEs is not distinguishable.",
    "practically equivalent": "A difference that is clear, but too small to matter, is practically equivalent.",
    "differs": "A method differs when neither it nor the reference is nearer to an ideal.",
    "not comparable": "Width and power are not comparable when the winner's intervals cover too seldom.",
}


def of_comparison(frame: pl.DataFrame, settings: Settings, options: Options) -> Layout:
    keys, throughout = options.varying(frame, settings, settings.keys)
    frame, cut = options.rows(frame, settings)
    names = measures_in(frame, settings)
    groups = Levels.of(frame, keys, settings)
    stubs, group = groups.parts(), groups.index.to_list()
    records = frame.select("difference", "mcse", "verdict").rows()

    def row(i: int, part: Section) -> Row:
        difference, mcse, verdict = records[i]
        figure = Cell(part.write(difference), "" if mcse is None or difference is None else part.write(mcse))
        return Row(stubs[group[i]], [figure, Cell(verdict or ABSENT)])

    parts = list(sections(frame, settings, names, options, "difference"))
    blocks = [
        Block(title, [row(i, part) for i in sorted(part.rows, key=group.__getitem__)])
        for title, part in zip(distinct(part.full_title for part in parts), parts, strict=True)
    ]
    errors = f"{'paired' if settings.rep else 'unpaired'} Monte Carlo standard error (MCSE)"
    notes = [
        joined(["Each difference is the method minus the reference, ", reference(settings), ","]),
        f"with its {errors} in parentheses.",
        "Percentages differ by percentage points." if any(settings.facts(name).unit for name in names) else "",
        *(meaning for verdict, meaning in VERDICTS.items() if verdict in frame["verdict"]),
        f"nsim = {span(frame['nsim'])} replications." if frame["nsim"].count() else "",
        null_note(names, settings),
        *options.notes(frame, settings),
        throughout,
        cut,
    ]
    columns = [Column("Difference"), Column("Verdict", wordy=True)]
    return options.layout([key_name(key, settings) for key in keys], columns, blocks, notes)
