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
_TYPE = "\0type"  # marks what JSON has no type for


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

    @property
    def exact_levels(self) -> dict[str, list[Any]]:
        """As JSON, the levels that their column does not hold as they were given: an array, say, or 3 beside 0.5."""
        found = {}
        for column in self.frame:
            pairs = zip(column, (scenario[column.name] for scenario in self.scenarios), strict=True)
            levels = {cell: _as_json(value) for cell, value in pairs}
            if changed := [level for cell, level in levels.items() if type(level) is not type(cell)]:
                found[column.name] = changed
        return found


def as_given(factor: str, cell: Any, exact_levels: Iterable[Any]) -> Any:
    """The value that the functions were given, from the one that a row holds."""
    for level in map(_from_json, exact_levels):
        if _as_text(factor, level) == cell if isinstance(cell, str) else _plain(factor, level) == _plain(factor, cell):
            return level
    return cell


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {_TYPE: value.dtype.str, "items": _as_json(value.tolist())}
    if isinstance(value, list | tuple):
        items = [_as_json(item) for item in value]
        return items if isinstance(value, list) else {_TYPE: "tuple", "items": items}
    if isinstance(value, Mapping):
        return {_TYPE: "dict", "items": [[_as_json(key), _as_json(item)] for key, item in value.items()]}
    return value.item() if isinstance(value, np.generic) else value


def _from_json(value: Any) -> Any:
    if isinstance(value, list):
        return [_from_json(item) for item in value]
    if not (isinstance(value, dict) and _TYPE in value):
        return value
    kind, items = value[_TYPE], _from_json(value["items"])
    return tuple(items) if kind == "tuple" else dict(items) if kind == "dict" else np.array(items, kind)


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
    """A scenario as text, whatever the order or number type of its values. Folders and streams depend on it."""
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
    """A factor's column. One of lists, or of mixed kinds, is stored as text, so that it can be a key."""
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    present = [value for value in values if value is not None]
    if present and all(isinstance(value, bool) for value in present):
        return pl.Series(name, values, pl.Boolean)
    if present and all(isinstance(value, int | float) and not isinstance(value, bool) for value in present):
        return pl.Series(name, values, pl.Int64 if all(isinstance(v, int) for v in present) else pl.Float64)
    return pl.Series(name, [_as_text(name, value) for value in values], pl.String)


def _as_text(name: str, value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(_plain(name, value), sort_keys=True)
