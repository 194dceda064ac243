"""What a pipeline learns from a command beside its output: the warnings, as text or JSON, and the exit status.

The status is 0 for success, 1 when the output was written but a check that was asked for failed, and 2 for bad input.
"""

import functools
import inspect
import json
import sys
import warnings
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from simperf_polars.cli.values import Many, split, text, with_flags
from simperf_polars.errors import SimperfError, SimperfWarning, check_choice, counted, listing
from simperf_polars.io.writer import check_target, write_whole
from simperf_polars.notes import Note, other_warning


def _flags(
    strict: Annotated[bool, typer.Option("--strict", help="After the output, exit with 1 if anything warned.")] = False,
    notes: Annotated[Path | None, text("Write the warnings, with their codes, to this .json file.", "FILE")] = None,
) -> None: ...


def heeds_warnings(command: Callable[..., list[Note] | None]) -> Callable[..., None]:
    """Give a command --strict and --notes. If it returns notes, it has shown them, and they count as warnings."""

    @functools.wraps(command)
    def run(flags: dict[str, Any], /, **others: Any) -> None:
        paths = [value.expanduser().resolve() for value in others.values() if isinstance(value, Path)]
        target = flags["notes"] and check_target(flags["notes"], (".json",))
        if target and target.resolve() in paths:
            raise SimperfError(f"{target} is an input or the output, so it cannot take the notes: choose another name.")
        heard: list[Note] = []

        def hear(message: Warning | str, *ignored: Any, **also_ignored: Any) -> None:
            note = getattr(message, "note", None) or other_warning(message=str(message))
            if note not in heard:
                heard.append(note)
                show_warning(message)

        status = 0
        with warnings.catch_warnings():
            warnings.simplefilter("always", SimperfWarning)
            warnings.showwarning = hear
            try:
                shown = command(**others) or []
                heard += [note for note in shown if note not in heard]
            except typer.Exit as stop:
                status = stop.exit_code
        if target:
            write_whole(target, json.dumps([note.as_data() for note in heard], ensure_ascii=False).encode())
        if flags["strict"] and heard:
            fail(f"--strict: {counted(len(heard), 'warning')}.")
        if status:
            raise typer.Exit(status)

    own, ours = (list(inspect.signature(function).parameters.values()) for function in (command, _flags))
    return with_flags(run, own, ours)


def show_warning(message: Warning | str, *ignored: Any, **also_ignored: Any) -> None:
    print(f"simperf: warning: {message}", file=sys.stderr)


def failing_on(flag: Many, known: Collection[str], harmless: Collection[str] = ()) -> Callable[[Iterable[str]], None]:
    """Check the words of --fail-on before the work. What is returned exits with 1 if it is given any of them.

    "any" stands for all that are known, but for the harmless.
    """
    words = split(flag or [])
    for word in words:
        check_choice("value of --fail-on", word, [*known, "any"])

    if "any" in words:
        words += [word for word in known if word not in harmless]

    def check(found: Iterable[str]) -> None:
        if met := [word for word in dict.fromkeys(found) if word in words]:
            fail(f"--fail-on: found {listing(met)}.")

    return check


def fail(reason: str) -> None:
    print(f"simperf: {reason}", file=sys.stderr)
    raise typer.Exit(1)
