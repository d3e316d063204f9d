"""What the solvers and the modelling loop ask of a wave operator, however it is discretized."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_matrix

from parhelm.core.arrays import ComplexArray, RealArray
from parhelm.core.attenuation import loss_rate
from parhelm.core.boxes import share
from parhelm.discretization.domain import Domain
from parhelm.discretization.mesh import Mesh
from parhelm.runtime.divided_model import Patch
from parhelm.runtime.team import Team

Changes = Mapping[str, RealArray]
"""Small changes of some of the model's parameters, on an operator's patch."""

FieldMap = Callable[[ComplexArray], ComplexArray]
"""A linear map from one block of fields to another. Collective."""


class GradientSum(Protocol):
    """The adjoint of ∂A/∂m: it sums ∂/∂m of Re vᵀ A u over blocks of pairs of fields u, v."""

    def add(self, u: ComplexArray, v: ComplexArray) -> None:
        """Add a block of pairs. Collective."""

    def gradient(self, team: Team | None = None) -> RealArray:
        """Return this rank's part of the sum, shaped (names, *patch), and start again from zero.

        The ranks of a `team` call this together, and may take over parts of one another's sums.
        """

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
        self.loss_rate = loss_rate(frequency, patch.reference_frequency)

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
    def sources(self, points: RealArray) -> PointRows:
        """Return the right-hand sides of unit sources, one a row."""

    @abstractmethod
    def receivers(self, points: RealArray) -> PointRows:
        """Return this rank's part of the map from a field to what is recorded at `points`."""

    @cached_property
    def slab(self) -> range:
        """The model's indices of x on which this rank of a group returns fields."""
        return share(self.patch.grid.shape[0], self.domain.comm.size, self.domain.comm.rank)

    @abstractmethod
    def components_on_model(
        self, fields: ComplexArray, derivative: int | None = None
    ) -> ComplexArray:
        """Return `fields`, or their `derivative` along an axis, on this rank's `slab` of the model,
        shaped (fields, components, *slab). Collective."""

    @abstractmethod
    def components_from_model(self, values: ComplexArray) -> ComplexArray:
        """Return the transpose of `components_on_model`. Collective."""

    def on_model(
        self, fields: ComplexArray, derivative: int | None = None
    ) -> tuple[slice, ComplexArray]:
        """Return the slab's x indices and `components_on_model`, with any components last. Collective."""
        values = self.components_on_model(fields, derivative)
        rows = slice(self.slab.start, self.slab.stop)
        return rows, values[:, 0] if values.shape[1] == 1 else np.moveaxis(values, 1, -1)


class MatrixOperator(WaveOperator):
    """A wave operator whose A is a sparse matrix, as are the maps of its sources and receivers."""

    @abstractmethod
    def matrix(self) -> Any:
        """Return A as the domain's PETSc matrix. Collective."""

    @abstractmethod
    def sparse(self, team: Team | None = None) -> csr_matrix:
        """Return this rank's rows for SciPy. On one rank, they are the whole of A.

        The ranks of a `team` call this together, and may divide the work.
        """

    @abstractmethod
    def sources(self, points: RealArray) -> csr_matrix:
        """Return the right-hand sides of unit sources, one a row."""

    @abstractmethod
    def receivers(self, points: RealArray) -> csr_matrix:
        """Return this rank's part of the map from a field to what is recorded at `points`."""
