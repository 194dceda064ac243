"""A row is the same wherever it is run, or the user is told why not."""

import importlib
import pickle
import random
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import simperf_polars as sp
from simperf_polars.runner.generators import SharedGenerators
from simperf_polars.runner.job import job_for
from simperf_polars.runner.store.inspection import is_library
from simperf_polars.runner.workers import pools
from tests.runner.helpers import draw, run_uniform

MODULE = """
import functools, time
SHIFT, last = 0.0, None

class Model:
    scale = 1.0
    def fit(self, x):
        global last
        Model.coef = last = x
        time.sleep(0.001)
        return (Model.coef + last) * self.scale

@functools.cache
def constant():
    return 100

def fit(x):
    return Model().fit(x) + SHIFT + constant()
"""


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    """Imports a module of the user's, inside a package."""
    monkeypatch.syspath_prepend(tmp_path)

    def imported(source):
        (tmp_path / "mine").mkdir()
        (tmp_path / "mine" / "__init__.py").touch()
        (tmp_path / "mine" / "model.py").write_text(source)
        return importlib.import_module("mine.model")

    is_library.cache_clear()
    yield imported
    is_library.cache_clear()
    del sys.modules["mine"], sys.modules["mine.model"]


def test_workers_run_a_module_as_it_is_in_the_caller(own_module, tmp_path):
    model = own_module(MODULE)
    model.SHIFT, model.Model.scale = 10.0, 3.0
    (tmp_path / "mine" / "model.py").write_text(MODULE.replace("100", "-1").replace("+ last", "- last"))
    expected = [6 * sp.replay(draw, rep=rep) + 110 for rep in range(1, 61)]

    def imports_it(x):
        import mine.model

        return pickle.loads(pickle.dumps(mine.model.Model())).fit(x) + mine.model.SHIFT + 100

    rows = run_uniform([model.fit, imports_it], timeout=600)
    assert rows["est"].to_list() == pytest.approx(np.repeat(expected, 2))


BY_NAME = """
import dataclasses, logging, pickle
import numpy as np, pandas as pd
handler, LIMIT = logging.StreamHandler(), 0  # a handler cannot be copied, and no fit needs it

@dataclasses.dataclass
class Base:
    k: float = 1

class Other(Base): ...

def unnamed(x): return x + LIMIT
def pickles(x): return pickle.loads(pickle.dumps(Base(x))).k
def unpickles(x): return float(isinstance(pickle.loads(STORED), Base))
def looks_up(x): return globals()["unnamed"](x)
def queries(x): return len(pd.DataFrame({"a": [1, 2, 3]}).query("a > @LIMIT"))

def imports(x):
    from .model import Base as Again
    return float(Again is Base)
"""


@pytest.mark.parametrize("name", ["pickles", "unpickles", "looks_up", "queries", "imports"])
def test_what_a_fit_looks_up_by_name_is_its_own_copy(name, own_module):
    model = own_module(BY_NAME)
    model.STORED, model.LIMIT = pickle.dumps(model.Other()), 2

    def method(x):
        return getattr(model, name)(x)

    with ThreadPoolExecutor(2) as pool:
        assert_frame_equal(run_uniform(method, executor=pool), run_uniform(method), check_exact=True)
    assert type(model) is type(sys)


def test_what_a_module_does_as_it_is_imported_is_done_on_a_worker(own_module):
    model = own_module("import sys\nsys.set_int_max_str_digits(4321)\ndef fit(x): return sys.get_int_max_str_digits()")
    sys.set_int_max_str_digits(sys.int_info.default_max_str_digits)
    assert run_uniform(model.fit, timeout=600)["est"].to_list() == [4321] * 60


def test_a_formula_in_a_script_finds_the_globals_that_it_names():
    script = {"__name__": "__main__"}
    exec("import pandas as pd\nK = 1\ndef fit(x): return len(pd.DataFrame({'a': [1, 2]}).query('a > @K'))", script)
    with ThreadPoolExecutor(1) as pool:
        assert run_uniform(script["fit"], executor=pool)["est"].to_list() == [1] * 60


def test_a_module_and_its_functions_still_share_their_globals(own_module):
    model = own_module(MODULE)

    def through_the_module(x):
        model.SHIFT = x
        return {"shifted": model.fit(0), "last": model.last}

    with ThreadPoolExecutor(1) as pool:
        assert_frame_equal(run_uniform(through_the_module, executor=pool), run_uniform(through_the_module))


@pytest.mark.parametrize("small", [True, False])
def test_each_thread_has_its_own_objects_classes_and_modules(small, own_module, monkeypatch):
    monkeypatch.setattr(pools, "_SMALL_JOB_BYTES", 10**6 if small else 0)
    model, kept = own_module(MODULE), {}

    def in_a_closure(x):
        kept["coef"] = x
        time.sleep(0.001)
        return kept["coef"]

    methods = {"module": model.fit, "closure": in_a_closure}
    with ThreadPoolExecutor(4) as pool:
        assert_frame_equal(run_uniform(methods, executor=pool), run_uniform(methods), check_exact=True)


def test_a_large_job_does_not_go_with_every_task(monkeypatch):
    population, sizes = np.arange(200_000.0), []

    class Counting(ThreadPoolExecutor):
        def submit(self, function, orders, *others):
            sizes.append(len(orders.pickled_job))
            return super().submit(function, orders, *others)

    with Counting(1) as pool:
        rows = run_uniform(lambda x: population[-1], executor=pool)
    assert rows["est"].to_list() == [199_999] * 60
    assert [size > 10**6 for size in sizes] == [True] + [False] * (len(sizes) - 1)


