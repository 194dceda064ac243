"""The scoreboard, the findings and the report are views of one assessment, so they never disagree."""

import numpy as np
import polars as pl
import pytest

import simperf_polars as sp
from simperf_polars.report.page.figures import Figures
from simperf_polars.report.page.statements import statements

CHECKS = {
    ("bias", "fault"): "bias",
    ("rel_error", "fault"): "ses_too_small",
    ("rel_error", "cautious"): "ses_too_large",
    ("coverage", "fault"): "undercoverage",
    ("coverage", "cautious"): "overcoverage",
    ("power", "fault"): "anticonservative_test",
    ("power", "cautious"): "conservative_test",
    ("hit", "fault"): "off_target",
}
HIT = sp.custom.rate("hit", "hit", target=0.5)


def odd_study(seed):
    """Groups that are sound, near the bound or far off; and that may be tiny, constant, long-tailed or failed."""
    rng = np.random.default_rng(seed)
    reps, frames = rng.choice([2, 12, 150, 1_500], p=[0.1, 0.1, 0.4, 0.4]), []
    for n in range(rng.integers(1, 5)):
        truth = rng.normal(size=reps) if rng.random() < 0.15 else np.full(reps, rng.choice([0.0, 1.0]))
        shared = rng.standard_t(rng.choice([3, 100]), reps)
        for method in "abc"[: 1 + seed % 3]:
            noise = (shared + rng.normal(0, 0.3, reps)) * (rng.random() > 0.1)
            est = truth + noise + rng.choice([0, 0, 3.5 / reps**0.5, 1])
            est[rng.random(reps) < rng.choice([0, 0.1, 1], p=[0.7, 0.2, 0.1])] = np.nan
            se = rng.choice([0.7, 0.95, 1.05, 1.05, 1.5, np.nan]) * rng.uniform(0.9, 1.1, reps)
            figures = {"true": truth, "est": est, "se": se, "hit": rng.random(reps) < rng.choice([0.5, 0.55, 0.9])}
            frames.append(pl.DataFrame({"n": n, "method": method, "rep": range(reps), **figures}))
    roles = {
        "true": None if rng.random() < 0.15 else "true",
        "rep": None if rng.random() < 0.2 else "rep",
        "level": float(rng.choice([0.5, 0.95, 0.99])),
        "alternative": str(rng.choice(["two-sided", "less"])),
        "missing": str(rng.choice(["measure", "row"])),
    }
    return sp.Results(pl.concat(frames), estimate="est", se="se", method="method", by="n", **roles)


@pytest.mark.parametrize("seed", range(12))
def test_the_views_agree(seed, quiet):
    results, measures, mcse = odd_study(seed), ["standard", HIT], ["standard", "robust", "jackknife"][seed // 3 % 3]
    judged, findings = results.assess(measures, mcse), results.diagnose(HIT)

    board = results.scoreboard(measures, mcse).with_columns(pl.col("measure").str.strip_suffix("_at_null"))
    unsound = pl.col("scenarios") - pl.col("sound")
    board = board.group_by("method", "measure").agg(pl.sum("sound", "best"), off=unsound.sum())
    is_off = pl.col("status").is_in(["fault", "cautious"])
    tally = judged.group_by("method", "measure").agg(
        sound=(pl.col("status") == "sound").sum(), best=pl.sum("best"), off=is_off.sum()
    )
    assert set(board.rows()) == set(tally.rows())

    off = judged.filter(is_off)["n", "method", "measure", "status"].rows()
    expected = {(n, method, CHECKS[name, status]) for n, method, name, status in off if name != "be_coverage"}
    found = findings.filter(
        pl.col("check").is_in(list(CHECKS.values())), ~pl.col("message").str.contains("be_coverage")
    )
    assert set(found["n", "method", "check"].rows()) == expected
    explained = findings.filter(pl.col("check").is_in(list(CHECKS.values())))["n", "method"].rows()
    assert {(n, method) for n, method, *_ in off} == set(explained)

    review = results._review(measures, mcse, 0.95)
    assert review.findings.frame().drop("message").equals(findings.drop("message"))
    known = {
        tuple(key): (status, best) for *key, status, best in judged["n", "method", "measure", "status", "best"].rows()
    }
    keys = review.assessment.summary["n", "method", "measure"].rows()
    said = statements(Figures(review))
    for statement in (statement for statement in said if statement.kind not in ("range", "failures")):
        claimed = [known[keys[row]] for row in statement.rows]
        if statement.kind in ("fault", "cautious", "sound", "unjudged"):
            assert {status for status, _ in claimed} <= {statement.kind}, statement.text
        if statement.kind == "best":
            assert all(best for _, best in claimed), statement.text
    has_fault = any(status == "fault" and name != "be_coverage" for *_, name, status in off)
    assert has_fault == any(statement.kind == "fault" for statement in said)
