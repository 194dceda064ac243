"""Delimited text files: a few large ones are scanned, and many small ones are read together."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.column_types import mixes_decimal_marks
from simperf_polars.io.errors import Empty
from simperf_polars.io.files import File, check_whole, decode
from simperf_polars.io.formats.batch import Batch, Unread
from simperf_polars.io.formats.text import large, splitting
from simperf_polars.io.formats.text.dialect import Dialect, sniff, with_doubled_quotes
from simperf_polars.io.formats.text.splitting import Siblings, checked_ending
from simperf_polars.io.options import ReadOptions
from simperf_polars.notes import Note


class _Text(NamedTuple):
    file: File
    text: str
    notes: list[Note]


def read(files: Sequence[File], options: ReadOptions) -> Iterator[Batch | Unread]:
    if tables := large.scan(files, options):
        yield from (Batch.of(file, table) for file, table in tables.items())
        files = [file for file in files if file not in tables]
    if len(files) > 1:
        check_whole("This set of files", sum(file.size for file in files))
    by_first_line: dict[str, list[_Text]] = {}
    size = 0
    for file in files:
        try:
            text, notes = decode(file.content(), file, options.encoding)
        except SimperfError as error:
            yield Unread(file, error)
            continue
        text = with_doubled_quotes(text, options.separator)
        if len(text) > file.size:  # packed files add up too
            check_whole("This set of files", size := size + len(text))
        by_first_line.setdefault(text[: text.find("\n", 0, 10_000) + 1], []).append(_Text(file, text, notes))
    by_dialect: dict[Dialect, list[_Text]] = {}
    for texts in by_first_line.values():
        yield from _sort_by_dialect(texts, by_dialect, options)
    ranks = {file: rank for rank, file in enumerate(files)}
    members, ended = Counter[tuple[str, ...]](), Counter[tuple[str, ...]]()
    for dialect, texts in by_dialect.items():
        members[dialect.header] += len(texts)
        ended[dialect.header] += sum(one.text.endswith("\n") for one in texts)
    for dialect, texts in by_dialect.items():
        siblings = Siblings(members[dialect.header], ended[dialect.header])
        texts.sort(key=lambda one: ranks[one.file])
        whole = []
        for file, text, notes in texts:
            kept, on_ending = checked_ending(text, file, dialect, siblings)
            whole.append(_Text(file, kept, notes + on_ending))
        yield from _split(whole, dialect, options, is_alone=len(files) == 1)


def _sort_by_dialect(
    texts: Sequence[_Text], by_dialect: dict[Dialect, list[_Text]], options: ReadOptions
) -> Iterator[Unread]:
    """Files that start with one header have the dialect of the longest. Any other is examined on its own."""
    longest_first, settled = sorted(texts, key=lambda one: -len(one.text)), set()
    for file, text, notes in longest_first:
        try:
            dialect = sniff(text, str(file), options)
        except SimperfError as error:
            yield Unread(file, error)
        else:
            if dialect.header_line == 1 and "\n" in text[:10_000]:
                by_dialect.setdefault(dialect, []).extend(one for one in texts if one.file not in settled)
                return
            by_dialect.setdefault(dialect, []).append(_Text(file, text, notes))
        settled.add(file)


def _split(
    texts: Sequence[_Text], dialect: Dialect, options: ReadOptions, *, is_alone: bool
) -> Iterator[Batch | Unread]:
    bodies = pl.Series([_body(one.text, dialect) for one in texts], dtype=pl.String)
    regular = splitting.are_regular(bodies, dialect)
    apart = [one for one, is_regular in zip(texts, regular, strict=True) if not is_regular]
    if files := [one.file for one, is_regular in zip(texts, regular, strict=True) if is_regular]:
        try:
            cells = splitting.split_regular(bodies.filter(regular), list(map(str, files)), dialect)
        except SimperfError as error:
            yield from (Unread(file, error) for file in files)
        else:
            if len(files) > 1 and mixes_decimal_marks(cells):
                apart = list(texts)
            else:
                notes = [note for one in compress(texts, regular) for note in one.notes]
                yield Batch(files, cells.frame.columns, replace(cells, notes=[*cells.notes, *notes]))
    for file, text, notes in apart:
        try:
            cells = splitting.split(text, str(file), sniff(text, str(file), options) if texts[1:] else dialect)
        except SimperfError as error:
            yield Unread(file, error)
        else:
            cells = replace(cells, notes=[*cells.notes, *notes])
            yield (
                Batch.of(file, cells) if cells.frame.height or is_alone else Unread(file, Empty(f"{file} has no rows."))
            )


def _body(text: str, dialect: Dialect) -> str:
    """The rows, without a footer of comments. Empty unless each line above them ends in a line feed."""
    *head, body = text.split("\n", dialect.header_line)
    is_plain = len(head) == dialect.header_line and not any("\r" in line[:-1] for line in head)
    body = body.rstrip("\r\n")
    while dialect.starts_with_number and body.startswith(("\n# ", "\n% "), last := max(body.rfind("\n"), 0)):
        body = body[:last].rstrip("\r")
    return body if is_plain else ""
