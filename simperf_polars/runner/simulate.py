"""`sp.simulate`, which checks a call's arguments and puts its run together."""

import signal
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import polars as pl

from simperf_polars import notes
from simperf_polars.errors import SimperfError, argument, check_choice, check_count, check_positive, listing
from simperf_polars.io.writer import PathLike
from simperf_polars.notes import runs
from simperf_polars.runner.design import SCENARIO, Design
from simperf_polars.runner.fit import SECONDS
from simperf_polars.runner.job import Job, Methods, job_for
from simperf_polars.runner.run import Run
from simperf_polars.runner.stopping import Stop
from simperf_polars.runner.store.fingerprint import fingerprinted
from simperf_polars.runner.store.folder import Folder
from simperf_polars.runner.store.labels import Labels
from simperf_polars.runner.store.manifest import alone_on_this_machine, prepared
from simperf_polars.runner.store.memory import Store
from simperf_polars.runner.store.plan import Plan, checked_shard, crash_note
from simperf_polars.runner.until import Looks, looks_until
from simperf_polars.runner.workers.pools import check_workers, pool_for
from simperf_polars.workers import Executor

SCRIPT_MODULE = "simperf_study"  # the name under which a command loads a study's file


def simulate(
    generate: Callable[..., Any],
    methods: Methods,
    design: Any = None,
    *,
    reps: int | Mapping[str, int] = 1000,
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
    record: Callable[..., Any] | None = None,
) -> pl.LazyFrame:
    """Run a study. A row depends only on `seed`, its scenario's values, its replication and its method.

    Args:
        generate: `generate(rng, ...)` makes one data set. It also gets the factors that it names.
        methods: A function, or a list or dict of them. `method(data, ...)` returns a number, a dict or another record,
            or for several estimands a list of dicts or a frame. It also gets the factors that it names, and if it
            names `rng`, a stream of its own.
        design: A dict of each factor's values, which are crossed, or a frame with one scenario in each row.
        reps: The number of replications of each scenario, or a dict with a number for each method.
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
        record: `record(data, ...)` returns a dict of facts about one data set. They become columns of every row of
            that replication, even where a fit fails. It also gets the factors that it names.

    Returns:
        The factors, `rep` (from 1), `method`, the outputs, what `record` returned, `error` and `warning`.

    Examples:
        >>> runs = sp.simulate(lambda rng, n: rng.normal(0, 1, n), {"mean": lambda x: x.mean()}, {"n": [5, 20]})
        >>> runs.collect().columns
        ['n', 'rep', 'method', 'est', 'error', 'warning']
    """
    check_workers(workers, executor)
    for name, seconds in (("timeout", timeout), ("max_time", max_time)):
        if seconds is not None:
            check_positive(f"{argument(name)}, in seconds,", seconds)
    looks = None if until is None else looks_until(until)
    stop, scenarios = Stop(max_time), Design.of(design)
    if timing and SECONDS in scenarios.kinds:
        raise SimperfError(f"{argument('timing')} adds the column {SECONDS!r}, so a factor cannot have that name.")
    job = job_for(generate, methods, scenarios.frame.columns, seed, vectorised, timing=timing, record=record)
    number, shards = (None, None) if shard is None else checked_shard(shard)
    replaced = _checked_rerun(rerun, job.methods, out)
    plan = replace(_plan(job, scenarios, reps), shards=shards, until=looks is not None, script=_script_of(generate))
    with ExitStack() as stack:
        store, crash_file = Store(), None
        if out is not None:
            path = prepared(out)
            if shard is None:
                stack.enter_context(alone_on_this_machine(path))
            orders = scenarios.orders | {"method": list(job.methods)}
            store = Folder(path, plan, number, stack.enter_context(fingerprinted(job)), orders, replaced)
            plan, crash_file = store.plan, crash_note(path, number)
        run = Run(job, scenarios, plan, number, store)
        with stop.listening(), closing(pool_for(job, workers, executor, timeout, stop, crash_file)) as pool:
            run.complete(pool, stop, looks)
        run.report()
        if stop.terminated:  # the rest of the user's script would take these rows for the whole study
            print(f"simperf: Stopped by SIGTERM. {runs.how_far(**run.state())}", file=sys.stderr)
            raise SystemExit(128 + signal.SIGTERM)
        if max_time is not None and (state := run.state())["done"] < state["total"]:
            notes.warn(runs.stopped_early(max_time=float(max_time), **state))
        return run.rows()


