"""Every guess about one table.

The keys come first, since whether a column is a result or a truth shows only within the groups.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from simperf_polars.io.table import StudyKeys, Table
from simperf_polars.study.columns import as_names
from simperf_polars.study.guess.evidence import (
    OWN_MEASURES,
    Grouped,
    Guess,
    arguments_of,
    cells_of,
    is_flag,
    median,
    refused,
    share,
)
from simperf_polars.study.guess.keys import guess_keys, is_grid, is_id, named_rep
from simperf_polars.study.guess.names import has_word, kind_of
from simperf_polars.study.guess.outputs import Fit, Outputs, guess_converged, guess_outputs, size_against_spread
from simperf_polars.study.guess.patterns import as_lists, as_patterns, estimand_part, parts_of
from simperf_polars.study.guess.truth import guess_truth, own_truths

_ORDER = (
    "rows estimate se var lower upper df p_value level true random_truth estimand method rep converged by mean rate"
).split()
_SUMMARISING = ("mean", "avg", "average", "median", "min", "max")
_RATES = ("coverage", "cover", "power")
_FEW_ROWS = 20
_REASONS = {"se": "named_se", "var": "named_se", "df": "named_df", "p_value": "p_values", "true": "among_estimates"}


def guess_roles_in(table: Table, sample: pl.DataFrame, height: int) -> list[Guess]:
    """About the sample. Polars would read a name such as `*` as a pattern, so such a column goes by a stand-in."""
    names = {f"\0{name}" if name == "*" or name.startswith("^") else name: name for name in sample.columns}

    def restored(value: Any) -> Any:
        if isinstance(value, list):
            return [restored(item) for item in value]
        return names.get(value, value) if isinstance(value, str) else value

    plain = pl.DataFrame([column.alias(name) for column, name in zip(sample, names, strict=True)])
    return [
        replace(guess, value=restored(guess.value), figures={k: restored(v) for k, v in guess.figures.items()})
        for guess in sorted(_roles(table, plain, height), key=lambda guess: _ORDER.index(guess.role))
    ]


def _roles(table: Table, sample: pl.DataFrame, height: int) -> list[Guess]:
    rows = pl.DataFrame([_as_read(column) for column in sample if not column.dtype.is_nested() and column.count()])
    if rows.height < 2:
        return []
    run = table.study_keys
    thinned = not named_rep(rows.columns) and rows.height < height
    guesses = _known_keys(run, rows) if run else guess_keys(rows, thinned=thinned)
    key_roles = arguments_of(guesses)
    by, estimand, method, rep = (as_names(role, key_roles.get(role)) for role in ("by", "estimand", "method", "rep"))
    # A labelled column, such as Stata writes, may hold the truth in its codes.
    coded = [rows[c].cast(pl.String).replace_strict(dict(table.codes[c]), default=None) for c in by if c in table.codes]
    numbers = [*(column for column in rows if column.dtype.is_numeric() and column.name not in (*method, *rep)), *coded]
    grouped = Grouped(numbers, *(cells_of(rows, keys) for keys in (estimand, estimand + by, estimand + by + method)))
    recorded = run.recorded if run else ()
    keys = [*by, *estimand, *method, *rep]
    results = [column for column in rows if column.name not in (*keys, *recorded)]
    if not run and not named_rep(rep) and (sign := _sign_of_summaries(rows, grouped)):
        return [sign]
    outputs = guess_outputs(grouped, [column.name for column in results if column.name in grouped.numbers])
    if not outputs.fits:
        own = _own_measures(grouped, results)
        can_tell = bool(by) and rows.height >= _FEW_ROWS and not any(column.dtype.is_nested() for column in sample)
        is_design = can_tell and not (own or run) and all(is_id(c.name) or not _varies(grouped, c) for c in results)
        return [Guess("rows", None, "design")] if is_design else [*guesses, *own]
    taken = {column for fit in outputs.fits for column in fit.values()}
    free = [c for c in grouped.numbers if c not in taken and (c not in recorded or kind_of(c) == "true")]
    if len(outputs.fits) == 1:
        flags = list(filter(is_flag, results))
        guesses += [*_long(grouped, outputs, free), *guess_converged(grouped, flags, outputs.fits[0])]
    else:
        guesses += _wide(grouped, outputs, free, sample.schema, {*key_roles, *sample.columns}, keys)
    truths = as_names("true", arguments_of(guesses).get("true"))
    if any(column in grouped.varying for column in (*truths, *(fit.get("true") for fit in outputs.fits))):
        guesses.append(Guess("random_truth", True, "truth_varies"))
    return [*guesses, *outputs.others]


def _as_read(column: pl.Series) -> pl.Series:
    """A result that is held as text, as numbers. The reader then converts it, or names the cell that is at fault."""
    if column.dtype != pl.String or kind_of(column.name) in (None, "flag", "other", "true"):
        return column
    numbers = column.cast(pl.Float64, strict=False)
    return numbers if 2 * numbers.count() > column.count() else column


def _known_keys(run: StudyKeys, rows: pl.DataFrame) -> list[Guess]:
    keys = {"method": run.method, "rep": run.rep, "by": list(run.by)}
    keys |= {"estimand": run.estimand} if run.estimand and run.estimand in rows.columns else {}
    return [Guess(role, value, "known") for role, value in keys.items() if value]


def _sign_of_summaries(rows: pl.DataFrame, grouped: Grouped) -> Guess | None:
    # Some summaries pass for one group, since their last factors leave too few rows to be found.
    if median(grouped.groups.unique_counts()) < _FEW_ROWS:
        for column in grouped.varying:
            # In one replication an interval covers or does not, so a coverage between 0 and 1 is a mean of several.
            is_rate = has_word(column, _RATES) and share(grouped[column].is_between(0, 1, "none")) > 0.5
            if is_rate or has_word(column, ("mcse", "empse")):
                return refused("rows", column, "summarised")
    has_fits = any(kind_of(c) in ("estimate", "p_value") and not has_word(c, _SUMMARISING) for c in grouped.numbers)
    return Guess("rows", None, "one_row_each") if not has_fits and is_grid(rows) else None


def _varies(rows: Grouped, column: pl.Series) -> bool:
    return pl.DataFrame({"group": rows.groups, "value": column}).n_unique() > rows.groups.n_unique()


def _own_measures(rows: Grouped, results: Sequence[pl.Series]) -> list[Guess]:
    """With no estimate, a study is of the means of its results."""
    varying = [
        c for c in results if c.name in rows.varying and not c.is_sorted() and not has_word(c.name, ("id", "seed"))
    ]
    means = [column.name for column in varying if not is_flag(column)]
    flags = [c for c in results if c.dtype == pl.Boolean] + list(filter(is_flag, varying))
    rates = [flag.name for flag in flags] if means or any(_varies(rows, flag) for flag in flags) else []
    chosen = zip(OWN_MEASURES, (means, rates), strict=True)
    return [Guess(role, columns, "other_results", sure=False) for role, columns in chosen if columns]


def _explained(rows: Grouped, outputs: Outputs, roles: dict[str, Any]) -> list[Guess]:
    """A guess for each of the fits' roles."""
    guesses = []
    for role, value in roles.items():
        guess = Guess(role, value, _REASONS.get(role, "around_estimates" if "estimate" in roles else "ordered_limits"))
        if role == next(iter(roles)):
            guess = Guess(role, value, outputs.reason, outputs.sure)
        elif role in ("se", "var"):
            fit = next(fit for fit in outputs.fits if role in fit)
            size = size_against_spread(rows, role, fit[role], fit["estimate"])
            guess = replace(guess, sure=1 / 3 < size < 3, figures={"multiple": size})
        guesses.append(guess)
    return guesses


