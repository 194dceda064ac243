"""Opening the folder of an array job, at one and ten times the shards."""

import json
import random
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import simperf_polars as sp
from benchmarks.timing import race, show, show_ratio
from simperf_polars.runner.store.parts import Writer, encode_part, read_part

SCENARIOS, REPS_EACH = 60, 10
METHODS = {"first": lambda x: {"est": x[0], "se": x[1]}, "second": lambda x: {"est": x[1], "se": x[0]}}


def write_shards(folder: Path, shards: int) -> None:
    """Run one shard, and give each of the others its own replications and values, in a random order of starting."""
    reps = shards * REPS_EACH
    sp.simulate(
        lambda rng, n: rng.random(2), METHODS, {"n": range(SCENARIOS)}, reps=reps, out=folder, shard=(1, shards)
    )
    rows, paths, rng = sp.read(folder).collect(), list(folder.glob("part-*")), np.random.default_rng(0)
    parts = [read_part(str(path), json.loads((folder / "_study.json").read_text())) for path in paths]
    for path in paths:
        path.unlink()
    for started, turn in enumerate(random.Random(0).sample(range(shards), shards)):
        shift = turn * REPS_EACH
        pieces = [
            piece._replace(start=(start := (piece.start - 1 + shift) % reps + 1), stop=start + piece.stop - piece.start)
            for part in parts
            for piece in part.table.pieces()
        ]
        own = rows.with_columns(
            rep=(pl.col("rep") - 1 + shift) % reps + 1, est=rng.random(rows.height), se=rng.random(rows.height)
        )
        content = encode_part(own, pieces, parts[0].origin, Writer(started, turn + 1))
        (folder / f"part-000001-{rng.integers(16**12):012x}.parquet").write_bytes(content)


def opening(shards: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_shards(folder, shards)
        assert sp.read(folder).collect().height == shards * SCENARIOS * len(METHODS) * REPS_EACH
        return race(
            5,
            opening=lambda: sp.read(folder),
            reading=lambda: sp.read(folder).collect(),
            polars=lambda: pl.scan_parquet(folder / "part-*.parquet").collect(),
        )


def main() -> None:
    few, many = opening(100), opening(1_000)
    show_ratio("Opening a study folder of 1,000 shards", many["opening"], many["polars"], "`scan_parquet`", at_most=3)
    show_ratio("The same, and collecting its rows", many["reading"], many["polars"], "`scan_parquet`", at_most=3)
    show("Opening 1,000 shards", many["opening"] / few["opening"], "× 100 shards", at_most=12)
