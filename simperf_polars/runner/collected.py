"""The rows that a call asked for, out of a store that may hold more."""

from collections.abc import Iterator, Mapping

import polars as pl

from simperf_polars.runner.design import SCENARIO, Design
from simperf_polars.runner.fit import SECONDS
from simperf_polars.runner.job import Job
from simperf_polars.runner.store.folder import Folder
from simperf_polars.runner.store.labels import Labels, labelled
from simperf_polars.runner.store.memory import Store
from simperf_polars.runner.store.parts import Piece

Wanted = Mapping[int, Mapping[str, range]]  # the replications of each method, by the position of the scenario

_FIRST, _STOP = "\0first", "\0stop"  # names that no factor or output has
_IS_WANTED = pl.col("rep").is_between(pl.col(_FIRST), pl.col(_STOP), closed="left")


class Collected:
    def __init__(self, job: Job, design: Design, store: Store) -> None:
        self._design, self._methods, self._timing, self._store = design, list(job.methods), job.timing, store

    def pieces(self, wanted: Wanted) -> Iterator[Piece]:
        """Those that hold any of these replications."""
        for method in self._methods:
            for position, own in wanted.items():
                if reps := own.get(method):
                    held = sorted(self._store.pieces.get((self._design.keys[position], method), ()))
                    yield from (piece for piece in held if piece.start < reps.stop and piece.stop > reps.start)

    def labelled(self, wanted: Wanted) -> tuple[pl.LazyFrame, Labels]:
        """The rows, with a failed fit counted for each estimand, and the outputs that tell the estimands apart."""
        stored = self._store.rows()
        rows = self._among(stored, wanted)
        if stored is None or not self._store.has_labels(stored):
            return rows, {}
        if not isinstance(self._store, Folder):  # or each look at the labels would select the rows again
            rows = rows.collect(engine="in-memory").lazy()
        recorded = {name for piece in self.pieces(wanted) for name in piece.recorded}
        return labelled(rows, self._design.frame.columns, self._methods, {SCENARIO, *recorded})

    def sorted(self, rows: pl.LazyFrame, most_reps: int) -> pl.LazyFrame:
        """The rows in an order that does not depend on how they were run."""
        method = pl.col("method").cast(pl.Enum(self._methods)).to_physical()
        place = (pl.col(SCENARIO).cast(pl.Int64) * most_reps + pl.col("rep")) * len(self._methods) + method
        return rows.sort(place, maintain_order=True).drop(SCENARIO)  # one key sorts faster than three

    def rows(self, wanted: Wanted) -> pl.LazyFrame:
        """The rows as they are stored, with the position of their scenario."""
        return self._among(self._store.rows(), wanted)

    def _among(self, stored: pl.LazyFrame | None, wanted: Wanted) -> pl.LazyFrame:
        factors = self._design.frame
        if stored is None or not wanted:
            own = {"rep": pl.Int64, "method": pl.String, "error": pl.String, "warning": pl.String}
            return pl.LazyFrame(schema={SCENARIO: pl.Int64, **factors.schema, **own})
        outputs = self._outputs(wanted)
        rows = self._in_scenarios(stored, wanted).filter(pl.col("method").is_in(self._methods))
        if any(len(own) < len(self._methods) or len(set(own.values())) > 1 for own in wanted.values()):
            ends = [(at, method, reps.start, reps.stop) for at, own in wanted.items() for method, reps in own.items()]
            of_methods = pl.LazyFrame(ends, [SCENARIO, "method", _FIRST, _STOP], orient="row")
            rows = rows.join(of_methods, on=[SCENARIO, "method"], maintain_order="left").filter(_IS_WANTED)
        if SECONDS in outputs and stored.collect_schema().get(SECONDS, pl.Null) == pl.Null:
            rows = rows.with_columns(pl.lit(None, pl.Float64).alias(SECONDS))
        columns = pl.selectors.by_name(SCENARIO, *factors.columns, "rep", "method", *outputs, "error", "warning")
        return rows.select(columns).cast(factors.schema)

    def _in_scenarios(self, stored: pl.LazyFrame, wanted: Wanted) -> pl.LazyFrame:
        """The rows of these scenarios, from the first replication that any method wants to the last."""
        factors, schema = self._design.frame, stored.collect_schema()
        firsts = [min(reps.start for reps in own.values()) for own in wanted.values()]
        stops = [max(reps.stop for reps in own.values()) for own in wanted.values()]
        if not factors.width:
            rows = stored.filter(pl.col("rep").is_between(firsts[0], stops[0], closed="left"))
            return rows.with_columns(pl.lit(0, pl.Int64).alias(SCENARIO))
        # One call may have given whole numbers, and another fractions, of the same factor.
        types = pl.Schema({c.name: c.dtype if c.dtype == schema[c.name] else pl.Float64 for c in factors})
        ends = pl.DataFrame({SCENARIO: list(wanted), _FIRST: firsts, _STOP: stops})
        scenarios = ends.hstack(factors[list(wanted)].cast(types)).lazy()
        rows = stored.cast(types).join(scenarios, on=factors.columns, nulls_equal=True, maintain_order="left")
        return rows.filter(_IS_WANTED).drop(_FIRST, _STOP)

    def _outputs(self, wanted: Wanted) -> list[str]:
        pieces = list(self.pieces(wanted))
        names = dict.fromkeys(name for piece in pieces for name in piece.outputs)
        names |= dict.fromkeys(name for piece in pieces for name in piece.recorded)
        return [*(name for name in names if name != SECONDS), SECONDS] if self._timing else list(names)
