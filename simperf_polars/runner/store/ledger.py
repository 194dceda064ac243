"""Which rows of a study's parts count, who made them, and what is missing."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from simperf_polars.errors import SimperfError, argument
from simperf_polars.io.table import FileRows
from simperf_polars.notes import Note
from simperf_polars.notes import store as notes
from simperf_polars.runner.store.parts import PIECE_FIELDS, Origin, Part, Piece, PieceTable, same_code
from simperf_polars.runner.store.plan import Gaps, Plan
from simperf_polars.runner.store.rows import OWN_COLUMNS, software_of, stack_rows, stored_values

Adopted = dict[str, dict[str, str]]
_FITS = pl.col("stop") - pl.col("start")
_SOURCE = "\0source"


def origins_of(parts: Iterable[Part]) -> list[Origin]:
    """The calls that wrote these parts, the oldest first."""
    return list(dict.fromkeys(part.origin for part in sorted(parts, key=lambda part: part.writer.started)))


def current_editions(parts: Iterable[Part]) -> dict[str, str]:
    current: dict[str, str] = {}
    for origin in origins_of(parts):
        for method, edition in origin.editions.items():
            if method not in origin.pending:
                current[method] = max(edition, current.get(method, ""))
    return current


def adopted_in(origins: Iterable[Origin]) -> Adopted:
    """The old fingerprints that a call has found to be of its own code, and what it put in their place."""
    adopted: Adopted = {}
    for origin in origins:
        for function, marks in origin.adopted.items():
            adopted[function] = {**marks, **adopted.get(function, {})}
    return adopted


def in_todays_marks(parts: Sequence[Part], adopted: Adopted) -> list[Part]:
    renewed = {}
    for origin in origins_of(parts) if adopted else ():
        code = {name: adopted.get(name, {}).get(mark or "", mark) for name, mark in origin.code.items()}
        renewed[origin] = replace(origin, code=code)
    return [replace(part, origin=renewed[part.origin]) for part in parts] if renewed else list(parts)


class Ledger:
    """Each replication of some editions once, from the earliest call that ran it.

    `kept` has a row for each piece that counts, with `PIECE_FIELDS` and its `part`, as a position in `parts`.
    """

    def __init__(self, parts: Iterable[Part], editions: Mapping[str, str]) -> None:
        self.parts = sorted(parts, key=lambda part: (part.writer.started, part.source))
        self._table = _joined([part.table for part in self.parts])
        self._replaced = [
            tuple(m for m in part.table.methods if part.origin.editions.get(m, "") != editions.get(m, ""))
            for part in self.parts
        ]
        owners = np.repeat(np.arange(len(self.parts)), [len(part.table.numbers) for part in self.parts] or 0)
        pieces = pl.DataFrame({"part": owners, **dict(zip(PIECE_FIELDS, self._table.numbers.T, strict=True))})
        if replaced := [(at, self._table.methods.index(m)) for at, own in enumerate(self._replaced) for m in own]:
            unwanted = pl.DataFrame(replaced, ["part", "method"], orient="row")
            pieces = pieces.join(unwanted, on=unwanted.columns, how="anti", maintain_order="left")
        self._width = int(self._table.numbers[:, PIECE_FIELDS.index("stop")].max(initial=0)) + 1
        self.kept, self._doubled = self._without_overlaps(pieces)

    def _on_one_line(self, pieces: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
        """The pieces' ends, on a line on which each method in each scenario has a stretch of its own."""
        offset = (pieces["scenario"] * len(self._table.methods) + pieces["method"]) * self._width
        return offset + pieces["start"], offset + pieces["stop"]

    def _without_overlaps(self, pieces: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Cut the pieces at each other's ends, and give the first copy of each cut and the later ones."""
        starts, stops = self._on_one_line(pieces)
        if not (np.sort(starts.to_numpy())[1:] < np.sort(stops.to_numpy())[:-1]).any():
            return pieces, pieces.clear()
        ends = pl.concat([starts, stops]).unique().sort()
        cuts = pieces.with_columns(
            cut=pl.int_ranges(ends.search_sorted(starts), ends.search_sorted(stops)),
            offset=starts - pieces["start"],
            succeeded=pl.col("failures") < _FITS,
        ).explode("cut")
        cuts = cuts.with_columns(
            start=ends.gather(cuts["cut"]) - cuts["offset"], stop=ends.gather(cuts["cut"] + 1) - cuts["offset"]
        )
        # Where the failures lie is not recorded, so a cut keeps only whether any fit succeeded.
        cuts = cuts.with_columns(failures=pl.when("succeeded").then(0).otherwise(_FITS))
        is_first = cuts["cut"].is_first_distinct()
        return cuts.filter(is_first).select(pieces.columns), cuts.filter(~is_first).select(pieces.columns)

    def pieces(self) -> list[Piece]:
        return self._table._replace(numbers=self.kept.select(PIECE_FIELDS).to_numpy()).pieces()

    @cached_property
    def scenarios(self) -> list[str]:
        return [self._table.scenarios[at] for at in self.kept["scenario"].unique(maintain_order=True)]

    @cached_property
    def _by_part(self) -> list[tuple[Part, str, bool]]:
        """Each part's methods that count, and whether any of their fits succeeded."""
        found = self.kept.group_by("part", "method", maintain_order=True).agg((pl.col("failures") < _FITS).any())
        return [(self.parts[part], self._table.methods[method], succeeded) for part, method, succeeded in found.rows()]

    @cached_property
    def makers(self) -> list[tuple[Origin, str]]:
        """Each call whose rows count, with each method of those rows."""
        return list(dict.fromkeys((part.origin, method) for part, method, _ in self._by_part))

    @property
    def origins(self) -> list[Origin]:
        return list(dict.fromkeys(origin for origin, _ in self.makers))

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(method for _, method in self.makers))

    @property
    def succeeded(self) -> set[str]:
        return {method for _, method, succeeded in self._by_part if succeeded}

    @property
    def recorded(self) -> list[str]:
        used = (self._table.columns[at] for at in self.kept["columns"].unique(maintain_order=True))
        return list(dict.fromkeys(name for _, recorded in used for name in recorded))

    @cached_property
    def held(self) -> dict[tuple[str, str], list[range]]:
        """The unbroken runs of replications, by scenario and method."""
        starts, stops = (np.sort(ends.to_numpy()) for ends in self._on_one_line(self.kept))
        breaks = np.flatnonzero(starts[1:] != stops[:-1])
        held = defaultdict(list)
        for start, stop in zip(np.r_[starts[:1], starts[breaks + 1]], np.r_[stops[breaks], stops[-1:]], strict=True):
            stretch, first = divmod(int(start), self._width)
            scenario, method = divmod(stretch, len(self._table.methods))
            held[self._table.scenarios[scenario], self._table.methods[method]].append(
                range(first, first + stop - start)
            )
        return dict(held)

    def fits(self, method: str | None = None) -> int:
        return sum(len(run) for (_, own), runs in self.held.items() if method in (None, own) for run in runs)

    def least_asked(self, method: str) -> int:
        """The replications that every call behind a method's rows asked of it; 0 if one does not tell."""
        return min(0 if origin.until else origin.reps.get(method, 0) for origin, own in self.makers if own == method)

    def missing(self, plan: Plan) -> Gaps:
        return {
            (position, method): runs
            for position, key in enumerate(plan.scenarios)
            for method in plan.methods
            if (runs := gaps(plan.share(position, None, method), self.held.get((key, method), ())))
        }

    def versions(self) -> dict[str, dict[str, list[tuple[Origin, str]]]]:
        """For each function, the marks of its versions, the oldest first, and the `makers` that used each."""
        found: defaultdict[str, defaultdict[str, list[tuple[Origin, str]]]] = defaultdict(lambda: defaultdict(list))
        for origin, method in self.makers:
            for function in ("generate", "record", f"method {method}"):
                if mark := origin.code.get(function):
                    first = next((known for known in found[function] if same_code(known, mark)), mark)
                    found[function][first].append((origin, method))
        return {function: dict(own) for function, own in found.items()}

    def mixed_code(self, folder: object) -> list[Note]:
        return [
            notes.mixed_code(
                folder=str(folder),
                function=function,
                versions=[self._extent(makers) for makers in versions.values()],
                methods=list(dict.fromkeys(method for makers in versions.values() for _, method in makers)),
                pythons=software_of(self.origins).get("Python", []),
            )
            for function, versions in self.versions().items()
            if len(versions) > 1
        ]

    def _extent(self, makers: Sequence[tuple[Origin, str]]) -> dict[str, int]:
        own = [
            (at, self._table.methods.index(method))
            for at, part in enumerate(self.parts)
            for origin, method in makers
            if part.origin is origin
        ]
        pieces = self.kept.join(pl.DataFrame(own, ["part", "method"], orient="row"), on=["part", "method"])
        return pieces.select(
            fits=_FITS.sum(), first=pl.min("start"), last=pl.max("stop") - 1, scenarios=pl.n_unique("scenario")
        ).row(0, named=True)

    def has_several_rows(self, rows: pl.LazyFrame) -> bool:
        """Whether a fit may have more than one of these rows. Counting a plain scan reads only the footers."""
        told = {part.several_rows for part, _, _ in self._by_part}
        return True in told or (None in told and rows.select(pl.len()).collect().item() > self.fits())

    @cached_property
    def _scans(self) -> list[list[int]]:
        """The sets of parts that have the same columns, and leave out rows in the same way."""
        doubled = set(self._doubled["part"].unique())
        alike: defaultdict[Any, list[int]] = defaultdict(list)
        for at in self.kept["part"].unique(maintain_order=True):
            alike[self.parts[at].signature, self._replaced[at], at in doubled].append(at)
        return list(alike.values())

    def rows_by_part(self, schema: pl.Schema, file_column: str | None) -> Iterator[FileRows]:
        """Each local part's share of `rows`, which have this schema."""
        # Not `cast(schema)`, whose plan has a random order, since the cache knows a part by its plan.
        columns = [pl.selectors.by_name(name).cast(dtype) for name, dtype in schema.items()]
        for at in (at for positions in self._scans for at in positions):
            rows = stack_rows([pl.LazyFrame(schema=schema), self._scan([at], file_column, None)])
            yield FileRows(Path(self.parts[at].source), rows.select(columns))

    def rows(self, file_column: str | None = None, storage_options: Any = None) -> pl.LazyFrame:
        rows = stack_rows([self._scan(positions, file_column, storage_options) for positions in self._scans])
        last = ["error", "warning", *([file_column] if file_column else [])]
        return rows.select(pl.selectors.by_name(*(name for name in rows.collect_schema() if name not in last), *last))

    def _scan(self, positions: Sequence[int], file_column: str | None, storage_options: Any) -> pl.LazyFrame:
        sources, kinds = [self.parts[at].source for at in positions], self.parts[positions[0]].origin.study["factors"]
        plain: dict[str, Any] = {"glob": False, "hive_partitioning": False, "storage_options": storage_options}
        schema = pl.scan_parquet(sources[0], **plain).collect_schema()
        if file_column in schema:
            raise SimperfError(
                f"{sources[0]} already has a column {file_column!r}: choose another {argument('file_column')}."
            )
        replaced, doubled = self._replaced[positions[0]], self._doubled.filter(pl.col("part").is_in(positions))
        needs_names = file_column or doubled.height
        rows = pl.scan_parquet(sources, **plain, include_file_paths=_SOURCE if needs_names else None)
        if needs_names:
            rows = rows.with_columns(pl.col(_SOURCE).str.extract(r"([^/\\]+)$"))
        if replaced:
            rows = rows.filter(~pl.col("method").is_in(replaced))
        if doubled.height:
            unwanted = self._keys_of(doubled, {name: schema[name] for name in kinds}, kinds)
            on = pl.selectors.by_name(*unwanted.collect_schema()).as_expr()
            rows = rows.join(unwanted, on=on, how="anti", nulls_equal=True, maintain_order="left")
        if replaced or doubled.height:
            columns = self.kept.filter(pl.col("part").is_in(positions))["columns"].unique()
            used = {*kinds, *OWN_COLUMNS, *(name for at in columns for own in self._table.columns[at] for name in own)}
            rows = rows.drop(pl.selectors.by_name(*(name for name in schema if name not in used)))
        return rows.rename({_SOURCE: file_column}) if file_column else rows.drop(_SOURCE, strict=False)

    def _keys_of(
        self, pieces: pl.DataFrame, types: Mapping[str, pl.DataType], kinds: Mapping[str, str]
    ) -> pl.LazyFrame:
        """The file, the factors, the method and the replication of each fit in these pieces."""
        runs = [
            stored_values(self._table.scenarios[scenario], kinds)
            | {_SOURCE: self.parts[part].name, "method": self._table.methods[method], "rep": [start, stop]}
            for part, scenario, method, start, stop in pieces.select(
                "part", "scenario", "method", "start", "stop"
            ).rows()
        ]
        keys = pl.LazyFrame(runs, {**types, _SOURCE: pl.String, "method": pl.String, "rep": pl.List(pl.Int64)})
        return keys.with_columns(rep=pl.int_ranges(pl.col("rep").list.first(), pl.col("rep").list.last())).explode(
            "rep"
        )


def _joined(tables: Sequence[PieceTable]) -> PieceTable:
    numbers = np.concatenate([table.numbers for table in (PieceTable.of([]), *tables)])
    names: list[dict[Any, int]] = [{}, {}, {}]
    for field, known in enumerate(names if tables else ()):
        lists = [table[field] for table in tables]
        positions = np.array([known.setdefault(name, len(known)) for own in lists for name in own], np.int64)
        firsts = np.cumsum([0, *map(len, lists[:-1])])
        numbers[:, field] = positions[numbers[:, field] + np.repeat(firsts, [len(table.numbers) for table in tables])]
    scenarios, methods, columns = map(list, names)
    return PieceTable(scenarios, methods, columns, numbers)


def gaps(wanted: range, held: Iterable[range]) -> list[range]:
    """The runs of `wanted` that none of `held`, which are in order, covers."""
    found, at = [], wanted.start
    for run in held:
        found.append(range(at, min(run.start, wanted.stop)))
        at = max(at, run.stop)
    return [run for run in (*found, range(at, wanted.stop)) if run]
