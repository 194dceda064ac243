"""Random variates, for the distributions that NumPy lacks. Each function draws only from the generator it is given."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from simperf_polars.errors import SimperfError, check_count, check_finite, check_positive, listing

__all__ = ["accept_reject", "inverse_transform", "resample"]

Floats = NDArray[np.float64]
Size = int | Sequence[int]
Vectorised = Callable[[Any], ArrayLike]
_MOST_PROPOSALS = 1_000_000  # at once, and with none accepted
_SIGN = np.int64(-(2**63))


def inverse_transform(
    rng: np.random.Generator,
    size: Size,
    quantile: Vectorised | None = None,
    *,
    cdf: Vectorised | None = None,
    support: tuple[float, float] = (-math.inf, math.inf),
) -> Floats:
    """Draws of quantile(U), for U uniform on (0, 1). Both functions must take arrays.

    Given `cdf` in place of `quantile`, each draw is the least float x with cdf(x) ≥ U, so steps and gaps work.
    `support` keeps the search inside the range where `cdf` is right.
    """
    if (quantile is None) == (cdf is None):
        raise SimperfError("Give quantile or cdf, and not both.")
    u = np.maximum(rng.random(_shape(size)), 2.0**-54)
    if quantile is not None:
        x = _evaluated("quantile", quantile, u)
        if np.isnan(x).any():
            raise SimperfError(f"quantile({u[np.isnan(x)][0]:g}) is NaN.")
        return x
    assert cdf is not None
    if not support[0] < support[1]:
        raise SimperfError(f"support must be (lowest, highest), not {support!r}.")
    return _invert(cdf, u.ravel(), *map(float, support)).reshape(u.shape) if u.size else u


def _invert(cdf: Vectorised, u: Floats, lowest: float, highest: float) -> Floats:
    def probability(x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            p = _evaluated("cdf", cdf, x)
        p = np.where(np.isnan(p) & (x <= 0), 0.0, p)  # a formula for positive values, asked about others
        if (bad := np.isnan(p)).any():
            raise SimperfError(f"cdf({x[bad][0]:g}) is NaN. Give the support in which cdf is right.")
        return p

    def edge(start: float, side: int, limit: float, is_far_enough: Callable[[float], bool]) -> float:
        """Outwards in doubling steps, so that `cdf` is not asked about values far beyond those it must give."""
        x, step = start, 1.0
        while not is_far_enough(probability(np.array([x]))[0]):
            if x == limit and side < 0 and math.isfinite(x):  # the lowest value has mass of its own
                return math.nextafter(x, -math.inf)
            if x == limit or step > 1e308:
                raise SimperfError(f"cdf does not run from 0 to 1: it is {probability(np.array([x]))[0]:g} at {x:g}.")
            x, step = min(max(start + side * step, lowest), highest), step * 2
        return x

    centre, least, most = min(max(0.0, lowest), highest), u.min(), u.max()
    top = edge(centre, 1, highest, lambda p: p >= most)
    bottom = edge(centre, -1, lowest, lambda p: p < least)
    grid = np.linspace(max(bottom, lowest), top, 65)
    if (falls := np.diff(np.clip(probability(grid), 0, 1)) < -1e-9).any():
        raise SimperfError(f"cdf falls near {grid[falls.argmax()]:g}. Give the support in which cdf is right.")
    # Floats in order are consecutive integers, so at most 64 halvings find the very float at which a step rises.
    low, high = (np.full(u.shape, _flip(np.array([x]).view(np.int64))[0]) for x in (bottom, top))
    while (open_ := low + 1 < high).any():
        middle = np.where(open_, (low >> 1) + (high >> 1) + (low & high & 1), high)
        reached = probability(_flip(middle).view(np.float64)) >= u
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return _flip(high).view(np.float64)


def _flip(bits: NDArray[np.int64]) -> NDArray[np.int64]:
    """Between a float's bits and its rank among floats; its own inverse."""
    return np.where(bits < 0, _SIGN - bits, bits)


def accept_reject(rng: np.random.Generator, size: Size, density: Vectorised, proposal: Any, bound: float) -> Floats:
    """Draws from `density`, which need not be normalised, by way of a frozen SciPy distribution.

    The method needs density(x) ≤ bound × proposal's density at x, and raises if it meets an x where that fails.
    """
    check_positive("bound", bound)
    check_finite("bound", bound)
    envelope = getattr(proposal, "pdf", None) or getattr(proposal, "pmf", None)
    if envelope is None or not hasattr(proposal, "rvs"):
        raise SimperfError("proposal must be a frozen SciPy distribution, such as scipy.stats.uniform(0, 1).")
    wanted = math.prod(_shape(size))
    kept: list[Floats] = []
    accepted = proposed = 0
    while accepted < wanted:
        per_draw = (proposed + 2) / (accepted + 1)
        count = min(math.ceil(1.1 * (wanted - accepted) * per_draw) + 16, _MOST_PROPOSALS)
        x = np.asarray(proposal.rvs(size=count, random_state=rng))
        height, ceiling = _evaluated("density", density, x), bound * envelope(x)
        if (bad := ~(height >= 0)).any():
            raise SimperfError(f"density({x[bad][0]:g}) is {height[bad][0]:g}; outside its support it must be 0.")
        if (over := height > ceiling * (1 + 1e-12)).any():
            worst = np.argmax(height[over] / ceiling[over])
            raise SimperfError(
                f"The bound fails: at x = {x[over][worst]:g} the density is "
                f"{bound * height[over][worst] / ceiling[over][worst]:.4g} times the proposal's, above bound={bound:g}."
            )
        kept.append(x[rng.random(count) * ceiling < height])
        accepted, proposed = accepted + len(kept[-1]), proposed + count
        if not accepted and proposed > _MOST_PROPOSALS:
            raise SimperfError(f"None of {proposed:,} proposals was accepted: does the proposal cover the density?")
    return np.concatenate(kept or [np.empty(0)])[:wanted].reshape(size)


