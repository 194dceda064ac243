"""A summary's frame and settings from figures that were computed elsewhere."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

import polars as pl

from simperf_polars.analysis.summarize import OUTPUTS
from simperf_polars.errors import SimperfError, argument, check_probability, listing
from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.measures.critical import normal_critical
from simperf_polars.measures.measure import Facts
from simperf_polars.measures.user_expressions import holds_numbers
from simperf_polars.notes.study import settings_not_stored
from simperf_polars.study.columns import find, matches, without_clashes
from simperf_polars.study.order import label
from simperf_polars.study.settings import Settings

GIVEN = "given"  # in place of a formula's name: the MCSEs came with the figures
_FIGURES = OUTPUTS[1:]


def from_frame(frame: pl.DataFrame, settings: Settings) -> tuple[pl.DataFrame, Settings]:
    """`settings` names the keys as the user did. As in any summary, every group gets a row for every measure."""
    for name in ("level", "alpha", "mc_level"):
        check_probability(name, getattr(settings, name))
    if frame.is_empty():
        raise SimperfError("The frame has no rows.")
    method = [find("method", key, frame.columns) for key in settings.method]
    by = list(dict.fromkeys(find("by", key, frame.columns) for key in settings.by))
    by = [key for key in by if key not in method]
    for key in by + method:
        if frame[key].dtype.is_nested() or key.casefold() in ("measure", "value"):
            raise SimperfError(f"Column {key!r} cannot be a key: a key holds plain values that name a group.")
    keys = [f"key{i}" for i in range(len(by + method))]
    rows = pl.DataFrame(
        {ours: frame[key] for ours, key in zip(keys, by + method, strict=True)} | _figures(frame, by + method)
    )
    _check_rows(rows, keys, by + method, frame)

    names = rows["measure"].unique(maintain_order=True)
    cells = names.to_frame()
    if keys:
        cells = (
            rows.select(keys).unique().sort(keys, nulls_last=True).join(cells, how="cross", maintain_order="left_right")
        )
    rows = cells.join(rows, on=[*keys, "measure"], how="left", nulls_equal=True, maintain_order="left")
    rates = [name for name in names if name in CATALOGUE and CATALOGUE[name].unit == "rate"]
    public = without_clashes(OUTPUTS, by + method)
    settings = replace(
        settings,
        by=public[: len(by)],
        method=public[len(by) :],
        estimand=public[0] if settings.estimand else None,
        ref=None if settings.ref is None else label([settings.ref]),
        shown=names.to_list(),
        measures=_unknown(names),
    )
    return _with_limits(rows, rates, settings.mc_level).rename(dict(zip(keys, public, strict=True))), settings


def from_bare_table(frame: pl.DataFrame) -> tuple[pl.DataFrame, Settings]:
    """One of our own tables that was saved without its settings. Only the names of its keys say what they are."""
    keys = frame.columns[: -len(OUTPUTS)]
    method = [key for key in keys[-1:] if key.casefold() == "method"]
    settings = Settings(keys[: len(keys) - len(method)], method, None, [], 0.95, 0.05, {}, {}, GIVEN)
    if "level" in keys and frame["level"].dtype.is_float() and frame["level"].is_between(0, 1, "none").all():
        settings = replace(settings, level=frame["level"].unique().sort().to_list(), setting_keys={"level": "level"})
    names = frame["measure"].unique(maintain_order=True).to_list()
    notes = [settings_not_stored(has_levels=bool(settings.setting_keys))]
    return frame, replace(settings, shown=names, measures=_unknown(names), notes=notes)


def _unknown(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """All that can be said of the measures that are not in the catalogue."""
    return {name: asdict(Facts(name=name, label=name)) for name in names if name not in CATALOGUE}


def _figures(frame: pl.DataFrame, keys: Sequence[str]) -> dict[str, pl.Series]:
    columns = [name for name in frame.columns if name not in keys]
    if absent := [name for name in ("measure", "value") if not matches(name, columns)]:
        raise SimperfError(
            f"The frame needs a row for each group and measure, with the columns 'measure', 'value' and, if known, "
            f"'mcse'. It lacks {listing(absent)}; its columns are {listing(frame.columns)}."
        )
    figures = {"measure": frame[find("measure", "measure", columns)].cast(pl.String)}
    for name in _FIGURES:
        known = matches(name, columns)
        column = frame[known[0]] if known else pl.repeat(None, frame.height, eager=True)
        if not holds_numbers(column.dtype):
            raise SimperfError(f"Column {column.name!r} must hold numbers, not {column.dtype}.")
        figures[name] = column.cast(pl.Float64).fill_nan(None)
    if ((figures["nsim"] % 1 != 0) | (figures["nsim"] < 0)).any():
        raise SimperfError("Column 'nsim' must hold whole numbers, 0 or more.")
    return figures | {"nsim": figures["nsim"].cast(pl.Int64)}


def _check_rows(rows: pl.DataFrame, keys: Sequence[str], names: Sequence[str], frame: pl.DataFrame) -> None:
    if rows["measure"].has_nulls():
        raise SimperfError("Column 'measure' has missing values: every row must name its measure.")
    if (rows["mcse"] < 0).any():
        raise SimperfError("Column 'mcse' has negative values.")
    repeated = rows.filter(rows.select(*keys, "measure").is_duplicated())
    if repeated.height:
        others = [name for name in frame.columns if name not in names and name.casefold() not in OUTPUTS]
        hint = f" The other columns are {listing(others)}." if others else ""
        raise SimperfError(
            f"A group has more than one row for {repeated['measure'][0]!r}: give {argument('by')} or "
            f"{argument('method')} the column that tells them apart.{hint}"
        )
    for name in rows.filter(~pl.col("value").is_between(0, 1))["measure"].unique(maintain_order=True):
        if name in CATALOGUE and CATALOGUE[name].unit == "rate":
            raise SimperfError(
                f"{name} must lie between 0 and 1: if it is a percentage, divide it and its MCSE by 100."
            )


def _with_limits(rows: pl.DataFrame, rates: Sequence[str], mc_level: float) -> pl.DataFrame:
    """Limits that were not given are the value ± z × MCSE."""
    margin = normal_critical(1 - mc_level) * pl.col("mcse")
    limits = {"mc_lower": pl.col("value") - margin, "mc_upper": pl.col("value") + margin}
    is_rate = pl.col("measure").is_in(list(rates))
    return rows.with_columns(
        pl.col(name).fill_null(pl.when(is_rate).then(limit.clip(0, 1)).otherwise(limit))
        for name, limit in limits.items()
    )
