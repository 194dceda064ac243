"""Files behind a URL. Polars reaches the object stores, so its scanners also do the listing and the fetching."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io import formats
from simperf_polars.io.files import MANIFEST, File, check_whole, is_part, study_parts_among
from simperf_polars.io.folders.keys import is_hidden
from simperf_polars.io.formats import table_logs
from simperf_polars.io.options import ReadOptions
from simperf_polars.notes import Note
from simperf_polars.notes import files as file_notes

_ADDRESS = "\0address"
_IN_A_FOLDER = (".parquet", ".pq", ".arrow", ".feather", ".ipc", ".csv", ".tsv", ".csv.gz", ".jsonl", "")
_FAILURES = (pl.exceptions.PolarsError, OSError)


def expand(url: str, options: ReadOptions) -> tuple[list[File], list[Note]]:
    storage = dict(options.storage_options) if options.storage_options else None
    is_web = url.startswith(("http://", "https://"))  # where nothing can be listed
    if formats.by_name(File(url)) is None and not is_web and "*" not in url:
        _refuse_logged_table(url.rstrip("/"), storage)
        files, notes = _in_folder(url.rstrip("/") + "/", storage)
        return _with_studies(files or _matching(url, storage)), notes
    return _with_studies(_matching(url, storage, is_single=is_web or not set(url) & set("*?["))), []


def _refuse_logged_table(folder: str, storage: Any) -> None:
    """Each format takes a request of its own, so only the common ones are looked for."""
    for format in ("Delta", "Iceberg", "Hudi"):
        with suppress(*_FAILURES):
            if pl.scan_lines(f"{folder}/{table_logs.LOGS[format]}", storage_options=storage).head(1).collect().height:
                raise table_logs.refusal(folder, format)


def _in_folder(folder: str, storage: Any) -> tuple[list[File], list[Note]]:
    """Each extension takes a listing of its own, so only CSV is looked for beside the first that is found."""

    def ending_in(suffix: str) -> list[File]:
        files = _listed(f"{folder}**/*{suffix}", storage)
        shown = (file for file in files if not any(map(is_hidden, file.address[len(folder) :].split("/"))))
        return [replace(file, folder=folder) for file in shown]

    files = next(filter(None, map(ending_in, _IN_A_FOLDER)), [])
    if files and files[0].held is None and not any(is_part(file.name) for file in files):
        with suppress(SimperfError):  # then they are named with the others
            files += ending_in(".csv")
    others = _other_formats(folder, files, storage) if files else []
    return files, [file_notes.other_formats_in_a_bucket(folder=folder, files=others)] if others else []


def _other_formats(folder: str, listed: Sequence[File], storage: Any) -> list[str]:
    """Name the data files whose extension was not listed. Polars' only way to list without reading is private."""
    if any(is_part(file.name) for file in listed):  # nothing else in a study's folder is a replication
        return []
    with suppress(ImportError, TypeError, *_FAILURES):
        from polars.io._expand_paths import _expand_paths

        known = {file.address for file in listed}
        addresses = _expand_paths(f"{folder}**/*", storage_options=storage).collect().to_series()
        names = (address[len(folder) :] for address in addresses if address not in known)
        return [name for name in names if formats.by_name(File(name)) and not any(map(is_hidden, name.split("/")))]
    return []


def _matching(url: str, storage: Any, *, is_single: bool = False) -> list[File]:
    if is_single and _format(url) in (formats.PARQUET, formats.ARROW):
        return [File(url, storage=storage)]
    if not (files := _listed(url, storage)):
        raise SimperfError(f"No file with any rows matches {url}.")
    return files


def _format(url: str) -> formats.Format:
    file = File(url)
    return formats.by_name(file) or (formats.TEXT if file.suffix in (".txt", ".dat") else formats.PARQUET)


def _listed(url: str, storage: Any) -> list[File]:
    format = _format(url)
    if format in (formats.TEXT, formats.JSON):
        return _downloaded(url, storage)
    if format not in (formats.PARQUET, formats.ARROW):
        raise SimperfError(f"{format.name} files are not read from a URL: download {url} first.")
    any_columns = partial(pl.scan_parquet, schema={}, extra_columns="ignore")
    scan: Callable[..., pl.LazyFrame] = any_columns if format is formats.PARQUET else pl.scan_ipc
    rows = scan(url, storage_options=storage, hive_partitioning=False, include_file_paths=_ADDRESS)
    try:
        addresses = rows.select(pl.col(_ADDRESS).unique().sort()).collect(engine="streaming").to_series()
    except _FAILURES as error:
        if isinstance(error, FileNotFoundError) or "expanded paths were empty" in str(error):
            return []
        if "magic bytes" in str(error) and formats.by_name(File(url)) is None:
            raise SimperfError(
                f"{url} matches files that are not parquet. From a URL, only Arrow, delimited text and JSON Lines are "
                "read besides, and a glob must end in their extension. Download any other format first."
            ) from error
        raise
    return [File(address, storage=storage) for address in addresses]


def _downloaded(url: str, storage: Any) -> list[File]:
    """Fetch text in UTF-8, which is all that Polars' scanners take."""
    lines = pl.scan_lines(url, name="line", storage_options=storage)
    try:
        size = lines.select(pl.col("line").str.len_bytes().cast(pl.Int64).sum()).collect(engine="streaming").item()
    except pl.exceptions.ComputeError as error:
        if "utf8" not in str(error):
            raise
        raise SimperfError(f"{url} has text that is not UTF-8, which is not read from a URL: download it.") from error
    check_whole(url, size)
    # With marks that no text has, each file is one cell, and keeps the line break that shows its last line to be whole.
    marks: dict[str, Any] = {"separator": "\x1e", "eol_char": "\x1d", "quote_char": None, "has_header": False}
    cells = pl.scan_csv(
        url,
        **marks,
        schema={"text": pl.String},
        raise_if_empty=False,
        storage_options=storage,
        include_file_paths=_ADDRESS,
    )
    texts = cells.group_by(_ADDRESS).agg(pl.col("text").str.join("\x1d")).sort(_ADDRESS).collect()
    return [File(address, len(text), text.encode()) for address, text in texts.iter_rows()]


def _with_studies(files: list[File]) -> list[File]:
    """The parts of a study are read through its manifest, and nothing else in its folder is a replication."""
    by_folder: dict[str, list[File]] = {}
    for file in files:
        by_folder.setdefault(file.location.removesuffix(file.name), []).append(file)
    found = []
    for folder, members in by_folder.items():
        parts = tuple(file.address for file in members if is_part(file.name))
        manifest = _manifest(folder, members[0].storage) if parts else None
        if manifest:
            found.append(File(folder + MANIFEST, held=manifest, parts=parts))
            continue
        known = study_parts_among(parts, members[0].storage)
        found += [File(folder + MANIFEST, held=b"", parts=tuple(known))] if known else []
        found += [file for file in members if file.address not in known]
    return found


def _manifest(folder: str, storage: Any) -> bytes | None:
    try:
        lines = pl.scan_lines(folder + MANIFEST, glob=False, storage_options=storage).collect().to_series()
    except _FAILURES:  # the parts were within reach, so this is no study folder
        return None
    return "\n".join(lines).encode()
