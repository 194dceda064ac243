"""A method against the reference method."""

from dataclasses import replace

import polars as pl

from simperf_polars.measures import smooth
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.measure import measure
from simperf_polars.measures.statistic import FORMULAS, Recipe, Statistic, function_of_moments


@measure(
    "Relative gain in precision",
    "estimate",
    "ref",
    set="standard",
    unit="percent",
    better="higher",
    only_spread=True,
    needs_fixed_truth=True,
    assumes_normal=True,
)
def rel_precision(x: Inputs) -> Statistic:
    """Each SD comes from its method's own usable rows.

    The standard MCSE assumes jointly normal estimates, and fits that fail at random.
    """
    t, ref = x.scattered, x.ref_scattered
    ratio = smooth.var(ref) / smooth.var(t)

    def standard() -> pl.Expr:
        own_df, ref_df, shared_df = t.count() - 1, ref.count() - 1, t.alongside(ref).count() - 1
        rho = t.corr(ref)
        shared = pl.when((shared_df > 0) & rho.is_finite()).then(rho**2 * shared_df).otherwise(0.0)
        unshared = smooth.above_rounding(own_df + ref_df - 2 * shared, own_df + ref_df)
        return 100 * ratio.value * (2 * unshared / (own_df * ref_df)).sqrt()

    return _against_reference(x, function_of_moments(t, 100 * (ratio - 1), standard))


@measure("RMSE ÷ reference's RMSE", "estimate", "true", "ref", better="lower", unitless=True, is_root=True)
def rmse_ratio(x: Inputs) -> Statistic:
    e, ref_e = x.error, x.ref - x.true
    if x.paired:
        e, ref_e = e.alongside(ref_e), ref_e.alongside(e)
    rmse = smooth.mean(e.squared()).sqrt()
    ratio = rmse / smooth.mean(ref_e.squared()).sqrt() if x.paired else rmse * (1 / x.in_reference(rmse.value))
    return _against_reference(x, function_of_moments(e, ratio))


def _against_reference(x: Inputs, statistic: Statistic) -> Statistic:
    """The reference against itself has an MCSE of exactly 0; without pairs, another method's is unknown."""

    def recipe(formula: str) -> Recipe:
        return lambda: pl.when(x.is_reference()).then(0.0).otherwise(statistic.mcse(formula) if x.paired else None)

    standard, robust, jackknife, simhelpers = map(recipe, FORMULAS)
    return replace(
        statistic, standard=standard, robust=robust, jackknife=jackknife, simhelpers=simhelpers, clustered=robust
    )
