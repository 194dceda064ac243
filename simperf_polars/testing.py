"""For a test suite: assert that a statistical method performs as it should. It needs no test framework."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import polars as pl

from simperf_polars import notes
from simperf_polars.analysis.summarize import OUTPUTS
from simperf_polars.errors import (
    SimperfError,
    SimperfWarning,
    check_choice,
    check_count,
    check_positive,
    check_probability,
    counted,
    is_number,
)
from simperf_polars.io.table import Table
from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.measures.measure import Measure
from simperf_polars.notes.runs import judged_without_failed_fits
from simperf_polars.results import Results
from simperf_polars.runner.job import Methods, block_size
from simperf_polars.runner.simulate import simulate_in_looks
from simperf_polars.study.columns import without_clashes
from simperf_polars.study.spec import Roles, check_arguments
from simperf_polars.summary import Summary

__all__ = ["assert_performance"]

_FIRST_LOOK, _GROWTH = 100, 1.2
_MISS = 0.01  # the chance of passing a figure that is `within` or more outside its range
_RATE_WITHIN = 0.02
_CAUTION = 3  # an MCSE is itself estimated, and with a long tail is often too small at the first looks
_OUTPUT_ROLES = ("estimate", "se", "var", "lower", "upper", "df", "p_value")
_MOST_SHOWN = 10


def assert_performance(
    generate: Callable[..., Any],
    methods: Methods,
    design: Any = None,
    *,
    expect: Mapping[Any, float | tuple[float, float]],
    within: Mapping[Any, float] | None = None,
    false_alarm: float = 1e-4,
    reps: int = 100_000,
    seed: int = 1,
    workers: int = 1,
    vectorised: bool | int = False,
    **roles: Unpack[Roles],
) -> Summary:
    """Simulate until every figure is shown to be as expected, or one is shown not to be.

    Each measure is checked for every scenario, method and estimand. A figure that is `within` or more outside its
    range passes with a chance of at most 1%. The stated chances are exact for rates, and otherwise approximate.

    Args:
        generate: As for `sp.simulate`.
        methods: As for `sp.simulate`.
        design: As for `sp.simulate`.
        expect: For a measure's name or an `sp.custom` measure, its value or its range: `{"coverage": (0.95, 1)}`.
        within: For each measure, the least departure that must be caught. For a rate it is 0.02 by default.
        false_alarm: The chance that the whole assertion fails though every figure is in its range.
        reps: The most replications of a scenario. A figure that is still undecided then is a failure.
        seed: A whole number.
        workers: As for `sp.simulate`.
        vectorised: As for `sp.simulate`.
        **roles: The arguments of `Results`. The keys are known. If you name no output, each that is called after a
            role takes it, and `est` is the estimate.

    Returns:
        The summary of those measures and of the failed fits, with robust MCSEs.

    Raises:
        AssertionError: With each figure that failed, its MCSE, and what was expected.

    Examples:
        >>> z_interval = lambda x: {"est": x.mean(), "se": 1 / 3}
        >>> summary = sp.testing.assert_performance(lambda rng: rng.normal(size=9), z_interval, true=0,
        ...                                         expect={"coverage": 0.95}, within={"coverage": 0.04})
    """
    __tracebackhide__ = True  # so that pytest shows the user's line
    check_arguments(roles)
    check_count("reps", reps)
    check_probability("false_alarm", false_alarm)
    # Rows that share a cluster are not independent, so their count is not binomial.
    test = _SequentialTest(expectations(expect, within, exact_rates=not roles.get("cluster")), false_alarm, roles)
    rows = simulate_in_looks(
        generate,
        methods,
        design,
        reps=reps,
        seed=seed,
        workers=workers,
        vectorised=vectorised,
        looks=looks(reps, block_size(vectorised) or 1),
        needing_more=test.look,
    )
    summary = test.summary(rows)
    undecided = test.judge(summary)
    failed_fits = _failed_fits(summary)
    if test.failures or undecided.height:
        raise AssertionError("\n".join([*test.complaints(undecided, reps), *map(str, failed_fits)]))
    notes.warn(*failed_fits)
    return summary


def looks(reps: int, block: int = 1) -> list[int]:
    """The numbers of replications at which the figures are judged: whole blocks, so that none is made twice."""
    found = [0]
    while found[-1] < reps:
        found.append(math.ceil(max(_FIRST_LOOK, found[-1] * _GROWTH) / block) * block)
    return found[1:-1]


@dataclass(frozen=True)
class Expectation:
    measure: Measure
    low: float
    high: float
    within: float
    is_binomial: bool

    def passes(self) -> pl.Expr:
        return self._log_ratio() <= math.log(_MISS)

    def fails(self, alpha: float) -> pl.Expr:
        """Under the expected value a likelihood ratio ever reaches 2/alpha with chance alpha/2, on each side."""
        return self._log_ratio() >= (1 if self.is_binomial else _CAUTION) * math.log(2 / alpha)

    def alternatives(self) -> list[tuple[float, float]]:
        """Each end of a rate's range, with the nearest rate beyond it that must be caught."""
        pairs = [(self.low, self.low - self.within), (self.high, self.high + self.within)]
        return [(good, bad) for good, bad in pairs if 0 < bad < 1]

    def _log_ratio(self) -> pl.Expr:
        """The log likelihood ratio of a figure `within` outside the range to one at its end. Null if unknown."""
        value, mcse, count = pl.col("value"), pl.col("mcse"), pl.col("nsim")
        if self.is_binomial:
            events = (value * count).round()
            return pl.max_horizontal(
                _log_of_power(bad, good, events) + _log_of_power(1 - bad, 1 - good, count - events)
                for good, bad in self.alternatives()
            ).fill_nan(None)
        outside = pl.max_horizontal(self.low - value, value - self.high)
        ratio = self.within * (outside - self.within / 2) / mcse**2
        return pl.when((mcse > 0) & ratio.is_finite()).then(ratio)

    def __str__(self) -> str:
        if self.low == self.high:
            return f"{self.low:g}"
        least, most = (0, 1) if self.measure.unit == "rate" else (-math.inf, math.inf)
        if self.low <= least or self.high >= most:
            return f"at most {self.high:g}" if self.low <= least else f"at least {self.low:g}"
        return f"{self.low:g} to {self.high:g}"


