"""Every measure, in the order that tables show them."""

from collections.abc import Collection, Iterable

from simperf_polars.errors import SimperfError, argument, check_choice
from simperf_polars.measures import accuracy, estimates, intervals, pairs, rejections, standard_errors
from simperf_polars.measures.measure import Measure

CATALOGUE = {
    item.name: item
    for family in (estimates, accuracy, standard_errors, intervals, rejections, pairs)
    for item in vars(family).values()
    if isinstance(item, Measure)
}
SETS = ("core", "standard", "all")


Measures = str | Measure | Iterable[str | Measure]


def listed(measures: Measures) -> list[str | Measure]:
    return list(measures) if isinstance(measures, Iterable) and not isinstance(measures, str) else [measures]


def choose(measures: Measures, roles: Collection[str], *, as_asked: bool = False) -> list[Measure]:
    """In the catalogue's order, with the user's own after it; or else `as_asked`.

    A set takes whatever the roles allow. A measure asked for by name must have its roles.
    """
    asked = listed(measures)
    if not asked:
        raise SimperfError(f"{argument('measures')} is empty: name a measure, or a set such as 'standard'.")
    chosen: dict[str, Measure] = {}
    for measure in (measure for item in asked for measure in _meant_by(item, roles)):
        if chosen.setdefault(measure.name, measure) is not measure:
            raise SimperfError(f"Two different measures are named {measure.name!r}: give one another name.")
    in_catalogue = {name: chosen[name] for name in CATALOGUE if name in chosen}
    return list((chosen if as_asked else in_catalogue | chosen).values())


def _meant_by(item: str | Measure, roles: Collection[str]) -> list[Measure]:
    if isinstance(item, Measure):
        item.check_roles(roles)
        return [item]
    check_choice("measure", item, [*SETS, *CATALOGUE])
    if item in SETS:
        return [m for m in CATALOGUE.values() if SETS.index(m.set) <= SETS.index(item) and m.allowed_by(roles)]
    CATALOGUE[item].check_roles(roles)
    return [CATALOGUE[item]]
