"""The rows that a call asked for, out of a store that may hold more, and whether they are enough."""

from collections.abc import Mapping, Sequence

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.runner.design import SCENARIO, Design
from simperf_polars.runner.fit import SECONDS
from simperf_polars.runner.job import Job
from simperf_polars.runner.store.labels import labels_in
from simperf_polars.runner.store.memory import Store

_FIRST, _STOP, _ENOUGH = "\0first", "\0stop", "\0enough"  # names that no factor or output has


class Collected:
    def __init__(self, job: Job, design: Design, store: Store) -> None:
        self._design, self._methods, self._timing, self._store = design, list(job.methods), job.timing, store

    def rows(self, reps: Mapping[int, range]) -> pl.LazyFrame:
        """These replications of each scenario, in an order that does not depend on how they were run."""
        most = max((own.stop for own in reps.values()), default=1)
        method = pl.col("method").cast(pl.Enum(self._methods)).to_physical()
        place = (pl.col(SCENARIO).cast(pl.Int64) * most + pl.col("rep")) * len(self._methods) + method
        return self.unsorted(reps).sort(place, maintain_order=True).drop(SCENARIO)  # one key sorts faster than three

    def unsorted(self, reps: Mapping[int, range]) -> pl.LazyFrame:
        stored, factors = self._store.rows(), self._design.frame
        if stored is None or not reps:
            own = {"rep": pl.Int64, "method": pl.String, "error": pl.String, "warning": pl.String}
            return pl.LazyFrame(schema={SCENARIO: pl.Int64, **factors.schema, **own})
        schema = stored.collect_schema()
        if factors.width:
            ends = {_FIRST: [own.start for own in reps.values()], _STOP: [own.stop for own in reps.values()]}
            # One call may have given whole numbers, and another fractions, of the same factor.
            types = pl.Schema({c.name: c.dtype if c.dtype == schema[c.name] else pl.Float64 for c in factors})
            keys, stored = factors[list(reps)].cast(types), stored.cast(types)
            wanted = pl.DataFrame({SCENARIO: list(reps), **ends}).hstack(keys)
            rows = stored.join(wanted.lazy(), on=factors.columns, nulls_equal=True, maintain_order="left")
            rows = rows.filter(pl.col("rep").is_between(pl.col(_FIRST), pl.col(_STOP), closed="left"))
        else:
            rows = stored.filter(pl.col("rep").is_between(reps[0].start, reps[0].stop, closed="left"))
            rows = rows.with_columns(pl.lit(0).alias(SCENARIO))
        outputs = self._outputs(reps)
        if SECONDS in outputs and schema.get(SECONDS, pl.Null) == pl.Null:
            rows = rows.with_columns(pl.lit(None, pl.Float64).alias(SECONDS))
        return (
            rows.filter(pl.col("method").is_in(self._methods))
            .select(pl.selectors.by_name(SCENARIO, *factors.columns, "rep", "method", *outputs, "error", "warning"))
            .cast(factors.schema)
        )

    def _outputs(self, reps: Mapping[int, range]) -> list[str]:
        names = dict.fromkeys(
            name
            for method in self._methods
            for position, own in reps.items()
            for piece in sorted(self._store.pieces.get((self._design.keys[position], method), ()))
            if piece.start < own.stop and piece.stop > own.start
            for name in piece.outputs
        )
        return [*(name for name in names if name != SECONDS), SECONDS] if self._timing else list(names)

    def satisfied(self, until: pl.Expr, scenarios: Sequence[int], reps: int) -> set[int]:
        """The scenarios in which the expression holds for every method, and for each of a method's estimands."""
        rows = self.unsorted(dict.fromkeys(scenarios, range(1, reps + 1)))
        labels = labels_in(rows, [SCENARIO, *self._design.frame.columns], self._methods)
        try:
            groups = rows.group_by(SCENARIO, "method", *labels).agg(until.alias(_ENOUGH)).collect()
        except pl.exceptions.PolarsError as error:
            raise SimperfError(f"until cannot be computed on the rows: {str(error).splitlines()[0]}") from error
        if groups.schema[_ENOUGH] != pl.Boolean:
            raise SimperfError(
                "until must give one true or false for each method, as pl.col('est').perf.empse_mcse() < 0.01 does."
            )
        return set(scenarios) - set(groups.filter(~pl.col(_ENOUGH).fill_null(False))[SCENARIO])
