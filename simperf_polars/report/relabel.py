"""New labels and a new order for a summary that exists."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, argument
from simperf_polars.measures import families, joint
from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.notes import Note
from simperf_polars.report.levels import Levels, find_keys, find_level
from simperf_polars.study.labels import Labels, checked_labels, notes_on_labels
from simperf_polars.study.order import in_order
from simperf_polars.study.order import labels as spellings
from simperf_polars.study.settings import Settings

_OF_OTHER_TABLES = (*(measure.name for measure in (*families.MEASURES, *joint.MEASURES)), "adjusted_power", "adjust")


def relabelled(
    frame: pl.DataFrame, settings: Settings, labels: Labels | None, order: Mapping[str, Any] | None = None
) -> tuple[pl.DataFrame, Settings]:
    """What is given adds to, or replaces, what the settings had."""
    new = checked_labels(labels)
    for note in unused(frame, replace(settings, labels=new)):
        raise SimperfError(str(note))
    settings = replace(settings, labels=settings.labels | new)
    if order is None:
        return frame, settings
    if not isinstance(order, Mapping):
        raise SimperfError(
            f"{argument('order')} must be a dict of keys and their levels, such as {{'model': ['Exp', 'Cox']}}."
        )
    for name, first in order.items():
        keys = find_keys("order", name, settings)
        if len(keys) != 1 or isinstance(first, str) or not isinstance(first, Iterable):
            raise SimperfError(
                f"{argument('order')} needs one key and a list of its levels, not {name!r} and {first!r}."
            )
        levels = Levels.of(frame, keys, settings)
        spelt = spellings(levels.values.to_series())
        chosen = [spelt[find_level(name, level, levels)] for level in first]
        settings = replace(settings, order=settings.order | {keys[0]: list(dict.fromkeys([*chosen, *spelt]))})
    return in_order(frame, settings.keys, settings.order), settings


def unused(frame: pl.DataFrame, settings: Settings) -> list[Note]:
    """What to say of labels that name nothing. One dict may serve several summaries, so any known measure counts."""
    measures = [*CATALOGUE, *settings.measures, *_OF_OTHER_TABLES]
    labels = settings.labels
    if "adjust" not in settings.keys:
        labels = {name: label for name, label in labels.items() if not name.startswith("adjust:")}
    return notes_on_labels(labels, (frame[key] for key in settings.keys), measures)
