"""Calling the user's functions on the replications of one scenario."""

import copy
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from simperf_polars.errors import SimperfError
from simperf_polars.runner.design import Scenario, describe
from simperf_polars.runner.job import Job, Streams
from simperf_polars.runner.returned import Row, as_record, as_rows, is_library_result, may_have_several_rows
from simperf_polars.runner.stopping import Interrupted, check_not_stopped
from simperf_polars.runner.store.labels import label_names
from simperf_polars.runner.store.rows import OWN_COLUMNS
from simperf_polars.runner.workers.current_call import CurrentCall

SECONDS = "seconds"
_GENERATE, _RECORD, _FIRST_METHOD = range(3)  # positions in `Span.functions`
_PROBES, _LOST_PROBES = 20, 3  # a crash or a hang costs far more than an exception


class Span(NamedTuple):
    """Some replications of one scenario."""

    position: int  # of the scenario in the design
    key: str
    scenario: Scenario
    methods: tuple[str, ...]
    reps: range

    @property
    def functions(self) -> list[str]:
        """What each replication calls, as a message names it."""
        return ["generate", "record", *(f"method {name!r}" for name in self.methods)]


class Call(NamedTuple):
    """One call of one of `Span.functions`."""

    key: str
    block: int
    function: str


class Loss(NamedTuple):
    """Why a call never returned."""

    cause: str
    seconds: float


class Fit(NamedTuple):
    block: int
    rows: list[Row]
    error: str | None
    warning: str | None
    seconds: float | None


class Calls:
    """How the functions are called in one scenario, by a run, by `replay` and by `refit`. Nothing is caught here."""

    def __init__(self, job: Job, scenario: Scenario, key: str, methods: Iterable[str]) -> None:
        offered = scenario if job.block is None else {**scenario, "reps": job.block}
        self.streams, self.generate = Streams(job.seed, key), job.generate.given(offered)
        self._record = job.record and job.record.given(offered)
        self._methods = {name: job.methods[name].given(offered) for name in methods}
        self._own_streams = {n: Streams(job.seed, key, n) for n in self._methods if "rng" in job.methods[n].wants}

    def data(self, block: int) -> Any:
        return self.generate(self.streams.at(block))

    def record(self, data: Any, block: int) -> Any:
        return self._record(self._private(data, block)) if self._record else {}

    def fit(self, method: str, data: Any, block: int) -> Callable[[], Any]:
        """The method's call with all its arguments, so that it alone can be timed."""
        if streams := self._own_streams.get(method):
            return partial(self._methods[method], self._private(data, block), rng=streams.at(block))
        return partial(self._methods[method], self._private(data, block))

    def _private(self, data: Any, block: int) -> Any:
        """A copy that a function is free to change."""
        if type(data) is np.ndarray and not data.dtype.hasobject:
            return data.copy(order="K")
        try:
            return copy.deepcopy(data)
        except Exception:  # the same stream makes what cannot be copied
            return self.data(block)


