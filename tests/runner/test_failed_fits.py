"""A failed fit counts for each estimand that it would have given."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from tests.runner.helpers import generate, generate_block, run

TIMES = [0.5, 1.0, 1.5]


def missing_rates(source, *keys):
    rates = sp.summarize(source, estimate="est", by=keys, measures="missing_rate").frame
    return {row[:-1]: row[-1] for row in rates.select(*keys, "value").rows()}


def share_failing(n, reps=40):
    return np.mean([sp.replay(generate, rep=rep, n=n)[0] > 0.5 for rep in range(1, reps + 1)])


def curve(x):
    if x[0] > 0.5:
        raise ValueError("no root")
    return pl.DataFrame({"surv": x[:3], "theta": [0.9, 0.7, 0.2], "t": TIMES, "est": x[:3]})


def test_a_failure_counts_at_each_point_of_a_curve(tmp_path):
    runs = sp.simulate(generate, curve, {"n": [5]}, reps=40, out=tmp_path)
    for source in (runs, runs.collect(), tmp_path):
        assert missing_rates(source, "t") == {(t,): share_failing(5) for t in TIMES}
    assert sp.guess_roles(tmp_path)["estimand"] == "t"
    assert_frame_equal(runs.collect(), run(curve, {"n": [5]}))


def test_a_curve_for_each_term():
    rows = run(lambda x: pl.DataFrame({"term": ["a", "b"]}).join(curve(x), how="cross"), {"n": [5]})
    assert missing_rates(rows, "term", "t") == {(term, t): share_failing(5) for term in "ab" for t in TIMES}
    assert rows["theta"].to_list() == [0.9, 0.7, 0.2] * 80


def test_a_vectorised_curve():
    def block_curve(x):
        if x[0, 0] > 0.5:
            raise ValueError
        return [{"t": t, "est": x[:, 0] * t} for t in TIMES]

    rows = sp.simulate(generate_block, block_curve, {"n": [1]}, reps=200, vectorised=10).collect()
    failed = np.mean([sp.replay(generate_block, rep=rep, n=1, vectorised=10)[0] > 0.5 for rep in range(1, 201, 10)])
    assert missing_rates(rows, "t") == {(t,): failed for t in TIMES}


def test_floats_that_differ_between_fits_label_nothing():
    rows = run(lambda x: curve(x).select("surv", "est"), {"n": [5]})
    assert rows.drop_nulls("error").select("surv", "est").rows() == [(None, None)] * round(40 * share_failing(5))


def terms(names):
    return [{"term": name, "est": 1.0} for name in names]


def labels_of_failures(rows):
    failed = rows.filter(pl.col("error").is_not_null(), rep=1)
    return failed.select(pl.exclude("rep", "est", "error", "warning")).rows()


def test_a_scenario_with_no_success_takes_the_terms_of_one_like_it():
    def fit(x, n, p):
        return terms("abc"[:p]) if (n, p) != (5, 3) else 1 / 0

    rows = sp.simulate(generate, fit, {"n": [5, 9], "p": [2, 3]}, reps=3).collect()
    assert labels_of_failures(rows) == [(5, 3, "fit", term) for term in "abc"]


def test_a_scenario_with_its_own_terms_takes_them_from_another_method():
    methods = {"sound": lambda x, n: terms("abc"[:n]), "weak": lambda x, n: terms("abc"[:n]) if n < 3 else 1 / 0}
    assert labels_of_failures(run(methods, {"n": [2, 3]}, reps=3)) == [(3, "weak", term) for term in "abc"]


def test_a_method_with_its_own_terms_keeps_them():
    methods = {"full": lambda x: terms("abc"), "short": lambda x, n: terms("ab") if n < 3 else 1 / 0}
    assert labels_of_failures(run(methods, {"n": [2, 3]}, reps=3)) == [(3, "short", term) for term in "ab"]


def test_where_nothing_tells_only_the_common_terms_are_taken():
    rows = run({"m": lambda x, n: terms("abc"[:n]) if n < 4 else 1 / 0}, {"n": [2, 3, 4]}, reps=3)
    assert labels_of_failures(rows) == [(4, "m", "a"), (4, "m", "b")]


def test_a_method_that_never_succeeds_takes_the_terms_of_the_others():
    with pytest.warns(sp.SimperfWarning, match="Every fit of 'bad'"):
        rows = run({"good": lambda x: terms("ab"), "bad": lambda x: 1 / 0}, {"n": [2]}, reps=3)
    assert missing_rates(rows, "method", "term") == {(m, t): m == "bad" for m in ("good", "bad") for t in "ab"}


def test_a_method_with_one_row_keeps_one_for_a_failure():
    rows = run({"curve": curve, "test": lambda x: {"t": 1 / int(x[0] < 0.5)}}, {"n": [5]})
    assert rows.filter(method="test").height == 40


def test_until_looks_at_each_point_of_a_curve():
    until = pl.col("est").perf.mean_mcse() < 0.06
    rows = run(curve, {"n": [5]}, reps=5000, until=until)
    assert rows.group_by("t").agg(until)["mean_mcse"].to_list() == [True] * 3
    assert rows["rep"].max() < 1000


def test_a_panic_fails_one_fit():
    def panics(x):
        if x[0] > 0.5:
            raise pl.exceptions.PanicException("in Rust")
        return 1

    errors = run(panics, {"n": [5]})["error"]
    assert errors.drop_nulls().to_list() == ["PanicException: in Rust"] * round(40 * share_failing(5))
