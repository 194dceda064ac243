"""Writing a file whole or not at all, and a frame in the format that its name asks for."""

import io
import json
import math
import os
import re
import secrets
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, listing, require
from simperf_polars.notes import files as file_notes
from simperf_polars.notes import warn

PathLike = str | os.PathLike[str]
FORMULA = r"^([=@\t\r]|[+-].*[^\d.eE+-]|[+-][\d.]+[+-])"  # a signed number is no formula
LAID_OUT_SHEET = "Formatted table"  # for people, so the reader passes it over
_EXCEL_ROWS = 1_048_575
_DRAFT_BYTES = 6  # of chance in a draft's name
_DRAFT_SECONDS = 3600


def check_target(path: PathLike, suffixes: Collection[str], inputs: Iterable[Path] = ()) -> Path:
    """Raise now for what would stop the writing later."""
    target = Path(path).expanduser()
    if target.exists() and any(source.exists() and target.samefile(source) for source in inputs):
        raise SimperfError(f"{target} is one of the inputs, and is not overwritten: choose another name.")
    if target.suffix.lower() not in suffixes:
        raise SimperfError(f"Cannot tell what to write to {target}: end its name in one of {listing(suffixes)}.")
    if not target.parent.is_dir():
        raise SimperfError(f"Cannot write {target}: there is no folder {target.parent}.")
    if target.exists() and not target.is_file():
        raise SimperfError(f"Cannot write {target}: it is not an ordinary file.")
    return target


def write_whole(path: Path, content: bytes) -> None:
    """Write beside the target and then rename, so that a kill or a full disk leaves the old file or the new one."""
    target = path.resolve()
    draft = draft_beside(target)
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise SimperfError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        with suppress(OSError):  # it has been renamed, or could not be made
            draft.unlink()


def draft_beside(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(_DRAFT_BYTES)}.tmp")


def remove_drafts(folder: Path) -> None:
    """Those that `write_whole` left when it was killed. A recent one may be another process's."""
    for draft in folder.glob(f".{'[0-9a-f]' * 2 * _DRAFT_BYTES}.tmp"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _DRAFT_SECONDS:
                draft.unlink()


def as_parquet(frame: pl.DataFrame, metadata: dict[str, str] | None = None) -> bytes:
    buffer = io.BytesIO()
    frame.write_parquet(buffer, metadata=metadata)
    return buffer.getvalue()


def as_csv(frame: pl.DataFrame, separator: str = ",") -> bytes:
    """CSV has no way to mark text, so a label that a spreadsheet would run gets an apostrophe, with a warning."""
    frame = _plain(frame)
    labels = [column.filter(column.str.contains(FORMULA)) for column in frame if column.dtype == pl.String]
    names = [name for name in frame.columns if re.search(FORMULA, name)]
    if risky := [label for column in labels for label in column.unique(maintain_order=True)] + names:
        warn(file_notes.formula_in_csv(labels=risky))
        frame = frame.with_columns(pl.col(pl.String).str.replace(FORMULA, "'${1}")).rename({n: f"'{n}" for n in names})
    return frame.write_csv(separator=separator).encode()


def as_excel(frame: pl.DataFrame, add_sheet: Callable[[Any], None] | None = None) -> bytes:
    """`add_sheet` gets the XlsxWriter workbook, after the frame's sheet."""
    if frame.height > _EXCEL_ROWS:
        raise SimperfError(
            f"Excel holds {_EXCEL_ROWS:,} rows and this table has {frame.height:,}: write parquet or CSV."
        )
    buffer = io.BytesIO()
    with require("xlsxwriter", "files").Workbook(buffer, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for r, row in enumerate([frame.columns, *_for_cells(frame).rows()]):
            for c, cell in enumerate(row):
                if isinstance(cell, bool):
                    sheet.write_boolean(r, c, cell)
                elif (
                    isinstance(cell, int | float)
                    and math.isfinite(cell)
                    and (isinstance(cell, float) or abs(cell) < 2**53)
                ):
                    sheet.write_number(r, c, cell)
                elif cell is not None:
                    sheet.write_string(r, c, str(cell))
        sheet.freeze_panes(1, 0)
        sheet.autofit()
        if add_sheet is not None:
            add_sheet(book)
    return buffer.getvalue()


def _plain(frame: pl.DataFrame) -> pl.DataFrame:
    """With text for each type that a text format has no spelling of."""
    return pl.DataFrame([_spelled(column) for column in frame])


def _spelled(column: pl.Series) -> pl.Series:
    dtype = column.dtype
    if dtype in (pl.Categorical, pl.Enum):
        return column.cast(pl.String)
    if dtype == pl.Duration:
        return column.dt.to_string("iso")
    if dtype == pl.Binary:
        texts = (None if cell is None else cell.decode(errors="backslashreplace") for cell in column)
    elif dtype.is_nested():
        texts = (
            None if cell is None else json.dumps(cell, default=str, ensure_ascii=False) for cell in column.to_list()
        )
    elif dtype == pl.Object:
        texts = (None if cell is None else str(cell) for cell in column)
    else:
        return column
    return pl.Series(column.name, texts, pl.String)


def _for_cells(frame: pl.DataFrame) -> pl.DataFrame:
    """A single-precision 0.1 stays 0.1, and a time keeps the nanoseconds that Python's would lose."""
    narrow = pl.selectors.float() - pl.selectors.by_dtype(pl.Float64)
    times = (_time_as_text(column) for column in frame if column.dtype in (pl.Datetime, pl.Time))
    return _plain(frame).with_columns(narrow.cast(pl.String).cast(pl.Float64), *times)


def _time_as_text(column: pl.Series) -> pl.Series:
    zone = "%:z" if getattr(column.dtype, "time_zone", None) else ""
    return column.dt.to_string("%T%.f" if column.dtype == pl.Time else f"%F %T%.f{zone}")


def _json_lines(frame: pl.DataFrame) -> list[str]:
    """JSON has no number for infinity, and Polars would write null, which reads as a figure that is missing."""
    frame = frame.with_columns(_spelled(column) for column in frame if column.dtype in (pl.Binary, pl.Object))
    lines = frame.write_ndjson().split("\n")[:-1]
    infinite = {c.name: c for c in frame if c.dtype.is_float() and c.is_infinite().any()}
    if infinite:
        warn(file_notes.infinity_in_json(columns=list(infinite)))
    for name, column in infinite.items():
        for row in column.is_infinite().arg_true():
            record = json.loads(lines[row]) | {name: "Infinity" if column[row] > 0 else "-Infinity"}
            lines[row] = json.dumps(record, ensure_ascii=False, separators=(",", ":"))
    return lines


def _as_arrow(frame: pl.DataFrame) -> bytes:
    return frame.write_ipc(None, compat_level=pl.CompatLevel.oldest()).getvalue()


ENCODERS: dict[str, Callable[[pl.DataFrame], bytes]] = {
    ".parquet": as_parquet,
    **dict.fromkeys((".arrow", ".feather", ".ipc"), _as_arrow),
    ".csv": as_csv,
    ".tsv": lambda frame: as_csv(frame, "\t"),
    ".json": lambda frame: f"[{','.join(_json_lines(frame))}]".encode(),
    **dict.fromkeys((".jsonl", ".ndjson"), lambda frame: "".join(f"{line}\n" for line in _json_lines(frame)).encode()),
    ".xlsx": as_excel,
}
