"""Sums of squares for any design, each beside the part of it that Monte Carlo noise would give."""

from collections.abc import Collection, Iterable, Sequence
from itertools import combinations
from math import sqrt

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import chdtri

from simperf_polars.analysis.least_squares import Regression, Terms, regression_for
from simperf_polars.analysis.spline import Floats, basis, knots_for

Factor = tuple[str, ...]  # one key, or several of which one determines the others
Term = tuple[Factor, ...]  # one factor or a pair
Levels = NDArray[np.int64]

_CHANCE = 0.01  # that noise alone earns a share for any of the terms
_PROBE_CELLS = 40_000
_TINY = 1e-10  # of the total: what is left of an exact 0
_MOST_SEARCHES = 8


class Anova:
    """Least squares on the groups' values, and on columns that stand for their noise.

    Every sum of squares has four parts: that of the values, and those expected of noise that is independent, that the
    groups of a scenario share in full, and that the `settings` of one method share, as they do their replications.
    """

    def __init__(
        self,
        keys: pl.DataFrame,
        method: Sequence[str],
        settings: Sequence[str],
        continuous: Collection[str],
        values: pl.Series,
        mcses: pl.Series,
    ) -> None:
        self._keys, self._continuous = keys, continuous
        self._codes = {key.name: key.rank("dense").fill_null(0).to_numpy().astype(np.int64) for key in keys}
        mcse, within = mcses.to_numpy()[:, None], [*method, *settings]
        self._scenario = scenario = self._levels(key for key in keys.columns if key not in within)

        def noise(shared_by: Levels) -> Floats:
            return np.asarray(mcse * _probes(shared_by.max() + 1)[shared_by])

        of_settings = noise(_crossed([scenario, self._levels(method)])) if settings else 0 * mcse
        parts = [values.to_numpy()[:, None], noise(np.arange(len(keys))), noise(scenario), of_settings]
        self._starts = np.cumsum([0, *(part.shape[1] for part in parts[:-1])])
        outcomes = np.hstack([part - part.mean(axis=0) for part in parts])
        self._total = self._parts((outcomes**2).sum(axis=0))
        self._noise_variance = float(np.mean(mcse**2))

        factors = self._factors()
        self._terms: list[Term] = [*combinations(factors, 1), *combinations(factors, 2)]
        columns = {factor: self._columns(factor) for factor in factors}
        self._regression = regression_for(
            [_block([columns[factor] for factor in term]) for term in self._terms], outcomes
        )
        additive = Regression(
            [_block([(levels, np.ones((len(keys), 1)))]) for levels in (scenario, self._levels(within))], outcomes
        )
        self._correlation = self._shared_noise(self._total - self._parts(additive.explained([0, 1])))

    def shares(self) -> tuple[dict[tuple[Term, ...], float], float]:
        """The shares of the total, net of noise: of each term or set of terms that go together, and of the rest."""
        singles = [at for at, term in enumerate(self._terms) if len(term) == 1]
        everything = range(len(self._terms))
        sums: dict[tuple[int, ...], Floats] = {}
        rest = self._total - self._parts(self._regression.explained(everything))
        for terms, earlier in ((singles, []), (everything[len(singles) :], singles)):
            own, unplaced = self._divide(terms, earlier)
            sums |= own
            rest += unplaced
        placed = {term for together in sums for term in together}
        sums |= {(term,): np.zeros(4) for term in everything if term not in placed}
        total = self._total[0]
        shares = {tuple(self._terms[at] for at in own): self._signal(sums[own]) / total for own in sorted(sums)}
        return shares, self._signal(rest) / total

    def _divide(self, terms: Terms, earlier: Terms) -> tuple[dict[tuple[int, ...], Floats], Floats]:
        """Divide what these terms add to the earlier ones, and give what could not be placed.

        A term is needed if it adds to all the others. Needed terms share what they explain in proportion to what each
        adds when it comes first plus when it comes last, which in a fully crossed design are equal.
        """
        last = dict(zip(terms, map(self._parts, self._regression.added_last(terms, earlier)), strict=True))
        needed = [term for term in terms if self._signal(last[term])]
        claims = {term: np.maximum(first + last[term], 0) for term, first in self._added(needed, earlier).items()}
        claimed = np.maximum(sum(claims.values()), np.finfo(float).tiny)
        together = self._added_together(needed, earlier)
        sums: dict[tuple[int, ...], Floats] = {(term,): together * (claim / claimed) for term, claim in claims.items()}

        # What is left may be explained by more than one set of the other terms. Take the strongest, one at a time.
        fitted, left = [*earlier, *needed], [term for term in terms if term not in needed]
        for _ in range(_MOST_SEARCHES):
            signals = {term: signal for term, own in self._added(left, fitted).items() if (signal := self._signal(own))}
            if not signals:
                return sums, np.zeros(4)
            best = max(signals, key=signals.__getitem__)
            alike = tuple(term for term in signals if not self._signal(self._added([best], [*fitted, term])[best]))
            sums[alike] = self._added_together(alike, fitted)
            fitted, left = [*fitted, *alike], [term for term in left if term not in alike]
        return sums, self._added_together(left, fitted)

    def _added(self, terms: Terms, fitted: Terms) -> dict[int, Floats]:
        return dict(
            zip(terms, map(self._parts, self._regression.added_next(terms, fitted) if terms else ()), strict=True)
        )

    def _added_together(self, terms: Terms, fitted: Terms) -> Floats:
        return self._parts(self._regression.explained([*fitted, *terms]) - self._regression.explained(fitted))

    def _shared_noise(self, within_scenarios: Floats) -> float:
        """The correlation of methods that share their data, which then differ by less than their MCSEs say."""
        observed, independent, *_ = within_scenarios
        if independent <= _TINY * self._total[1]:
            return 0.0
        return float(np.clip(1 - observed / independent, 0, 1))

    def _signal(self, parts: Floats) -> float:
        """The observed sum of squares less its noise, or 0 if noise alone could have given it."""
        observed, independent, shared, of_settings = map(float, parts)
        if observed <= _TINY * self._total[0]:
            return 0.0
        if independent <= _TINY * self._total[1]:
            return observed
        # The correlation is a rough estimate, so it may raise a term's noise but never lower it.
        noise = max(independent + self._correlation * max(shared - independent, 0), of_settings)
        df = max(independent / self._noise_variance, 1)
        return observed - noise if observed > noise * chdtri(df, _CHANCE / (len(self._terms) + 1)) / df else 0.0

    def _factors(self) -> list[Factor]:
        """The keys, with those joined whose effects cannot be told apart since one key determines the other."""
        counts = {key: self._levels([key]).max() + 1 for key in self._codes}
        factors = {key: {key} for key in counts}
        for pair in combinations([key for key, count in counts.items() if count > 1], 2):
            both = self._levels(pair).max() + 1
            if any(counts[key] == both and key not in self._continuous for key in pair):
                joined = factors[pair[0]] | factors[pair[1]]
                factors |= dict.fromkeys(joined, joined)
        return list(dict.fromkeys(tuple(key for key in counts if key in own) for own in factors.values()))

    def _columns(self, factor: Factor) -> tuple[Levels, Floats]:
        """A factor's levels, and its columns within each: one of ones, or for a continuous factor its spline's."""
        if len(factor) > 1 or factor[0] not in self._continuous:
            return self._levels(factor), np.ones((len(self._scenario), 1))
        x = self._keys[factor[0]].cast(pl.Float64).to_numpy()
        is_known = np.isfinite(x)
        knots = knots_for(x[is_known][np.unique(self._scenario[is_known], return_index=True)[1]])
        spline = np.linalg.qr(basis(np.where(is_known, x, knots[0]), knots))[0]
        return (~is_known).astype(np.int64), spline

    def _levels(self, keys: Iterable[str]) -> Levels:
        return _crossed([np.zeros(len(self._keys), np.int64), *(self._codes[key] for key in keys)])

    def _parts(self, squares: Floats) -> Floats:
        return np.add.reduceat(squares, self._starts)


