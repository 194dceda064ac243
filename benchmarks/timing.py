"""Measuring on a noisy machine, and printing the rows of one Markdown table."""

import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable


def race(rounds: int, warm_up: bool = True, **jobs: Callable[[], object]) -> dict[str, float]:
    """Median seconds, after a round to warm up. The order is shuffled, since each job slows the one after it."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    order = random.Random(0)
    for _ in range(rounds + warm_up):
        for name in order.sample(list(jobs), len(jobs)):
            start = time.perf_counter()
            jobs[name]()
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(seconds[-rounds:]) for name, seconds in times.items()}


def peak_gb(program: str) -> float:
    """The most resident memory of a fresh Python process, as Linux counts it."""
    probe = "print([line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0])"
    return int(subprocess.check_output([sys.executable, "-c", f"{program}\n{probe}"])) * 1024 / 1e9


def show(work: str, value: float, unit: str, *, at_most: float | None = None, at_least: float | None = None) -> None:
    target, verdict = "", ""
    if at_most is not None:
        target, verdict = f"≤ {at_most:g}", "met" if value <= at_most else "missed"
    if at_least is not None:
        target, verdict = f"≥ {at_least:g}", "met" if value >= at_least else "missed"
    if at_least is not None and at_most is not None:
        target, verdict = f"{at_least:g} to {at_most:g}", "met" if at_least <= value <= at_most else "missed"
    print(f"| {work} | {value:.2f} {unit} | {target} | {verdict} |", flush=True)


def show_ratio(work: str, seconds: float, peer_seconds: float, peer: str, *, at_most: float | None = None) -> None:
    show(work, seconds / peer_seconds, f"× {peer} ({seconds:.3g} s against {peer_seconds:.3g} s)", at_most=at_most)
