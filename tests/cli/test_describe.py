"""`simperf describe`: its reasons, its command and its config."""

import io
import shlex
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp

AWKWARD = ['size, "n"', "a=b # c", "back\\slash\ttab", "größe \U0001f4c8", "two\nlines\x7f", " 1.5", "^a.*$", "-x", "*"]


def study(factor="n", **columns):
    rng = np.random.default_rng(1)
    keys = {factor: np.repeat([10, 40], 60), "rep": np.tile(np.repeat(np.arange(30), 2), 2), "method": ["a", "b"] * 60}
    rows = pl.DataFrame(keys | {"est": rng.normal(2, 0.1, 120), "se": rng.uniform(0.09, 0.11, 120), "true": 2.0})
    return rows.with_columns(**columns)


def figures(simperf, out):
    """Of the command that was suggested."""
    status, table, err = simperf(*shlex.split(out.partition("\nsimperf ")[2]), "--format", "csv")
    assert status == 0, err
    return pl.read_csv(io.StringIO(table))


def test_each_role_has_its_reason_and_doubts_stand_apart(simperf, tmp_path):
    study(df=1).write_csv(tmp_path / "runs.csv")
    sure, _, unsure = " ".join(simperf("describe", tmp_path / "runs.csv")[1].split()).partition("Unsure:")
    assert "--true true It lies among the estimates." in sure
    assert unsure.startswith(" --df 'df' is not taken")


@pytest.mark.parametrize("name", AWKWARD)
def test_the_config_gives_the_same_figures_with_any_column_name(simperf, tmp_path, name):
    study(name).write_parquet(path := tmp_path / "runs.parquet")
    out = simperf("describe", path, "-o", tmp_path / "study.toml")[1]
    roles = {"estimate": "est", "se": "se", "true": "true", "method": "method", "rep": "rep", "by": [name]}
    assert tomllib.loads((tmp_path / "study.toml").read_text("utf-8")) == roles
    assert figures(simperf, out)["value"].to_list() == pytest.approx(
        sp.summarize(path, **roles).frame["value"].to_list()
    )


@pytest.mark.parametrize("name", [name for name in AWKWARD if name.isprintable()])
def test_the_command_runs_with_any_printable_column_name(simperf, tmp_path, name):
    study(name).write_parquet(path := tmp_path / "runs.parquet")
    assert figures(simperf, simperf("describe", path)[1]).to_series().to_list()[-1] == 40


def test_the_config_holds_the_reasons_and_how_the_file_is_read(simperf, tmp_path):
    rows = study(true=pl.col("est") + pl.col("se") - 0.1)
    rows.write_csv(path := tmp_path / "runs.txt", separator=";", decimal_comma=True)
    out = simperf("describe", path, "--decimal", ",", "-o", tmp_path / "study.toml")[1]
    config = (tmp_path / "study.toml").read_text()
    assert "# The truth differs between the replications of a scenario.\nrandom_truth = true\n" in config
    assert 'decimal = ","' in config
    assert_frame_equal(figures(simperf, out), figures(simperf, simperf("describe", path, "--decimal", ",")[1]))


@pytest.mark.parametrize("config", [False, True])
def test_a_study_with_no_estimate_is_one_of_means_and_rates(simperf, tmp_path, config):
    rows = study(covered=pl.col("est") > 1.9).drop("true").rename({"est": "auc", "se": "brier, scaled"})
    rows.write_parquet(path := tmp_path / "runs.parquet")
    found = figures(simperf, simperf("describe", path, *(["-o", tmp_path / "s.toml"] if config else []))[1])
    want = rows.filter(n=10, method="a").select("auc", "brier, scaled", "covered").mean().row(0, named=True)
    assert dict(found.filter(n=10, method="a").select("measure", "value").rows()[-3:]) == pytest.approx(want)


def test_the_part_of_an_r_object_is_in_the_command(simperf):
    out = simperf("describe", Path(__file__).parents[1] / "r_files/nested.rds")[1]
    assert "--object fits --estimate est" in out


def test_a_table_of_summaries_is_called_so_and_gets_no_command_or_config(simperf, tmp_path):
    study(coverage=1 - pl.col("se")).filter(pl.col("rep") < 3).drop("rep").write_csv(path := tmp_path / "runs.csv")
    out = simperf("describe", path)[1]
    assert "summaries, not replications: 'coverage'" in out
    assert "simperf summarize" not in out
    assert simperf("describe", path, "-o", tmp_path / "study.toml")[0] == 2


def test_the_config_must_be_toml(simperf, tmp_path):
    study().write_csv(path := tmp_path / "runs.csv")
    assert simperf("describe", path, "-o", tmp_path / "study.yaml")[0] == 2
