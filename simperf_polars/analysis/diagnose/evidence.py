"""The figures that `diagnose` reasons from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from simperf_polars.analysis.truth import null_figures
from simperf_polars.engine.inputs import StudyInputs
from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.measures.measure import Measure
from simperf_polars.measures.outliers import hinges
from simperf_polars.measures.sample import Sample
from simperf_polars.study.spec import DropBig
from simperf_polars.study.study import Study

_JUDGED = ("missing_rate", "bias", "coverage", "be_coverage")
MEASURES = [m for m in CATALOGUE.values() if m.name in _JUDGED or m.is_test or m.assumes_normal]
FENCES = DropBig()
_MANY_ALIKE = 0.2  # as a share of the values
_IQR_IN_SDS = 1.35  # for normal values


@dataclass(frozen=True)
class Figure:
    measure: Measure
    value: float
    mcse: float | None  # robust, where the standard one assumes normal estimates
    standard_mcse: float | None
    nsim: int

    def clears(self, mcses: float) -> bool:
        return self.mcse is not None and abs(self.value) > mcses * self.mcse

    def __str__(self) -> str:
        mcse, unit = self.mcse or 0, self.measure.unit
        if unit == "rate":
            return f"{percent(self.value)} (MCSE {percent(mcse)})"
        return f"{self.value:.1f}% (MCSE {mcse:.1f}%)" if unit == "percent" else f"{self.value:.3g} (MCSE {mcse:.2g})"


def percent(rate: float) -> str:
    return f"{rate:.1%}" if rate == 0 or rate >= 0.001 else f"{100 * rate:.1g}%"


@dataclass(frozen=True)
class Evidence:
    """About one group."""

    study: Study
    measures: Mapping[str, Figure]  # those that are defined
    size: int
    fits: int
    fewest_usable: int  # for any one measure
    replications: int
    expected: int
    null_true: bool | None
    far_side: bool
    level: float
    alpha: float
    error_sd: float | None = None
    width: float | None = None  # the mean, of limits that were given
    least_truth: float | None = None
    most_truth: float | None = None
    extreme_estimates: int = 0
    extreme_ses: int = 0
    zero_ses: int = 0

    @staticmethod
    def of(study: Study, row: dict[str, Any]) -> "Evidence":
        found = row.pop("measures")
        measures = {name: Figure(CATALOGUE[name], **f) for name, f in found.items() if f["value"] is not None}
        settings: dict[str, Any] = {"level": study.level, "alpha": study.alpha}
        return Evidence(study, measures, fewest_usable=min(f["nsim"] for f in found.values()), **settings | row)

    @property
    def truth_varies(self) -> bool:
        least, most = self.least_truth, self.most_truth
        return least is not None and most is not None and not math.isclose(least, most, rel_tol=1e-6, abs_tol=1e-12)


def figures(x: StudyInputs) -> dict[str, pl.Expr]:
    replications, expected = x.replications()
    found = {
        "measures": pl.struct(_figure(m, x).alias(m.name) for m in MEASURES if m.allowed_by(x.roles)),
        "size": x.size(),
        "fits": x.main.count().cast(pl.Int64),
        "replications": replications,
        "expected": expected,
        **null_figures(x),
    }
    if isinstance(x.columns.get("true"), pl.Expr):
        true = x.true.alongside(x.main)
        found |= {"least_truth": true.min(), "most_truth": true.max()}
    if "estimate" in x.columns:
        found["extreme_estimates"] = _extremes(x.estimate, FENCES.max)
        if "true" in x.columns:
            found["error_sd"] = x.error.sd()
    if x.has_limits:
        found["width"] = CATALOGUE["width"].build(x).value()
    if any(isinstance(x.columns.get(role), pl.Expr) for role in ("se", "var")):
        found |= {"extreme_ses": _extremes(x.se, FENCES.semax), "zero_ses": (x.se <= 0.0).hits().cast(pl.Int64)}
    return found


def _figure(measure: Measure, x: StudyInputs) -> pl.Expr:
    statistic = measure.build(x)
    mcse = statistic.mcse("robust" if measure.assumes_normal else "standard")
    return pl.struct(
        value=statistic.value(), mcse=mcse, standard_mcse=statistic.mcse("standard"), nsim=statistic.nsim()
    )


def _extremes(x: Sample, spreads: float) -> pl.Expr:
    """If the middle half are all alike, as a discrete estimator's can be, there is no scale to judge by.

    If many are, as when a lasso gives 0, the hinges lie too close, so a value must also be far out by the SD.
    """
    low, high, median = *hinges(x), x.quantile(0.5)
    distance = abs(x - median)
    by_hinges, by_sd = ((distance > x.stage.keep(spreads * s)).hits() for s in (high - low, _IQR_IN_SDS * x.sd()))
    many_alike = (distance <= 0.0).hits() - 1 > _MANY_ALIKE * x.count()
    count = pl.when(many_alike).then(pl.min_horizontal(by_hinges, by_sd)).otherwise(by_hinges)
    return pl.when(high - low > 1e-12 * median.abs()).then(count).fill_null(0).cast(pl.Int64)
