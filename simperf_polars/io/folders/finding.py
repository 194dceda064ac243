"""From paths, globs, folders and URLs to files."""

import glob
import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote

from simperf_polars.errors import SimperfError
from simperf_polars.io.files import (
    DELTA_LOG,
    MANIFEST,
    File,
    blocks_of,
    is_part,
    is_url,
    study_parts_among,
    within_limit,
)
from simperf_polars.io.folders import remote
from simperf_polars.io.folders.keys import is_hidden
from simperf_polars.io.formats import table_logs
from simperf_polars.io.options import ReadOptions
from simperf_polars.notes import Note
from simperf_polars.notes import files as file_notes

_BOOKKEEPING = ("_temporary", "__MACOSX", "__pycache__")  # other programs' own folders
Identified = tuple[object, File]  # a file, after what is the same for every name of it


def find_files(sources: Iterable[str | os.PathLike[str]], options: ReadOptions) -> tuple[list[File], list[Note]]:
    """Each once, so that a file named twice, or through a link, does not double its rows. A study is its manifest."""
    found: dict[object, File] = {}
    notes: list[Note] = []
    paths: list[str] = []
    for source in (_local(os.fspath(source)) for source in sources):
        if is_url(source):
            listed, on_listing = remote.expand(source, options)
            files: Iterable[Identified | Note] = [*((file.address, file) for file in listed), *on_listing]
        elif source == "-":
            content = within_limit("standard input", blocks_of(sys.stdin.buffer))
            files = [(source, File(source, len(content), content))]
        else:
            paths += (matched := _expand(source))
            files = (one for path in matched for one in _at(path))
        for one in files:
            if isinstance(one, Note):
                notes.append(one)
            else:
                found.setdefault(*one)
    if not found:
        raise SimperfError("The list of files is empty.")
    return _with_studies(list(found.values())), [*notes, *_logs_above(paths)]


def watch(sources: Iterable[str | os.PathLike[str]], files: Sequence[File]) -> Callable[[], bool]:
    """A function that tells whether the sources still give these local files, as they were. It opens none."""
    once = {file.address for file in files if file.held is not None}  # a pipe must not be read again
    named = (_local(os.fspath(source)) for source in sources)
    local = [source for source in named if not is_url(source) and source not in once]
    folder, before = Path.cwd(), _stamps(files)

    def has_changed() -> bool:
        paths = local if Path.cwd() == folder else [folder / Path(source).expanduser() for source in local]
        try:
            return bool(local) and _stamps(find_files(paths, ReadOptions())[0]) != before
        except (SimperfError, OSError):
            return True

    return has_changed


def _stamps(files: Iterable[File]) -> set[tuple[str, int, int]]:
    stamps = set()
    for file in (file for file in files if file.is_on_disk):
        stamps.add((file.location, file.size, file.modified))
        if file.name == MANIFEST:
            parts = {path: path.stat() for path in Path(file.location).parent.iterdir() if is_part(path.name)}
            stamps |= {(str(path), status.st_size, status.st_mtime_ns) for path, status in parts.items()}
    return stamps


def _local(url: str) -> str:
    """Turn a file:// URL into a path, and leave any other source as it is."""
    if not url.startswith("file://"):
        return url
    path = url.removeprefix("file://").removeprefix("localhost")
    path = path[1:] if path[2:3] == ":" else path  # /C:/runs
    return path if Path(path).exists() else unquote(path)


def _expand(source: str) -> list[str]:
    for spelling in dict.fromkeys((source, source.replace("\\", "/"))):  # a path from Windows works anywhere
        path = str(Path(spelling).expanduser())
        if matched := [path] if os.path.exists(path) else _matches(path):  # noqa: PTH110 - it never raises
            return matched
    raise SimperfError(f"No file matches {source}." if glob.has_magic(source) else f"There is no file {source}.")


def _logs_above(paths: Sequence[str]) -> Iterator[Note]:
    """Note a table with a log of which these files or folders are a part."""
    parents = {os.path.dirname(path) for path in paths}  # noqa: PTH120 - far quicker
    for folder in sorted({above for parent in parents for above in Path(parent, "_").resolve().parents}):
        if log := table_logs.log_in(str(folder)):
            yield file_notes.files_of_a_logged_table(folder=str(folder), format=log)


