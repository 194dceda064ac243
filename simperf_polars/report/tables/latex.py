"""The table as LaTeX, with booktabs, and rotating if it is turned. One too large for a page becomes several."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby

from simperf_polars.report.lettering import ems
from simperf_polars.report.markup import joined, styled
from simperf_polars.report.rounding import with_minus
from simperf_polars.report.tables.layout import Block, Cell, Column, Layout, Row, Space, Subtable, without_repeats


@lru_cache(maxsize=4_096)
def _size(text: str) -> float:
    """Computer Modern's letters are wider than those of Times, and its digits are not."""
    return ems(text) + 0.07 * sum(map(str.isalpha, text))


@dataclass(frozen=True)
class _Type:
    """A size of type, and what a page of the article class holds of it."""

    command: str
    space: Space  # in ems
    lines: int

    def turned(self) -> "_Type":
        return replace(self, space=replace(self.space, room=self.space.room + _TURNED_GAIN), lines=self.lines * 3 // 5)


_SMALL = _Type(r"\small", Space(room=35.5, gap=1.3, size=_size, tails=0.92), lines=38)
# This one may reach a little into both margins.
_SMALLER = _Type(r"\footnotesize\setlength{\tabcolsep}{3pt}", Space(room=49, gap=0.7, size=_size), lines=42)
_STACKED = replace(_SMALLER, space=replace(_SMALLER.space, stacked=True))
_TURNED_GAIN = 19  # ems
_UNNAMED = "Results of the simulation study"  # a table that is referred to needs a number, and so a caption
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
    "×": r"\times",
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
_NEEDS_NO_ESCAPE = re.compile(r"[A-Za-z0-9 .,()=]*")


def as_latex(layout: Layout) -> str:
    if not layout.rows:
        return escaped(layout.footnote)
    size = _type_for(layout)
    tabulars = [
        f"\\makebox[\\linewidth]{{%\n{_tabular(subtable, blocks, size.space)}%\n}}"
        for subtable in layout.subtables(size.space)
        for blocks in _pages(subtable, size)
    ]
    if layout.footnote:
        tabulars[-1] += "\n" + rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {escaped(layout.footnote)}}}"
    if layout.caption or layout.label or layout.landscape:
        lines = [line for i, tabular in enumerate(tabulars) for line in _float(layout, tabular, i, size)]
    else:
        lines = [rf"\begin{{center}}{size.command}", "\n\\par\\bigskip\n".join(tabulars), r"\end{center}"]
    return "\n".join([rf"% Needs \usepackage{{booktabs{',rotating' if layout.landscape else ''}}}", *lines])


def _type_for(layout: Layout) -> _Type:
    """A table reads better in smaller type than in more subtables, or with labels of three lines.

    Parentheses go below their figures only if nothing else keeps the methods side by side.
    """

    def awkwardness(size: _Type) -> tuple[bool, bool, int, bool]:
        space, widths = size.space, layout.widths(size.space)
        parted, count = layout.breaks(space, widths)
        labels = {pair for row in layout.rows for pair in zip(row.labels, widths, strict=False)}
        return parted, space.stacked, count, any(len(space.lines(label, width)) > 2 for label, width in labels)

    return min((size.turned() if layout.landscape else size for size in (_SMALL, _SMALLER, _STACKED)), key=awkwardness)


def _float(layout: Layout, tabular: str, number: int, size: _Type) -> list[str]:
    """Later floats keep the first one's number."""
    heading = []
    if caption := escaped(layout.caption or (_UNNAMED if layout.label else "")):
        first = rf"\caption{{{caption}}}" + (rf"\label{{{layout.label}}}" if layout.label else "")
        heading = [rf"\addtocounter{{table}}{{-1}}\caption[]{{{caption} (continued)}}" if number else first]
    kind, place = ("sidewaystable", "") if layout.landscape else ("table", "[htbp]")
    lines = [rf"\begin{{{kind}}}{place}", *heading, rf"\medskip\centering{size.command}", tabular, rf"\end{{{kind}}}"]
    return [r"\clearpage", *lines] if number and number % _MOST_FLOATS == 0 else lines


def _pages(subtable: Subtable, size: _Type) -> Iterator[list[Block]]:
    """The blocks on each page. A block is parted only if no page could hold it."""
    blocks: list[Block] = []
    used = 0.0
    for block in subtable.layout.blocks:
        for i, (rows, lines) in enumerate(_pagefuls(subtable, block, size)):
            if blocks and used + lines + 1.5 > size.lines:
                yield blocks
                blocks, used = [], 0
            blocks.append(Block(joined([block.title, " (continued)"]) if i and block.title else block.title, rows))
            used += lines + 1.5
    yield blocks


def _pagefuls(subtable: Subtable, block: Block, size: _Type) -> Iterator[tuple[list[Row], int]]:
    """Rows, with their lines. Those that differ only in their last label, as a scenario's methods do, stay together."""
    rows: list[Row] = []
    used = 0
    for _, run in groupby(block.rows, lambda row: row.labels[:-1]):
        alike = [(row, subtable.height(row, size.space)) for row in run]
        together = sum(height for _, height in alike)
        for i, (row, height) in enumerate(alike):
            if rows and used + (together if i == 0 and together <= size.lines else height) > size.lines:
                yield rows, used
                rows, used = [], 0
            rows.append(row)
            used += height
    if rows:
        yield rows, used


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
        _heading(column, own[i], centred=layout.longest_tail(i) > 0 and not space.stacked)
        for i, column in enumerate(layout.columns)
    ]
    lines += [_row(headings), r"\midrule"]
    for i, block in enumerate(blocks):
        if block.title:
            if i:
                lines.append(r"\addlinespace")
            title = _boxed(block.title, max(space.span(subtable.widths), space.room / 2))
            lines.append(_row([_across(offset + 2 * len(own), "l", rf"\textit{{{title}}}")]))
        for row in without_repeats(block.rows):
            cells = [_cell(*each, space.stacked) for each in zip(row.cells, layout.columns, own, strict=True)]
            lines.append(_row([*map(_boxed, row.labels, stub), *cells]))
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


def _cell(cell: Cell, column: Column, width: float, stacked: bool) -> str:
    if column.wordy:
        return _across(2, "l", _boxed(cell.text, width))
    text, tail = (escaped(with_minus(part)) for part in (cell.text, cell.tail))
    if stacked and tail:
        return rf"\vtop{{\halign{{\hfil#\cr\strut {text}\cr\strut\scriptsize {tail}\cr}}}} & "
    return f"{text} & " + (rf"{{\scriptsize {tail}}}" if tail else "")


def escaped(text: str) -> str:
    return styled(text, "latex", _plain)


def _plain(text: str) -> str:
    if _NEEDS_NO_ESCAPE.fullmatch(text):
        return text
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
