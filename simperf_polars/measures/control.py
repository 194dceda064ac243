"""Control variates: each mean in a measure borrows precision from a cheap method that has more replications.

The costly method attempted n replications, and the control attempted N, with those n among them. Moments divide by
their count. Every figure here is expanded into means and covariances of the rows, so that it needs no pass of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from simperf_polars.measures import central
from simperf_polars.measures.critical import critical_value
from simperf_polars.measures.mc_limits import long_tail_share
from simperf_polars.measures.moment import Moment
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.smooth import sum_of
from simperf_polars.measures.statistic import Statistic

_NO_SPREAD = 1e-12  # of the control's variance over all its rows
_CLOSE = 0.9  # a squared correlation above which a long tail is shared, and does no harm
# A rate's residuals come from the few rows where the methods disagree, and there may be none. So this many are added.
_UNSEEN_IN_MCSE, _UNSEEN_IN_LIMITS = 0.5, 2.0


@dataclass(frozen=True, eq=False)
class Rows:
    """What a controlled figure must know of its group."""

    count: pl.Expr  # n, with the failed fits
    in_control: Callable[[pl.Expr], pl.Expr]  # a group's value, as the control has it over all its rows


@dataclass(frozen=True, eq=False)
class _Influence:
    """(sample − centre) × scale in the usable rows. A failed fit counts as 0: leaving it out would bias the figure."""

    sample: Sample
    centre: pl.Expr
    scale: pl.Expr


Combination = Mapping[_Influence, pl.Expr]  # a weighted sum


@dataclass(frozen=True, eq=False)
class _Adjusted:
    """One moment, with its influence values ψ and those of the control, c."""

    value: pl.Expr
    own: Combination
    control: _Influence
    plain: _Influence  # what c is in the control's own group, where this moment is not adjusted
    beta: pl.Expr


class Controlled:
    """A smooth function of moments, adjusted by the same function of the control's rows beside ours."""

    def __init__(self, plain: Statistic, beside: Statistic, rows: Rows, *, is_rate: bool) -> None:
        assert plain.smooth is not None and beside.smooth is not None
        ours, theirs = plain.smooth(), beside.smooth()
        self._outside = pl.lit(0.0) if plain.outside_error is None else plain.outside_error**2
        self._rows, self._is_rate, self._plain = rows, is_rate, ours
        self._keep = next(iter(ours.slopes)).sample.stage.keep
        self._moments = {m: self._adjusted(m, beside) for m, beside in zip(ours.slopes, theirs.slopes, strict=True)}
        self._function = ours.at({moment: each.value for moment, each in self._moments.items()})

    @cached_property
    def value(self) -> pl.Expr:
        """Null where the plain figure must stand: an adjusted variance or MSE can fall to 0 or below."""
        positive = [each.value > 0 for moment, each in self._moments.items() if moment.is_magnitude]
        is_sound = pl.all_horizontal(self._function.value.is_finite(), self.mcse.is_finite(), *positive)
        return self._keep(pl.when(is_sound).then(self._clipped(self._function.value)))

    @cached_property
    def mcse(self) -> pl.Expr:
        return self._keep(self._whole_error(_UNSEEN_IN_MCSE))

    def gain(self) -> pl.Expr:
        """How many times the costly fits would give this MCSE without the control, whatever the truth's own error."""
        plain, error = (
            self._over_n(self._variance(self._own), _UNSEEN_IN_MCSE),
            self._error(self._slopes, _UNSEEN_IN_MCSE),
        )
        return pl.when(error > 0).then(plain / error**2).otherwise(1.0)

    def correlation(self) -> pl.Expr:
        theirs = {each.control: slope for each, slope in self._slopes.items()}
        spreads = self._variance(self._own) * self._variance(theirs)
        return pl.when(spreads > 0).then(self._covariance(self._own, theirs) / spreads.sqrt()).clip(-1, 1)

    def limits(self, alpha: float) -> tuple[pl.Expr, pl.Expr]:
        (moment, adjusted), *others = self._moments.items()
        stage, df = moment.sample.stage, (self._rows.count - 2).clip(1)
        if others or not moment.is_magnitude:
            margin = critical_value(stage, alpha, df) * self._whole_error(_UNSEEN_IN_LIMITS)
            return self._clipped(self.value - margin), self._clipped(self.value + margin)
        relative = self._keep((self._error({adjusted: pl.lit(1.0)}) / adjusted.value).fill_nan(0))
        t = critical_value(stage, alpha, 1 / (1 / df + long_tail_share(relative)))
        ends = [
            self._plain.at({moment: adjusted.value * (relative**2 + s * t * relative).exp()}).value for s in (-1, 1)
        ]
        return pl.min_horizontal(ends), pl.max_horizontal(ends)

    def _whole_error(self, unseen: float) -> pl.Expr:
        return (self._error(self._slopes, unseen) ** 2 + self._outside).sqrt()

    def _clipped(self, value: pl.Expr) -> pl.Expr:
        return value.clip(0, 1) if self._is_rate else value

    @cached_property
    def _slopes(self) -> dict[_Adjusted, pl.Expr]:
        return {self._moments[moment]: slope for moment, slope in self._function.slopes.items()}

    @cached_property
    def _own(self) -> Combination:
        return {term: slope * weight for each, slope in self._slopes.items() for term, weight in each.own.items()}

    def _adjusted(self, moment: Moment, beside: Moment) -> _Adjusted:
        x, y = moment.sample, beside.sample
        plain = self._influence(x, x.mean())
        mean = self._regressed(x.mean(), {plain: pl.lit(1.0)}, plain, y)
        if moment.order == 1:
            return mean
        # With d the mean's adjustment, (x − adjusted mean)² is (x − x̄)² − 2d(x − x̄) + d².
        moved, second = self._keep(mean.value - x.mean()), self._keep(_with_divisor_k(x, x.var()))
        squares = self._influence(x.centred().squared(), second)
        own = {squares: pl.lit(1.0), plain: -2 * moved}
        spread = second + moved**2 + self._error({mean: pl.lit(1.0)}) ** 2
        return self._regressed(spread, own, squares, (y - mean.control.centre).squared())

    def _influence(self, x: Sample, centre: pl.Expr) -> _Influence:
        return _Influence(x, self._keep(centre), self._keep(self._rows.count / x.count()))

    def _regressed(self, value: pl.Expr, own: Combination, plain: _Influence, theirs: Sample) -> _Adjusted:
        n, in_control = self._rows.count, self._rows.in_control
        control = _Influence(theirs, in_control(plain.centre), in_control(plain.scale))
        c = {control: pl.lit(1.0)}
        spread, joint = self._variance(c), self._covariance(own, c)
        whole = in_control(self._variance({plain: pl.lit(1.0)}))
        beta = self._keep(pl.when(spread > _NO_SPREAD * whole).then(joint / spread).otherwise(0.0))
        if self._is_rate:
            beta = beta.clip(-1, 1)
        else:  # a long tail in the control alone does harm
            fourth = in_control(plain.scale**3 * central.fourth(plain.sample))
            is_harmful = (fourth / whole**2 > n / 2) & (joint**2 < _CLOSE * spread * self._variance(own))
            beta = pl.when(is_harmful).then(0.0).otherwise(beta)
        beta = self._keep(pl.when(whole > 0).then(beta).otherwise(0.0))
        return _Adjusted(self._keep(value - beta * self._mean(control)), own, control, plain, beta)

    def _error(self, slopes: Mapping[_Adjusted, pl.Expr], unseen: float = 0.0) -> pl.Expr:
        """What the control leaves unexplained in our rows, and the error of its own figure."""
        residual = {term: slope * weight for each, slope in slopes.items() for term, weight in each.own.items()}
        residual |= {each.control: -slope * each.beta for each, slope in slopes.items()}
        in_control, size = self._rows.in_control, self._rows.in_control(self._rows.count)
        borrowed = sum_of(
            slopes[a] * a.beta * slopes[b] * b.beta * in_control(self._between(a.plain, b.plain))
            for a in slopes
            for b in slopes
        )
        return (self._over_n(self._variance(residual), unseen) + (borrowed.clip(0) / size).fill_null(0)).sqrt()

    def _over_n(self, variance: pl.Expr, unseen: float) -> pl.Expr:
        n = self._rows.count
        return pl.when(n > 3).then((variance + unseen * self._is_rate / n) / (n - 3))

    def _variance(self, terms: Combination) -> pl.Expr:
        return self._keep(self._covariance(terms, terms).clip(0))

    def _covariance(self, first: Combination, second: Combination) -> pl.Expr:
        return self._keep(sum_of(v * w * self._between(a, b) for a, v in first.items() for b, w in second.items()))

    def _between(self, a: _Influence, b: _Influence) -> pl.Expr:
        """The covariance over all n rows. The product is 0 outside the rows that are usable in both."""
        a, b = sorted((a, b), key=lambda term: str(term.sample.raw))  # so that each pair is computed once
        x, y = a.sample.alongside(b.sample), b.sample.alongside(a.sample)
        within = _with_divisor_k(x, x.var() if x.is_same_as(y) else x.cov(y))
        product = a.scale * b.scale * (within + (x.mean() - a.centre) * (y.mean() - b.centre))
        return self._keep(self._spread_over_n(x, product) - self._mean(a) * self._mean(b))

    def _mean(self, a: _Influence) -> pl.Expr:
        return self._keep(self._spread_over_n(a.sample, a.scale * (a.sample.mean() - a.centre)))

    def _spread_over_n(self, x: Sample, mean: pl.Expr) -> pl.Expr:
        return pl.when(x.count() > 0).then(mean * x.count() / self._rows.count).otherwise(0.0)


def _with_divisor_k(x: Sample, moment: pl.Expr) -> pl.Expr:
    return pl.when(x.count() > 1).then(moment * (1 - 1 / x.count())).otherwise(0.0)
