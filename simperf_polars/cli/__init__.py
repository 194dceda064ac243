"""The `simperf` command: parses flags, calls the library and prints."""

import copy
import gc
import io
import sys
import warnings

from typer import Typer

from simperf_polars.cli import describe, diff, plot, questions, running  # noqa: F401 - each adds its command
from simperf_polars.cli.commands import app
from simperf_polars.cli.status import show_warning
from simperf_polars.errors import SimperfError, SimperfWarning, on_the_command_line


def main() -> None:
    gc.freeze()  # the modules stay, so the collector need not go through them, least of all at exit
    _choose_encoding(sys.stdout, errors="replace")
    _choose_encoding(sys.stderr, errors="backslashreplace")
    with warnings.catch_warnings(), on_the_command_line():
        warnings.simplefilter("default", SimperfWarning)
        warnings.showwarning = show_warning
        try:
            _with_only(sys.argv[1:2])(prog_name="simperf")
        except SimperfError as error:
            print(f"simperf: error: {error}", file=sys.stderr)
            sys.exit(2)


def _with_only(names: list[str]) -> Typer:
    """Typer prepares every flag of every command before it runs one, so it is given only the one that is named."""
    narrowed = copy.copy(app)
    named = [c for c in app.registered_commands if c.callback and c.callback.__name__.replace("_", "-") in names]
    narrowed.registered_commands = named or app.registered_commands
    return narrowed


def _choose_encoding(stream: object, errors: str) -> None:
    """A file or a pipe gets UTF-8, where Windows would pick a code page. A console keeps its own."""
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors=errors)
