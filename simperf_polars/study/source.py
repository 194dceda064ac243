"""A source and the study that is bound to it. Work goes through here, so that a failure to read is one clear error."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from simperf_polars.errors import SimperfError, either, listing
from simperf_polars.io.errors import UnevenRows
from simperf_polars.io.options import ReadArguments, ReadOptions
from simperf_polars.io.reader import explained, open_table
from simperf_polars.io.table import Table
from simperf_polars.measures.measure import Measure
from simperf_polars.measures.usable import own_role
from simperf_polars.notes import Note, distinct, warn
from simperf_polars.study.binding import bind
from simperf_polars.study.columns import as_names, matches
from simperf_polars.study.expressions import as_condition, columns_in
from simperf_polars.study.spec import Spec
from simperf_polars.study.study import Study, is_fit_output

T = TypeVar("T")


class Source:
    def __init__(self, given: Any, spec: Spec, reading: ReadArguments, truths: Any = None) -> None:
        self._given, self._spec, self._reading = given, spec, reading
        self._truth_files = table.paths if (table := Table.recall(truths)) else ()
        self._own: dict[str, Any] = {}  # the columns of the user's measures that the reader has been told of
        self._told: list[Note] = []
        self._study: Study | None = None
        self._answers: dict[Hashable, Any] = {}
        self._open()
        # With no result among the roles, the keys may yet come from the patterns of the user's own measures.
        if spec.roles.keys() & {"estimate", "p_value", "lower", "upper"}:
            self._retried(lambda: self.study)

    @property
    def paths(self) -> list[Path]:
        """The files that the study is read from, which no output may overwrite."""
        return [*self._table.paths, *self._truth_files]

    @property
    def is_query(self) -> bool:
        """Whether the rows come from the user's own lazy query, whose cost and inputs we cannot see."""
        return isinstance(self._given, pl.LazyFrame)

    @property
    def study(self) -> Study:
        self._study = self._study or self._bound({})
        return self._study

    def study_for(self, measures: Sequence[str | Measure] = ()) -> Study:
        """The study, with the columns that any of these measures needs of its own."""
        own = {role: c for measure in measures if isinstance(measure, Measure) for role, c in measure.columns.items()}
        if not (any(map(is_fit_output, own)) or self.study.has_result):
            if any(measure != "missing_rate" for measure in measures):
                cure = either(
                    "name an estimate, a p_value or limits (lower and upper), or ask for a measure of your own",
                    "give --estimate, --p-value, --lower and --upper, --mean or --rate; simperf describe suggests a "
                    "command",
                )
                columns = listing(self._table.frame.collect_schema())
                raise SimperfError(f"There is nothing to summarise: {cure}. The columns are {columns}.")
            own = {own_role("quantity", "a fit"): pl.first().is_null()}  # never missing, so only `converged` counts
        # Some formats hold several tables, and which is read depends on the columns that are wanted.
        wanted = columns_in(pl.col(c) if isinstance(c, str) else c for r, c in own.items() if r not in self._own)
        if self._is_files and not all(matches(name, self._table.columns) for name in wanted):
            self._own |= own
            self._open()
        return self._bound(own) if own else self.study

    def run(self, work: Callable[[Study], T], measures: Sequence[str | Measure] = ()) -> T:
        """Do the work on the study as its files now are."""
        self._refresh()
        try:
            return self._retried(lambda: work(self.study_for(measures)))
        except pl.exceptions.PolarsError:
            with explained(replace(self._table, frame=self.study_for(measures).rows)):  # the user's expressions
                raise

    def remembered(self, question: Hashable, compute: Callable[[], T]) -> T:
        """The answer that was computed for this question before, if the rows are known to be the same."""
        self._refresh()
        is_settled = self._is_files or self._table.in_memory  # a query or a URL may give other rows each time
        if question not in self._answers or not is_settled:
            self._answers[question] = compute()
        found: T = self._answers[question]
        return found

    def warn(self, notes: Sequence[Note]) -> None:
        """Warn of what a question found. What was seen as the source was opened has been said already."""
        warn(*(note for note in notes if note not in self._told))

    def _open(self, *, every_row: bool = False) -> None:
        spec = self._spec
        keys = [
            *as_names("estimand", spec.estimand),
            *(key for key in spec.by if isinstance(key, str)),
            *spec.method,
            *spec.cluster,
        ]
        options = ReadOptions.of(self._reading, keys, {**spec.roles, **self._own, "rep": spec.rep})
        condition = None if spec.filter is None else as_condition(spec.filter)
        self._table = open_table(self._given, replace(options, filter=condition, every_row=every_row), self._told)
        self._told += self._table.notes
        self._study, self._answers = None, {}

    def _refresh(self) -> None:
        if self._is_files and self._table.has_changed():
            self._open()

    @property
    def _is_files(self) -> bool:
        """Whether we opened local files ourselves, and so can do it again."""
        return bool(self._table.paths) and not self.is_query

    def _bound(self, own: Mapping[str, Any]) -> Study:
        study = bind(self._table, self._spec, own)
        self.warn(study.notes)
        self._told = distinct([*self._told, *study.notes])
        return study

    def _retried(self, attempt: Callable[[], T]) -> T:
        with explained(self._table):
            try:
                return attempt()
            except (pl.exceptions.PolarsError, UnevenRows):
                if not self._table.sampled:
                    raise
        # A row broke what the sample of a large text file promised. The thorough reader mends it, or names it.
        self._open(every_row=True)
        return self._retried(attempt)
