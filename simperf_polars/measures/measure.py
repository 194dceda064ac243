"""A formula with the facts that tables, plots and comparisons need to know about it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import polars as pl

from simperf_polars.errors import SimperfError, argument, either
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.statistic import Statistic

# For each need that is not simply a role of that name, the sets of roles that meet it.
_WAYS = {"se": [{"se"}, {"var"}], "interval": [{"lower"}, {"upper"}, {"estimate", "se"}, {"estimate", "var"}]}


@dataclass(frozen=True, kw_only=True, eq=False)
class Facts:
    """Plain data, so that a summary file can keep it for a measure that is not in the catalogue."""

    name: str
    label: str
    needs: Sequence[str] = ()
    unit: Literal["", "rate", "percent"] = ""  # a rate is a fraction; a percent is already multiplied by 100
    target: float | Literal["level"] | None = None  # what a sound method would give
    better: Literal["lower", "higher"] | None = None  # for a measure with no target
    unitless: bool = False  # like a rate or a percent, it does not change with the scale of the estimates
    is_test: bool = False  # a rate of rejection: the type I error where the null is true, and elsewhere the power
    is_location: bool = False  # a mean or a quantile, whose differences are judged beside the SD of its rows
    is_quantile: bool = False  # its MCSE comes from order statistics
    is_root: bool = False  # the root of a mean of squares, or a ratio of such
    has_truths_error: bool = False  # its MCSE includes that of a truth that was simulated
    only_spread: bool = False  # blind to where the estimates lie, so alone it cannot rank methods
    needs_coverage: bool = False  # intervals that are too short win it, so a winner must also cover
    needs_fixed_truth: bool = False  # it rests on the estimates' spread, which a truth that varies would widen
    assumes_normal: bool = False  # the standard MCSE does
    plotted: bool = False  # in the report


@dataclass(frozen=True, kw_only=True, eq=False)
class Measure(Facts):
    build: Callable[[Inputs], Statistic]
    set: Literal["core", "standard", "all"] = "all"  # the smallest named set that holds it
    columns: Mapping[str, str | pl.Expr] = field(default_factory=dict)  # by role, any that it needs beside the study's
    compared: Literal["always", "with its set", "on request", "never"] = "on request"  # "all" is a request
    borrows: bool = True  # whether a control variate may adjust it, if it is a smooth function of its own rows
    # The least difference that matters, given the reference's inputs and statistic. By default the shape decides.
    threshold: Callable[[Inputs, Statistic], pl.Expr] = lambda x, statistic: statistic.threshold()

    @property
    def is_paired(self) -> bool:
        """Whether it sets a method against the reference."""
        return "ref" in self.needs

    @property
    def is_comparable(self) -> bool:
        return self.compared != "never" and not self.is_paired

    def facts(self) -> dict[str, Any]:
        return {fact.name: getattr(self, fact.name) for fact in fields(Facts)} | {"needs": list(self.needs)}

    def allowed_by(self, roles: Collection[str]) -> bool:
        return not _unmet(self.needs, roles)

    def check_roles(self, roles: Collection[str]) -> None:
        check_needs(self.name, self.needs, roles)


def measure(label: str, *needs: str, **facts: Any) -> Callable[[Callable[[Inputs], Statistic]], Measure]:
    return lambda build: Measure(name=build.__name__, label=label, needs=needs, build=build, **facts)


def tenth_of_value(x: Inputs, statistic: Statistic) -> pl.Expr:
    """The threshold of a loss or a size, which is judged in proportion even when it is a mean."""
    return statistic.tenth()


def check_needs(what: str, needs: Collection[str], roles: Collection[str]) -> None:
    if unmet := _unmet(needs, roles):
        words = " and ".join(map(_in_words, unmet))
        cure = " With p-values, ask for rejection_rate." if what == "power" and "p_value" in roles else ""
        raise SimperfError(f"{what} needs {words}, which {'was' if len(unmet) == 1 else 'were'} not given.{cure}")


def _unmet(needs: Collection[str], roles: Collection[str]) -> list[str]:
    return [need for need in needs if not any(way <= set(roles) for way in _WAYS.get(need, [{need}]))]


def _in_words(need: str) -> str:
    lower, upper, estimate, se, var = map(argument, ("lower", "upper", "estimate", "se", "var"))
    return {
        "se": f"{se} or {var}",
        "interval": f"an interval ({lower} and {upper}, or {estimate} with {se} or {var})",
        "ref": either("a reference (method, or ref in an expression)", "--method"),
    }.get(need, argument(need))