def resample(
    rng: np.random.Generator,
    population: Any,
    size: Size | Mapping[Any, int] | None = None,
    *,
    replace: bool = True,
    weights: ArrayLike | str | None = None,
    strata: ArrayLike | str | None = None,
) -> Any:
    """Rows of an array, a list, or a Polars or pandas frame or series. By default, as many as it has.

    `weights` and `strata` give a value for each row, or name a frame's column. Without replacement, weights apply to
    each draw in turn. With `strata`, `size` maps each stratum to its count, or is a total that is shared in
    proportion to the strata's sizes.
    """
    is_frame = isinstance(population, pl.DataFrame | pl.Series) or hasattr(population, "iloc")
    population = population if is_frame else np.asarray(population)
    if not population.shape or not len(population):
        raise SimperfError("population must hold at least one value.")
    chances = None if weights is None else _per_row("weights", weights, population).astype(np.float64)
    if chances is not None and not (np.isfinite(chances).all() and (chances >= 0).all()):
        raise SimperfError("weights must be finite, and 0 or more.")
    size = len(population) if size is None else size
    if strata is None:
        if isinstance(size, Mapping):
            raise SimperfError("A size for each stratum needs strata.")
        rows = _draw(rng, len(population), _shape(size), replace, chances, "the population")
    else:
        members: dict[Any, list[int]] = {}
        for row, label in enumerate(_per_row("strata", strata, population).tolist()):
            members.setdefault(label if label == label else None, []).append(row)  # NaNs are one stratum
        parts = []
        for label, count in _allocation(members, size).items():
            own = np.array(members[label])
            own_chances = None if chances is None else chances[own]
            parts.append(own[_draw(rng, len(own), _shape(count), replace, own_chances, f"stratum {label!r}")])
        rows = np.concatenate(parts, axis=-1)
    if is_frame and rows.ndim > 1:
        raise SimperfError("For a frame or a series, size must be one number.")
    return population.iloc[rows] if hasattr(population, "iloc") else population[rows]


def _draw(
    rng: np.random.Generator, count: int, shape: tuple[int, ...], replace: bool, weights: Floats | None, where: str
) -> NDArray[np.int64]:
    """With a shape of several dimensions, each run along the last is a sample of its own."""
    available = count if weights is None else np.count_nonzero(weights)
    if not math.prod(shape):
        return np.zeros(shape, np.int64)
    if not available or (not replace and shape[-1] > available):
        raise SimperfError(f"Cannot draw {shape[-1]:,} from {where}, where only {available:,} can be chosen.")
    p = None if weights is None else weights / weights.sum()
    if replace:
        return rng.choice(count, shape, p=p)
    return np.reshape([rng.choice(count, shape[-1], replace=False, p=p) for _ in range(math.prod(shape[:-1]))], shape)


def _allocation(members: Mapping[Any, list[int]], size: Any) -> Mapping[Any, int]:
    if isinstance(size, Mapping):
        if size.keys() != members.keys():
            raise SimperfError(f"size must give a count for each stratum: {listing(members)}.")
        return {label: size[label] for label in members}
    check_count("With strata, size", size, least=0)
    sizes = np.array([len(rows) for rows in members.values()])
    counts, remainders = np.divmod(sizes * size, sizes.sum())
    counts[np.argsort(-remainders, kind="stable")[: size - counts.sum()]] += 1
    return dict(zip(members, counts.tolist(), strict=True))


def _per_row(name: str, given: Any, population: Any) -> NDArray[Any]:
    if isinstance(given, str) and given not in getattr(population, "columns", ()):
        raise SimperfError(f"{name}={given!r} is not a column of the population.")
    values = np.asarray(population[given] if isinstance(given, str) else given)
    if values.shape != (len(population),):
        raise SimperfError(f"{name} must have one value for each of the population's {len(population):,} rows.")
    return values


def _shape(size: Any) -> tuple[int, ...]:
    shape = tuple(size) if isinstance(size, list | tuple) else (size,)
    for length in shape:
        check_count("size", length, least=0)
    return shape


def _evaluated(name: str, function: Vectorised, x: NDArray[Any]) -> Floats:
    values = np.asarray(function(x), np.float64)
    if values.shape not in (x.shape, ()):
        raise SimperfError(f"{name} must return one value for each element of the array that it is given.")
    return values if values.shape else np.full(x.shape, values)