def _crossed(codes: Sequence[Levels]) -> Levels:
    levels = codes[0]
    for own in codes[1:]:
        levels = np.unique(levels * (own.max() + 1) + own, return_inverse=True)[1]
    return levels


def _block(factors: Sequence[tuple[Levels, Floats]]) -> sparse.csr_array:
    """The columns of a term, each of length 1: for each of its joint levels, the products of its factors' columns."""
    levels, values = _crossed([levels for levels, _ in factors]), factors[0][1]
    for _, own in factors[1:]:
        values = (values[:, :, None] * own[:, None, :]).reshape(len(own), -1)
    size, width = values.shape
    columns = (levels[:, None] * width + np.arange(width)).ravel()
    lengths = np.sqrt(np.bincount(columns, values.ravel() ** 2)).clip(np.finfo(float).tiny)
    return sparse.csr_array((values.ravel() / lengths[columns], columns, np.arange(size + 1) * width))


def _probes(size: int) -> Floats:
    """Columns whose sums of squares, after any fit, add up to what is expected of noise with variance 1.

    The identity gives that exactly. Past 200 groups a few columns of random signs stand in for it.
    """
    count = max(_PROBE_CELLS // size, 4)
    if size <= count:
        return np.eye(size)
    signs: Floats = np.random.default_rng(0).choice([-1.0, 1.0], (size, count))
    return signs / sqrt(count)
