"""A formula with the facts that tables, plots and comparisons need to know about it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Literal

from simperf_polars.errors import SimperfError
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.statistic import Statistic

# Each need, in words, and the sets of roles that meet it.
_NEEDS: dict[str, tuple[str, list[set[str]]]] = {
    "estimate": ("estimate", [{"estimate"}]),
    "true": ("true", [{"true"}]),
    "se": ("se or var", [{"se"}, {"var"}]),
    "interval": (
        "an interval (lower and upper, or estimate with se or var)",
        [{"lower"}, {"upper"}, {"estimate", "se"}, {"estimate", "var"}],
    ),
    "p_value": ("p_value", [{"p_value"}]),
    "ref": ("a reference (method, or ref in an expression)", [{"ref"}]),
    "rep": ("rep", [{"rep"}]),
    "method": ("method", [{"method"}]),
}


@dataclass(frozen=True)
class Measure:
    build: Callable[[Inputs], Statistic]
    label: str
    needs: tuple[str, ...] = ()
    set: Literal["core", "standard", "all"] = "all"  # the smallest named set that holds it
    unit: Literal["", "rate", "percent"] = ""  # a rate is a fraction; a percent is already multiplied by 100
    target: float | Literal["level"] | None = None  # what a sound method would give

    @property
    def name(self) -> str:
        return self.build.__name__

    def allowed_by(self, roles: Collection[str]) -> bool:
        return not _unmet(self.needs, roles)

    def check_roles(self, roles: Collection[str]) -> None:
        check_needs(self.name, self.needs, roles)


def measure(label: str, *needs: str, **facts: Any) -> Callable[[Callable[[Inputs], Statistic]], Measure]:
    return lambda build: Measure(build, label, needs, **facts)


def check_needs(what: str, needs: Collection[str], roles: Collection[str]) -> None:
    if unmet := _unmet(needs, roles):
        raise SimperfError(
            f"{what} needs {' and '.join(unmet)}, which {'was' if len(unmet) == 1 else 'were'} not given."
        )


def _unmet(needs: Collection[str], roles: Collection[str]) -> list[str]:
    return [_NEEDS[need][0] for need in needs if not any(way <= set(roles) for way in _NEEDS[need][1])]
