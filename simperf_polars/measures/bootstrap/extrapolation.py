"""Extrapolation in the number of bootstraps (Boos and Zhang 2000), from hypergeometric chances and so with no draws."""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction

import polars as pl

from simperf_polars.errors import SimperfError, check_count, is_number
from simperf_polars.notes import warn
from simperf_polars.notes.expressions import biasing_sizes, skipped_sizes, too_few_bootstraps

_DEFAULT_SIZES = 5


class Extrapolation:
    """The chance of an event among b of a row's bootstraps, as a line in 1/b that is read at `target`.

    The event is that fewer bootstraps of each sort are drawn than `limits(b)` lists. No two sorts can reach their
    limits together. A size b is sound when (b + 1) × `tail` is whole.
    """

    def __init__(
        self, tail: float, limits: Callable[[int], list[int]], target: float, sizes: Sequence[int] | None
    ) -> None:
        if not (is_number(target) and target >= 1):
            raise SimperfError(f"target is a number of bootstraps, such as 1999 or math.inf, not {target!r}.")
        self._tail, self._limits, self._target = tail, limits, target
        self._step = Fraction(tail).limit_denominator(10**9).denominator
        self._given = None if sizes is None else self._checked(sizes)

    def stays_below(self, bootstraps: pl.Expr, counts: Sequence[pl.Expr]) -> pl.Expr:
        """From the number of usable bootstraps in each row, and the number of each sort."""
        rows = pl.struct(bootstraps.alias("bootstraps"), *(x.alias(f"count {i}") for i, x in enumerate(counts)))
        return rows.map_batches(self._evaluate, pl.Float64, is_elementwise=True)

    def _checked(self, sizes: Sequence[int]) -> list[int]:
        if not isinstance(sizes, Iterable):
            raise SimperfError(f"sizes must be a list of numbers of bootstraps, not {sizes!r}.")
        sizes = list(sizes)
        for size in sizes:
            check_count("Each of sizes", size)
        distinct = sorted({int(size) for size in sizes})
        if not self._suffice(distinct):
            raise SimperfError(
                "A line needs two sizes or more. For one size with no extrapolation, make it the target."
            )
        if unsound := [size for size in distinct if (size + 1) % self._step]:
            warn(biasing_sizes(sizes=unsound, tail=self._tail, step=self._step))
        return distinct

    def _suffice(self, sizes: Sequence[int]) -> bool:
        return len(sizes) > 1 or list(sizes) == [self._target]

    def _sizes(self, bootstraps: int) -> list[int]:
        """The given sizes that fit, or else up to five sound ones, spread evenly as far as the largest that fits."""
        if self._given is not None:
            return [size for size in self._given if size <= bootstraps]
        steps = (bootstraps + 1) // self._step
        multiples = {math.ceil(steps * (i + 1) / _DEFAULT_SIZES) for i in range(_DEFAULT_SIZES)}
        return sorted(multiple * self._step - 1 for multiple in multiples - {0})

    def _evaluate(self, rows: pl.Series) -> pl.Series:
        import numpy as np
        from scipy.stats import hypergeom

        table = rows.struct.unnest().cast(pl.Float64).to_numpy()
        complete = ~np.isnan(table).any(axis=1)
        bootstraps, counts = table[:, 0], table[:, 1:]
        self._warn_if_short(int(bootstraps[complete].max(initial=0)))
        values = np.full(len(table), np.nan)
        for total in np.unique(bootstraps[complete]):
            sizes, here = self._sizes(int(total)), complete & (bootstraps == total)
            if not self._suffice(sizes):
                continue
            chances = np.ones((here.sum(), len(sizes)))
            for count, limits in zip(counts[here].T, np.transpose([self._limits(b) for b in sizes]), strict=True):
                distinct, index = np.unique(count, return_inverse=True)  # SciPy is slow, and most counts recur
                chances -= hypergeom.sf(limits - 1, total, distinct[:, None], sizes)[index]
            values[here] = chances @ weights(sizes, self._target)
        return pl.Series(values, nan_to_null=True)

    def _warn_if_short(self, most: int) -> None:
        """A few rows may have lost bootstraps by chance. If all are short, the study's B is too small."""
        if most and self._given is not None and most < self._given[-1]:
            warn(skipped_sizes(largest=self._given[-1]))
        elif most and not self._suffice(self._sizes(most)):
            warn(too_few_bootstraps(needed=2 * self._step - 1))


def weights(sizes: Sequence[int], target: float) -> list[float]:
    """What each size's chance counts for in the least-squares line on 1/size, read at the target."""
    if len(sizes) == 1:
        return [1.0]
    centre = sum(1 / size for size in sizes) / len(sizes)
    deviations = [1 / size - centre for size in sizes]
    reach = (1 / target - centre) / sum(deviation**2 for deviation in deviations)
    return [1 / len(sizes) + reach * deviation for deviation in deviations]
