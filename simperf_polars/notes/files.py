"""Notes on reading and writing files, and on wide tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, cast

from simperf_polars.errors import argument, counted, listing
from simperf_polars.notes import Note, note

P = ParamSpec("P")
_ON_A_FILE: set[str] = set()


def file_note(words: Callable[P, str]) -> Callable[P, Note]:
    """Enter a kind of note that is about one `file`, and may stand for those on many more."""

    @wraps(words)
    def with_others(more_files: int = 0, **figures: Any) -> str:
        others = f" The same holds for {counted(more_files, 'more file')}." if more_files else ""
        return cast(Callable[..., str], words)(**figures) + others

    _ON_A_FILE.add(words.__name__)
    return cast(Callable[P, Note], note(with_others))


def one_of_each_kind(notes: Iterable[Note]) -> list[Note]:
    """Merge the notes that differ only in their file, so that a thousand jobs do not give a thousand warnings."""
    kinds: dict[object, list[Note]] = {}
    for each in notes:
        kind = (each.code, each.figures.get("column")) if each.code in _ON_A_FILE else repr(each)
        kinds.setdefault(kind, []).append(each)
    merged = []
    for first, *others in kinds.values():
        more = len({other.figures.get("file") for other in others} - {first.figures.get("file")})
        merged.append(replace(first, figures={**first.figures, "more_files": more}) if more else first)
    return merged


def _as_keys() -> str:
    return f"{argument('by')} or {argument('method')}"


# Folders


@note
def skipped_files(*, by_reason: Mapping[str, Sequence[str]], total: int) -> str:
    listed = "; ".join(f"{listing(names, 10)} ({reason})" for reason, names in by_reason.items())
    return f"Skipped {counted(sum(map(len, by_reason.values())), 'file')} of {total:,}: {listed}."


@note
def links_not_followed(*, paths: Sequence[str]) -> str:
    return f"{listing(paths, 5)}: links to other folders, or to nothing, are not followed. List what is to be read."


@note
def hidden_files(*, paths: Sequence[str]) -> str:
    return f"{listing(paths, 5)}: names that start with _ are passed over. If they hold results, list them too."


@note
def files_of_a_logged_table(*, folder: str, format: str) -> str:
    return (
        f"These files belong to {folder}, a table in the {format} format. Its log is not read, so rows that were "
        "overwritten or deleted may count. Open the whole table instead."
    )


@note
def other_formats_in_a_bucket(*, folder: str, files: Sequence[str]) -> str:
    return (
        f"In {folder}, files in other formats are passed over: {listing(files, 5)}. "
        "If they hold more results, list them too, or download the folder."
    )


@file_note
def folder_key_differs(*, file: str, column: str, stored: str, in_name: str) -> str:
    return (
        f"{file} has {column} = {stored} in its rows, and {column}={in_name} in its folder's name. "
        "The rows' value is used. If the two mean different things, rename one."
    )


@file_note
def name_in_another_case(*, file: str, column: str, own: str) -> str:
    return (
        f"Column {own!r} of {file} is joined to {column!r} of the other files. "
        "If the two mean different things, rename one."
    )


@file_note
def borrowed_label(*, file: str, column: str, code: str, label: str) -> str:
    return (
        f"{file} has no label for {column} = {code}, which is read as {label!r}. "
        "The other files do not agree on their labels, so label it in its own file."
    )


@file_note
def copied_file(*, file: str) -> str:
    return (
        f"The results in {file} are in other files too, and so count twice. If it is a copy or a merged file, "
        "move it away, or name the others with a glob."
    )


@file_note
def summary_among_jobs(*, file: str, lacking: Sequence[str]) -> str:
    return (
        f"{file} is read as replications, but it has one row for each group and lacks {listing(lacking, 3)}. "
        "If it is a summary, move it away, or name the others with a glob."
    )


@note
def absent_column(*, column: str, files: Sequence[str]) -> str:
    return f"Column {column!r} is not in {listing(files, 5)}, so it is missing in those rows."


# Text and cells


@file_note
def guessed_encoding(*, file: str, example: str) -> str:
    return (
        f"{file} is read as Windows-1252, which gives {example!r}. If that is wrong, give its {argument('encoding')}."
    )


@file_note
def cut_line(*, file: str, line: str) -> str:
    return f"The last line of {file} is cut off, and is left out: {line!r}."


@file_note
def doubtful_last_line(*, file: str, ending: str) -> str:
    return (
        f"The last line of {file} looks cut off: it ends in {ending!r}, with no line break. "
        "It is read as it stands. If its job was stopped, delete the line."
    )


@note
def pooled_spellings(*, column: str, spellings: Sequence[str]) -> str:
    return (
        f"Column {column!r} holds {listing(spellings)}, which are one number and so one level. "
        "If they are two labels, put them in quotes."
    )


@note
def thousands_or_decimals(*, column: str, text: str, number: float) -> str:
    return (
        f"Column {column!r} holds {text!r}, which is read as {number:g}. "
        "If that mark is for thousands, save the file without it."
    )


@note
def bounded_p_values(*, column: str, bounds: Sequence[str]) -> str:
    return (
        f"Column {column!r} gives some p-values only as a bound ({listing(bounds, 3)}), and each is read as that "
        "bound. Rejection rates hold at levels beyond it; export more digits for the rest."
    )


@note
def labelled_results(*, column: str, labels: Sequence[str]) -> str:
    return (
        f"Column {column!r} has labelled values ({listing(labels, 3)}), which count as the numbers that they are. "
        "If they mark failed fits, declare them missing in the file."
    )


@file_note
def perhaps_merged_cells(*, file: str, columns: Sequence[str]) -> str:
    return f"{file} has empty cells in {listing(columns)}. If they are merged, save it as .xlsx, where they are filled."


@file_note
def uncalculated_formulas(*, file: str, column: str, count: int) -> str:
    return (
        f"In {file}, column {column!r} has {counted(count, 'formula')} with no stored result, read as missing. "
        "Open the workbook in Excel or LibreOffice and save it, which calculates them."
    )


@file_note
def totals_row(*, file: str, row: int, sign: str) -> str:
    return f"Row {row:,} of {file} is read as a replication, but {sign}. If it is a row of totals, delete it."


@file_note
def second_table(*, file: str, row: int) -> str:
    return (
        f"{file} has its header again in row {row:,}, and the rows below are read as more replications. "
        "If they are a summary or another study, move them to another sheet."
    )


@file_note
def titled_blocks(*, file: str, row: int, title: str) -> str:
    return (
        f"{file} has the title {title!r} in row {row:,}, and the rows above and below it are pooled. "
        "If it tells scenarios or methods apart, put that in a column."
    )


@file_note
def nested_results(*, file: str, column: str, table: str) -> str:
    return (
        f"{file} has {column!r} both at the top and inside {table!r}, and the one at the top is read. "
        f"If the replications are in {table!r}, rename the other."
    )


@file_note
def row_of_text(*, file: str, row: int, texts: Sequence[str]) -> str:
    return (
        f"Row {row:,} of {file} is read as a replication, but it has only text ({listing(texts, 3)}). "
        "If it gives units, delete it. If it is the title of the rows below, put that in a column."
    )


@file_note
def numbers_as_header(*, file: str, names: Sequence[str]) -> str:
    return (
        f"The first row of {file} is read as its header, though it has numbers ({listing(names, 4)}). "
        f"If it is data, name the columns with {argument('names')}."
    )


@file_note
def replaced_header(*, file: str, names: Sequence[str]) -> str:
    return f"{file} has a header ({listing(names, 4)}), which {argument('names')} replaces."


@note
def thousands_in_a_key(*, column: str, text: str) -> str:
    return (
        f"Column {column!r} is read as text, and is ordered so, since it holds {text!r}. "
        "If that is a number, save the file with no thousands separator."
    )


# Lists and arrays


@note
def none_in_a_list(*, count: int, length: int) -> str:
    return f"In a list of {length:,}, {count:,} are None. They are left out, and do not count as failed fits."


@file_note
def pooled_axes(*, file: str, shape: Sequence[int], axes: Sequence[str]) -> str:
    return (
        f"The arrays in {file} have the shape {tuple(shape)}, and {listing(axes)} are pooled as replications. "
        f"Name one in {_as_keys()} if it tells scenarios or methods apart."
    )


@file_note
def left_out_of_a_list(*, file: str, count: int, length: int) -> str:
    return (
        f"{file} has a list of {length:,} in which {count:,} hold NULL, an error or something unlike the other "
        "tables. They are left out, and do not count as failed fits."
    )


@file_note
def pooled_tables(*, file: str, tables: Sequence[str], columns: Sequence[str]) -> str:
    return (
        f"The tables {listing(tables, 4)} in {file} are pooled. To keep them apart, add {listing(columns)} to "
        f"{_as_keys()}; to read one, name it with {argument('object')}."
    )


@file_note
def rival_tables(*, file: str, chosen: str, others: Sequence[str], chooser: str = "object") -> str:
    return f"In {file}, {chosen!r} is read, and not {listing(others, 20)}. Choose with {argument(chooser)}."


@file_note
def unread_nested_tables(*, file: str, columns: Sequence[str]) -> str:
    return f"{file} has tables nested in {listing(columns)}, which are not read: name one with {argument('object')}."


@file_note
def workspace_variable(*, file: str, columns: Sequence[str]) -> str:
    return (
        f"The table in {file} has no column {listing(columns)}, so the workspace's variable of that name is used for "
        "all of its rows."
    )


@file_note
def simdesign_summary(*, file: str) -> str:
    return (
        f"{file} is SimDesign's summary, with a row for each condition. "
        f"Its replications are stored in it: read them with {argument('object', 'stored_results')}."
    )


@file_note
def doubtful_row_names(*, file: str, names: Sequence[str], pooled: bool) -> str:
    read = "They are read as one term" if pooled else "Each is read as a term of its own"
    return (
        f"The row names in {file} ({listing(names, 4)}) may be terms, or may have the counters that rbind adds. "
        f"{read}. To be sure, save the terms in a column."
    )


@file_note
def transposed_matrix(*, file: str, shape: Sequence[int]) -> str:
    return (
        f"{file} has a matrix of {shape[0]:,} rows and {shape[1]:,} columns with no names. Each column is read as a "
        "replication, and V1 is the first row. If that is wrong, give the matrix column names."
    )


@file_note
def unread_columns(*, file: str, columns: Sequence[str]) -> str:
    return f"In {file}, {listing(columns)} is left out, since it holds a kind of R object that is not read."


@file_note
def replaced_variable(*, file: str, column: str) -> str:
    return f"{file} holds the variable {column!r} more than once, and only the last is read."


@file_note
def appended_arrays(*, file: str, count: int) -> str:
    return (
        f"{file} holds {count:,} arrays or sets of arrays, saved one after another. They are pooled, and numbered in "
        f"the column 'position'. If they are different things, name that in {_as_keys()}."
    )


# Wide tables


@note
def role_without_column(*, role: str, pattern: str, columns: Sequence[str]) -> str:
    return f"No column fits {argument(role, pattern)} for {listing(columns)}, so {role} is missing there."


@note
def unmatched_columns(*, role: str, pattern: str, columns: Sequence[str]) -> str:
    return f"No column fits {argument(role, pattern)} for {listing(columns)}, which is left out."


@note
def text_fits_pattern(*, role: str, pattern: str, column: str) -> str:
    return f"Column {column!r} fits {argument(role, pattern)} but does not hold numbers, so it is left out."


@note
def ambiguous_pattern(*, role: str, pattern: str, column: str, labels: Sequence[str]) -> str:
    return f"{column!r} fits {argument(role, pattern)} in more than one way; it is read as {listing(labels)}."


# Writing


@note
def formula_in_csv(*, labels: Sequence[str]) -> str:
    return f"A spreadsheet would run {listing(labels, 3)} as a formula, so the CSV puts an apostrophe in front."


@note
def infinity_in_json(*, columns: Sequence[str]) -> str:
    return f'JSON has no infinite number, so in {listing(columns)} it is written as the text "Infinity".'
