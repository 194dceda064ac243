"""Lists of like tables, stacked."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io import labels
from simperf_polars.io.folders.keys import typed
from simperf_polars.io.formats.r import records, simdesign
from simperf_polars.io.formats.r.frames import ROW, beside, lacking_in
from simperf_polars.io.formats.r.objects import NA_INTEGER, NULL, RObject
from simperf_polars.io.formats.r.vectors import Column, as_table, from_cells
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.stacking import stack
from simperf_polars.io.table import Table, free_name
from simperf_polars.notes import Note
from simperf_polars.notes import files as file_notes

DEEPEST = 20  # lists within lists that are searched
Path = tuple[str, ...]
_FEW = 20  # elements, which may as well be read one by one
_REPLICATION = re.compile(r"(rep[a-z]*|sim[a-z]*|iter[a-z]*|run|result|job|seed|batch|chunk|trial)[ ._=-]?\d+", re.I)
_OUTER = "\0outer"


@dataclass(frozen=True, eq=False)
class Candidate:
    """A table in an R file, or why it cannot be read, which matters only if it is chosen."""

    table: Table | SimperfError
    path: Path = ()
    loose: bool = False  # vectors that could make a table, but are as likely to be settings

    @property
    def columns(self) -> frozenset[str]:
        return frozenset(self.table.columns if isinstance(self.table, Table) else ())

    @property
    def height(self) -> int:
        return int(self.table.frame.select(pl.len()).collect().item()) if isinstance(self.table, Table) else 0

    def take(self) -> Table:
        if isinstance(self.table, SimperfError):
            raise self.table
        return self.table


def attempt(read: Callable[[], Table], *, loose: bool = False) -> Candidate:
    try:
        return Candidate(read(), loose=loose)
    except SimperfError as error:
        return Candidate(error, loose=loose)


def then(found: Candidate, change: Callable[[Table], Table]) -> Candidate:
    return replace(attempt(lambda: change(found.take()), loose=found.loose), path=found.path)


@dataclass(frozen=True)
class Stacks:
    source: str
    options: ReadOptions
    search: Callable[..., list[Candidate]]  # for the tables in an element
    read_frame: Callable[[RObject, int], Table]

    def of(
        self, items: Sequence[RObject], steps: Path, depth: int, *, named: bool
    ) -> tuple[list[Candidate], list[tuple[int, Candidate]]]:
        """The stacks that the elements make, each with `ROW`, and the tables that are in none, with their positions."""
        failed = {i for i, item in enumerate(items) if item.is_failure or (not named and _is_all_missing(item))}
        if not steps and len(items) - len(failed) > _FEW:
            quick = self._by_part(items, failed, depth, named) or self._bound(items, failed, depth, named)
            if quick:
                return quick, []
        by_path: dict[tuple[Path, bool], list[tuple[int, Candidate]]] = {}
        for i, item in enumerate(items):
            if i not in failed and not (named and item.is_vector and not item.names and len(item.shape) < 2):
                for found in self.search(item, steps, depth, is_replication=not named):
                    by_path.setdefault((found.path, found.loose), []).append((i, found))
        # list(est = c(a = 1, b = 2), se = ...) is one table, and its rows are only a stack if they hold the outputs.
        rows = by_path.get((("*",), True), [])
        if rows and all(records.is_flat(items[i]) and not self._has_outputs(found) for i, found in rows):
            del by_path[("*",), True]
        stacks, apart = [], []
        has_tables = any(not loose for _, loose in by_path)
        for (path, loose), members in by_path.items():
            if not (alike := self._alike(members, named, len(items) - len(failed))):
                apart += members
                continue
            made = attempt(partial(self._stacked, alike, items, named), loose=loose and (named or has_tables))
            stacks.append(replace(made, path=("*", *path)))
        return stacks, apart

    def _has_outputs(self, found: Candidate) -> bool:
        return any(map(self.options.is_output, found.columns))

    def _alike(
        self, members: Sequence[tuple[int, Candidate]], named: bool, elements: int
    ) -> list[tuple[int, Candidate]]:
        """The members to stack. A list of the results, the design and a summary is no stack."""
        results = [member for member in members if self._has_outputs(member[1])]
        ((columns, count),) = Counter(found.columns for _, found in members).most_common(1)
        if not named and 2 * count > len(members) and (count > 1 or elements == 1):
            return list(members)
        shared = frozenset.intersection(*(found.columns for _, found in results)) if results else frozenset()
        if len(results) > 1 and all(2 * len(shared) > len(found.columns) for _, found in results):
            return results
        alike = [member for member in members if member[1].columns == columns]
        return alike if count > 1 and 2 * count > len(members) and not results else []

    def _stacked(self, members: Sequence[tuple[int, Candidate]], items: Sequence[RObject], named: bool) -> Table:
        used = {i for i, _ in members}
        notes = self._left_out([item for i, item in enumerate(items) if i not in used], len(items), named)
        return self._joined([(found.take(), pl.repeat(i, pl.len())) for i, found in members]).with_notes(*notes)

    def _by_part(self, items: Sequence[RObject], failed: set[int], depth: int, named: bool) -> list[Candidate]:
        """The quick way for a long list of like lists that hold tables: each part is stacked on its own."""
        lists = [item for i, item in enumerate(items) if i not in failed]
        first, names = lists[0], lists[0].names
        if first.classes or not names or simdesign.is_condition(first) or depth > DEEPEST:
            return []
        if any(item.kind != "list" or item.shape or item.names != names for item in lists):
            return []
        parts = {name: [item.member(name) for item in items] for name in names}
        vectors = [name for name in names if all(map(self._is_column, parts[name]))]
        if vectors == names or (records.is_flat(first) and any(map(self.options.is_output, names))):
            return []
        if any(first.member(name).shape for name in names if self.options.is_output(name)):
            return []  # matrices such as est and se belong together
        settings = [records.settings_of(item, self.options) for item in items]
        in_use = dict.fromkeys(name for own in settings for name in own)
        keys = {name: column for name in in_use if (column := from_cells([own.get(name, NULL) for own in settings]))}

        def keyed(table: Table) -> Table:
            added = list(lacking_in(table, keys).items())
            return beside(as_table(added, self.source), table, keep_row=True) if added else table

        by_path: dict[Path, list[tuple[int, Candidate]]] = {}
        for place, name in enumerate(names):
            for found in [] if name in vectors else self.of(parts[name], (), depth + 1, named=named)[0]:
                by_path.setdefault(found.path[1:], []).append((place, then(found, keyed)))
        stacks = []
        for path, members in by_path.items():
            if alike := self._alike(members, True, len(names)):
                stacks.append(replace(attempt(partial(self._interleaved, first, alike)), path=("*", "*", *path)))
            else:
                stacks += [replace(found, path=("*", names[place], *path)) for place, found in members]
        return stacks + [replace(one, loose=bool(stacks)) for one in self._bound(items, failed, depth, named, True)]

    def _is_column(self, part: RObject) -> bool:
        """Whether a part of a replication is a plain vector, and no table of its own as c(est = b, se = s) is."""
        is_plain = part.is_vector and not part.shape and not any(map(self.options.is_output, part.names))
        return is_plain or part.is_failure

    def _interleaved(self, element: RObject, parts: Sequence[tuple[int, Candidate]]) -> Table:
        """The stacks of like parts, such as each replication's ols and iv, as one with the parts' names."""
        tables = [(found.take(), pl.lit(place)) for place, found in parts]
        joined = self._joined([(replace(t, frame=t.frame.rename({ROW: _OUTER})), place) for t, place in tables])
        table = self.keyed(element, "position", joined)
        return replace(table, frame=table.frame.rename({_OUTER: ROW}).sort(ROW, maintain_order=True))

    def _bound(
        self, items: Sequence[RObject], failed: set[int], depth: int, named: bool, only_vectors: bool = False
    ) -> list[Candidate]:
        """The quick way for a long list of small, plain tables."""
        positions = [i for i in range(len(items)) if i not in failed]
        if not (only_vectors or all(records.is_flat(items[i]) for i in positions)):
            return []
        try:
            frames = [records.as_frame(items[i], self.options, is_replication=True) for i in positions]
            runs = None if None in frames else records.bound([frame for frame in frames if frame])
        except SimperfError:  # one is too large, which matters only if it is needed
            return []
        if not runs:
            return []
        if named and len({frozenset(frame.names) for frame, _ in runs}) > 1:
            return []

        def read() -> Table:
            parts, at = [], 0
            for frame, heights in runs:
                rows = pl.Series(np.repeat(positions[at : at + len(heights)], heights))
                parts.append((self.read_frame(frame, depth), pl.lit(rows)))
                at += len(heights)
            return self._joined(parts).with_notes(*self._left_out([items[i] for i in failed], len(items), named))

        return [replace(attempt(read, loose=records.is_bare(items[positions[0]])), path=("*",))]

    def _joined(self, parts: Sequence[tuple[Table, pl.Expr]]) -> Table:
        tables = [replace(t, frame=t.frame.with_columns(row.cast(pl.Int64).alias(ROW))) for t, row in parts]
        whole = stack(labels.applied(tables, self.options), self.options)
        return replace(whole, frame=whole.frame.collect().lazy())

    def _left_out(self, items: Sequence[RObject], length: int, named: bool) -> Iterator[Note]:
        if count := sum(not named or item.is_failure or item.is_frame for item in items):
            yield file_notes.left_out_of_a_list(file=self.source, count=count, length=length)

    def keyed(self, item: RObject, position: str, table: Table) -> Table:
        """With the list's names or positions as a column."""
        if names := item.names:
            keys = simdesign.factors_in(names)
            columns = [(key, Column(typed(texts))) for key, texts in keys.items()] or [
                (free_name("name", table.columns), Column(pl.Series(names), list(dict.fromkeys(names))))
            ]
        else:
            columns = [(free_name(position, table.columns), Column(pl.int_range(1, len(item.items) + 1, eager=True)))]
        if names and self.options.knows_outputs and not any(self.options.uses(name) for name, _ in columns):
            table = table.with_notes(*self._pooled(table, names, [name for name, _ in columns]))
        return beside(as_table(columns, self.source), table)

    def _pooled(self, table: Table, names: Sequence[str], added: Sequence[str]) -> Iterator[Note]:
        """Note that named tables are pooled, unless their names say that they are replications."""
        keys = [name for name in table.columns if self.options.is_key(name)]
        rows = table.frame.select(pl.selectors.by_name(ROW, *keys)).unique().collect()
        stacked = [names[row] for row in rows[ROW].unique().sort()]
        is_pooled = rows.drop(ROW).is_duplicated().any() if keys else True
        are_replications = all(map(_REPLICATION.fullmatch, stacked)) or names == [*map(str, range(1, len(names) + 1))]
        if is_pooled and len(set(stacked)) > 1 and not are_replications:
            yield file_notes.pooled_tables(file=self.source, tables=stacked, columns=added)


def _is_all_missing(item: RObject) -> bool:
    """rep(NA, 2) in place of c(est = b, se = s), which has no names to say where its values belong."""
    return item.kind == "logical" and not item.attributes and bool((item.values == NA_INTEGER).all())
