"""What the user should know about the reference method of a paired figure."""

import polars as pl

from simperf_polars.study.spec import FIRST_LEVEL
from simperf_polars.study.study import Study


def doubts_about_reference(study: Study, groups: pl.DataFrame) -> list[str]:
    """R and Stata take the source's first level, where we take the first in sort order."""
    if study.ref is not None or not study.order.keys().isdisjoint(study.method):
        return []
    ours, theirs = (study.find_method("ref", label, groups) for label in (None, FIRST_LEVEL))
    if ours.equals(theirs):
        return []
    return [
        f"The reference method is {study.method_name(ours)}, the first in sort order, although the source lists "
        f"{study.method_name(theirs)} first. Name the one that you mean with ref."
    ]
