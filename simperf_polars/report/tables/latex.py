"""The table as LaTeX that needs only booktabs. One too wide or too long for a page becomes several."""

import re
import unicodedata
from collections.abc import Iterator

from simperf_polars.report.tables.layout import Block, Cell, Layout, without_repeats

_PAGE_CHARACTERS, _PAGE_LINES = 80, 38
_COMMANDS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*`"},  # these would join a line break or a ligature
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    '"': r'\texttt{"}',
    "–": "--",
}
_SYMBOLS = {"≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx", "∞": r"\infty", "√": r"\surd", "−": "-", "′": "'"}
_DRAWN_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧος", [*"ABEZHIKMNOPTXo", r"\varsigma"], strict=True))


def as_latex(layout: Layout) -> str:
    stub = sum(max(map(len, [name, *(row.labels[i] for row in layout.rows)])) + 2 for i, name in enumerate(layout.stub))
    widths = [
        max([len(name), *(len(row.cells[i].text + row.cells[i].tail) for row in layout.rows)]) + 2
        for i, name in enumerate(layout.columns)
    ]
    pieces = [
        _tabular(panel, page) for panel in layout.panels(_PAGE_CHARACTERS, stub, widths) for page in _pages(panel)
    ]
    notes = rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {_escaped(' '.join(layout.notes))}}}"
    body = "\n\\par\\bigskip\n".join(pieces)
    return "\n".join([r"% Needs \usepackage{booktabs}", r"\begin{center}\small", body, notes, r"\end{center}"])


def _pages(layout: Layout) -> Iterator[list[Block]]:
    page: list[Block] = []
    for block in layout.blocks:
        for start in range(0, len(block.rows), _PAGE_LINES):
            part = Block(
                block.title + " (continued)" * bool(start and block.title), block.rows[start : start + _PAGE_LINES]
            )
            if page and sum(len(b.rows) + 1.5 for b in [*page, part]) > _PAGE_LINES:
                yield page
                page = []
            page.append(part)
    yield page


def _tabular(layout: Layout, blocks: list[Block]) -> str:
    width = len(layout.stub) + 2 * len(layout.columns)
    headings = [rf"\multicolumn{{2}}{{{'l' if n in layout.wordy else 'c'}}}{{{_escaped(n)}}}" for n in layout.columns]
    lines = [
        rf"\begin{{tabular}}{{{'l' * len(layout.stub)}{'r@{~}l' * len(layout.columns)}}}",
        r"\toprule",
        " & ".join([*map(_escaped, layout.stub), *headings]) + r" \\",
        r"\midrule",
    ]
    for i, block in enumerate(blocks):
        if block.title:
            lines += [r"\addlinespace"] * (i > 0) + [
                rf"\multicolumn{{{width}}}{{l}}{{\textit{{{_escaped(block.title)}}}}} \\"
            ]
        for row in without_repeats(block.rows):
            cells = (_cell(cell, name in layout.wordy) for cell, name in zip(row.cells, layout.columns, strict=True))
            # booktabs would take a parenthesis straight after a rule as its own.
            lines.append(re.sub(r"^\(", "{(}", " & ".join([*map(_escaped, row.labels), *cells])) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _cell(cell: Cell, wordy: bool) -> str:
    if wordy:
        return rf"\multicolumn{{2}}{{l}}{{{_escaped(cell.text)}}}"
    text, tail = (_escaped(part.replace("-", "−")) for part in (cell.text, cell.tail))
    return f"{text} & " + (rf"{{\scriptsize {tail}}}" if tail else "")


def _escaped(text: str) -> str:
    return "".join(map(_character, re.sub("-(?=-)", "-\0", text))).replace("\0", "{}")


def _character(character: str) -> str:
    """pdfLaTeX knows the accented Latin letters, but not Greek or mathematics."""
    if character.isascii() or character in _COMMANDS:
        return _COMMANDS.get(character, character)
    if symbol := _SYMBOLS.get(character) or _DRAWN_LIKE_LATIN.get(character):
        return f"${symbol}$"
    name = unicodedata.name(character, "")
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name):
        letter = greek[2].lower().replace("lamda", "lambda")
        return f"$\\{letter if greek[1] == 'SMALL' else letter.title()}$"
    if "SUBSCRIPT" in name or "SUPERSCRIPT" in name:
        plain = _escaped(unicodedata.normalize("NFKC", character))
        return rf"\text{'sub' if 'SUBSCRIPT' in name else 'super'}script{{{plain}}}"
    return character
