"""Replacing a method's rows, while other calls come, go and are killed."""

import builtins
import os
import random
import shutil
import warnings
from contextlib import suppress

import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from simperf_polars.io.table import Table
from simperf_polars.runner.store import editions
from tests.runner.folders import raw_rows
from tests.runner.helpers import generate, mean, run


def shifted(by):
    def method(x):
        if float(os.environ.get("INTERRUPT_AT", "inf")) == x[0]:
            raise KeyboardInterrupt
        return {"est": x.mean() + by, f"only_{by}": 1}

    return {"mean": mean, "m": method}


def stored(folder):
    return sp.read(folder).sort("n", "mu", "rep", "method").collect()


def check_holds(folder, methods, **options):
    expected = run(methods, **options).sort("n", "mu", "rep", "method")
    assert_frame_equal(stored(folder), expected, check_column_order=False, check_exact=True)


def test_mixed_versions_warn_whenever_they_are_read_until_a_rerun(tmp_path, simperf):
    run(shifted(0), reps=15, out=tmp_path)
    with pytest.warns(sp.SimperfWarning, match=r"code of 'method m' has changed.*rerun=\['m'\]"):
        run(shifted(100), out=tmp_path)
    which = "version 1 made 60 fits in replications 1 to 15 of 4 scenarios; version 2 made 100 fits in replications 16"
    with pytest.warns(sp.SimperfWarning, match=which):
        assert which in str(Table.recall(sp.read(tmp_path)).notes[0])
    with pytest.warns(sp.SimperfWarning, match=which):
        sp.summarize(tmp_path, estimate="est", method="method", by=["n", "mu"], rep="rep", ref="mean")
    assert which in " ".join(simperf("status", tmp_path)[1].split())
    assert_frame_equal(run(shifted(100), out=tmp_path, rerun=["m"]), run(shifted(100)))
    check_holds(tmp_path, shifted(100))
    assert raw_rows(tmp_path).height == 320


def test_a_rerun_is_whole_or_not_at_all(tmp_path, monkeypatch, simperf):
    run(shifted(0), out=tmp_path)
    monkeypatch.setenv("INTERRUPT_AT", repr(float(sp.replay(generate, rep=30, n=10, mu=0.5)[0])))
    for by in (7, 100):  # the first is abandoned, and the second resumed
        with pytest.raises(KeyboardInterrupt):
            run(shifted(by), out=tmp_path, rerun="m")
    monkeypatch.delenv("INTERRUPT_AT")
    with pytest.raises(sp.SimperfError, match="Every new fit of 'mean' failed"):
        run({"mean": lambda x: x.maen(), "m": shifted(0)["m"]}, out=tmp_path, rerun="mean")
    check_holds(tmp_path, shifted(0))
    assert "rerun of 'm' is not finished" in simperf("status", tmp_path)[1]
    run(shifted(100), out=tmp_path, rerun="m")
    check_holds(tmp_path, shifted(100))
    assert simperf("status", tmp_path)[1].endswith("Nothing is missing.\n")


def test_shards_share_a_rerun(tmp_path, simperf):
    run(shifted(0), out=tmp_path)
    for shard in (3, 1):
        with pytest.warns(sp.SimperfWarning, match="when every shard is done"):
            run(shifted(100), out=tmp_path, rerun="m", shard=(shard, 3))
    check_holds(tmp_path, shifted(0))
    assert simperf("status", tmp_path)[1].endswith(": 2\n")
    run(shifted(100), out=tmp_path, rerun="m", shard=(2, 3))
    check_holds(tmp_path, shifted(100))


def test_a_smaller_rerun_leaves_no_old_rows(tmp_path):
    run(shifted(0), out=tmp_path)
    with pytest.warns(sp.SimperfWarning, match="held 120 more fits of 'm'"):
        run(shifted(100), reps=10, out=tmp_path, rerun="m")
    assert stored(tmp_path).filter(method="m")["est"].min() > 90
    assert_frame_equal(run(shifted(100), out=tmp_path), run(shifted(100)))


def test_a_method_that_never_succeeded_runs_again_once_it_changes(tmp_path):
    calls = []
    slip = {"mean": mean, "m": lambda x: calls.append(1) or x.maen()}
    for _ in range(2):
        calls.clear()
        with pytest.warns(sp.SimperfWarning, match="Every fit of 'm' failed"):
            run(slip, out=tmp_path)
    assert not calls
    assert_frame_equal(run(shifted(0), out=tmp_path), run(shifted(0)))
    check_holds(tmp_path, shifted(0))


