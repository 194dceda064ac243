"""What the replication ids show, beyond the checks that the engine makes for every table of figures."""

from dataclasses import replace

import polars as pl

from simperf_polars.engine.question import Question
from simperf_polars.engine.run import answer
from simperf_polars.notes import Note, warn
from simperf_polars.study.spec import Policy
from simperf_polars.study.study import Study


def check_keys(study: Study) -> None:
    """For what lists or draws the rows: warns of repeated ids and pooled keys, and of nothing about the values."""
    selection = {key: study.selection[key] for key in study.names} | {"estimate": pl.lit(0.0)}
    rows = study.original.select(**selection)
    keys_only = replace(study, selection=selection, rows=rows, constants={}, policy=Policy())
    found = answer(keys_only, Question(lambda x: {"size": x.size()}))
    warn(*(Note.from_data(note) for note in found.notes if note not in study.notes))


def share_no_ids(study: Study) -> pl.Expr:
    """For groups with their `replications` and `expected`: whether each method of the scenario has ids of its own.

    The ids then number the fits. They pair nothing, and no method has lost those of the others.
    """
    scenario = study.by + study.setting_keys or pl.lit(0)
    apart = (pl.len() > 1) & (pl.sum("replications") <= pl.max("expected"))
    return apart.over(scenario) if study.rep else pl.lit(False)


def expected_replications(study: Study) -> pl.Expr:
    return pl.when(share_no_ids(study)).then("replications").otherwise("expected")
