"""The table of a diagnosis. Like findings merge: each group keeps its figures, and the advice is given once."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from simperf_polars.analysis.diagnose import Findings
from simperf_polars.errors import counted
from simperf_polars.notes.findings import TITLES, Words, words_of
from simperf_polars.report.levels import Levels, key_name
from simperf_polars.report.markup import printable
from simperf_polars.report.tables.layout import Block, Cell, Column, Layout, Row

NOTHING = "No findings: the checks on the fits and on the measures found nothing beyond Monte Carlo noise."
MINOR = ("mcse_formula", "few_events")  # about the MCSEs, not the methods, so they come last


@dataclass(frozen=True)
class LikeFindings:
    code: str
    title: str
    rows: Sequence[Row]  # for each group, what is its own
    advice: Sequence[str]  # what they all share, or else the numbered advice that some do


def of_findings(findings: Findings) -> Layout:
    stub = [key_name(key, findings.settings) for key in findings.keys.columns]
    blocks = [
        Block(like.title, [*like.rows, *(Row([""] * len(stub), [Cell(advice)]) for advice in like.advice)])
        for like in merged(findings)
    ]
    return Layout(stub, [Column("Finding", wordy=True)], blocks, [] if blocks else [NOTHING])


def merged(findings: Findings) -> Iterator[LikeFindings]:
    """One for each kind of finding."""
    keys, stubs = findings.keys, [list[str]()]
    group_of = [0] * len(findings.notes)
    if keys.height:
        groups = Levels.of(keys, keys.columns, findings.settings)
        group_of = groups.index.to_list()
        stubs = [
            ["all"] * len(parts) if all(value is None for value in values) else list(parts)
            for parts, values in zip(groups.parts(), groups.values.rows(), strict=True)
        ]
    kinds: dict[str, list[tuple[int, Words]]] = {}
    for group, note in zip(group_of, findings.notes, strict=True):
        kinds.setdefault(note.code, []).append((group, words_of(note)))
    for code in sorted(kinds, key=MINOR.__contains__):
        places, words = zip(*sorted(kinds[code], key=lambda found: found[0]), strict=True)
        texts, advice = _advised_once(words)
        count = len(set(places))
        title = TITLES[code] + (f" ({counted(count, 'group')})" if count > 1 else "")
        rows = [Row(stubs[group], [Cell(printable(text))]) for group, text in zip(places, texts, strict=True)]
        yield LikeFindings(code, title, rows, advice)


def _advised_once(words: Sequence[Words]) -> tuple[list[str], list[str]]:
    """The text for each finding, and the advice that was taken out of them."""
    shared = [advice for advice, count in Counter(own.advice for own in words).items() if advice and count > 1]
    if shared and all(own.advice == shared[0] for own in words):
        return [own.seen for own in words], [f"In each: {shared[0]}"]
    marks = {advice: f"[{i}]" for i, advice in enumerate(shared, 1)}
    texts = [f"{own.seen} {marks.get(own.advice, own.advice)}".rstrip() for own in words]
    return texts, [f"{mark} {advice}" for advice, mark in marks.items()]