def test_a_method_that_never_succeeded_keeps_its_rows_while_another_is_rerun(tmp_path):
    with pytest.warns(sp.SimperfWarning, match="Every fit of 'm' failed"):
        run({"mean": mean, "m": lambda x: x.maen()}, out=tmp_path)
    run({"mean": mean}, out=tmp_path, rerun="mean")
    assert stored(tmp_path).filter(method="m")["error"].count() == 160


def test_a_rerun_of_a_method_that_never_succeeded_is_whole_too(tmp_path):
    with pytest.warns(sp.SimperfWarning, match="Every fit of 'm' failed"):
        run({"mean": mean, "m": lambda x: x.maen()}, out=tmp_path)
    with pytest.warns(sp.SimperfWarning, match="when every shard is done"):
        run(shifted(0), out=tmp_path, rerun="m", shard=(1, 2))
    assert stored(tmp_path).filter(method="m")["error"].count() == 160
    run(shifted(0), out=tmp_path, rerun="m", shard=(2, 2))
    check_holds(tmp_path, shifted(0))


def test_a_method_that_sometimes_succeeded_keeps_its_rows_when_it_changes(tmp_path):
    before = run({"mean": mean, "m": lambda x, n: 1 / (n - 5)}, out=tmp_path)
    with pytest.warns(sp.SimperfWarning, match="has changed"):
        assert_frame_equal(run(shifted(0), out=tmp_path), before)


def test_a_method_that_never_succeeded_runs_again_once_generate_is_mended(tmp_path, quiet):
    methods = {"first": lambda x: x[0], "second": lambda x: x[1]}
    sp.simulate(lambda rng: [1.0], methods, reps=3, out=tmp_path)
    rows = sp.simulate(lambda rng: [1.0, 2.0], methods, reps=3, out=tmp_path).collect()
    assert rows.filter(method="second")["est"].to_list() == [2.0] * 3


def test_failures_that_two_parts_hold_are_still_failures(tmp_path):
    with pytest.warns(sp.SimperfWarning, match="Every fit of 'm' failed"):
        run({"mean": mean, "m": lambda x: x.maen()}, out=tmp_path)
    shutil.copy(tmp_path / "part-000001.parquet", tmp_path / "part-000001 (copy).parquet")
    assert_frame_equal(run(shifted(0), out=tmp_path), run(shifted(0)))


def test_a_rerun_of_fewer_scenarios_counts_the_others_as_dropped(tmp_path):
    run(shifted(0), out=tmp_path)
    with pytest.warns(sp.SimperfWarning, match="held 80 more fits of 'm'"):
        run(shifted(100), {"n": [5], "mu": [0, 0.5]}, out=tmp_path, rerun="m")


def test_a_rerun_keeps_what_was_recorded_for_the_other_methods(tmp_path):
    before = run(shifted(0), out=tmp_path, record=lambda x: {"first": x[0]})
    run({"m": mean}, out=tmp_path, rerun="m", record=lambda x: {"first": x[0]})
    assert sorted(stored(tmp_path)["first"]) == sorted(before["first"])


class Study:
    """Method "a" returns the sum of a number in its code and one in the environment, whose change goes unseen."""

    def __init__(self, folder):
        self.folder = folder

    def call(self, seen, unseen, *, reps=6, during=None, **options):
        """The codes of the call's warnings, or None if it was killed. `during` is called at its second fit."""
        outer, fits = os.environ.get("UNSEEN", ""), []

        def midway():
            fits.append(1)
            if len(fits) == 2 and during:
                during()

        os.environ["UNSEEN"] = str(unseen)
        builtins.midway_calls.append(midway)
        methods = {"a": lambda x: builtins.midway_calls[-1]() or seen + float(os.environ["UNSEEN"]), "b": lambda x: x}
        try:
            with warnings.catch_warnings(record=True) as said, suppress(KeyboardInterrupt):
                warnings.simplefilter("always")
                sp.simulate(lambda rng: rng.random(), methods, reps=reps, out=self.folder, **options)
                return {warning.message.code for warning in said}
            return None
        finally:
            os.environ["UNSEEN"] = outer
            builtins.midway_calls.pop()

    def rows(self, method="a"):
        return sp.read(self.folder).filter(method=method).sort("rep").collect()

    def values(self):
        return set(self.rows()["est"])


def kill():
    raise KeyboardInterrupt


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setenv("UNSEEN", "")
    monkeypatch.setattr(builtins, "midway_calls", [], raising=False)  # where no fingerprint looks
    made = Study(tmp_path)
    made.call(0, 0)
    return made


