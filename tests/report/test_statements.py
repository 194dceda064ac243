"""The statements that open the report, on studies whose answer is known."""

import html
import re

import numpy as np
import polars as pl
import pytest
from scipy import stats

import simperf_polars as sp
from simperf_polars.report.page.figures import Figures
from simperf_polars.report.page.statements import statements
from tests.conftest import ROOT
from tests.studies import FAULTY, ROLES, faulty_study, methods_study

pytestmark = pytest.mark.usefixtures("quiet")
Z = stats.norm.ppf((np.arange(400) + 0.5) / 400)  # its mean has an MCSE of 0.05


def said(results, measures=("bias", "rel_error", "coverage", "rmse")):
    lines = [one.text for one in statements(Figures(results._review(list(measures), "standard", 0.95)))]
    assert 1 <= len(lines) <= 5
    assert max(len(line.split()) for line in lines) <= 25
    return lines


def biased_by(mcses, **keys):
    """One method, with a bias of this many MCSEs in each scenario."""
    levels = pl.DataFrame({"k": mcses, **(keys or {"n": range(len(mcses))})}, strict=False)
    rows = levels.join(pl.DataFrame({"z": Z}), how="cross").with_columns(est=pl.col("z") + pl.col("k") / 20)
    return said(sp.Results(rows, estimate="est", true=0, by=list(keys or "n")), ["bias"])


