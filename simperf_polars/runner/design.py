"""The scenarios of a study."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from simperf_polars.errors import SimperfError, listing
from simperf_polars.runner.store.rows import OWN_COLUMNS

Scenario = dict[str, Any]
SCENARIO = "\0scenario"  # the column of a scenario's position, which no factor or output can clash with
_RESERVED = (*OWN_COLUMNS, "rng", "seed", "vectorised")


@dataclass(frozen=True, eq=False)
class Design:
    scenarios: list[Scenario]  # with the values as they were given
    keys: list[str]
    frame: pl.DataFrame  # a column for each factor

    @staticmethod
    def of(design: Any) -> "Design":
        scenarios = _scenarios(design)
        if not scenarios:
            raise SimperfError("The design has no scenarios: give each factor at least one value.")
        factors = list(scenarios[0])
        if any(scenario.keys() != scenarios[0].keys() for scenario in scenarios):
            raise SimperfError(f"Every scenario must give the same factors, {listing(factors)}.")
        if refused := [name for name in factors if not isinstance(name, str) or name in _RESERVED]:
            raise SimperfError(f"A factor cannot be called {listing(refused)}: rename it.")
        keys = [key_of(scenario) for scenario in scenarios]
        frame = pl.DataFrame([_column(name, [scenario[name] for scenario in scenarios]) for name in factors])
        repeated = frame.is_duplicated().arg_true() if factors else range(1, len(scenarios))
        if len(repeated):
            raise SimperfError(f"The design holds a scenario twice: {describe(scenarios[repeated[0]])}.")
        return Design(scenarios, keys, frame)

    @property
    def kinds(self) -> dict[str, str]:
        return {c.name: "number" if c.dtype.is_numeric() else str(c.dtype).lower() for c in self.frame}

    @property
    def orders(self) -> dict[str, list[Any]]:
        return {column.name: column.unique(maintain_order=True).to_list() for column in self.frame}


def _scenarios(design: Any) -> list[Scenario]:
    if design is None:
        return [{}]
    if isinstance(design, Mapping):
        levels = [v if isinstance(v, Iterable) and not isinstance(v, str | Mapping) else [v] for v in design.values()]
        return [dict(zip(design, values, strict=True)) for values in product(*levels)]
    if isinstance(design, pl.DataFrame | pl.LazyFrame):
        return design.lazy().collect().to_dicts()
    records = design.to_dict("records") if hasattr(design, "to_dict") else design
    if not isinstance(records, list | tuple) or not all(isinstance(record, Mapping) for record in records):
        raise SimperfError("design must be a dict of each factor's values, or a frame with one scenario in each row.")
    return [dict(record) for record in records]


def key_of(scenario: Mapping[str, Any]) -> str:
    """Equal for equal values, whatever their order or number type. Stored folders and the streams depend on it."""
    return json.dumps({name: _plain(name, value) for name, value in scenario.items()}, sort_keys=True)


def describe(scenario: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={_plain(name, value)!r}" for name, value in scenario.items()) or "the only scenario"


def _plain(name: str, value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, float):
        return int(value) if math.isfinite(value) and value.is_integer() else value
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, list | tuple):
        return [_plain(name, item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(name, item) for key, item in value.items()}
    raise SimperfError(
        f"Factor {name!r} has the value {value!r}, which a table cannot hold. "
        "Give a label in its place, and look the object up in your function."
    )


def _column(name: str, values: list[Any]) -> pl.Series:
    """A factor of lists, or of mixed kinds, is stored as text, so that it can be a key."""
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    present = [value for value in values if value is not None]
    if present and all(isinstance(value, bool) for value in present):
        return pl.Series(name, values, pl.Boolean)
    if present and all(isinstance(value, int | float) and not isinstance(value, bool) for value in present):
        return pl.Series(name, values, pl.Int64 if all(isinstance(v, int) for v in present) else pl.Float64)
    texts = [v if v is None or isinstance(v, str) else json.dumps(_plain(name, v), sort_keys=True) for v in values]
    return pl.Series(name, texts, pl.String)