@pytest.mark.parametrize("shards", [[None], [(1, 2), (2, 2)], [(2, 2), (1, 2)]])
@pytest.mark.parametrize("during", [None, kill])
def test_a_rerun_does_not_adopt_the_rows_of_a_requeued_shard(shards, during, study):
    for shard in (1, 2):
        study.call(0, 1, rerun="a", shard=(shard, 2))
    study.call(0, 1, rerun="a", shard=(1, 2), during=during)
    for shard in shards:
        study.call(0, 2, rerun="a", shard=shard)
    assert study.values() == {2}


def test_a_requeued_shard_changes_nothing_and_says_so(study, simperf):
    for shard in (1, 2):
        study.call(0, 1, rerun="a", shard=(shard, 2), timing=True)
    parts = sorted(study.folder.glob("part-*"))
    assert study.call(0, 1, rerun="a", shard=(1, 2), timing=True) == {"rerun_repeated"}
    assert sorted(study.folder.glob("part-*")) == parts
    assert simperf("status", study.folder)[1].endswith("Nothing is missing.\n")


def test_a_requeued_shard_is_known_by_its_lists_and_failures_too(tmp_path):
    methods = {"m": lambda x, n: {"draws": x[:2], "est": 1 / (n - 5)}}
    run(methods, out=tmp_path)
    run(methods, out=tmp_path, rerun="m")
    with pytest.warns(sp.SimperfWarning, match="same rows again"):
        rows = run(methods, out=tmp_path, rerun="m", shard=(1, 2))
    assert_frame_equal(rows, run(methods, shard=(1, 2)))


def test_a_shard_says_that_it_keeps_rows_which_may_be_a_requeued_shards(study):
    study.call(0, 1, rerun="a")
    study.call(0, 2, rerun="a", shard=(1, 2))
    assert study.call(0, 3, rerun="a", shard=(1, 2)) == {"rerun_resumed", "rerun_waiting"}
    study.call(0, 3, rerun="a")
    assert study.values() == {3}


@pytest.mark.parametrize("options", [{"reps": 20}, {"rerun": "a"}])
def test_a_shard_that_a_rerun_overtakes_says_so(options, study):
    said = study.call(0, 0, shard=(2, 2), during=lambda: study.call(5, 0, rerun="a"), **options)
    assert said == {"rows_overtaken"}
    assert study.values() == {5}


def test_a_rerun_counts_as_dropped_only_what_each_method_had_beyond_it(study):
    assert study.call(1, 0, rerun="a", reps={"a": 6, "b": 3}) == set()
    assert study.call(2, 0, rerun="a", reps={"a": 5, "b": 6}) == {"rerun_dropped_fits"}


@pytest.mark.parametrize("seed", range(int(os.environ.get("INTERLEAVINGS", "4"))))
def test_any_interleaving_of_shards_reruns_and_kills(seed, study, monkeypatch):
    """The folder always has one value of "a", in each replication once: that of the last rerun to finish."""
    chance, other = random.Random(seed), study.rows("b")
    stored_code = code = (0, 0)

    def check(*allowed):
        rows = study.rows()
        assert set(rows["est"]) in [{sum(own)} for own in allowed]
        assert rows["rep"].is_unique().all()
        assert rows["rep"][:6].to_list() == [1, 2, 3, 4, 5, 6]
        assert_frame_equal(study.rows("b").head(6), other)

    def rerun(shard):
        """Whether the call ran to its end. It may be killed in a fit, or while it rewrites the parts."""
        fate, write, writes = chance.choice(["fit", "rewrite", None, None]), editions.write_whole, []
        with monkeypatch.context() as patch:
            if fate == "rewrite":
                patch.setattr(editions, "write_whole", lambda *own: kill() if writes else writes.append(write(*own)))
            return study.call(*code, rerun="a", shard=shard, during=kill if fate == "fit" else None) is not None

    def step(left):
        shard = chance.choice(left)
        if rerun(shard):
            left.remove(shard)

    for turn in range(1, 5):
        is_seen = code != stored_code or chance.random() < 0.4  # nothing can tell an unseen change from a resume
        code = (100 * turn, code[1]) if is_seen else (code[0], turn)
        count = chance.choice([None, 2, 2, 3])
        shards = [(number, count) for number in range(1, count + 1)] if count else [None]
        left = list(shards)
        while study.values() != {sum(code)} and chance.random() > 0.05:
            assert left, "every shard has finished, and the old rows still count"
            if chance.random() < 0.25:  # a shard extends the study, and the rerun goes on meanwhile
                said = study.call(*stored_code, reps=12, shard=(2, 2), during=lambda left=left: step(left))
                assert "rows_overtaken" in said or study.rows().height == 12
            else:
                step(left)
            check(stored_code, code)
        if study.values() == {sum(code)}:
            stored_code = code
            for shard in chance.sample(shards, chance.randint(0, len(shards))):  # submitted again
                rerun(shard)
                check(code)
