"""What the readers return."""

import weakref
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.notes import Note
from simperf_polars.notes import files as file_notes


@dataclass(frozen=True)
class Stray:
    """Text in a column that otherwise holds numbers. It is an error only if the column is used as numbers."""

    message: str
    blatant: bool = False  # the column cannot be one of labels


@dataclass(frozen=True)
class Provenance:
    """How the rows of one run were made: enough to cite it, and to make any of its data sets again."""

    seed: int
    vectorised: int  # the size of a block, or 0
    factors: Sequence[str]
    exact_levels: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # as `Design.exact_levels` gives them
    software: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of "Python" and each package, oldest first
    folder: str | None = None
    script: str | None = None  # the file that `simperf run` was given


@dataclass(frozen=True)
class StudyKeys:
    """What a run of `simulate` knows of its rows. Two are equal if the same columns tell their rows apart."""

    by: Sequence[str]
    method: str
    rep: str
    estimand: str | None = None
    recorded: Sequence[str] = field(default=(), compare=False)  # the columns of `record`, which describe the data set
    reps: Mapping[str, int] = field(default_factory=dict, compare=False)  # asked of each method; empty if all alike
    provenance: Provenance | None = field(default=None, compare=False)  # None where several runs are stacked

    @staticmethod
    def common(runs: Sequence["StudyKeys | None"]) -> "StudyKeys | None":
        """What holds for the rows of all these runs together."""
        known = [run for run in runs if run is not None and run == runs[0]]
        if len(known) < len(runs):
            return None
        return replace(
            known[0],
            recorded=list(dict.fromkeys(name for run in known for name in run.recorded)),
            reps={method: max(run.reps.get(method, 0) for run in known) for run in known for method in run.reps},
            provenance=known[0].provenance if len(known) == 1 else None,
        )


class FileRows(NamedTuple):
    """One local file's share of a table."""

    path: Path
    frame: pl.LazyFrame


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a source, and what it knows of them."""

    frame: pl.LazyFrame
    name: str = "the data"
    strays: Mapping[str, Stray] = field(default_factory=dict)
    absent: Mapping[str, Sequence[str]] = field(default_factory=dict)  # for a column, the files that lack it
    sampled: bool = False  # whether the types come from a sample, so that a later row may break them
    paths: Sequence[Path] = ()
    orders: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # for a column, its levels in the source's order
    codes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # for value labels, the number behind each
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)  # until `labels.applied` uses them
    study_keys: StudyKeys | None = None
    in_memory: bool = False  # whether the rows are held by this process, so that a cluster could not read them itself
    notes: Sequence[Note] = ()  # what the reader warned of, for a summary to repeat
    split: Callable[[], Iterable[FileRows]] | None = None  # makes `parts`
    has_changed: Callable[[], bool] = lambda: False  # whether a local file was changed, added or deleted since

    @cached_property
    def parts(self) -> list[FileRows]:
        """The rows of each local file, with the whole table's schema. End to end they are `frame`.

        Each depends only on its file, the schema and the options. Where that cannot be promised, there are none.
        """
        return list(self.split()) if self.split else []

    def with_step(self, step: Callable[[pl.LazyFrame], pl.LazyFrame]) -> "Table":
        """Apply a step that treats each row on its own, to the frame and to its parts."""

        def split() -> Iterable[FileRows]:
            return (FileRows(path, step(frame)) for path, frame in self.parts)

        return replace(self, frame=step(self.frame), split=split if self.split else None)

    @cached_property
    def columns(self) -> list[str]:
        return self.frame.collect_schema().names()

    def remembered(self) -> pl.LazyFrame:
        """The frame, marked so that `recall` finds these facts again when the user hands it back."""
        frame = self.frame.clone()
        _REMEMBERED[id(frame)] = self
        weakref.finalize(frame, _REMEMBERED.pop, id(frame))
        return frame

    @staticmethod
    def recall(frame: object) -> "Table | None":
        return _REMEMBERED.get(id(frame))

    def check_numeric(self, column: str) -> None:
        if column in self.strays:
            raise SimperfError(self.strays[column].message)

    def absence_of(self, column: str) -> Note:
        return file_notes.absent_column(column=column, files=list(self.absent[column]))

    def with_notes(self, *notes: Note) -> "Table":
        return replace(self, notes=[*self.notes, *notes]) if notes else self


_REMEMBERED: dict[int, Table] = {}  # by the id of a frame, which cannot be hashed


def free_name(name: str, taken: Collection[str]) -> str:
    """Name a column that we add: as asked, or else name2, name3 and so on."""
    folded = {other.casefold() for other in taken}
    names = (name, *(f"{name}{i}" for i in range(2, len(taken) + 3)))
    return next(free for free in names if free.casefold() not in folded)