def _matches(pattern: str) -> list[str]:
    """Brackets are first taken as part of the name."""
    for spelling in dict.fromkeys((pattern.replace("[", "[[]"), pattern)):
        if matched := sorted(glob.glob(spelling, recursive=True)):  # noqa: PTH207 - the pattern may be absolute
            return matched
    return []


def _at(path: str) -> Iterator[Identified | Note]:
    try:
        status = os.stat(path)  # noqa: PTH116 - thousands of Path objects would take longer than reading the files
    except OSError as error:
        raise SimperfError(f"Cannot read {path}: {error.strerror}. Is it a link to a file that has gone?") from error
    if stat.S_ISREG(status.st_mode):
        yield _identified(path, status, None)
    elif stat.S_ISDIR(status.st_mode):
        yield from _in_top_folder(path)
    else:
        with Path(path).open("rb") as stream:
            content = within_limit(path, blocks_of(stream))
        yield path, File(path, len(content), content)


def _identified(path: str, status: os.stat_result, folder: str | None) -> Identified:
    file = File(path, status.st_size, folder=folder, modified=status.st_mtime_ns)
    return (status.st_dev, status.st_ino) if status.st_ino else path, file


def _in_top_folder(top: str) -> Iterator[Identified | Note]:
    """What is passed over is named in a warning if it may hold results."""
    passed_over: list[str] = []
    if not (files := list(_in_folder(top, top, passed_over))):
        raise SimperfError(f"The folder {top} holds no data files.")
    yield from files
    links = [path for path in passed_over if Path(path).is_symlink() and not Path(path).is_file()]
    if outside := [path for path in links if not Path(path).resolve().is_relative_to(Path(top).resolve())]:
        yield file_notes.links_not_followed(paths=outside)
    suffixes = {file.suffix for _, file in files} - {""} if passed_over else set()
    hidden = [Path(path) for path in passed_over if path not in links]
    if alike := [str(p) for p in hidden if any(File(str(f)).suffix in suffixes for f in (p, *p.glob("*")))]:
        yield file_notes.hidden_files(paths=alike)


def _in_folder(path: str, top: str, passed_over: list[str]) -> Iterator[Identified]:
    with os.scandir(path) as found:
        entries = sorted(found, key=lambda entry: entry.name)
    if study := [entry for entry in entries if entry.name == MANIFEST]:  # what else is saved there is no replication
        yield _identified(study[0].path, study[0].stat(), None)
        return
    if log := table_logs.log_in(path, {entry.name for entry in entries}):
        if log != "Delta":
            raise table_logs.refusal(path, log)
        yield _identified(f"{path}/{DELTA_LOG}", Path(path, DELTA_LOG).stat(), None)
        return
    for entry in entries:
        if is_hidden(entry.name):
            if entry.name.startswith("_") and entry.name not in _BOOKKEEPING:
                passed_over.append(entry.path)
        elif entry.is_dir(follow_symlinks=False):
            yield from _in_folder(entry.path, top, passed_over)
        elif entry.is_file():
            yield _identified(entry.path, os.stat(entry.path), top)  # noqa: PTH116 - on Windows an entry has no inode
        elif entry.is_symlink():
            passed_over.append(entry.path)


def _with_studies(files: list[File]) -> list[File]:
    """Parts of a study that were named one by one are read through its manifest, since some rows may not count."""
    by_folder: dict[str, list[File]] = {}
    for file in (file for file in files if is_part(file.name) and not file.is_remote):
        by_folder.setdefault(file.location.removesuffix(file.name) + MANIFEST, []).append(file)
    studies = {}
    for manifest, parts in by_folder.items():
        addresses = [part.address for part in parts]
        known = set(addresses if Path(manifest).exists() else study_parts_among(addresses))
        if known:
            studies[manifest] = [part for part in parts if part.address in known]
    if not studies:
        return files
    whole = {file.location for file in files if file.name == MANIFEST}
    inside = {part for parts in studies.values() for part in parts}
    chosen = [File(m, parts=tuple(p.address for p in parts)) for m, parts in studies.items() if m not in whole]
    return chosen + [file for file in files if file not in inside]
