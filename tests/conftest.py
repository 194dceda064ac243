import gc
import os
import shutil
import sys
import warnings
from pathlib import Path

import pytest
from hypothesis import settings

from simperf_polars.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT.parent / "shared" / "reference"


def program(*names):
    return next(filter(None, map(shutil.which, names)), None) or pytest.skip(f"{names[0]} is not available")


@pytest.fixture(scope="session")
def reference():
    """Figures from R and Stata, whose licence keeps them out of the repository."""
    return REFERENCE if REFERENCE.is_dir() else pytest.skip(f"There are no reference results in {REFERENCE}")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A skip is a failure where the test is meant to run: beside the reference results, or under SIMPERF_TEST_ALL."""
    report = yield
    must_run = REFERENCE.is_dir() if "reference" in item.fixturenames else os.environ.get("SIMPERF_TEST_ALL")
    if report.skipped and must_run:
        report.outcome, report.longrepr = "failed", f"This test must not be skipped here: {report.longrepr}"
    return report


@pytest.fixture
def quiet():
    """For tests whose subject is not the warnings that their data earns."""
    import simperf_polars as sp

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.SimperfWarning)
        yield


@pytest.fixture
def as_if_large(monkeypatch):
    """Sends a study of a few hundred rows down the routes of one with millions."""
    for name, rows in {"streaming.SMALL": 100, "passes.SMALL": 100, "streaming.PROBE_ROWS": 50}.items():
        monkeypatch.setattr(f"simperf_polars.engine.{name}", rows)


@pytest.fixture
def simperf(monkeypatch, capfd):
    """Runs the command line in this process, and gives its exit status, output and errors."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["simperf", *map(str, arguments)])
        monkeypatch.setenv("COLUMNS", "80")
        with pytest.raises(SystemExit) as exit:
            main()
        gc.unfreeze()  # the command takes its process to be its own, and Hypothesis asks the collector about objects
        return exit.value.code, *capfd.readouterr()

    return run
