"""Warnings and findings as data: a code, its figures, and the groups that it concerns.

A note becomes words only when it is shown. Each kind is one function in this package, which words it:

    @note
    def zero_se(*, groups: Groups) -> str:
        return f"The SE is exactly 0 in {counted(groups.total, 'row')}."

Calling it makes the note, whose code is the function's name. Codes are public. They and their figures are stored in
summary files, so neither is renamed, and a new figure needs a default.
"""

from __future__ import annotations

import pkgutil
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache, wraps
from importlib import import_module
from itertools import compress
from types import FrameType
from typing import Any, ParamSpec

from simperf_polars.errors import SimperfWarning

P = ParamSpec("P")

_WORDING: dict[str, Callable[..., str]] = {}
_QUIET: set[str] = set()


@dataclass(frozen=True)
class Groups:
    """The groups that a note concerns, in the order of a frame. With no keys, it concerns the whole study."""

    keys: Mapping[str, Sequence[str | None]] = field(
        default_factory=dict
    )  # under the user's names, as `as_text` spells
    counts: Sequence[int] = ()  # for each group, how many rows or fits are concerned

    def __len__(self) -> int:
        return len(next(iter(self.keys.values()), self.counts))

    @property
    def total(self) -> int:
        return sum(self.counts)

    @property
    def first(self) -> str:
        """The first group, as a message names it: "n = 50, method = Welch"."""
        return ", ".join(f"{key} = {_readable(levels[0])}" for key, levels in self.keys.items())

    @property
    def first_where(self) -> str:
        """The clause that ends a count of groups: ", first where n = 50". The whole study needs none."""
        return f", first where {self.first}" if self.keys else ""

    def among(self, shown: Mapping[str, Sequence[str | None]]) -> Groups | None:
        """Those that agree with one of the shown groups in the keys that both have; None if there is none."""
        shared = [key for key in self.keys if key in shown]
        if not shared:
            return self
        wanted = set(zip(*(shown[key] for key in shared), strict=True))
        kept = [levels in wanted for levels in zip(*(self.keys[key] for key in shared), strict=True)]
        keys = {key: list(compress(levels, kept)) for key, levels in self.keys.items()}
        return Groups(keys, list(compress(self.counts, kept))) if any(kept) else None


def _readable(level: str | None) -> str:
    if level is None:
        return "(missing)"
    whole = level.removesuffix(".0")
    return whole if whole.lstrip("-").isdigit() else level


@dataclass(frozen=True)
class Note:
    code: str
    figures: Mapping[str, Any] = field(default_factory=dict)  # only what JSON can hold
    groups: Groups | None = None

    def __str__(self) -> str:
        groups = {} if self.groups is None else {"groups": self.groups}
        return _wording()[self.code](**self.figures, **groups)

    def among(self, shown: Mapping[str, Sequence[str | None]]) -> Note | None:
        """This note as it holds for some of the groups; None if it concerns none of them."""
        if self.groups is None:
            return self
        groups = self.groups.among(shown)
        return None if groups is None else replace(self, groups=groups)

    def where(self, key: str, level: str) -> Note:
        """This note, as one on the groups that also have this level of a further key."""
        if self.groups is None:
            return self
        keys = {**self.groups.keys, key: [level] * max(len(self.groups), 1)}
        return replace(self, groups=replace(self.groups, keys=keys))

    def as_data(self) -> dict[str, Any]:
        """For JSON. The message is there for other programs, and for a release that does not know the code."""
        return {**asdict(self), "message": str(self)}

    @staticmethod
    def from_data(data: Mapping[str, Any] | str) -> Note:
        """Summary files of versions 1 and 2 hold only the words."""
        if isinstance(data, str):
            return stored(message=data)
        if data["code"] not in _wording():
            return stored(message=data["message"])
        return Note(data["code"], data["figures"], None if data["groups"] is None else Groups(**data["groups"]))


def note(words: Callable[P, str]) -> Callable[P, Note]:
    """Enter a kind of note in the table. Its figures are passed by keyword, and `groups` says whom it concerns."""
    code = words.__name__
    if code in _WORDING:
        raise TypeError(f"Two kinds of note have the code {code!r}.")
    _WORDING[code] = words

    @wraps(words)
    def make(*_: P.args, **figures: P.kwargs) -> Note:
        named: dict[str, Any] = dict(figures)
        groups = named.pop("groups", None)
        return Note(code, named, groups)

    return make


def quiet_note(words: Callable[P, str]) -> Callable[P, Note]:
    """Enter a kind of note that tables show, but that is too ordinary to warn of."""
    _QUIET.add(words.__name__)
    return note(words)


@note
def other_warning(*, message: str) -> str:
    """One that a library gave while a command ran."""
    return message


@note
def stored(*, message: str) -> str:
    return message


@cache
def _wording() -> dict[str, Callable[..., str]]:
    """Each module of this package words the notes on one subject."""
    for subject in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{subject.name}")
    return _WORDING


def distinct(notes: Iterable[Note]) -> list[Note]:
    found: list[Note] = []
    for each in notes:
        if each not in found:
            found.append(each)
    return found


def warn(*notes: Note) -> None:
    """Give one warning for each note, at the line of the user's code that led here."""
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame and frame.f_globals.get("__name__", "").startswith("simperf_polars"):
        frame, depth = frame.f_back, depth + 1
    for each in (each for each in notes if each.code not in _QUIET):
        warning = SimperfWarning(str(each))
        warning.code, warning.note = each.code, each
        warnings.warn(warning, stacklevel=depth)
