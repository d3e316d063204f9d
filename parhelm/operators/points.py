"""Sources and receivers between the nodes, by a windowed sinc."""

from functools import cache

import numpy as np
from scipy import sparse

from parhelm.core.arrays import IndexArray, RealArray
from parhelm.core.boxes import Box, box_shape
from parhelm.operators.mesh import Mesh
from parhelm.operators.stencils import Stencil

TAPS = np.arange(-3, 5)


@cache
def _design(stencil: Stencil, slope: bool) -> RealArray:
    """Return the taps' weights as Chebyshev series in a point's place within its cell.

    They are the sinc under the window that best reproduces every wave of 4 or more points a
    wavelength, with the stencil's amplitude filter folded in. Long waves weigh most, so that the
    error vanishes as the grid is refined.
    """
    angle = np.linspace(0.02, np.pi / 2 * 1.05, 64)[:, None]
    emphasis = 1 / (0.01 + angle**2)
    places = np.polynomial.chebyshev.chebpts2(12)
    basis = emphasis * np.exp(1j * angle * TAPS)
    target = emphasis * stencil.point_response(angle) * np.exp(0.5j * angle * (places + 1))
    target = target * 1j * angle if slope else target
    stacked = [np.concatenate([matrix.real, matrix.imag]) for matrix in (basis, target)]
    weights = np.linalg.lstsq(stacked[0], stacked[1], rcond=None)[0]
    return np.polynomial.chebyshev.chebfit(places, weights.T, len(places) - 1)


def axis_weights(
    mesh: Mesh, axis: int, positions: RealArray, slope: bool = False
) -> tuple[IndexArray, RealArray]:
    """Return the nodes along `axis` that each position touches, and their weights, each (n, 8).

    With `slope` they give the derivative along it. Weights above a free surface are mirrored below
    it with the opposite sign.
    """
    indices = (positions - mesh.grid.origin[axis]) / mesh.grid.spacing[axis]
    cells = np.floor(indices)
    series = _design(mesh.stencil, slope) / (mesh.grid.spacing[axis] if slope else 1)
    weights = (
        np.polynomial.chebyshev.chebvander(2 * (indices - cells) - 1, len(series) - 1) @ series
    )
    nodes, signs = mesh.reflect(axis, cells.astype(np.int64)[:, None] + TAPS)
    return np.clip(nodes, 0, mesh.grid.shape[axis] - 1), signs * weights


def sampling_matrix(
    mesh: Mesh, box: Box, points: RealArray, derivative: int | None = None
) -> sparse.csr_matrix:
    """Return the part of the map from a field to its values at `points` that `box` holds.

    With a `derivative`, they are those of the slope along that axis.
    """
    columns, weights = np.zeros((len(points), 1), np.int64), np.ones((len(points), 1))
    for axis, owned in enumerate(box):
        nodes, factors = axis_weights(mesh, axis, points[:, axis], axis == derivative)
        factors *= (nodes >= owned.start) & (nodes < owned.stop)
        local = np.clip(nodes - owned.start, 0, len(owned) - 1)
        columns = (columns[:, :, None] * len(owned) + local[:, None]).reshape(len(points), -1)
        weights = (weights[:, :, None] * factors[:, None]).reshape(len(points), -1)
    pointers = np.arange(len(points) + 1) * columns.shape[1]
    shape = len(points), int(np.prod(box_shape(box)))
    matrix = sparse.csr_matrix((weights.ravel(), columns.ravel(), pointers), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def lattice_sampling(
    mesh: Mesh, axes: list[RealArray], derivative: int | None = None
) -> tuple[Box, list[sparse.csr_matrix]]:
    """Return the box of nodes under a lattice of points, and the map from it along each axis."""
    box, matrices = [], []
    for axis, positions in enumerate(axes):
        nodes, weights = axis_weights(mesh, axis, positions, axis == derivative)
        span = range(nodes.min(), nodes.max() + 1) if nodes.size else range(1)
        entries = weights.ravel(), nodes.ravel() - span.start, len(TAPS) * np.arange(len(nodes) + 1)
        box.append(span)
        matrices.append(sparse.csr_matrix(entries, shape=(len(nodes), len(span))))
    return tuple(box), matrices
