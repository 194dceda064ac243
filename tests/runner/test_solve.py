"""`sp.solve`, against power that is known exactly."""

import functools
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import optimize, stats
from scipy.special import ndtr, ndtri, stdtr

import simperf_polars as sp


def two_groups(rng, n, d):
    return rng.normal(d, 1, n), rng.normal(0, 1, n)


def t_test(data, n):
    t = (data[0].mean() - data[1].mean()) / np.sqrt((data[0].var(ddof=1) + data[1].var(ddof=1)) / n)
    return {"p": 2 * stdtr(2 * n - 2, -abs(t))}


def solutions(rate, bounds=(10, 2000), design=None, **options):
    """For events that are drawn at a known rate. Copies of a scenario are quicker than calls with many seeds."""

    def generate(rng, reps, n):
        return rng.random(reps) < rate(n)

    return sp.solve(generate, lambda x: x, design, vary={"n": bounds}, event=pl.col("est"), vectorised=True, **options)


def solved(*arguments, **options):
    return solutions(*arguments, **options).row(0, named=True)


def z_power(n, d=0.25):
    return ndtr(d * np.sqrt(n) - 1.96)


Z_ROOT = ((1.96 + ndtri(0.8)) / 0.25) ** 2


def test_a_real_t_test_needs_64_in_each_group():
    found = sp.solve(two_groups, [t_test], {"d": [0.5]})
    assert found.columns == ["d", "method", "solution", "root", "lower", "upper", "reps", "note"]
    _, _, solution, root, lower, upper, reps, note = found.row(0)
    assert 61 < lower < 63.8 < upper < 67 and solution == np.ceil(root) and (reps, note) == (20_000, None)
    assert found.schema["solution"] == pl.Int64


