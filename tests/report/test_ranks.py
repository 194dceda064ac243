"""Simulation-based calibration: the ranks, their plot, and its band."""

import numpy as np
import polars as pl
import pytest

import simperf_polars as sp
from simperf_polars.analysis.plot_data import simultaneous_band


def normal_posteriors(reps=300, draws=19):
    """The prior and the noise are both N(0, 1), so the posterior is N(y/2, 1/2)."""
    rng = np.random.default_rng(4)
    theta = rng.normal(size=reps)
    y = theta + rng.normal(size=reps)
    return pl.concat(
        pl.DataFrame({"model": model, "theta": theta, "draws": rng.normal(y[:, None] / 2, sd, (reps, draws))})
        for model, sd in (("exact", 0.5**0.5), ("narrow", 0.3))
    )


def test_a_rank_counts_the_usable_draws_below_the_truth():
    draws = [[0.0, 1.0, 2.0], [None, float("nan"), -float("inf"), 0.5], [], None, [1.0], [1.0]]
    rows = pl.DataFrame({"draws": draws, "theta": [1.0, 1.0, 1.0, 1.0, None, float("nan")]})
    ranks = rows.select(pl.col("draws").perf.posterior_rank(true="theta"))
    assert ranks["posterior_rank"].to_list() == [1, 1, None, None, None, None]


def test_the_line_is_the_ecdf_less_the_uniform_law():
    rows = normal_posteriors()
    chart = sp.Results(rows, true="theta", method="model").plot.ranks("draws")
    chart.to_dict(validate=True)
    for (model,), own in rows.group_by("model"):
        ranks = (own["draws"].to_numpy() < own["theta"].to_numpy()[:, None]).sum(axis=1)
        expected = [(ranks < k).mean() - k / 20 for k in range(21)]
        np.testing.assert_allclose(chart.data.filter(method=model)["gap"], expected, atol=1e-12)
    assert "leaves the band in 1 of 2 panels" in " ".join(chart.title.subtitle)


@pytest.mark.parametrize(("size", "points"), [(50, 50), (300, 20), (5_000, 50)])
def test_the_band_holds_everywhere_at_once_95_times_in_100(size, points):
    low, high = simultaneous_band(size, tuple(np.arange(points + 1) / points))
    counts = np.random.default_rng(0).multinomial(size, np.full(points, 1 / points), 40_000).cumsum(axis=1)
    assert 0.946 < ((low[1:] <= counts) & (counts <= high[1:])).all(axis=1).mean() < 0.96


def test_fits_with_different_numbers_of_draws_are_uniform_together():
    ranks = [(rank, draws) for draws in (3, 199) for rank in range(draws + 1)]
    rows = pl.DataFrame({"theta": [rank - 0.5 for rank, _ in ranks], "d": [list(range(draws)) for _, draws in ranks]})
    np.testing.assert_allclose(sp.Results(rows, true="theta").plot.ranks("d").data["gap"], 0, atol=1e-12)


def test_failed_fits_are_left_out_and_counted():
    rows = normal_posteriors().with_columns(ok=pl.int_range(pl.len()) % 10 > 0)
    chart = sp.Results(rows, true="theta", method="model", converged="ok").plot.ranks("draws")
    assert "Leaves out 60 of 600 rows" in " ".join(chart.title.subtitle)


@pytest.mark.parametrize(
    ("true", "draws", "message"),
    [(None, "draws", "ranks needs true"), (0, "draw", "Did you mean 'draws'"), (0, "theta", "a list of numbers")],
)
def test_the_plot_says_what_it_lacks(true, draws, message):
    with pytest.raises(sp.SimperfError, match=message):
        sp.Results(normal_posteriors(reps=5), true=true).plot.ranks(draws)


def test_the_command(simperf, tmp_path):
    normal_posteriors(reps=20).write_parquet(tmp_path / "runs.parquet")
    flags = "--true theta --method model --draws draws -o".split()
    assert simperf("plot", "ranks", tmp_path / "runs.parquet", *flags, tmp_path / "f.svg")[0] == 0
    assert "Posterior ranks" in (tmp_path / "f.svg").read_text()
