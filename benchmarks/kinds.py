"""Control variates, clusters and curves: what they gain, whether their MCSEs are honest, and what they cost.

`python -m benchmarks.kinds PIECE ...` runs only some pieces: gain, calibration or speed.
"""

import sys
import warnings

import numpy as np
import polars as pl

import simperf_polars as sp
from benchmarks.peers import derived, ours, workload
from benchmarks.timing import race, show, show_ratio
from data import imputation

STUDIES = 2_000
ROLES = {"estimate": "est", "se": "se", "true": 0, "by": "study", "rep": "rep"}
MEASURES = ["bias", "empse", "mse", "rel_error", "coverage"]


def gain() -> None:
    """A pilot sets the ratio. Then the costly method runs alone, or less often beside its control, in equal time."""

    def study(reps: dict[str, int], seed: int) -> sp.Results:
        methods = {name: imputation.METHODS[name] for name in reps}
        rows = sp.simulate(imputation.generate, methods, imputation.DESIGN, reps=reps, seed=seed)
        return sp.Results(rows, estimate="est", se="se", true=1, method="method", rep="rep")

    def seconds_each(name: str, reps: int) -> float:
        return race(3, run=lambda: study({name: reps}, 1))["run"] / reps  # with the data and the runner's own time

    costly, cheap = seconds_each("imputation", 100), seconds_each("regression", 2_000)
    names, alone = ["bias", "empse", "coverage"], 3_000
    rho = study({"imputation": 300, "regression": 300}, 2).plan_control("regression", "bias")["correlation"].item()
    ratio = min(
        np.sqrt(costly * rho**2 / (cheap * (1 - rho**2))), 0.5 * costly / cheap
    )  # half the time at most, for rates
    fewer = int(alone * costly / (costly + (ratio - 1) * cheap))
    found = {}
    t = race(
        1,
        warm_up=False,
        plain=lambda: found.update(plain=study({"imputation": alone}, 3).summarize(names, "robust")),
        borrowed=lambda: found.update(
            borrowed=study({"imputation": fewer, "regression": int(fewer * ratio)}, 4).summarize(
                names, control="regression"
            )
        ),
    )
    for name, least in zip(names, (5, 5, 1), strict=True):
        plain, borrowed = (found[way].frame.filter(method="imputation", measure=name)["mcse"].item() for way in t)
        precision = (plain / borrowed) ** 2 * t["plain"] / t["borrowed"]
        show(f"Multiple imputation with a control, {name}", precision, "× the precision in equal time", at_least=least)


def _judge(work: str, frame: pl.DataFrame, truths: dict[str, float]) -> None:
    truth = pl.col("measure").replace_strict(truths)
    held = truth.is_between("mc_lower", "mc_upper")
    by_measure = frame.group_by("measure", maintain_order=True).agg(pl.mean("mcse") / pl.std("value"), held=held.mean())
    for name, ratio, share in by_measure.rows():
        show(f"{work}, {name}: MCSE", ratio, "× true SD", at_least=0.88, at_most=1.10)
        show(f"{work}, {name}: limits", 100 * share, "% held", at_least=92)


def _truths(rows: pl.DataFrame) -> dict[str, float]:
    """From far more rows than any one study has."""
    frame = sp.summarize(rows, estimate="est", se="se", true=0, measures=MEASURES).frame
    return dict(frame.select("measure", "value").rows())


def _two_methods(rng: np.random.Generator, count: int) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Skewed estimates. A costly fit fails one time in three where it would be high, and else one in fifty."""
    est, se = (rng.gamma(8, 1, count) - 8) / 8**0.5, np.sqrt(rng.chisquare(30, count) / 30)
    costly = 0.05 + 0.95 * est + rng.normal(0, 0.25, count)
    costly[rng.random(count) < np.where(costly > 1, 1 / 3, 0.02)] = np.nan
    return {"est": costly, "se": se * rng.lognormal(0, 0.03, count)}, {"est": est, "se": se}


def _controls(n: int, ratio: int = 10) -> None:
    rng, frames = np.random.default_rng(n), []
    at_once = 2_000_000 // (n * ratio)
    for _ in range(0, STUDIES, at_once):
        index = np.arange(at_once * n * ratio)
        ids = {"study": index // (n * ratio), "rep": index % (n * ratio)}
        costly, cheap = (pl.DataFrame(ids | columns) for columns in _two_methods(rng, len(index)))
        rows = pl.concat([costly.filter(pl.col("rep") < n).with_columns(m=1), cheap.with_columns(m=0)])
        frames.append(sp.summarize(rows, **ROLES, method="m", measures=MEASURES, control=0).frame.filter(m=1))
    _judge(f"A control, n = {n:,}", pl.concat(frames), _truths(pl.DataFrame(_two_methods(rng, 10_000_000)[0])))


def _nested(rng: np.random.Generator, studies: int, clusters: int, size: int) -> pl.DataFrame:
    """Three tenths of the variance lie between the clusters."""
    index = np.arange(studies * clusters * size)
    est = rng.normal(0, 0.3**0.5, studies * clusters)[index // size] + rng.normal(0, 0.7**0.5, len(index))
    se = np.sqrt(rng.chisquare(30, len(index)) / 30)
    return pl.DataFrame(
        {"study": index // (clusters * size), "cluster": index // size, "rep": index, "est": est, "se": se}
    )


def _clusters() -> None:
    rng = np.random.default_rng(50)
    frame = sp.summarize(_nested(rng, STUDIES, 50, 20), **ROLES, cluster="cluster", measures=MEASURES).frame
    _judge("50 clusters of 20", frame, _truths(_nested(rng, 1, 10_000_000, 1)))


def _curves(reps: int = 200, points: int = 8) -> None:
    rng, index = np.random.default_rng(8), np.arange(STUDIES * reps * points)
    est = 0.05 + 0.8 * rng.normal(size=STUDIES * reps)[index // points] + 0.6 * rng.normal(size=len(index))
    ids = {"study": index // (reps * points), "rep": index // points % reps, "t": (index % points) ** 2}
    results = sp.Results(pl.DataFrame(ids | {"est": est, "se": 1.0}), **ROLES, estimand="t")
    frame = results.joint("trapezoid").frame
    # Each figure is a mean over replications, so its mean over all the studies is its true value, near enough.
    _judge(f"Curves, {reps} replications", frame, dict(frame.group_by("measure").agg(pl.mean("value")).rows()))


def calibration() -> None:
    _controls(100)
    _controls(1_000)
    _clusters()
    _curves()


def speed() -> None:
    sites = derived(
        "sites", lambda rows, to: rows.with_columns(site=pl.col("rep") // 20).write_parquet(to / "a.parquet")
    )
    files = workload.study(10)
    t = race(
        3,
        standard=ours(files, "standard"),
        control=ours(files, "standard", control="a"),
        cluster=ours(sites, "standard", cluster="site"),
    )
    show_ratio("Standard set with a control", t["control"], t["standard"], "without", at_most=2)
    show_ratio("Standard set in 500,000 clusters", t["cluster"], t["standard"], "without", at_most=2)


def main(*pieces: str) -> None:
    with warnings.catch_warnings(action="ignore", category=sp.SimperfWarning):
        for piece in pieces or ("gain", "calibration", "speed"):
            {"gain": gain, "calibration": calibration, "speed": speed}[piece]()


if __name__ == "__main__":
    main(*sys.argv[1:])
