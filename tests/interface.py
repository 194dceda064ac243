"""The public interface as plain data. `python -m tests.interface > tests/stored/interface.json` records a release."""

import inspect
import json
import warnings

import polars as pl
import typer

import simperf_polars as sp
from simperf_polars.cli import app
from tests.studies import ROLES, methods_study


def _parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _members(owner, names=None):
    return {name: inspect.getattr_static(owner, name) for name in names or dir(owner) if not name.startswith("_")}


def signatures():
    """The parameters of each public function and method; None for any other public name."""
    results, frame = sp.Results(methods_study(), **ROLES), pl.DataFrame()
    found = {f"sp.{name}": getattr(sp, name) for name in sp.__all__}
    for module in ("compat", "sampling"):
        found |= {f"sp.{module}.{name}": getattr(getattr(sp, module), name) for name in getattr(sp, module).__all__}
    owners = {
        "Results": results,
        "Summary": results.summarize(),
        "Results.plot": results.plot,
        "Summary.plot": results.summarize().plot,
        "Expr.perf": pl.col("x").perf,
        "DataFrame.perf": frame.perf,
        "LazyFrame.perf": frame.lazy().perf,
    }
    for label, owner in owners.items():
        found |= {f"{label}.{name}": getattr(type(owner), name) for name in _members(type(owner))}
    takes_arguments = {name for name, item in found.items() if callable(item) and "sp.Simperf" not in name} - {
        "sp.Roles"
    }
    return {name: _parameters(item) if name in takes_arguments else None for name, item in found.items()}


def flags():
    """For each command, the default of each spelling of each flag."""
    root = typer.main.get_command(app)
    return {
        name: {flag: repr(parameter.default) for parameter in command.params for flag in parameter.opts}
        for name, command in {"": root, **root.commands}.items()
    }


def frames():
    """The columns and types of each table, and the order of its measures."""
    rows = methods_study().with_columns(p=pl.col("est").abs() % 1)
    results = sp.Results(rows, **ROLES, p_value="p")
    summary = results.summarize()
    tables = {
        **{f"summarize {name}": results.summarize(name).frame for name in ("core", "standard", "all")},
        "lazy summarize": rows.lazy().perf.summarize(**ROLES).collect(),
        "wide": summary.wide(),
        "nsim_needed": summary.nsim_needed(bias=0.01),
        "compare": results.compare(),
        "diagnose": results.diagnose(),
        "dropped": results.dropped(),
        "simulate": sp.simulate(lambda rng, n: n, {"m": lambda n: {"est": 1.0}}, {"n": [1]}, reps=1).collect(),
        "simsum": sp.compat.simsum(rows, "est", se="se", true=1, methodvar="method", by="n", rep="rep"),
        "calc_absolute": sp.compat.calc_absolute(rows, "est", 1, by="n"),
        "calc_relative": sp.compat.calc_relative(rows, "est", 1),
        "calc_relative_var": sp.compat.calc_relative_var(rows, "est", "se"),
        "calc_rejection": sp.compat.calc_rejection(rows, "p", [0.01, 0.05]),
        "calc_coverage": sp.compat.calc_coverage(rows, pl.col("est") - 1, pl.col("est") + 1, 1),
    }
    return {
        name: {
            "columns": [f"{column}: {dtype}" for column, dtype in table.schema.items()],
            "measures": table["measure"].unique(maintain_order=True).to_list() if "measure" in table else [],
        }
        for name, table in tables.items()
    }


def settings():
    return list(sp.summarize(methods_study(), **ROLES).settings)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part() for part in (signatures, flags, frames)}
    blocks = [
        f"{json.dumps(part)}: {{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in items.items()) + "\n}"
        for part, items in parts.items()
    ]
    print("{" + ",\n".join([*blocks, f'"settings": {json.dumps(settings())}']) + "}")
