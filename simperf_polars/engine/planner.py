"""The query planner: gives each step of the formulas a column, and runs them in as few passes as it can."""

from collections.abc import Iterable, Mapping, Sequence

import polars as pl

from simperf_polars.engine.cells import MOST_BITS, PATTERN, Cells
from simperf_polars.engine.steps import AGGREGATES, Step, Steps, layers, named, of_kind
from simperf_polars.measures.aggregate import COUNT, Aggregate

GROUP = "group"  # in rows held in memory, the column that numbers the groups from 0
CLUSTER = "cluster"  # and the one that numbers the clusters, if there are any
SMALL = 1_000_000  # up to this many rows, a study gives the same bytes in every run, and every check is exact

# What the engine can tell a formula about a group whose scenario is in memory.
REFERENCE = "reference"  # the number of the reference method's group in the same scenario
DISTINCT_REPS, EXPECTED_REPS = "distinct replications", "expected replications"
CONTROL = "control"  # the number of the control's group in the same scenario
_OF_SCENARIO = (REFERENCE, CONTROL, DISTINCT_REPS, EXPECTED_REPS)

Outputs = Mapping[str, pl.Expr]


class Planner(Steps):
    def __init__(self, *, revisits_rows: bool = False, has_clusters: bool = False, step_name: str = "step") -> None:
        super().__init__(_OF_SCENARIO, step_name)
        self.revisits_rows, self.has_clusters = revisits_rows, has_clusters

    def size(self, column: pl.Expr) -> pl.Expr:
        return self.aggregate(Aggregate(COUNT, (), {}))

    def columns_read(self, outputs: Outputs) -> set[str]:
        steps = self.behind(outputs.values())
        read = {name for expr in outputs.values() for name in self.read_by(expr)}
        return read.union(*(step.needs for step in steps)) - named(steps).keys()

    def streams(self, outputs: Outputs, columns: Iterable[str]) -> bool:
        """Whether one streaming pass over rows with these columns gives these outputs."""
        at_once = all(step.turn == 0 and step.kind != "held aggregate" for step in self.behind(outputs.values()))
        return at_once and self.columns_read(outputs) <= set(columns)

    def run(self, rows: pl.LazyFrame, groups: pl.DataFrame, outputs: Outputs, *, small: bool) -> pl.DataFrame:
        """`groups` and the outputs, from rows in memory whose GROUP column indexes `groups`."""
        steps, keys = self.behind(outputs.values()), groups.columns
        for turn in sorted({step.turn for step in steps}):
            due = [step for step in steps if step.turn == turn]
            for aggregates in filter(None, (of_kind(due, kind) for kind in AGGREGATES)):
                needed = self.behind(named(aggregates).values(), ["row"])
                wanted = [step.name for step in needed if step.kind != "row"]
                known = rows.with_columns(pl.lit(groups[name]).gather(pl.col(GROUP)).alias(name) for name in wanted)
                if aggregates[0].kind == "cluster aggregate":
                    found = self._over_clusters(known, aggregates, small=small).sort(GROUP)
                elif small or aggregates[0].kind == "held aggregate":
                    found = self.aggregated(known, [GROUP], aggregates, small=small).sort(GROUP)
                else:
                    found = MergingPass(self, aggregates).of_numbered_groups(known, groups.select(GROUP))
                groups = groups.hstack(found.drop(GROUP))
            groups = _with_steps(groups.lazy(), of_kind(due, "group")).collect(engine="in-memory")
        return groups.select(*(key for key in keys if key not in outputs), **outputs)

    def aggregated(self, rows: pl.LazyFrame, keys: Sequence[str], steps: list[Step], *, small: bool) -> pl.DataFrame:
        """The keys and these aggregates, in one pass."""
        exprs = named(steps)
        rows = self.with_row_steps(rows, exprs.values())
        return _collected(rows, keys, exprs, small=small)

    def _over_clusters(self, rows: pl.LazyFrame, steps: list[Step], *, small: bool) -> pl.DataFrame:
        span = pl.lit(1 << 32, pl.UInt64)
        rows = rows.with_columns(cell=pl.col(GROUP) * span + pl.col(CLUSTER))
        clusters = self.aggregated(rows, ["cell"], steps, small=small).lazy()
        clusters = (clusters.sort("cell") if small else clusters).with_columns((pl.col("cell") // span).alias(GROUP))
        return _collected(clusters, [GROUP], {step.name: pl.sum(step.name) for step in steps}, small=small)

    def with_row_steps(self, rows: pl.LazyFrame, exprs: Iterable[pl.Expr]) -> pl.LazyFrame:
        """The rows with every column that these expressions read."""
        return _with_steps(rows, of_kind(self.behind(exprs, ["row"]), "row"))

    def finished(self, groups: pl.DataFrame, keys: Sequence[str], outputs: Outputs) -> pl.DataFrame:
        """The keys and the outputs, from groups that have all the aggregates."""
        steps = of_kind(self.behind(outputs.values()), "group")
        return _with_steps(groups.lazy(), steps).select(*keys, **outputs).collect(engine="in-memory")


class MergingPass:
    """One pass for aggregates that merge: from the rows to cells, and from any number of cells to their groups."""

    def __init__(self, planner: Planner, aggregates: list[Step]) -> None:
        self._planner, self._merger = planner, Planner(step_name="merge")
        self._cells = Cells({s.name: s.aggregate for s in aggregates if s.aggregate}, planner, self._merger)
        read = self._merger.columns_read(self._cells.merged)
        self._of_each_cell = named(of_kind(planner.behind(map(pl.col, read), []), "aggregate"))

    def cells(self, rows: pl.LazyFrame, keys: Sequence[str], *, small: bool = False) -> pl.LazyFrame:
        """With `small`, the in-memory engine gives the same bytes in every run."""
        cells = _grouped(self._with_pattern(rows), [*keys, PATTERN], self._of_each_cell, small=small)
        return cells.sort(PATTERN) if small else cells

    def merged(self, cells: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
        """The keys and the aggregates of each group."""
        if not keys:
            return self._merged(cells.with_columns(pl.lit(0, pl.UInt32).alias(GROUP)), pl.DataFrame({GROUP: [0]}))
        groups = cells.select(keys).unique().with_row_index(GROUP)
        return self._merged(cells.join(groups, on=keys, nulls_equal=True, maintain_order="left"), groups)

    def of_numbered_groups(self, rows: pl.LazyFrame, groups: pl.DataFrame) -> pl.DataFrame:
        """Polars groups much faster by one integer than by two."""
        span = pl.lit(1 << MOST_BITS, pl.UInt32 if groups.height < 1 << (32 - MOST_BITS) else pl.UInt64)
        rows = self._with_pattern(rows).with_columns(cell=pl.col(GROUP) * span + pl.col(PATTERN))
        cells = _grouped(rows, ["cell"], self._of_each_cell, small=False).collect()
        cell = pl.col("cell")
        return self._merged(cells.with_columns((cell // span).alias(GROUP), (cell % span).alias(PATTERN)), groups)

    def _with_pattern(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        pattern = self._cells.pattern
        rows = self._planner.with_row_steps(rows, [pattern, *self._of_each_cell.values()])
        return rows.with_columns(pattern.alias(PATTERN))

    def _merged(self, cells: pl.DataFrame, groups: pl.DataFrame) -> pl.DataFrame:
        return self._merger.run(cells.lazy(), groups, self._cells.merged, small=True)


def _grouped(rows: pl.LazyFrame, keys: Sequence[str], exprs: Outputs, *, small: bool) -> pl.LazyFrame:
    if not small:
        return rows.group_by(keys).agg(**exprs)
    # Streaming adds rows up in whatever order its threads reach them, which shows in the last digits. A median
    # among the aggregates makes Polars take each group's rows in their own order instead.
    return rows.with_columns(steady=0).group_by(keys or "steady").agg(**exprs, median=pl.median("steady"))


def _collected(rows: pl.LazyFrame, keys: Sequence[str], exprs: Outputs, *, small: bool) -> pl.DataFrame:
    grouped = _grouped(rows, keys, exprs, small=small).collect(engine="in-memory" if small else "auto")
    return grouped[[*keys, *exprs]]


def _with_steps(frame: pl.LazyFrame, steps: Iterable[Step]) -> pl.LazyFrame:
    for layer in layers(steps):
        frame = frame.with_columns(**layer)
    return frame
