"""The user's `labels`: what tables and plots call a key ("n"), a measure ("bias") or a level ("model:Exp")."""

from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches

import polars as pl

from simperf_polars.errors import SimperfError, check_choice
from simperf_polars.notes import Note
from simperf_polars.notes.study import unused_labels
from simperf_polars.study.order import arranged, position_of
from simperf_polars.study.order import labels as spellings

Label = str | dict[str, str]  # plain text; or that under "text", with markup for some formats
Labels = Mapping[str, str | Mapping[str, str]]
FORMS = ("text", "latex", "html", "markdown")


def checked_labels(labels: Labels | None) -> dict[str, Label]:
    """A plain copy, for the settings. Whether the names exist is for `notes_on_labels`, once the levels are known."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping) or not all(isinstance(name, str) for name in labels):
        raise SimperfError("labels must be a dict such as {'n': 'Sample size', 'model:Exp': 'Exponential'}.")
    return {name: checked_label(f"The label for {name!r}", label) for name, label in labels.items()}


def checked_label(what: str, label: object) -> Label:
    if isinstance(label, str):
        return label
    if not isinstance(label, Mapping) or "text" not in label or not all(isinstance(v, str) for v in label.values()):
        raise SimperfError(
            f"{what} must be text, or a dict with 'text' and any markup, such as {{'text': 'beta', "
            f"'latex': '$\\\\beta$'}}. It is {label!r}. A level is labelled by its own entry, 'key:level'."
        )
    for form in label:
        check_choice("form of a label", form, FORMS)
    return dict(label)


def own_name(key: str) -> str:
    """A key that clashes with an output column has `_key` appended in frames; the user knows it without."""
    stem = key.removesuffix("_key")
    return stem if stem in _OUTPUTS else key


_OUTPUTS = frozenset(
    "measure value mcse mc_lower mc_upper nsim ref_value difference threshold verdict check message len "
    "scenarios sound best worst_value".split()
)


def level_labels(labels: Mapping[str, Label], key: str, levels: pl.Series) -> dict[int, str]:
    """For each of these distinct levels that has a label, by position, the name of its entry."""
    found = {}
    for prefix in (f"{own_name(key)}:", f"{key}:"):
        for name in (name for name in labels if name.startswith(prefix)):
            if (position := position_of(name.removeprefix(prefix), levels)) is not None:
                found[position] = name
    return found


def notes_on_labels(labels: Mapping[str, Label], keys: Iterable[pl.Series], measures: Collection[str]) -> list[Note]:
    """A note on the labels that name nothing, if there are any."""
    known, used = list(measures), set(measures)
    for column in keys if labels else ():
        levels = arranged(column)
        used |= {column.name, own_name(column.name), *level_labels(labels, column.name, levels).values()}
        known += [own_name(column.name), *(f"{own_name(column.name)}:{level}" for level in spellings(levels))]
    unused = [name for name in labels if name not in used]
    return [unused_labels(names=unused, close=get_close_matches(unused[0], known, n=1))] if unused else []
