"""The acoustic wave operator at one frequency."""

import math
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from parhelm.core.arrays import ComplexArray, RealArray
from parhelm.core.model import Model
from parhelm.core.resampling import apply_by_axis
from parhelm.operators.assembly import Assembler
from parhelm.operators.boundaries import absorbing_terms
from parhelm.operators.domain import Domain, box_shape, within
from parhelm.operators.medium import Medium
from parhelm.operators.mesh import Mesh
from parhelm.operators.points import lattice_sampling, sampling_matrix


class Helmholtz:
    """A p = −∇·(∇p/ρ) − k² p/ρ, with k = (ω/vp)(1 − i/2Q), on one rank's part of a mesh.

    A is complex symmetric. A block of fields is an array (sources, owned nodes).
    """

    def __init__(self, model: Model, mesh: Mesh, domain: Domain, frequency: complex) -> None:
        self.model, self.mesh, self.domain = model, mesh, domain
        reach = mesh.stencil.radius
        box = tuple(range(nodes.start - reach, nodes.stop + reach) for nodes in domain.owned)
        self.medium = Medium(model, mesh, box, frequency)
        self._terms = mesh.stencil.terms(mesh.grid.spacing) + absorbing_terms(mesh)
        self._assembler = Assembler(mesh, self.medium, domain.owned, frequency)

    def rows(self) -> ComplexArray:
        """Return A's entries on the owned nodes, shaped (offsets, *owned)."""
        return self._assembler.rows(
            (term, term.coefficient(self.medium.k2)) for term in self._terms
        )

    def matrix(self) -> Any:
        """Return A as the domain's PETSc matrix. Collective."""
        return self.domain.matrix(self.rows())

    def derivative_rows(self, delta_vp: RealArray) -> ComplexArray:
        """Return the entries of (∂A/∂vp) δvp, shaped like `rows`."""
        k2, delta = self.medium.k2, self.medium.perturb(delta_vp)
        return self._assembler.rows((t, t.slope(k2) * delta) for t in self._terms if t.slope)

    def slope_rows(self) -> ComplexArray:
        """Return the rows of E, where δA = diag(δk²) E + Eᵀ diag(δk²)."""
        parts = ((term, term.slope(self.medium.k2)) for term in self._terms if term.slope)
        return self._assembler.rows(parts, averaged=False)

    def sources(self, points: RealArray) -> sparse.csr_matrix:
        """Return the right-hand sides δ(x − point)/ρ of unit sources, one a row."""
        strength = np.full(len(points), 1 / math.prod(self.mesh.grid.spacing))
        if self.model.rho is not None:
            indices = self.model.grid.indices(points).T
            strength /= ndimage.map_coordinates(self.model.rho, indices, order=1, mode="nearest")
        return sparse.diags(strength) @ self.receivers(points)

    def receivers(self, points: RealArray) -> sparse.csr_matrix:
        """Return this rank's part of the map from a field to the pressure at `points`."""
        return sampling_matrix(self.mesh, self.domain.owned, points)

    def on_model(self, fields: ComplexArray) -> tuple[slice, ComplexArray]:
        """Return a slab of the model's x indices, and the `fields` at its nodes. Collective."""
        grid, comm = self.model.grid, self.domain.comm
        slab = slice(*(grid.shape[0] * (comm.rank + end) // comm.size for end in (0, 1)))
        axes = [grid.coordinates(axis) for axis in range(grid.ndim)]
        box, maps = lattice_sampling(self.mesh, [axes[0][slab], *axes[1:]])
        nearby = self.domain.fetch(fields.reshape(-1, *box_shape(self.domain.owned)), box)
        return slab, apply_by_axis([None, *maps], nearby)


class Correlation:
    """The adjoint of ∂A/∂vp: sums ∂/∂vp of Re vᵀ A u over blocks of pairs of fields u, v.

    `shifts`, `products` and `energy` are the sums of `correlate`, which a solver may add to itself.
    `energy` is empty unless the correlation is to `illuminate`.
    """

    def __init__(self, operator: Helmholtz, *, illuminate: bool = False) -> None:
        self._operator, self._domain = operator, operator.domain
        self._slopes = operator.slope_rows()
        shape = box_shape(self._domain.ghosted)
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        shifts = np.array(self._domain.offsets) @ strides
        self._slots = {slot: shift for slot, shift in enumerate(shifts) if self._slopes[slot].any()}
        self.shifts = np.unique(np.abs(list(self._slots.values())))
        self.products = np.zeros((len(self.shifts), math.prod(shape)), complex)
        self.energy = np.zeros(math.prod(shape) * illuminate)

    def add(self, u: ComplexArray, v: ComplexArray) -> None:
        """Add a block of pairs. Collective."""
        from parhelm.operators.correlation_kernel import correlate  # Numba is slow to import.

        correlate(self._ghosted(u), self._ghosted(v), self.shifts, self.products, self.energy)

    def _ghosted(self, fields: ComplexArray) -> ComplexArray:
        domain = self._domain
        nearby = domain.fetch(fields.reshape(-1, *box_shape(domain.owned)), domain.ghosted)
        return np.ascontiguousarray(nearby.reshape(len(fields), -1))

    def _owned(self, values: ComplexArray | RealArray) -> Any:
        domain = self._domain
        return values.reshape(box_shape(domain.ghosted))[within(domain.owned, domain.ghosted)]

    def _padded(self, values: Any) -> Any:
        return np.pad(values, self._operator.mesh.stencil.radius)

    def gradient(self) -> RealArray:
        """Return this rank's part of the sum, on the model's nodes."""
        weights = np.zeros(box_shape(self._domain.owned), complex)
        for slot, shift in self._slots.items():
            products = self.products[np.searchsorted(self.shifts, abs(shift))]
            # A pair's product is stored at the first of its two nodes.
            weights += self._slopes[slot] * self._owned(np.roll(products, max(-shift, 0)))
        return self._operator.medium.pull_back(self._padded(weights))

    def illumination(self) -> RealArray:
        """Return this rank's part of the pseudo-Hessian Σ |(∂A/∂vp) u|², on the model's nodes."""
        mass = abs(2 * self._slopes.sum(axis=0)) ** 2
        # The PML's stretch would count a wave there many times over.
        density = self._operator.medium.density((0,) * self._slopes[0].ndim)
        most = 1.0 if density is None else 1 / density.min() ** 2
        energy = np.minimum(mass, most) * self._owned(self.energy)
        return self._operator.medium.pull_back_energy(self._padded(energy))
