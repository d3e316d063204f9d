"""A model's values on a box of mesh nodes."""

import numpy as np
from scipy import sparse

from parhelm.core.arrays import Array, ComplexArray, RealArray
from parhelm.core.model import Model
from parhelm.core.resampling import apply_by_axis, resampling_matrix
from parhelm.operators.boundaries import sponge
from parhelm.operators.domain import Box
from parhelm.operators.mesh import Mesh


class Medium:
    """k² and the density on a `box` of nodes, which may reach past the mesh's ends.

    What is resampled is what the wave equation is linear in: the compressibility 1/(ρ vp²), ρ
    along the axes of a difference, and 1/ρ across them. Layers too thin for the mesh then act as
    their long-wave average.
    """

    def __init__(self, model: Model, mesh: Mesh, box: Box, frequency: complex) -> None:
        self.box = box
        self._model, self._mesh = model, mesh
        self._maps = self._resampling(box)
        self._densities: dict[tuple[bool, ...], RealArray] = {}

        # k² = node_factor · resampled(model_factor / vp²)
        self._model_factor: Array | float = 1.0 if model.q is None else (1 - 0.5j / model.q) ** 2
        self._node_factor = (2 * np.pi * frequency) ** 2 * sponge(mesh, [np.array(r) for r in box])
        if model.rho is not None:
            self._model_factor = self._model_factor / model.rho
            self._node_factor = self._node_factor / _positive(self._maps, 1 / model.rho)
        self.k2 = self._to_nodes(model.vp**-2)

    def _resampling(self, box: Box, *, cells: bool = False) -> list[sparse.csr_matrix]:
        grid, mesh = self._model.grid, self._mesh
        matrices = []
        for axis, nodes in enumerate(box):
            step = mesh.grid.spacing[axis] / grid.spacing[axis]
            positions = (mesh.reflect(axis, np.array(nodes))[0] - mesh.first[axis]) * step
            mirror = mesh.is_surface(axis)
            matrices.append(
                resampling_matrix(grid.shape[axis], positions, step, mirror=mirror, cells=cells)
            )
        return matrices

    def _to_nodes(self, slowness_squared: RealArray) -> ComplexArray:
        resampled = apply_by_axis(self._maps, self._model_factor * slowness_squared)
        return np.asarray(self._node_factor * resampled, dtype=complex)

    def density(self, steps: tuple[int, ...]) -> RealArray | None:
        """Return ρ for a term that differences along the axes with `steps`; None if there is none."""
        rho, axes = self._model.rho, tuple(step > 0 for step in steps)
        if rho is None:
            return None
        if axes not in self._densities:
            # A stencil of radius 1 treats the density as constant over each cell.
            maps = self._resampling(self.box, cells=self._mesh.stencil.radius == 1)
            lengthwise = [m if used else None for m, used in zip(maps, axes, strict=True)]
            crosswise = [None if used else m for m, used in zip(maps, axes, strict=True)]
            self._densities[axes] = 1 / _positive(crosswise, 1 / _positive(lengthwise, rho))
        return self._densities[axes]

    def perturb(self, delta_vp: RealArray) -> ComplexArray:
        """Return the change of k² on the box that a small change of the model's vp makes."""
        return self._to_nodes(-2 * delta_vp / self._model.vp**3)

    def pull_back(self, weights: ComplexArray) -> RealArray:
        """Return ∂/∂vp of Re Σ weights · k²: the adjoint of `perturb`."""
        spread = apply_by_axis([m.T for m in self._maps], self._node_factor * weights)
        return -2 * np.real(self._model_factor * spread) / self._model.vp**3

    def pull_back_energy(self, energy: RealArray) -> RealArray:
        """Return `energy` on the box, gathered to the model's nodes and weighted by |∂k²/∂vp|²."""
        wholes = self._resampling(tuple(map(range, self._mesh.grid.shape)))
        maps = [_without_lobes(m.T, whole.T) for m, whole in zip(self._maps, wholes, strict=True)]
        spread = apply_by_axis(maps, np.abs(self._node_factor) ** 2 * energy)
        return spread * np.abs(2 * self._model_factor / self._model.vp**3) ** 2


def _positive(maps: list, values: RealArray) -> RealArray:
    """Resample, and cut off the ringing that an extreme contrast would carry through zero."""
    return np.maximum(apply_by_axis(maps, values), values.min() / 2)


def _without_lobes(part: sparse.spmatrix, whole: sparse.spmatrix) -> sparse.spmatrix:
    """Return `part`, some columns of `whole`, with positive weights that keep the whole's row sums.

    Such a map adds no ripple.
    """
    signed, unsigned = (np.ravel(m.sum(axis=1)) for m in (whole, abs(whole)))
    return sparse.diags(signed / np.where(unsigned > 0, unsigned, 1)) @ abs(part)
