"""The table as GitHub-flavoured Markdown."""

import re
from collections.abc import Iterable

from simperf_polars.report.tables.layout import Layout, without_repeats

_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}


def as_markdown(layout: Layout) -> str:
    alignments = [":--"] * len(layout.stub) + [":--" if name in layout.wordy else "--:" for name in layout.columns]
    lines = [_line(map(_escaped, [*layout.stub, *layout.columns])), _line(alignments)]
    for block in layout.blocks:
        if block.title:
            lines.append(_line([f"**{_escaped(block.title.strip())}**", *[""] * (len(alignments) - 1)]))
        for row in without_repeats(block.rows):
            lines.append(_line(map(_escaped, [*row.labels, *(f"{c.text} {c.tail}".strip() for c in row.cells)])))
    return "\n".join([*lines, "", _escaped(" ".join(layout.notes))]).rstrip()


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]|~$&<>]", lambda found: _ENTITIES.get(found[0], f"\\{found[0]}"), text)
