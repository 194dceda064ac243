"""R's files: choosing the table of results among all that one holds."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from simperf_polars.errors import SimperfError, listing
from simperf_polars.io.faults import NoTable, damaged
from simperf_polars.io.files import File
from simperf_polars.io.formats.batch import one_by_one
from simperf_polars.io.formats.r import parser, qs2, simdesign
from simperf_polars.io.formats.r.found import DEEPEST, Found
from simperf_polars.io.formats.r.objects import NULL, RObject
from simperf_polars.io.formats.r.search import Search
from simperf_polars.io.formats.r.streams import Broken
from simperf_polars.io.labels import spelled_codes
from simperf_polars.io.notes import note
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table


@one_by_one
def read(file: File, options: ReadOptions) -> Table:
    content = file.content()
    parse = qs2.parse if content.startswith((qs2.SERIALIZED, qs2.QDATA)) else parser.parse
    try:
        root = parse(content, file, options.encoding)
    except Broken as error:
        raise damaged(file, "R", error) from None
    if root.is_failure:
        raise NoTable(f"{file} is an R file that holds only NULL, NA or an error, as a job that failed leaves it.")
    search = Search(str(file), options)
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
    return _with_numbers(_chosen(found, steps, file, options).take(), options)


def _with_numbers(table: Table, options: ReadOptions) -> Table:
    """c(method = "ols", est = b) turns every number into text, which is read back where numbers are needed."""
    texts = [name for name, dtype in table.frame.collect_schema().items() if dtype == pl.String]
    needed = [name for name in texts if options.is_number(name) or options.has_role(name, "true")]
    for column in table.frame.select(pl.selectors.by_name(needed)).collect() if needed else ():
        numbers = column.cast(pl.Float64, strict=False)
        if column.name in table.codes or numbers.count() < column.replace("NA", None).count():
            continue
        if options.is_number(column.name):
            table = replace(table, frame=table.frame.with_columns(numbers))
        else:
            table = replace(table, codes={**table.codes, column.name: spelled_codes(column.replace("NA", None))})
    return table


def _has_outputs(found: Found, options: ReadOptions) -> bool:
    return any(map(options.is_output, found.columns))


def _chosen(found: Sequence[Found], steps: Sequence[str], file: File, options: ReadOptions) -> Found:
    """The only table with the columns in use, or else the only one at the top."""
    fitting = [one for one in found if _has_outputs(one, options)]
    if not fitting and options.knows_outputs:
        fitting = [one for one in found if isinstance(one.table, SimperfError) and not one.loose][:1]
    fitting = fitting or list(found)
    fitting = [one for one in fitting if not one.loose] or [one for one in fitting if not one.path] or fitting
    most = max(sum(map(options.uses, one.columns)) for one in fitting)
    fitting = [one for one in fitting if sum(map(options.uses, one.columns)) == most]
    at_top = [one for one in fitting if len(one.path) == 1]
    if len(fitting) == 1:
        return fitting[0]
    if len(at_top) != 1:
        raise SimperfError(f"{file} has the tables {_paths(fitting, steps)}: choose one with object.")
    chosen, others = at_top[0], [one for one in fitting if one is not at_top[0]]
    if rivals := [one for one in others if _has_outputs(one, options) or one.columns >= chosen.columns]:
        note(
            f"In {file}, {_paths([chosen], steps)} is read, and not {_paths(rivals, steps)}. Choose with object.",
            kind="rival tables",
        )
    return chosen


def _paths(found: Sequence[Found], steps: Sequence[str] = ()) -> str:
    paths = ("/".join([*steps, *one.path]) for one in found)
    return listing(dict.fromkeys(path.removesuffix("/*") for path in paths), 20)


def _contents(root: RObject, found: Sequence[Found]) -> str:
    if root.is_frame:
        stored = "" if simdesign.stored_results(root) is NULL else " and SimDesign's 'stored_results'"
        return f"one data frame, with the columns {listing(root.names, 20)},{stored or ' which needs no object'}"
    if not (root.names and root.items):
        held = f"one {root.describe()}" if root.items or root.kind != "workspace" else "nothing"
    else:
        members = [f"{name!r} ({item.describe()})" for name, item in zip(root.names, root.items, strict=True)]
        held = ", ".join(members[:20]) + (" and more" if len(members) > 20 else "")
    deeper = [one for one in found if len(one.path) > 1 and not one.loose]
    return f"{held}, with tables at {_paths(deeper)}" if deeper else held
