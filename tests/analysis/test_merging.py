"""Aggregates merged from cells equal those of the rows themselves."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from scipy import stats

import simperf_polars as sp
from simperf_polars.engine.planner import MergingPass, Planner
from simperf_polars.engine.steps import of_kind
from simperf_polars.measures import central
from simperf_polars.measures.inputs import Inputs
from tests.studies import FORMULAS, as_frame, draws

ROLES = {
    "estimate": "est",
    "true": "true",
    "se": "se",
    "df": "df",
    "p_value": "p",
    "method": "m",
    "by": "n",
    "rep": "rep",
}


def holed_study(seed, **options):
    """Every kind of unusable value, a group with one fit and a group with none."""
    groups = [
        as_frame(draws(seed + i, **options)).with_row_index("rep").with_columns(n=i // 2, m=i % 2) for i in range(6)
    ]
    lost = (pl.col("n") == 2) & ((pl.col("m") == 1) | (pl.col("rep") > 0))
    return pl.concat(groups).with_columns(est=pl.when(~lost).then("est"))


@pytest.mark.parametrize(("offset", "digits"), [(0, 10), (1e9, 5)])
def test_merged_moments_equal_numpys(offset, digits):
    rng = np.random.default_rng(0)
    shift = np.repeat([0, 2, -1, 5, 0], [300, 1, 2, 50, 47])  # the parts differ in their means
    x = offset + shift + rng.gamma(2, 1, 400)
    y = x + rng.normal(size=400)
    rows = pl.DataFrame({"estimate": x, "true": y, "part": shift})
    planner = Planner()
    inputs = Inputs({"estimate": pl.col("estimate"), "true": pl.col("true")}, stage=planner)
    t = inputs.estimate
    outputs = {"mean": t.mean() - offset, "var": t.var(), "third": central.third(t), "fourth": central.fourth(t)}
    outputs |= {"cov": t.cov(inputs.true), "corr": t.corr(inputs.true)}
    outputs |= {"min": t.min() - offset, "max": t.max() - offset}
    merging = MergingPass(planner, of_kind(planner.behind(outputs.values()), "aggregate"))
    cells = pl.concat(merging.cells(part.lazy(), []) for part in rows.partition_by("part")).collect()
    x, y = x - offset, y - offset
    expected = [x.mean(), x.var(ddof=1), *stats.moment(x, [3, 4]), np.cov(x, y)[0, 1], np.corrcoef(x, y)[0, 1]]
    expected += [x.min(), x.max()]
    assert planner.finished(merging.merged(cells, []), [], outputs).row(0) == pytest.approx(expected, rel=10.0**-digits)


@pytest.mark.parametrize(
    ("measures", "mcse", "roles"),
    [
        *(("all", formula, {}) for formula in FORMULAS),
        ("core", "robust", {}),
        ("core", "robust", {"true": 1.0, "se": 0.5, "df": None}),
        ("core", "standard", {"lower": "lower", "upper": "upper", "df": None, "missing": "row"}),
        ("core", "standard", {"method": None, "by": None, "rep": None}),
    ],
    ids=str,
)
def test_cells_give_the_table_that_masks_give(measures, mcse, roles, request, quiet):
    results = sp.Results(holed_study(1), **ROLES | roles)
    masked = results.summarize(measures, mcse)
    request.getfixturevalue("as_if_large")
    merged = sp.Results(holed_study(1), **ROLES | roles).summarize(measures, mcse)
    assert_frame_equal(merged.frame, masked.frame, rel_tol=1e-7, abs_tol=1e-9)
    assert merged.settings["notes"] == masked.settings["notes"]


def test_cells_give_the_comparison_that_masks_give(request, quiet):
    masked = sp.Results(holed_study(2), **ROLES).compare("all")
    request.getfixturevalue("as_if_large")
    assert_frame_equal(sp.Results(holed_study(2), **ROLES).compare("all"), masked, rel_tol=1e-7, abs_tol=1e-9)


def test_conditions_that_do_not_fit_in_the_key_are_masks(as_if_large):
    values = np.random.default_rng(3).normal(size=(300, 12))
    values[values > 1] = np.nan
    rows = pl.DataFrame(values, [f"x{i}" for i in range(12)])
    frame = sp.summarize(rows, measures=[sp.custom.mean(name, name) for name in rows.columns]).frame
    assert frame["value"].to_list() == pytest.approx(np.nanmean(values, axis=0))
    assert frame["mcse"].to_list() == pytest.approx(stats.sem(values, nan_policy="omit"))


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    seed=st.integers(0, 99),
    cuts=st.lists(st.integers(0, 360), min_size=1, max_size=5),
    shuffle=st.booleans(),
    offset=st.sampled_from([0.0, 1e9]),
    cached=st.booleans(),
)
def test_any_split_into_files_merges_to_the_same_table(seed, cuts, shuffle, offset, cached, tmp_path_factory, quiet):
    rows, folder = holed_study(seed, offset=offset), tmp_path_factory.mktemp("split")
    rows = rows.sample(fraction=1, shuffle=shuffle, seed=seed)
    edges = [0, *sorted(cuts), rows.height]
    files = [folder / f"{i}.parquet" for i in range(len(edges) - 1)]
    for file, (start, end) in zip(files, pairwise(edges), strict=True):
        rows[start:end].write_parquet(file)
    asked = {"measures": ["core", "variance", "var_ratio", "std_bias"], "mcse": "robust", **ROLES}
    with ThreadPoolExecutor(1) as pool:
        merged = sp.summarize(files, **asked, **({"cache": folder / "cache"} if cached else {"executor": pool}))
    whole = sp.summarize(rows, **asked)
    assert_frame_equal(merged.frame, whole.frame, rel_tol=1e-5 if offset else 1e-9, abs_tol=1e-5 if offset else 1e-12)
    assert merged.settings["notes"] == whole.settings["notes"]


def test_a_constant_has_no_spread_however_its_rows_fall_into_cells(as_if_large, quiet):
    rows = pl.select(est=pl.repeat(0.1, 400_000), se=pl.when(pl.int_range(400_000) % 3 > 0).then(1.0))
    assert sp.summarize(rows, estimate="est", se="se", measures=["empse", "modse"]).frame["value"][0] == 0
