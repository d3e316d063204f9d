"""What the solvers and the modelling loop ask of a wave operator, however it is discretized."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_matrix

from parhelm.core.arrays import ComplexArray, IndexArray, RealArray
from parhelm.core.boxes import Box, box_shape, share
from parhelm.core.resampling import apply_by_axis
from parhelm.discretization.domain import Domain
from parhelm.discretization.mesh import Mesh
from parhelm.discretization.points import lattice_sampling
from parhelm.runtime.divided_model import Patch
from parhelm.runtime.slabs import exchange

Changes = Mapping[str, RealArray]
"""Small changes of some of the model's parameters, on an operator's patch."""

FieldMap = Callable[[ComplexArray], ComplexArray]
"""A linear map from one block of fields to another. Collective."""


class GradientSum(Protocol):
    """The adjoint of ∂A/∂m: it sums ∂/∂m of Re vᵀ A u over blocks of pairs of fields u, v."""

    def add(self, u: ComplexArray, v: ComplexArray) -> None:
        """Add a block of pairs. Collective."""

    def gradient(self) -> RealArray:
        """Return this rank's part of the sum, shaped (names, *patch), and start again from zero."""

    def illumination(self) -> RealArray:
        """Return this rank's part of the pseudo-Hessian Σ |(∂A/∂vp) u|², on the patch."""


class PointRows(Protocol):
    """A row for each of some sources or receivers, in the form that the operator's solvers take.

    For a `MatrixOperator` that is a sparse matrix, with a column for each owned unknown.
    """

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows, and of owned unknowns."""

    def __getitem__(self, rows: slice) -> "PointRows":
        """Return some of the rows."""

    def __rmatmul__(self, weights: csr_matrix) -> "PointRows":
        """Return weighted sums of the rows."""


class WaveOperator(ABC):
    """A complex symmetric A at one frequency, on one rank's part of a mesh.

    A block of fields is an array (sources, owned unknowns). A need not be sparse: an operator that
    can assemble it is a `MatrixOperator`.
    """

    def __init__(self, patch: Patch, mesh: Mesh, domain: Domain, frequency: complex) -> None:
        self.patch = patch
        self.mesh = mesh
        self.domain = domain
        self.frequency = frequency
        self._lattices: dict[tuple[int, int | None], tuple[Box, list[csr_matrix]]] = {}

    @abstractmethod
    def derivative(self, changes: Changes, *, lean: bool = False) -> FieldMap:
        """Return δA for small `changes` of the model. One that is `lean` may store less, at a cost."""

    @abstractmethod
    def correlation(
        self,
        names: Sequence[str] = ("vp",),
        *,
        illuminate: bool = False,
        lean: bool = False,
        changes: Changes | None = None,
    ) -> GradientSum:
        """Return an empty sum of gradients in the parameters `names`, which may also `illuminate`.

        With `changes`, it sums the change of that gradient along them, for the same fields.
        """

    @abstractmethod
    def sensitivity(self) -> RealArray:
        """Return about how large ∂A/∂vp is, on the patch."""

    @abstractmethod
    def illumination(self, energy: RealArray) -> RealArray:
        """Return the pseudo-Hessian of vp on the patch, from Σ |u|² on the owned nodes."""

    @abstractmethod
    def line_weights(
        self, axis: int, positions: RealArray, slope: bool, component: int
    ) -> tuple[IndexArray, RealArray]:
        """Return the nodes along an axis that each position touches, and their weights.

        The weights give one component of a field there, or with `slope` its derivative along the axis.
        """

    @abstractmethod
    def sources(self, points: RealArray) -> PointRows:
        """Return the right-hand sides of unit sources, one a row."""

    @abstractmethod
    def receivers(self, points: RealArray) -> PointRows:
        """Return this rank's part of the map from a field to what is recorded at `points`."""

    @cached_property
    def _slab(self) -> range:
        return share(self.patch.grid.shape[0], self.domain.comm.size, self.domain.comm.rank)

    def _lattice(self, component: int, derivative: int | None) -> tuple[Box, list[csr_matrix]]:
        if (component, derivative) not in self._lattices:
            axes = [self.patch.grid.coordinates(axis) for axis in range(self.patch.grid.ndim)]
            axes[0] = axes[0][self._slab]
            by_axis = [
                self.line_weights(axis, positions, axis == derivative, component)
                for axis, positions in enumerate(axes)
            ]
            self._lattices[component, derivative] = lattice_sampling(by_axis)
        return self._lattices[component, derivative]

    def components_on_model(
        self, fields: ComplexArray, derivative: int | None = None
    ) -> ComplexArray:
        """Return `fields`, or their `derivative` along an axis, on this rank's slab of the model within
        its group, shaped (fields, components, *slab). Collective."""
        domain = self.domain
        shape = (len(self._slab), *self.patch.grid.shape[1:])
        parts = fields.T.reshape(*box_shape(domain.owned), domain.components, len(fields))
        values = np.empty((len(fields), domain.components, *shape), complex)
        for component in range(domain.components):
            box, maps = self._lattice(component, derivative)
            each = range(len(fields))
            nearby = exchange(
                domain.comm, parts[..., component, :], (*domain.owned, each), (*box, each)
            )
            values[:, component] = np.moveaxis(apply_by_axis(maps, nearby), -1, 0)
        return values

    def components_from_model(self, values: ComplexArray) -> ComplexArray:
        """Return the transpose of `components_on_model`. Collective."""
        domain = self.domain
        each = range(len(values))
        parts = np.empty((*box_shape(domain.owned), domain.components, len(values)), complex)
        for component in range(domain.components):
            box, maps = self._lattice(component, None)
            spread = apply_by_axis(
                [matrix.T for matrix in maps], np.moveaxis(values[:, component], 0, -1)
            )
            parts[..., component, :] = exchange(
                domain.comm, spread, (*box, each), (*domain.owned, each)
            )
        return parts.reshape(-1, len(values)).T

    def on_model(
        self, fields: ComplexArray, derivative: int | None = None
    ) -> tuple[slice, ComplexArray]:
        """Return the slab's x indices and `components_on_model`, with any components last. Collective."""
        values = self.components_on_model(fields, derivative)
        rows = slice(self._slab.start, self._slab.stop)
        return rows, values[:, 0] if self.domain.components == 1 else np.moveaxis(values, 1, -1)


class MatrixOperator(WaveOperator):
    """A wave operator whose A is a sparse matrix, as are the maps of its sources and receivers."""

    @abstractmethod
    def matrix(self) -> Any:
        """Return A as the domain's PETSc matrix. Collective."""

    @abstractmethod
    def sparse(self) -> csr_matrix:
        """Return this rank's rows for SciPy. On one rank, they are the whole of A."""

    @abstractmethod
    def sources(self, points: RealArray) -> csr_matrix:
        """Return the right-hand sides of unit sources, one a row."""

    @abstractmethod
    def receivers(self, points: RealArray) -> csr_matrix:
        """Return this rank's part of the map from a field to what is recorded at `points`."""
