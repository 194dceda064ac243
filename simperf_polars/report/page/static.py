"""What the page holds as plain HTML, so that it gives the map and the tables without its script, and in a preview."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from html import escape
from itertools import groupby

from simperf_polars.errors import counted
from simperf_polars.report import tables
from simperf_polars.report.levels import key_name
from simperf_polars.report.markup import html_text
from simperf_polars.report.page.data import Comparison
from simperf_polars.report.page.figures import LOOKS, Figures, Quantity
from simperf_polars.report.rounding import with_minus
from simperf_polars.report.tables.layout import Cell, Column, Layout, without_repeats

_LONGEST_LABEL = 20
_MEASURES_ACROSS = 6
_FEW_SCENARIOS, _WIDE_BAND, _COMPACT_BAND = 24, 8, 100


def map_of(figures: Figures, quantity: Quantity, most_cells: int) -> str:
    """Methods down and scenarios across, in bands. The figures show while the scenarios are few."""
    rows = figures.rows.filter(quantity=figures.quantities.index(quantity))
    methods, every = (rows[name].unique().sort().to_list() for name in ("method", "scenario"))
    scenarios = every[: max(most_cells // len(methods), 1)]
    cells = {(row["method"], row["scenario"]): row for row in rows.head(most_cells).iter_rows(named=True)}
    has_figures, names, parts = len(scenarios) <= _FEW_SCENARIOS, figures.method_names, figures.scenarios.parts()

    def cell(method: int, scenario: int) -> str:
        if (row := cells.get((method, scenario))) is None:
            return "<td></td>"
        text = figures.write(row["rounding"], row["value"])
        tip = escape(f"{figures.scenario_names[scenario]}: {text}")
        return f'<td class="{row["look"]}" title="{tip}">{text * has_figures}</td>'

    def strip(k: int, columns: Sequence[int]) -> str:
        runs = [(levels[-1], len(list(run))) for levels, run in groupby(parts[i][: k + 1] for i in columns)]
        name = html_text(key_name(figures.scenarios.keys[k], figures.settings))
        levels = (
            f'<th colspan="{count}">{html_text(level) * (has_figures or count > 2)}</th>' for level, count in runs
        )
        return _row([f'<th scope="row">{name}</th>', *levels])

    def band(columns: Sequence[int]) -> str:
        head = "".join(strip(k, columns) for k in range(len(figures.scenarios.keys)))
        body = "".join(
            _row([f'<th scope="row">{html_text(names[m])}</th>', *(cell(m, i) for i in columns)])
            for m in methods[:most_cells]
        )
        width = 20 + 80 * len(columns) / min(across, max(len(scenarios), 4 if has_figures else 1))
        stub = f'<colgroup><col style="width:{2000 / width:.0f}%"></colgroup>'
        return f'<table class="map" style="width:{width:.0f}%">{stub}<thead>{head}</thead><tbody>{body}</tbody></table>'

    across = _WIDE_BAND if has_figures else _COMPACT_BAND
    bands = "".join(band(scenarios[start : start + across]) for start in range(0, len(scenarios), across))
    looks = {row["look"].split()[0] for row in cells.values()}
    legend = "".join(f'<span><i class="swatch {look}"></i>{LOOKS[look]}</span>' for look in LOOKS if look in looks)
    if len(scenarios) < len(every):
        legend += f"<span>These are the first {len(scenarios):,} of {counted(len(every), 'scenario')}.</span>"
    kind = "roomy" if has_figures else "compact"
    return f'<div class="{kind}">{bands}</div><p class="legend"><b>{html_text(quantity.title)}</b>{legend}</p>'


def tables_of(figures: Figures, comparison: Comparison, most_figures: int) -> str:
    """The leading measures, and then the others and the comparison, folded away."""
    frame, settings = figures.assessment.summary, replace(figures.settings, notes=[])
    leading, others = (
        list(dict.fromkeys(q.facts.name for q in figures.quantities if q.leads == leads)) for leads in (True, False)
    )

    def in_tables(names: Sequence[str]) -> str:
        chunks = [names[start : start + _MEASURES_ACROSS] for start in range(0, len(names), _MEASURES_ACROSS)]
        options = (tables.Options(some, columns="measure", most=most_figures // len(chunks)) for some in chunks)
        return "".join(table(tables.of_summary(frame, settings, each)) for each in options)

    folded = {"Other measures": in_tables(others)}
    if comparison:
        options = tables.Options(most=most_figures // 5 + 1)
        layout = tables.of_comparison(comparison[0], replace(comparison[1], notes=[]), options)
        folded["Differences from the reference"] = table(layout)
    return in_tables(leading) + "".join(
        f"<details><summary>{title}</summary>{html}</details>" for title, html in folded.items() if html
    )


def table(layout: Layout) -> str:
    """As bare HTML that the style sheet dresses. Great Tables is much slower to write one."""
    width = len(layout.stub) + len(layout.columns)
    tails = [layout.longest_tail(i) for i in range(len(layout.columns))]
    head = []
    if spanners := layout.spanners():
        above = (f'<th class="spanner" colspan="{count}">{html_text(text)}</th>' for text, _, count in spanners)
        head.append(_row([*["<td></td>"] * len(layout.stub), *above]))
    headings = [f'<th class="words">{html_text(name)}</th>' for name in layout.stub]
    for column, tail in zip(layout.columns, tails, strict=True):
        kind = "words" if column.wordy else "centred" if tail else "figures"
        headings.append(f'<th class="{kind}">{html_text(column.heading)}</th>')
    head.append(_row(headings))
    body = []
    for block in layout.blocks:
        if block.title:
            body.append(_row([f'<th class="block" colspan="{width}">{html_text(block.title)}</th>']))
        for row in without_repeats(block.rows):
            body.append(_row([*map(_label, row.labels), *map(_cell, row.cells, layout.columns, tails)]))
    caption = f"<caption>{html_text(layout.caption)}</caption>" if layout.caption else ""
    note = (
        f'<tfoot><tr><td colspan="{width}"><p>{html_text(layout.footnote)}</p></td></tr></tfoot>'
        if layout.footnote
        else ""
    )
    rows = f"<thead>{''.join(head)}</thead><tbody>{''.join(body)}</tbody>"
    return f'<div class="wide"><table>{caption}{rows}{note}</table></div>'


def _row(cells: Iterable[str]) -> str:
    return f"<tr>{''.join(cells)}</tr>\n"


def _label(text: str) -> str:
    """A short one stays on one line."""
    return f'<td class="{"long" if len(text) > _LONGEST_LABEL else "label"}">{html_text(text)}</td>'


def _cell(cell: Cell, column: Column, tail_width: int) -> str:
    """The parentheses get one width, so that the figures before them line up."""
    if column.wordy:
        return f'<td class="words">{html_text(cell.text)}</td>'
    text, tail = (escape(with_minus(part)) for part in (cell.text, cell.tail))
    return (
        f'<td>{text} <small style="min-width:{tail_width}ch">{tail}</small></td>' if tail_width else f"<td>{text}</td>"
    )
