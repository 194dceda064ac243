"""The table of a summary: methods across, scenarios down and a block for each measure, unless `columns` differs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from simperf_polars.analysis.from_frame import GIVEN
from simperf_polars.errors import SimperfError, argument, counted
from simperf_polars.report.levels import Levels, find_keys, key_name
from simperf_polars.report.markup import distinct, joined
from simperf_polars.report.naming import conventions, measures_in, method_name, null_note, percent, sampling_note, span
from simperf_polars.report.rounding import ABSENT, Rounding
from simperf_polars.report.tables.layout import Block, Cell, Column, Layout, Row
from simperf_polars.report.tables.options import Options
from simperf_polars.report.tables.sections import Section, sections
from simperf_polars.study.settings import Settings

_MEASURE = ["measure"]  # in `columns`, beside lists of keys


def of_summary(frame: pl.DataFrame, settings: Settings, options: Options) -> Layout:
    names = measures_in(frame, settings, options.measures)
    frame, across = frame.filter(pl.col("measure").is_in(names)), _across(options, settings)
    down = [key for key in settings.keys if not any(key in keys for keys in across)]
    down, fixed = options.varying(frame, settings, down)
    frame, cut = options.rows(frame, settings)
    parts = list(sections(frame, settings, names, options))
    grid = _Grid(frame, settings, down, across, parts)

    marked, gain = _off_target(frame, settings) & options.mark, pl.col("gain") if settings.control else pl.lit(None)
    records = frame.select("value", "mcse", "mc_lower", "mc_upper", marked=marked, gain=gain).to_dicts()
    cells = {row: _figure(records[row], part.write, options.limits) for part in parts for row in part.rows}
    used = frame["nsim"].is_not_null() & ((frame["measure"] != "missing_rate") | (len(names) == 1))
    lists_nsim = "missing_rate" in names and _MEASURE not in across and frame["nsim"].filter(used).n_unique() > 1
    if _MEASURE in across:
        blocks = [grid.block("", cells)]
    else:
        titles = _titles(parts, settings.estimand in down)
        blocks = [grid.block(title, {row: cells[row] for row in rows}) for title, rows in titles.items()]
        if names[0] == "missing_rate" and len(blocks[0].rows) > 1 and _none_failed(frame):
            blocks[0] = Block(blocks[0].title, [Row(["all"] * len(down), [Cell("0%")] * len(grid.columns))])
        if lists_nsim:
            blocks.append(grid.block("Replications used (nsim)", grid.ranges(frame["nsim"], used)))

    footnotes = [
        fixed,
        _parentheses(frame, settings, options.limits),
        gains_note(frame, settings) if settings.control else "",
        sampling_note(settings),
        "" if lists_nsim else _replications(frame["nsim"].filter(used)),
        conventions(names, settings) if _MEASURE in across or settings.labels.keys() & names else "",
        null_note(names, settings),
        f"* The {percent(settings.mc_level)} Monte Carlo limits exclude the target." if options.mark else "",
        f"{ABSENT} marks a figure that is undefined." if frame["value"].has_nulls() else "",
        *options.notes(frame, settings, uses_reference=any("ref" in settings.facts(name).needs for name in names)),
        cut,
    ]
    stub = [key_name(key, settings) for key in down]
    if not down and _MEASURE not in across:
        stub, blocks = ["Measure"], [Block("", [Row([block.title], block.rows[0].cells) for block in blocks])]
    return options.layout(stub, grid.columns, blocks, footnotes)


def _across(options: Options, settings: Settings) -> list[list[str]]:
    """What heads the columns, from the top: each is some keys, or the measure."""
    names = [options.columns] if isinstance(options.columns, str) else options.columns
    if not isinstance(names, Sequence):
        raise SimperfError(
            f"{argument('columns')} must be 'method', 'measure', a key, or a list of them; not {names!r}."
        )
    across = [_MEASURE if name in ("measure", "measures") else find_keys("columns", name, settings) for name in names]
    return [keys for keys in across if keys]


class _Grid:
    """The row and the column of the table that each row of the frame goes to."""

    def __init__(
        self, frame: pl.DataFrame, settings: Settings, down: list[str], across: list[list[str]], parts: list[Section]
    ) -> None:
        rows = Levels.of(frame, down, settings)
        self._stubs, self._row = rows.parts(), rows.index.to_list()
        tiers = [_tier(frame, settings, keys, parts) for keys in across] or [([0] * frame.height, ["Value"])]
        places = list(zip(*(index for index, _ in tiers), strict=True))
        order = {place: i for i, place in enumerate(sorted(set(places)))}
        self._column = [order[place] for place in places]
        of_methods = [set(keys) <= set(settings.method) for keys in across]
        self.columns = []
        for place in order:
            *above, heading = (names[i] for i, (_, names) in zip(place, tiers, strict=True))
            # The methods are there to be compared, so they stay side by side.
            others = tuple(i for i, is_method in zip(place, of_methods, strict=False) if not is_method)
            self.columns.append(Column(heading, joined(above, ", "), bundle=others if any(of_methods) else None))

    def block(self, title: str, cells: Mapping[int, Cell]) -> Block:
        rows: dict[int, list[Cell]] = defaultdict(lambda: [Cell()] * len(self.columns))
        for i, cell in cells.items():
            rows[self._row[i]][self._column[i]] = cell
        return Block(title, [Row(self._stubs[row], rows[row]) for row in sorted(rows)])

    def ranges(self, counts: pl.Series, used: pl.Series) -> dict[int, Cell]:
        """The least and the most of the counts that fall in each cell."""
        found = pl.DataFrame({"row": self._row, "column": self._column, "count": counts}).with_row_index().filter(used)
        ends = found.group_by("row", "column").agg(pl.first("index"), least=pl.min("count"), most=pl.max("count"))
        return {
            i: Cell(f"{least:,}" if least == most else f"{least:,}–{most:,}")
            for i, least, most in ends.select("index", "least", "most").iter_rows()
        }


def _tier(
    frame: pl.DataFrame, settings: Settings, keys: list[str], parts: list[Section]
) -> tuple[list[int], list[str]]:
    """For one line of headings: each row's place among them, and their names."""
    if keys != _MEASURE:
        levels = Levels.of(frame, keys, settings)
        return levels.index.to_list(), levels.names(with_keys=not set(keys) <= set(settings.method))
    merged = _merged(parts, by_estimand=False)
    place = {row: i for i, (_, rows) in enumerate(merged) for row in rows}
    return [place[row] for row in range(frame.height)], distinct(part.name for part, _ in merged)


