"""The study in the folders study_v2_rerun and study_v3. They hold its fingerprints, so the code must stay as it is."""

import enum
import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

SETTINGS = {"sd": 2.0, "unused": 1}
WEIGHTS = np.arange(1.0, 4.0)


class Side(enum.Enum):
    LOW = 0
    HIGH = -1


class Estimate(NamedTuple):
    est: float
    se: float = 1.0


@dataclass(frozen=True)
class Extreme:
    side: Side
    shift: float = 0.0

    def __call__(self, x: np.ndarray) -> Estimate:
        return Estimate(sorted(value for value in x)[self.side.value] + self.shift)


@functools.cache
def root(n: int) -> float:
    return n**0.5


def generate(rng, n):
    return SETTINGS["sd"] * rng.random(n)


def weighted(x, n, scale):
    if all(value > 1 for value in x[:2]):
        raise ValueError(f"too large at n = {n}")
    return {"est": scale * sum([w * v for w, v in zip(WEIGHTS, x, strict=False)]), "se": 1 / root(n)}


def methods(scale=1.0, shift=0.0):
    return {"weighted": functools.partial(weighted, scale=scale), "largest": Extreme(Side.HIGH, shift)}


STUDY = {"generate": generate, "design": {"n": [5, 3]}, "seed": 11}


def make(folder):
    """Three shards, a rerun of one method that they finish, and a rerun of the other that only the first has run."""
    import simperf_polars as sp

    for shard in (2, 3, 1):
        sp.simulate(**STUDY, methods=methods(scale=9.0), reps=12, out=folder, shard=(shard, 3))
    for shard in (3, 1, 2):
        sp.simulate(**STUDY, methods=methods(), reps=12, out=folder, shard=(shard, 3), rerun="weighted")
    sp.simulate(**STUDY, methods=methods(shift=5.0), reps=12, out=folder, shard=(1, 3), rerun="largest")
