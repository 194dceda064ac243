"""Performance measures for simulation studies, with their Monte Carlo standard errors, as Polars expressions.

Importing this package registers `.perf` on Polars expressions, series and frames.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from simperf_polars._version import __version__
from simperf_polars.errors import SimperfError, SimperfWarning
from simperf_polars.frames import perf

__all__ = [
    "DropBig",
    "Results",
    "Roles",
    "SimperfError",
    "SimperfWarning",
    "Summary",
    "__version__",
    "compat",
    "custom",
    "example",
    "guess_roles",
    "nsim_for",
    "nsim_to_detect",
    "perf",
    "read",
    "refit",
    "replay",
    "sampling",
    "simulate",
    "solve",
    "summarize",
    "testing",
]

if _TYPE_CHECKING:
    from simperf_polars import compat, custom, sampling, testing
    from simperf_polars.analysis.sample_size import nsim_for, nsim_to_detect
    from simperf_polars.examples import example
    from simperf_polars.io.reader import read
    from simperf_polars.results import Results, guess_roles, summarize
    from simperf_polars.runner.replay import refit, replay
    from simperf_polars.runner.simulate import simulate
    from simperf_polars.runner.solver.solve import solve
    from simperf_polars.study.spec import DropBig, Roles
    from simperf_polars.summary import Summary
else:
    # These load on first use, so that an expression does not wait for the readers, nor a summary for the runner.
    _HOMES = {
        "analysis.sample_size": ("nsim_for", "nsim_to_detect"),
        "examples": ("example",),
        "io.reader": ("read",),
        "results": ("Results", "guess_roles", "summarize"),
        "runner.replay": ("refit", "replay"),
        "runner.simulate": ("simulate",),
        "runner.solver.solve": ("solve",),
        "study.spec": ("DropBig", "Roles"),
        "summary": ("Summary",),
    }

    def __getattr__(name: str) -> object:
        if name in ("compat", "custom", "sampling", "testing"):
            return _import_module(f"{__name__}.{name}")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(_import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
