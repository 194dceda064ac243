"""The commands that run a study, say how far it has got, run one fit again, and solve for a sample size."""

import re
import shutil
import sys
import textwrap
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from types import TracebackType
from typing import Annotated, Any

import polars as pl
from typer import Argument, Exit, Option

from simperf_polars.cli.commands import Scheduler, app, cluster
from simperf_polars.cli.output import Format, Output, Target
from simperf_polars.cli.status import heeds_warnings
from simperf_polars.cli.table_flags import levels
from simperf_polars.cli.values import Many, pairs, split, text
from simperf_polars.errors import SimperfError
from simperf_polars.notes import Note
from simperf_polars.report import tables
from simperf_polars.workers import progress_in_logs

Seed = Annotated[int | None, text("The seed.", "N")]
Workers = Annotated[int | None, text("The number of local processes.", "N")]


@app.command()
@heeds_warnings
def run(
    study: Annotated[
        Path, Argument(help="A Python file that defines generate, methods, and any other arguments of sp.simulate.")
    ],
    out: Annotated[
        Path | None, Option("--out", "--output", "-o", metavar="FOLDER", help="Where to save, and resume from.")
    ] = None,
    reps: Annotated[str | None, text("The number of replications, or wald=20000,boot=1000.", "N")] = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    timing: Annotated[bool, Option("--timing", help="Record each fit's seconds.")] = False,
    timeout: Annotated[float | None, text("Stop a fit after this long, and count it as failed.", "SECONDS")] = None,
    max_time: Annotated[float | None, text("Save and end after this long.", "SECONDS")] = None,
    shard: Annotated[str | None, text("Run one share of the replications: 3/100 is the third of 100.", "I/N")] = None,
    rerun: Annotated[Many, text("Replace the stored rows of these methods.", "NAMES")] = None,
    record: Annotated[str | None, text("The file's function that describes a data set, if not record.", "NAME")] = None,
) -> None:
    """Run a study, or resume one. A flag overrides the file's value."""
    from simperf_polars.runner.script import arguments_for, default_folder
    from simperf_polars.runner.simulate import simulate

    flags: dict[str, Any] = {
        "out": out,
        "reps": _reps(reps),
        "seed": seed,
        "workers": workers,
        "timing": timing or None,
    }
    flags |= {"timeout": timeout, "max_time": max_time, "shard": _shard(shard), "rerun": rerun and split(rerun)}
    flags |= {"record": record}
    with cluster(scheduler) as client, progress_in_logs():
        arguments = {"out": default_folder(study), **arguments_for(simulate, study, flags | {"executor": client})}
        rows = simulate(**arguments).select(pl.len()).collect().item()
    share = " from shard {} of {}".format(*arguments["shard"]) if arguments.get("shard") else ""
    print(f"{rows:,} rows in {arguments['out']}{share}")


@app.command()
@heeds_warnings
def status(
    folder: Annotated[Path, Argument(help="A study folder.")], output: Target = None, format: Format = "table"
) -> list[Note]:
    """The fits that are done, failed and missing, and which shards to submit again."""
    from simperf_polars.runner.store.status import status

    out = Output(output, format)
    out.check()
    found = status(folder.expanduser())
    out.show(found.counts, lambda: tables.of_frame(found.counts, 1))
    if output is not None or format == "table":
        print(*filter(None, [found.tally, *found.notes]), sep="\n")
    return [note for note in found.notes if note.code not in ("nothing_missing", "made_with", "calls_not_recorded")]


@app.command()
def refit(
    study: Annotated[Path, Argument(help="The Python file that simperf run was given.")],
    where: Annotated[Many, text("The scenario and the method: n=20,method=mi.", "KEY=LEVEL")] = None,
    rep: Annotated[int | None, text("The replication; by default, the first that failed or else warned.", "N")] = None,
    out: Annotated[
        Path | None, text("The study's folder, if it is not the one that run would choose.", "FOLDER")
    ] = None,
    seed: Annotated[int | None, text("The seed, for a study that has saved no rows.", "N")] = None,
    pdb: Annotated[bool, Option("--pdb", help="Open the debugger in the method, on its data set.")] = False,
) -> None:
    """Run one fit again, and show what it returns or its whole traceback. The exit status is 1 if it fails."""
    from simperf_polars.runner.fit import without_our_frames
    from simperf_polars.runner.script import fit_of

    replication, keys = fit_of(study, {"out": out, "seed": seed}, levels(where) or {}, rep)
    method = keys["method"]
    if rep is None:
        print(f"Running {', '.join(f'{key} = {level}' for key, level in keys.items())}.", file=sys.stderr)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            warnings.showwarning = _show_with_its_source
            print(replication.fit(method))
    except SimperfError:
        raise
    except BaseException as error:  # Ctrl-C too, which shows where a fit hangs
        traceback.print_exception(without_our_frames(error))
        if pdb and error.__traceback__:
            _debug_failure(error.__traceback__)
        raise Exit(1) from None
    if pdb:
        _debug_call(replication.call_of(method))


