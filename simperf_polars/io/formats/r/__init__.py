"""R's files: choosing the table of results among all that one holds."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from simperf_polars.errors import SimperfError, argument, listing
from simperf_polars.io.errors import NoTable, damaged
from simperf_polars.io.files import File
from simperf_polars.io.formats.batch import one_by_one
from simperf_polars.io.formats.r import parser, qs2, simdesign
from simperf_polars.io.formats.r.objects import NULL, RObject
from simperf_polars.io.formats.r.search import TableFinder
from simperf_polars.io.formats.r.stacks import DEEPEST, Candidate
from simperf_polars.io.formats.r.streams import Broken
from simperf_polars.io.labels import spelled_codes
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Stray, Table
from simperf_polars.notes import files as file_notes


def parsed(file: File, options: ReadOptions) -> tuple[RObject, list[str]]:
    """The file's object, and the texts whose encoding had to be guessed."""
    content = file.content()
    parse = qs2.parse if content.startswith((qs2.SERIALIZED, qs2.QDATA)) else parser.parse
    try:
        return parse(content, file, options.encoding)
    except Broken as error:
        raise damaged(file, "R", error) from None


@one_by_one
def read(file: File, options: ReadOptions) -> Table:
    root, guessed = parsed(file, options)
    if root.is_failure:
        raise NoTable(f"{file} is an R file that holds only NULL, NA or an error, as a job that failed leaves it.")
    search = TableFinder(str(file), options)
    steps = () if options.object is None else tuple(str(options.object).replace("$", "/").split("/"))
    found = search.tables(root, steps)
    if not any(_has_outputs(one, options) if options.knows_outputs else not one.loose for one in found):
        found = replace(search, opens_models=True).tables(root, steps)
    if not found and steps == ("stored_results",) and "SimDesign" in root.classes:
        raise NoTable(
            f"{file} is SimDesign's summary, and no replications are stored in it. "
            "If it was run with save_results = TRUE, they are in a folder: give that."
        )
    if not found and steps:
        raise NoTable(f"{file} has no table {options.object!r}. It holds {_contents(root, search.tables(root))}.")
    if not found:
        raise NoTable(
            f"{file} is an R file with no data frame, matrix or list of results within {DEEPEST} levels of lists. "
            f"It holds {_contents(root, [])}."
        )
    table = _with_numbers(_chosen(found, steps, file, options), options)
    if guessed and (shown := _first_among(guessed, table)):
        return table.with_notes(file_notes.guessed_encoding(file=str(file), example=shown))
    return table


def _first_among(texts: Sequence[str], table: Table) -> str | None:
    """Find the first of these texts that the table holds."""
    columns = table.frame.select(pl.col(pl.String)).collect()
    return next((text for column in columns for text in column.filter(column.is_in(texts)).head(1)), None)


def _with_numbers(table: Table, options: ReadOptions) -> Table:
    """c(method = "ols", est = b) turns every number into text, which is read back where numbers are needed."""
    texts = [name for name, dtype in table.frame.collect_schema().items() if dtype == pl.String]
    needed = [name for name in texts if options.is_number(name) or options.has_role(name, "true")]
    for column in table.frame.select(pl.selectors.by_name(needed)).collect() if needed else ():
        numbers = column.cast(pl.Float64, strict=False)
        if column.name in table.codes:
            continue
        if len(words := (numbers.is_null() & (column != "NA")).arg_true()):
            place = f"{table.name}, row {words[0] + 1}, column {column.name!r}"
            stray = Stray(f"{place}: {column[words[0]]!r} is not a number. Make it NA if it marks a failed fit.")
            table = replace(table, strays={**table.strays, column.name: stray})
        elif options.is_number(column.name):
            table = replace(table, frame=table.frame.with_columns(numbers))
        else:
            table = replace(table, codes={**table.codes, column.name: spelled_codes(column.replace("NA", None))})
    return table


def _has_outputs(found: Candidate, options: ReadOptions) -> bool:
    return any(map(options.is_output, found.columns))


def _chosen(found: Sequence[Candidate], steps: Sequence[str], file: File, options: ReadOptions) -> Table:
    """The only table with the columns in use, or else the only one at the top."""
    fitting = [one for one in found if _has_outputs(one, options)]
    if not fitting and options.knows_outputs:
        fitting = [one for one in found if isinstance(one.table, SimperfError) and not one.loose][:1]
    fitting = fitting or [one for one in found if one.height or isinstance(one.table, SimperfError)] or list(found)
    best = [one for one in fitting if not one.loose] or [one for one in fitting if not one.path] or fitting
    most = max(sum(map(options.uses, one.columns)) for one in best)
    best = [one for one in best if sum(map(options.uses, one.columns)) == most]
    at_top = best if len(best) == 1 else [one for one in best if len(one.path) == 1]
    if len(at_top) != 1:
        cure = f"choose one with {argument('object')}"
        raise SimperfError(f"{file} has the tables {listing(_paths(best, steps), 20)}: {cure}.")
    chosen = at_top[0]
    rivals = [
        one for one in best if one is not chosen and (_has_outputs(one, options) or one.columns >= chosen.columns)
    ]
    # Vectors of estimates beside a shorter data frame may be the replications, and the frame their summary.
    rivals += [one for one in fitting if one not in best and _has_outputs(one, options) and one.height > chosen.height]
    if rivals:
        (path,), unread = _paths([chosen], steps), [path or "its vectors" for path in _paths(rivals, steps)]
        return chosen.take().with_notes(file_notes.rival_tables(file=str(file), chosen=path, others=unread))
    return chosen.take()


def _paths(found: Sequence[Candidate], steps: Sequence[str] = ()) -> list[str]:
    return list(dict.fromkeys("/".join([*steps, *one.path]).removesuffix("/*") for one in found))


def _contents(root: RObject, found: Sequence[Candidate]) -> str:
    if root.is_frame:
        stored = "" if simdesign.stored_results(root) is NULL else " and SimDesign's 'stored_results'"
        no_choice = f" which needs no {argument('object')}"
        return f"one data frame, with the columns {listing(root.names, 20)},{stored or no_choice}"
    if not (root.names and root.items):
        held = f"one {root.describe()}" if root.items or root.kind != "workspace" else "nothing"
    else:
        members = [f"{name!r} ({item.describe()})" for name, item in zip(root.names, root.items, strict=True)]
        held = ", ".join(members[:20]) + (" and more" if len(members) > 20 else "")
    deeper = [one for one in found if len(one.path) > 1 and not one.loose]
    return f"{held}, with tables at {listing(_paths(deeper), 20)}" if deeper else held
