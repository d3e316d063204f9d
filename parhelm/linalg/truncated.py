"""Pivoted QR factorizations that keep no Q, and their truncated solutions (De Roeck, section 4)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from parhelm.core.arrays import IndexArray, RealArray

Product = Callable[[RealArray], RealArray]


@dataclass(frozen=True)
class Triangle:
    """The leading rows of the R with B[:, `order`] = Q R."""

    r: RealArray
    order: IndexArray

    def truncated(self, threshold: float) -> "Triangle":
        """Return the part whose pivots exceed `threshold` times the first."""
        is_small = abs(self.r.diagonal()) <= threshold * abs(self.r[0, 0])
        rank = int(np.argmax(np.r_[is_small, True]))
        return Triangle(self.r[:rank], self.order)

    def normal_solve(self, right: RealArray) -> RealArray:
        """Return the x, zero outside the pivots' columns, with BᵀB x = `right` within them."""
        x, pivots = np.zeros(len(right)), self.order[: len(self.r)]
        x[pivots] = linalg.cho_solve(
            (self.r[:, : len(pivots)], False), right[pivots], check_finite=False
        )
        return x

    def solve(self, forward: Product, adjoint: Product, data: RealArray) -> RealArray:
        """Return the truncated problem's shortest solution.

        The basic one comes from the semi-normal equations and a correction. It is zero off the pivots,
        which leaves a comb in an image, so it is then projected on R's rows.
        """
        x = self.normal_solve(adjoint(data))
        x += self.normal_solve(adjoint(data - forward(x)))
        rows = self.r / self.r.diagonal()[:, None]
        x[self.order] = linalg.solve(rows @ rows.T, rows @ x[self.order], assume_a="pos") @ rows
        return x


def from_normal_equations(gram: RealArray, threshold: float) -> Triangle:
    """Return R from BᵀB, which it overwrites. Pivots under about 1e-8 are lost to the squaring."""
    r, order, rank, _ = linalg.lapack.dpstrf(
        gram.T, tol=threshold**2 * gram.diagonal().max(), overwrite_a=True
    )
    return Triangle(np.triu(r[:rank]), order - 1)


def from_triangle(r: RealArray, order: IndexArray) -> Triangle:
    """Return the pivoted R from an unpivoted one, which it overwrites."""
    pivoted, moves = linalg.qr(r, mode="r", pivoting=True, overwrite_a=True, check_finite=False)
    return Triangle(pivoted, order[moves])


class QuasiGramSchmidt:
    """Stewart's truncated pivoted QR, from products with B and the squared `norms` of its columns.

    `extend` goes on from where it last stopped. Each column costs one product and one adjoint, and
    as much again whenever it must be orthogonalized anew.
    """

    def __init__(self, forward: Product, adjoint: Product, norms: RealArray) -> None:
        self._forward, self._adjoint, self._largest = forward, adjoint, norms.max()
        self._left, self._rank = norms.copy(), 0
        # Pages that stay untouched take no memory.
        self._rows, self._inverse = np.zeros((2, len(norms), len(norms)))
        self._order = np.zeros(len(norms), np.int64)

    def _orthogonal(self, column: int) -> tuple[RealArray, RealArray, float]:
        """Return the x for which q = B x is a column's part across the chosen ones, Bᵀq, and ‖q‖."""
        rank, x = self._rank, np.zeros(len(self._left))
        inverse, chosen = self._inverse[:rank, :rank], self._order[:rank]
        x[column], along = 1, self._rows[:rank, column]
        for _ in range(3):
            x[chosen] -= along @ inverse
            pulled = self._adjoint(q := self._forward(x))
            size, along = float(np.linalg.norm(q)), inverse @ pulled[chosen]
            if np.linalg.norm(along) <= 1e-7 * size:
                break
        return x, pulled, size

    def extend(self, threshold: float) -> Triangle:
        """Return R, down to pivots of `threshold` times the first."""
        while self._left.max() > threshold**2 * self._largest:
            column, rank = int(self._left.argmax()), self._rank
            x, pulled, size = self._orthogonal(column)
            if size**2 < self._left[column] / 2:  # Downdating has lost its norm to rounding.
                self._left[column] = size**2
                continue
            self._order[rank], self._rows[rank], self._rank = column, pulled / size, rank + 1
            self._inverse[rank, : rank + 1] = x[self._order[: rank + 1]] / size
            self._left -= self._rows[rank] ** 2
            self._left[column] = -np.inf
        order = np.r_[self._order[: self._rank], np.flatnonzero(self._left > -np.inf)]
        return Triangle(np.triu(self._rows[: self._rank, order]), order).truncated(threshold)
