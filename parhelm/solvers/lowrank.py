"""Low-rank forms of dense blocks. A tolerance is relative to the block's largest part."""

import numpy as np
from scipy import linalg

from parhelm.core.arrays import ComplexArray, IndexArray

LEAST_BY_GRAM = 1e-6
"""The Gram matrix is the fast way to a block's rank, but it squares the condition number."""


def _triangle(block: ComplexArray) -> ComplexArray:
    """Return R of blockᵀ = Q R."""
    return linalg.qr(block.T, mode="raw", check_finite=False)[1]


def _pivoted_triangle(block: ComplexArray, tolerance: float) -> tuple[ComplexArray, IndexArray]:
    """Return the leading rows of R, and the order, in the pivoted QR factorization of blockᵀ."""
    if tolerance >= LEAST_BY_GRAM:
        gram = linalg.blas.zherk(1.0, block.T, trans=2)
        least = tolerance**2 * gram.diagonal().real.max()
        triangle, order, rank, _ = linalg.lapack.zpstrf(gram, tol=least, overwrite_a=True)
        return np.triu(triangle[:rank]), order - 1
    triangle, order = linalg.qr(_triangle(block), mode="r", pivoting=True, check_finite=False)
    sizes = abs(triangle.diagonal())
    return triangle[: np.count_nonzero(sizes > tolerance * sizes[0])], order


def interpolative(
    block: ComplexArray, tolerance: float
) -> tuple[IndexArray, IndexArray, ComplexArray]:
    """Return rows `kept`, the other rows `gone`, and t with block[gone] ≈ t @ block[kept]."""
    triangle, order = _pivoted_triangle(block, tolerance)
    rank = len(triangle)
    t = triangle[:, rank:]
    if t.size:
        t = linalg.solve_triangular(triangle[:, :rank], t, check_finite=False)
    return order[:rank], order[rank:], t.T


def row_basis(block: ComplexArray, tolerance: float) -> tuple[ComplexArray, int]:
    """Return a unitary Q, and how many rows of Qᴴ @ block are not negligible: they come first."""
    basis, values, _ = linalg.svd(_triangle(block).T, check_finite=False)
    return basis, int(np.count_nonzero(values > tolerance * values[0]))
