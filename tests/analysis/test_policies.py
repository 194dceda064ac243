"""Failed fits and outliers."""

import numpy as np
import polars as pl
import pytest

import simperf_polars as sp
from tests.studies import cell

ROWS = pl.DataFrame(
    {
        "rep": [1, 2, 3, 4] * 2,
        "method": ["a"] * 4 + ["b"] * 4,
        "est": [1, 2, 4, 8, None, 20, 40, 80],
        "se": [1, None, 1, 1, 1, 1, 1, 1],
    }
)
ROLES = {"estimate": "est", "se": "se", "method": "method", "rep": "rep"}


@pytest.mark.parametrize(
    ("options", "means", "missing", "reasons"),
    [
        ({}, [15 / 4, 140 / 3], [0, 0.25], ["failed fit"]),
        ({"missing": "row"}, [13 / 3, 140 / 3], [0.25, 0.25], ["unusable input", "failed fit"]),
        (
            {"missing": "rep"},
            [6, 60],
            [0.5, 0.5],
            ["incomplete replication", "unusable input", "failed fit", "incomplete replication"],
        ),
        ({"fallback": "a"}, [15 / 4, 141 / 4], [0, 0.25], []),
    ],
)
def test_which_rows_count(options, means, missing, reasons, quiet):
    results = sp.Results(ROWS, **ROLES, **options)
    wide = results.summarize(["mean", "missing_rate"]).wide()
    assert (wide["mean"].to_list(), wide["missing_rate"].to_list()) == (pytest.approx(means), missing)
    assert results.dropped().columns == [*ROWS.columns, "reason"]
    assert results.dropped()["reason"].to_list() == reasons


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"missing": "row"}, r"1 row left out \(unusable input\)"),
        ({"fallback": "a"}, "1 row replaced"),
        ({"winsorize": 0}, "4 rows winsorized"),
        ({"dropbig": sp.DropBig(max=1.05)}, r"2 rows left out \(extreme estimate\)"),
    ],
)
def test_nothing_changes_without_a_count(options, note):
    with pytest.warns(sp.SimperfWarning, match=note) as warned:
        summary = sp.summarize(ROWS, **ROLES, **options, measures="mean")
    assert " ".join(summary.settings["notes"]) == str(warned[0].message)
    assert str(warned[0].message) in " ".join(str(summary).split())


def extreme(x, rule, most):
    ordered, half = np.sort(x), (len(x) + 1) // 2
    return {
        "iqr": np.abs(x - np.median(x)) / (np.median(ordered[-half:]) - np.median(ordered[:half])),
        "sd": np.abs(x - x.mean()) / x.std(ddof=1),
        "ratio": x / x.mean(),
    }[rule] > most


@pytest.mark.parametrize("within", [None, []])
@pytest.mark.parametrize("rule", ["iqr", "sd", "ratio"])
def test_dropbig_agrees_with_numpy(rule, within, quiet):
    rng = np.random.default_rng(2)
    group = np.repeat([0, 1], 101)
    est, se = rng.standard_t(2, 202) * (1 + 3 * group), rng.lognormal(0, 1, 202)
    expected = np.zeros(202, bool)
    for rows in [group == 0, group == 1] if within is None else [group >= 0]:
        expected[rows] = extreme(est[rows], rule.replace("ratio", "sd"), 2) | extreme(se[rows], rule, 3)
    frame = pl.DataFrame({"g": group, "est": est, "se": se})
    results = sp.Results(frame, estimate="est", se="se", by="g", dropbig=sp.DropBig(2, 3, rule, within))
    assert results.dropped()["est"].to_list() == est[expected].tolist() != []
    assert cell(results.summarize("mean").frame, "mean", g=1)["value"] == pytest.approx(
        est[~expected & (group == 1)].mean()
    )
    flags = frame.select(pl.col("se").perf.is_outlier(max=3, rule=rule).over("g"))
    assert flags["is_outlier"][:101].to_list() == extreme(se[:101], rule, 3).tolist()


def test_winsorizing_agrees_with_numpy(quiet):
    est = np.random.default_rng(1).standard_cauchy(50)
    q1, q3 = np.quantile(est, [0.25, 0.75])
    clipped = est.clip(q1 - 1.5 * (q3 - q1), q3 + 1.5 * (q3 - q1))
    frame = pl.DataFrame({"est": [*est, np.nan]})
    assert frame.select(pl.col("est").perf.winsorize(1.5))["winsorize"].to_list() == pytest.approx([*clipped, None])
    assert cell(sp.summarize(frame, estimate="est", winsorize=1.5).frame, "empse")["value"] == pytest.approx(
        clipped.std(ddof=1)
    )


@pytest.mark.parametrize(("most", "flags"), [(1.49, [False, False, False, True]), (1.51, [False] * 4)])
def test_the_sd_rule_divides_by_the_sample_sd(most, flags):
    """The mean is 1 and the SD is 2, so the last value is 1.5 SDs out."""
    rows = pl.DataFrame({"x": [0, 0, 0, 4]})
    assert rows.select(pl.col("x").perf.is_outlier(max=most, rule="sd")).to_series().to_list() == flags


@pytest.mark.parametrize(("semax", "dropped"), [(2.4, [25]), (2.6, [])])
def test_dropbig_judges_a_variance_by_its_root(semax, dropped, quiet):
    """The SEs average 2, so the last is 2.5 times their mean."""
    rows = pl.DataFrame({"est": [1, 2, 3, 4], "v": [1, 1, 1, 25]})
    results = sp.Results(rows, estimate="est", var="v", dropbig=sp.DropBig(semax=semax, rule="ratio"))
    assert results.dropped()["v"].to_list() == dropped


@pytest.mark.parametrize(("own_truth", "error"), [(10, 1 - 10), (None, 1 - 0)])
def test_a_fallback_brings_its_truth_only_if_the_rows_own_was_lost(own_truth, error, quiet):
    rows = ROWS.with_columns(true=pl.Series([0, 0, 0, 0, own_truth, 20, 40, 80]))
    frame = sp.summarize(rows, **ROLES, true="true", fallback="a", measures="bias").frame
    assert cell(frame, "bias", method="b")["value"] == pytest.approx(error / 4)
