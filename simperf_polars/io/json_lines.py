"""JSON Lines, or one JSON array of records."""

import json
import re
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError
from simperf_polars.io.cells import Cells, tidy


class _Literal(str):
    """A number, kept as it was written so that one parser serves every format."""


_DECODER = json.JSONDecoder(parse_float=_Literal, parse_int=_Literal, parse_constant=_Literal)


def read_json(text: str, name: str) -> Cells:
    is_array = text.lstrip().startswith("[")
    rows: list[int] = []
    records: list[Any] = []
    for number, line in enumerate([text] if is_array else re.split(r"\r\n|\r|\n", text), 1):
        if not line.strip():
            continue
        try:
            parsed = _DECODER.decode(line)
        except json.JSONDecodeError as error:
            at = error.lineno if is_array else number
            raise SimperfError(f"{name}, row {at}: not valid JSON ({error.msg}). Is the file cut off?") from error
        records += parsed if is_array else [parsed]
        rows += range(1, len(parsed) + 1) if is_array else [number]
    for row, record in zip(rows, records, strict=True):
        if not isinstance(record, dict):
            raise SimperfError(f'{name}, row {row}: each record must be an object, such as {{"est": 0.5}}.')
    columns = {key: [r.get(key) for r in records] for key in dict.fromkeys(key for r in records for key in r)}
    if not columns:
        raise SimperfError(f"{name} is empty.")
    frame = pl.DataFrame({key.strip(): pl.Series(map(_text, cells), dtype=pl.String) for key, cells in columns.items()})
    quoted = frozenset(
        key.strip() for key, cells in columns.items() if not any(isinstance(c, _Literal | bool) for c in cells)
    )
    # Where everything is quoted, the quotes do not tell text from numbers.
    return Cells(name, tidy(frame), pl.Series(rows), quoted=quoted if len(quoted) < frame.width else frozenset())


def _text(cell: Any) -> str | None:
    return None if cell is None else str(cell) if isinstance(cell, str) else json.dumps(cell)
