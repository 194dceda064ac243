"""A config file, and what a pipeline reads beside the output: the exit status and the notes."""

import io
import json

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from tests.studies import ROLES, methods_study

CONFIG = """
estimate = "est"
se = "se"
true = 1
method = "method"
by = ["n"]
rep = "rep"
level = 0.9
"""


@pytest.fixture
def job(tmp_path, simperf):
    """Runs a command on a small study, with more lines in its config file."""
    methods_study(reps=30).with_columns(high=pl.col("est") > 1).write_parquet(tmp_path / "rows.parquet")

    def run(flags="", lines="", command="summarize", config=CONFIG):
        (tmp_path / "study.toml").write_text(config + lines, encoding="utf-8")
        return simperf(command, tmp_path / "rows.parquet", "--config", tmp_path / "study.toml", *flags.split())

    return run


def frame_of(outcome):
    status, out, err = outcome
    assert status == 0, err
    return pl.read_csv(io.StringIO(out))


def test_a_config_file_holds_the_arguments(job):
    assert_frame_equal(frame_of(job("--format csv")), sp.summarize(methods_study(reps=30), **ROLES, level=0.9).frame)


def test_a_flag_wins_even_at_its_default(job):
    assert_frame_equal(frame_of(job("--format csv --level 0.95")), sp.summarize(methods_study(reps=30), **ROLES).frame)


def test_var_as_a_flag_replaces_se_in_the_file(job):
    got = frame_of(job("--format csv --var 0.04 --measures modse"))
    assert got["value"].to_list() == pytest.approx([0.2] * 6)


@pytest.mark.parametrize(
    "lines",
    [
        'mean = "size=se"\nrate = ["high"]\nquantile = "est=0.5"',
        'mean = {size = "se"}\nrate = {high = "high"}\nquantile = {est = [0.5]}\nbetter = {size = "lower"}',
    ],
)
def test_a_config_file_holds_measures(job, lines):
    got = frame_of(job("--format csv", f'measures = ["bias"]\n{lines}')).filter(n=10, method="a")
    rows = methods_study(reps=30).filter(n=10, method="a")
    expected = {"size": rows["se"].mean(), "high": (rows["est"] > 1).mean(), "est_q50": rows["est"].median()}
    assert dict(got.select("measure", "value").rows()) == pytest.approx({"bias": rows["est"].mean() - 1} | expected)


def test_a_label_as_a_flag_joins_those_of_the_file(job):
    lines = 'order = {method = ["c"]}\nlabels = {"method:c" = "Third", "method:a" = "Old"}'
    heading = job("--measures bias --label method:a=First", lines)[1].splitlines()[0]
    assert heading.split() == ["n", "Third", "First", "b"]


def test_dropbig_is_a_table_whose_entries_flags_override(job, tmp_path):
    job(f"--dropbig-semax 50 -o {tmp_path}/s.parquet", 'dropbig = {max = 8, rule = "sd"}')
    rule = sp.Summary.read(tmp_path / "s.parquet").settings["policy"]["dropbig"]
    assert rule == {"max": 8, "semax": 50, "rule": "sd", "within": None}


def test_a_file_of_truths_is_found_beside_the_config_file(job, tmp_path):
    (tmp_path / "truths.csv").write_text("n,true\n10,0\n20,2\n")
    got = frame_of(job("--format csv --measures bias", config=CONFIG.replace("true = 1", 'true_file = "truths.csv"')))
    assert got["value"].round().to_list() == [1, 1, 1, -1, -1, -1]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ('estimnd = "x"', "Did you mean 'estimand'?"),
        ("alpha = ", "not valid TOML"),
        ("dropbig = {semx = 3}", "Did you mean 'semax'?"),
        ("mean = 3", "mean must be text"),
        ('true_file = "t.csv"', "not both"),
        ('mcse = "robst"', "Did you mean 'robust'?"),
    ],
)
def test_a_bad_config_file_is_bad_input(job, lines, words):
    status, _, err = job(lines=lines)
    assert (status, words in err) == (2, True), err


