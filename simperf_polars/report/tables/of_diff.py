"""The table of a diff: only what changed, and first what got worse."""

import polars as pl

from simperf_polars.analysis.diff import VERDICTS, Diff
from simperf_polars.errors import counted
from simperf_polars.report.levels import Levels, key_name
from simperf_polars.report.markup import in_words
from simperf_polars.report.rounding import ABSENT
from simperf_polars.report.tables.layout import Block, Cell, Column, Layout, Row
from simperf_polars.report.tables.options import Options
from simperf_polars.report.tables.sections import sections

_LEAST_P = 0.001
_MEANINGS = {
    "not comparable": "A change in width or power is not comparable when the winner's intervals cover too seldom.",
    "differs": "A figure differs when neither run is nearer to an ideal.",
    "removed": "A figure that is removed is absent or undefined in the new run.",
    "added": "A figure that is added was absent or undefined in the old run.",
    "practically equivalent": "A change that is clear, but too small to matter, is practically equivalent.",
}


def of_diff(diff: Diff, options: Options) -> Layout:
    settings, rows = diff.settings, diff.rows
    counts = {verdict: count for verdict in VERDICTS if (count := rows["verdict"].eq(verdict).sum())}
    tested = counted(rows["p_adjusted"].count(), "figure")
    rule = f"Holm's adjustment allows for the {tested} compared, at {diff.alpha * 100:g}% in all."
    notes = options.notes(diff.keys, settings)
    if not counts:
        return options.layout([], [], [], ["Nothing changed beyond Monte Carlo noise.", rule, *notes])

    changed = rows["verdict"].is_in(list(counts))
    rows = rows.filter(changed)
    figures = rows.select("measure", "mcse", value=pl.coalesce("value", "ref_value"))
    frame = pl.DataFrame([*(key.filter(changed) for key in diff.keys), *figures])
    groups, records = Levels.of(frame, settings.keys, settings), rows.rows(named=True)
    stubs, group = groups.parts(), groups.index.to_list()
    found: dict[str, list[Row]] = {verdict: [] for verdict in counts}
    for part in sections(frame, settings, settings.shown, options):
        for i in sorted(part.rows, key=lambda i: (max(records[i]["p_adjusted"] or 0, _LEAST_P), group[i])):
            row = records[i]
            noise = "" if row["mcse"] is None or row["difference"] is None else part.write(row["mcse"])
            cells = [Cell(part.write(row["ref_value"])), Cell(part.write(row["value"]))]
            cells += [Cell(part.write(row["difference"]), noise), Cell(_p_value(row["p_adjusted"]))]
            found[row["verdict"]].append(Row([part.name, *stubs[group[i]]], cells))

    most = options.most or rows.height
    blocks = [Block(f"{verdict.capitalize()} ({len(own):,})", own[:most]) for verdict, own in found.items()]
    cut = [verdict for verdict, count in counts.items() if count > most]
    footnotes = [
        "Each difference is the new run minus the old, with its Monte Carlo standard error in parentheses.",
        rule,
        "Figures that did not clearly change are not shown.",
        *(meaning for verdict, meaning in _MEANINGS.items() if verdict in counts),
        f"Only the first {most:,} are shown under {in_words(cut)}: write the table to a file for them all."
        if cut
        else "",
        *notes,
    ]
    columns = [Column(heading) for heading in ("Old", "New", "Difference", "Adjusted p")]
    return options.layout(["Measure", *(key_name(key, settings) for key in settings.keys)], columns, blocks, footnotes)


def _p_value(p: float | None) -> str:
    return ABSENT if p is None else f"<{_LEAST_P}" if p < _LEAST_P else f"{p:.3f}"