def test_the_worst_news_comes_first():
    assert said(sp.Results(faulty_study(), **FAULTY)) == [
        "bold covered too seldom in all 6 scenarios: coverage fell to 67.2% (MCSE 1.5%).",
        "biased was biased where shape = skew: bias reached −0.400 (MCSE 0.013).",
        "good and noisy held up on bias, relative error in model SE and coverage in all 6 scenarios.",
        "On root mean squared error, bold and good were best or joint best in all 6 scenarios; "
        "noisy was clearly behind in 6 of 6.",
    ]


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_never_a_claim(seed):
    rows = methods_study(seed, reps=100, scenarios=range(120)).with_columns(k=pl.col("n") % 4, n=pl.col("n") // 4)
    sound, unseen = said(sp.Results(rows, **ROLES | {"by": ["n", "k"]}))
    assert sound.startswith("All 3 methods showed no clear fault")
    assert f"as low as {stats.binom.ppf(stats.norm.cdf(-3.5), 100, 0.95) / 100:.0%} and not stand out" in unseen


@pytest.mark.parametrize(
    ("mcses", "words"),
    [
        ([3.7] + [0] * 99, "held up on bias in all 100 scenarios, but for 1 lapse that chance could give."),
        ([5] + [0] * 99, "was biased where n = 0: bias was 0.25 (MCSE 0.05)."),
        ([3.7] * 5 + [0] * 95, "was biased where n ≤ 4:"),
        ([0, 9, 9, 9, 0], "was biased where 1 ≤ n ≤ 3:"),
        ([4.5, 4, 3, 3.3], "was biased in 2 of 4 scenarios:"),  # chance chose which two
        ([7, 4, 3, 3.3], "was biased where n = 0 or 1:"),
        ([30, 5, 5, 0], "was biased, mainly where n = 0:"),
        ([-8, 0, 8], "where n = 0 or 2: bias from −0.40 to 0.40."),
    ],
)
def test_where_a_fault_lies(mcses, words):
    assert words in biased_by(mcses)[0]


def test_faults_that_fill_most_of_a_level_are_placed_in_it():
    a, b = np.divmod(np.arange(24), 12)
    assert "in 7 of 24 scenarios, all where a = 1:" in biased_by(9 * (a == 1) * ((b % 2 == 0) | (b == 1)), a=a, b=b)[0]


def test_a_continuous_factor_is_bounded_in_round_numbers():
    rho, tau = np.random.default_rng(1).uniform(size=(2, 60))
    assert (
        f"where rho ≥ {np.floor(1_000 * rho[rho > 0.7].min()) / 1_000}:"
        in biased_by(9 * (rho > 0.7), rho=rho, tau=tau)[0]
    )


def test_each_frailty_model_is_biased_where_its_law_is_wrong(reference):
    roles = {"estimate": "b", "se": "se", "true": "true", "method": "model", "by": ["par", "fv_dist"], "rep": "i"}
    first, second, *_ = said(sp.Results(reference / "data/frailty.parquet", **roles))
    assert re.match("“Cox, Log-Normal” and “RP.P., Log-Normal” were biased.* par = fv and fv_dist = Gamma", first)
    assert re.match("“Cox, Gamma” and “RP.P., Gamma” were biased.* par = fv and fv_dist = Log-Normal", second)


def test_a_conservative_method_is_not_at_fault():
    results = sp.Results({"est": stats.norm.ppf((np.arange(4_000) + 0.5) / 4_000)}, estimate="est", se=1.2, true=0)
    assert said(results, ["coverage"]) == ["The method was conservative: coverage was 98.2% (MCSE 0.2%)."]


def test_what_was_not_judged_did_not_hold_up():
    rows = pl.DataFrame({"term": ["dose"] * 400 + ["offset"] * 400, "est": np.tile(Z, 2)})
    assert said(sp.Results(rows, estimate="est", estimand="term", true={"dose": 0}), ["bias"]) == [
        "The method held up on bias, wherever it could be judged.",
        "The estimates of offset could not be judged on bias.",
    ]


def test_with_no_truth_it_says_where_the_estimates_lie():
    lines = said(sp.Results(faulty_study(), **FAULTY | {"true": None}), ["mean", "empse"])
    assert re.match(r"The mean.* ranged from −1.400 .* to −1.000", lines[0])
    assert lines[1].startswith("No true value was given")


def test_a_method_that_was_not_run_everywhere_is_not_blamed():
    lines = said(sp.Results(faulty_study().remove(method="good", n=10), **FAULTY), ["bias"])
    assert "bold, good and noisy held up on bias, wherever they could be judged." in lines


def test_a_method_that_always_fails_comes_first():
    lines = said(sp.Results(methods_study().with_columns(pl.when(pl.col("method") != "b").then("est")), **ROLES))
    assert lines[0].startswith("b lost 100.0% of the fits")
    assert lines[1].startswith("a and c showed no clear fault")


def test_custom_measures_rank_by_their_direction():
    rows = faulty_study().filter(pl.col("method").is_in(["good", "biased"]), shape="skew")
    auc = sp.custom.mean("auc", "est", label="AUC", better="higher")
    results = sp.Results(rows, method="method", by="n", rep="rep")
    assert said(results, [auc]) == ["On AUC, good was clearly the best in all 3 scenarios."]


def test_methods_that_take_turns_have_no_leader():
    wider = pl.when((pl.col("method") == "a") == (pl.col("n") == 10)).then(2).otherwise(1)
    rows = methods_study(methods="ab").with_columns(est=1 + wider * (pl.col("est") - 1))
    assert "no method was always the best" in said(sp.Results(rows, **ROLES), ["rmse"])[0]


def test_many_faulty_methods_with_long_names_are_all_owned_up_to():
    names = [
        f"Targeted maximum likelihood estimation with a library of {i} learners and cross-fitting" for i in range(9)
    ]
    rows = methods_study(reps=50, methods=names, scenarios=range(9))
    rows = rows.with_columns(pl.col("est") + (pl.col("method").rank("dense") == pl.col("n")))
    review = sp.Results(rows, **ROLES)._review(["bias"], "standard", 0.95)
    claimed = [row for one in statements(Figures(review)) if one.kind == "fault" for row in one.rows]
    assert sorted(claimed) == review.assessment.rows.filter(status="fault", measure="bias")["row"].to_list()
    assert len(said(sp.Results(rows, **ROLES), ["bias"])) == 5


def test_the_manuals_quotation_is_real(tmp_path):
    roles = {"estimate": "est", "se": "se", "df": "df", "true": "delta", "method": "method", "rep": "rep"}
    labels = {"n": "Group size", "sd": "SD ratio", "method:pooled": "Student", "rel_error": "SE error"}
    sp.Results(sp.example("ttest"), **roles, by=["delta", "n", "sd"], labels=labels).report(tmp_path / "r.html")
    answer = re.search('<ul id="answer">(.*?)</ul>', (tmp_path / "r.html").read_text(encoding="utf-8"))[1]
    shown = [html.unescape(re.sub("<.*?>", "", item)) for item in re.findall("<li>(.*?)</li>", answer)]
    assert re.findall("^> - (.*)", (ROOT / "docs/paper.md").read_text(encoding="utf-8"), re.MULTILINE) == shown
