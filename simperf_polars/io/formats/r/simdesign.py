"""Where SimDesign keeps its replications, and the factors that go with them."""

import re
from collections.abc import Sequence

from simperf_polars.io.formats.r.objects import NULL, RObject, data_frame

_FACTORS = re.compile(r"[^=;]+=[^;]*(; [^=;]+=[^;]*)*")


def is_condition(item: RObject) -> bool:
    """What save_results = TRUE writes for each row of the design."""
    return (
        item.kind == "list" and not item.is_frame and bool(item.member("condition").names) and "results" in item.names
    )


def factors_of(item: RObject) -> dict[str, RObject]:
    if not is_condition(item):
        return {}
    pairs = zip(item.member("condition").names, item.member("condition").items, strict=False)
    return {name: RObject("list", [part]) if part.is_vector and len(part.values) > 1 else part for name, part in pairs}


def factors_in(names: Sequence[str]) -> dict[str, list[str | None]]:
    """The factors in names such as "n=10; d=0.5", which a run with no summary gives its list of results."""
    if not all(map(_FACTORS.fullmatch, names)):
        return {}
    rows = [dict(pair.split("=", 1) for pair in name.split("; ")) for name in names]
    return {key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)}


def stored_results(summary: RObject) -> RObject:
    """One table or, where a replication gives a list, a list for each row of the summary, beside its factors."""
    stored = summary.attribute("extra_info").member("stored_results")
    if stored.is_frame or not stored.items:
        return stored
    factors = summary.attribute("design_names").member("design").texts
    design = {name: summary.member(name) for name in factors if summary.member(name) is not NULL}
    return data_frame({**design, "results": _by_condition(stored)})


def _by_condition(stored: RObject) -> RObject:
    """Array jobs store one list of all replications. Each names its condition, and those come in the rows' order."""
    if not all(item.member("condition").is_vector and "arrayID" in item.names for item in stored.items):
        return stored
    groups: dict[tuple[object, ...], list[RObject]] = {}
    for item in stored.items:
        groups.setdefault(tuple(item.member("condition").values), []).append(item)
    return RObject("list", [RObject("list", group) for group in groups.values()])


def is_summary(frame: RObject) -> bool:
    """Whether it is SimDesign's result object, with the replications stored in it."""
    return "extra_info" in frame.attributes and stored_results(frame) is not NULL
