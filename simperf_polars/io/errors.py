"""What can be wrong with a file."""

from collections import Counter
from collections.abc import Iterable

import polars as pl

from simperf_polars.errors import SimperfError

FAILURES = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)  # what a scan can raise


class NoTable(SimperfError):
    """The file is sound, but holds no table. Beside files that do, it is skipped."""


class Empty(NoTable):
    """The file has no rows, as when its job never got that far."""


class UnevenRows(SimperfError):
    """The scanner met rows that the sample did not foretell."""


def first_line(error: BaseException) -> str:
    return (str(error) or repr(error)).splitlines()[0]


def damaged(file: object, kind: str, error: BaseException) -> SimperfError:
    article = "an" if kind[0] in "AEIOU" or kind == "R" else "a"
    return SimperfError(f"{file} is cut off, damaged or not {article} {kind} file: {first_line(error).rstrip('.')}.")


def check_names(names: Iterable[str], source: object) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise SimperfError(f"{source} has more than one column called {repeated[0]!r}: rename one.")