def _log_of_power(top: float, bottom: float, count: pl.Expr) -> pl.Expr:
    """Of (top / bottom) ** count, which is 1 for a count of 0 even if `bottom` is 0."""
    return pl.when(count == 0).then(0.0).otherwise(count * (math.log(top / bottom) if bottom else math.inf))


def expectations(expect: Any, within: Any, *, exact_rates: bool = True) -> dict[str, Expectation]:
    """By the measure's name, checked before any work is done."""
    if not isinstance(expect, Mapping) or not expect or not isinstance(within, Mapping | None):
        raise SimperfError("expect and within must be dicts with an entry for each measure: {'coverage': 0.95}.")
    departures = {getattr(key, "name", key): value for key, value in (within or {}).items()}
    found = {}
    for key, wanted in expect.items():
        if not isinstance(key, Measure):
            check_choice("measure in expect", key, CATALOGUE)
        measure = key if isinstance(key, Measure) else CATALOGUE[key]
        if measure.name in found:
            raise SimperfError(f"Two measures in expect are named {measure.name!r}: give one another name.")
        found[measure.name] = _expectation(measure, wanted, departures.get(measure.name), exact_rates)
    for name in departures:
        check_choice("measure in within", name, found)
    return found


def _expectation(measure: Measure, wanted: Any, within: Any, exact_rates: bool) -> Expectation:
    name, is_rate = measure.name, measure.unit == "rate"
    ends = list(wanted) if isinstance(wanted, tuple | list) else [wanted, wanted]
    if len(ends) != 2 or not all(map(is_number, ends)) or not ends[0] <= ends[1] or not any(map(math.isfinite, ends)):
        raise SimperfError(f"expect[{name!r}] must be a number or a range (low, high), not {wanted!r}.")
    if is_rate and not all(0 <= end <= 1 or math.isinf(end) for end in ends):
        raise SimperfError(f"{name} is a rate, so expect[{name!r}] must lie between 0 and 1, not {wanted!r}.")
    if within is None and not is_rate:
        raise SimperfError(f"Give within={{{name!r}: ...}}, the least departure from {wanted!r} that must be caught.")
    within = _RATE_WITHIN if within is None else within
    check_positive(f"within[{name!r}]", within)
    expectation = Expectation(measure, float(ends[0]), float(ends[1]), float(within), is_rate and exact_rates)
    if math.isinf(within) or (is_rate and not expectation.alternatives()):
        raise SimperfError(f"No value of {name} is more than {within:g} outside {wanted!r}, so nothing could fail.")
    return expectation