def simulate_in_looks(
    generate: Callable[..., Any],
    methods: Methods,
    design: Any = None,
    *,
    reps: int,
    seed: int,
    workers: int,
    vectorised: bool | int,
    looks: Sequence[int],
    needing_more: Callable[[pl.LazyFrame], pl.DataFrame],
) -> pl.LazyFrame:
    """`simulate` in memory, with a rule of the caller's own in place of `until`.

    At each look below `reps`, `needing_more` gets the rows of the scenarios that are still running, and returns the
    factors of those that must go on.
    """
    check_workers(workers, None)
    stop, scenarios = Stop(), Design.of(design)
    factors = scenarios.frame
    job = job_for(generate, methods, factors.columns, seed, vectorised)
    run = Run(job, scenarios, replace(_plan(job, scenarios, reps), until=True), None, Store())

    def unfinished(rows: pl.LazyFrame, labels: Labels) -> list[int]:
        more = needing_more(run.as_returned(rows, labels))
        if more.is_empty() or not factors.width:
            return [] if more.is_empty() else [0]
        more = more.select(pl.selectors.by_name(*factors.columns)).cast(factors.schema)
        return (
            factors.with_row_index(SCENARIO).join(more, factors.columns, "semi", nulls_equal=True)[SCENARIO].to_list()
        )

    with closing(pool_for(job, workers, None, None, stop)) as pool:
        run.complete(pool, stop, Looks(looks, unfinished))
    run.report()
    return run.rows()


def _script_of(generate: object) -> str | None:
    """The file that was loaded as a study, if this is its `generate`."""
    defined = vars(sys.modules[SCRIPT_MODULE]) if SCRIPT_MODULE in sys.modules else {}
    return defined["__file__"] if defined.get("generate") is generate else None


def _plan(job: Job, design: Design, reps: Any) -> Plan:
    asked = _checked_reps(reps, job.methods)
    most = max(asked.values())
    study = {"seed": job.seed, "vectorised": job.block or False, "factors": design.kinds}
    fewer = {method: count for method, count in asked.items() if count < most}
    return Plan(study, design.keys, list(job.methods), most, fewer=fewer, exact_levels=design.exact_levels)


def _checked_reps(reps: Any, methods: Collection[str]) -> dict[str, int]:
    if not isinstance(reps, Mapping):
        check_count(argument("reps"), reps)
        return dict.fromkeys(methods, int(reps))
    for method, count in reps.items():
        check_choice(f"method in {argument('reps')}", method, methods)
        check_count(f"{argument('reps')} of {method!r}", count)
    if lacking := [method for method in methods if method not in reps]:
        raise SimperfError(f"{argument('reps')} needs a number for every method, but has none for {listing(lacking)}.")
    return {method: int(reps[method]) for method in methods}


def _checked_rerun(rerun: Any, methods: Collection[str], out: PathLike | None) -> list[str]:
    names = [] if rerun is None else [rerun] if isinstance(rerun, str) else rerun
    if not isinstance(names, Collection):
        raise SimperfError(f"{argument('rerun')} must be a list of the methods' names, not {rerun!r}.")
    for name in names:
        check_choice("method to rerun", name, methods)
    if names and out is None:
        raise SimperfError(f"{argument('rerun')} replaces the rows in a folder, so it needs {argument('out')}.")
    return list(names)
