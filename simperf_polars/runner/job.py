"""What a worker does: some replications of one scenario."""

import copy
import time
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simperf_polars.errors import SimperfError
from simperf_polars.runner import outputs
from simperf_polars.runner.capture import caught_warnings
from simperf_polars.runner.design import OWN_COLUMNS, Scenario, key_of
from simperf_polars.runner.functions import Function
from simperf_polars.runner.outputs import Columns, Row
from simperf_polars.runner.streams import Streams

TASK_SECONDS = 0.5
_PROBES = 20


@dataclass(frozen=True)
class Task:
    index: int  # of the scenario in the design
    scenario: Scenario
    methods: tuple[str, ...]
    reps: range


@dataclass(frozen=True)
class Done:
    task: Task
    reps: range  # the part of the task's that there was time for
    columns: dict[str, list[Columns]]  # by method
    failures: dict[str, int]  # by method
    traceback: str | None
    seconds: float
    used_global_generator: bool


class _Fit(NamedTuple):
    block: int
    rows: Sequence[Row]
    error: str | None
    warning: str | None


@dataclass(frozen=True)
class Job:
    """Replications come in blocks, each with its own stream. Unless the study is vectorised, a block holds one."""

    generate: Function
    methods: Mapping[str, Function]
    seed: int
    block: int | None
    errstate: Mapping[str, Any] = field(default_factory=np.geterr)

    def run(self, task: Task) -> Done:
        started, size, global_state = time.perf_counter(), self.block or 1, _global_state()
        fits: dict[str, list[_Fit]] = {name: [] for name in task.methods}
        with caught_warnings() as heard, np.errstate(**self.errstate):
            scenario = _Scenario(self, task.scenario, heard)
            for block in range((task.reps[0] - 1) // size, (task.reps[-1] - 1) // size + 1):
                scenario.replicate(block, fits)
                if time.perf_counter() - started > TASK_SECONDS:
                    break
            reps = range(task.reps.start, min(task.reps.stop, (block + 1) * size + 1))
            columns = {name: self._columns(name, scenario.labelled(name, own), reps) for name, own in fits.items()}
        failures = {
            name: sum(len(_within(fit.block, size, reps)) for fit in own if fit.error) for name, own in fits.items()
        }
        seconds = time.perf_counter() - started
        return Done(task, reps, columns, failures, scenario.traceback, seconds, _global_state() != global_state)

    def data(self, scenario: Scenario, block: int) -> Any:
        return _Scenario(self, scenario, []).generate(block)

    def _columns(self, method: str, fits: Sequence[_Fit], reps: range) -> list[Columns]:
        if self.block is None:
            each = [fit for fit in fits for _ in fit.rows]
            own = {"rep": np.array([fit.block for fit in each], np.int64) + 1}
            notes = {"error": [fit.error for fit in each], "warning": [fit.warning for fit in each]}
            return [own | outputs.columns_of(method, [row for fit in fits for row in fit.rows]) | notes]
        blocks = []
        for fit in fits:
            kept, first = _within(fit.block, self.block, reps), fit.block * self.block + 1
            texts = {name: text for name, text in (("error", fit.error), ("warning", fit.warning)) if text}
            for row in fit.rows:
                part = slice(kept.start - first, kept.stop - first)
                columns = outputs.block_columns(method, {**row, **texts}, self.block, part)
                blocks.append({"rep": np.arange(kept.start, kept.stop, dtype=np.int64), **columns})
        return outputs.joined(blocks)


class _Scenario:
    def __init__(self, job: Job, values: Scenario, heard: list[str]) -> None:
        key = key_of(values)
        given = values if job.block is None else {**values, "reps": job.block}
        self._job, self._heard, self._taken = job, heard, {*values, *OWN_COLUMNS}
        self._streams, self._arguments = Streams(job.seed, key), job.generate.arguments(given)
        self._methods = {
            name: (method.call, method.arguments(given), "rng" in method.wants and Streams(job.seed, key, name))
            for name, method in job.methods.items()
        }
        self._returns_a_dict: set[str] = set()
        self.traceback: str | None = None

    def generate(self, block: int) -> Any:
        return self._job.generate.call(self._streams.at(block), **self._arguments)

    def replicate(self, block: int, fits: Mapping[str, list[_Fit]]) -> None:
        heard = self._heard
        heard.clear()
        try:
            data = self.generate(block)
        except (Exception, SystemExit) as error:
            for own in fits.values():
                own.append(_Fit(block, [{}], f"In generate: {self._text(error)}", _joined(heard)))
            return
        from_generate = len(heard)
        for name, own in fits.items():
            call, arguments, streams = self._methods[name]
            del heard[from_generate:]
            try:
                given = {**arguments, "rng": streams.at(block)} if streams else arguments
                returned = call(self._private(data, block), **given)
                rows, failure = [dict(row) for row in outputs.as_rows(returned)], None
                if not isinstance(returned, list):
                    self._returns_a_dict.add(name)
            except (Exception, SystemExit) as error:
                rows, failure = [{}], self._text(error)
            for row in rows:
                if not self._taken.isdisjoint(row):
                    clash = min(self._taken.intersection(row))
                    raise SimperfError(f"Method {name!r} returned {clash!r}, which is a column already: rename it.")
            own.append(_Fit(block, rows, failure, _joined(heard)))

    def _private(self, data: Any, block: int) -> Any:
        """A copy that the method is free to change."""
        if type(data) is np.ndarray and not data.dtype.hasobject:
            return data.copy(order="K")
        try:
            return copy.deepcopy(data)
        except Exception:  # the same stream makes what cannot be copied
            return self.generate(block)

    def _text(self, error: BaseException) -> str:
        if self.traceback is None:
            theirs = error.__traceback__ and error.__traceback__.tb_next
            self.traceback = "".join(traceback.format_exception(type(error), error, theirs))
        return f"{type(error).__name__}: {error}".removesuffix(": ")

    def labelled(self, name: str, fits: list[_Fit]) -> list[_Fit]:
        """A failure gets a row for each estimand, so that each counts it. The scenario's first success names them."""
        if name in self._returns_a_dict or not any(fit.error for fit in fits):
            return fits
        known = {fit.block: fit for fit in fits}
        for block in range(_PROBES):
            probe = [known[block]] if block in known else []
            if not probe:
                self.replicate(block, {name: probe})
            if probe[0].error is None:
                names = [] if name in self._returns_a_dict else outputs.label_names(probe[0].rows)
                rows = [{key: row[key] for key in names} for row in probe[0].rows] if names else [{}]
                return [fit._replace(rows=rows) if fit.error else fit for fit in fits]
        return fits


def _joined(warnings: list[str]) -> str | None:
    return "; ".join(dict.fromkeys(warnings)) if warnings else None


def _within(block: int, size: int, reps: range) -> range:
    return range(max(block * size + 1, reps.start), min((block + 1) * size + 1, reps.stop))


def _global_state() -> str:
    state: Any = np.random.get_state(legacy=False)["state"]  # noqa: NPY002
    return repr([np.ravel(part)[:4].tolist() for part in state.values()])
