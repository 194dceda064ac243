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


def lacking(what):
    """A skip on a laptop, and a failure where everything is meant to run."""
    (pytest.fail if os.environ.get("SIMPERF_TEST_ALL") else pytest.skip)(f"{what} is not available")


def program(*names):
    return next(filter(None, map(shutil.which, names)), None) or lacking(names[0])


@pytest.fixture(scope="session")
def reference():
    return REFERENCE if REFERENCE.is_dir() else lacking(f"The folder of reference results, {REFERENCE},")


@pytest.fixture
def quiet():
    """For tests whose subject is not the warnings that their data earns."""
    import simperf_polars as sp

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.SimperfWarning)
        yield


@pytest.fixture
def simperf(monkeypatch, capfd):
    """Runs the command line in this process, and gives its exit status, output and errors."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["simperf", *map(str, arguments)])
        monkeypatch.setenv("COLUMNS", "80")
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, *capfd.readouterr()

    return run
