"""Finished replications, in memory."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import polars as pl

from simperf_polars.runner.store.parts import Piece
from simperf_polars.runner.store.rows import stacked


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

    def rows(self) -> pl.LazyFrame | None:
        if not self.frames:
            return None
        self.frames = [stacked(self.frames)]
        return self.frames[0].lazy()
