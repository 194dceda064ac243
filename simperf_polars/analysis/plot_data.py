"""The replications as plots need them: a few thousand points, with figures that come from all the rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import polars as pl

from simperf_polars.engine.in_memory import InMemory, screened
from simperf_polars.engine.inputs import REF
from simperf_polars.engine.planner import GROUP
from simperf_polars.engine.screening import FAILED
from simperf_polars.engine.slices import in_scenarios, survey
from simperf_polars.errors import SimperfError, argument, check_choice, counted
from simperf_polars.measures.bootstrap.draws import as_lists, finite, posterior_rank, usable_or_null
from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.measures.critical import normal_critical
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.mc_limits import mc_limits
from simperf_polars.measures.measure import Measure, check_needs
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.statistic import Formula, rate_of
from simperf_polars.measures.usable import own_role
from simperf_polars.study.columns import find, literally
from simperf_polars.study.settings import Settings
from simperf_polars.study.spec import Policy
from simperf_polars.study.study import Study

PANEL = "panel"  # a group's row in the frame of the groups to draw
_QUANTITIES = {"estimate": ["estimate"], "se": ["se"], "z": ["estimate", "true", "se"], "p_value": ["p_value"]}
_BOUNDS = {"se": (0, np.inf), "p_value": (0, 1)}
_DENSITY_POINTS, _DENSITY_BINS = 120, 3_000
_RANK, _DRAWS = (own_role("quantity", name) for name in ("ranks", "draws"))
_MOST_RANKS, BAND_LEVEL = 50, 0.95
_Z = normal_critical(0.05)


@dataclass(frozen=True, eq=False)
class View:
    points: pl.DataFrame
    panels: pl.DataFrame  # figures for each
    rows: int
    usable: int
    thinning: str = ""  # how the points were chosen, if they are not all there
    footnote: str = ""


def check_quantity(plot: str, name: str, study: Study) -> None:
    check_choice("quantity to plot", name, _QUANTITIES)
    check_needs(plot, _QUANTITIES[name], study.roles)


def _quantity(name: str, x: Inputs) -> Sample:
    sample: Sample = x.error / x.se if name == "z" else getattr(x, name)
    return sample.where(sample.raw.is_finite())


def ranks_among(draws: str | pl.Expr, study: Study) -> Measure:
    """A measure whose own columns are those that `Views.ranks` needs."""
    check_needs("ranks", ["true"], study.roles)
    if study.cluster:
        raise SimperfError(f"ranks cannot be used with {argument('cluster')}: its band needs independent rows.")
    schema = study.original.collect_schema()
    column = literally(find("draws", draws, schema), schema) if isinstance(draws, str) else draws
    lists = as_lists(argument("draws"), column)
    rank = posterior_rank(lists, usable_or_null("true", study.constants.get("true", study.selection.get("true"))))
    return replace(
        CATALOGUE["mean"], columns={_RANK: rank, _DRAWS: pl.when(rank.is_not_null()).then(finite(lists).list.len())}
    )


class Replications:
    """A study's groups, as tables call them, and the rows of the scenarios that were last drawn."""

    def __init__(self, study: Study) -> None:
        study.check_one_policy("A plot of the replications")
        self.study, self._every = study, survey(study)
        self._public = study.public(["len"])
        self.groups, self.settings = self._every.rename(self._public), Settings.of(study, self._every, ["len"])
        self._held: tuple[pl.DataFrame, InMemory] | None = None

    def _with_our_names(self, groups: pl.DataFrame) -> pl.DataFrame:
        return pl.DataFrame({**{key: groups[name] for key, name in self._public.items()}, "len": groups["len"]})

    def is_reference(self, groups: pl.DataFrame) -> pl.Series:
        study = self.study
        reference = study.is_method(study.find_method("ref", study.ref, self._every))
        return self._with_our_names(groups).select(reference).to_series()

    def views(self, groups: pl.DataFrame, most_points: int) -> Views:
        """With a panel for each of these groups."""
        study, drawn = self.study, self._with_our_names(groups)
        scenarios = drawn.select(study.by).unique(maintain_order=True)
        if self._held is None or not self._held[0].equals(scenarios):
            self._held = scenarios, self._load(scenarios)
        return Views(self._held[1], drawn, most_points)

    def _load(self, scenarios: pl.DataFrame) -> InMemory:
        study = self.study
        study = replace(study, methods=self._every.select(study.method).unique() if study.method else None)

        def narrowed(rows: pl.LazyFrame) -> pl.LazyFrame:
            if not study.by:
                return rows
            # Naming the levels lets a parquet scan skip most of a large file.
            plain = [key for key in scenarios if key.dtype.is_integer() or key.dtype == pl.String]
            levels = [pl.col(key.name).is_in(key.implode(), nulls_equal=True) for key in plain]
            return in_scenarios(rows.filter(pl.lit(True), *levels), scenarios, self._every.select(study.by).unique())

        # Only outliers that are judged across scenarios need the rows of those that are not drawn.
        if study.within == study.keys:
            study = replace(study, rows=narrowed(study.rows))
            return InMemory(replace(study, rows=screened(study), policy=Policy()))
        return InMemory(replace(study, rows=narrowed(screened(study)), policy=Policy()))


