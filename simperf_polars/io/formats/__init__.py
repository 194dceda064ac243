"""The table of formats. To add one, write its reader in a module and give it a row."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module

from simperf_polars.errors import SimperfError
from simperf_polars.io.errors import Empty
from simperf_polars.io.files import DELTA_LOG, MANIFEST, R_HEADER, File
from simperf_polars.io.formats.batch import Batch, Reader, Unread
from simperf_polars.io.options import ReadOptions


@dataclass(frozen=True, eq=False)
class Format:
    name: str
    suffixes: str
    start: bytes | None  # a pattern for its first bytes, once unpacked
    reader: str = ""  # a module and its function, which load only when such a file is met
    chooser: str | None = None  # the option that picks one of a file's tables
    takes_names: bool = False  # whether its tables may have no header
    cure: str = ""  # for a format that has no reader, what the user can do

    def read(self, files: Sequence[File], options: ReadOptions) -> Iterable[Batch | Unread]:
        if not self.reader:
            refusal = f"is in a format that is not read: {self.name}. {self.cure}"
            return [Unread(file, SimperfError(f"{file} {refusal}")) for file in files]
        module, _, function = self.reader.rpartition(".")
        read: Reader = getattr(import_module(module, __name__), function)
        return read(files, options)


STUDY = Format("Study", "", None, "simperf_polars.runner.store.reading.read_studies")  # its writer owns the format
DELTA = Format("Delta", "", None, ".table_logs.read_delta")
PARQUET = Format("Parquet", ".parquet .pq .parq", rb"PAR1", ".columnar.read_parquet")
ARROW = Format("Arrow", ".arrow .feather .ipc .arrows", rb"ARROW1|\xff{4}", ".columnar.read_arrow")
TEXT = Format("Text", ".csv .tsv .tab .psv", None, ".text.read", takes_names=True)
JSON = Format(
    "JSON", ".jsonl .ndjson", rb"[\xef\xbb\xbf\xff\xfe\0\s\[]*\{|\s*\[\s*\[", ".json_lines.read", takes_names=True
)
_EXCEL_START = rb"\xd0\xcf\x11\xe0|PK\x03\x04.{26}(\[Content_Types|_rels/|docProps/|xl/|mimetype)"
_QUERY = "Query it with polars.read_database and pass the table, or export the table as parquet."
_SAVE_AS_RDS = "Open it in R and save it with saveRDS()."

# In order of precedence, for a folder that holds the results in several.
READ = (
    STUDY,
    PARQUET,
    ARROW,
    Format("Stata", ".dta", rb"<stata_dta>", ".statistical.read_stata"),
    Format("R", ".rds .rda .rdata .qs2 .qdata", R_HEADER.pattern + rb"|\x0b\x0e\x0a[\xc1\xcd]", ".r.read", "object"),
    TEXT,
    JSON,
    Format("Excel", ".xlsx .xlsm .xlsb .xls .ods", _EXCEL_START, ".excel.read", "sheet", True),
    Format("SAS", ".sas7bdat .xpt", rb"\0{12}\xc2\xea\x81|HEADER RECORD\*{7}LIB", ".statistical.read_sas"),
    Format("SPSS", ".sav .zsav .por", rb"\$FL[23]@", ".statistical.read_spss"),
    Format("NumPy", ".npz .npy", rb"\x93NUMPY|PK\x03\x04.{26}[^/\0]+\.npy", ".arrays.read_numpy", "object", True),
    Format("MATLAB", ".mat", rb"MATLAB \d", ".arrays.read_matlab", "object", True),
)
FORMATS = (
    *READ,
    Format("R's qs", ".qs", rb"\x0b\x0e\x0a", cure=_SAVE_AS_RDS),
    Format("R's fst", ".fst", None, cure=_SAVE_AS_RDS),
    Format("Feather version 1", "", rb"FEA1", cure="Save it again with the arrow package, or as parquet."),
    Format("SAS CPORT", "", rb"\*\*COMPRESSED\*\*", cure="Export it with the XPORT engine, or as .sas7bdat."),
    Format("Octave's own", "", rb"# Created by Octave|Octave-1-", cure="Save it with save -v7."),
    Format("HDF5", ".h5 .hdf5 .jld2", rb"\x89HDF|HDF5-based", cure="Save the table as parquet or CSV."),
    Format(
        "Python pickle", ".pkl .pickle", rb"\x80[\x02-\x05]", cure="A pickle can run code: load it, and pass the table."
    ),
    Format("SQLite database", ".sqlite .sqlite3 .db", rb"SQLite format", cure=_QUERY),
    Format("DuckDB database", ".duckdb .ddb", rb".{8}DUCK.\0{3}", cure=_QUERY),
    Format("Access database", ".mdb .accdb", rb"\0\x01\0\0Standard (Jet|ACE) DB", cure=_QUERY),
    Format("Avro", ".avro", rb"Obj\x01", cure="Open it with polars.read_avro, and pass the table."),
    Format("Git LFS pointer", "", rb"version https://git-lfs", cure="Fetch the file itself with git lfs pull."),
    Format("HTML", "", rb"\s*<(!DOCTYPE html|!doctype html|html)", cure="Was a page saved in place of the file?"),
    Format("zip or tar archive", ".zip .tar .tgz", rb"PK\x03\x04|.{257}ustar", cure="Unpack it, and give the folder."),
)
_BY_NAME = {MANIFEST: STUDY, DELTA_LOG: DELTA}
_BY_SUFFIX = {suffix: format for format in FORMATS for suffix in format.suffixes.split()}


def by_name(file: File) -> Format | None:
    return _BY_NAME.get(file.name) or _BY_SUFFIX.get(file.suffix)


def by_content(file: File) -> Format | None:
    """None for what has no mark of its own, as text has none."""
    try:
        start = file.start()
    except SimperfError:
        return None
    return next((format for format in FORMATS if format.start and re.match(format.start, start, re.DOTALL)), None)


def format_of(file: File) -> Format:
    if file.is_remote and file.held is None:
        return by_name(file) or PARQUET
    return by_name(file) or by_content(file) or TEXT


def read_files(files: Sequence[File], options: ReadOptions) -> Iterator[Batch | Unread]:
    by_format: dict[Format, list[File]] = {}
    for file in files:
        if file.size or file.is_remote or file.name in _BY_NAME:
            by_format.setdefault(format_of(file), []).append(file)
        else:
            yield Unread(file, Empty(f"{file} is empty."))
    for format, members in by_format.items():
        for outcome in format.read(members, options):
            yield from _second_try(outcome, format, options)


def _second_try(outcome: Batch | Unread, format: Format, options: ReadOptions) -> Iterator[Batch | Unread]:
    """A file's name may lie about its format. Text is doubted even if it was read, since nearly anything passes."""
    file = outcome.file if isinstance(outcome, Unread) else outcome.files[0]
    is_doubted = isinstance(outcome, Unread) or (format is TEXT and len(outcome.files) == 1)
    if not is_doubted or file.is_remote or file.name in _BY_NAME:
        yield outcome
    elif (actual := by_content(file)) and actual is not format and (isinstance(outcome, Unread) or actual is not JSON):
        yield from actual.read([file], options)
    elif actual is None and format.name in ("Excel", "MATLAB") and b"\0" not in file.head(4096):
        yield from TEXT.read([file], options)  # programs do write plain text under these names
    else:
        yield outcome
