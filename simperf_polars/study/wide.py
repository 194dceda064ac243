"""Wide tables, whose roles are patterns or lists of columns, made long."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, argument, listing
from simperf_polars.io.options import OUTPUTS
from simperf_polars.io.table import Table
from simperf_polars.measures.usable import is_own
from simperf_polars.measures.user_expressions import holds_numbers
from simperf_polars.notes import Note
from simperf_polars.notes import files as file_notes
from simperf_polars.study.columns import find, literally, matches, numbers_in, without_clashes
from simperf_polars.study.study import is_fit_output

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
Label = tuple[str, ...]


@dataclass(frozen=True)
class Long:
    frame: pl.LazyFrame
    roles: dict[str, Any]
    levels: Mapping[str, list[str]] = field(default_factory=dict)  # of each new key, in the order of the columns
    renamed: Mapping[str, str] = field(default_factory=dict)  # the long column that each pattern became
    notes: Sequence[Note] = ()


def lengthen(table: Table, roles: Mapping[str, Any], keys: Collection[str], row: str) -> Long:
    """One row for each label of each row. If the table is wide, a column named `row` numbers its rows."""
    frame, notes = table.frame, list[Note]()
    schema = frame.collect_schema()
    lists = {role: list(given) for role, given in roles.items() if isinstance(given, list | tuple)}
    patterns = {
        role: given
        for role, given in roles.items()
        if isinstance(given, str) and _PLACEHOLDER.search(given) and not matches(given, schema)
    }
    if not lists and not patterns:
        return Long(frame, dict(roles))
    if lists and patterns:
        raise SimperfError("Give the roles of a wide table as patterns or as lists of columns, not as a mix.")
    lead = next((role for role in OUTPUTS if role in roles), None)
    lead = lead or next(filter(is_own, lists | patterns), "estimate")
    if lead not in lists | patterns:
        if not any(map(is_fit_output, roles)):  # until a measure of the user's own says which columns they are
            return Long(frame, {role: given for role, given in roles.items() if role not in lists | patterns})
        raise SimperfError(
            f"{argument(next(iter(lists | patterns)))} names several columns, so {argument(lead)} must too."
        )
    if lists:
        new_keys, labels, cells = _from_lists(lists, lead, schema)
    else:
        others = [*keys, *(given for role, given in roles.items() if isinstance(given, str) and role not in patterns)]
        taken = {column for name in others for column in matches(name, schema)}
        new_keys, labels, cells = _from_patterns(patterns, lead, table, taken, notes)
    for key in new_keys:
        if key in schema:
            raise SimperfError(f"The wide columns would make a key {key!r}, but the data has that column: rename one.")

    used = {cell for own in cells.values() for cell in own if isinstance(cell, str)}
    still_needed = {c for name in [*keys, *roles.values()] if isinstance(name, str) for c in matches(name, schema)}
    kept = [column for column in schema if column not in used - still_needed]
    names = dict(zip(cells, without_clashes([*kept, *new_keys, row], cells), strict=True))

    def number(role: str, cell: Any) -> pl.Expr:
        return (numbers_in(cell, role, schema, table) if isinstance(cell, str) else pl.lit(cell)).cast(pl.Float64)

    levels = {key: [label[i] for label in labels] for i, key in enumerate(new_keys)}
    lists_of_cells = frame.select(
        *(literally(column, schema) for column in kept),
        *(pl.lit(texts).alias(key) for key, texts in levels.items()),
        *(pl.concat_list(number(role, cell) for cell in own).alias(names[role]) for role, own in cells.items()),
    )
    numbered = lists_of_cells.with_row_index(row).select(pl.all().exclude(row), row)  # last, so that it can be dropped
    return Long(
        numbered.explode(*new_keys, *names.values()),
        {**roles, **names},
        {key: list(dict.fromkeys(texts)) for key, texts in levels.items()},
        {pattern: names[role] for role, pattern in patterns.items()},
        notes,
    )


def _from_lists(
    lists: dict[str, list[Any]], lead: str, schema: pl.Schema
) -> tuple[Label, list[Label], dict[str, list[Any]]]:
    names = lists[lead]
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise SimperfError(f"{argument(lead)} must list different column names, not {names!r}.")
    for role, given in lists.items():
        if len(given) != len(names):
            raise SimperfError(
                f"{argument(lead)} lists {len(names)} columns but {argument(role)} lists {len(given)}: "
                "give one for each."
            )
    cells = {role: [find(role, c, schema) if isinstance(c, str) else c for c in given] for role, given in lists.items()}
    return ("estimand",), [(name,) for name in names], cells


def _from_patterns(
    patterns: dict[str, str], lead: str, table: Table, taken: set[str], notes: list[Note]
) -> tuple[Label, list[Label], dict[str, list[Any]]]:
    keys = tuple(_PLACEHOLDER.findall(patterns[lead]))
    found: dict[str, dict[Label, str]] = {}
    # The pattern with most fixed text chooses first, so that "b_{m}" leaves "b_se_1" to "b_se_{m}".
    for pattern in sorted(set(patterns.values()), key=lambda p: (-len(_PLACEHOLDER.sub("", p)), p)):
        role = next(role for role in patterns if patterns[role] == pattern)
        if not set(_PLACEHOLDER.findall(pattern)) <= set(keys):
            raise SimperfError(
                f"{argument(role, pattern)} has a placeholder that {argument(lead, patterns[lead])} lacks."
            )
        # A truth may also name the scenario, but a key is never a result.
        spoken_for = {column for columns in found.values() for column in columns.values()}
        found[pattern] = _capture(role, pattern, table, spoken_for | (taken if is_fit_output(role) else set()), notes)

    labels, cells = list(found[patterns[lead]]), {}
    for role, pattern in patterns.items():
        wanted = [tuple(label[keys.index(key)] for key in _PLACEHOLDER.findall(pattern)) for label in labels]
        cells[role] = [found[pattern].get(label) for label in wanted]
        if alone := [found[patterns[lead]][label] for label, c in zip(labels, cells[role], strict=True) if c is None]:
            notes.append(file_notes.role_without_column(role=role, pattern=pattern, columns=alone))
        if spare := [column for label, column in found[pattern].items() if label not in wanted and column not in taken]:
            notes.append(file_notes.unmatched_columns(role=lead, pattern=patterns[lead], columns=spare))
    return keys, labels, cells


def _capture(role: str, pattern: str, table: Table, taken: set[str], notes: list[Note]) -> dict[Label, str]:
    texts, keys = _PLACEHOLDER.split(pattern)[::2], _PLACEHOLDER.findall(pattern)
    if "" in texts[1:-1] or len(set(keys)) < len(keys):
        raise SimperfError(
            f"The placeholders in {argument(role, pattern)} must differ, and have some text between them."
        )
    schema = table.frame.collect_schema()
    is_flag = role == "converged" or is_own(role)
    free = [column for column in schema if column not in taken]
    for case in (re.NOFLAG, re.IGNORECASE):
        shortest, longest = (re.compile(part.join(map(re.escape, texts)), case) for part in ("(.+?)", "(.+)"))
        captured: dict[Label, str] = {}
        for column in free:
            if not (first := shortest.fullmatch(column)) or not (last := longest.fullmatch(column)):
                continue
            table.check_numeric(column)
            is_numeric = holds_numbers(schema[column]) or column in table.codes
            if not is_numeric or (schema[column] == pl.Boolean and not is_flag):
                notes.append(file_notes.text_fits_pattern(role=role, pattern=pattern, column=column))
                continue
            if first.groups() in captured:
                raise SimperfError(f"{captured[first.groups()]!r} and {column!r} both fit {argument(role, pattern)}.")
            if first.groups() != last.groups():
                labels = list(first.groups())
                notes.append(file_notes.ambiguous_pattern(role=role, pattern=pattern, column=column, labels=labels))
            captured[first.groups()] = column
        if captured:
            return captured
    raise SimperfError(f"No numeric column fits {argument(role, pattern)}. The columns are {listing(schema)}.")
