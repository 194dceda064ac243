"""Runs a query on each of a study's files in place of the whole: for the cache, and on a cluster."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal

import polars as pl

from simperf_polars.engine import cache, executors
from simperf_polars.study.files import Files
from simperf_polars.study.study import Study

Query = Callable[[pl.LazyFrame], pl.LazyFrame]  # of the study's rows, or of any part of them
Engine = Literal["auto", "in-memory"]


@dataclass(frozen=True, eq=False)
class ByFile:
    files: Files
    study: Study
    executor: Any

    @staticmethod
    def of(study: Study, executor: Any) -> ByFile | None:
        """None unless the study can be split by file, and there is reason to."""
        files = study.files
        if (study.spec.cache is None and executor is None) or files is None or not files.can_split:
            return None
        by_file = ByFile(files, study, executor)
        if executor is None:
            return by_file if by_file._is_cached else None
        # A few files that hold many scenarios keep more workers busy in slices.
        fewest = max(executors.size(executor), 2) if study.by else 2
        return by_file if by_file._is_cached or len(files.table.parts) >= fewest else None

    def collect(self, query: Query, purpose: str | None = None, engine: Engine = "auto") -> pl.DataFrame:
        """The query's results for all the files, end to end.

        The cache keeps each different query's results. Of the queries with one `purpose`, it keeps only the last's.
        """
        if not self._is_cached:
            return pl.concat(self._computed([frame for _, frame in self.files.table.parts], query, engine))
        assert self.study.spec.cache is not None
        rows, frames = (
            self.files.rows_of(pl.LazyFrame(schema=self.files.table.frame.collect_schema())),
            dict(self.files.table.parts),
        )
        plan = cache.digest(query(rows))
        shelf = cache.Shelf(self.study.spec.cache, cache.digest(rows, str(self.study.spec.filter), purpose or plan))
        keys = {path: cache.digest(plan, frame, self._stamps[path], cache.versions()) for path, frame in frames.items()}
        found = shelf.find(keys)
        missing = [path for path in frames if path not in found]
        found |= zip(missing, self._computed([frames[path] for path in missing], query, engine), strict=True)
        if missing and self._is_as_opened:
            shelf.store(keys, {path: found[path] for path in missing})
        return pl.concat(found[path] for path, _ in self.files.table.parts)

    @cached_property
    def _stamps(self) -> dict[Path, tuple[int, ...]]:
        return {path: cache.stamp(path) for path, _ in self.files.table.parts}

    @cached_property
    def _is_as_opened(self) -> bool:
        """What was learnt of a file as it was opened may otherwise be older than its stamp."""
        return not self.files.table.has_changed()

    @property
    def _is_cached(self) -> bool:
        return self.study.spec.cache is not None and not self.files.calls_python

    def _computed(self, frames: Sequence[pl.LazyFrame], query: Query, engine: Engine) -> list[pl.DataFrame]:
        queries = [query(self.files.rows_of(frame)) for frame in frames]
        if self.executor is None or not queries:
            return _collected(queries, engine)
        size = math.ceil(len(queries) / executors.tasks_for(self.executor))
        jobs = [partial(_collected, queries[start : start + size], engine) for start in range(0, len(queries), size)]
        return [result for results in executors.run(self.executor, jobs, "batches of files") for result in results]


def _collected(queries: Sequence[pl.LazyFrame], engine: Engine) -> list[pl.DataFrame]:
    return [query.collect(engine=engine) for query in queries]