class Fitter:
    """Turns the calls of one span into fits, whatever goes wrong in them.

    `heard` receives the warnings, and `position` is the span's in its task.
    """

    def __init__(
        self, job: Job, span: Span, position: int, lost: Mapping[Call, Loss], heard: list[str], current: CurrentCall
    ) -> None:
        self._job, self._position, self._heard, self._current = job, position, heard, current
        self._calls, functions = Calls(job, span.scenario, span.key, span.methods), span.functions
        self._numbers = {name: number for number, name in enumerate(span.methods, _FIRST_METHOD)}
        self._lost = {
            (call.block, functions.index(call.function)): loss
            for call, loss in lost.items()
            if call.key == span.key and call.function in functions
        }
        self._taken = {*span.scenario, *OWN_COLUMNS, *([SECONDS] if job.timing else [])}
        self._has_one_row: set[str] = set()
        self.recorded: dict[int, Row] = {}  # by block
        self.traceback: str | None = None  # of the first fit that failed
        self.record_traceback: str | None = None
        current.name(describe(span.scenario), functions, job.block or 1)

    def replicate(self, blocks: range, deadline: float) -> list[list[Fit]]:
        """The fits of as many blocks as there is time for. A block that is under way when a stop comes is left out."""
        finished = []
        with suppress(Interrupted):
            for block, rng in zip(blocks, self._calls.streams.each(blocks), strict=True):
                finished.append(self._fits(block, rng, self._numbers))
                if perf_counter() > deadline:
                    break
        return finished

    def _fits(self, block: int, rng: np.random.Generator, methods: Iterable[str]) -> list[Fit]:
        heard, failure = self._heard, None
        heard.clear()
        check_not_stopped()
        if self._lost and (loss := self._lost.get((block, _GENERATE))):
            failure = loss.cause
        else:
            self._current.show(self._position, block, _GENERATE)
            try:
                data = self._calls.generate(rng)
            except BaseException as error:
                failure = self._failure(error)
        if failure is not None:
            return [Fit(block, [{}], f"In generate: {failure}", _joined(heard), None) for _ in methods]
        if self._job.record:
            self._record(data, block)
        shared_warnings, fits = len(heard), []
        for name in methods:
            del heard[shared_warnings:]
            fits.append(self._fit(name, data, block))
        return fits

    def _record(self, data: Any, block: int) -> None:
        """Its failure is only a warning: to fail the fits too would change the study's figures."""
        if loss := self._lost.get((block, _RECORD)):
            self._heard.append(f"In record: {loss.cause}")
            self.record_traceback = self.record_traceback or loss.cause
            return
        self._current.show(self._position, block, _RECORD)
        try:
            row = as_record(self._calls.record(data, block), self._job.block is not None)
        except BaseException as error:
            self._heard.append(f"In record: {_message(error)}")
            self.record_traceback = self.record_traceback or _traceback(error)
            return
        check_not_stopped()
        if clashes := self._taken.intersection(row):
            raise SimperfError(f"record returned {min(clashes)!r}, which is a column already: rename it.")
        self.recorded[block] = row

    def _fit(self, name: str, data: Any, block: int) -> Fit:
        number = self._numbers[name]
        if self._lost and (loss := self._lost.get((block, number))):
            return Fit(block, [{}], loss.cause, _joined(self._heard), loss.seconds)
        self._current.show(self._position, block, number)
        started = perf_counter()
        try:
            call = self._calls.fit(name, data, block)
            started = perf_counter()
            returned = call()
            seconds = perf_counter() - started
            rows = as_rows(returned, self._job.block is not None)
        except BaseException as error:
            return Fit(block, [{}], self._failure(error), _joined(self._heard), perf_counter() - started)
        check_not_stopped()  # the method may have caught the interruption, and returned something else instead
        if not may_have_several_rows(returned):
            self._has_one_row.add(name)
        taken = self._taken.union(self.recorded.get(block, ())) if self.recorded else self._taken
        for position, row in enumerate(rows):
            if taken.isdisjoint(row):
                continue
            if is_library_result(returned):  # whose fields, such as a binomial test's n, the user cannot rename
                rows[position] = {f"result_{key}" if key in taken else key: cell for key, cell in row.items()}
            else:
                clash = min(taken.intersection(row))
                raise SimperfError(f"Method {name!r} returned {clash!r}, which is a column already: rename it.")
        return Fit(block, rows, None, _joined(self._heard), seconds)

    def _failure(self, error: BaseException) -> str:
        message = _message(error)
        self.traceback = self.traceback or _traceback(error)
        return message

    def labelled(self, name: str, fits: Sequence[Fit]) -> Sequence[Fit]:
        """A failure gets a row for each estimand, so that each counts it. The scenario's first success names them."""
        if name in self._has_one_row or not any(fit.error for fit in fits):
            return fits
        known, lost = {fit.block: fit for fit in fits}, 0
        for block in range(_PROBES):
            lost += (block, self._numbers[name]) in self._lost or (block, _GENERATE) in self._lost
            if lost == _LOST_PROBES:
                break
            probe = known.get(block) or self._fits(block, self._calls.streams.at(block), [name])[0]
            if probe.error is None:
                names = [] if name in self._has_one_row else label_names(probe.rows)
                rows = [{key: row[key] for key in names} for row in probe.rows] if names else [{}]
                return [fit._replace(rows=rows) if fit.error else fit for fit in fits]
        return fits


def _message(error: BaseException) -> str:
    """The text of a function's failure. What is not its failure, such as an interruption, is raised."""
    is_panic = type(error).__name__ == "PanicException"  # each library that is written in Rust has its own
    if not (isinstance(error, Exception | SystemExit) or is_panic):
        raise error
    check_not_stopped()  # the stop may be what made it fail
    return f"{type(error).__name__}: {error}".removesuffix(": ").encode(errors="replace").decode()


def _traceback(error: BaseException) -> str:
    return "".join(traceback.format_exception(without_our_frames(error)))


def without_our_frames(error: BaseException) -> BaseException:
    """The error, with a traceback that starts in the user's code."""
    first = error.__traceback__
    while first and first.tb_frame.f_globals.get("__name__", "").startswith("simperf_polars."):
        first = first.tb_next
    return error.with_traceback(first)


def _joined(heard: list[str]) -> str | None:
    return "; ".join(dict.fromkeys(heard)) if heard else None
