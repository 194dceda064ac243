"""How a flag is declared, and how its text becomes a list, pairs or numbers."""

import csv
import functools
from collections.abc import Callable, Iterable, Sequence
from inspect import Parameter, Signature
from typing import Any

from typer import Option

from simperf_polars.errors import SimperfError

Many = list[str] | None


def text(help: str, metavar: str = "COLUMN") -> Any:
    return Option(help=help, metavar=metavar, show_default=False)


def with_flags(run: Callable[..., None], own: Sequence[Parameter], *groups: Sequence[Parameter]) -> Callable[..., None]:
    """A command with all these flags. `run` gets each group's as a dict, by position, and then its own by name."""

    @functools.wraps(run)
    def command(**given: Any) -> None:
        run(*[{flag.name: given.pop(flag.name) for flag in group} for group in groups], **given)

    flags = [flag.replace(kind=Parameter.KEYWORD_ONLY) for group in (*groups, own) for flag in group]
    command.__signature__ = Signature(flags)  # type: ignore[attr-defined]
    command.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return command


def character(typed: Any) -> Any:
    return "\t" if typed in ("tab", r"\t") else typed


def split(values: Iterable[str]) -> list[str]:
    """A flag may be repeated or hold a comma-separated list, in which double quotes protect a comma."""
    return [item for value in values for row in csv.reader([value], skipinitialspace=True) for item in row]


def pairs(flag: str, items: Iterable[str]) -> dict[str, str]:
    parts = [item.partition("=") for item in items]
    if not all(key and equals for key, equals, _ in parts):
        raise SimperfError(f"{flag} takes NAME=VALUE.")
    return {key: value for key, _, value in parts}


def numbers(flag: str, values: Iterable[str]) -> dict[str, Any]:
    """What is not a number is left for the library to refuse by name."""
    return {name: number_or_name(value) for name, value in pairs(flag, split(values)).items()}


def number_or_name(value: str) -> float | str:
    try:
        return float(value)
    except ValueError:
        return value