def _centres(rows: Grouped, fits: Sequence[Fit]) -> list[pl.Series]:
    """The estimates, or else the middles of the intervals."""
    if "estimate" in fits[0]:
        return [rows[fit["estimate"]] for fit in fits]
    return [((rows[fit["lower"]] + rows[fit["upper"]]) / 2).alias("") for fit in fits if "lower" in fit]


def _long(rows: Grouped, outputs: Outputs, free: Sequence[str]) -> list[Guess]:
    centres = _centres(rows, outputs.fits)
    return [*_explained(rows, outputs, outputs.fits[0]), *(guess_truth(rows, free, centres) if centres else ())]


def _wide(
    rows: Grouped, outputs: Outputs, free: Sequence[str], schema: pl.Schema, in_use: set[str], keys: Sequence[str]
) -> list[Guess]:
    fits = outputs.fits
    leads = [next(iter(fit.values())) for fit in fits]
    truths = own_truths(rows, free, leads) if "estimate" in fits[0] else None
    for fit, truth in zip(fits, truths or (), strict=False):
        fit["true"] = truth
    parts = parts_of(leads)
    estimand = estimand_part(rows, fits, parts)
    guesses = []
    if not truths and (centres := _centres(rows, fits)):
        # One column is the truth of several estimands only if it suits each of them.
        levels = [None if estimand is None else own[estimand] for own in parts]
        each = [
            guess_truth(rows, free, [centre for centre, its in zip(centres, levels, strict=True) if its == level])
            for level in dict.fromkeys(levels)
        ]
        if all(arguments_of(found) == arguments_of(each[0]) for found in each):
            guesses = each[0]
    unused = [name for name in ("method", "estimand", "column", "part") if name not in in_use]
    first = {} if estimand is None else {estimand: next((name for name in unused if name != "method"), "")}
    rest = iter(name for name in unused if name not in first.values())
    placeholders = [first.get(k) or next(rest, "") for k in range(len(parts[0]))]
    used = [*keys, *as_names("true", arguments_of(guesses).get("true"))]
    roles = as_patterns(fits, parts, placeholders, schema, used)
    if roles is None and "estimand" in schema:  # lists would make a second key of that name
        return _long(rows, replace(outputs, fits=fits[:1], reason="first_of_several", sure=False), free)
    roles = roles or as_lists(fits)
    if left_out := [column for fit in fits for role, column in fit.items() if role not in roles]:
        guesses.append(Guess("estimate", None, "not_for_all", sure=False, figures={"columns": left_out}))
    return [*_explained(rows, outputs, roles), *guesses]
