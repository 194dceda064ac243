"""`sp.replay` and `sp.refit`: one data set of a study again, or one fit."""

from collections.abc import Callable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import polars as pl

from simperf_polars import notes
from simperf_polars.errors import SimperfError, argument, check_choice, check_count, listing
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.reader import open_table
from simperf_polars.io.table import Provenance, Table
from simperf_polars.notes import runs
from simperf_polars.runner.design import Scenario, as_given, key_of
from simperf_polars.runner.fit import SECONDS, Calls
from simperf_polars.runner.job import Job, Methods, job_for
from simperf_polars.runner.returned import as_rows, is_pandas
from simperf_polars.runner.store.changes import changed_code

_NEVER_FACTORS = ("method", "error", "warning")
_USUAL_OUTPUTS = ("est", "se", "estimand", SECONDS)


class Replication:
    """One replication of a study, whose functions are called as a run calls them."""

    def __init__(self, job: Job, scenario: Scenario, rep: int) -> None:
        check_count(argument("rep"), rep)
        self._job, self._calls = job, Calls(job, scenario, key_of(scenario), job.methods)
        self._block, self._position = divmod(int(rep) - 1, job.block or 1)

    @staticmethod
    def of(generate: Any, methods: Any, row: Mapping[str, Any], study: Provenance) -> "Replication":
        if lacking := [name for name in (*study.factors, "rep") if name not in row]:
            raise SimperfError(f"The row must have every factor and 'rep', but it lacks {listing(lacking)}.")
        job = job_for(generate, methods, study.factors, study.seed, study.vectorised or False)
        scenario = {name: as_given(name, row[name], study.exact_levels.get(name, ())) for name in study.factors}
        return Replication(job, scenario, row["rep"])

    def data(self) -> Any:
        return self._own_part(self._calls.data(self._block))

    def call_of(self, method: str) -> Callable[[], Any]:
        check_choice("method", method, self._job.methods)
        return self._calls.fit(method, self._calls.data(self._block), self._block)

    def fit(self, method: str) -> Any:
        returned = self.call_of(method)()
        as_rows(returned, self._job.block is not None)  # what a table cannot hold fails the fit, too
        return self._own_part(returned)

    def _own_part(self, block: Any) -> Any:
        return block if self._job.block is None else _one_of_block(block, self._position, self._job.block)


def replay(
    generate: Callable[..., Any],
    row: Any = None,
    folder: Any = None,
    /,
    *,
    seed: int = 1,
    rep: int | None = None,
    vectorised: bool | int = False,
    **factors: Any,
) -> Any:
    """The data set of one replication again.

    Give a row and its folder. Or give `rep`, the study's `seed` and `vectorised`, and every factor of the scenario,
    even those that `generate` ignores.

    Args:
        generate: The study's function.
        row: A row of the results, as a dict or a frame of one row. Only the factors and `rep` are read.
        folder: The study's folder, or the frame that `simulate` returned.
        seed: As it was given to `simulate`.
        rep: The replication, from 1.
        vectorised: As it was given to `simulate`.
        **factors: The scenario.

    Examples:
        >>> def generate(rng, n):
        ...     return rng.normal(0, 1, n)
        >>> runs = sp.simulate(generate, {"mean": lambda x: x.mean()}, {"n": [5, 20]}, reps=3, seed=7)
        >>> row = runs.collect().row(4, named=True)
        >>> print(sp.replay(generate, row, runs).mean() == row["est"])
        True
    """
    if row is not None:
        is_given = {"seed": seed != 1, "rep": rep is not None, "vectorised": vectorised}
        if others := [*factors, *filter(is_given.get, is_given)]:
            raise SimperfError(f"A row and its folder say which data set is meant, so leave out {listing(others)}.")
        return _replication(generate, None, _as_dict(row), folder).data()
    if rep is None:
        raise SimperfError("replay needs a row of the results and its folder, or else rep and the factors.")
    scenario = {name: value for name, value in factors.items() if name not in _NEVER_FACTORS}
    job = job_for(generate, None, list(scenario), seed, vectorised)
    outputs = [name for name in _USUAL_OUTPUTS if name not in job.generate.wants]
    if strays := [name for name in factors if name in (*_NEVER_FACTORS, *outputs)]:
        notes.warn(runs.not_factors(names=strays, factors=list(scenario)))
    return Replication(job, scenario, rep).data()


