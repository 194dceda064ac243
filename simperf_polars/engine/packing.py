"""A formula as one expression that names each of its aggregates once.

Only Polars' streaming `group_by` shares repeated parts of an expression; anywhere else it computes every copy. So the
aggregates go into a struct, and the rest of the formula reads its fields.
"""

from collections.abc import Callable, Iterable

import polars as pl

from simperf_polars.engine.steps import AGGREGATES, Step, Steps, layers, named, of_kind
from simperf_polars.measures.stage import Stage, as_struct
from simperf_polars.measures.usable import Columns

Build = Callable[[Stage, Columns], pl.Expr]


def one_expression(build: Build, columns: Columns) -> pl.Expr:
    """What `build` makes of these columns, with one value for each group."""
    packer = _Packer()
    data = {role: column for role, column in columns.items() if isinstance(column, pl.Expr)}
    result = build(packer, {**columns, **{role: packer.refer_to(role) for role in data}})
    if any(step.turn > 0 for step in packer.behind([result])):
        return packer.in_several_passes(result, data)
    # In one pass the rows' own steps stay inside the aggregates, which is what lets the query stream.
    packer = _Packer()
    return packer.in_one_pass(build(packer, columns))


class _Packer(Steps):
    """Steps that are fields in a list of structs: one struct for the group, or one for each of its rows."""

    def __init__(self) -> None:
        super().__init__()
        self._fields: dict[str, str] = {}

    def refer_to(self, name: str) -> pl.Expr:
        # Polars plans `pl.field` much faster, but cannot reduce it to one value.
        field = pl.field(name) if self._is_per_group(name) else pl.element().struct.field(name)
        self._fields[str(field)] = name
        return field

    def read_by(self, expr: pl.Expr) -> set[str]:
        parts = expr.meta.pop()
        if len(parts) <= 1 and (text := str(expr)) in self._fields:
            return {self._fields[text]}
        return {name for part in parts for name in self.read_by(part)}

    def in_one_pass(self, result: pl.Expr) -> pl.Expr:
        last = self.behind([result], ["group"])
        # Fields can be used inside a list without leaving the streaming engine.
        return _finished(pl.concat_list(as_struct(named(of_kind(last, *AGGREGATES)))), last, result)

    def in_several_passes(self, result: pl.Expr, data: dict[str, pl.Expr]) -> pl.Expr:
        """Each row carries the steps so far, with its group's values repeated, for only as long as they are needed."""
        last = self.behind([result], ["group"])
        aggregates = named(of_kind(last, *AGGREGATES))
        needed, batches = self._needs_of(aggregates), list[dict[str, pl.Expr]]()
        for batch in reversed(layers(self.behind(aggregates.values()))):
            carried = needed - batch.keys()
            batches.insert(0, {name: self.refer_to(name) for name in sorted(carried)} | batch)
            needed = carried | self._needs_of(batch)
        rows = as_struct(data).implode()
        for batch in batches:
            rows = rows.list.eval(pl.element().struct.eval(**batch))
        return _finished(rows.list.eval(as_struct(aggregates)), last, result)

    def _needs_of(self, names: Iterable[str]) -> set[str]:
        return {need for name in names for need in self._steps[name].needs}


def _finished(aggregates: pl.Expr, steps: list[Step], result: pl.Expr) -> pl.Expr:
    """The result, from a list that holds one struct of the aggregates."""
    fields = pl.element()
    for layer in layers(of_kind(steps, "group")):
        fields = fields.struct.with_fields(**layer)
    return aggregates.list.eval(fields.struct.eval(result=result).struct.field("result")).list.first()
