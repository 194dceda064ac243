"""The per-row quantities that measures are written in."""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Literal, get_args

import polars as pl

from simperf_polars.errors import SimperfError, check_choice, check_probability
from simperf_polars.measures.bounds import Interval, Limits, Wald
from simperf_polars.measures.critical import critical_value
from simperf_polars.measures.sample import Sample
from simperf_polars.measures.stage import Stage
from simperf_polars.measures.usable import Columns, expression, is_condition, is_own, limits, usable

Alternative = Literal["two-sided", "less", "greater"]

# A grid's 0 is often 5.6e-17, and a file may hold 0.1 in single precision.
_NEAR_ZERO, _NEAR_IN_PROPORTION = 1e-12, 1e-7
_UNSEEN = 1e-3  # of an SE


def is_near(value: pl.Expr, other: pl.Expr, spread: pl.Expr | None = None) -> pl.Expr:
    """Whether two numbers differ only by rounding. A positive `spread`, such as an SE, must also dwarf their gap."""
    reach = other.abs() * _NEAR_IN_PROPORTION + _NEAR_ZERO
    rounded = value.is_between(other - reach, other + reach)
    if spread is None:
        return rounded
    is_unseen = (((value - other).abs() < _UNSEEN * spread) | (spread <= 0)).fill_null(True)
    return pl.when(rounded).then(is_unseen).otherwise(rounded)  # Polars skips a branch that no row of a batch takes


@dataclass(frozen=True, eq=False)
class Inputs:
    columns: Columns
    level: float = 0.95
    alpha: float = 0.05
    inclusive: bool = True
    alternative: Alternative = "two-sided"
    stage: Stage = field(default_factory=Stage)
    kept: tuple[pl.Expr, ...] = ()  # conditions that every row must also meet
    failed: pl.Expr | None = None  # the rows to count as missing, where a policy knows better
    paired: bool = True  # whether `ref` comes from the same replication as the estimate beside it
    random_truth: bool = False
    conditions: tuple[str, ...] = ()  # the roles that must be true in a row for it to count

    def __post_init__(self) -> None:
        check_probability("level", self.level)
        check_probability("alpha", self.alpha)
        check_choice("alternative", self.alternative, get_args(Alternative))
        if self.alternative != "two-sided" and self.alpha >= 0.5:
            raise SimperfError(f"A one-sided test needs an alpha below 0.5, not {self.alpha!r}.")

    @cached_property
    def flags(self) -> dict[str, pl.Expr]:
        """For each role that must be judged, true where it is usable."""
        return {role: self.stage.keep(flag) for role, flag in usable(self.columns).items()}

    @cached_property
    def chosen(self) -> tuple[pl.Expr, ...]:
        """All that a row must meet, beside being usable."""
        return (*self.kept, *(self.stage.keep(expression(self.columns[role]) == 1) for role in self.conditions))

    def _sample(self, column: pl.Expr | float, *roles: str) -> Sample:
        flags = (self.flags[role] for role in roles if role in self.flags)
        return Sample(self.stage, expression(column), {}).where(*flags)

    def _output(self, column: pl.Expr | float, *roles: str) -> Sample:
        """Something that a fit produced. A fit with no usable estimate failed, whatever else it reports."""
        return self._sample(column, "estimate", *roles).where(*self.chosen)

    def own(self, role: str) -> Sample:
        """A column that stands on its own, whether or not there is an estimate."""
        return self._sample(self.columns[role], role).where(*self.chosen)

    @cached_property
    def estimate(self) -> Sample:
        return self._output(self.columns["estimate"])

    @cached_property
    def true(self) -> Sample:
        return self._sample(self.columns["true"], "true")

    @cached_property
    def true_mcse(self) -> pl.Expr | None:
        """For the group, the MCSE of a truth that was itself simulated."""
        return self._sample(self.columns["true_mcse"]).max() if "true_mcse" in self.columns else None

    @cached_property
    def scale(self) -> Sample:
        """The truth, as the divisor of a relative measure."""
        return self.true.map(lambda true: true * ~is_near(true, pl.lit(0.0), self._spread))

    @cached_property
    def null(self) -> Sample:
        return self._sample(self.columns.get("null", 0.0), "null")

    @cached_property
    def at_null(self) -> Sample:
        """For each fit, whether the null is true."""
        return self.true.alongside(self.main).combine(partial(is_near, spread=self._spread), self.null)

    @cached_property
    def _spread(self) -> pl.Expr | None:
        """The row's own SE, or else the width of its limits, which tells rounding from an effect at any scale."""
        given = {role: expression(column) for role, column in self.columns.items()}
        se = given["var"].sqrt() if "var" in given else given.get("se")
        if not {"lower", "upper"} <= given.keys():
            return se
        width = given["upper"] - given["lower"]
        return width if se is None else pl.when(se.is_between(0, math.inf, "none")).then(se).otherwise(width)

    @cached_property
    def ref(self) -> Sample:
        ref = self._sample(self.columns["ref"], "ref")
        return ref if ref.conditions else ref.alongside(self.estimate)

    def is_reference(self) -> pl.Expr:
        """For the group, whether its method is the reference."""
        return Sample(self.stage, self.estimate.values.ne_missing(self.ref.values), {}).hits() == 0

    def in_reference(self, value: pl.Expr) -> pl.Expr:
        """A group's value, as the reference method has it in the same scenario. Only a study knows that."""
        raise NotImplementedError

    @cached_property
    def error(self) -> Sample:
        return self.estimate - self.true

    @cached_property
    def scattered(self) -> Sample:
        """What the empirical SE is the SD of: the estimates, or their errors if the truth is drawn each time."""
        return self.error if self.random_truth else self.estimate

    @cached_property
    def ref_scattered(self) -> Sample:
        return self.ref - self.true if self.random_truth else self.ref

    @cached_property
    def se(self) -> Sample:
        return self._output(self.columns["se"], "se") if "se" in self.columns else self.variance.map(pl.Expr.sqrt)

    @cached_property
    def variance(self) -> Sample:
        return self._output(self.columns["var"], "var") if "var" in self.columns else self.se.squared()

    @cached_property
    def p_value(self) -> Sample:
        return self.own("p_value")

    @cached_property
    def main(self) -> Sample:
        """The output whose absence is a failed fit: the estimate, p-value or limits, or else all the user's own."""
        if "estimate" in self.columns:
            return self.estimate
        if "p_value" in self.columns:
            return self.p_value
        if self.has_limits:
            return self.interval().lower
        present = pl.any_horizontal(
            flag for role, flag in self.flags.items() if is_own(role) and not is_condition(role)
        )
        return Sample(self.stage, present, {}).where(self.stage.keep(present), *self.chosen)

    @property
    def has_limits(self) -> bool:
        return "lower" in self.columns or "upper" in self.columns

    def interval(self, alpha: float | None = None) -> Interval:
        """The limits if they are given; otherwise the Wald interval at the level, or at another alpha."""
        if self.has_limits:
            return Limits(*(self._output(limit, "limits") for limit in limits(self.columns)))
        # Rounded so that a level of 0.95 and an alpha of 0.05 share one critical value.
        alpha = round(1 - self.level, 15) if alpha is None else alpha
        critical = critical_value(self.stage, alpha, self.columns.get("df"))
        return Wald(self.estimate, self.se * self._sample(critical, "df"))
