"""Which rows are left out, and why."""

from dataclasses import replace

import polars as pl

from simperf_polars.analysis.diagnose.of_rows import message_in
from simperf_polars.engine.in_memory import after_policies
from simperf_polars.engine.question import Question
from simperf_polars.engine.run import answer
from simperf_polars.engine.screening import FAILED_FIT, REASON
from simperf_polars.notes import warn
from simperf_polars.study.columns import without_clashes
from simperf_polars.study.spec import Policy
from simperf_polars.study.study import Study


def check_keys(study: Study) -> None:
    """For what lists or draws the rows: warns of repeated ids and pooled keys, and of nothing about the values."""
    selection = {key: study.selection[key] for key in study.names} | {"estimate": pl.lit(0.0)}
    rows = study.original.select(**selection)
    keys_only = replace(study, selection=selection, rows=rows, constants={}, policy=Policy())
    found = answer(keys_only, Question(lambda x: {"size": x.size()}))
    warn(*(note for note in found.notes if note not in study.notes))


def dropped(study: Study) -> pl.DataFrame:
    """The user's own columns of each row that is left out, in their order, and the reason."""

    def left_out(rows: pl.LazyFrame) -> pl.LazyFrame:
        unconverged = pl.when("unconverged", pl.col(REASON) == FAILED_FIT).then(pl.lit("not converged"))
        reason = pl.coalesce(unconverged, pl.col(REASON).cast(pl.String)).alias(REASON)
        return rows.filter(pl.col(REASON).is_not_null()).select("position", "original", reason)

    study.check_one_policy("dropped")
    check_keys(study)
    ours = [study.names[key] for key in study.rep if study.rep_is_row]
    own = ~(pl.selectors.by_name(ours) | pl.selectors.by_dtype(pl.Object))  # Python objects cannot go in a struct
    originals = study.original.select(original=pl.struct(own), unconverged=_unconverged(study), **study.selection)
    originals = originals.with_row_index("position")
    found = after_policies(replace(study, rows=originals), left_out).collect().sort("position")
    rows = found["original"].struct.unnest()
    rows.columns = without_clashes([REASON], rows.columns)
    return rows.with_columns(found[REASON])


def _unconverged(study: Study) -> pl.Expr:
    """Of the original rows, those whose flag says that they did not converge, and that raised no error."""
    if study.converged is None:
        return pl.lit(False)
    error = message_in(study, "error")
    return (study.converged == 0) & (True if error is None else error.is_null())
