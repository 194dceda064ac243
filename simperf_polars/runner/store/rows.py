"""The rows of a run: how they stack, which columns tell them apart, and the order of their levels."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import polars as pl

from simperf_polars.io.table import Provenance, StudyKeys, Table
from simperf_polars.runner.store.parts import Origin

OWN_COLUMNS = ("rep", "method", "error", "warning")


def stacked(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    if all(frame.schema == frames[0].schema for frame in frames):  # the usual case, which needs no query
        return pl.concat(frames)
    return stack_rows([frame.lazy() for frame in frames]).collect(engine="in-memory")


def stack_rows(frames: Sequence[pl.LazyFrame]) -> pl.LazyFrame:
    """One frame from fits that returned different outputs, or different types."""
    if len(frames) == 1:
        return frames[0]
    schemas = [frame.collect_schema() for frame in frames]
    lists = {name for schema in schemas for name, dtype in schema.items() if isinstance(dtype, pl.List)}
    if lists:  # an array of one value comes as that value
        frames = [
            frame.with_columns(
                pl.when(pl.col(name).is_not_null()).then(pl.concat_list(name))
                for name in lists & schema.keys()
                if schema[name] not in (pl.List, pl.Null)
            )
            for frame, schema in zip(frames, schemas, strict=True)
        ]
    rows = pl.concat(frames, how="diagonal_relaxed")
    for name, dtype in rows.collect_schema().items():
        # Large unsigned integers beside small ones widen to 128 bits, which few other programs read.
        if dtype in (pl.Int128, pl.List(pl.Int128)):
            values = pl.col(name).explode() if name in lists else pl.col(name)
            if rows.select(values.is_between(0, 2**64 - 1).all()).collect().item():
                rows = rows.cast({name: pl.List(pl.UInt64) if name in lists else pl.UInt64})
    return rows


def stored_values(scenario_key: str, kinds: Mapping[str, str]) -> dict[str, Any]:
    """A scenario as its rows have it. A factor of lists, or of mixed kinds, is stored as text."""
    values: dict[str, Any] = json.loads(scenario_key)
    for name, value in values.items():
        if kinds[name] == "string" and not isinstance(value, str | None):
            values[name] = json.dumps(value, sort_keys=True)
    return values


def software_of(origins: Iterable[Origin]) -> dict[str, list[str]]:
    """The versions of Python and of each package that these calls used."""
    found: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for origin in origins:
        for name, version in (origin.software or ({"Python": origin.python} if origin.python else {})).items():
            found[name][version] = None
    return {name: list(versions) for name, versions in found.items()}


def table_of_run(
    rows: pl.LazyFrame,
    orders: Mapping[str, Sequence[Any]],
    labels: Mapping[str, Sequence[Any]],
    origins: Sequence[Origin],
    recorded: Sequence[str],
    reps: Mapping[str, int],
    folder: str | None = None,
) -> Table:
    """`orders` has the levels of each factor and of `method`, and `origins` the calls that made the rows."""
    factors, study = [name for name in orders if name != "method"], origins[0].study
    estimand = "estimand" if "estimand" in labels else next(iter(labels), None)
    exact: defaultdict[str, dict[str, Any]] = defaultdict(dict)  # by their text, since 1 and 1.0 are equal
    for name, levels in (item for origin in origins for item in origin.exact_levels.items()):
        exact[name].update((repr(level), level) for level in levels)
    exact_levels = {name: list(levels.values()) for name, levels in exact.items()}
    script = next((origin.script for origin in reversed(origins) if origin.script), None)
    provenance = Provenance(
        study["seed"], int(study["vectorised"]), factors, exact_levels, software_of(origins), folder, script
    )
    by = [*factors, *(name for name in labels if name != estimand)]
    keys = StudyKeys(by, "method", "rep", estimand, recorded, reps if len(set(reps.values())) > 1 else {}, provenance)
    return Table(rows, orders={**labels, **orders}, study_keys=keys, in_memory=folder is None)
