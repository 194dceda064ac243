"""The table as GitHub-flavoured Markdown."""

import re
from collections.abc import Iterable

from simperf_polars.report.markup import styled
from simperf_polars.report.tables.layout import Layout, without_repeats

_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}


def as_markdown(layout: Layout) -> str:
    if not layout.rows:
        return _paragraph(layout.footnote)
    alignments = [":--"] * len(layout.stub) + [":--" if column.wordy else "--:" for column in layout.columns]
    lines = [_paragraph(layout.caption), ""] if layout.caption else []
    lines += [_line(map(escaped, [*layout.stub, *(column.name for column in layout.columns)])), _line(alignments)]
    for block in layout.blocks:
        if block.title.strip():
            lines.append(_line([f"**{escaped(block.title).strip()}**", *[""] * (len(alignments) - 1)]))
        for row in without_repeats(block.rows):
            lines.append(_line(map(escaped, [*row.labels, *(cell.whole for cell in row.cells)])))
    return "\n".join([*lines, "", _paragraph(layout.footnote)]).rstrip()


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _paragraph(text: str) -> str:
    """Its first characters must not start a heading, a list or a rule."""
    return re.sub(r"^(\d+(?=[.)]( |$))|(?=[#+=-]))", r"\1\\", escaped(text).lstrip())


def escaped(text: str) -> str:
    return styled(text, "markdown", _plain)


def _plain(text: str) -> str:
    return re.sub(r"[\\`*_\[\]|~$&<>]", lambda found: _ENTITIES.get(found[0], f"\\{found[0]}"), text)
