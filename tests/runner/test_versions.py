"""Changes to a study's code: seeing them, saying so, and replacing the rows."""

import platform
import subprocess
import sys
import textwrap
from importlib import metadata

import pytest

import simperf_polars as sp
from simperf_polars.io.table import Table
from simperf_polars.runner.simulate import job_for
from simperf_polars.runner.store import inspection
from simperf_polars.runner.store.fingerprint import fingerprinted, fingerprints
from simperf_polars.runner.store.parts import same_code
from tests.conftest import ROOT
from tests.runner.helpers import generate, mean, run

IMPORTS = """
import argparse, collections, dataclasses, enum, functools, os, random, re, threading, types, typing
import numpy as np, pandas as pd, polars as pl
from scipy import interpolate, stats
"""


def shifted(by):
    return {"mean": mean, "m": lambda x: x.mean() + by}


def defined(source, file=None):
    scope = {"__name__": "__main__"}
    if file is not None:
        file.write_text(IMPORTS + source)
    exec(compile(IMPORTS + source, str(file), "exec"), scope)
    return scope["f"]


def fingerprint(source, file=None):
    return fingerprints({"f": defined(source, file)}).marks["f"]


@pytest.mark.parametrize(
    ("template", "old", "new"),
    [
        ("def f(x):\n    for v in x:\n        t = v\n    ?return t", "", "    "),
        ("def f(x):\n    try:\n        a()\n    ?    b()\n    except E:\n        pass", "", "    c()\n    "),
        ("def f(x): return '?'", "a b", "ab"),
        ("def f(x): return g(x, ?=1)", "a", "b"),
        ("def f(x, k=?): return k", "1", "1.0"),
        ("f = functools.partial(lambda x, k: k, k=?)", "1", "2"),
        ("f = functools.partial(np.quantile, q=?)", "0.1", "0.2"),
        ("f = (lambda k: lambda x: k)(?)", "[1, 2]", "[1, 3]"),
        ("K = ?\ndef f(x): return [K for _ in x]", "{'a': 1}", "{'a': 2}"),
        ("K = np.arange(5000.0); K[2500] = ?\ndef f(x): return K", "1", "2"),
        ("K = pd.DataFrame({'a': ['x', ?]})\ndef f(x): return K", "'y'", "'z'"),
        ("K = pl.DataFrame({'a': [1, ?]})\ndef f(x): return K", "2", "3"),
        ("K = stats.t(?)\ndef f(x): return K.cdf(x)", "3", "4"),
        ("K = stats.?(3)\ndef f(x): return K.cdf(x)", "t", "chi2"),
        ("g = np.?\ndef f(x): return g(x)", "mean", "median"),
        ("g = np.?\ndef f(x): return g(x)", "exp", "log"),
        ("@functools.cache\ndef g(n): return g(n - ?)\ndef f(x): return g(x)", "1", "2"),
        ("@np.vectorize\ndef g(n): return ?\ndef f(x): return g(x)", "1", "2"),
        ("@dataclasses.dataclass\nclass M:\n    k: int\n    def __call__(self, x): return self.k\nf = M(?)", "1", "2"),
        ("class M:\n    def g(self): return ?\n    def fit(self, x): return self.g()\nf = M().fit", "1", "2"),
        ("c = types.ModuleType('c'); c.K = ?\ndef f(x): return c.K", "1", "2"),
        ("c = argparse.Namespace(k=?)\ndef f(x): return c.k", "1", "2"),
        ("c = {'a': 1, 'b': ?}\ndef f(x): return c['a'] + c.get('b')", "1", "2"),
        ("c = {'a': 1, 'b': ?}\ndef f(x): return c['a'], [c[key] for key in x]", "1", "2"),
        ("c = {'get': 1, 'b': ?}\ndef f(x): return c.get(x)", "1", "2"),
        ("c = types.MappingProxyType({'k': ?})\ndef f(x): return c[x]", "1", "2"),
        ("def f(x): return f.k\nf.k = ?", "1", "2"),
        ("f, g = ?", "lambda x: 1, lambda x: 2", "lambda x: 2, lambda x: 1"),
        ("g = {?}\ndef f(x): return g[x]", "1: lambda: 1, 2: lambda: 2", "2: lambda: 1, 1: lambda: 2"),
        ("def f(x): return x ? 2", "*", "/"),
        ("def g(v): return v**?\nF = 'y ~ g(z)'\ndef f(x): return ols(F, x)", "2", "3"),
        ("K = ?\ndef f(x): return x.query('a > @K')", "2", "3"),
        ("def f(x): return f'{x:?}'", ".1f", ".2f"),
        ("def f(x): return x + ?", "0", "0.0"),
        ("@dataclasses.dataclass(slots=True)\nclass M:\n    k: int = ?\ndef f(x): return M().k", "1", "2"),
        ("class M(typing.NamedTuple):\n    k: int = ?\ndef f(x): return M().k", "1", "2"),
        ("class M(enum.Enum):\n    K = ?\ndef f(x): return M.K.value", "1", "2"),
        ("class M:\n    def __init__(self): self.k = ?\ndef f(x): return M().k", "1", "2"),
        ("K = stats.multivariate_normal([0, 0], [[1, ?], [?, 1]])\ndef f(x): return K.rvs()", "0.1", "0.8"),
        ("from statsmodels.genmod.families import *\nK = Binomial(links.?())\ndef f(x): return K", "Logit", "Probit"),
        ("from statsmodels.genmod.families import *\nK = Tweedie(links.Power(?))\ndef f(x): return K", "1", "2"),
        ("K = pl.col('a').std(ddof=?)\ndef f(x): return x.select(K)", "0", "1"),
        ("K = pl.LazyFrame({'a': [?]})\ndef f(x): return K", "0", "1"),
        ("K = pd.Series([1.0, ?])\ndef f(x): return K.add(x)", "2", "3"),
        ("K = pd.Series([1.0], index=[?])\ndef f(x): return K", "2", "3"),
        ("K = pd.DataFrame({'a': pd.Categorical(['a'], [?])})\ndef f(x): return K", "'a', 'b'", "'b', 'a'"),
        ("K = np.ma.array([1, 2], mask=[0, ?])\ndef f(x): return K", "0", "1"),
        ("K = np.random.default_rng(?)\ndef f(x): return K.random()", "0", "1"),
        ("K = interpolate.CubicSpline([0, 1, 2], [0, 1, ?])\ndef f(x): return K(x)", "0", "1"),
        ("K = {'k': ?}\ndef f(x): K['last'] = x; return K['k']", "0", "1"),
        ("K = {?}\ndef f(x): return list(K)", "'a': 1, 'b': 2", "'b': 2, 'a': 1"),
        ("K = collections.defaultdict(int, k=?)\ndef f(x): return K[x]", "0", "1"),
        ("K = re.compile('a' * 300 + '?')\ndef f(x): return K", "a", "b"),
        ("f = np.errstate(all='?')(lambda x: 1 / x)", "raise", "ignore"),
        ("@functools.singledispatch\ndef f(x): pass\n@f.register\ndef _(x: int): return ?", "1", "2"),
        ("c = types.ModuleType('c'); c.K = ?\ndef f(x): return getattr(c, x)", "1", "2"),
        ("class M:\n    k = ?\nclass N(M): pass\ndef f(x): return N.k", "1", "2"),
        ("class M:\n    def __call__(self, x): self.k = self.k + x\nf = M(); f.k = ?", "1", "2"),
    ],
)
def test_a_change_is_seen(template, old, new, tmp_path):
    before = fingerprint(template.replace("?", old), file=tmp_path / "old.py")
    assert same_code(before, fingerprint(template.replace("?", old)))  # with or without the source
    assert not same_code(before, fingerprint(template.replace("?", new), file=tmp_path / "new.py"))


