"""The other questions, on ten million rows."""

import tempfile
from pathlib import Path

import polars as pl

import simperf_polars as sp
from benchmarks import workload
from benchmarks.peers import ours
from benchmarks.timing import race, show_ratio


def main() -> None:
    files = workload.study(10)

    def results() -> sp.Results:
        return sp.Results(files, **workload.ROLES)

    with tempfile.TemporaryDirectory() as folder:
        t = race(
            3,
            floor=lambda: workload.floor(files),
            compare=lambda: results().compare(),
            diagnose=lambda: results().diagnose(),
            report=lambda: results().report(Path(folder) / "report.html"),
        )
    for name, most in (("compare", 4.5), ("diagnose", 7), ("report", 15)):
        show_ratio(f"`{name}`", t[name], t["floor"], "floor", at_most=most)

    columns = {"a": pl.col("se"), "b": pl.col("est").abs(), "c": pl.col("est") * pl.col("se")}
    means = [sp.custom.mean(name, column) for name, column in columns.items()]
    t = race(5, core=ours(files, "core"), more=ours(files, ["core", *means]))
    show_ratio("Core set and three custom means", t["more"], t["core"], "core set", at_most=1.4)
