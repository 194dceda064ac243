"""Parquet and Arrow files, which are scanned lazily."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.errors import FAILURES, check_names, damaged, first_line
from simperf_polars.io.files import File
from simperf_polars.io.folders.keys import keys_in
from simperf_polars.io.formats.batch import Batch, Unread, one_by_one
from simperf_polars.io.labels import dictionary_orders
from simperf_polars.io.memory import CountedIndex, counted_index, with_counted_index
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.stacking import stack
from simperf_polars.io.table import FileRows, Table

_ADDRESS = "\0address"
_FIRST_FILE = 4 << 20  # bytes in which the end of the first of some joined files is looked for
_REQUESTS = 16  # at a time, for the footers of remote files


@dataclass(frozen=True)
class _Kind:
    name: str
    start: bytes
    scanner: Callable[..., pl.LazyFrame]

    def read(self, files: Sequence[File], options: ReadOptions) -> Iterator[Batch | Unread]:
        """One scan for each set of files that have the same columns."""
        scanned = [file for file in files if self._can_scan(file)]
        local = [file for file in scanned if not file.is_remote]
        if local and self._is_joined(max(local, key=lambda file: file.size)):  # the largest spares opening the others
            scanned = [file for file in scanned if file.is_remote or not self._is_joined(file)]
        whole = set(files).difference(scanned)
        yield from one_by_one(self._read_whole)([file for file in files if file in whole], options)
        alike: dict[object, list[File]] = {}
        for file, signature in zip(scanned, self._signatures(scanned), strict=True):
            alike.setdefault(signature, []).append(file)
        for members in alike.values():
            try:
                schema = self._scan(members[:1]).collect_schema()
                if self is ARROW and not members[0].is_remote:
                    _check_arrow_names(members[0], members[0].address, is_stream=False)
                index = self._index(members[0])
            except SimperfError as error:
                yield from (Unread(file, error) for file in members)
            except FAILURES as error:
                yield from (Unread(file, self._why(file, error)) for file in members)
            else:
                if index is None:
                    yield Batch(members, schema.names(), partial(self._table, members, schema))
                else:
                    yield from (Batch.of(file, self._with_index(file, schema)) for file in members)

    def _is_joined(self, file: File) -> bool:
        """Whether cat made it of several files. Each starts and ends with the format's mark."""
        with suppress(SimperfError):  # the scan will name the fault
            return 2 * self.start in file.head(min(file.size, _FIRST_FILE))
        return False

    def _joined_files(self, content: bytes) -> list[bytes]:
        """Split where one file ends and the next begins. The same bytes in a cell have no footer before them."""
        starts = [0]
        for seam in re.finditer(2 * self.start, content):
            with suppress(*FAILURES):
                self.scanner(content[starts[-1] : (end := seam.start() + len(self.start))]).collect_schema()
                starts.append(end)
        return [content[start:stop] for start, stop in pairwise([*starts, len(content)])]

    def _index(self, file: File, content: bytes | None = None) -> CountedIndex | None:
        if self is PARQUET:  # which Polars reads, so that Arrow need not be loaded
            metadata = pl.read_parquet_metadata(
                content or _address(file), storage_options=dict(file.storage or {}) or None
            )
            return counted_index(metadata.get("pandas"))
        if file.is_remote:
            return None
        import pyarrow as pa

        with suppress(pa.ArrowException, OSError), pa.ipc.open_file(content or file.address) as reader:
            return counted_index((reader.schema.metadata or {}).get(b"pandas"))
        return None

    def _with_index(self, file: File, schema: pl.Schema) -> Table:
        return with_counted_index(self._table([file], schema, []), self._index(file))

    def _can_scan(self, file: File) -> bool:
        if file.is_remote or file.address.endswith(".parquet"):  # the usual case spares opening thousands of files
            return file.held is None
        return file.held is None and file.head().startswith(self.start)

    def _scan(self, files: Sequence[File], **arguments: Any) -> pl.LazyFrame:
        arguments.setdefault("hive_partitioning", False)
        return self.scanner(list(map(_address, files)), glob=False, storage_options=files[0].storage, **arguments)

    def _signatures(self, files: Sequence[File]) -> list[object]:
        if len(files) < 2:
            return [None] * len(files)
        if not any(file.is_remote for file in files):
            return list(map(self._signature, files))
        with ThreadPoolExecutor(_REQUESTS) as pool:
            return list(pool.map(self._signature, files))

    def _signature(self, file: File) -> object:
        """Equal for files with the same columns. Arrow reads a footer several times faster than a scan does."""
        import pyarrow as pa

        try:
            if file.is_remote:
                return repr(self._scan([file]).collect_schema()), repr(file.storage)
            schema = self._arrow_schema(file)
            has_index = counted_index((schema.metadata or {}).get(b"pandas")) is not None
            return schema.remove_metadata().serialize().to_pybytes(), has_index
        except (*FAILURES, pa.ArrowException):
            return file  # on its own, it fails with Polars' words

    def _arrow_schema(self, file: File) -> Any:
        import pyarrow as pa
        import pyarrow.parquet as pq

        with pa.OSFile(file.address) as stream:
            if self is ARROW:
                return pa.ipc.open_file(stream).schema
            reader = pq.ParquetReader()
            reader.open(stream)
            return reader.schema_arrow

    def _why(self, file: File, error: BaseException) -> SimperfError:
        import pyarrow as pa

        if file.is_remote:
            return SimperfError(f"{file} could not be read as {self.name}: {first_line(error)}")
        try:
            file.head()
            check_names(self._arrow_schema(file).names, file)
        except SimperfError as cause:
            return cause
        except (pa.ArrowException, OSError):
            return damaged(file, self.name, error)
        return SimperfError(f"{file} uses a part of the {self.name} format that Polars lacks: {first_line(error)}")

    def _table(self, files: Sequence[File], schema: pl.Schema, added: Sequence[pl.Series]) -> Table:
        keys = {column.name: column.dtype for column in added}
        folders = {file.location.rpartition("/")[0] for file in files}
        if not added:
            frame = self._scan(files)
        elif all(_is_hive(folder, keys) for folder in folders):
            frame = self._scan(files, hive_partitioning=True, hive_schema=keys)  # so that a filter can skip files
        else:
            addresses, address = list(map(_address, files)), pl.col(_ADDRESS).str.replace_all("\\", "/", literal=True)
            looked_up = (
                address.replace_strict([a.replace("\\", "/") for a in addresses], c).alias(c.name) for c in added
            )
            frame = self._scan(files, include_file_paths=_ADDRESS).with_columns(looked_up).drop(_ADDRESS)
        categorical = [name for name, dtype in schema.items() if dtype == pl.Categorical]
        orders = self._orders(files[0], categorical) if categorical and not files[0].is_remote else {}

        def split() -> Iterator[FileRows]:
            for i, file in enumerate(files):
                constants = (pl.lit(column[i], column.dtype).alias(column.name) for column in added)
                yield FileRows(Path(file.location), self._scan([file]).with_columns(constants))

        is_local = all(file.is_on_disk for file in files)
        return Table(frame, str(files[0]), orders=orders, split=split if is_local else None)

    def _orders(self, file: File, columns: Sequence[str]) -> dict[str, list[Any]]:
        """The levels of pandas' categories and R's factors, whose order Polars does not read."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        try:
            with pa.memory_map(file.address) as stream:
                if self is PARQUET:
                    return dictionary_orders(pq.ParquetFile(stream).read_row_group(0, columns))
                return dictionary_orders(pa.Table.from_batches([pa.ipc.open_file(stream).get_batch(0)]))
        except (pa.ArrowException, OSError, ValueError):  # no rows, or a fault that the scan will name
            return {}

    def _read_whole(self, file: File, options: ReadOptions) -> Table:
        """For what cannot be scanned: a pipe, a packed file, files that were joined, or Arrow's stream format."""
        content = file.content()
        pieces = self._joined_files(content) if content.startswith(self.start) else [content]
        return stack([self._read_bytes(file, piece) for piece in pieces], options)

    def _read_bytes(self, file: File, content: bytes) -> Table:
        is_stream = self is ARROW and not content.startswith(self.start)
        if self is ARROW:
            _check_arrow_names(file, content, is_stream=is_stream)
        try:
            frame = _arrow_streams(content) if is_stream else self.scanner(content).collect()
        except pl.exceptions.DuplicateError as error:
            raise SimperfError(f"{file} has more than one column of one name: {first_line(error)}") from error
        except FAILURES as error:
            raise damaged(file, self.name, error) from error
        table = Table(frame.lazy(), str(file), in_memory=True)
        return table if is_stream else with_counted_index(table, self._index(file, content))


