"""The public interface as plain data.

`python -m tests.interface > tests/stored/interface_N.json` records a release.
"""

import functools
import inspect
import json
import re
import warnings

import polars as pl
import typer

import simperf_polars as sp
from simperf_polars.cli import app
from tests.studies import FORMULAS, ROLES, methods_study


def _parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else re.sub(" at 0x[0-9A-Fa-f]+", "", repr(p.default))]
        for p in inspect.signature(function).parameters.values()
    ]


def _members(owner, names=None):
    return {name: inspect.getattr_static(owner, name) for name in names or dir(owner) if not name.startswith("_")}


def signatures():
    """The parameters of each public function and method; None for any other public name."""
    results, frame = sp.Results(methods_study(), **ROLES), pl.DataFrame()
    found = {f"sp.{name}": getattr(sp, name) for name in sp.__all__}
    for module in ("compat", "custom", "sampling"):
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
    found |= {f"Custom.{name}": getattr(type(sp.custom.mean("m", "x")), name) for name in ("value", "mcse")}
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


def _draw(rng, n):
    return rng.normal(0.5, 1, n)


def _fit(x, rng):
    return {"est": x.mean() + rng.normal(0, 1e-3), "p": 1.0 - (x.mean() * len(x) ** 0.5 > 1.96)}


def _later_tables():
    """On a study with failed fits, missing SEs, a biased method, two estimands and a null scenario."""
    rows = pl.concat(methods_study(seed, reps=60).with_columns(term=pl.lit(t)) for seed, t in enumerate("xy"))
    rep, is_c = pl.col("rep"), pl.col("method") == "c"
    rows = rows.with_columns(
        theta=pl.col("n") / 20 - 0.5,
        est=pl.when((rep % 17 > 0) | ~is_c).then(pl.col("est") + pl.col("n") / 20 - 1.5 + is_c * 0.3),
        se=pl.when(rep % 23 > 0).then("se"),
    )
    roles = ROLES | {"true": "theta", "estimand": "term"}
    results = sp.Results(rows, **roles)
    own = [
        sp.custom.mean("m", "se"),
        sp.custom.rate("r", pl.col("est") > 0.2),
        sp.custom.quantile("q", "est", 0.7),
        sp.custom.formula("f", lambda mean, var: var("est").sqrt() / mean("se")),
    ]
    one = rows.filter(term="x")
    policies = {"missing": "rep", "fallback": "a", "winsorize": 1.0, "dropbig": sp.DropBig(1.5)}
    runs = {"generate": _draw, "methods": {"m": _fit}}
    return {
        **{f"all, {mcse}": sp.summarize(one, **roles, measures="all", mcse=mcse).frame for mcse in FORMULAS},
        **{name: sp.summarize(one, **roles, **{name: rule}, measures="core").frame for name, rule in policies.items()},
        "levels and alphas": sp.summarize(one, **roles, level=[0.8, 0.9], alpha=[0.1], measures="core").frame,
        "own measures": results.summarize(own).frame,
        "expression": one.group_by("n", "method")
        .agg(pl.col("est").perf.summary(true="theta", se="se").alias("est"))
        .sort("n", "method")
        .unnest("est"),
        "compare with gaps": results.compare(),
        "dropped rows": results.dropped(),
        "familywise": results.familywise(["holm", None]).frame,
        "adjusted_power": results.adjusted_power({"n": 10}).frame,
        "explain": results.summarize("bias").explain("bias"),
        "from_frame": sp.Summary.from_frame(
            {"n": [1], "measure": ["bias"], "value": [0.1], "mcse": [0.1]}, by="n"
        ).frame,
        "multisimsum": sp.compat.multisimsum(rows, "term", "est", true="theta", methodvar="method", by="n", rep="rep"),
        "rows of a seed": sp.simulate(**runs, design={"n": [3, 5]}, reps=3, seed=7).collect(),
        "scoreboard": results.scoreboard(),
        "findings": results.diagnose(),
        "timed rows": sp.simulate(**runs, design={"n": [3]}, reps=2, timing=True).collect(),
        "solve": sp.solve(**runs, vary={"n": (5, 100)}, reps=600),
        **{f"example {name}": sp.example(name).lazy().head(2).collect() for name in ("ttest", "endpoints")},
    }


@functools.cache
def _tables():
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
    return tables | _later_tables()


def frames():
    """The columns and types of each table, and the order of its measures."""
    return {
        name: {
            "columns": [f"{column}: {dtype}" for column, dtype in table.schema.items()],
            "measures": table["measure"].unique(maintain_order=True).to_list() if "measure" in table else [],
        }
        for name, table in _tables().items()
    }


def figures():
    """Every cell of the tables whose figures are definitions. Words, verdicts on soundness and timings may change."""
    free = (
        "scoreboard",
        "findings",
        "diagnose",
        "timed rows",
        "summarize core",
        "summarize standard",
        "lazy summarize",
    )
    return {
        name: [[float(f"{cell:.11g}") if isinstance(cell, float) else cell for cell in column] for column in table]
        for name, table in _tables().items()
        if name not in free
    }


def settings():
    return list(sp.summarize(methods_study(), **ROLES).settings)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part() for part in (signatures, flags, frames, figures)}
    blocks = [
        f"{json.dumps(part)}: {{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in items.items()) + "\n}"
        for part, items in parts.items()
    ]
    print("{" + ",\n".join([*blocks, f'"settings": {json.dumps(settings())}']) + "}")
