"""Finding the tables in an R object."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.formats.r import records, simdesign
from simperf_polars.io.formats.r.arrays import dimension_keys, dimension_names, from_array, side_by_side
from simperf_polars.io.formats.r.frames import ROW, FrameReader, beside, lacking_in
from simperf_polars.io.formats.r.objects import NULL, RObject, character, data_frame, named_list
from simperf_polars.io.formats.r.stacks import DEEPEST, Candidate, Path, Stacks, attempt, then
from simperf_polars.io.formats.r.vectors import as_table, from_cells, from_vector
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table
from simperf_polars.notes import files as file_notes


@dataclass(frozen=True)
class TableFinder:
    source: str
    options: ReadOptions
    opens_models: bool = False  # whether to look inside lists that have a class, such as a fitted model

    @property
    def _stacks(self) -> Stacks:
        return Stacks(self.source, self.options, self.tables, self._frame)

    def tables(
        self, item: RObject, steps: Path = (), depth: int = 0, *, is_replication: bool = False
    ) -> list[Candidate]:
        """Those at the end of `steps`, or anywhere below it."""
        if depth > DEEPEST + len(steps):
            return []
        if steps:
            return self._along(item, steps, depth)
        if item.is_frame:
            return [attempt(partial(self._frame, item, depth))]
        if len(item.shape) > 1 and (item.is_vector or item.kind == "list"):
            return self._array(item, depth)
        if item.kind == "S4 object" and not depth:
            item = named_list({name: slot for name, slot in item.attributes.items() if name != "class"})
        if (parallel := side_by_side(item, self.options)) is not None:
            return [self._with_keys(item, found) for found in self._array(parallel, depth)]
        found = []
        is_closed = item.kind == "environment" or (item.kind == "list" and item.classes not in ([], ["list"], ["AsIs"]))
        if is_closed and depth and not (self.opens_models and item.kind == "list"):
            return []
        if item.items:
            found = self._members(item, (), depth)
        vectors = partial(records.as_frame, item, self.options, is_replication=is_replication)
        loose = self._loose(vectors, depth)
        return [*found, *(then(one, partial(self._with_leftovers, item)) for one in loose)]

    def _with_leftovers(self, item: RObject, table: Table) -> Table:
        """Note the single values of a workspace that stand beside its vectors: a loop leaves its last ones there."""
        lengths = {name: len(item.member(name).values) for name in table.columns} if item.kind == "workspace" else {}
        single = [name for name, length in lengths.items() if length == 1 and self.options.uses(name)]
        if single and max(lengths.values()) > 1:
            return table.with_notes(file_notes.workspace_variable(file=self.source, columns=single))
        return table

    def _loose(self, make: Callable[[], RObject | None], depth: int) -> list[Candidate]:
        try:
            frame = make()
        except SimperfError as error:
            return [Candidate(error, loose=True)]
        return [attempt(partial(self._frame, frame, depth), loose=True)] if frame else []

    def _frame(self, frame: RObject, depth: int, unnest: str | None = None) -> Table:
        table = FrameReader(self.source, self.options, partial(self._cells, depth=depth + 1)).read(frame, unnest)
        if not unnest and simdesign.is_summary(frame):
            return table.with_notes(file_notes.simdesign_summary(file=self.source))
        return table

    def _cells(self, cells: Sequence[RObject], depth: int) -> Table | None:
        stacks = self._stacks.of(cells, (), depth, named=False)[0]
        wanted = [found for found in stacks if any(map(self.options.is_output, found.columns))] or stacks
        return min(wanted, key=lambda found: found.loose).take() if wanted else None

    def _array(self, array: RObject, depth: int) -> list[Candidate]:
        def of_values() -> Table:
            cells = from_vector(array) if array.is_vector else from_cells(array.items)
            if cells is None:
                raise SimperfError(f"{self.source} has an array of lists that hold no tables.")
            return from_array(array, cells, self.source, self.options)

        def keyed(table: Table) -> Table:
            return beside(as_table(dimension_keys(array, None, table.columns, self.source), self.source), table)

        is_named = any(dimension_names(array))
        if array.kind == "list" and len(array.shape) == 2 and is_named:
            fits = _fits_in(array, self.options)
            return [replace(found, loose=False) for found in self._members(fits, (), depth, position="rep")]
        # Each cell may hold a whole fit, as simsalapar and outer() leave them.
        cells = (cell for cell in array.items if not cell.is_failure)
        has_fits = any((cell.items and cell.names) or len(cell.items or cell.names) > 1 for cell in cells)
        if has_fits and (stacks := self._stacks.of(array.items, (), depth + 1, named=False)[0]):
            return [then(found, keyed) for found in stacks]
        return [attempt(of_values, loose=not is_named)]

    def _along(self, item: RObject, steps: Path, depth: int) -> list[Candidate]:
        for size in range(len(steps), 0, -1):  # a name may hold a slash
            step, rest = "/".join(steps[:size]), steps[size:]
            if item.is_frame and step in item.names and not item.member(step).is_frame:
                return [] if rest else [attempt(partial(self._frame, item, depth, step))]
            if (inner := _child(item, step)) is not NULL:
                return [self._with_keys(item, found) for found in self.tables(inner, rest)]
        if item.kind == "list" and not item.is_frame:  # the same part of each element
            return self._members(item, steps[1:] if steps[0] == "*" else steps, depth)
        return []

    def _members(self, item: RObject, steps: Path, depth: int, position: str = "position") -> list[Candidate]:
        if simdesign.is_condition(item) and not steps:
            found = self.tables(item.member("results"), (), depth + 1)
            return [replace(self._with_keys(item, one), path=("results", *one.path), loose=False) for one in found]
        names = item.names
        if item.kind == "list":
            stacks, apart = self._stacks.of(item.items, steps, depth + 1, named=bool(names))
        else:
            stacks, apart = [], [(i, f) for i, part in enumerate(item.items) for f in self.tables(part, (), depth + 1)]
        keyed = [then(found, partial(self._stacks.keyed, item, position)) for found in stacks]
        single = [replace(f, path=((names[i] if names else "") or str(i + 1), *f.path)) for i, f in apart]
        return keyed + [self._with_keys(item, found) for found in single]

    def _with_keys(self, parent: RObject, found: Candidate) -> Candidate:
        """With SimDesign's condition, and with the settings in use."""
        settings, factors = records.settings_of(parent, self.options), simdesign.factors_of(parent)

        def keyed(table: Table) -> Table:
            added = lacking_in(table, settings)
            if added and parent.kind == "workspace":  # where a loop leaves its last values
                table = table.with_notes(file_notes.workspace_variable(file=self.source, columns=list(added)))
            keys = {name: part for name, part in (added | factors).items() if len(part.values) == 1 or part.is_frame}
            rows = table.frame.with_columns(pl.repeat(0, pl.len()).alias(ROW))
            return beside(self._frame(data_frame(keys), DEEPEST), replace(table, frame=rows))

        return then(found, keyed) if settings or factors else found


def _fits_in(matrix: RObject, options: ReadOptions) -> RObject:
    """A matrix of lists as the lists that it was made of: replicate() puts each in a column, and rbind() in a row."""
    (rows, columns), height = dimension_names(matrix), max(matrix.shape[0], 1)
    if rows and not any(map(options.is_output, columns)):
        headers, names, fits = (
            rows,
            columns,
            [matrix.items[i : i + height] for i in range(0, len(matrix.items), height)],
        )
    else:
        headers, names, fits = columns, rows, [matrix.items[i::height] for i in range(min(height, len(matrix.items)))]
    lists = [named_list(dict(zip(headers, fit, strict=False))) for fit in fits]
    return RObject("list", lists, {"names": character(names)} if len(set(names)) == len(names) else {})


def _child(item: RObject, step: str) -> RObject:
    """By name, by position from 1, or among the attributes."""
    if step in item.names and item.items:
        return item.member(step)
    if step.isdecimal() and len(step) < 10 and 0 < int(step) <= len(item.items) and not item.is_frame:
        return item.items[int(step) - 1]
    if step == "stored_results" and (stored := simdesign.stored_results(item)) is not NULL:
        return stored
    return NULL if step in ("names", "class", "row.names", "dim", "dimnames") else item.attribute(step)
