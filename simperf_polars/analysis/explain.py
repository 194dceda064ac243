"""Which factors matter: an analysis of variance of one measure's values, with Monte Carlo noise set apart."""

import polars as pl

from simperf_polars.analysis.keys import check_measure
from simperf_polars.analysis.trend import is_continuous, keys_of_settings
from simperf_polars.errors import SimperfError
from simperf_polars.study.settings import Settings

NOISE, REST = "Monte Carlo noise", "rest"


def explain(summary: pl.DataFrame, settings: Settings, measure: str) -> pl.DataFrame:
    """The columns term and share. Raises SimperfError if the measure has no variation to explain."""
    check_measure(summary, measure)
    names = {f"key{i}": key for i, key in enumerate(settings.keys)}  # since a user's name may read as a pattern
    ours = {key: own for own, key in names.items()}
    rows = pl.DataFrame({own: summary[key] for own, key in names.items()} | {n: summary[n] for n in ("value", "mcse")})
    rows = rows.filter(summary["measure"] == measure, pl.col("value").is_finite())
    if rows.height < 2:
        raise SimperfError(f"To explain {measure}, two groups or more must have a value of it, but {rows.height} did.")
    setting_keys = [ours[key] for key in keys_of_settings(settings)]
    for key in setting_keys:  # bias is the same at every level, and its copies would pass for agreement
        first = rows.filter(pl.col(key) == pl.first(key))
        if rows.drop(key, "mcse").n_unique() == first.height:
            rows = first
    facts = settings.facts(measure)
    scale = ours[settings.estimand] if settings.estimand and not (facts.unit or facts.unitless) else None
    rows = _standardised(rows, scale)
    if (rows["value"] == 0).all():
        where = " of an estimand" if scale and rows[scale].n_unique() > 1 else ""
        raise SimperfError(f"There is nothing to explain: {measure} is the same in every group{where}.")

    from simperf_polars.analysis.anova import Anova  # loads NumPy and SciPy

    method = [ours[key] for key in settings.method]
    valued = summary.filter(pl.col("measure") == measure, pl.col("value").is_finite())
    continuous = [own for own, key in names.items() if is_continuous(valued, settings, key)]
    shares, rest = Anova(rows.select(*names), method, setting_keys, continuous, rows["value"], rows["mcse"]).shares()
    noise = max(1 - sum(shares.values()) - rest, 0.0)
    terms = [[[[names[key] for key in factor] for factor in term] for term in together] for together in shares]
    return pl.DataFrame({"term": [*map(_name, terms), NOISE, REST], "share": [*shares.values(), noise, rest]})


def _name(terms: list[list[list[str]]]) -> str:
    """Such as "n", "n × sd", "n + events", "(n + events) × sd" or "a × b + c × d"."""

    def named(keys: list[str], *, in_pair: bool) -> str:
        return f"({' + '.join(keys)})" if in_pair and len(keys) > 1 else " + ".join(keys)

    return " + ".join(" × ".join(named(keys, in_pair=len(term) > 1) for keys in term) for term in terms)


def _standardised(groups: pl.DataFrame, scale: str | None) -> pl.DataFrame:
    """Each scale's values with mean 0 and SD 1, so that no estimand counts for more because of its units."""
    value, mcse = pl.col("value"), pl.col("mcse").fill_nan(None)
    varies = value.std(ddof=0) > 1e-13 * value.abs().max()  # by more than rounding error
    factor = pl.when(varies).then(1 / value.std(ddof=0)).otherwise(0)
    return groups.with_columns(
        value=((value - value.mean()) * factor).over(scale or pl.lit(0)),
        mcse=(mcse.fill_null(mcse.mean()).fill_null(0) * factor).over(scale or pl.lit(0)),
    )
