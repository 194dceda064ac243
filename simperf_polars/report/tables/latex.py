"""The table as LaTeX that needs only booktabs. One too wide or too long for a page becomes several."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from simperf_polars.report.lettering import ems
from simperf_polars.report.markup import joined, styled
from simperf_polars.report.rounding import with_minus
from simperf_polars.report.tables.layout import Block, Cell, Column, Layout, Space, Subtable, without_repeats


def _size(text: str) -> float:
    """Computer Modern's letters are wider than those of Times, and its digits are not."""
    return ems(text) + 0.07 * sum(map(str.isalpha, text))


# For each size of type, the article class's line in ems. The smaller one may reach a little into both margins.
_SPACES = {
    r"\small": Space(room=35.5, gap=1.3, size=_size, tails=0.92),
    r"\footnotesize\setlength{\tabcolsep}{3pt}": Space(room=49, gap=0.7, size=_size, tails=1),
}
_PAGE_LINES = 38
_MOST_FLOATS = 12  # that LaTeX is asked to hold back at once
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
_SYMBOLS = {
    "−": "-",
    "′": "'",
    **{
        symbol: f"\\{name}"
        for symbol, name in zip(
            "≤≥≠≈∼∝∞√∈∑∂∆⋅ℓϕϵϑϱς",
            "le ge ne approx sim propto infty surd in sum partial Delta cdot ell phi epsilon vartheta varrho "
            "varsigma".split(),
            strict=True,
        )
    },
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),  # Greek letters that are drawn like Latin ones
}
_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0305": "bar", "\u0307": "dot", "\u0301": "acute"}
_LAST_KNOWN_LATIN = "ž"


def as_latex(layout: Layout) -> str:
    if not layout.rows:
        return escaped(layout.footnote)
    size = min(_SPACES, key=lambda size: _awkwardness(layout, _SPACES[size]))
    space = _SPACES[size]
    subtables = layout.subtables(space)
    pieces = [_tabular(subtable, blocks, space) for subtable in subtables for blocks in _pages(subtable, space)]
    pieces = [f"\\makebox[\\linewidth]{{%\n{piece}%\n}}" for piece in pieces]
    if layout.footnote:
        pieces[-1] += "\n" + rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {escaped(layout.footnote)}}}"
    if layout.caption:
        lines = [line for i, piece in enumerate(pieces) for line in _float(piece, i, escaped(layout.caption), size)]
    else:
        lines = [rf"\begin{{center}}{size}", "\n\\par\\bigskip\n".join(pieces), r"\end{center}"]
    return "\n".join([r"% Needs \usepackage{booktabs}", *lines])


def _awkwardness(layout: Layout, space: Space) -> tuple[int, bool]:
    """A table reads better in smaller type than in more pieces, or with labels of three lines."""
    subtables = layout.subtables(space)
    labels = {pair for row in layout.rows for pair in zip(row.labels, subtables[0].widths, strict=False)}
    return len(subtables), any(len(space.lines(label, width)) > 2 for label, width in labels)


def _float(piece: str, number: int, caption: str, size: str) -> list[str]:
    """Later pieces keep the first one's number."""
    heading = rf"\caption{{{caption}}}"
    if number:
        heading = rf"\addtocounter{{table}}{{-1}}\caption[]{{{caption} (continued)}}"
    lines = [r"\begin{table}[htbp]", heading, rf"\medskip\centering{size}", piece, r"\end{table}"]
    return [r"\clearpage", *lines] if number and number % _MOST_FLOATS == 0 else lines


