"""simhelpers' `calc_*` functions. `data` is any source that `Results` takes, and `by` gives a row for each group.

With no `data`, each argument that would name a column is a vector, and `by` is a vector or a dict of them.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import polars as pl

from simperf_polars.compat.vectors import Given, results_of
from simperf_polars.engine.question import Question
from simperf_polars.engine.run import answer
from simperf_polars.errors import SimperfError, check_choice, check_probability
from simperf_polars.measures import outliers
from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.statistic import Statistic, mean_of, rate_of
from simperf_polars.results import Results
from simperf_polars.study.study import Study

Criteria = str | Iterable[str] | None
Figures = dict[str, pl.Expr]

# Each criterion's output column, and our measure.
_ABSOLUTE = {
    "bias": ("bias", "bias"),
    "variance": ("var", "variance"),
    "stddev": ("stddev", "empse"),
    "mse": ("mse", "mse"),
    "rmse": ("rmse", "rmse"),
}
_RELATIVE = {
    "relative bias": ("rel_bias", "bias_ratio"),
    "relative mse": ("rel_mse", "rel_mse"),
    "relative rmse": ("rel_rmse", "rel_rmse"),
}
_RELATIVE_VAR = {
    "relative bias": ("rel_bias_var", "var_ratio"),
    "relative mse": ("rel_mse_var", "var_rel_mse"),
    "relative rmse": ("rel_rmse_var", "var_rel_rmse"),
}


def calc_absolute(
    data: Any = None,
    estimates: Given = None,
    true_param: Given = None,
    criteria: Criteria = None,
    winz: float = math.inf,
    *,
    by: Given = None,
) -> pl.DataFrame:
    """The criteria are "bias", "variance", "stddev", "mse" and "rmse"; by default, all."""
    results = results_of(data, by, estimate=("estimates", estimates), true=("true_param", true_param))
    return _accuracy(results, "K_absolute", _ABSOLUTE, criteria, winz)


def calc_relative(
    data: Any = None,
    estimates: Given = None,
    true_param: Given = None,
    criteria: Criteria = None,
    winz: float = math.inf,
    *,
    by: Given = None,
) -> pl.DataFrame:
    """The criteria are "relative bias" (1 is unbiased), "relative mse" and "relative rmse"; by default, all."""
    results = results_of(data, by, estimate=("estimates", estimates), true=("true_param", true_param))
    return _accuracy(results, "K_relative", _RELATIVE, criteria, winz)


def calc_relative_var(
    data: Any = None,
    estimates: Given = None,
    var_estimates: Given = None,
    criteria: Criteria = None,
    winz: float = math.inf,
    var_winz: float | None = None,
    *,
    by: Given = None,
) -> pl.DataFrame:
    """The criteria of `calc_relative`, for a variance estimator. `var_winz` is `winz` by default."""

    def figures(x: Inputs) -> Figures:
        t, t_clipped = _winsorized(x.estimate.alongside(x.variance), winz, "est_winsor_pct")
        v, v_clipped = _winsorized(x.variance, winz if var_winz is None else var_winz, "var_winsor_pct")
        clipped = Inputs({"estimate": t.values, "var": v.values}, stage=x.stage)
        return {"K_relvar": _count(v), **t_clipped, **v_clipped, **_measures(clipped, _RELATIVE_VAR, criteria)}

    return _table(
        results_of(data, by, estimate=("estimates", estimates), var=("var_estimates", var_estimates)), figures
    )


def calc_rejection(
    data: Any = None,
    p_values: Given = None,
    alpha: float | Sequence[float] = 0.05,
    format: str = "wide",
    *,
    by: Given = None,
) -> pl.DataFrame:
    """The share with p < alpha. Several alphas give more columns or, if `format` is "long", more rows."""
    check_choice("format", format, ["wide", "long"])
    alphas = list(dict.fromkeys(alpha)) if isinstance(alpha, Iterable) and not isinstance(alpha, str) else [alpha]
    if not alphas:
        raise SimperfError("alpha is empty: give at least one level.")
    for level in alphas:
        check_probability("alpha", level)
    columns = ("rej_rate", "rej_rate_mcse")
    places = max(len(f"{Decimal(repr(float(a))):f}") - 2 for a in alphas)

    def figures(x: Inputs) -> Figures:
        build = CATALOGUE["rejection_rate"].build
        rates = {float(a): _with_mcse("rej_rate", build(replace(x, alpha=a, inclusive=False))) for a in alphas}
        if format == "long":
            found = {"alpha": pl.lit(list(rates)), **{c: pl.concat_list(r[c] for r in rates.values()) for c in columns}}
        else:
            endings = {a: f"_{a:.{places}f}".replace("0.", "", 1) if len(rates) > 1 else "" for a in rates}
            found = {column + endings[a]: rates[a][column] for column in columns for a in rates}
        return {"K_rejection": _count(x.p_value), **found}

    table = _table(results_of(data, by, p_value=("p_values", p_values)), figures)
    return table.explode("alpha", *columns) if format == "long" else table


def calc_coverage(
    data: Any = None,
    lower_bound: Given = None,
    upper_bound: Given = None,
    true_param: Given = None,
    criteria: Criteria = None,
    winz: float = math.inf,
    *,
    by: Given = None,
) -> pl.DataFrame:
    """The criteria are "coverage" and "width"; by default, both. `winz` applies to the widths."""

    def figures(x: Inputs) -> Figures:
        width, found = _winsorized(x.interval().width().alongside(x.true), winz, "width_winsor_pct")
        statistics = {
            "coverage": CATALOGUE["coverage"].build(x),
            "width": replace(mean_of(width), may_be_infinite=True),
        }
        for name in _chosen(criteria, list(statistics)):
            found |= _with_mcse(name, statistics[name])
        return {"K_coverage": _count(width), **found}

    limits = {"lower": ("lower_bound", lower_bound), "upper": ("upper_bound", upper_bound)}
    return _table(results_of(data, by, true=("true_param", true_param), **limits), figures)


def _accuracy(
    results: Results, count: str, known: Mapping[str, tuple[str, str]], criteria: Criteria, winz: float
) -> pl.DataFrame:
    def figures(x: Inputs) -> Figures:
        t, share_clipped = _winsorized(x.estimate.alongside(x.true), winz, "winsor_pct")
        clipped = Inputs({**x.columns, "estimate": t.values}, stage=x.stage)
        return {count: _count(t), **share_clipped, **_measures(clipped, known, criteria)}

    return _table(results, figures)


def _chosen(criteria: Criteria, known: Sequence[str]) -> list[str]:
    asked = known if criteria is None else [criteria] if isinstance(criteria, str) else list(criteria)
    for name in asked:
        check_choice("criterion", name, known)
    return [name for name in known if name in asked]


def _measures(x: Inputs, known: Mapping[str, tuple[str, str]], criteria: Criteria) -> Figures:
    figures: Figures = {}
    for column, measure in map(known.__getitem__, _chosen(criteria, list(known))):
        figures |= _with_mcse(column, CATALOGUE[measure].build(x))
    return figures


def _with_mcse(column: str, statistic: Statistic) -> Figures:
    return {column: statistic.value(), f"{column}_mcse": statistic.mcse("simhelpers")}


def _count(x: Sample) -> pl.Expr:
    return x.count().cast(pl.Int64)


def _winsorized(x: Sample, fence: float, column: str) -> tuple[Sample, Figures]:
    """The clipped values, and the share that clipping changed."""
    if fence == math.inf:
        return x, {}
    clipped = x.map(lambda _: outliers.winsorize(x.values, fence, x.stage))
    return clipped, _with_mcse(column, rate_of(clipped.combine(pl.Expr.ne, x)))


def _table(results: Results, figures: Callable[[Inputs], Figures]) -> pl.DataFrame:
    def work(study: Study) -> pl.DataFrame:
        found = answer(study, Question(figures))
        results._source.warn(found.notes)
        return found.groups.rename(study.public(found.groups.drop(study.keys).columns))

    return results._run(work)
