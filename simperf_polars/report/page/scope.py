"""Words for some of a study's methods, and for some of its scenarios."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import combinations

from simperf_polars.analysis.keys import factors
from simperf_polars.report.levels import Levels, key_name, names_its_key
from simperf_polars.report.markup import in_words
from simperf_polars.report.naming import method_in_a_sentence
from simperf_polars.report.page.figures import Figures

_MOST_NAMED, _MOST_KEYS = 4, 3
_TELLING = 5  # this many scenarios that all share some levels are worth saying so of


class Scope:
    def __init__(self, figures: Figures) -> None:
        settings, scenarios = figures.settings, figures.scenarios
        self._methods = [method_in_a_sentence(name, settings) for name in figures.methods.names()]
        self._has_methods = bool(settings.method)
        self._keys = [key_name(key, settings) for key in scenarios.keys]
        self._is_numeric = [dtype.is_numeric() for dtype in scenarios.values.dtypes]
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

    def at(self, scenario: int) -> str:
        return ", ".join(_named(self._keys[k], self._parts[scenario][k]) for k in self._varied)

    def exactly(self, chosen: Collection[int], among: Collection[int]) -> str:
        """These scenarios by the levels that pick out just them; empty if no few levels do."""
        picked, words = self._tightest(chosen, among)
        return words if picked == len(chosen) else ""

    def within(self, chosen: Collection[int], among: Collection[int]) -> str:
        """Levels that all these scenarios share, and at most half of all do; empty if there are none."""
        picked, words = self._tightest(chosen, among)
        return words if len(chosen) >= _TELLING and picked <= len(among) / 2 else ""

    def _tightest(self, chosen: Collection[int], among: Collection[int]) -> tuple[int, str]:
        """The simplest conditions that keep these scenarios and the fewest others, with the number that they keep."""
        conditions, kept = {}, {}
        for k in self._varied:
            levels = {self._parts[i][k] for i in chosen}
            if words := self._condition(k, levels, {self._parts[i][k]: self._values[i][k] for i in sorted(among)}):
                conditions[k], kept[k] = words, {i for i in among if self._parts[i][k] in levels}
        options = (keys for size in range(1, _MOST_KEYS + 1) for keys in combinations(conditions, size))
        sizes = {keys: len(set.intersection(*(kept[k] for k in keys))) for keys in options}
        if not sizes:
            return len(among), ""
        best = min(sizes, key=sizes.__getitem__)
        return sizes[best], f" where {in_words([conditions[k] for k in best])}"

    def _condition(self, k: int, levels: Collection[str], values: Mapping[str, float | None]) -> str:
        """Empty if it would take too many words, or keep every level. `values` has all the levels of key `k`."""
        every, key = list(values), self._keys[k]
        if len(levels) == len(every):
            return ""
        if self._is_numeric[k] and len(levels) > 2 and None not in values.values():
            every.sort(key=lambda level: values[level] or 0)
            places = [i for i, level in enumerate(every) if level in levels]
            first, last = every[places[0]], every[places[-1]]
            if places[-1] - places[0] < len(places):
                if first == every[0]:
                    return f"{key} ≤ {last}"
                return f"{key} ≥ {first}" if last == every[-1] else f"{first} ≤ {key} ≤ {last}"
        if len(levels) > _MOST_NAMED:
            others = [level for level in every if level not in levels]
            return f"{key} was not {in_words(others, 'or')}" if len(others) < 3 else ""
        return _named(key, in_words([level for level in every if level in levels], "or"))


def _named(key: str, level: str) -> str:
    return level if names_its_key(level) else f"{key} = {level}"


def some_levels(levels: Levels, chosen: Sequence[int]) -> str:
    """A few of a key's levels by name."""
    names = levels.names(with_keys=levels.values.dtypes[0].is_numeric())
    named = [names[i] for i in chosen[:_MOST_NAMED]]
    return in_words(named if len(chosen) <= _MOST_NAMED else [*named[:2], f"{len(chosen) - 2:,} others"])
