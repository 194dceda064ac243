"""Takes formulas apart into named steps, so that a part which many of them need is computed once."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal

import polars as pl

from simperf_polars.measures.aggregate import Aggregate
from simperf_polars.measures.stage import Stage

Kind = Literal["row", "aggregate", "held aggregate", "cluster aggregate", "group"]  # a held one cannot merge
AGGREGATES: tuple[Kind, ...] = ("aggregate", "held aggregate", "cluster aggregate")
_LAST_TURN = 1_000  # clusters are many, so they are grouped only once, when all else is known


@dataclass(frozen=True, eq=False)
class Step:
    name: str
    expr: pl.Expr
    kind: Kind
    needs: frozenset[str]  # the steps and the columns that it reads
    turn: int  # the pass over the rows in which it can be computed, from 0
    depth: int  # steps of one depth do not need each other
    aggregate: Aggregate | None = None


class Steps(Stage):
    """A stage that notes each part of a formula, and hands back a reference to it."""

    def __init__(self, group_columns: Collection[str] = (), step_name: str = "step") -> None:
        super().__init__()
        self._step_name = step_name
        self._steps: dict[str, Step] = {}
        self._names: dict[object, str] = {}
        self._group_columns = group_columns

    def refer_to(self, name: str) -> pl.Expr:
        return pl.col(name)

    def read_by(self, expr: pl.Expr) -> set[str]:
        return set(expr.meta.root_names())

    def keep(self, expr: pl.Expr) -> pl.Expr:
        needs = self.read_by(expr)
        if not needs or (len(needs) == 1 and expr.meta.eq(self.refer_to(min(needs)))):
            return expr
        return self._add(expr, "group" if all(map(self._is_per_group, needs)) else "row", needs)

    def aggregate(self, aggregate: Aggregate) -> pl.Expr:
        expr = super().aggregate(aggregate)
        kind: Kind = "aggregate" if aggregate.reduction.merge else "held aggregate"
        kind = "cluster aggregate" if aggregate.reduction.per_cluster else kind
        return self._add(expr, kind, self.read_by(expr), aggregate)

    def _add(self, expr: pl.Expr, kind: Kind, needs: set[str], aggregate: Aggregate | None = None) -> pl.Expr:
        name = self._names.setdefault(expr.meta, f"{self._step_name}{len(self._steps)}")
        if name not in self._steps:
            earlier = [self._steps[need] for need in needs if need in self._steps]
            turn = max((step.turn + 1 if _needs_new_pass(kind, step) else step.turn for step in earlier), default=0)
            turn = _LAST_TURN if kind == "cluster aggregate" else turn
            depth = 1 + max((step.depth for step in earlier), default=0)
            self._steps[name] = Step(name, expr, kind, frozenset(needs), turn, depth, aggregate)
        return self.refer_to(name)

    def _is_per_group(self, name: str) -> bool:
        return name in self._group_columns or (name in self._steps and self._steps[name].kind != "row")

    def behind(self, exprs: Iterable[pl.Expr], kinds: Collection[Kind] | None = None) -> list[Step]:
        """The steps that these expressions need, directly or not. With `kinds`, the search ends at any other kind."""
        names = {name for expr in exprs for name in self.read_by(expr)}
        for step in reversed(self._steps.values()):
            if step.name in names and (kinds is None or step.kind in kinds):
                names |= step.needs
        return [step for step in self._steps.values() if step.name in names]


def _needs_new_pass(kind: Kind, needed: Step) -> bool:
    """Rows can see a group's value only in the pass after the one that found it."""
    return kind != "group" and needed.kind != "row"


def of_kind(steps: Iterable[Step], *kinds: Kind) -> list[Step]:
    return [step for step in steps if step.kind in kinds]


def named(steps: Iterable[Step]) -> dict[str, pl.Expr]:
    return {step.name: step.expr for step in steps}


def layers(steps: Iterable[Step]) -> list[dict[str, pl.Expr]]:
    """The steps in batches, each of which needs only the batches before it."""
    by_depth = defaultdict(list)
    for step in steps:
        by_depth[step.depth].append(step)
    return [named(by_depth[depth]) for depth in sorted(by_depth)]