def _show_with_its_source(message: Warning | str, *place: Any, **_: Any) -> None:
    sys.stderr.write(warnings.formatwarning(message, *place[:3]))


def _debug_failure(frames: TracebackType) -> None:
    """Start in the user's function, which has the data, and not deep in the library that raised."""
    import pdb

    debugger = pdb.Pdb()
    if depth := len(traceback.extract_tb(frames)) - 1:
        debugger.cmdqueue.append(f"up {depth}")
    debugger.reset()
    debugger.interaction(None, frames)


def _debug_call(call: Callable[[], Any]) -> None:
    import pdb

    print("The fit raised no exception, so the debugger starts at its first line.", file=sys.stderr)
    pdb.Pdb(skip=["simperf_polars.*", "copy"]).runcall(call)


@app.command()
@heeds_warnings
def solve(
    study: Annotated[
        Path, Argument(help="A Python file that defines generate, methods, and any other arguments of sp.solve.")
    ],
    vary: Annotated[str | None, text("The factor to solve for, and its bounds: n=10,2000.", "NAME=LOW,HIGH")] = None,
    event: Annotated[str | None, text("A condition on the outputs, in SQL; 'p <= 0.05' by default.", "TEXT")] = None,
    target: Annotated[float | None, text("The rate to reach; 0.8 by default.", "NUMBER")] = None,
    reps: Annotated[int | None, text("The most replications for each method and scenario.", "N")] = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    output: Target = None,
    format: Format = "table",
) -> None:
    """The sample size, or effect, at which an event reaches a target rate. A flag overrides the file's value."""
    from simperf_polars.runner.script import arguments_for
    from simperf_polars.runner.solver.solve import solve

    out = Output(output, format)
    out.check([study])
    flags = {"vary": _vary(vary), "event": _event(event), "target": target, "reps": reps, "seed": seed}
    with cluster(scheduler) as client, progress_in_logs():
        arguments = arguments_for(solve, study, flags | {"workers": workers, "executor": client})
        if vary is not None and isinstance(design := arguments.get("design"), dict):  # the flag overrides its levels
            arguments["design"] = {name: levels for name, levels in design.items() if name not in arguments["vary"]}
        found = solve(**arguments)
    keys = found.columns.index("solution")
    if output is not None or format != "table":
        out.show(found, lambda: tables.of_frame(found, keys))
        return
    out.show(found, lambda: tables.of_frame(found.drop("note"), keys))
    for row in found.drop_nulls("note").iter_rows(named=True):
        group = ", ".join(f"{key} = {row[key]}" for key in found.columns[:keys])
        print(textwrap.fill(f"{group}: {row['note']}", shutil.get_terminal_size().columns, subsequent_indent="  "))


def _reps(flag: str | None) -> int | dict[str, int] | None:
    if flag is None:
        return None
    try:
        return (
            {name: int(count) for name, count in pairs("--reps", split([flag])).items()} if "=" in flag else int(flag)
        )
    except ValueError:
        raise SimperfError(
            f"--reps takes a whole number, or one for each method as in a=500,b=50; not {flag!r}."
        ) from None


def _shard(flag: str | None) -> tuple[int, int] | None:
    if flag is None:
        return None
    if not (match := re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", flag)):
        raise SimperfError(f"--shard takes a number and a count, such as 3/100, not {flag!r}.")
    return int(match[1]), int(match[2])


def _vary(flag: str | None) -> dict[str, tuple[float, ...]] | None:
    if flag is None:
        return None
    name, _, bounds = flag.partition("=")
    try:
        low, high = re.split(r",|:|\.\.", bounds)
        return {name.strip(): tuple(int(b) if re.fullmatch(r"\s*[-+]?\d+\s*", b) else float(b) for b in (low, high))}
    except ValueError:
        raise SimperfError(f"--vary takes a factor and its bounds, such as n=10,2000, not {flag!r}.") from None


def _event(flag: str | None) -> pl.Expr | None:
    try:
        return None if flag is None else pl.sql_expr(flag)
    except pl.exceptions.PolarsError as error:
        raise SimperfError(f"--event must be a condition such as 'p <= 0.05': {str(error).splitlines()[0]}") from error
