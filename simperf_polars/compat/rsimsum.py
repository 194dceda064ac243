"""rsimsum's `simsum` and `multisimsum`."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, SimperfWarning, check_choice, check_probability
from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.measures.usable import Data
from simperf_polars.results import Results
from simperf_polars.study.columns import as_names, without_clashes
from simperf_polars.study.spec import FIRST_LEVEL, DropBig, Keys

_STATS = {
    "nsim": "nsim",
    "mean": "thetamean",
    "median": "thetamedian",
    "mean_var": "se2mean",
    "median_var": "se2median",
    "bias": "bias",
    "rel_bias": "rbias",
    "empse": "empse",
    "mse": "mse",
    "rel_precision": "relprec",
    "modse": "modelse",
    "rel_error": "relerror",
    "coverage": "cover",
    "be_coverage": "becover",
    "power": "power",
}
_DESCRIPTIVE = list(_STATS)[:5]  # for which rsimsum gives no MCSE
_CONTROL: dict[str, Any] = {
    "mcse": True,
    "level": 0.95,
    "power_df": None,
    "na_rm": True,
    "char_sep": "~",
    "dropbig_max": 10,
    "dropbig_semax": 100,
    "dropbig_robust": True,
}


def simsum(
    data: Any,
    estvarname: str,
    se: Data | None = None,
    true: Data | Mapping[Any, float] | None = None,
    methodvar: Keys = None,
    ref: Any = None,
    by: Keys = None,
    ci_limits: Sequence[Data] | None = None,
    df: Data | None = None,
    dropbig: bool = False,
    x: bool = False,
    control: Mapping[str, Any] | None = None,
    *,
    rep: Keys = None,
) -> pl.DataFrame:
    """The table that rsimsum's `tidy(simsum(...))` gives: `stat`, `est`, `mcse`, the method and the `by` columns.

    The names in `control` may have R's dots or underscores. `x` has no effect, as there is no object to keep data in.
    Methods pair by `rep`, never by row order: without it, `relprec` has no MCSE.
    """
    options = _options(control or {})
    if ci_limits is not None and (isinstance(ci_limits, str) or len(ci_limits) != 2):
        raise SimperfError("ci_limits must be two columns or numbers: the lower limit and the upper.")
    lower, upper = ci_limits or (None, None)
    rule = DropBig(options["dropbig_max"], options["dropbig_semax"], "iqr" if options["dropbig_robust"] else "sd")
    if isinstance(ref, str) and methodvar is not None and not isinstance(methodvar, str) and len(methodvar) > 1:
        ref = ref.split(":")
    if ref is None and methodvar is not None:
        ref = FIRST_LEVEL
    shared: dict[str, Any] = {"estimate": estvarname, "se": se, "true": true, "method": methodvar, "ref": ref, "by": by}
    shared |= {"rep": rep, "level": options["level"], "alpha": round(1 - options["level"], 15), "missing": "row"}
    shared["dropbig"] = rule if dropbig else None

    results = Results(data, lower=lower, upper=upper, df=df, **shared)
    frame = results.summarize(
        [name for name in _STATS if CATALOGUE[name].allowed_by(results._source.study.roles)]
    ).frame
    if se is not None and (ci_limits is not None or options["power_df"] is not None):
        # rsimsum's power is always that of a Wald test, whatever intervals its coverage uses.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SimperfWarning)  # already given for these rows
            power = Results(data, df=options["power_df"] or df, **shared).summarize("power").frame
        frame = pl.concat([frame.filter(pl.col("measure") != "power"), power])

    keys = [frame[key] for key in frame.columns[: frame.columns.index("measure")]]
    scenario_keys, measure = len(results._source.study.by), frame["measure"]
    table = pl.DataFrame(
        {
            "stat": measure.replace_strict(_STATS),
            "est": frame["value"],
            "mcse": frame["mcse"].set(measure.is_in(_DESCRIPTIVE), None),
        }
    )
    named = [
        key.alias(name) for key, name in zip(keys, without_clashes(table.columns, (k.name for k in keys)), strict=True)
    ]
    table = table.hstack(named[scenario_keys:] + named[:scenario_keys])
    table = table.sort(*map(pl.lit, keys), pl.lit(measure.cast(pl.Enum(list(_STATS)))), nulls_last=True)
    return table if options["mcse"] else table.drop("mcse")


def multisimsum(
    data: Any,
    par: str,
    estvarname: str,
    se: Data | None = None,
    true: Data | Mapping[Any, float] | None = None,
    methodvar: Keys = None,
    ref: Any = None,
    by: Keys = None,
    ci_limits: Sequence[Data] | None = None,
    df: Data | None = None,
    dropbig: bool = False,
    x: bool = False,
    control: Mapping[str, Any] | None = None,
    *,
    rep: Keys = None,
) -> pl.DataFrame:
    """`simsum` for each estimand in turn. The column `par` names the estimands, and comes last in the table.

    `true` may be a dict with a value for each estimand, which stands for R's named vector.
    """
    if not isinstance(par, str):
        raise SimperfError(f"par must be the name of the column of estimands, not {par!r}.")
    by = (par, *as_names("by", by))
    table = simsum(data, estvarname, se, true, methodvar, ref, by, ci_limits, df, dropbig, x, control, rep=rep)
    estimand = table.to_series(table.width - len({*by} - {*as_names("methodvar", methodvar)}))
    return table.drop(pl.selectors.by_name(estimand.name)).hstack([estimand])


def _options(control: Mapping[str, Any]) -> dict[str, Any]:
    given = {name.replace(".", "_"): value for name, value in control.items()}
    for name in given:
        check_choice("control option", name, _CONTROL)
    options = _CONTROL | given
    check_probability("level", options["level"])
    if not options["na_rm"]:
        raise SimperfError("na.rm=False is not offered: unusable rows are always left out, and nsim counts the rest.")
    return options
