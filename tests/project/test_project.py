"""The layers, the public names, and the package as users install it."""

import ast
import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

import simperf_polars as sp
from tests.conftest import ROOT, program

PACKAGE = ROOT / "simperf_polars"


# From the ground up. A package imports only from its own storey and from those below it.
STOREYS = [
    "_version errors notes capacity workers",
    "measures io",
    "study",
    "engine",
    "analysis namespace custom",
    "report runner",
    "summary results frames testing sampling examples",
    "compat cli",
]


def test_imports_run_downwards():
    storey = {name: height for height, names in enumerate(STOREYS) for name in names.split()}
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in [] if own.startswith("__") else ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), path
                for name in (f"{getattr(node, 'module', '')}.{alias.name}".strip(".") for alias in node.names):
                    if name.startswith("simperf_polars."):
                        assert storey[name.split(".")[1]] <= storey[own], f"{path} imports {name}"


def test_a_study_folder_opens_without_the_rest_of_the_runner():
    """The table of formats names the store's reader, which is the one step upwards. It loads when a folder is met."""
    read = f"import sys, simperf_polars as sp; sp.read({str(ROOT / 'tests/stored/study_v2')!r}); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", read], text=True).split()
    assert {name.split(".")[2] for name in loaded if name.startswith("simperf_polars.runner.")} == {"store"}


def test_importing_loads_nothing_heavy():
    loaded = subprocess.check_output(
        [sys.executable, "-c", "import sys, simperf_polars; print(*sys.modules)"], text=True
    )
    assert not {"numpy", "scipy", "altair", "pyarrow", "typer", "simperf_polars.io"} & set(loaded.split())


def test_the_command_line_starts_without_any_reader_of_other_formats():
    started = "import sys, simperf_polars.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", started], text=True).split()
    assert not {"numpy", "scipy", "altair", "pyarrow", "simperf_polars.io.formats.r"} & set(loaded)


def test_every_public_name_is_documented():
    for owner in (sp, sp.compat, sp.sampling):
        assert all(getattr(owner, name).__doc__ for name in owner.__all__)


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_main_job_runs_outside_the_checkout(route, tmp_path):
    def run(*command, cwd=tmp_path, env=None):
        done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=env)
        assert done.returncode == 0, done.stderr

    copy = tmp_path / "copy"
    shutil.copytree(PACKAGE, copy / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    if route == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=copy)
        (source,) = tmp_path.glob("*.whl")
    else:
        git = [program("git"), "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in ("init", "add .", "commit -m copy"):
            run(*git, *step.split())
        source = f"git+{copy.as_uri()}"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        "site",
        source,
    )
    assert {"py.typed", "page.css", "ttest.parquet"} <= {path.name for path in (tmp_path / "site").rglob("*")}

    # -S keeps the checkout's editable install off the path, while the dependencies stay on it.
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(["site", sysconfig.get_path("purelib")])}
    flags = "--estimate est --true delta --by delta,n,sd,method -o summary.parquet".split()
    run(sys.executable, "-S", "site/bin/simperf", "summarize", ROOT / "data/ttest.parquet", *flags, env=environment)
    assert sp.Summary.read(tmp_path / "summary.parquet").wide().height == 16