@pytest.mark.parametrize("held", ["threading.Lock()", "numpy.memmap(__file__, mode='r')"])
def test_a_module_that_cannot_be_copied_is_imported_with_a_warning(held, own_module):
    model = own_module(f"import numpy, threading\nheld = {held}\ndef fit(x):\n    return held is not None")
    with ThreadPoolExecutor(1) as pool, pytest.warns(sp.SimperfWarning, match="own import .* 'mine.model'"):
        assert run_uniform(model.fit, executor=pool)["est"].to_list() == [True] * 60


RICH_MODULE = """
import abc, dataclasses, enum, functools, logging, re, typing
import numpy as np, polars as pl
from scipy import stats
from scipy.special import ndtr

log, pattern, law, table = logging.getLogger(__name__), re.compile("a"), stats.norm(1), pl.DataFrame({"a": [2]})
UNSET, T = object(), typing.TypeVar("T")
Link = enum.Enum("Link", "logit probit")

class Result(typing.NamedTuple):
    est: float

class Base(abc.ABC, typing.Generic[T]):
    @abc.abstractmethod
    def fit(self, x): ...

@dataclasses.dataclass(frozen=True, slots=True)
class Settings:
    link: Link = Link.probit
    weights: list = dataclasses.field(default_factory=lambda: [3])

class Model(Base[float]):
    class Failure(Exception): ...
    settings = property(lambda self: dataclasses.replace(Settings()))
    def __init__(self): super().__init__()
    def fit(self, x, start=UNSET):
        if x > 0.9 or start is not UNSET or self.settings.link is not Link.probit:
            raise self.Failure(self.settings)
        return Result(twice(ndtr(x)) + law.cdf(x) + table["a"][0] + halve(x))

halve = np.vectorize(lambda x: x / 2)

twice = functools.partial(np.multiply, 2)

def fit(x): return Model().fit(x)
"""


def test_a_module_of_many_kinds_of_thing_is_copied_whole(own_module):
    model = own_module(RICH_MODULE)
    with ThreadPoolExecutor(1) as pool:
        assert_frame_equal(run_uniform(model.fit, executor=pool), run_uniform(model.fit), check_exact=True)


def test_a_library_is_not_copied_wherever_it_was_installed(own_module, tmp_path):
    (tmp_path / "other_name-1.0.dist-info").mkdir()
    (tmp_path / "other_name-1.0.dist-info" / "RECORD").write_text("mine/__init__.py,,\n")
    model = own_module("calls = []\ndef fit(x):\n    calls.append(x)\n    return x")
    with ThreadPoolExecutor(1) as pool:
        run_uniform(model.fit, executor=pool)
    assert len(model.calls) == 60


def test_an_initializer_can_still_set_up_a_module(own_module):
    model = own_module("data = None\ndef load():\n    global data\n    data = 7\ndef fit(x):\n    return data")
    with ThreadPoolExecutor(1, initializer=model.load) as pool, pytest.warns(sp.SimperfWarning, match="initializer"):
        assert run_uniform(model.fit, executor=pool)["est"].to_list() == [7] * 60


def test_what_cannot_be_sent_at_all_is_refused():
    lock = threading.Lock()
    with pytest.raises(sp.SimperfError, match="cannot be sent to workers"):
        run_uniform(lambda x: lock.locked(), workers=2)


@pytest.mark.parametrize(
    ("source", "generator"),
    [
        ("import random\ndef fit(x): return random.random()", "random module"),
        ("from random import gauss\ndef fit(x): return gauss(0, 1)", "random module"),
        ("import numpy as np\ndef fit(x): return np.random.normal()", "NumPy's global"),
        ("import numpy as np\nG = np.random.default_rng(1)\ndef fit(x): return [G.random() for _ in 'a'][0]", "keep"),
        ("import numpy as np\nG = np.random.default_rng(1)\ndef fit(x): return G.spawn(1)[0].random()", "keep"),
        ("import numpy as np\ndef fit(x, own=np.random.RandomState(1)): return own.rand()", "keep"),
        ("import random\nclass M:\n    own = random.Random(1)\ndef fit(x): return M.own.random()", "keep"),
    ],
)
def test_draws_from_any_other_generator_earn_one_warning(source, generator, own_module):
    with pytest.warns(sp.SimperfWarning, match=generator) as warned:
        run_uniform(own_module(source).fit)
    assert [each.message.code for each in warned] == ["shared_generator"]


def test_a_kept_generator_is_noticed_on_a_worker():
    own = np.random.default_rng(1)
    with ThreadPoolExecutor(2) as pool, pytest.warns(sp.SimperfWarning, match="keep between calls"):
        run_uniform(lambda x: own.random(), executor=pool)


def test_a_compiler_that_only_holds_the_random_module_is_not_watched(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", sys)  # whose threads draw from it
    compiled = type("Dispatcher", (), {"__module__": "numba.core"})()
    compiled.known = [random]
    job = job_for(draw, lambda x: compiled, [], 1, False)
    with SharedGenerators(job).drawn_from() as kinds:
        random.random()
    assert not kinds


def test_a_generator_that_is_idle_or_made_from_rng_earns_none():
    idle = np.random.default_rng(1)
    rows = run_uniform(lambda x, rng: random.Random(int(rng.integers(10**9))).random() + (idle is None))
    assert rows["est"].n_unique() == 60
