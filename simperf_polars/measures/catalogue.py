"""Every measure, in the order that tables show them."""

from collections.abc import Collection, Iterable

from simperf_polars.errors import SimperfError, check_choice
from simperf_polars.measures import accuracy, estimates, intervals, pairs, rejections, standard_errors
from simperf_polars.measures.measure import Measure

CATALOGUE = {
    item.name: item
    for family in (estimates, accuracy, standard_errors, intervals, rejections, pairs)
    for item in vars(family).values()
    if isinstance(item, Measure)
}
SETS = ("core", "standard", "all")


def choose(measures: str | Iterable[str], roles: Collection[str]) -> list[Measure]:
    """A set takes whatever the roles allow; a measure asked for by name must have its roles."""
    names = [measures] if isinstance(measures, str) else list(measures)
    if not names:
        raise SimperfError("measures is empty: name a measure, or a set such as 'standard'.")
    for name in names:
        check_choice("measure", name, [*SETS, *CATALOGUE])
        if name in CATALOGUE:
            CATALOGUE[name].check_roles(roles)
    widest = max((SETS.index(name) for name in names if name in SETS), default=-1)
    return [m for m in CATALOGUE.values() if m.name in names or (SETS.index(m.set) <= widest and m.allowed_by(roles))]
