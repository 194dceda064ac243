"""What the driver and a worker say to each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from simperf_polars.runner.design import Scenario
from simperf_polars.runner.outputs import Columns
from simperf_polars.runner.store.parts import Piece

SCENARIO = "\0scenario"  # a column that no factor or output can clash with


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


@dataclass(frozen=True)
class Task:
    spans: Sequence[Span]
    lost: Mapping[Call, Loss] = field(default_factory=dict)  # these are recorded as failed, and not made again


@dataclass(frozen=True)
class Done:
    reps: Sequence[range]  # of the task's first spans: what there was time for
    pieces: Sequence[Piece]
    columns: Mapping[str, Sequence[Columns]]  # by method
    traceback: str | None
    seconds: float
    used_global_generator: bool
    lost: Mapping[Call, Loss] = field(default_factory=dict)
