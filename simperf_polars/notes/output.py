"""Notes on tables, plots and files as they are written."""

from collections.abc import Sequence

from simperf_polars.errors import argument, either
from simperf_polars.notes import note

# The codes of notes that are no concern of a table with no figure against the reference method.
ON_THE_REFERENCE = (
    "reference_by_sort_order",
    "unshared_replications",
    "independent_methods",
    "no_shared_ids",
    "absent_reference",
)


@note
def ignored_options(*, options: Sequence[str], format: str) -> str:
    named = ", ".join(either("label", "--latex-label") if name == "label" else argument(name) for name in options)
    if format == "data":
        return f"This format holds the figures as data, so it ignores {named}, which lay out a table."
    return f"A table in {format} ignores {named}."
