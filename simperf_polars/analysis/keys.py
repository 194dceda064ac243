"""A summary's keys: the part that each plays, and how to number, match and show its groups."""

from collections.abc import Iterable, Sequence

import polars as pl

from simperf_polars.errors import check_choice
from simperf_polars.study.columns import without_clashes
from simperf_polars.study.settings import Settings


def strata(settings: Settings) -> list[str]:
    """The keys of `by` that are no part of the scenario: the estimand, and a list of levels or sizes."""
    return [key for key in settings.by if key == settings.estimand or key in settings.setting_keys.values()]


def factors(settings: Settings) -> list[str]:
    """The keys that name the scenario."""
    return [key for key in settings.by if key not in strata(settings)]


def without_settings(keys: Sequence[str], settings: Settings) -> list[str]:
    """Without the key that a list of levels or sizes adds, whose groups are all of the same replications."""
    return [key for key in keys if key not in settings.setting_keys.values()]


def nameless(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """These columns as key0, key1 and so on, since Polars would take a name such as `*` for a pattern."""
    return pl.DataFrame({f"key{i}": frame[key] for i, key in enumerate(keys)})


def beside(keys: Iterable[pl.Series], figures: pl.DataFrame) -> pl.DataFrame:
    """The keys and then the figures. A key with a figure's name gets another."""
    keys = list(keys)
    names = without_clashes(figures.columns, [key.name for key in keys])
    return pl.DataFrame(dict(zip(names, keys, strict=True)) | figures.to_dict())


def check_measure(summary: pl.DataFrame, name: str) -> None:
    check_choice("measure in this summary", name, summary["measure"].unique(maintain_order=True).to_list())


def group_ids(frame: pl.DataFrame, keys: Sequence[str]) -> pl.Series:
    if not keys:
        return pl.zeros(frame.height, pl.UInt32, eager=True)
    return nameless(frame, keys).to_struct().rank("dense")


def is_among(frame: pl.DataFrame, keys: Sequence[str], other: pl.DataFrame, its_keys: Sequence[str]) -> pl.Series:
    """For each row, whether the other frame has its group. That frame may call the keys by other names."""
    if not keys:
        return pl.repeat(True, frame.height, eager=True)
    theirs = nameless(other, its_keys).unique().with_columns(found=True)
    found = nameless(frame, keys).join(theirs, theirs.columns[:-1], "left", nulls_equal=True, maintain_order="left")
    return found["found"].is_not_null()
