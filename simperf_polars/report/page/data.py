"""What the page's script is given: every figure with its text, and every label spelt for each format."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import polars as pl

from simperf_polars.io.writer import FORMULA
from simperf_polars.report.levels import Levels, key_name
from simperf_polars.report.markup import Marked, distinct, html_text, joined
from simperf_polars.report.naming import conventions, null_note, percent, reference, sampling_note
from simperf_polars.report.page.figures import LOOKS, Figures, Quantity
from simperf_polars.report.plots.style import PALETTE
from simperf_polars.report.rounding import ABSENT, with_minus
from simperf_polars.report.tables import Options, latex, markdown
from simperf_polars.report.tables.of_comparison import VERDICTS
from simperf_polars.report.tables.of_summary import gains_note
from simperf_polars.report.tables.sections import sections
from simperf_polars.study.settings import Settings

_SPARE_DECIMALS = 5  # that a number keeps beyond those of its text
_RANGES = 5  # of a continuous factor
_ESCAPES = {"latex": latex.escaped, "markdown": markdown.escaped}

Comparison = tuple[pl.DataFrame, Settings] | None


def as_json(data: Mapping[str, Any]) -> str:
    """With no `<`, so that no label can end the element that holds it."""
    return json.dumps(data, ensure_ascii=False, allow_nan=False, separators=(",", ":")).replace("<", r"\u003c")


def study_data(figures: Figures, comparison: Comparison, opening: Quantity) -> dict[str, Any]:
    settings, scenarios, methods = figures.settings, figures.scenarios, figures.methods
    rows = _with_texts(figures).join(_differences(figures, comparison), on=_PLACE, how="left", maintain_order="left")
    parts = rows.partition_by("quantity", include_key=False)
    return {
        "words": _words(figures, comparison),
        "figureMarkup": {name: {c: escape(c) for c in f"%−∞×{ABSENT}"} for name, escape in _ESCAPES.items()},
        "keys": [_key(figures, levels, k) for levels in (scenarios, methods) for k in range(len(levels.keys))],
        "scenarios": {
            "name": figures.scenario_names,
            "levels": _positions(scenarios),
            "original": figures.originals.to_list(),
        },
        "methods": {"name": list(map(label, figures.method_names)), "levels": _positions(methods)},
        "measures": [
            _measure(quantity, settings) | {"opens": quantity.id == opening.id, "figures": columns(part)}
            for quantity, part in zip(figures.quantities, parts, strict=True)
        ],
    }


def label(text: str) -> dict[str, str]:
    field = re.sub(FORMULA, r"'\1", text)
    forms = {name: escape(text) for name, escape in _ESCAPES.items()}
    forms["csv"] = '"{}"'.format(field.replace('"', '""')) if re.search('[",]', field) else field
    if isinstance(text, Marked) and any("html" in part for part in text.parts):
        forms["html"] = html_text(text)
    return {"text": str(text)} | {name: form for name, form in forms.items() if form != text or name == "html"}


def columns(frame: pl.DataFrame) -> dict[str, Any]:
    """A column that repeats itself lists its `values` once, and then their `positions`."""
    stored: dict[str, Any] = {}
    for column in frame:
        values = column.to_list()
        if column.dtype.is_float():  # JSON has no infinity
            values = [v if v is None or math.isfinite(v) else None if math.isnan(v) else str(v) for v in values]
        stored[column.name] = values
        if not column.dtype.is_nested() and column.n_unique() < len(values) / 2:
            places = {value: i for i, value in enumerate(dict.fromkeys(values))}
            stored[column.name] = {"values": list(places), "positions": [places[value] for value in values]}
    return stored


def _levels_of(levels: Levels, k: int) -> Levels:
    return Levels.of(levels.values[:, k].to_frame(levels.keys[k]), [levels.keys[k]], levels.settings)


def _positions(levels: Levels) -> list[tuple[int, ...]]:
    return list(zip(*(_levels_of(levels, k).index for k in range(len(levels.keys))), strict=True)) or [()]


def _key(figures: Figures, levels: Levels, k: int) -> dict[str, Any]:
    settings, key, own = figures.settings, levels.keys[k], _levels_of(levels, k)
    along = [settings.estimand] if figures.is_curve else figures.continuous[:1] or figures.scenarios.keys[-1:]
    return {
        "id": key,
        "name": label(key_name(key, settings)),
        "role": "method" if key in settings.method else "estimand" if key == settings.estimand else "factor",
        "numeric": levels.values.dtypes[k].is_numeric(),
        "innermost": key in along,
        "levels": list(map(label, own.names())),
        **(_continuous(own.values.to_series()) if key in figures.continuous else {}),
    }


def _continuous(values: pl.Series) -> dict[str, Any]:
    """Short labels for an axis, and a few ranges to filter by in place of the levels, with each level's range."""
    short = [ABSENT if value is None else with_minus(f"{float(f'{value:.3g}'):g}") for value in values]
    ranges = [position * _RANGES // len(short) for position in range(len(short))]
    ends = [(ranges.index(i), ranges.index(i) + ranges.count(i) - 1) for i in range(_RANGES)]
    names = distinct(f"{short[first]} to {short[last]}" for first, last in ends)
    return {"continuous": True, "short": short, "choices": [{"text": name} for name in names], "choiceOf": ranges}


def _measure(quantity: Quantity, settings: Settings) -> dict[str, Any]:
    name = quantity.facts.name
    return {
        "id": quantity.id,
        "name": label(quantity.name),
        "title": label(quantity.title),
        "column": label(name),
        "unit": quantity.facts.unit,
        "unitless": quantity.is_unitless,
        "leads": quantity.leads,
        "footnotes": [label(text) for text in (conventions([name], settings), null_note([name], settings)) if text],
    }


_PLACE = ["quantity", "scenario", "method"]


def _with_texts(figures: Figures) -> pl.DataFrame:
    rows, write = figures.rows, cache(figures.write)
    roundings = rows["rounding"].to_list()
    texts = {
        name: [None if number is None else write(r, number) for r, number in zip(roundings, rows[name], strict=True)]
        for name in ("value", "mcse", "low", "high", "target")
    }
    text = {name: pl.lit(pl.Series(written, dtype=pl.String)) for name, written in texts.items()}
    decimals = [figures.decimals(rounding) + _SPARE_DECIMALS for rounding in roundings]
    return rows.select(
        *_PLACE,
        *(_rounded(rows[name], decimals) for name in ("value", "mcse", "low", "high")),
        *("target", "nsim", "best", "look"),
        pl.col("status").cast(pl.String),
        text=text["value"].fill_null(ABSENT),
        mcseText=text["mcse"],
        limitsText=text["low"] + ", " + text["high"],
        targetText=text["target"],
        gainText=pl.Series([gain and f"×{gain:,.{int(gain < 10)}f}" for gain in rows["gain"]], dtype=pl.String),
    )


def _rounded(numbers: pl.Series, decimals: Sequence[int]) -> pl.Series:
    rounded = [None if x is None else round(x, places) for x, places in zip(numbers, decimals, strict=True)]
    return pl.Series(numbers.name, rounded, pl.Float64)


def _differences(figures: Figures, comparison: Comparison) -> pl.DataFrame:
    if comparison is None:
        return figures.rows.select(_PLACE).clear()
    frame, settings = comparison
    names = frame["measure"].unique(maintain_order=True).to_list()
    texts: dict[int, str] = {}
    pairs = frame.select("difference", "mcse").rows()
    for part in sections(frame, settings, names, Options(), "difference"):
        for row in part.rows:
            difference, mcse = pairs[row]
            aside = "" if mcse is None or difference is None else f" ({part.write(mcse)})"
            texts[row] = with_minus(f"{part.write(difference)}{aside}")
    found = frame.select("difference", "measure", pl.col("verdict").cast(pl.String), differenceMcse="mcse")
    found = found.with_columns(
        *figures.places(frame, settings), differenceText=pl.Series([texts[i] for i in sorted(texts)])
    )
    measure = pl.lit(pl.Series([quantity.facts.name for quantity in figures.quantities])).gather(pl.col("quantity"))
    ours = figures.rows.select(*_PLACE, measure=measure)
    return ours.join(found, on=["measure", "scenario", "method"]).drop("measure")


def _words(figures: Figures, comparison: Comparison) -> dict[str, Any]:
    settings = figures.settings
    limits = f"{percent(settings.mc_level)} Monte Carlo limits"
    against = reference(settings) if comparison else ""
    errors = "paired" if settings.rep else "unpaired"
    differences = [
        joined(["Each difference is the method minus ", against, f", with its {errors} MCSE in parentheses."]),
        "Percentages differ by percentage points.",
        *(meaning for verdict, meaning in VERDICTS.items() if comparison and verdict in comparison[0]["verdict"]),
    ]
    caveats = [gains_note(figures.assessment.summary, settings) if settings.control else "", sampling_note(settings)]
    caveats = [*filter(None, caveats), *Options.notes(pl.DataFrame(), replace(settings, notes=[]))]
    return {
        "limits": limits,
        "difference": f"Against {against}",
        "best": "best, or cannot be told from the best",
        "statuses": {"sound": "Sound", "fault": "A fault", "cautious": "Cautious", "unjudged": "Not judged"},
        "looks": LOOKS,
        "palette": PALETTE,
        "footnotes": {
            "mcse": label(joined(["Monte Carlo standard errors (MCSE) are in parentheses.", *caveats], " ")),
            "limits": label(joined([f"{limits} are in parentheses.", *caveats], " ")),
            "difference": label(joined(differences, " ")),
        },
        "nothing": "No figure matches these choices.",
        "notDrawn": "This scenario's replications were left out, to keep the page small and quick.",
    }