@pytest.mark.parametrize(
    "template",
    [
        "c = dict(k=1, shard=?)\ndef f(x): return [c['k'] for _ in x]",
        "c = {'fit': argparse.Namespace(k=1, shard=?)}\ndef f(x): return c['fit'].k",
        "K = ?\ndef f(x):\n    'Gives x@K.'\n    return x",
        "c = argparse.Namespace(k=1, shard=?)\ndef f(x): return c.k",
        "@dataclasses.dataclass\nclass C:\n    k: int\n    reps: int\nf = (lambda c: lambda x: c.k)(C(1, ?))",
    ],
)
def test_a_setting_that_a_function_does_not_name_is_no_change(template):
    assert fingerprint(template.replace("?", "1")) == fingerprint(template.replace("?", "2"))


def test_a_file_that_was_edited_after_its_import_does_not_speak_for_the_old_code(tmp_path):
    file, scope = tmp_path / "study.py", {"__name__": "__main__"}
    exec(compile("def f(x): return x + 1", str(file), "exec"), scope)
    edited = fingerprint("def f(x): return x + 2", file=file)
    with fingerprinted(job_for(generate, scope["f"], ["n"], 1, False)) as loaded:
        assert not same_code(loaded.marks["method f"], edited)


def test_another_python_is_no_change(tmp_path, monkeypatch):
    """It compiles the same source to other steps."""
    study = {"generate": generate, "methods": shifted(0), "design": {"n": [3]}, "out": tmp_path}
    sp.simulate(**study, reps=5)
    steps = inspection.steps
    monkeypatch.setattr(inspection, "steps", lambda code: [*steps(code), "NEW_STEP"])
    inspection.outline.cache_clear()
    sp.simulate(**study, reps=10)
    assert sp.read(tmp_path).collect().height == 20
    with pytest.warns(sp.SimperfWarning, match="code of 'method m' has changed"):
        sp.simulate(**study | {"methods": shifted(1)}, reps=10)