class _SequentialTest:
    """The verdicts so far. A figure keeps its first, though its scenario may run on for the sake of another."""

    def __init__(self, expected: Mapping[str, Expectation], false_alarm: float, roles: Mapping[str, Any]) -> None:
        self._expected, self._false_alarm, self._roles = expected, false_alarm, roles
        self._seen: set[tuple[Any, ...]] = set()
        self._passed: set[tuple[Any, ...]] = set()
        self.failures: list[dict[str, Any]] = []

    def summary(self, rows: pl.LazyFrame) -> Summary:
        measures = [expectation.measure for expectation in self._expected.values()]
        return Results(rows, **_with_defaults(self._roles, rows)).summarize([*measures, "missing_rate"], "robust")

    def look(self, rows: pl.LazyFrame) -> pl.DataFrame:
        """The factors of the scenarios that need more replications. After a failure, none does."""
        with warnings.catch_warnings(action="ignore", category=SimperfWarning):  # the last summary gives them
            undecided = self.judge(self.summary(rows))
        factors = _run_keys(rows)["by"]
        undecided = undecided.drop(OUTPUTS).rename(dict(zip(without_clashes(OUTPUTS, factors), factors, strict=True)))
        return undecided.clear() if self.failures else undecided

    def judge(self, summary: Summary) -> pl.DataFrame:
        """Give what verdicts can be given, and return the figures that still have none."""
        figures = summary.frame.filter(pl.col("measure").is_in(list(self._expected)))
        names = figures.drop(OUTPUTS[1:]).rows()
        self._seen.update(names)
        if self.failures:
            return figures.clear()
        alpha = self._false_alarm / len(self._seen)
        verdicts = figures.select(
            passes=self._for_each_measure(Expectation.passes),
            fails=self._for_each_measure(lambda expectation: expectation.fails(alpha)),
        )
        hopeless = set(summary.frame.filter(measure="missing_rate", value=1).drop(OUTPUTS).iter_rows())
        for name, figure, (passes, fails) in zip(names, figures.to_dicts(), verdicts.rows(), strict=True):
            if passes:
                self._passed.add(name)
            elif name not in self._passed and (fails or (name[:-1] in hopeless and not figure["nsim"])):
                self.failures.append(figure)
        return figures.filter(pl.Series([name not in self._passed for name in names], dtype=pl.Boolean))

    def _for_each_measure(self, verdict: Callable[[Expectation], pl.Expr]) -> pl.Expr:
        return pl.coalesce(pl.when(measure=name).then(verdict(own)) for name, own in self._expected.items())

    def complaints(self, undecided: pl.DataFrame, reps: int) -> list[str]:
        figures = self.failures or undecided.to_dicts()
        some = f"{len(figures):,} of {counted(len(self._seen), 'figure')} {'is' if len(figures) == 1 else 'are'}"
        if self.failures:
            head = f"{some} not as expected (the chance of a false alarm is at most {self._false_alarm:g}):"
        else:
            head = f"{some} undecided after {counted(reps, 'replication')}. Raise reps, or widen within:"
        more = [f"  and {len(figures) - _MOST_SHOWN:,} more"] if len(figures) > _MOST_SHOWN else []
        return [head, *(f"  {self._described(figure)}" for figure in figures[:_MOST_SHOWN]), *more]

    def _described(self, figure: Mapping[str, Any]) -> str:
        value, mcse, expectation = figure["value"], figure["mcse"], self._expected[figure["measure"]]
        if value is None or not math.isfinite(value):
            found = "undefined" if figure["nsim"] else "undefined, with no usable fit"
        else:
            error = "no MCSE" if mcse is None or not math.isfinite(mcse) else f"MCSE {mcse:.2g}"
            found = f"{value:.4g} ({error}, from {counted(figure['nsim'], 'replication')})"
        wanted = f"expected {expectation}, within {expectation.within:g}"
        return f"{_group(figure)}: {figure['measure']} is {found}; {wanted}"


def _group(figure: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {level}" for key, level in figure.items() if key not in OUTPUTS)


def _run_keys(rows: pl.LazyFrame) -> dict[str, Any]:
    table = Table.recall(rows)
    assert table and table.study_keys
    run = table.study_keys
    estimand = run.estimand if run.estimand in table.columns else None
    return {"by": list(run.by), "method": run.method, "rep": run.rep, "estimand": estimand}


def _with_defaults(roles: Mapping[str, Any], rows: pl.LazyFrame) -> dict[str, Any]:
    keys, columns = _run_keys(rows), rows.collect_schema().names()
    given = roles.get("by")
    extra: Sequence[Any] = given if isinstance(given, list | tuple) else [] if given is None else [given]
    by = [*keys["by"], *(key for key in extra if not (isinstance(key, str) and key in keys["by"]))]
    outputs = {}
    if not roles.keys() & (set(_OUTPUT_ROLES) - {"df"}):
        outputs = {"estimate": "est", "p_value": "pvalue"} | {role: role for role in _OUTPUT_ROLES if role in columns}
        outputs = {role: name for role, name in outputs.items() if name in columns and name not in keys["by"]}
        if not outputs.keys() & {"se", "var"}:  # a test's own, as SciPy's results have
            outputs.pop("df", None)
    return {**keys, **outputs, **roles, "by": by}


def _failed_fits(summary: Summary) -> list[notes.Note]:
    failing = summary.frame.filter(pl.col("value") > 0, measure="missing_rate").sort("value", descending=True)
    if failing.is_empty():
        return []
    worst = failing.row(0, named=True)
    keys = {key: str(level) for key, level in worst.items() if key not in OUTPUTS}
    return [judged_without_failed_fits(count=failing.height, rate=worst["value"], worst=keys)]
