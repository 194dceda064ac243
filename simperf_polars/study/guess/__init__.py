"""A guess at the roles of a table's columns. It is made only when the user asks.

A name suggests a role, and the values must bear it out: a role is left out sooner than given wrongly.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import polars as pl

from simperf_polars.errors import SimperfError, SimperfWarning
from simperf_polars.io.folders.finding import find_files
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.reader import explained, open_table
from simperf_polars.io.table import Table
from simperf_polars.study.columns import literally
from simperf_polars.study.guess.evidence import OWN_MEASURES, Guess, arguments_of, holds_replications
from simperf_polars.study.guess.keys import named_rep
from simperf_polars.study.guess.roles import guess_roles_in

__all__ = ["OWN_MEASURES", "Guess", "Guessed", "arguments_of", "guess_study", "holds_replications"]

_MOST_ROWS, _LEAST_SAMPLED_REPS, _MOST_PARTS = 1_000_000, 20, 10


@dataclass(frozen=True, eq=False)
class Guessed:
    table: Table
    options: ReadOptions  # with which it was read
    rows: pl.DataFrame  # those that were looked at
    height: int  # of the whole table
    guesses: Sequence[Guess]


def guess_study(source: Any, options: ReadOptions) -> Guessed:
    """The source's table and the guesses about it. Of an R object's parts, the one that is most like replications."""
    from simperf_polars.io.formats.r.parts import parts_of_first_file  # it loads NumPy, which summaries start without

    sources = source if isinstance(source, list | tuple) else [source]
    offered = parts_of_first_file(source, options)
    parts = [_guessed(table, own) for own, table in offered if not (own.object or "").startswith(".")]  # R hides those
    parts.sort(key=_likeness, reverse=True)
    # Each file may hold one replication, which shows nothing alone.
    if parts and not _likeness(parts[0]).has_sure_fits and len(find_files(sources, options)[0]) > 1:
        parts = sorted(_in_every_file(source, parts[:_MOST_PARTS]), key=_likeness, reverse=True)
    if not parts:
        return _guessed(open_table(source, options), options)
    best = _guessed(open_table(source, parts[0].options), parts[0].options)
    if best.options.object is None or not holds_replications(best.guesses):
        return best
    rivals = [one.options.object for one in parts[1:] if _likeness(one)[:-1] == _likeness(parts[0])[:-1]]
    part = Guess("object", best.options.object, "part", not any(rivals), {"columns": list(filter(None, rivals))})
    return replace(best, guesses=[part, *best.guesses])


def _in_every_file(source: Any, parts: Sequence[Guessed]) -> list[Guessed]:
    found = []
    with warnings.catch_warnings(action="ignore", category=SimperfWarning):  # until one is chosen
        for part in parts:
            with suppress(SimperfError):
                found.append(_guessed(open_table(source, part.options), part.options))
    return found


def _guessed(table: Table, options: ReadOptions) -> Guessed:
    with explained(table):
        height = table.frame.select(pl.len()).collect().item()
        rows = _sample_of(table, height)
    return Guessed(table, options, rows, height, guess_roles_in(table, rows, height))


def _sample_of(table: Table, height: int) -> pl.DataFrame:
    """All the rows, or about a million: whole replications if a column is named for them, or else rows at random."""
    rows = table.frame.select(pl.exclude(pl.Object))
    step = height // _MOST_ROWS + 1
    if step == 1:
        return rows.collect()
    names = rows.collect_schema().names()
    if rep := named_rep(names):
        ids = literally(rep, names)
        step = max(min(step, rows.select(ids.n_unique()).collect().item() // _LEAST_SAMPLED_REPS), 1)
        return rows.filter(ids.hash() % step == 0).collect()
    return rows.filter(pl.int_range(pl.len()).hash() % step == 0).collect()


class _Likeness(NamedTuple):
    """Of a table to replications. An earlier field outweighs the later ones."""

    has_sure_fits: bool
    has_fits: bool
    roles: int
    is_summary: bool  # which is more likely to be the study's result than a table with no role is
    height: int


def _likeness(study: Guessed) -> _Likeness:
    leads = [guess for guess in study.guesses if guess.value and guess.role in ("estimate", "p_value", "lower")]
    roles = arguments_of(study.guesses).keys() & {"estimate", "se", "var", "lower", "p_value", "true", "rep"}
    is_summary = any(guess.reason in ("summarised", "one_row_each") for guess in study.guesses)
    return _Likeness(any(lead.sure for lead in leads), bool(leads), len(roles), is_summary, study.height)
