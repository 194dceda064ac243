"""Findings about the rows: what failed, is absent, is repeated or is extreme."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from simperf_polars.analysis.diagnose.evidence import Evidence
from simperf_polars.analysis.diagnose.extremes import FENCES
from simperf_polars.analysis.pairing import filter_reads_only
from simperf_polars.notes import Note
from simperf_polars.notes import findings as say
from simperf_polars.notes.runs import NUMBER
from simperf_polars.study.columns import literally, matches
from simperf_polars.study.order import label
from simperf_polars.study.study import Study

_NOT_MESSAGES = ["", "no", "none", "false", "ok", "na", "0", "yes", "true", "1"]  # such a column may be only a flag
_MOST_CELLS, _MOST_ABSENCES, _COMMONEST, _LONGEST_TEXT = 1_000_000, 20, 3, 200


def of_rows(g: Evidence) -> Iterator[Note]:
    if failed := round(g.measures["missing_rate"].value * g.size):
        tests = g.measures.get("rejection_rate")
        yield say.failed_fits(
            failed=failed,
            size=g.size,
            replaced=failed - (g.size - g.fits),
            may_pair=bool(g.study.method) and not g.study.policy.pairs and g.study.control is None,
            p_values_count=tests is not None and tests.nsim > g.fits,
        )
    if (short := g.fits - g.fewest_usable) > 0:
        yield say.unusable_inputs(count=short, fits=g.fits)
    if g.zero_ses:
        yield say.zero_ses(count=g.zero_ses, fits=g.fits)
    if (absent := g.expected - g.replications) > 0:
        yield say.absent_replications(count=absent, expected=g.expected)
    if (repeats := g.size - g.replications) > 0:
        yield say.repeated_replications(count=repeats, size=g.size)
    if g.copies:
        yield say.copied_replications(count=g.copies)
    if g.extreme_estimates:
        yield say.extreme_estimates(count=g.extreme_estimates, spreads=FENCES.max)
    if g.extreme_ses:
        yield say.extreme_ses(count=g.extreme_ses, spreads=FENCES.semax)
    if g.truth_varies:
        yield say.varying_truth(span=[g.least_truth, g.most_truth])


def absent_methods(study: Study, groups: pl.DataFrame) -> tuple[pl.DataFrame, list[Note]]:
    """A finding for each scenario that lacks a method. Not if it never gives that estimand, or a filter drops it."""
    present = groups.select(study.keys).unique() if study.keys else pl.DataFrame()
    absent = present.clear()
    is_whole = filter_reads_only(study, study.by) or filter_reads_only(study, study.method)
    if study.by and study.method and is_whole:
        estimand = [study.estimand] if study.estimand else []
        scenarios, methods = present.select(study.by).unique(), present.select(*estimand, *study.method).unique()
        if scenarios.height * methods.height <= _MOST_CELLS:
            how: dict[str, Any] = {"on": estimand, "nulls_equal": True} if estimand else {"how": "cross"}
            absent = scenarios.join(methods, **how).join(present, on=study.keys, how="anti", nulls_equal=True)
    if absent.is_empty():
        return absent, []
    others = pl.len().over(study.method) - 1
    absent = study.sorted(absent).with_columns(others=pl.when(others >= _MOST_ABSENCES).then(others).otherwise(0))
    absent = absent.filter((pl.col("others") == 0) | (pl.int_range(pl.len()).over(study.method) == 0))
    return absent, [say.absent_method(others=count) for count in absent["others"]]


def messages_of_fits(study: Study) -> Iterator[Note]:
    """Findings on what the fits raised and warned, which a run keeps in the columns `error` and `warning`."""
    for column, kind in (("error", say.fit_errors), ("warning", say.fit_warnings)):
        if (tally := _tally(study, column)).height:
            commonest = list(map(_tallied, tally.head(_COMMONEST).iter_rows(named=True)))
            yield kind(fits=int(tally["len"].sum()), commonest=commonest, is_all=tally.height <= _COMMONEST)


def message_in(study: Study, column: str) -> pl.Expr | None:
    """Of the original rows, the text in a column such as `error`, or null where a fit said nothing."""
    schema = study.original.collect_schema()
    found = [name for name in matches(column, schema) if schema[name] in (pl.String, pl.Categorical, pl.Enum)]
    if not found:
        return None
    text = literally(found[0], schema).cast(pl.String)
    return pl.when(~text.str.strip_chars().str.to_lowercase().is_in(_NOT_MESSAGES)).then(text)


def _tally(study: Study, column: str) -> pl.DataFrame:
    """Each text, the commonest first, with its number of fits and their methods. Its numbers may vary."""
    if (message := message_in(study, column)) is None:
        return pl.DataFrame()
    keys = {key: study.selection[key] for key in (*study.keys, *study.rep, *study.cluster)}
    told = study.original.select(**keys, text=message).filter(
        pl.col("text").is_not_null(),
        # A wide table's row has one text, which says nothing of the column that it is about.
        *(pl.col(key) == study.source_order[key][0] for key in study.wide_keys),
    )
    if study.rep and study.estimand:  # one fit gives a row for each estimand
        told = told.drop(study.estimand).unique()
    named = [key for key in study.method if key not in study.wide_keys]
    methods = {"methods": pl.struct(named).unique().sort()} if named else {}
    text = pl.col("text")
    tally = told.group_by(kind=text.str.replace_all(NUMBER, "#")).agg(
        pl.len(), text.min(), varies=text.n_unique() > 1, **methods
    )
    return tally.sort("len", "text", descending=[True, False]).collect()


def _tallied(row: dict[str, Any]) -> dict[str, Any]:
    text = " ".join(row["text"].split())
    text = text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…"
    methods = [label(list(method.values())) for method in row.get("methods", ())]
    return {"fits": row["len"], "text": text, "varies": row["varies"], "methods": methods}
