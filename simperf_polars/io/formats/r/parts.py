"""Every table that an R file offers, for a guess at which of them holds the replications."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from simperf_polars.errors import SimperfError
from simperf_polars.io import formats
from simperf_polars.io.files import File, is_url
from simperf_polars.io.folders.finding import find_files
from simperf_polars.io.formats.r import parsed, simdesign
from simperf_polars.io.formats.r.objects import NULL
from simperf_polars.io.formats.r.search import TableFinder
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table


def parts_of_first_file(source: Any, options: ReadOptions) -> list[tuple[ReadOptions, Table]]:
    """Each of its tables, after the options that would read it. Empty unless it is R's and has several."""
    sources = [source] if isinstance(source, str | os.PathLike) else source
    if options.object is not None or not isinstance(sources, list | tuple) or not all(map(_can_be_reread, sources)):
        return []
    try:
        first = find_files(sources, options)[0][0]
        return list(_parts(first, options)) if formats.format_of(first).name == "R" else []
    except SimperfError:  # which reading the table will report
        return []


def _can_be_reread(source: object) -> bool:
    if not isinstance(source, str | os.PathLike) or source == "-" or is_url(os.fspath(source)):
        return False
    path = Path(source)
    return path.is_file() or path.is_dir() or not path.exists()  # which may be a glob


def _parts(file: File, options: ReadOptions) -> Iterator[tuple[ReadOptions, Table]]:
    root, finder = parsed(file, options)[0], TableFinder(str(file), options)
    hidden = [] if simdesign.stored_results(root) is NULL else ["stored_results"]
    if root.is_frame:
        columns = zip(root.names, root.items, strict=True)
        hidden += [name for name, column in columns if any(cell.is_frame for cell in column.items)]
    if root.is_frame and not hidden:
        return
    found = [([name], one) for name in hidden for one in finder.tables(root, (name,))]
    found += [([], one) for one in finder.tables(root)]
    for steps, one in found if len(found) > 1 else ():
        if isinstance(one.table, Table):
            path = "/".join([*steps, *one.path]).removesuffix("/*")
            # Loose vectors have no path of their own: they are found by their names, as the roles would find them.
            roles = {"estimate": sorted(one.columns)} if one.loose else {}
            yield replace(options, object=None if path in ("", "*") else path, roles=roles), one.table
