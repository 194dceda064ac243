"""A hundred million rows: time and peak memory."""

from benchmarks.peers import check_against_duckdb, ours, workload
from benchmarks.timing import peak_gb, race, show, show_ratio


def main() -> None:
    small, large = workload.study(10), workload.study(100)
    for measures, most_gb in (("core", 0.6), ("standard", 1.5)):
        seconds = check_against_duckdb(large, measures)["ours"]
        t = race(3, small=ours(small, measures))
        show_ratio(f"100 million rows, {measures}", seconds, t["small"], "10 million", at_most=12)
        call = f"import simperf_polars as sp; sp.summarize({large}, **{workload.ROLES}, measures={measures!r})"
        show(f"100 million rows, {measures}", peak_gb(call), "GB at peak", at_most=most_gb)