def refit(generate: Callable[..., Any], methods: Methods, row: Any, folder: Any, /) -> Any:
    """Run one fit of a study again, in this process, on the same data and with the same `rng` of its own.

    Nothing is caught: an exception comes with its whole traceback, ready for a debugger, and warnings are shown.

    Args:
        generate: The study's function.
        methods: The study's methods, or just the one function, which may have been edited since.
        row: A row of the results, as a dict or a frame of one row. Only the factors, `rep` and `method` are read.
        folder: The study's folder, or the frame that `simulate` returned.

    Returns:
        What the method returns. A vectorised method is given its whole block, and this is the replication's part.

    Examples:
        >>> def generate(rng):
        ...     return int(rng.integers(3))
        >>> methods = {"inverse": lambda x: 1 / x}
        >>> runs = sp.simulate(generate, methods, reps=20)
        >>> sp.refit(generate, methods, runs.drop_nulls("error").head(1), runs)
        Traceback (most recent call last):
        ZeroDivisionError: division by zero
    """
    cells = _as_dict(row)
    if "method" not in cells:
        raise SimperfError("The row must have the column 'method', which says whose fit is meant.")
    name = cells["method"]
    return _replication(generate, {name: methods} if callable(methods) else methods, cells, folder).fit(name)


def _replication(generate: Any, methods: Any, row: Mapping[str, Any], folder: Any) -> Replication:
    study, table = opened(generate, folder)
    cells, levels = dict(row), table.orders
    if isinstance(row.get("rep"), float) and row["rep"].is_integer():  # as in a row of numbers from pandas
        cells["rep"] = int(row["rep"])
    for name in study.factors:
        if name in row and isinstance(cell := row[name], str | Real):  # and not missing, or a list as the design has it
            if cell in levels[name]:
                cells[name] = levels[name][levels[name].index(cell)]  # so that 20.0 means 20
            else:
                notes.warn(runs.level_not_in_study(factor=name, level=repr(cell), levels=list(map(repr, levels[name]))))
    return Replication.of(generate, methods, cells, study)


def opened(generate: Any, folder: Any) -> tuple[Provenance, Table]:
    """How a study was run, and its rows. Warns if `generate` is not the one that it ran."""
    table = None if folder is None else open_table(folder, ReadOptions())
    if table is None or table.study_keys is None or (study := table.study_keys.provenance) is None:
        raise SimperfError(
            "The seed and the factors come from the study: give, after the row, the folder that simulate wrote "
            "or the very frame that it returned."
        )
    if study.folder and changed_code(Path(study.folder), {"generate": generate}):
        notes.warn(runs.generate_changed(folder=study.folder))
    return study, table


def _as_dict(row: Any) -> dict[str, Any]:
    if isinstance(row, Mapping):
        return dict(row)
    if is_pandas(row, "Series"):
        return {name: None if row.isna()[name] else cell for name, cell in row.to_dict().items()}
    if isinstance(row, pl.DataFrame | pl.LazyFrame):
        rows = row.lazy().head(2).collect().to_dicts()
    elif is_pandas(row, "DataFrame"):
        rows = [_as_dict(each) for _, each in row.head(2).iterrows()]
    else:
        raise SimperfError(f"A row must be a dict, as from .row(0, named=True), or a frame, not {type(row).__name__}.")
    if len(rows) != 1:
        raise SimperfError(f"Give one row of the results: this frame has {'several' if rows else 'none'}.")
    return rows[0]


def _one_of_block(block: Any, position: int, size: int) -> Any:
    """One replication's part of what a vectorised function returned."""
    if isinstance(block, Mapping):
        return {name: _one_of_block(part, position, size) for name, part in block.items()}
    if isinstance(block, tuple):
        parts = [_one_of_block(part, position, size) for part in block]
        return getattr(block, "_make", tuple)(parts)
    if isinstance(block, list) and len(block) != size:
        return [_one_of_block(part, position, size) for part in block]
    has_rows = getattr(block, "ndim", isinstance(block, list | pl.DataFrame | pl.Series))
    return getattr(block, "iloc", block)[position] if has_rows and len(block) == size else block