PARQUET, ARROW = _Kind("parquet", b"PAR1", pl.scan_parquet), _Kind("Arrow", b"ARROW1", pl.scan_ipc)
read_parquet, read_arrow = PARQUET.read, ARROW.read


def _arrow_streams(content: bytes) -> pl.DataFrame:
    """Read each stream that was appended to the file. Polars stops at the end of the first."""
    import pyarrow as pa

    source, ends = pa.BufferReader(content), [0]
    with suppress(pa.ArrowException, OSError):  # Polars names the fault
        while source.tell() < len(content):
            pa.ipc.open_stream(source).read_all()
            ends.append(source.tell())
    starts = [end for end in ends if end == 0 or content.startswith(b"\xff" * 4, end)]
    streams = (content[start:stop] for start, stop in pairwise([*starts, len(content)]))
    return pl.concat(map(pl.read_ipc_stream, streams), how="diagonal_relaxed")


def _check_arrow_names(file: File, source: str | bytes, *, is_stream: bool) -> None:
    """Polars passes a repeated name in an Arrow file, and panics when it reads the rows."""
    import pyarrow as pa

    opened = pa.ipc.open_stream if is_stream else pa.ipc.open_file
    with suppress(pa.ArrowException, OSError), opened(source) as reader:  # any other fault is for Polars to judge
        check_names(reader.schema.names, file)


def _is_hive(folder: str, keys: Collection[str]) -> bool:
    """Whether Polars would find the same keys. It takes one from each folder's name, and reads no NA."""
    names = [name for name in folder.split("/") if "=" in name]
    is_plain = all(name.count("=") == 1 and not name.endswith("=NA") for name in names)
    return is_plain and len(names) == len(keys) and [key for key, _ in keys_in(folder)] == list(keys)


def _address(file: File) -> str:
    return file.address if file.is_remote else file.location
