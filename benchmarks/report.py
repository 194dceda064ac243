"""The report: how long it takes to write, how large it is, and how soon it answers a filter in Chromium."""

import statistics
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import simperf_polars as sp
from benchmarks import workload
from benchmarks.timing import race, show, show_ratio
from tests.browser import Report, chromium

EXAMPLE = {"estimate": "est", "se": "se", "df": "df", "p_value": "p", "true": "delta", "by": ["delta", "n", "sd"]}
# From the click until the frame that shows its result has been painted.
CLICK = """box => new Promise(done => {
    const start = performance.now();
    box.click();
    requestAnimationFrame(() => setTimeout(() => done(performance.now() - start)));
})"""


def grid(scenarios: int, methods: int, reps: int = 100) -> sp.Results:
    """Three factors. Every fourth method is biased in three scenarios out of ten."""
    rng = np.random.default_rng(0)
    scenario, method, rep = (index.ravel() for index in np.indices((scenarios, methods, reps)))
    keys = {"a": scenario // 100, "b": scenario // 10 % 10, "c": scenario % 10, "method": method, "rep": rep}
    est = rng.normal(size=len(rep)) + 0.8 * ((method % 4 == 1) & (keys["c"] > 6))
    rows = pl.DataFrame({**keys, "est": est, "se": rng.uniform(0.95, 1.05, len(rep))})
    return sp.Results(rows, estimate="est", se="se", true=0, method="method", by=["a", "b", "c"], rep="rep")


def main() -> None:
    files = workload.study(10)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "report.html"

        def example() -> None:
            sp.Results(sp.example("ttest"), **EXAMPLE, method="method", rep="rep").report(path)

        t = race(5, floor=lambda: workload.floor(files), example=example)
        show_ratio("The example's report", t["example"], t["floor"], "floor", at_most=4)
        show("Its size", path.stat().st_size / 1e6, "MB", at_most=3)
        for name, results in {"300 methods": grid(10, 300), "1,000 scenarios": grid(1_000, 4)}.items():
            results.report(path)
            show(f"The size of a report of {name}", path.stat().st_size / 1e6, "MB", at_most=10)
        with chromium() as browser:
            boxes = Report(browser, path).page.locator(".menu label:first-of-type input").all()
            # A second click undoes the first, and so draws the whole study again.
            times = [statistics.median([box.evaluate(CLICK) for _ in range(6)][1::2]) for box in boxes]
        show("A filter of that report, in Chromium", max(times) / 1000, "s", at_most=0.3)