def test_strict_passes_a_clean_study(job):
    assert job("--strict")[0] == 0


def test_strict_fails_after_the_output_is_written(job, tmp_path):
    assert job(f"--strict --winsorize 0 -o {tmp_path}/s.csv")[0] == 1
    assert pl.read_csv(tmp_path / "s.csv")["method"].n_unique() == 3


def test_bad_input_keeps_its_own_status_under_strict(job):
    assert job("--strict --se nothing")[0] == 2


def test_notes_are_written_as_json_with_their_codes(job, tmp_path):
    (tmp_path / "truths.csv").write_text("n,true\n10,1\n")
    job(f"--true-file {tmp_path}/truths.csv --notes {tmp_path}/notes.json --measures bias")
    (note,) = json.loads((tmp_path / "notes.json").read_text())
    assert (note["code"], note["groups"]["keys"]) == ("no_truth", {"n": ["20"]})


def test_the_notes_of_a_clean_run_replace_older_ones(job, tmp_path):
    (tmp_path / "notes.json").write_text('["old"]')
    job(f"--notes {tmp_path}/notes.json")
    assert json.loads((tmp_path / "notes.json").read_text()) == []


def test_show_lays_out_a_saved_summary_as_summarize_would(job, simperf, tmp_path):
    job(f"-o {tmp_path}/s.parquet")
    flags = "--measures coverage,bias --mark --where n=20 --label method:a=First --order method=c --format latex"
    assert simperf("show", tmp_path / "s.parquet", *flags.split())[1] == job(f"{flags} --ref a")[1]


def test_show_converts_a_summary(job, simperf, tmp_path):
    job(f"-o {tmp_path}/s.parquet")
    simperf("show", tmp_path / "s.parquet", "--measures", "bias", "-o", tmp_path / "s.csv")
    assert_frame_equal(pl.read_csv(tmp_path / "s.csv"), frame_of(job("--measures bias --format csv")))


def test_show_refuses_replications(job, simperf, tmp_path):
    job()
    assert "use simperf summarize" in simperf("show", tmp_path / "rows.parquet")[2]


@pytest.mark.parametrize("level", [0.95, [0.5, 0.95]])
def test_a_table_that_a_lazy_query_sank_opens_as_a_summary(level, tmp_path):
    options = ROLES | {"level": level, "measures": ["coverage", sp.custom.mean("size", "se")]}
    methods_study().lazy().perf.summarize(**options).sink_parquet(tmp_path / "sunk.parquet")
    sunk, whole = sp.Summary.read(tmp_path / "sunk.parquet"), sp.summarize(methods_study(), **options)
    assert_frame_equal(sunk.frame, whole.frame)
    shown, expected = (summary.render("markdown", mark=True).split("\n\n") for summary in (sunk, whole))
    assert shown[0] == expected[0]
    assert "holds no settings" in shown[-1]


def test_a_control_may_be_named_in_the_config_file(job):
    expected = sp.summarize(methods_study(reps=30), **ROLES, measures="bias", control="b").frame
    assert_frame_equal(frame_of(job("--measures bias --format csv", 'control = "b"')), expected)


def test_plan_control_is_a_command(job):
    expected = sp.Results(methods_study(reps=30), **ROLES).plan_control("b", "bias")
    assert_frame_equal(frame_of(job("--measures bias --control b --format csv", command="plan-control")), expected)


def test_joint_is_a_command(job):
    expected = sp.Results(methods_study(reps=30), **ROLES, estimand="n", level=0.9).joint("trapezoid").frame
    assert_frame_equal(frame_of(job("--estimand n --weights trapezoid --format csv", command="joint")), expected)


def test_the_flags_for_the_kind_of_study(job):
    kind = {"cluster": "rep", "random_truth": True, "missing": ["measure", "row"], "filter": "rep > 3", "level": 0.9}
    got = frame_of(job("--cluster rep --random-truth --missing measure,row --filter rep>3 --format csv"))
    assert_frame_equal(got, sp.summarize(methods_study(reps=30), **ROLES, **kind).frame)


