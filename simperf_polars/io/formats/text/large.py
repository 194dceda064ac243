"""A large, clean delimited file goes straight to Polars' lazy scanner, with types taken from a sample."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import polars as pl

from simperf_polars import capacity
from simperf_polars.errors import SimperfError
from simperf_polars.io.cells import Cells, column_names
from simperf_polars.io.column_types import interpret, uses_decimal_comma
from simperf_polars.io.errors import UnevenRows
from simperf_polars.io.files import File
from simperf_polars.io.formats.text import splitting
from simperf_polars.io.formats.text.dialect import Dialect, sniff, with_doubled_quotes
from simperf_polars.io.formats.text.splitting import Siblings, checked_ending
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table

LARGE = 16_000_000  # bytes; below this, examining every row takes under a second
_WINDOWS, _WINDOW_BYTES = 16, 4096


def scan(files: Sequence[File], options: ReadOptions) -> dict[File, Table]:
    """The tables of those files that are worth scanning. Small ones are too, if there is no room to read them whole."""
    large = [file for file in files if file.size >= LARGE / 16]
    if sum(file.size for file in files if file.size < LARGE / 16) > capacity.WHOLE_FILE_MB.value * 1e6:
        large = list(files)
    tables = _scanned(large, options) if large and sum(file.size for file in large) >= LARGE else None
    return dict(zip(large, tables, strict=True)) if tables else {}


def _scanned(files: Sequence[File], options: ReadOptions) -> list[Table] | None:
    """None if the sample shows anything that the scanner would read differently from the thorough reader."""
    if options.every_row or options.encoding or any(file.held is not None or file.is_packed for file in files):
        return None
    try:
        samples = [_sample(file, max(3, _WINDOWS // len(files))) for file in files]
        texts = [sample.decode().removeprefix("\ufeff") for sample in samples]
        if any(with_doubled_quotes(text, options.separator) != text for text in texts):
            return None
        dialects = [sniff(text, str(file), options) for text, file in zip(texts, files, strict=True)]
        cells = [
            splitting.split(t, str(file), dialect) for t, file, dialect in zip(texts, files, dialects, strict=True)
        ]
        table, typed = interpret(cells, options)
        notes, siblings = list(table.notes), Siblings(len(texts), sum(text.endswith("\n") for text in texts))
        for text, file, dialect in zip(texts, files, dialects, strict=True):
            notes += checked_ending(text, file, dialect, siblings)[1]
        if any(stray.blatant for stray in table.strays.values()):
            return None
        # A quoted 1.1 may have a 1.10 between the samples, which only the thorough reader would keep apart.
        versions = [name for raw in cells for name in raw.quoted if options.is_key(name) and not raw.quotes_numbers]
        is_doubtful = any(rows.schema.get(name) == pl.Float64 for rows in typed for name in versions)
        if is_doubtful and sum(file.size for file in files) <= capacity.WHOLE_FILE_MB.value * 1e6:
            return None
        tables = []
        for file, sample, dialect, raw, expected in zip(files, samples, dialects, cells, typed, strict=True):
            expects_na = not _leaves_cells_empty(file, dialect.separator)
            scanner = partial(_scan, dialect=dialect, raw=raw, typed=expected, options=options, expects_na=expects_na)
            if dialect.separator == " " or not scanner(sample).collect().equals(expected):
                return None
            frame = scanner(Path(file.location))
            tables.append(Table(frame, str(file), table.strays, sampled=True))
    except (SimperfError, UnicodeDecodeError, pl.exceptions.PolarsError):
        return None
    return [tables[0].with_notes(*notes), *tables[1:]]


def _sample(file: File, windows: int) -> bytes:
    """Whole lines from the start, the end and evenly between."""
    size, lines, done = file.size, [], 0
    with file.open() as stream:
        for i in range(windows):
            start = (size - _WINDOW_BYTES) * i // (windows - 1)
            if start > done:
                stream.seek(start)
                stream.readline(1 << 20)
            last = i == windows - 1
            lines.append(stream.read() if last else stream.read(_WINDOW_BYTES) + stream.readline(1 << 20))
            done = stream.tell()
    return b"".join(lines)


def _leaves_cells_empty(file: File, separator: str) -> bool:
    """Whether its writer shows missing values that way. If so, the scanner need not slow down to watch for NA."""
    head, mark = file.head(1 << 21), separator.encode()
    return b"NA" not in head and any(mark + after in head for after in (mark, b"\n", b"\r"))


def _scan(
    source: Path | bytes, dialect: Dialect, raw: Cells, typed: pl.DataFrame, options: ReadOptions, expects_na: bool
) -> pl.LazyFrame:
    schema = typed.schema
    spelled = dict(zip(raw.frame.columns, schema, strict=True))
    names = [spelled.get(name, name) for name in column_names(dialect.header, raw.sources[0])]
    markers = {}
    for column, (name, dtype) in zip(raw.frame, schema.items(), strict=True):
        if dtype != pl.String and len(seen := column.filter(typed[name].is_null()).drop_nulls()):
            markers[name] = seen[0]
        elif dtype == pl.Float64 and expects_na:
            markers[name] = "NA"
    frame = pl.scan_csv(
        source,
        has_header=False,
        skip_lines=dialect.header_line,
        separator=dialect.separator,
        schema={name: schema.get(name, pl.String) for name in names},
        null_values=markers or None,
        decimal_comma=uses_decimal_comma(raw, options),
        glob=False,
    )
    if isinstance(source, Path) and len(names) > 1:
        # Every column passes through the guard, so that no query drops it. A filter would do that too, but slower.
        passed = pl.nth(-1).map_batches(_RowGuard(source, dialect), pl.Boolean, is_elementwise=True)
        frame = frame.with_columns(passed.alias("\0")).with_columns(pl.when("\0").then(pl.nth(range(len(names)))))
    return frame.select(pl.nth([names.index(name) for name in schema]))


@dataclass
class _RowGuard:
    """Polars fills a short or empty row with nulls, in silence. The first null in the last column sets off a count."""

    path: Path
    dialect: Dialect
    checked: list[bool] = field(default_factory=list)

    def __call__(self, last_column: pl.Series) -> pl.Series:
        if last_column.has_nulls() and not self.checked:
            self.checked.append(True)
            if not self._is_even():
                self.checked.clear()
                raise UnevenRows(f"{self.path} has short or empty rows. Give its path to Results, which finds them.")
        return pl.Series([True]).new_from_index(0, len(last_column))

    def _is_even(self) -> bool:
        import numpy as np

        separators, lines, inside, last = 0, 0, False, ord("\n")
        with self.path.open("rb") as stream:
            for _ in range(self.dialect.header_line):
                stream.readline()
            while block := stream.read(1 << 18):
                data, last = np.frombuffer(block, np.uint8), block[-1]
                if inside or b'"' in block:
                    quoted = np.logical_xor.accumulate(data == ord('"')) ^ inside
                    data, inside = data * ~quoted, bool(quoted[-1])
                separators += int(np.count_nonzero(data == ord(self.dialect.separator)))
                lines += int(np.count_nonzero(data == ord("\n")))
        return separators == (lines + (last != ord("\n"))) * (len(self.dialect.header) - 1)
