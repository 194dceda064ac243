"""`sp.simulate` and `sp.replay`."""

import signal
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, check_choice, check_count, check_positive, warn
from simperf_polars.io.writer import PathLike
from simperf_polars.runner.design import Design, key_of
from simperf_polars.runner.fit import SECONDS
from simperf_polars.runner.job import job_for
from simperf_polars.runner.run import Run
from simperf_polars.runner.stopping import Stop
from simperf_polars.runner.store.fingerprint import fingerprinted
from simperf_polars.runner.store.folder import Folder
from simperf_polars.runner.store.manifest import alone_on_this_machine, prepared
from simperf_polars.runner.store.memory import Store
from simperf_polars.runner.store.plan import Plan, checked_shard, crash_note
from simperf_polars.runner.workers.pools import check_workers, pool_for
from simperf_polars.workers import Executor

Method = Callable[..., Any]
Methods = Method | Mapping[str, Method] | Sequence[Method]


def simulate(
    generate: Callable[..., Any],
    methods: Methods,
    design: Any = None,
    *,
    reps: int = 1000,
    seed: int = 1,
    out: PathLike | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    until: pl.Expr | None = None,
    vectorised: bool | int = False,
    timing: bool = False,
    timeout: float | None = None,
    max_time: float | None = None,
    shard: tuple[int, int] | None = None,
    rerun: str | Collection[str] | None = None,
) -> pl.LazyFrame:
    """Run a study. A row depends only on `seed`, its scenario's values, its replication and its method.

    Args:
        generate: `generate(rng, ...)` makes one data set. It also gets the factors that it names.
        methods: A function, or a list or dict of them. `method(data, ...)` returns a number, a dict or another record,
            or for several estimands a list of dicts or a frame. It also gets the factors that it names, and if it
            names `rng`, a stream of its own.
        design: A dict of each factor's values, which are crossed, or a frame with one scenario in each row.
        reps: The number of replications of each scenario.
        seed: A whole number.
        out: A folder, to which rows are saved as they come. The same call resumes from it.
        workers: The number of local processes that share the work. On workers, a fit that crashes counts as failed.
        executor: A `concurrent.futures` executor or a Dask client, in place of `workers`.
        until: An expression. A scenario stops once it holds for all its methods; `reps` is then the cap.
        vectorised: The functions handle a block of replications at once: `generate` names `reps`, the block's size,
            and methods return arrays of that length. True means blocks of 1,000; a number sets another size.
        timing: Add the output `seconds`, the time that each fit took.
        timeout: The seconds after which one fit is stopped, and counts as failed.
        max_time: The seconds after which the call saves and returns what it has.
        shard: `(3, 100)` runs and returns the third of 100 shares of the replications. Shards can share one `out`.
        rerun: The methods whose rows in `out` are replaced, all at once when the new ones are complete.

    Returns:
        The factors, `rep` (from 1), `method`, the outputs, `error` and `warning`.

    Examples:
        >>> runs = sp.simulate(lambda rng, n: rng.normal(0, 1, n), {"mean": lambda x: x.mean()}, {"n": [5, 20]})
        >>> runs.collect().columns
        ['n', 'rep', 'method', 'est', 'error', 'warning']
    """
    check_count("reps", reps)
    check_workers(workers, executor)
    for name, seconds in (("timeout", timeout), ("max_time", max_time)):
        if seconds is not None:
            check_positive(f"{name}, in seconds,", seconds)
    if until is not None and not isinstance(until, pl.Expr):
        raise SimperfError("until must be an expression, such as pl.col('est').perf.empse_mcse() < 0.01.")
    stop, scenarios = Stop(max_time), Design.of(design)
    if timing and SECONDS in scenarios.kinds:
        raise SimperfError(f"timing adds the column {SECONDS!r}, so a factor cannot have that name: rename it.")
    job = replace(job_for(generate, methods, scenarios.frame.columns, seed, vectorised), timing=bool(timing))
    number, shards = (None, None) if shard is None else checked_shard(shard)
    replaced = _checked_rerun(rerun, job.methods, out)
    study = {"seed": job.seed, "vectorised": job.block or False, "factors": scenarios.kinds}
    plan = Plan(study, scenarios.keys, list(job.methods), int(reps), shards, until is not None)
    with ExitStack() as stack:
        store, note = Store(), None
        if out is not None:
            path = prepared(out)
            if shard is None:
                stack.enter_context(alone_on_this_machine(path))
            orders = scenarios.orders | {"method": list(job.methods)}
            store = Folder(path, plan, number, stack.enter_context(fingerprinted(job)), orders, replaced)
            plan, note = store.plan, crash_note(path, number)
            note.unlink(missing_ok=True)
        run = Run(job, scenarios, plan, number, store)
        with stop.listening(), closing(pool_for(job, workers, executor, timeout, stop, note)) as pool:
            run.complete(pool, stop, until)
        rows = run.rows()
    if stop.terminated:  # the rest of the user's script would take these rows for the whole study
        print(f"simperf: Stopped by SIGTERM. {run.unfinished() or 'Every replication is done.'}", file=sys.stderr)
        raise SystemExit(128 + signal.SIGTERM)
    if unfinished := run.unfinished():
        warn(f"The study stopped at max_time={max_time:g} seconds: {unfinished}")
    return rows


def replay(
    generate: Callable[..., Any], /, *, seed: int = 1, rep: int, vectorised: bool | int = False, **factors: Any
) -> Any:
    """The data of one replication again. Give every factor of its scenario, even those that `generate` ignores."""
    check_count("rep", rep)
    job = job_for(generate, None, list(factors), seed, vectorised)
    block, position = divmod(int(rep) - 1, job.block or 1)
    data = job.data(factors, key_of(factors), block)
    return data if job.block is None else _one_of_block(data, position, job.block)


def _checked_rerun(rerun: Any, methods: Collection[str], out: PathLike | None) -> list[str]:
    names = [] if rerun is None else [rerun] if isinstance(rerun, str) else rerun
    if not isinstance(names, Collection):
        raise SimperfError(f"rerun must be a list of the methods' names, not {rerun!r}.")
    for name in names:
        check_choice("method to rerun", name, methods)
    if names and out is None:
        raise SimperfError("rerun replaces the rows in a folder, so it needs out.")
    return list(names)


def _one_of_block(data: Any, position: int, size: int) -> Any:
    if isinstance(data, Mapping):
        return {name: _one_of_block(part, position, size) for name, part in data.items()}
    if isinstance(data, tuple):
        return tuple(_one_of_block(part, position, size) for part in data)
    return data[position] if getattr(data, "ndim", isinstance(data, list)) and len(data) == size else data
