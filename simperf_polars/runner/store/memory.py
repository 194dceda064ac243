"""Finished replications, in memory."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import polars as pl

from simperf_polars.io.table import Table
from simperf_polars.runner.store.fingerprint import software
from simperf_polars.runner.store.parts import Piece
from simperf_polars.runner.store.plan import Plan
from simperf_polars.runner.store.rows import stacked, table_of_run


class Store:
    def __init__(self) -> None:
        self.pieces: defaultdict[tuple[str, str], list[Piece]] = defaultdict(list)  # by scenario and method
        self.succeeded: set[str] = set()  # the methods that have, at least once
        self.frames: list[pl.DataFrame] = []

    def add(self, pieces: Iterable[Piece], frames: Iterable[pl.DataFrame]) -> None:
        self._note(pieces)
        self.frames.extend(frames)

    def _note(self, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            self.pieces[piece.scenario, piece.method].append(piece)
            if piece.succeeded:
                self.succeeded.add(piece.method)

    def lacking(self, key: str, methods: Sequence[str], reps: range) -> Iterator[tuple[tuple[str, ...], range]]:
        """The runs of these replications that a scenario lacks, each with the methods that lack it."""
        edges: dict[int, list[tuple[str, int]]] = {reps.start: [], reps.stop: []}
        for method in methods:
            for piece in self.pieces.get((key, method), ()):
                edges.setdefault(piece.start, []).append((method, 1))
                edges.setdefault(piece.stop, []).append((method, -1))
        held = dict.fromkeys(methods, 0)
        for start, stop in pairwise(sorted(edge for edge in edges if edge <= reps.stop)):
            for method, change in edges[start]:
                held[method] += change
            if start >= reps.start and (without := tuple(method for method, count in held.items() if not count)):
                yield without, range(start, stop)

    def save(self, *, only_if_due: bool = False) -> None:
        """Rows in memory stay there."""

    def begin(self, *, has_work: bool) -> None:
        """Called before the first fit."""

    def end(self) -> None:
        """Called after the last fit, however the call ends."""

    def has_labels(self, rows: pl.LazyFrame) -> bool:
        """Whether an output may label these, which are all its `rows`."""
        return "estimand" in rows.collect_schema() or self._has_several_rows(rows)

    def _has_several_rows(self, rows: pl.LazyFrame) -> bool:
        fits = sum(piece.stop - piece.start for own in self.pieces.values() for piece in own)
        return bool(rows.select(pl.len()).collect().item() > fits)

    def table(
        self, plan: Plan, rows: pl.LazyFrame, orders: Mapping[str, Sequence[Any]], labels: Mapping[str, Sequence[Any]]
    ) -> Table:
        recorded = dict.fromkeys(name for own in self.pieces.values() for piece in own for name in piece.recorded)
        return table_of_run(rows, orders, labels, [plan.origin(software())], list(recorded), plan.asked)

    def rows(self) -> pl.LazyFrame | None:
        if not self.frames:
            return None
        self.frames = [stacked(self.frames)]
        return self.frames[0].lazy()
