"""The Lippmann-Schwinger operator I − G⁰V, for a model set in a uniform background."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, spatial

from parhelm.core.arrays import ComplexArray, RealArray, along
from parhelm.core.boxes import Box, whole_box, within
from parhelm.discretization.domain import Domain
from parhelm.discretization.medium import AcousticMedium
from parhelm.discretization.mesh import Mesh, OpenMesh
from parhelm.discretization.points import TAPS, sampling_matrix
from parhelm.discretization.stencils import Term
from parhelm.physics.green import KERNELS, Convolution, cell_radius, green
from parhelm.physics.helmholtz import Helmholtz
from parhelm.runtime.divided_model import Patch


class Embedded(Helmholtz):
    """The Helmholtz operator of a model whose cells, one around each node, lie in the background."""

    mesh: OpenMesh

    def __init__(self, patch: Patch, mesh: Mesh, domain: Domain, frequency: complex) -> None:
        super().__init__(patch, mesh, domain, frequency)
        self.patch = dataclasses.replace(
            patch, values={n: v for n, v in patch.values.items() if n != "rho"}
        )

    @property
    def wavenumber(self) -> complex:
        """The background's."""
        return complex(2 * np.pi * self.frequency / self.mesh.background)

    def medium(self, patch: Patch, box: Box) -> AcousticMedium:
        medium = super().medium(patch, box)
        covered: RealArray = np.ones(())
        for axis, nodes in enumerate(medium.box):
            places, grid = self.mesh.places(axis, np.array(nodes)), patch.grid
            inside = np.minimum(places, grid.extent[axis] - places) + grid.spacing[axis] / 2
            covered = covered * along(
                axis, len(box), np.clip(inside / self.mesh.grid.spacing[axis] + 0.5, 0, 1)
            )
        medium.k2 = medium.k2 * covered + self.wavenumber**2 * (1 - covered)
        return medium


class Integral(Embedded):
    """A = (G⁰)⁻¹ − V, with V = k² − k₀². Only V is assembled, which gives A's derivatives."""

    @cached_property
    def terms(self) -> list[Term]:
        return [Term((0,) * self.mesh.grid.ndim, (0.0, -1.0))]

    @cached_property
    def contrast(self) -> ComplexArray:
        """V on the mesh, flat, and zero where the model is the background."""
        medium = self.medium(self.patch, self.domain.owned)
        values = medium.k2[within(self.domain.owned, medium.box)].ravel() - self.wavenumber**2
        return np.where(abs(values) > 1e-13 * abs(self.wavenumber) ** 2, values, 0)

    @cached_property
    def convolve(self) -> Convolution:
        """G⁰."""
        grid = self.mesh.grid
        return Convolution(KERNELS[self.mesh.kernel](self.wavenumber, grid.shape, grid.spacing))

    def scatter(self, fields: ComplexArray) -> ComplexArray:
        """Return G⁰V times each row."""
        return self.convolve(self.contrast * fields)

    def scatter_adjoint(self, fields: ComplexArray) -> ComplexArray:
        """Return (G⁰V)ᴴ times each row."""
        return (self.contrast * self.convolve(fields.conj())).conj()

    def between(self, points: RealArray, others: RealArray) -> ComplexArray:
        """Return G⁰ for each pair; where two nearly meet, about its mean over a cell."""
        grid = self.mesh.grid
        distances = np.maximum(
            spatial.distance.cdist(points, others), 0.6 * cell_radius(grid.spacing)
        )
        return green(self.wavenumber, distances, grid.ndim)

    def sources(self, points: RealArray, derivative: int | None = None) -> Any:
        assert derivative is None
        grid = self.mesh.grid
        places = grid.indices(points)
        is_near = ((places >= -TAPS[0]) & (places < np.array(grid.shape) - TAPS[-1])).all(axis=1)
        near = sampling_matrix(
            self.mesh, whole_box(grid.shape), np.where(is_near[:, None], points, grid.origin)
        )
        far = np.empty((np.count_nonzero(~is_near), grid.size), complex)
        if len(far):
            nodes = np.indices(grid.shape).reshape(grid.ndim, -1).T * grid.spacing + grid.origin
            for row, point in zip(far, points[~is_near], strict=True):
                row[:] = self.between(point[None], nodes)[0]
        each = sparse.identity(len(points), format="csr")
        return Points(
            self, points, sparse.diags(1.0 * is_near) @ near, each[:, ~is_near], far, each
        )

    def receivers(self, points: RealArray) -> Any:
        return (
            sparse.identity(len(points)) * math.prod(self.mesh.grid.spacing) @ self.sources(points)
        )


@dataclass(frozen=True, eq=False)
class Points:
    """Sums of point sources, one for each row of `weights`. By reciprocity they are receivers too.

    A point among the nodes is spread over those `near` it. Any other has its exact field in `far`.
    """

    operator: Integral
    places: RealArray
    near: sparse.csr_matrix
    is_far: sparse.csr_matrix
    far: ComplexArray
    weights: sparse.csr_matrix

    @property
    def shape(self) -> tuple[int, int]:
        return self.weights.shape[0], self.near.shape[1]

    @property
    def _cell(self) -> float:
        return math.prod(self.operator.mesh.grid.spacing)

    def __rmatmul__(self, weights: sparse.spmatrix) -> "Points":
        return dataclasses.replace(self, weights=sparse.csr_matrix(weights @ self.weights))

    def incident(self) -> ComplexArray:
        """Return each row's field in the background."""
        fields = (self.weights @ self.is_far).toarray().astype(complex) @ self.far
        if self.near.count_nonzero():
            fields += self.operator.convolve((self.weights @ self.near).toarray() / self._cell)
        return fields

    def record(self, volume: ComplexArray, points: "Points | None") -> ComplexArray:
        """Return what each row records, a column for each row of `volume` sources and of any `points`."""
        values = self.is_far @ (self.far @ volume.T)
        if self.near.count_nonzero():
            values += self.near @ self.operator.convolve(volume).T / self._cell
        if points is not None:
            values += (
                points.weights @ self.operator.between(points.places, self.places)
            ).T / self._cell
        return self.weights @ values