@pytest.mark.parametrize(
    "flags",
    [
        "--true-file truths.json -o truths.json",
        "--true-file truths.json --notes truths.json",
        "--notes rows.json",
        "-o new.json --notes new.json",
    ],
)
def test_no_output_overwrites_an_input_or_another_output(simperf, tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    methods_study(reps=5).write_json("rows.json")
    methods_study(reps=5).select(pl.col("n").unique(), true=1.0).write_json("truths.json")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, _, err = simperf("summarize", "row*.json", "--estimate", "est", "--by", "n", *flags.split())
    assert (status, "choose another name" in err) == (2, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "line",
    ["control = 3", "names = 3", "file_column = 3", "dropbig = 5", "ideal = {auc = 1}", 'mean = {x = ["est", "se"]}'],
)
def test_a_value_of_the_wrong_kind_is_bad_input(job, line):
    assert job(lines=line)[0] == 2


def test_a_config_file_spells_a_tab_and_one_missing_value_as_flags_do(simperf, tmp_path):
    (tmp_path / "rows.txt").write_text("est\tn\n1\t5\n3\t5\n-99\t5\n")
    (tmp_path / "s.toml").write_text('estimate = "est"\nseparator = "tab"\nmissing_values = -99\nmeasures = "mean"')
    found = simperf("summarize", tmp_path / "rows.txt", "--config", tmp_path / "s.toml", "--format", "csv")
    assert frame_of(found)["value"].to_list() == [2.0]


def test_compare_takes_the_measures_of_the_config_file(job):
    assert set(frame_of(job("--format csv", 'measures = ["mse"]', "compare"))["measure"]) == {"mse"}


def test_a_direction_as_a_flag_wins_though_it_names_the_column(job):
    lines, flags = 'mean = {spread = "se"}\nbetter = {spread = "%s"}', "--measures spread --format csv"
    flagged = frame_of(job(f"{flags} --better se=lower", lines % "higher", "compare"))
    assert_frame_equal(flagged, frame_of(job(flags, lines % "lower", "compare")))


def test_an_empty_filter_undoes_that_of_the_file(job):
    assert_frame_equal(frame_of(job("--format csv --filter=", 'filter = "rep < 9"')), frame_of(job("--format csv")))


def test_diff_takes_a_parquet_table_with_no_settings(job, simperf, tmp_path):
    job(f"--measures coverage -o {tmp_path / 'new.parquet'}")
    pl.read_parquet(tmp_path / "new.parquet").drop("mc_lower", "mc_upper").write_parquet(tmp_path / "old.parquet")
    found = frame_of(simperf("diff", tmp_path / "old.parquet", tmp_path / "new.parquet", "--format", "csv"))
    assert set(found["difference"]) == {0}


def test_strict_status_fails_until_every_shard_is_done(simperf, tmp_path):
    statuses = []
    for shard in (1, 2):
        sp.simulate(lambda rng: rng.normal(size=3), {"sum": sum}, reps=20, shard=(shard, 2), out=tmp_path)
        statuses.append(simperf("status", tmp_path, "--strict")[0])
    assert statuses == [1, 0]


def test_a_filter_with_unquoted_text_says_how_to_quote_it(job):
    assert "single quotes" in job("--filter method=good")[2]


def test_power_from_p_values_points_to_the_rejection_rate(job):
    assert "rejection_rate" in job("--p-value se --measures power", config="")[2]


def test_a_figure_with_no_target_is_not_among_any(job):
    assert [job(f"--fail-on {word}", command="assess")[0] for word in ("any", "unjudged")] == [0, 1]


def test_a_diff_says_what_it_takes_a_bare_table_to_be(job, simperf, tmp_path):
    for name in ("old.csv", "new.parquet"):
        job(f"--measures coverage -o {tmp_path / name}")
    assert "holds no settings" in " ".join(simperf("diff", tmp_path / "old.csv", tmp_path / "new.parquet")[1].split())
