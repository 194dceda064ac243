"""`simperf describe`: what a file holds, a guess at its roles with the reasons, and that as a command or a config."""

import json
import shlex
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import polars as pl
from typer import Option

from simperf_polars.cli.commands import app
from simperf_polars.cli.flags import Reading, reads_files
from simperf_polars.errors import SimperfError, argument, listing
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table
from simperf_polars.io.writer import check_target, write_whole
from simperf_polars.report import tables
from simperf_polars.report.markup import printable
from simperf_polars.study.guess import OWN_MEASURES, Guess, Guessed, arguments_of, guess_study, holds_replications
from simperf_polars.study.order import arranged, labels

_MOST_LEVELS, _WIDTH, _INDENT = 8, 100, " " * 28
_WHOLE_TEXT = "file_column sheet object separator decimal encoding estimand".split()  # not split at commas
_REASONS = {
    "known": "The study folder says so.",
    "part": "Of the object's parts, it is the most like replications.",
    "named_varies": "It is named like an estimate, and varies between replications.",
    "fits_partners": "Its name says little, but the SEs or limits fit it.",
    "only_result": "It is the only continuous result.",
    "alike_results": "The columns seem to estimate one thing.",
    "first_of_several": "It is the first of several such columns, which no pattern picks out.",
    "named_se": "It is named for the role. The typical SE is {multiple:.2f} times the estimates' SD.",
    "named_df": "It is named like degrees of freedom, and is above 1.",
    "p_values": "It is named like a p-value, and lies between 0 and 1.",
    "around_estimates": "It is named like a limit, and the estimates lie between the limits.",
    "ordered_limits": "It is named like a limit, and the lower limits are below the upper.",
    "width_in_ses": "The limits are {multiple:.3g} SEs from their middle.",
    "among_estimates": "It lies among the estimates.",
    "off_centre": "It is named like the truth and lies among the estimates, but no method is centred on it.",
    "truth_varies": "The truth differs between the replications of a scenario.",
    "named_labels": "It is named for the role, and holds labels that recur.",
    "parts_methods": "Some methods share no level of {columns} with the others, so that belongs to the method.",
    "ids": "With the other keys, it tells every row apart.",
    "ids_repeat": "It is named for the role, but its values repeat within a group, so a key may be missing.",
    "named_flag": "It is named for the role, and holds only true and false.",
    "factors": "Each splits the rows evenly, as a design does and a result does not.",
    "uneven_factors": "Each splits the rows in a planned way, though {columns} not into equal parts.",
    "other_results": "No column looks like an estimate or a p-value, and these results vary.",
    # Why a column was not taken.
    "rivals": "{columns} could be meant as well.",
    "several_intervals": "There are several intervals, from {columns}. Choose one, and its upper limit.",
    "not_se": "{column!r} is not taken: its values are not those of these estimates' SEs.",
    "not_var": "{column!r} is not taken: it does not match the estimates' variance.",
    "not_df": "{column!r} is not taken: it seems to be a term's or a law's, and not the interval's.",
    "not_p_value": "{column!r} is not taken: its values are not those of p-values.",
    "not_lower": "{column!r} is not taken: it and an upper limit do not enclose the estimates.",
    "not_among_estimates": "{column!r} is not taken: the estimates do not follow it. Is it on another scale?",
    "not_converged": "{column!r} is not taken: it is false or 0 for many fits that gave a result.",
    "methods_share_no_id": "{column!r} is not taken: no two rows share a value, so it would pair no methods.",
    "not_for_all": "{columns} are left out: only some estimates have them, and no pattern picks those out.",
    "no_truth": "No column looks like the truth. Give it for bias and coverage.",
    "no_outputs": "No column looks like an estimate or a p-value. Name one, or give a mean or a rate.",
    # Why the rows are not replications.
    "summarised": "These rows seem to be summaries, not replications: {column!r} is a figure of many replications.",
    "one_row_each": "These rows seem to be summaries or a design, not replications: each scenario has only one.",
    "design": "These rows seem to be a design, not replications: nothing varies within a scenario but its numbering.",
}
_DOUBTS = {  # what is added to the reason for a guess that is not sure
    "part": " But {columns} could be meant as well.",
    "named_varies": " But such a name may mean something else.",
    "named_labels": " But it may describe how the data were made.",
    "named_flag": " But most fits would then have failed.",
    "among_estimates": " But its name does not say that it is the truth.",
    "ids": " But its name does not say that it numbers the replications.",
    "p_values": " But a p may be any proportion.",
}