def test_what_the_fits_leave_behind_is_no_change(tmp_path):
    cache = {}

    def method(x, n):
        return dict.setdefault(cache, n, n**0.5)  # which the code does not show to be a change of `cache`

    for reps in (5, 10, 15):
        run(method, reps=reps, out=tmp_path)
    cache[5] = 0
    with pytest.warns(sp.SimperfWarning, match="has changed"):
        run(method, reps=15, out=tmp_path)


def test_comments_layout_and_unused_values_are_no_change():
    plain = "K = 1\ndef f(x):\n    if x:\n        return max(x, K)\n    return np.abs(x)"
    edited = '''
        K, UNUSED = 1, 2
        def f(x: float):
            """Now with words."""
            # And a comment.
            if x:

                return max(
                    x,  # here too
                    K,
                )
            return np.abs( x )
    '''
    assert fingerprint(plain) == fingerprint(textwrap.dedent(edited))


@pytest.mark.parametrize(
    "source",
    [
        "calls = []\ndef f(x): calls.append(x)",
        "seen = {}\ndef g(x): seen[x] = 1\ndef f(x): return len(seen), g(x)",
        "count = 0\ndef f(x):\n    global count\n    count += 1",
        "def make(count):\n    def f(x):\n        nonlocal count\n        count += 1\n    return f\nf = make(0)",
        "K = np.zeros(3)\ndef f(x): K[:2] = x",
        "K, T = stats.poisson(3), pd.DataFrame({'a': [1]})\ndef f(x): return K.ppf(0.5), K.mean(), T['a'].sum()",
        "def f(x, memo={}): memo[x] = 1",
        "class M:\n    def __call__(self, x): self.last = x\nf = M()",
        "rng = np.random.default_rng()\ndef f(x): return rng.random()",
        "@functools.cache\ndef g(x): return x\ndef f(x): return g(x)",
    ],
)
def test_what_a_function_changes_as_it_runs_is_no_change(source):
    method = defined(source)
    job = job_for(generate, method, ["n"], 1, False)
    with fingerprinted(job) as before:
        method(1)
    with fingerprinted(job) as after:
        assert after.marks == before.marks


def test_every_process_takes_the_same_fingerprint():
    source = "K = {'a', 'b', 'c'}, stats.norm(), stats.multivariate_normal([0, 0]), random.random, os.environ, object()"
    source += ", pl.col('a').std(), pl.LazyFrame({'a': [1]}), pd.DataFrame({'a': ['b']}), threading.Lock()"
    source += "\ndef f(x): return K, x in {'d', 'e', 'f'}, lambda: x"
    program = f"from tests.runner.test_versions import fingerprint; print(fingerprint({source!r}))"
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).strip() == fingerprint(source)


@pytest.mark.parametrize(
    ("source", "what"),
    [
        ("K = (k for k in range(3))\ndef f(x): return 1 if K else 0", "an object of type generator"),
        ("def f(x): return eval('1')", r"eval\(\)"),
        ("def f(x):\n    from tests import conftest\n    return 1", "the module tests, imported inside a function"),
    ],
)
def test_what_cannot_be_compared_is_said_once(source, what, tmp_path):
    with pytest.warns(sp.SimperfWarning, match=f"cannot tell .* 'method f' uses {what}"):
        run(defined(source), reps=2, out=tmp_path)
    run(defined(source), reps=4, out=tmp_path)


def test_the_software_is_recorded_and_a_change_is_told(tmp_path, monkeypatch, simperf):
    method = defined("def f(x):\n    import pyarrow\n    return stats.iqr(x)")
    run(method, reps=2, out=tmp_path)
    installed = {name: [metadata.version(name)] for name in ("numpy", "pyarrow", "scipy")}
    expected = {"Python": [platform.python_version()], "simperf-polars": [sp.__version__], **installed}
    assert Table.recall(sp.read(tmp_path)).study_keys.provenance.software == expected
    monkeypatch.setattr("scipy.__version__", "99.0")
    with pytest.warns(sp.SimperfWarning, match=rf"made with scipy {installed['scipy'][0]} \(now 99.0\)\. They"):
        run(method, reps=4, out=tmp_path)
    assert f"scipy {installed['scipy'][0]} and 99.0" in simperf("status", tmp_path)[1]


def test_a_change_to_record_concerns_every_method(tmp_path):
    run(shifted(0), reps=2, out=tmp_path, record=lambda x: {"first": x[0]})
    with pytest.warns(sp.SimperfWarning, match=r"code of 'record' has changed.*rerun=\['mean', 'm'\]"):
        run(shifted(0), reps=2, out=tmp_path, record=lambda x: {"first": x[1]})
