"""What all wave operators on a mesh share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from autograd import make_jvp, make_vjp
from autograd.builtins import tuple as traced_tuple
from scipy.sparse import csr_matrix

from parhelm.core.arrays import ComplexArray, RealArray
from parhelm.core.boxes import Box, box_shape, share, whole_box, within
from parhelm.core.model import Model
from parhelm.core.resampling import apply_by_axis
from parhelm.operators.discretization import Discretization
from parhelm.operators.domain import Domain
from parhelm.operators.medium import Medium, model_nodes
from parhelm.operators.mesh import Mesh
from parhelm.operators.meshing import choose_mesh
from parhelm.operators.points import lattice_sampling
from parhelm.runtime.divided_model import Patch, divide
from parhelm.runtime.petsc import MPI
from parhelm.runtime.slabs import exchange

CHUNK = 2**17
"""Derivatives are assembled on about this many nodes at a time."""

Changes = Mapping[str, RealArray]
"""Small changes of some of the model's parameters, on an operator's patch."""


class GridOperator(ABC):
    """A complex symmetric A at one frequency, on one rank's part of a mesh.

    A block of fields is an array (sources, owned unknowns). A subclass says how a patch of the model
    gives its assembler's coefficients, and autograd supplies the derivatives of that.
    """

    def __init__(self, patch: Patch, mesh: Mesh, domain: Domain, frequency: complex) -> None:
        self.patch, self.mesh, self.domain, self.frequency = patch, mesh, domain, frequency
        self._lattices: dict[tuple[int, int | None], tuple[Box, list[csr_matrix]]] = {}

    @classmethod
    def alone(cls, model: Model, frequency: float, settings: Discretization) -> Self:
        """Return the operator on one rank. The caller destroys its domain."""
        divided = divide(model)
        mesh = choose_mesh(divided, frequency, settings)
        patch = divided.patch(whole_box(model.grid.shape))
        return cls(patch, mesh, Domain(mesh, MPI.COMM_SELF), frequency)

    @abstractmethod
    def _assembler(self, box: Box) -> Any:
        """Return what turns coefficients into `rows`, `changed_rows` and their `form`."""

    @abstractmethod
    def _coefficients(self, patch: Patch, box: Box) -> Sequence[Any]:
        """Return the arrays and numbers that decide the rows of a `box`."""

    @abstractmethod
    def varying(self, names: Sequence[str]) -> list[tuple[int, int, int]]:
        """Return the entries that depend on some parameters: a slot, and the two components."""

    @abstractmethod
    def sources(self, points: RealArray) -> csr_matrix:
        """Return the right-hand sides of unit sources, one a row."""

    @abstractmethod
    def receivers(self, points: RealArray) -> csr_matrix:
        """Return this rank's part of the map from a field to what is recorded at `points`."""

    def rows(self, box: Box | None = None) -> ComplexArray:
        """Return A's entries on a box, by default the owned nodes, shaped (offsets, …, *box)."""
        box = box or self.domain.owned
        return self._assembler(box).rows(self._coefficients(self.near(box), box))

    def matrix(self) -> Any:
        """Return A as the domain's PETSc matrix. Collective."""
        return self.domain.matrix(self.rows())

    def sparse(self) -> csr_matrix:
        """Return this rank's rows for SciPy, on the ghosted unknowns."""
        return self.domain.sparse(map(self.rows, self.chunks()))

    def chunks(self) -> Iterator[Box]:
        """Yield the owned nodes, a few planes of x at a time."""
        planes, *rest = self.domain.owned
        count = max(min(self.domain.size // CHUNK, len(planes) // 4), 1)
        for part in (share(len(planes), count, number) for number in range(count)):
            yield planes[part.start : part.stop], *rest

    def near(self, box: Box) -> Patch:
        """Return the part of the patch on which the rows of a `box` depend."""
        return self.patch.cut(model_nodes(self.patch.grid, self.mesh, box))

    def derivative_rows(self, changes: Changes, box: Box | None = None) -> ComplexArray:
        """Return the entries of δA for small `changes` of the model, shaped like `rows`."""
        box = box or self.domain.owned
        near, moves = self.near(box), self.patch.replace(changes).cut(self.near(box).box)

        def coefficients(values: Any) -> Any:
            patch = near.replace(dict(zip(changes, values, strict=True)))
            return traced_tuple(self._coefficients(patch, box))

        at, along = (tuple(patch.values[name] for name in changes) for patch in (near, moves))
        return self._assembler(box).changed_rows(*make_jvp(coefficients)(at)(along))

    def add_gradient(
        self,
        total: RealArray,
        names: Sequence[str],
        pairs: ComplexArray,
        box: Box,
        changes: Changes | None = None,
    ) -> None:
        """Add the gradient of ½ Re Σ rows · pairs over a `box` to `total` (names, *patch).

        With `changes`, add that gradient's own change along them instead.
        """
        near, assembler = self.near(box), self._assembler(box)

        def form(values: Any) -> Any:
            patch = near.replace(dict(zip(names, values, strict=True)))
            return assembler.form(self._coefficients(patch, box), pairs)

        def gradient(values: Any) -> Any:
            return make_vjp(form)(values)[0](0.5 + 0j)

        at, place = tuple(near.values[name] for name in names), within(near.box, self.patch.box)
        if changes is None:
            total[place] += np.real(gradient(at))
        else:
            along = tuple(changes[name][place] for name in names)
            total[place] += np.real(make_jvp(gradient)(at)(along)[1])

    def _sensitivity(self) -> RealArray:
        """Return about how large ∂A/∂vp is, on the patch."""
        values = self.patch.values
        return 2 * abs(2 * np.pi * self.frequency) ** 2 / values["vp"] ** 3 / values.get("rho", 1)

    def illumination(self, energy: RealArray) -> RealArray:
        """Return the pseudo-Hessian of vp on the patch, from Σ |u|² on the owned nodes."""
        medium = Medium(self.patch, self.mesh, self.domain.owned, self.frequency)
        return medium.gather(energy) * self._sensitivity() ** 2

    @cached_property
    def _slab(self) -> range:
        return share(self.patch.grid.shape[0], self.domain.comm.size, self.domain.comm.rank)

    def _lattice(self, component: int, derivative: int | None) -> tuple[Box, list[csr_matrix]]:
        if (component, derivative) not in self._lattices:
            axes = [self.patch.grid.coordinates(axis) for axis in range(self.patch.grid.ndim)]
            found = lattice_sampling(
                self.mesh, [axes[0][self._slab], *axes[1:]], derivative, component
            )
            self._lattices[component, derivative] = found
        return self._lattices[component, derivative]

    def components_on_model(
        self, fields: ComplexArray, derivative: int | None = None
    ) -> ComplexArray:
        """Return `fields`, or their `derivative` along an axis, on this rank's slab of the model within
        its team, shaped (fields, components, *slab). Collective."""
        domain, shape = self.domain, (len(self._slab), *self.patch.grid.shape[1:])
        parts = fields.T.reshape(*box_shape(domain.owned), domain.components, len(fields))
        values = np.empty((len(fields), domain.components, *shape), complex)
        for component in range(domain.components):
            (box, maps), each = self._lattice(component, derivative), range(len(fields))
            nearby = exchange(
                domain.comm, parts[..., component, :], (*domain.owned, each), (*box, each)
            )
            values[:, component] = np.moveaxis(apply_by_axis(maps, nearby), -1, 0)
        return values

    def components_from_model(self, values: ComplexArray) -> ComplexArray:
        """Return the transpose of `components_on_model`. Collective."""
        domain, each = self.domain, range(len(values))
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
        values, rows = (
            self.components_on_model(fields, derivative),
            slice(self._slab.start, self._slab.stop),
        )
        return rows, values[:, 0] if self.domain.components == 1 else np.moveaxis(values, 1, -1)