def _pages(subtable: Subtable, space: Space) -> Iterator[list[Block]]:
    height = partial(subtable.height, space=space)
    blocks: list[Block] = []
    used = 0.0
    for block in subtable.layout.blocks:
        step = max(_PAGE_LINES // max(map(height, block.rows), default=1), 1)
        for start in range(0, len(block.rows), step):
            part = replace(block, rows=block.rows[start : start + step])
            if start and block.title:
                part = Block(joined([block.title, " (continued)"]), part.rows)
            lines = sum(map(height, part.rows)) + 1.5
            if blocks and used + lines > _PAGE_LINES:
                yield blocks
                blocks, used = [], 0
            blocks.append(part)
            used += lines
    yield blocks


def _tabular(subtable: Subtable, blocks: list[Block], space: Space) -> str:
    """A column of figures is two in LaTeX, so that the values line up, and their parentheses too."""
    layout, offset = subtable.layout, len(subtable.layout.stub)
    stub, own = subtable.widths[:offset], subtable.widths[offset:]
    lines = [rf"\begin{{tabular}}{{{'l' * offset}{'r@{~}l' * len(layout.columns)}}}", r"\toprule"]
    if spanners := layout.spanners():
        above = [
            _across(2 * count, "c", _boxed(spanner, space.span(own[first : first + count]), "b", "centering"))
            for spanner, first, count in spanners
        ]
        ends = [(offset + 2 * first + 1, offset + 2 * (first + count)) for _, first, count in spanners]
        lines += [_row([""] * offset + above), "".join(rf"\cmidrule(lr){{{a}-{b}}}" for a, b in ends)]
    headings = [_boxed(name, width, "b") for name, width in zip(layout.stub, stub, strict=True)]
    headings += [
        _heading(column, own[i], centred=layout.longest_tail(i) > 0) for i, column in enumerate(layout.columns)
    ]
    lines += [_row(headings), r"\midrule"]
    for i, block in enumerate(blocks):
        if block.title:
            if i:
                lines.append(r"\addlinespace")
            title = _boxed(block.title, max(space.span(subtable.widths), space.room / 2))
            lines.append(_row([_across(offset + 2 * len(own), "l", rf"\textit{{{title}}}")]))
        for row in without_repeats(block.rows):
            lines.append(_row([*map(_boxed, row.labels, stub), *map(_cell, row.cells, layout.columns, own)]))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _boxed(text: str, width: float, line: str = "t", alignment: str = "raggedright") -> str:
    """Text that is wider than its column wraps. `line` is the one that lines up with its neighbours: top or bottom."""
    if _size(text) <= width + 1e-9:
        return escaped(text)
    return rf"\parbox[{line}]{{{width + 0.3:.1f}em}}{{\{alignment}\strut {escaped(text)}\strut}}"


def _heading(column: Column, width: float, *, centred: bool) -> str:
    if column.wordy:
        return _across(2, "l", _boxed(column.heading, width, "b"))
    if centred:
        return _across(2, "c", _boxed(column.heading, width, "b", "centering"))
    return f"{_boxed(column.heading, width, 'b', 'raggedleft')} & "


def _across(columns: int, alignment: str, text: str) -> str:
    return rf"\multicolumn{{{columns}}}{{{alignment}}}{{{text}}}"


def _row(cells: list[str]) -> str:
    """booktabs would take a parenthesis straight after a rule as its own."""
    return re.sub(r"^\(", "{(}", " & ".join(cells)) + r" \\"


def _cell(cell: Cell, column: Column, width: float) -> str:
    if column.wordy:
        return _across(2, "l", _boxed(cell.text, width))
    text, tail = (escaped(with_minus(part)) for part in (cell.text, cell.tail))
    return f"{text} & " + (rf"{{\scriptsize {tail}}}" if tail else "")


def escaped(text: str) -> str:
    return styled(text, "latex", _plain)


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFC", re.sub("-(?=-)", "-\0", text))
    letters = re.findall(f".[{''.join(_ACCENTS)}]?", text, re.DOTALL)
    return "".join(map(_character, letters)).replace("\0", "{}")


def _character(character: str) -> str:
    """pdfLaTeX knows most accented Latin letters, but not Greek, mathematics, or a hat on any other letter."""
    apart = unicodedata.normalize("NFD", character)
    base, accent = apart[0], apart[1:]
    if base.isalnum() and accent in _ACCENTS and max(character) > _LAST_KNOWN_LATIN:
        return f"$\\{_ACCENTS[accent]}{{{_character(base).strip('$')}}}$"
    if len(character) > 1:
        return "".join(map(_character, character))
    if character.isascii() or character in _COMMANDS:
        return _COMMANDS.get(character, character)
    if character in _SYMBOLS:
        return f"${_SYMBOLS[character]}$"
    name = unicodedata.name(character, "")
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name):
        letter = greek[2].lower().replace("lamda", "lambda")
        return f"$\\{letter if greek[1] == 'SMALL' else letter.title()}$"
    if "SUBSCRIPT" in name or "SUPERSCRIPT" in name:
        plain = _plain(unicodedata.normalize("NFKC", character))
        return rf"\text{'sub' if 'SUBSCRIPT' in name else 'super'}script{{{plain}}}"
    return character
