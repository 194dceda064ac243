"""What a methods section must say that a summary does not hold: the truths, the number of fits, and the run."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from simperf_polars.analysis.keys import factors, group_ids, without_settings
from simperf_polars.analysis.trend import is_continuous
from simperf_polars.engine.in_memory import after_policies
from simperf_polars.engine.screening import FAILED
from simperf_polars.io.table import StudyKeys
from simperf_polars.study.settings import Settings
from simperf_polars.study.study import Study


@dataclass(frozen=True, eq=False)
class Conduct:
    """How some groups of a study were run. A fit is one method in one replication, however many estimands it gives."""

    groups: pl.DataFrame  # the summary's rows for missing_rate, one for each group
    truths: pl.DataFrame  # beside each of those: its `least` and `most` true value, or nulls
    fits: pl.DataFrame | None  # for each scenario and method, `row` of the groups, `fits` and `failed`; None if untold
    run: StudyKeys | None
    is_truth_simulated: bool

    @staticmethod
    def of(study: Study, summary: pl.DataFrame, settings: Settings) -> Conduct:
        """`summary` has missing_rate for the groups to describe."""
        groups = summary.filter(measure="missing_rate")
        # A list of levels or policies repeats the groups.
        copy = group_ids(groups, list(settings.setting_keys.values()))
        groups = groups.filter(copy == copy[0])
        if "missing" in settings.setting_keys:
            study = study.under(groups[settings.setting_keys["missing"]][0])
        keys = in_our_names(groups, study, settings)
        return Conduct(
            groups,
            _truths(study, keys),
            _fits(study, groups, keys, settings),
            study.run_keys,
            "true_mcse" in study.roles,
        )


def continuous_factors(summary: pl.DataFrame, settings: Settings) -> list[str]:
    """Empty if only one would be, and it holds whole numbers: those may well just number the scenarios."""
    found = [key for key in factors(settings) if is_continuous(summary, settings, key)]
    return [] if len(found) == 1 and (summary[found[0]] % 1 == 0).all() else found


def in_our_names(summary: pl.DataFrame, study: Study, settings: Settings) -> pl.DataFrame:
    """The keys of a summary's rows as the study's rows have them, and each one's `row`."""
    theirs = without_settings(settings.keys, settings)
    schema = study.rows.collect_schema()
    columns = {ours: summary[key].cast(schema[ours]) for ours, key in zip(study.keys, theirs, strict=True)}
    return pl.DataFrame({"row": pl.int_range(summary.height, dtype=pl.UInt32, eager=True), **columns})


def _truths(study: Study, keys: pl.DataFrame) -> pl.DataFrame:
    if "true" not in study.data:
        constant = pl.lit(study.constants.get("true"), pl.Float64)
        return keys.with_columns(least=constant, most=constant).select("least", "most")
    true = pl.when(pl.col("true").is_finite()).then("true")
    ends = {"least": true.min(), "most": true.max()}
    if not study.by:
        return keys.join(study.rows.select(**ends).collect(), how="cross").select(*ends)
    found = study.rows.group_by(study.by).agg(**ends).collect()
    return keys.join(found, on=study.by, how="left", nulls_equal=True, maintain_order="left").select(*ends)


def _fits(study: Study, groups: pl.DataFrame, keys: pl.DataFrame, settings: Settings) -> pl.DataFrame | None:
    """Counts the fits, and those that failed.

    With several estimands only the replication ids tell which rows are one fit. It fails if any of them does.
    """
    if group_ids(groups, factors(settings) + settings.method).n_unique() == groups.height:
        failed = (groups["value"] * groups["nsim"]).round().cast(pl.Int64)
        return keys.select("row", fits=groups["nsim"], failed=failed)
    if not study.rep:
        return None
    firsts = keys.with_columns(pl.min("row").over([key for key in study.keys if key != study.estimand] or pl.lit(0)))

    ids = [*study.rep, *study.cluster]  # replications may be numbered afresh in each cluster

    def each_fit(rows: pl.LazyFrame) -> pl.LazyFrame:
        numbered = rows.select(*study.keys, *ids, FAILED).cast(keys.drop("row").schema)
        numbered = numbered.join(firsts.lazy(), on=study.keys, nulls_equal=True)
        return numbered.group_by("row", *ids).agg(pl.any(FAILED))

    fits = after_policies(study, each_fit).group_by("row", *ids).agg(pl.any(FAILED))  # slices may part estimands
    return fits.group_by("row").agg(fits=pl.len(), failed=pl.sum(FAILED)).collect().sort("row")