class Views:
    def __init__(self, loaded: InMemory, drawn: pl.DataFrame, most_points: int) -> None:
        """`drawn` holds the keys of the panels."""
        self._loaded, self._study, self._x = loaded, loaded.study, loaded.study.inputs()
        self._each, keys = max(most_points // drawn.height, 3), loaded.study.keys
        panels = drawn.with_row_index(PANEL)
        self._scenarios = panels.select(PANEL, scenario=pl.first(PANEL).over(self._study.by or pl.lit(0)))
        if keys:
            panels = loaded.groups.join(panels, on=keys, how="left", nulls_equal=True, maintain_order="left")
        self._panel = pl.lit(panels[PANEL]).gather(pl.col(GROUP)).alias(PANEL)

    def _rows(self, columns: Mapping[str, pl.Expr], rows: pl.LazyFrame | None = None) -> tuple[pl.DataFrame, int]:
        """The rows that have the first of these columns, and the number that there were."""
        rows = self._loaded.frame.lazy() if rows is None else rows
        drawn = rows.select(self._panel, **columns).drop_nulls(PANEL).collect()
        usable = drawn.drop_nulls(next(iter(columns)))
        if usable.is_empty():
            raise SimperfError("There is nothing to plot: no row has usable values.")
        return usable, drawn.height

    def _truth(self) -> dict[str, pl.Expr]:
        return {
            "true": self._x.true.values
            if "true" in self._study.data
            else pl.lit(self._study.constants.get("true"), pl.Float64)
        }

    def _ranked(self, rows: pl.DataFrame, *order: str, each: int) -> pl.DataFrame:
        """Evenly spaced ranks from the first to the last, each with the share of its panel's rows up to it."""
        in_order = pl.col("position").sort_by(order, maintain_order=True)
        panels = rows.with_row_index("position").group_by(PANEL).agg(in_order, size=pl.len()).sort(PANEL)
        count, size = pl.col("size").clip(upper_bound=each).cast(pl.Int64), pl.col("size").cast(pl.Int64)
        ranks = panels.select("size", count=count, start=size.cum_sum() - size, step=pl.int_ranges(count))
        rank = (pl.col("step") * (size - 1) / (pl.col("count") - 1).clip(1)).round().cast(pl.Int64)
        ranks = ranks.explode("step").select(place=pl.col("start") + rank, share=(rank + 1) / size)
        return rows[panels["position"].explode().gather(ranks["place"])].with_columns(ranks["share"])

    def intervals(self, top: float, formula: Formula, mc_level: float) -> View:
        """Ranked by how near each comes to missing, which is by |z| for Wald intervals."""
        x, interval = self._x, self._x.interval()
        covers, lower, upper, true = interval.covers(x.true), interval.lower.raw, interval.upper.raw, x.true.raw
        centre = x.estimate.raw if "estimate" in x.columns else (lower + upper) / 2
        reach = pl.when(true < centre).then(centre - lower).otherwise(upper - centre)
        nearness = ((centre - true).abs() / reach.abs()).fill_nan(0)
        rows, count = self._rows(
            {"misses": ~covers.values, "z": nearness, "lower": lower, "upper": upper, "true": true}
        )
        coverage = rate_of(Sample(x.stage, ~pl.col("misses"), {}).where(pl.col("misses").is_not_null()))
        low, high = mc_limits(CATALOGUE["coverage"], coverage, coverage.mcse(formula), formula, mc_level)
        if self._study.cluster:  # these limits are for independent rows
            low = high = pl.lit(None, pl.Float64)
        panels = rows.group_by(PANEL).agg(
            low=low,
            high=high,
            true=_constant("true"),
            level=pl.lit(x.level),
        )
        points = self._ranked(rows, "misses", "z", each=round(self._each / top))
        thinning = "evenly spaced ranks" if points.height < rows.height else ""
        return View(points.filter(pl.col("share") >= 1 - top).drop("z"), panels, count, rows.height, thinning)

    def distribution(self, of: str) -> View:
        rows, count = self._rows({"value": _quantity(of, self._x).values, **self._truth()})
        panels = rows.group_by(PANEL).agg(mean=pl.mean("value"), true=_constant("true"))
        points = self._ranked(rows.drop("true"), "value", each=self._each)
        return View(
            points, panels, count, rows.height, "evenly spaced quantiles" if points.height < rows.height else ""
        )

    def histogram(self, of: str, bins: int | None) -> View:
        """A scenario's methods share their bins. A bar's area is its share of all its group's usable values."""
        rows, count = self._rows({"value": _quantity(of, self._x).values, **self._truth()})
        bars, panels = [], []
        for scenario in rows.join(self._scenarios, on=PANEL).partition_by("scenario"):
            low, high = extent(scenario["value"])
            if low == high:
                low, high = low - max(abs(low), 1) / 2, high + max(abs(high), 1) / 2
            number = bins or min(max(round(2.5 * (scenario.height / scenario[PANEL].n_unique()) ** (1 / 3)), 8), 60)
            for part in scenario.partition_by(PANEL):
                counts, edges = np.histogram(part["value"].to_numpy(), np.linspace(low, high, number + 1))
                heights = counts / (part.height * (high - low) / number)
                bar = pl.DataFrame({"start": edges[:-1], "end": edges[1:], "height": heights})
                bars.append(bar.with_columns(pl.lit(part[PANEL][0], pl.UInt32).alias(PANEL)))
                panels.append(part.select(pl.first(PANEL), true=_constant("true"), outside=part.height - counts.sum()))
        return View(pl.concat(bars).sort(PANEL, "start"), pl.concat(panels), count, rows.height)

    def density(self, of: str) -> View:
        """Each group's kernel density, from all its usable values. Values that are all equal have none."""
        rows, count = self._rows({"value": _quantity(of, self._x).values, **self._truth()})
        curves, panels = [], []
        for part in rows.partition_by(PANEL):
            if part["value"].n_unique() > 1:
                at, heights = _kernel_density(part["value"], *_BOUNDS.get(of, (-np.inf, np.inf)))
                curves.append(
                    pl.DataFrame({"value": at, "height": heights}).with_columns(
                        pl.lit(part[PANEL][0], pl.UInt32).alias(PANEL)
                    )
                )
                outside = (~pl.col("value").is_between(at[0], at[-1])).sum()
                panels.append(part.select(pl.first(PANEL), true=_constant("true"), outside=outside))
        if not curves:
            raise SimperfError("There is nothing to plot: in each group, all the values are equal.")
        flat = rows[PANEL].n_unique() - len(curves)
        footnote = f"Leaves out {counted(flat, 'group')} whose values are all equal." if flat else ""
        return View(pl.concat(curves).sort(PANEL, "value"), pl.concat(panels), count, rows.height, footnote=footnote)

    def ranks(self) -> View:
        """The posterior ranks' ECDF less the uniform law's, and a band that holds at all its points at once."""
        rows, count = self._rows({"rank": self._x.own(_RANK).values, "draws": self._x.own(_DRAWS).values})
        curves = []
        for part in rows.partition_by(PANEL):
            # The fits may differ in their numbers of draws, so a rank counts as a share of its fit's possible ranks.
            rank, possible = (part[name].cast(pl.Int64).to_numpy() + 1 for name in ("rank", "draws"))
            steps = min(int(possible.max()), _MOST_RANKS)
            observed = np.bincount(-(-rank * steps // possible), minlength=steps + 1).cumsum()
            sizes, fits = np.unique(possible, return_counts=True)
            expected = (np.arange(steps + 1)[:, None] * sizes // steps / sizes) @ fits / part.height
            low, high = simultaneous_band(part.height, tuple(expected.clip(0, 1)))
            gaps = {"gap": observed, "low": low, "high": high}
            curve = {"share": expected} | {name: counts / part.height - expected for name, counts in gaps.items()}
            curves.append(pl.DataFrame(curve).with_columns(pl.lit(part[PANEL][0], pl.UInt32).alias(PANEL)))
        points = pl.concat(curves).sort(PANEL, "share")
        leaves = ~pl.col("gap").is_between(pl.col("low"), pl.col("high"))
        return View(points, points.group_by(PANEL).agg(leaves=leaves.any()), count, rows.height)

    def estimates_and_ses(self) -> View:
        x = self._x
        rows, count = self._rows(
            {"y": x.se.values, "x": x.estimate.values, "scattered": x.scattered.values, **self._truth()}
        )
        panels = rows.group_by(PANEL).agg(empse=pl.std("scattered"), true=_constant("true"))
        return self._scatter(rows.drop("true", "scattered"), panels, count)

    def pairs(self, of: str, *, as_differences: bool) -> View:
        """x is the reference's value and y the method's; or else their mean and their difference."""
        loaded, study = self._loaded, self._study
        rows = loaded.beside_reference(loaded.frame.lazy().with_columns(pl.lit(True).alias(FAILED)), study.data)
        own, ref = _quantity(of, self._x), _quantity(of, study.inputs(prefix=REF))
        x, y = ((own + ref) / 2.0, own - ref) if as_differences else (ref, own.alongside(ref))
        pairs, count = self._rows({"y": y.values, "x": x.values}, rows.filter(pl.col(FAILED)))
        mean, margin = pl.mean("y"), _Z * pl.std("y")
        return self._scatter(pairs, pairs.group_by(PANEL).agg(mean=mean, low=mean - margin, high=mean + margin), count)

    def _scatter(self, rows: pl.DataFrame, panels: pl.DataFrame, count: int) -> View:
        position = pl.col("position")
        ends = [position.get(end) for name in "xy" for end in (pl.col(name).arg_min(), pl.col(name).arg_max())]
        sample = position.shuffle(seed=0).head(max(self._each - len(ends), 0))
        found = rows.with_row_index("position").group_by(PANEL).agg(sample, ends=pl.concat_list(ends), size=pl.len())
        whole = rows[PANEL].is_in(found.filter(pl.col("size") <= self._each)[PANEL].implode()).arg_true()
        chosen = pl.concat([whole, found["position"].explode(), found["ends"].explode().explode()])
        points = rows[chosen.drop_nulls().unique().sort()]
        thinning = "a random sample and the extremes" if points.height < rows.height else ""
        return View(points, panels, count, rows.height, thinning)


def _kernel_density(values: pl.Series, least: float, most: float) -> tuple[np.ndarray, np.ndarray]:
    """Points, and a Gaussian kernel's density there, with Silverman's bandwidth. It is reflected at the bounds."""
    x = values.to_numpy()
    quartiles = np.quantile(x, [0.25, 0.75])
    spread = min(x.std(ddof=1), (quartiles[1] - quartiles[0]) / 1.34 or np.inf)
    bandwidth = 0.9 * spread * len(x) ** -0.2
    low, high = extent(values)
    at = np.linspace(max(low - 2 * bandwidth, least), min(high + 2 * bandwidth, most), _DENSITY_POINTS)
    bandwidth = max(bandwidth, at[1] - at[0])  # or a peak could fall between two points
    mirrored = np.concatenate([x, *(2 * bound - x for bound in (least, most) if np.isfinite(bound))])
    counts, edges = np.histogram(mirrored, _DENSITY_BINS, (at[0] - 4 * bandwidth, at[-1] + 4 * bandwidth))
    z = (at[:, None] - (edges[1:] + edges[:-1]) / 2) / bandwidth
    return at, np.exp(-(z**2) / 2) @ counts / (len(x) * bandwidth * np.sqrt(2 * np.pi))


@lru_cache(maxsize=64)
def simultaneous_band(size: int, shares: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Limits for a sample's counts up to each point of its law, which all hold with a chance of `BAND_LEVEL` or more.

    They are binomial limits, all at one level, which is found by bisection. `shares` runs from 0 to 1.
    """
    from scipy.stats import binom, poisson

    def limits(alpha: float) -> tuple[np.ndarray, np.ndarray]:
        low, high = (binom.ppf(p, size, shares).astype(int) for p in (alpha / 2, 1 - alpha / 2))
        return low, high

    def chance_within(low: np.ndarray, high: np.ndarray) -> float:
        """Given their total, independent Poisson counts between the points are those of the sample."""
        chances = np.ones(1)  # of each count within the limits so far
        for i, mean in enumerate(size * np.diff(shares)):
            increments = np.arange(low[i + 1] - high[i], high[i + 1] - low[i] + 1)
            chances = np.convolve(poisson.pmf(increments, mean), chances, "valid")
        return float(chances[-1] / poisson.pmf(size, size))

    holds, fails = (1 - BAND_LEVEL) / len(shares), 1 - BAND_LEVEL  # Bonferroni's level, and that of one point
    for _ in range(10):
        middle = np.sqrt(holds * fails)
        holds, fails = (middle, fails) if chance_within(*limits(middle)) >= BAND_LEVEL else (holds, middle)
    return limits(holds)


def _constant(column: str) -> pl.Expr:
    return pl.when(pl.min(column) == pl.max(column)).then(pl.min(column))


def tame_ends(values: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
    """A range that holds these finite values, but is not stretched by a few wild ones."""
    low, high = values.quantile(0.02, "linear"), values.quantile(0.98, "linear")
    slack = pl.when(high > low).then(high - low)
    return pl.max_horizontal(values.min(), low - slack), pl.min_horizontal(values.max(), high + slack)


def extent(values: pl.Series) -> tuple[float, float]:
    """The `tame_ends` of those values that are finite."""
    low, high = tame_ends(pl.lit(values.filter(values.is_finite())))
    return pl.select(low=low, high=high).row(0)
