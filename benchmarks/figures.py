"""Tables and plots at one and ten times the size. None may grow faster than its job."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import simperf_polars as sp
from benchmarks.timing import race, show_ratio

_MOST_GROWTH = 12  # for ten times the job


def _summary(estimands: int = 1, scenarios: int = 20, methods: int = 5) -> sp.Summary:
    keys = pl.DataFrame({"term": range(estimands)})
    design = {"a": np.arange(scenarios) // 4, "b": np.arange(scenarios) % 4}
    for more in (design, {"method": [f"m{i}" for i in range(methods)]}, {"measure": ["bias", "empse"]}):
        keys = keys.join(pl.DataFrame(more), how="cross")
    figures = keys.with_columns(value=np.random.default_rng(0).random(keys.height), mcse=0.01)
    return sp.Summary.from_frame(figures, estimand="term", by=["a", "b"], method="method")


def _growth(work: str, job: Callable[[sp.Summary], object], key: str, size: int) -> None:
    small, large = (partial(job, _summary(**{key: times * size})) for times in (1, 10))
    t = race(3, small=small, large=large)
    show_ratio(f"{work}, {10 * size:,} {key}", t["large"], t["small"], f"{size:,}", at_most=_MOST_GROWTH)


def _drawn(kind: str, summary: sp.Summary) -> object:
    return getattr(summary.plot, kind)("bias", **{"x": "a"} if kind == "curve" else {}).to_dict()


def main() -> None:
    for format in ("latex", "text", "markdown", "html"):
        _growth(f'`render("{format}")`', partial(sp.Summary.render, format=format), "scenarios", 100)
    _growth('`render("latex")`', partial(sp.Summary.render, format="latex"), "methods", 20)
    with tempfile.TemporaryDirectory() as folder:
        _growth("A table in Word", partial(sp.Summary.write, path=Path(folder, "t.docx")), "scenarios", 20)
        _growth("A table in Excel", partial(sp.Summary.write, path=Path(folder, "t.xlsx")), "scenarios", 40)
    for kind in ("nested_loop", "forest", "heat", "curve"):
        _growth(f"`{kind}`", partial(_drawn, kind), "estimands", 3)
    _growth("`nested_loop`", partial(_drawn, "nested_loop"), "scenarios", 100)