def _merged(parts: list[Section], *, by_estimand: bool) -> list[tuple[Section, list[int]]]:
    """The rows under each heading. Estimands keep their own decimals even where they share one."""
    merged: dict[tuple[str, ...], tuple[Section, list[int]]] = {}
    for part in parts:
        heading = (part.write.facts.name, part.title, part.estimand if by_estimand else "")
        merged.setdefault(heading, (part, []))[1].extend(part.rows)
    return list(merged.values())


def _titles(parts: list[Section], by_estimand: bool) -> dict[str, list[int]]:
    merged = _merged(parts, by_estimand=by_estimand)
    titles = distinct(part.full_title if by_estimand else part.title for part, _ in merged)
    return dict(zip(titles, (rows for _, rows in merged), strict=True))


def _off_target(frame: pl.DataFrame, settings: Settings) -> pl.Series:
    """For each row of a long table, whether its limits at `mc_level` exclude the target.

    A rate of 0 or 1 has standard limits of no width, so it is judged by its binomial probability at that level.
    """
    is_binomial = "cluster" not in settings.arguments
    rates = [name for name in frame["measure"].unique() if is_binomial and settings.facts(name).unit == "rate"]
    target, value = pl.lit(settings.nearest_targets(frame)), pl.col("value")
    outside = (target < pl.col("mc_lower")) | (target > pl.col("mc_upper"))
    no_width = pl.col("measure").is_in(rates) & (pl.col("mc_lower") == pl.col("mc_upper"))
    unlikely = (1 - (value - target).abs()) ** pl.col("nsim") < (1 - settings.mc_level) / 2
    return frame.select(pl.when(no_width).then(unlikely).otherwise(outside).fill_null(False)).to_series()


def _figure(record: Mapping[str, Any], write: Rounding, limits: bool) -> Cell:
    value, mcse, low, high = (record[name] for name in ("value", "mcse", "mc_lower", "mc_upper"))
    if value is None or (mcse == 0 and "ref" in write.facts.needs):  # the reference against itself
        aside = ""
    elif limits:
        aside = "" if low is None and high is None else f"{write(low)}, {write(high)}"
    else:
        aside = "" if mcse is None else write(mcse)
    gain = "" if record["gain"] is None else f"{record['gain']:,.{int(record['gain'] < 10)}f}"
    return Cell(write(value), aside, record["marked"], gain)


def _none_failed(frame: pl.DataFrame) -> bool:
    return bool(frame.filter(measure="missing_rate")["value"].eq_missing(0).all())


def _parentheses(frame: pl.DataFrame, settings: Settings, limits: bool) -> str:
    if not frame["mc_lower" if limits else "mcse"].count():
        return ""
    what = f"{percent(settings.mc_level)} Monte Carlo limits" if limits else "Monte Carlo standard errors (MCSE)"
    formula = "" if "cluster" in settings.arguments or settings.mcse == GIVEN else f", by the {settings.mcse} formula"
    return f"{what} are in parentheses{formula}."


def gains_note(frame: pl.DataFrame, settings: Settings) -> str:
    control = method_name(settings.control, settings)
    if not frame["gain"].count():
        return joined(["None of these figures borrows precision from the control, ", control, "."])
    meaning = ", and is as precise as that many times the fits would have made it. The others are not adjusted."
    return joined(["A figure with × borrows precision from ", control, meaning])


def _replications(counts: pl.Series) -> str:
    if counts.is_empty():
        return ""
    if counts.n_unique() == 1:
        return f"nsim = {counted(counts[0], 'replication')} for every figure."
    return f"nsim = {span(counts)} replications."
