"""Words for some of a study's methods, and for some of its scenarios."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from itertools import combinations
from typing import Any

from simperf_polars.analysis.keys import factors
from simperf_polars.report.levels import Levels, key_name, names_its_key
from simperf_polars.report.markup import in_words
from simperf_polars.report.naming import method_in_a_sentence
from simperf_polars.report.page.figures import Figures
from simperf_polars.report.rounding import with_minus

_MOST_NAMED, _MOST_KEYS = 4, 3
_SLACK = 10  # one level in so many is little
_TELLING = 5  # this many scenarios that all share some levels are worth saying so of


class Scope:
    def __init__(self, figures: Figures) -> None:
        settings, scenarios = figures.settings, figures.scenarios
        self._methods = [method_in_a_sentence(name, settings) for name in figures.methods.names()]
        self._has_methods = bool(settings.method)
        self._keys = [key_name(key, settings) for key in scenarios.keys]
        self._is_numeric = [dtype.is_numeric() for dtype in scenarios.values.dtypes]
        self._is_continuous = [key in figures.continuous for key in scenarios.keys]
        self._parts = scenarios.parts()
        self._values = scenarios.values.rows()
        varied = [key for key, column in zip(scenarios.keys, scenarios.values, strict=True) if column.n_unique() > 1]
        self._varied = [scenarios.keys.index(key) for key in varied]
        self.noun = "scenario" if set(varied) <= set(factors(settings)) else "case"
        if varied == [settings.estimand]:
            self.noun = "estimand"

    def who(self, methods: Iterable[int]) -> list[str]:
        """Ways to name them, longest first."""
        names = [self._methods[i] for i in sorted(set(methods))]
        if not self._has_methods:
            return ["The method"]
        if len(names) == len(self._methods) > 1:
            return ["Both methods" if len(names) == 2 else f"All {len(names):,} methods"]
        short = [f"{len(names):,} of the {len(self._methods):,} methods"] if len(names) > 1 else []
        if len(names) <= _MOST_NAMED:
            return [in_words(names), *short]
        return [in_words([*names[:2], f"{len(names) - 2:,} other methods"]), *short]

    def how_many(self, count: int, total: int) -> str:
        """Empty for a study of one scenario."""
        lead = " for" if self.noun == "estimand" else " in"
        if total == 1:
            return f"{lead} the one {self.noun} that applied" if self._varied else ""
        if count == total:
            return f"{lead} both {self.noun}s" if total == 2 else f"{lead} all {total:,} {self.noun}s"
        return f"{lead} {count:,} of {total:,} {self.noun}s"

    def exactly(self, chosen: Collection[int], among: Collection[int]) -> str:
        """These scenarios by the levels that pick out just them; empty if no few levels do."""
        picked, words = self._tightest(chosen, among)
        return words if picked == len(chosen) else ""

    def within(self, chosen: Collection[int], among: Collection[int]) -> str:
        """Levels that hold all these scenarios, and not many others; empty if there are none."""
        picked, words = self._tightest(chosen, among)
        return words if len(chosen) >= _TELLING and picked <= min(len(among) / 2, 4 * len(chosen)) else ""

    def _tightest(self, chosen: Collection[int], among: Collection[int]) -> tuple[int, str]:
        """The simplest conditions that keep these scenarios and the fewest others, with the number that they keep."""
        conditions, kept = {}, {}
        for k in self._varied:
            values = {self._parts[i][k]: self._values[i][k] for i in sorted(among)}
            words, levels = self._condition(k, {self._parts[i][k] for i in chosen}, values)
            if len(levels) < len(values):
                conditions[k], kept[k] = words, {i for i in among if self._parts[i][k] in levels}
        options = (keys for size in range(1, _MOST_KEYS + 1) for keys in combinations(conditions, size))
        sizes = {keys: len(set.intersection(*(kept[k] for k in keys))) for keys in options}
        if not sizes:
            return len(among), ""
        best = min(sizes, key=sizes.__getitem__)
        return sizes[best], f" where {in_words([conditions[k] for k in best])}"

    def _condition(self, k: int, levels: set[str], values: Mapping[str, Any]) -> tuple[str, set[str]]:
        """A few words on key `k` that keep these levels, and all those that they keep. `values` has every level."""
        key, listed = self._keys[k], [level for level in values if level in levels]
        if self._is_numeric[k] and None not in values.values():
            words, spanned = self._span(k, levels, values)
            if self._is_continuous[k] or len(levels) > _MOST_NAMED or (len(levels) > 2 and spanned == levels):
                return words, spanned
        if len(levels) <= _MOST_NAMED:
            return in_words(listed, "or") if names_its_key(listed[0]) else f"{key} = {in_words(listed, 'or')}", levels
        others = [level for level in values if level not in levels]
        return (f"{key} was not {in_words(others, 'or')}", levels) if len(others) < 3 else ("", set(values))

    def _span(self, k: int, levels: set[str], values: Mapping[str, Any]) -> tuple[str, set[str]]:
        """From the least of these levels to the greatest. With gaps, a bound that cuts off little is left out."""
        every = sorted(values, key=values.__getitem__)
        places = [i for i, level in enumerate(every) if level in levels]
        slack = len(every) // _SLACK if places[-1] - places[0] >= len(places) else 0
        start = places[0] if places[0] > slack else 0
        end = places[-1] if places[-1] < len(every) - 1 - slack else len(every) - 1
        key, first, last = self._keys[k], every[start], every[end]
        if self._is_continuous[k]:
            first, last = _bound(values[first], ROUND_FLOOR), _bound(values[last], ROUND_CEILING)
        words = f"{key} ≥ {first}" if end == len(every) - 1 else f"{f'{first} ≤ ' if start else ''}{key} ≤ {last}"
        return words, set(every[start : end + 1])


def _bound(value: float, rounding: str) -> str:
    """To three digits, rounded outwards so that it is still a bound."""
    return with_minus(f"{float(Context(3, rounding).create_decimal(repr(value))):g}")


def some_levels(levels: Levels, chosen: Sequence[int]) -> str:
    """A few of a key's levels by name."""
    names = levels.names(with_keys=levels.values.dtypes[0].is_numeric())
    named = [names[i] for i in chosen[:_MOST_NAMED]]
    return in_words(named if len(chosen) <= _MOST_NAMED else [*named[:2], f"{len(chosen) - 2:,} others"])
