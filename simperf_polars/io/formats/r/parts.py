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
from simperf_polars.io.formats.r import parser, qs2, simdesign
from simperf_polars.io.formats.r.objects import NULL
from simperf_polars.io.formats.r.search import TableFinder
from simperf_polars.io.formats.r.streams import Broken
from simperf_polars.io.options import ReadOptions

_MOST_PARTS = 20


def options_for_parts(source: Any, options: ReadOptions) -> list[ReadOptions]:
    """For each table in the source's first file, if it is R's, the options that read it."""
    sources = [source] if isinstance(source, str | os.PathLike) else source
    if options.object is not None or not isinstance(sources, list | tuple) or not all(map(_can_be_reread, sources)):
        return []
    try:
        first = find_files(sources, options)[0][0]
        return list(_parts(first, options))[:_MOST_PARTS] if formats.format_of(first).name == "R" else []
    except (Broken, SimperfError):  # which reading the table will report
        return []


def _can_be_reread(source: object) -> bool:
    if not isinstance(source, str | os.PathLike) or source == "-" or is_url(os.fspath(source)):
        return False
    path = Path(source)
    return path.is_file() or path.is_dir() or not path.exists()  # which may be a glob


def _parts(file: File, options: ReadOptions) -> Iterator[ReadOptions]:
    content = file.content()
    parse = qs2.parse if content.startswith((qs2.SERIALIZED, qs2.QDATA)) else parser.parse
    root, _ = parse(content, file, options.encoding)
    if simdesign.stored_results(root) is not NULL:
        yield replace(options, object="stored_results")
    for name, column in zip(root.names, root.items, strict=True) if root.is_frame else ():
        if column.kind == "list" and any(cell.is_frame for cell in column.items):
            yield replace(options, object=name)
    found = [] if root.is_frame else [one for one in TableFinder(str(file), options).tables(root) if one.height]
    if len(found) > 1:
        for one in sorted(found, key=lambda one: len(one.path)):
            # Loose vectors have no path of their own: they are found by their names, as the roles would find them.
            roles = {"estimate": sorted(one.columns)} if one.loose else {}
            path = "/".join(one.path).removesuffix("/*")
            yield replace(options, object=None if path in ("", "*") else path, roles=roles)