@app.command()
@reads_files
def describe(
    reading: Reading,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="Write the guess to this .toml file.", metavar="FILE", show_default=False),
    ] = None,
) -> None:
    """The columns of a file and their levels, with a guess at their roles and the reasons for it."""
    target = output and check_target(output, (".toml",), map(Path, reading.files))
    study = guess_study(reading.files, ReadOptions.of(reading.options))
    guesses = [*study.guesses, *_lacking(study.guesses)]
    options = {name: value for name, value in reading.options.items() if name != "storage_options"}  # may be secrets
    if target and not holds_replications(guesses):
        raise SimperfError(_why_no_guess(study))
    if target:
        write_whole(target, _config(guesses, options).encode())
    _print_table([_described(column, study.table) for column in study.rows])
    sampled = f" The levels are those of {study.rows.height:,} of them." if study.rows.height < study.height else ""
    print(f"\n{study.height:,} rows.{sampled}\n")
    if not holds_replications(guesses):
        print(textwrap.fill(printable(_why_no_guess(study)), _WIDTH))
        return
    _print_reasons(guesses)
    if any(guess.reason == "no_outputs" for guess in guesses):
        return
    arguments = {guess.role: guess.value for guess in guesses if guess.value is not None} | options
    flags = ["--config", str(output)] if target else [word for item in arguments.items() for word in _flag(*item)]
    print("\nCheck this guess before you use it:\n")
    print(printable(shlex.join(["simperf", "summarize", *reading.files, *flags])))


def _why_no_guess(study: Guessed) -> str:
    part = study.options.object
    cure = f" They are the part {part!r}: {argument('object')} chooses another." if part else ""
    return f"{_reason(study.guesses[0])} So no roles are guessed.{cure}"


def _lacking(guesses: Sequence[Guess]) -> list[Guess]:
    chosen, roles = arguments_of(guesses).keys(), {guess.role for guess in guesses}
    if not chosen & {"estimate", "p_value", "lower"}:
        return [] if roles & set(OWN_MEASURES) else [Guess("estimate", None, "no_outputs", sure=False)]
    needs_truth = chosen & {"estimate", "lower"} and "true" not in roles
    return [Guess("true", None, "no_truth", sure=False)] if needs_truth else []


def _reason(guess: Guess) -> str:
    others = guess.figures.get("columns", ())
    words = _REASONS[guess.reason] + ("" if guess.sure else _DOUBTS.get(guess.reason, ""))
    return words.format(**{**guess.figures, "columns": listing(others, _MOST_LEVELS)})


def _print_table(records: list[dict[str, str]]) -> None:
    if records:
        print(tables.render(tables.of_frame(pl.DataFrame(records), 1), "text"))


def _print_reasons(guesses: Sequence[Guess]) -> None:
    for title, sure in (("The values bear these out:", True), ("Unsure:", False)):
        chosen = [guess for guess in guesses if guess.sure == sure]
        if chosen:
            print(title)
        for guess in chosen:
            flag = argument(guess.role) if guess.value is None else shlex.join(_flag(guess.role, guess.value))
            start = f"  {printable(flag)} ".ljust(len(_INDENT))
            if len(start) > len(_INDENT):
                print(start.rstrip())
                start = _INDENT
            print(textwrap.fill(printable(_reason(guess)), _WIDTH, initial_indent=start, subsequent_indent=_INDENT))


def _described(column: pl.Series, table: Table) -> dict[str, str]:
    name, column = column.name, column.alias("")  # Polars would read some names as patterns
    count = 0 if column.dtype.is_nested() else column.drop_nulls().n_unique()
    if count > _MOST_LEVELS and column.dtype.is_numeric():
        numbers = column.cast(pl.Float64).drop_nans()
        values = f"{count:,} from {numbers.min():.6g} to {numbers.max():.6g}"  # type: ignore[str-bytes-safe]
    elif count:
        levels = labels(arranged(column.drop_nulls(), table.orders.get(name, ())))
        more = f" and {count - _MOST_LEVELS:,} more" if count > _MOST_LEVELS else ""
        values = ", ".join(level[:40] for level in levels[:_MOST_LEVELS]) + more
    else:
        values = ""
    missing = (column.fill_nan(None) if column.dtype.is_float() else column).null_count()
    return {"column": name, "type": str(column.dtype.base_type()), "missing": f"{missing:,}", "values": values}


def _flag(name: str, value: Any) -> list[str]:
    flag = argument(name)
    if value is True:
        return [flag]
    if name in _WHOLE_TEXT or isinstance(value, float):
        return [flag, "tab" if value == "\t" else str(value)]
    items = [value] if isinstance(value, str) else value
    return [flag, ",".join(map(_protected, items))]


def _protected(item: str) -> str:
    """As a list in a flag needs it."""
    return '"' + item.replace('"', '""') + '"' if set(item) & set(',"\r\n') or item[:1] in ("", " ") else item


def _config(guesses: Sequence[Guess], options: Mapping[str, Any]) -> str:
    lines = ["# A guess, made from names and values. Check it, edit it, and give it to a command with --config."]
    for guess in guesses:
        comment = printable(f"{'' if guess.sure else f'Unsure of {guess.role}. '}{_reason(guess)}")
        lines += ["", *textwrap.wrap(comment, _WIDTH, initial_indent="# ", subsequent_indent="# ")]
        if guess.role in OWN_MEASURES:  # as a table, since a text would be split at a comma or an equals sign
            entries = ", ".join(f"{_toml(column)} = {_toml(column)}" for column in guess.value)
            lines.append(f"{guess.role} = {{ {entries} }}")
        elif guess.value is not None:
            lines.append(f"{guess.role} = {_toml(guess.value)}")
    if options:
        lines += ["", "# How the file is read.", *(f"{name} = {_toml(value)}" for name, value in options.items())]
    return "\n".join(lines) + "\n"


def _toml(value: Any) -> str:
    """Text, a number, true or a list of them. TOML spells these as JSON does, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
