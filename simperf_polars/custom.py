"""Measures of your own. Each goes wherever a built-in measure does, and gets its MCSEs from the same machinery."""

import pickle
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import polars as pl

from simperf_polars.engine.packing import one_expression
from simperf_polars.errors import SimperfError, check_choice, check_finite, check_probability
from simperf_polars.measures import smooth
from simperf_polars.measures.catalogue import CATALOGUE, SETS
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.measure import Measure
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.smooth import Smooth
from simperf_polars.measures.stage import Stage
from simperf_polars.measures.statistic import Formula, Statistic, function_of_moments, mean_of, quantile_of, rate_of
from simperf_polars.measures.usable import Columns, as_columns, own_role
from simperf_polars.measures.user_expressions import refusing_text, with_nan_undecided

__all__ = ["formula", "given", "mean", "quantile", "rate"]

Column = str | pl.Expr
Better = Literal["higher", "lower"] | None
Moment = Callable[[Column], Smooth]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Custom(Measure):
    """A measure of your own. List it among `measures`, or use its two expressions in any Polars query."""

    uses_the_fits: bool = False  # it rests on a built-in measure

    def value(self) -> pl.Expr:
        """The measure, as an expression with the measure's name."""
        return self._expression(Statistic.value).alias(self.name)

    def mcse(self, formula: Formula = "standard") -> pl.Expr:
        """Its Monte Carlo standard error, as an expression with `_mcse` after that name."""
        return self._expression(lambda statistic: statistic.mcse(formula)).alias(f"{self.name}_mcse")

    def _expression(self, figure: Callable[[Statistic], pl.Expr]) -> pl.Expr:
        if self.uses_the_fits:
            raise SimperfError(
                f"The measure {self.name!r} needs a study's roles, so list it among measures. In your own query, "
                "choose the rows with pl.when(condition).then('est').perf."
            )

        def build(stage: Stage, columns: Columns) -> pl.Expr:
            return figure(self.build(Inputs(columns, stage=stage)))

        what = f"A column of the measure {self.name!r}"
        return one_expression(build, as_columns(**{role: refusing_text(what, c) for role, c in self.columns.items()}))

    def __repr__(self) -> str:
        return f"<custom measure {self.name!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A formula is usually a lambda, which only cloudpickle can store."""
        import cloudpickle

        return _restored, (cloudpickle.dumps({each.name: getattr(self, each.name) for each in fields(self)}),)


def _restored(stored: bytes) -> Custom:
    return Custom(**pickle.loads(stored))


def mean(
    name: str, column: Column, *, label: str | None = None, better: Better = None, target: float | None = None
) -> Custom:
    """The mean of a column or an expression, over the rows where it is finite.

    Args:
        name: What frames call the measure.
        column: A column's name, or an expression.
        label: What tables and plots call it.
        better: "higher" or "lower", for comparisons.
        target: The value that a sound method would give, in place of `better`.

    Examples:
        >>> auc = sp.custom.mean("auc", "auc", label="AUC", better="higher")
        >>> pl.DataFrame({"auc": [0.5, None, 1.0]}).select(auc.value(), auc.mcse()).row(0, named=True)
        {'auc': 0.75, 'auc_mcse': 0.25}
    """
    role = own_role("quantity", name)
    return _measure(name, {role: column}, lambda x: mean_of(x.own(role)), label, better, target, is_location=True)


def rate(
    name: str, column: Column, *, label: str | None = None, better: Better = None, target: float | None = None
) -> Custom:
    """The share of rows in which an event happened: where a column or an expression is true, or 1.

    A row is left out if that is missing, or is neither 0 nor 1. The arguments are those of `mean`.

    Examples:
        >>> exact = sp.custom.rate("exact", pl.col("selected") == 3, target=1)
        >>> pl.DataFrame({"selected": [3, 3, 2, 3, None]}).select(exact.value()).item()
        0.75
    """
    role = own_role("event", name)
    return _measure(name, {role: column}, lambda x: rate_of(x.own(role) > 0.0), label, better, target, unit="rate")


def quantile(
    name: str,
    column: Column,
    q: float,
    *,
    label: str | None = None,
    better: Better = None,
    target: float | None = None,
) -> Custom:
    """The `q` quantile of a column or an expression, by linear interpolation, which is R's type 7.

    Its MCSE comes from order statistics, and is null if too few rows lie beyond it. The other arguments are those
    of `mean`.

    Examples:
        >>> slow = sp.custom.quantile("slow", "seconds", 0.9, better="lower")
        >>> pl.DataFrame({"seconds": range(101)}).select(slow.value()).item()
        90.0
    """
    check_probability("q", q)
    role = own_role("quantity", name)
    return _measure(
        name,
        {role: column},
        lambda x: quantile_of(x.own(role), q),
        label,
        better,
        target,
        is_quantile=True,
        is_location=True,
    )


