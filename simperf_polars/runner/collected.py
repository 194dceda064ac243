"""The rows that a call asked for, out of a store that may hold more, and whether they are enough."""

from collections.abc import Mapping, Sequence

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.runner.design import OWN_COLUMNS, Design
from simperf_polars.runner.outputs import label_names
from simperf_polars.runner.store import Store

_INDEX, _LAST = "\0scenario", "\0last"  # names that no factor or output has


class Collected:
    def __init__(self, design: Design, methods: Sequence[str], store: Store) -> None:
        self._design, self._methods, self._store = design, methods, store

    def rows(self, reps: Mapping[int, int]) -> pl.LazyFrame:
        """Each scenario's first replications, in an order that does not depend on how they were run."""
        method = pl.col("method").cast(pl.Enum(self._methods)).to_physical()
        place = (pl.col(_INDEX).cast(pl.Int64) * max(reps.values()) + pl.col("rep")) * len(self._methods) + method
        return self._unsorted(reps).sort(place, maintain_order=True).drop(_INDEX)  # one key sorts faster than three

    def _unsorted(self, reps: Mapping[int, int]) -> pl.LazyFrame:
        stored, factors = self._store.rows(), self._design.frame
        schema = stored.collect_schema()
        wanted = pl.DataFrame({_INDEX: list(reps), _LAST: list(reps.values())})
        if factors.width:
            wanted = wanted.hstack(factors[list(reps)].cast({name: schema[name] for name in factors.columns}))
            rows = stored.join(wanted.lazy(), on=factors.columns, nulls_equal=True, maintain_order="left")
        else:
            rows = stored.with_columns(pl.lit(0).alias(_INDEX), pl.lit(reps[0]).alias(_LAST))
        pieces = (
            piece
            for method in self._methods
            for index, last in reps.items()
            for piece in sorted(self._store.pieces[self._design.keys[index], method])
            if piece.start <= last
        )
        outputs = dict.fromkeys(name for piece in pieces for name in piece.outputs)
        return (
            rows.filter(pl.col("rep") <= pl.col(_LAST), pl.col("method").is_in(self._methods))
            .select(pl.selectors.by_name(_INDEX, *factors.columns, "rep", "method", *outputs, "error", "warning"))
            .cast(factors.schema)
        )

    def satisfied(self, until: pl.Expr, scenarios: Sequence[int], reps: int) -> set[int]:
        """The scenarios in which the expression holds for every method, and for each of a method's estimands."""
        rows = self._unsorted(dict.fromkeys(scenarios, reps))
        try:
            groups = rows.group_by(_INDEX, "method", *self._labels(rows)).agg(until.alias(_LAST)).collect()
        except pl.exceptions.PolarsError as error:
            raise SimperfError(f"until cannot be computed on the rows: {str(error).splitlines()[0]}") from error
        if groups.schema[_LAST] != pl.Boolean:
            raise SimperfError(
                "until must give one true or false for each method, as pl.col('est').perf.empse_mcse() < 0.01 does."
            )
        return set(scenarios) - set(groups.filter(~pl.col(_LAST).fill_null(False))[_INDEX])

    def _labels(self, rows: pl.LazyFrame) -> list[str]:
        names: dict[str, None] = {}
        for method in self._methods:
            first = rows.filter(pl.col("error").is_null(), method=method).bottom_k(1, by=[_INDEX, "rep"])
            fit = rows.join(first, on=[_INDEX, "rep", "method"], how="semi").collect()
            if fit.height > 1:
                names |= dict.fromkeys(label_names(fit.drop(_INDEX, *OWN_COLUMNS).to_dicts()))
        return list(names)
