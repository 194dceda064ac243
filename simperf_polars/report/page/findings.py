"""The findings as the page lists them: under a heading for each kind, each with its scenario and method."""

from dataclasses import dataclass
from html import escape
from typing import Any

import polars as pl

from simperf_polars.analysis.diagnose import Findings
from simperf_polars.notes.findings import TITLES, words_of
from simperf_polars.report.levels import Levels
from simperf_polars.report.markup import html_text, printable
from simperf_polars.report.page.data import columns
from simperf_polars.report.page.figures import Figures
from simperf_polars.report.tables.of_findings import MINOR, NOTHING

_MOST_OPEN = 8


@dataclass(frozen=True, eq=False)
class Listing:
    kinds: list[dict[str, str]]  # a title, and the advice that all its findings share
    rows: pl.DataFrame  # kind, scenario, method, measure, the scenario's name as `where`, and text

    @staticmethod
    def of(findings: Findings, figures: Figures, most: int) -> "Listing":
        """Of more than `most`, each kind keeps its share."""
        codes = sorted(dict.fromkeys(note.code for note in findings.notes), key=MINOR.__contains__)
        kind = pl.Series("kind", [codes.index(note.code) for note in findings.notes], pl.UInt32)
        shown = {quantity.facts.name for quantity in figures.quantities}
        measure = pl.Series("measure", [name if name in shown else None for name in findings.measures], pl.String)
        keys = pl.DataFrame([measure, *findings.keys])  # a study with no keys still has a row for each note
        rows = figures.places(keys, findings.settings).with_columns(kind, measure).with_row_index("note")
        scenarios = Levels.of(keys, [key for key in figures.scenarios.keys if key in findings.keys], findings.settings)
        where = pl.when(pl.col("scenario").is_not_null() & (figures.scenarios.count > 1))
        rows = rows.with_columns(where=where.then(scenarios.row_names(with_keys=True)))
        if rows.height > most:
            rows = rows.filter(pl.int_range(pl.len()).over("kind") < _most_of_each(kind, most))
        rows = rows.sort("kind", "scenario", "method", nulls_last=True, maintain_order=True)
        kinds, texts = [], []
        for part in rows.partition_by("kind"):
            said = [words_of(findings.notes[i]) for i in part["note"]]
            advice = said[0].advice if len({words.advice for words in said}) == 1 else ""
            kinds.append({"title": TITLES[codes[part["kind"][0]]], "advice": printable(advice)})
            texts += [printable(words.seen if advice else " ".join(words).strip()) for words in said]
        return Listing(kinds, rows.drop("note").with_columns(text=pl.Series(texts, dtype=pl.String)))

    def data(self) -> dict[str, Any]:
        nothing = "No finding concerns these groups." if self.kinds else NOTHING
        return {"findingKinds": self.kinds, "findings": columns(self.rows), "noFindings": nothing}

    def html(self, figures: Figures, most: int) -> str:
        """For the page without its script, with at most so many of each kind."""
        methods = figures.method_names

        def item(scenario: str | None, method: int | None, text: str) -> str:
            who = "" if method is None or not figures.methods.keys else f"<b>{html_text(methods[method])}</b>"
            where = escape(scenario or "")
            return f"<li>{f'<span>{who} {where}</span>' if who or where else ''}<span>{escape(text)}</span></li>"

        parts, state = [], " open" * (self.rows.height <= _MOST_OPEN)
        for kind, rows in zip(self.kinds, self.rows.partition_by("kind"), strict=True):
            items = "".join(item(*row) for row in rows.head(most).select("where", "method", "text").rows())
            cut = f"These are the first {most:,} of {rows.height:,} findings. " if rows.height > most else ""
            parts.append(
                f'<details class="findings"{state}><summary>{escape(kind["title"])}'
                f'<span class="count">{rows.height:,}</span></summary><ul>{items}</ul>'
                f'<p class="remark">{cut}{escape(kind["advice"])}</p></details>'
            )
        return "".join(parts) or f'<p class="remark">{NOTHING}</p>'


def _most_of_each(kinds: pl.Series, most: int) -> int:
    """The limit on each kind that leaves about `most` in all."""
    counts = kinds.unique_counts().sort()
    for i, count in enumerate(counts):
        if count > (share := most // (len(counts) - i)):
            return max(share, 1)
        most -= count
    return int(counts[-1])
