"""The package's error and warning, and the checks on options that every layer shares."""

import difflib
import importlib
import math
import numbers
import shlex
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType

_is_command_line = False


class SimperfError(ValueError):
    """Bad input. The message names the cause and the cure."""


class SimperfWarning(UserWarning):
    """Doubtful input, or rows that a policy left out or changed. Each warning is about one thing.

    Attributes:
        code: The kind of warning, such as "repeated_ids". The words may improve, but a code stays.
    """

    code: str = ""
    note: object = None  # the `Note` behind the words


@contextmanager
def on_the_command_line() -> Iterator[None]:
    """Inside, messages name flags and commands in place of Python's arguments and functions."""
    global _is_command_line
    _is_command_line = True
    try:
        yield
    finally:
        _is_command_line = False


def either(in_python: str, in_a_command: str) -> str:
    """Words that depend on who reads them."""
    return in_a_command if _is_command_line else in_python


def argument(name: str, value: object = ...) -> str:
    """An argument as its user would type it: `missing='rep'` in Python, and `--missing rep` in a command."""
    flag = f"--{name.replace('_', '-')}"
    if value is ...:
        return either(name, flag)
    typed = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return either(f"{name}={value!r}", f"{flag} {shlex.quote(typed)}")


def listing(items: Iterable[object], most: int = 40) -> str:
    """Quoted items for a message, cut short when there are many."""
    quoted = [repr(item) for item in items]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(name: object, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(name), list(choices), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def check_choice(what: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise SimperfError(f"Unknown {what} {value!r}.{suggestion(value, choices)} Choose from {listing(choices)}.")


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_finite(name: str, value: float) -> None:
    if not (is_number(value) and math.isfinite(value)):
        raise SimperfError(f"{name} must be a finite number, not {value!r}.")


def check_positive(name: str, value: float) -> None:
    if not (is_number(value) and value > 0):
        raise SimperfError(f"{name} must be a number above 0, not {value!r}.")


def check_count(name: str, value: int, least: int = 1) -> None:
    if not (is_number(value) and isinstance(value, numbers.Integral) and value >= least):
        raise SimperfError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def check_probability(name: str, value: float) -> None:
    if not (is_number(value) and 0 < value < 1):
        hint = f" For {value:g}%, write {value / 100:g}." if is_number(value) and 1 < value < 100 else ""
        raise SimperfError(f"{name} must lie between 0 and 1, not {value!r}.{hint}")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SimperfError(
            f"This needs {module}, which comes with the {extra!r} extra: install simperf-polars[{extra}]."
        ) from error
