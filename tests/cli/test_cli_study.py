"""The flags that say what a study is, `simperf describe`, and messages that speak of flags."""

import io
import shlex

import polars as pl
import pytest

from tests.studies import methods_study


@pytest.fixture
def study(tmp_path):
    rows = methods_study().with_columns(ok=pl.col("rep") > 0, high=pl.col("est") > 1, mse=pl.col("se"))
    rows.write_parquet(path := tmp_path / "my study.parquet")
    return path, rows


def table(simperf, command, path, flags):
    status, out, err = simperf(command, path, *flags.split(), "--format", "csv")
    assert status == 0, err
    return pl.read_csv(io.StringIO(out))


def test_the_flags_for_estimands_order_levels_and_convergence(simperf, study):
    path, rows = study
    flags = "--estimate est --se se --estimand n --true 10=1,20=2 --method method --order method=c,a --converged ok"
    got = table(simperf, "summarize", path, f"{flags} --level 0.8,0.9 --measures bias")
    assert got.select("n", "level", "method").rows()[:4] == [
        (10, 0.8, "c"),
        (10, 0.8, "a"),
        (10, 0.8, "b"),
        (10, 0.9, "c"),
    ]
    assert got["value"][-1] == pytest.approx(rows.filter("ok", n=20, method="b")["est"].mean() - 2)
    assert "Complete" in simperf("summarize", path, *flags.split(), "--rep", "rep", "--label", "method:c=Complete")[1]


def test_measures_of_ones_own(simperf, study):
    path, rows = study
    got = table(simperf, "summarize", path, "--mean level=est,mse --rate high --quantile est=0.9")
    want = {"level": rows["est"].mean(), "mean_mse": rows["se"].mean(), "high": rows["high"].mean()}
    want |= {"missing_rate": 0, "est_q90": rows["est"].quantile(0.9, "linear")}
    assert dict(got.select("measure", "value").rows()) == pytest.approx(want)
    path.unlink()
    rows.with_columns(pl.col("est") + (pl.col("method") == "b")).write_parquet(path)
    got = table(simperf, "compare", path, "--mean est --better est=higher --method method --by n --rep rep")
    assert got.filter(method="b")["verdict"].to_list() == ["better"] * 2


def test_describe_shows_the_levels_and_a_command_that_runs(simperf, study):
    status, out, _ = simperf("describe", study[0])
    assert status == 0 and "a, b, c" in out and "1,200 rows" in out
    _, *command = shlex.split(out.splitlines()[-1])
    assert command[2:] == "--estimate est --se se --method method --rep rep --converged ok --by n".split()
    assert simperf(*command)[0] == 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", ["--estimate", "'method', 'rep', 'est'", "simperf describe"]),
        ("--estimate est --measures bias", ["bias needs --true"]),
        ("--estimate est --method method --ref z", ["--ref z is not one"]),
        ("--estimate est --missing rep", ["--missing rep needs --rep"]),
        ("--p-value q", ["(given as --p-value)"]),
        ("--estimate est --mc-level 2", ["--mc-level must"]),
        ("--estimate est --method method --rep rep", ["to --by or --method", "method = a"]),
    ],
)
def test_messages_speak_of_flags(flags, words, simperf, study):
    status, _, err = simperf("summarize", study[0], *flags.split())
    assert status == 2 and all(word in err for word in words), err


def test_a_factor_that_has_the_name_of_an_argument_is_not_made_a_flag(simperf, tmp_path):
    pl.DataFrame({"max_time": 5, "rep": [1, 1, 2], "est": [0.1, 0.2, 0.3]}).write_csv(tmp_path / "rows.csv")
    flags = "--estimate est --by max_time --rep rep --measures mean".split()
    assert "where max_time = 5" in simperf("summarize", tmp_path / "rows.csv", *flags)[2]


def test_h_is_help(simperf):
    assert "--estimate" in simperf("summarize", "-h")[1] and "describe" in simperf("-h")[1]
