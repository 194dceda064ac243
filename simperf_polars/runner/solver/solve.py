"""`sp.solve`, which runs the searches of all methods and scenarios side by side."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import polars as pl

from simperf_polars import notes
from simperf_polars.errors import SimperfError, argument, check_count, check_probability, either, listing
from simperf_polars.runner.design import Design, Scenario, key_of
from simperf_polars.runner.fit import Span
from simperf_polars.runner.job import Methods, job_for
from simperf_polars.runner.schedule import Scheduler
from simperf_polars.runner.solver.axis import Axis
from simperf_polars.runner.solver.search import LEAST_REPS, Request, RootSearch, Solution
from simperf_polars.runner.stopping import Stop
from simperf_polars.runner.store.memory import Store
from simperf_polars.runner.store.rows import stacked
from simperf_polars.runner.workers.pools import check_workers, pool_for
from simperf_polars.workers import Executor, progress

_POINT, _EVENT = "\0point", "\0event"  # names that no factor or output has
_REJECTS = pl.col("p") <= 0.05


class _Problem(NamedTuple):
    scenario: Scenario
    method: str
    search: RootSearch


def solve(
    generate: Callable[..., Any],
    methods: Methods,
    design: Any = None,
    *,
    vary: Mapping[str, tuple[float, float]] = {"n": (10, 2000)},
    event: pl.Expr = _REJECTS,
    target: float = 0.8,
    reps: int = 20_000,
    seed: int = 1,
    workers: int = 1,
    executor: Executor | None = None,
    vectorised: bool | int = False,
) -> pl.DataFrame:
    """The sample size, or effect, at which an event reaches a target rate, for each method and scenario.

    Args:
        generate: As in `simulate`.
        methods: As in `simulate`.
        design: The other factors, as in `simulate`.
        vary: One factor and its bounds. Whole-number bounds give a whole solution.
        event: An expression that is true or false for each fit. Failed fits are left out of its rate.
        target: The rate to reach.
        reps: The most replications to spend on each method in each scenario.
        seed: The answers depend on this, and not on the number of workers.
        workers: The number of local processes that share the work.
        executor: A `concurrent.futures` executor or a Dask client, in place of `workers`.
        vectorised: As in `simulate`.

    Returns:
        The other factors and `method`; `root`, where the fitted rate equals the target, with its 95% limits `lower`
        and `upper`; `solution`, which for whole numbers is the nearest to the root that reaches the target; the `reps`
        that were spent; and a `note`. If the target is not reached in the range, the figures are null.

    Examples:
        >>> def generate(rng, n, reps):
        ...     return rng.normal(0.25 * n**0.5, 1, reps)
        >>> found = sp.solve(generate, {"z": lambda z: z}, event=pl.col("est") > 1.96, vectorised=True)
        >>> 120 < found["solution"].item() < 132
        True
    """
    check_count(argument("reps"), reps, least=LEAST_REPS)
    check_probability(argument("target"), target)
    check_workers(workers, executor)
    if not isinstance(event, pl.Expr):
        raise SimperfError("event must be an expression, such as pl.col('p') <= 0.05.")
    axis, others = Axis.of(vary), Design.of(design)
    if axis.name in others.kinds:
        raise SimperfError(f"{axis.name!r} is the factor that varies, so leave it out of the design.")
    if taken := [name for name in others.kinds if name in Solution._fields]:
        raise SimperfError(f"A factor cannot be called {listing(taken)}, which is a column of the answer: rename it.")
    job = job_for(generate, methods, [*others.kinds, axis.name], seed, vectorised)
    if not any(axis.name in function.wants for function in (job.generate, *job.methods.values())):
        raise SimperfError(f"{argument('vary')} names {axis.name!r}, but neither generate nor any method takes it.")
    problems = [_Problem(s, m, RootSearch(axis, target, int(reps))) for s in others.scenarios for m in job.methods]
    active, stop = {problem.search: (problem, problem.search.steps()) for problem in problems}, Stop()
    with (
        closing(pool_for(job, workers, executor, None, stop)) as pool,
        progress("fits", int(reps) * len(problems)) as update,
    ):
        scheduler = Scheduler(pool, job.block or 1, stop, update)
        rounds = _Rounds(scheduler, axis.name, event)
        while asked := [(p, request) for p, steps in active.values() if (request := next(steps, None)) is not None]:
            rounds.run(asked)
            active = {problem.search: active[problem.search] for problem, _ in asked}
            update(completed=sum(p.search.spent.total() if p.search in active else reps for p in problems))
    notes.warn(*scheduler.notes())
    return _table(others, problems, axis)


class _Rounds:
    def __init__(self, scheduler: Scheduler, factor: str, event: pl.Expr) -> None:
        self._scheduler, self._factor, self._event = scheduler, factor, event
        self._columns: pl.DataFrame | None = None  # of the rows so far, since a round in which fits fail lacks some

    def run(self, asked: Sequence[tuple[_Problem, Request]]) -> None:
        """Run one round of all the searches. A replication at a value is the one that `simulate` would run there."""
        points: dict[str, tuple[int, Scenario]] = {}
        shared: dict[tuple[str, range], list[str]] = {}  # the methods that want the same data
        wanted = []
        for (scenario, method, search), request in asked:
            for value, reps in request.items():
                point = {**scenario, self._factor: value}
                position, _ = points.setdefault(key := key_of(point), (len(points), point))
                first = search.spent[value] + 1
                shared.setdefault((key, range(first, first + reps)), []).append(method)
                wanted.append((position, method, search, value, reps))
        if not points:
            return
        spans = [Span(points[key][0], key, points[key][1], tuple(own), reps) for (key, reps), own in shared.items()]
        factors, store = Design.of([point for _, point in points.values()]).frame.with_row_index(_POINT), Store()
        self._scheduler.run(spans, factors, store)
        if self._columns is None and not store.succeeded:
            raise self._scheduler.every_fit_failed()
        rows = stacked([*store.frames, *([] if self._columns is None else [self._columns])])
        self._columns, counts = rows.clear(), self._count(rows)
        failed = rows.drop_nulls("error").group_by(_POINT, "method").agg(pl.min("error"))
        errors = {(position, method): error for position, method, error in failed.iter_rows()}
        for position, method, search, value, reps in wanted:
            search.record(value, reps, *counts.get((position, method), (0, 0)), errors.get((position, method)))

    def _count(self, rows: pl.DataFrame) -> dict[tuple[int, str], tuple[int, int]]:
        """The events and the replications in which the event is known, at each point and for each method."""
        fitted = rows.filter(pl.col("error").is_null()).with_columns(pl.col(pl.Float64).fill_nan(None))
        try:
            fits = fitted.group_by(_POINT, "method", "rep").agg(self._event.alias(_EVENT))
        except pl.exceptions.PolarsError as error:
            cause, columns = str(error).splitlines()[0].partition(";")[0], listing(rows.drop(_POINT).columns)
            raise SimperfError(
                f"{argument('event')} cannot be computed on the rows: {cause}. Their columns are {columns}."
            ) from error
        if fits.schema[_EVENT] == pl.List:
            if fits[_EVENT].list.len().gt(1).any():
                raise SimperfError(
                    f"A fit has several rows, so {argument('event')} must bring them to one: "
                    "end it with .any() or .all(), or with .filter(pl.col('estimand') == ...)."
                )
            fits = fits.with_columns(pl.col(_EVENT).list.first())
        if fits.schema[_EVENT] not in (pl.Boolean, pl.Null):
            example = either("pl.col('p') <= 0.05", "'p <= 0.05'")
            raise SimperfError(f"{argument('event')} must be true or false for each fit, as {example} is.")
        event = pl.col(_EVENT).cast(pl.Boolean)
        counts = fits.group_by(_POINT, "method").agg(events=event.sum(), trials=event.count())
        return {(position, method): (events, trials) for position, method, events, trials in counts.iter_rows()}


def _table(others: Design, problems: Sequence[_Problem], axis: Axis) -> pl.DataFrame:
    types = pl.Int64 if axis.whole else pl.Float64, pl.Float64, pl.Float64, pl.Float64, pl.Int64, pl.String
    answers = pl.DataFrame(
        [(problem.method, *problem.search.solution()) for problem in problems],
        schema={"method": pl.String, **dict(zip(Solution._fields, types, strict=True))},
        orient="row",
    )
    each = len(problems) // len(others.scenarios)
    return answers.select(
        *(column.gather(pl.int_range(len(problems), eager=True) // each) for column in others.frame), pl.all()
    )