def test_an_answer_depends_only_on_its_own_seed_scenario_and_method():
    methods = {"t": t_test, "half": lambda data, n: t_test([x[: n // 2] for x in data], n // 2)}
    options = {"vary": {"n": (6, 300)}, "reps": 600}
    found = sp.solve(two_groups, methods, {"d": [1, 0.6]}, **options)
    assert found.select("d", "method").rows() == [(1, "t"), (1, "half"), (0.6, "t"), (0.6, "half")]
    assert found["root"].to_list() == pytest.approx([16.7, 33.4, 44.6, 89.2], rel=0.25)
    assert_frame_equal(sp.solve(two_groups, methods, {"d": [1, 0.6]}, **options, workers=2), found, check_exact=True)
    with ThreadPoolExecutor(3) as pool:
        assert_frame_equal(sp.solve(two_groups, {"t": t_test}, {"d": [0.6]}, **options, executor=pool), found[2])
    assert sp.solve(two_groups, {"t": t_test}, {"d": [0.6]}, **options, seed=2)["root"][0] != found["root"][2]


def test_over_seeds_it_is_nearly_as_precise_as_can_be():
    def rate(n):
        return 0.85 * z_power(n) + 0.15 * 0.05

    true = optimize.brentq(lambda n: rate(n) - 0.8, 10, 2000)
    least_sd = np.sqrt(0.8 * 0.2 / 20_000) / (rate(true + 0.5) - rate(true - 0.5))
    found = solutions(rate, design={"copy": range(100)})
    assert np.sqrt(((found["root"] - true) ** 2).mean()) < 1.4 * least_sd
    assert ((found["lower"] < true) & (true < found["upper"])).mean() >= 0.88


def test_a_falling_curve_gives_the_last_value_that_reaches_the_target():
    found = solved(lambda n: 1 - z_power(n), target=0.2)
    assert found["root"] == pytest.approx(Z_ROOT, abs=3.5) and found["solution"] == np.floor(found["root"])


@pytest.mark.parametrize("bounds", [(0.0, 2.0), (0.001, 50), (-3.0, 0)])
def test_a_real_valued_factor(bounds):
    found = solved(lambda d: z_power(100, abs(d)), bounds)
    assert abs(found["solution"]) == abs(found["root"]) == pytest.approx(0.2802, abs=0.004)
    assert found["lower"] < found["root"] < found["upper"] < found["lower"] + 0.006


def test_a_curve_that_turns_is_solved_on_one_slope():
    found = solved(lambda d: z_power(100, abs(d)), (-1.0, 1.0))
    assert found["root"] == pytest.approx(-0.2802, abs=0.004) and "rises and falls" in found["note"]


def test_a_curve_that_jumps():
    found = solved(lambda n: n >= 37)
    assert (found["solution"], found["lower"], found["upper"]) == (37, 36, 37)


def test_a_saw_toothed_curve():
    @functools.cache
    def power(n):
        return stats.binom.sf(stats.binom.isf(0.05, n, 0.5), n, 0.7)

    assert next(n for n in range(5, 99) if power(n) >= 0.8) == 37 and power(38) < 0.78
    for seed in (1, 2, 3):
        found = solved(power, (5, 500), seed=seed)
        assert power(found["solution"]) >= 0.8 and found["lower"] <= 37 <= found["solution"] <= min(42, found["upper"])
        assert "saw-toothed" in found["note"] and found["reps"] <= 20_000


def test_long_teeth_are_found_too():
    """Close to one tooth, such a curve looks smooth and steep."""

    critical = stats.binom.isf(0.05, np.arange(1001), 0.05)

    def generate(rng, reps, n):
        return rng.binomial(n, 0.15, reps) > critical[n]

    options = {"vary": {"n": (5, 1000)}, "event": pl.col("est"), "vectorised": True}
    found = sp.solve(generate, lambda x: x, {"copy": range(60)}, **options)
    assert found["note"].str.contains("saw-toothed").sum() >= 51


@pytest.mark.parametrize(("bounds", "side"), [((10, 50), "below"), ((300, 900), "above")])
def test_a_target_outside_the_range(bounds, side):
    found = solved(z_power, bounds)
    assert [found[name] for name in ("solution", "root", "lower", "upper")] == [None] * 4
    assert f"stays {side} it: at n = {bounds[0]} it is" in found["note"] and found["reps"] < 5000


def test_a_curve_that_levels_off_at_the_target_gets_a_wide_or_open_interval():
    found = solutions(lambda n: min(z_power(n), 0.802), design={"copy": range(20)})
    assert ((found["lower"] < Z_ROOT) & (found["upper"] > Z_ROOT)).sum() >= 17
    notes = found.filter(upper=np.inf)["note"]
    assert len(notes) >= 10 and notes.str.contains("open-ended").all()


def test_failed_fits_are_left_out_and_counted():
    def fragile(u, n):
        if n < 100 or u[0] < 0.1:
            raise ValueError
        return {"p": np.nan if u[0] < 0.3 else float(u[1] > z_power(n))}

    found = sp.solve(lambda rng: rng.random(2), {"fragile": fragile, "broken": lambda u: 1 / 0}, reps=6000)
    assert found["lower"][0] < Z_ROOT < found["upper"][0] < 140 and "of 6,000 fits failed" in found["note"][0]
    assert found["solution"][1] is None and "Every fit failed" in found["note"][1]
    assert "ZeroDivisionError" in found["note"][1]


def two_tests(data, n):
    return [{"estimand": "a", **t_test(data, n)}, {"estimand": "b", "p": 1.0}]


def test_an_event_over_several_estimands():
    options = {"design": {"d": [1]}, "vary": {"n": (4, 60)}, "reps": 300}
    one = sp.solve(two_groups, {"m": t_test}, **options)
    for event in ((pl.col("p") <= 0.05).any(), (pl.col("p") <= 0.05).filter(pl.col("estimand") == "a")):
        assert_frame_equal(sp.solve(two_groups, {"m": two_tests}, **options, event=event), one)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vary": {"n": (10, 20), "d": (0, 1)}}, "one factor and its two bounds"),
        ({"vary": {"n": (20, 10)}}, "must be below the upper"),
        ({"vary": {"n": (1, np.inf)}}, "finite number"),
        ({"design": {"d": [1], "n": [5]}}, "leave it out of the design"),
        ({"design": {"d": [1], "n": [5]}, "vary": {"size": (1, 9)}}, "neither generate nor any method"),
        ({"design": {"d": [1], "root": [5]}}, "cannot be called 'root'"),
        ({"target": 80}, "write 0.8"),
        ({"reps": 10}, "200 or more"),
        ({"event": "p < 0.05"}, "must be an expression"),
        ({"event": pl.col("pvalue") < 0.05}, "cannot be computed.*'p'"),
        ({"event": pl.col("p")}, "true or false"),
        ({"methods": two_tests}, "several rows"),
        ({"methods": lambda data: data.maen()}, "(?s)Every fit failed.*maen"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(sp.SimperfError, match=message):
        sp.solve(**{"generate": two_groups, "methods": t_test, "design": {"d": [1]}, "reps": 200, **changes})


def test_the_command(simperf, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    study = tmp_path / "study.py"
    study.write_text(
        "def generate(rng, reps, n, d): return rng.normal(d * n**0.5, 1, reps)\n"
        "methods, design, vectorised, target = {'z': lambda z: {'z': z}}, {'d': [0.25, 0.01], 'n': [9]}, True, 0.5\n"
    )
    flags = ["solve", study, "--vary", "n=10,400", "--event", "z > 1.96", "--target", 0.8]
    status, output, _ = simperf(*flags)
    assert status == 0 and "d = 0.01, method = z: The target lies outside" in output
    assert simperf(*flags, "-o", tmp_path / "n.csv")[0] == 0
    assert pl.read_csv(tmp_path / "n.csv")["root"].to_list() == [pytest.approx(Z_ROOT, abs=3.5), None]
    for slip in (["--vary", "n=10"], ["--event", "z >"]):
        assert simperf("solve", study, *slip)[0] == 2