def formula(
    name: str,
    function: Callable[[Moment, Moment], Smooth],
    *,
    label: str | None = None,
    better: Better = None,
    target: float | None = None,
) -> Custom:
    """Any smooth function of means and variances, with its delta-method, jackknife and paired MCSEs.

    `function` takes two functions, `mean` and `var`, each of a column or an expression. Combine their results and
    numbers with `+`, `-`, `*`, `/`, `**`, `.sqrt()`, `.log()` and `.exp()`. All the parts use the same rows: those
    in which every column is finite. The other arguments are those of `mean`.

    Examples:
        >>> cv = sp.custom.formula("cv", lambda mean, var: var("b").sqrt() / mean("b"))
        >>> pl.DataFrame({"b": [1.0, 2.0, 3.0]}).select(cv.value()).item()
        0.5
    """
    columns: dict[str, Column] = {}

    def role_of(column: Column) -> str:
        _check_column(name, column)
        for role, known in columns.items():
            if _as_expression(known).meta.eq(_as_expression(column)):
                return role
        columns[role := own_role("quantity", name, len(columns))] = column
        return role

    def evaluated(sample_of: Callable[[str], Sample]) -> Smooth:
        return function(lambda c: smooth.mean(sample_of(role_of(c))), lambda c: smooth.var(sample_of(role_of(c))))

    def build(x: Inputs) -> Statistic:
        everywhere = [condition for role in columns for condition in x.own(role).conditions.values()]
        samples = {role: x.own(role).where(*everywhere) for role in columns}
        return function_of_moments(next(iter(samples.values())), evaluated(samples.__getitem__))

    advice = "Build it from mean(...), var(...) and numbers, with + - * / **, .sqrt(), .log() and .exp()."
    try:  # a trial, which finds the columns
        trial = evaluated(lambda role: Inputs({role: pl.col(role)}).own(role))
        if isinstance(trial, Smooth):
            pl.DataFrame({role: [1.0, 2.0] for role in columns}).select(trial.value)
    except SimperfError:
        raise
    except (TypeError, AttributeError, ArithmeticError, ValueError, pl.exceptions.PolarsError) as error:
        cause = re.sub(r"'?\b(_Bare|Smooth)\b'?", "measure", str(error).partition("\n")[0].rstrip("."))
        raise SimperfError(f"The formula of {name!r} failed: {cause}. {advice}") from error
    if not isinstance(trial, Smooth):
        raise SimperfError(f"The formula of {name!r} returned {type(trial).__name__}, not a measure. {advice}")
    return _measure(name, columns, build, label, better, target)


def given(name: str, measure: str | Measure, condition: Column, *, label: str | None = None) -> Custom:
    """Any measure, in the rows where a condition holds. The other rows are not failed fits.

    Args:
        name: What frames call the measure.
        measure: The name of a built-in measure, or one of your own. Its target and direction carry over.
        condition: A column or an expression that is true, or 1, in the rows to use.
        label: What tables and plots call it.

    Examples:
        >>> chosen = sp.custom.given("bias_if_chosen", "bias", pl.col("est") > 1)
        >>> sp.summarize({"est": [0.0, 2.0, 4.0]}, estimate="est", true=1, measures=[chosen]).frame["value"].item()
        2.0
    """
    if not isinstance(measure, Measure):
        check_choice("measure", measure, CATALOGUE)
    inner = CATALOGUE[measure] if isinstance(measure, str) else measure
    role = own_role("condition", name)
    named = _measure(
        name, {role: condition}, lambda x: inner.build(replace(x, conditions=(*x.conditions, role))), label, None, None
    )
    inherited = {each.name: getattr(inner, each.name) for each in fields(Measure)}
    own: dict[str, Any] = {
        "name": name,
        "label": named.label,
        "build": named.build,
        "columns": {**inner.columns, **named.columns},
        "plotted": True,
    }
    uses_the_fits = not isinstance(inner, Custom) or inner.uses_the_fits
    return Custom(**inherited | own, uses_the_fits=uses_the_fits)


def _measure(
    name: str,
    columns: Mapping[str, Column],
    build: Callable[[Inputs], Statistic],
    label: str | None,
    better: Better,
    target: float | None,
    **facts: Any,
) -> Custom:
    if not isinstance(name, str) or not name.strip():
        raise SimperfError(f"A measure's name comes first, and must be text, not {name!r}.")
    if name in (*CATALOGUE, *SETS) or name.endswith("_mcse"):
        raise SimperfError(f"The name {name!r} is taken by a built-in measure, set or MCSE: choose another.")
    if not isinstance(label, str | None):
        raise SimperfError(f"The label of {name!r} must be text, not {label!r}.")
    if better is not None:
        check_choice("direction for better", better, ["higher", "lower"])
    if target is not None:
        check_finite("target", target)
    for column in columns.values():
        _check_column(name, column)
    return Custom(
        name=name,
        label=label or name,
        better=better,
        target=None if target is None else float(target),
        plotted=True,
        build=build,
        columns={role: c if isinstance(c, str) else with_nan_undecided(c) for role, c in columns.items()},
        **facts,
    )


def _check_column(name: str, column: object) -> None:
    if not isinstance(column, str | pl.Expr) or _as_expression(column).meta.has_multiple_outputs():
        raise SimperfError(f"The measure {name!r} needs one column's name or one expression, not {column!r}.")


def _as_expression(column: Column) -> pl.Expr:
    return pl.col(column) if isinstance(column, str) else column
