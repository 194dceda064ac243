"""Calling the user's functions on the replications of one scenario."""

import copy
import threading
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from simperf_polars.errors import SimperfError
from simperf_polars.runner.design import Scenario, describe
from simperf_polars.runner.job import Job, Streams
from simperf_polars.runner.returned import Row, as_rows, is_library_result, may_have_several_rows
from simperf_polars.runner.store.labels import label_names
from simperf_polars.runner.store.rows import OWN_COLUMNS
from simperf_polars.runner.workers.current_call import GENERATE, CurrentCall

SECONDS = "seconds"
_PROBES, _LOST_PROBES = 20, 3  # a crash or a hang costs far more than an exception


class Span(NamedTuple):
    """Some replications of one scenario."""

    position: int  # of the scenario in the design
    key: str
    scenario: Scenario
    methods: tuple[str, ...]
    reps: range


class Call(NamedTuple):
    """One call of a method, or with None, of `generate`."""

    key: str
    block: int
    method: str | None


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


class Fitter:
    """`heard` receives the warnings, and `position` is the span's in its task."""

    def __init__(
        self, job: Job, span: Span, position: int, lost: Mapping[Call, Loss], heard: list[str], current: CurrentCall
    ) -> None:
        self._job, self._key, self._position, self._heard, self._current = job, span.key, position, heard, current
        self._lost = {(call.block, call.method): loss for call, loss in lost.items() if call.key == span.key}
        self._taken = {*span.scenario, *OWN_COLUMNS, *([SECONDS] if job.timing else [])}
        offered = job.offered(span.scenario)
        self._streams, self._generate = Streams(job.seed, span.key), job.generate.given(offered)
        self._methods = {}
        for number, name in enumerate(span.methods):
            method = job.methods[name]
            streams = Streams(job.seed, span.key, name) if "rng" in method.wants else None
            self._methods[name] = number, method.given(offered), streams
        self._has_one_row: set[str] = set()
        self.traceback: str | None = None
        current.name(describe(span.scenario), span.methods, job.block or 1)

    def replicate(self, blocks: range, deadline: float) -> dict[str, list[Fit]]:
        """Each method's fits of as many blocks as there is time for, and of at least one."""
        fits: dict[str, list[Fit]] = {name: [] for name in self._methods}
        for block, rng in zip(blocks, self._streams.each(blocks), strict=True):
            self._add_fits(block, rng, fits)
            if perf_counter() > deadline:
                break
        return fits

    def _add_fits(self, block: int, rng: np.random.Generator, fits: Mapping[str, list[Fit]]) -> None:
        heard, failure = self._heard, None
        heard.clear()
        if self._lost and (loss := self._lost.get((block, None))):
            failure = loss.cause
        else:
            self._current.show(self._position, block, GENERATE)
            try:
                data = self._generate(rng)
            except (Exception, SystemExit) as error:
                failure = self._text(error)
        from_generate = len(heard)
        for name, own in fits.items():
            del heard[from_generate:]
            if failure is not None:
                own.append(Fit(block, [{}], f"In generate: {failure}", _joined(heard), None))
            elif self._lost and (loss := self._lost.get((block, name))):
                own.append(Fit(block, [{}], loss.cause, _joined(heard), loss.seconds))
            else:
                own.append(self._fit(name, data, block))

    def _fit(self, name: str, data: Any, block: int) -> Fit:
        number, call, streams = self._methods[name]
        self._current.show(self._position, block, number)
        started = perf_counter()
        try:
            given = {"rng": streams.at(block)} if streams else {}
            private = self._private(data, block)
            started = perf_counter()
            returned = call(private, **given)
            seconds = perf_counter() - started
            rows = as_rows(returned, self._job.block is not None)
        except (Exception, SystemExit) as error:
            return Fit(block, [{}], self._text(error), _joined(self._heard), perf_counter() - started)
        if not may_have_several_rows(returned):
            self._has_one_row.add(name)
        for position, row in enumerate(rows):
            if self._taken.isdisjoint(row):
                continue
            if is_library_result(returned):  # whose fields, such as a binomial test's n, the user cannot rename
                rows[position] = {f"result_{key}" if key in self._taken else key: cell for key, cell in row.items()}
            else:
                clash = min(self._taken.intersection(row))
                raise SimperfError(f"Method {name!r} returned {clash!r}, which is a column already: rename it.")
        return Fit(block, rows, None, _joined(self._heard), seconds)

    def _private(self, data: Any, block: int) -> Any:
        """A copy that the method is free to change."""
        if type(data) is np.ndarray and not data.dtype.hasobject:
            return data.copy(order="K")
        try:
            return copy.deepcopy(data)
        except Exception:  # the same stream makes what cannot be copied
            return self._generate(self._streams.at(block))

    def _text(self, error: BaseException) -> str:
        if self.traceback is None:
            theirs = error.__traceback__ and error.__traceback__.tb_next
            self.traceback = "".join(traceback.format_exception(type(error), error, theirs))
        text = f"{type(error).__name__}: {error}".removesuffix(": ")
        return text.encode(errors="replace").decode()

    def labelled(self, name: str, fits: list[Fit]) -> list[Fit]:
        """A failure gets a row for each estimand, so that each counts it. The scenario's first success names them."""
        if name in self._has_one_row or not any(fit.error for fit in fits):
            return fits
        known, lost = {fit.block: fit for fit in fits}, 0
        for block in range(_PROBES):
            lost += (block, name) in self._lost or (block, None) in self._lost
            if lost == _LOST_PROBES:
                break
            probe = [known[block]] if block in known else []
            if not probe:
                self._add_fits(block, self._streams.at(block), {name: probe})
            if probe[0].error is None:
                names = [] if name in self._has_one_row else label_names(probe[0].rows)
                rows = [{key: row[key] for key in names} for row in probe[0].rows] if names else [{}]
                return [fit._replace(rows=rows) if fit.error else fit for fit in fits]
        return fits


def _joined(heard: list[str]) -> str | None:
    return "; ".join(dict.fromkeys(heard)) if heard else None


# The warnings module is shared by all threads, so the first to arrive redirects it and the last to leave restores it.
_lock = threading.Lock()
_listeners: dict[int, list[str]] = {}
_redirection = ExitStack()


@contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """A list that receives the text of each warning in this thread."""
    heard: list[str] = []
    thread = threading.get_ident()
    with _lock:
        if not _listeners:
            _redirect()
        outer, _listeners[thread] = _listeners.get(thread), heard
    try:
        yield heard
    finally:
        with _lock:
            if outer is None:
                del _listeners[thread]
            else:
                _listeners[thread] = outer
            if not _listeners:
                _redirection.close()


def _redirect() -> None:
    _redirection.enter_context(warnings.catch_warnings())
    show = warnings.showwarning

    def listen(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        heard = _listeners.get(threading.get_ident())
        if heard is None:
            show(message, category, *where, **more)
        else:
            heard.append(f"{category.__name__}: {message}")

    warnings.showwarning = listen
    warnings.simplefilter("always")  # or a row's text would depend on what its process had seen before
    warnings.simplefilter("ignore", ResourceWarning)  # these come when the garbage collector runs
