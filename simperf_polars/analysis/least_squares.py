"""What terms add to a least-squares fit, in designs where they may overlap in any way.

A term is a block of columns of length 1. Each result has the sum of squares of every column of the outcomes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from simperf_polars.analysis.spline import Floats

Terms = Sequence[int]  # positions among the blocks

_FEW_TERMS, _SMALL, _LARGE = 10, 300, 3_000  # the last two are numbers of dimensions
_ZERO = 1e-9  # a squared length


class Regression:
    """By conjugate gradients, which stay sparse when factors have many levels. Each answer takes a new solve."""

    def __init__(self, blocks: Sequence[sparse.csr_array], outcomes: Floats) -> None:
        self._blocks, self._outcomes = blocks, outcomes

    def explained(self, terms: Terms) -> Floats:
        if not terms:
            return np.zeros(self._outcomes.shape[1])
        design = sparse.hstack([self._blocks[term] for term in terms], format="csr")
        sums = design.T @ self._outcomes
        # All the outcomes are solved as one system. The small ridge keeps rounding error out of the null space.
        gram = design.T @ design + 1e-13 * sparse.eye_array(design.shape[1])
        operator = LinearOperator((sums.size,) * 2, lambda x: (gram @ x.reshape(sums.shape)).ravel(), dtype=float)
        effects, _ = cg(operator, sums.ravel(), rtol=0, atol=1e-8 * np.linalg.norm(self._outcomes))
        return np.asarray((effects.reshape(sums.shape) * sums).sum(axis=0))

    def added_next(self, terms: Terms, fitted: Terms) -> list[Floats]:
        """What each term adds to those that are fitted."""
        before = self.explained(fitted)
        return [self.explained([*fitted, term]) - before for term in terms]

    def added_last(self, terms: Terms, fitted: Terms) -> list[Floats]:
        """What each term adds to those that are fitted and all the other terms."""
        after = self.explained([*fitted, *terms])
        return [after - self.explained([*fitted, *(other for other in terms if other != term)]) for term in terms]


class _DenseRegression(Regression):
    """In the coordinates of the space that the terms span, where one decomposition answers for all of them."""

    def __init__(self, blocks: Sequence[sparse.csr_array], outcomes: Floats) -> None:
        design = sparse.hstack(blocks, format="csr")
        if design.shape[0] <= design.shape[1]:
            self._columns, self._outcomes = design.toarray(), outcomes
        else:
            directions, lengths = _eigen((design.T @ design).toarray())
            self._columns = (directions * lengths).T
            self._outcomes = (directions / lengths).T @ (design.T @ outcomes)
        self._positions = np.split(np.arange(design.shape[1]), np.cumsum([block.shape[1] for block in blocks]))

    def _of(self, terms: Terms) -> Floats:
        return np.asarray(self._columns[:, [at for term in terms for at in self._positions[term]]])

    def _along(self, directions: Floats) -> Floats:
        return np.asarray(((directions.T @ self._outcomes) ** 2).sum(axis=0))

    def explained(self, terms: Terms) -> Floats:
        return self._along(_span(self._of(terms))[0])

    def added_next(self, terms: Terms, fitted: Terms) -> list[Floats]:
        taken, _ = _span(self._of(fitted))
        blocks = (self._of([term]) for term in terms)
        return [self._along(_span(block - taken @ (taken.T @ block))[0]) for block in blocks]

    def added_last(self, terms: Terms, fitted: Terms) -> list[Floats]:
        """Where the columns are whitened together, a direction in which one term has length 1 is its alone."""
        directions, lengths = _span(self._of([*fitted, *terms]))
        whitening, found = directions / lengths, []
        for term in terms:
            axes, own = _span(whitening.T @ self._of([term]))
            found.append(self._along(np.linalg.qr(whitening @ axes[:, own > 1 - 1e-6])[0]))
        return found


def regression_for(blocks: Sequence[sparse.csr_array], outcomes: Floats) -> Regression:
    """The quicker way for this design. Both give the same figures."""
    dimensions = min(len(outcomes), sum(block.shape[1] for block in blocks))
    return (_DenseRegression if dimensions <= (_LARGE if len(blocks) > _FEW_TERMS else _SMALL) else Regression)(
        blocks, outcomes
    )


def _eigen(gram: Any) -> tuple[Floats, Floats]:
    squares, directions = np.linalg.eigh(gram)
    return directions[:, squares > _ZERO], np.sqrt(squares[squares > _ZERO])


def _span(columns: Floats) -> tuple[Floats, Floats]:
    """The left singular vectors and the singular values that are not 0, from the smaller of the two Gram matrices."""
    if len(columns) <= columns.shape[1]:
        return _eigen(columns @ columns.T)
    directions, lengths = _eigen(columns.T @ columns)
    return columns @ (directions / lengths), lengths
