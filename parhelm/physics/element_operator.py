"""What the wave operators on spectral elements share.

The weak form needs no condition on a solid's free surface, and none at an interface that lies on an
edge. The matrix is divided by the mesh's mean cell, so that it has the units of the stencils' matrices.
The model enters only through `moduli`, which autograd differentiates.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from autograd import make_jvp
from autograd.builtins import tuple as traced_tuple
from scipy import sparse

from parhelm.core.arrays import Array, ComplexArray, RealArray
from parhelm.core.boxes import box_shape, whole_box
from parhelm.core.parameters import ANGLES
from parhelm.core.thomsen import Values
from parhelm.discretization.elements import element_kernel
from parhelm.discretization.elements.mesh import ElementMesh
from parhelm.discretization.elements.probes import LatticeReading, Probes, Reading, nodes_of_model
from parhelm.discretization.elements.projection import Projection
from parhelm.discretization.elements.quadrature import Form, Quadrature
from parhelm.discretization.tracing import form_gradient, traced
from parhelm.linalg.sparse_kernel import multiply
from parhelm.physics.wave_operator import Changes, FieldMap, MatrixOperator
from parhelm.runtime.divided_model import Patch
from parhelm.runtime.slabs import exchange
from parhelm.runtime.team import Team

STAND_INS = {"vp": 2.0, "vs": 1.0, "rho": 1.0, "q": 1.0, "qs": 1.0}
"""Harmless values for the nodes of another medium, or of the air. They get no weight. Others are 0."""


class ElementOperator(MatrixOperator):
    """An operator on the elements of a fluid, of a solid, or of a fluid over a solid."""

    mesh: ElementMesh

    pressure_unit = 1.0
    """The pressure for which the fluid's unknown is 1."""

    @abstractmethod
    def forms(self) -> tuple[Form, Form]:
        """Return the weak forms of the elements that have one unknown at a point, and of the others."""

    @abstractmethod
    def medium_moduli(self, values: Values, projection: Projection, is_fluid: bool) -> list[Any]:
        """Return the moduli of one of the `forms`, for the model's `values` on the patch."""

    @abstractmethod
    def reading(
        self, probes: Probes, points: RealArray, component: int, axis: int | None
    ) -> Reading:
        """Return the reading of one component of the field, or of its derivative along an `axis`."""

    @cached_property
    def _geometry(self) -> tuple[Quadrature, list[Projection]]:
        """This rank's points, and the maps to them. The next model on the same mesh uses them again."""
        mesh = self.mesh
        known = self.domain.reusable.get("elements")
        if known is None or known[0].mesh != mesh:
            quadrature = Quadrature(mesh, self.domain.owned, self.forms())
            place = self.patch.grid, self.patch.box
            projections = [Projection(mesh, medium.elements, *place) for medium in quadrature.media]
            known = self.domain.reusable["elements"] = quadrature, projections
        return known

    @property
    def quadrature(self) -> Quadrature:
        return self._geometry[0]

    def moduli(self, patch: Patch, number: int) -> list[Any]:
        """Return the moduli at the points of one of the quadrature's media."""
        projection = self._geometry[1][number]
        left_out = () if self.mesh.is_tilted else ANGLES
        values = {name: array for name, array in patch.values.items() if name not in left_out}
        if not projection.is_used.all():
            values = {
                name: traced.where(projection.is_used, array, STAND_INS.get(name, 0.0))
                for name, array in values.items()
            }
        return self.medium_moduli(values, projection, self.quadrature.media[number].is_fluid)

    def sparse(self, team: Team | None = None) -> sparse.csr_matrix:
        moduli = [self.moduli(self.patch, number) for number in range(len(self.quadrature.media))]
        return self.quadrature.matrix(moduli, self.pressure_unit)

    def matrix(self) -> Any:
        return self.domain.matrix_of_rows(self.sparse(), self.quadrature.nodes)

    def on_elements(self, fields: ComplexArray) -> ComplexArray:
        """Return fields on the nodes of this rank's elements, as columns. Collective."""
        halo = self.domain.halo("elements", self.quadrature.nodes)
        return np.ascontiguousarray(self.domain.columns_on(halo, fields.T))

    def derivative(self, changes: Changes, *, lean: bool = False) -> FieldMap:
        def change_of(number: int) -> Sequence[Array]:
            def moduli(values: Any) -> Any:
                varied = self.patch.replace(dict(zip(changes, values, strict=True)))
                return traced_tuple(self.moduli(varied, number))

            at = tuple(self.patch.values[name] for name in changes)
            return make_jvp(moduli)(at)(tuple(changes.values()))[1]

        matrix = self.quadrature.matrix(list(map(change_of, range(len(self.quadrature.media)))), 0)
        if np.count_nonzero(matrix.data) < matrix.nnz / 2:  # Only the diagonal has changed.
            matrix = matrix.copy()
            matrix.eliminate_zeros()
        return lambda fields: multiply(matrix, self.on_elements(fields)).T

    def correlation(
        self,
        names: Sequence[str] = ("vp",),
        *,
        illuminate: bool = False,
        lean: bool = False,
        changes: Changes | None = None,
    ) -> "ElementCorrelation":
        return ElementCorrelation(self, names, illuminate, changes)

    def values_at(self, points: RealArray) -> dict[str, Array]:
        """Return the model in the cell of each point. It is right for those that reach owned nodes."""
        places = self.mesh.value_places(self.patch.grid, points)
        return {name: self.patch.at(name, places) for name in self.patch.values}

    def rows(self, points: RealArray, component: int, axis: int | None = None) -> Any:
        """Return this rank's part of a `reading` at some points, as a sparse matrix."""
        probes = Probes(self.mesh, self.patch.grid, points)
        return probes.rows(self.reading(probes, points, component, axis), self.domain.owned)

    @cached_property
    def _on_patch(self) -> tuple[Probes, RealArray, Array]:
        """The probes of the patch's nodes, their positions, and which are not above the surface."""
        grid = self.patch.grid
        points = nodes_of_model(grid, self.patch.box)
        columns = tuple(slice(run.start, run.stop) for run in self.patch.box[:-1])
        return Probes(self.mesh, grid, points), points, grid.is_ground(columns).reshape(-1, 1)

    @cached_property
    def _readings(self) -> dict[tuple[int, int | None], LatticeReading]:
        return {}

    def _lattice_reading(self, reading: Reading, unsigned: bool = False) -> LatticeReading:
        for part in reading:
            part.weights[:] *= self._on_patch[2]
        place = self.patch.grid, self.patch.box
        return LatticeReading(self.mesh, self.domain.owned, *place, reading, unsigned)

    def _reading_on_patch(self, component: int, axis: int | None) -> LatticeReading:
        if (component, axis) not in self._readings:
            probes, points, _ = self._on_patch
            reading = self.reading(probes, points, component, axis)
            self._readings[component, axis] = self._lattice_reading(reading)
        return self._readings[component, axis]

    def components_on_model(
        self, fields: ComplexArray, derivative: int | None = None
    ) -> ComplexArray:
        columns = np.ascontiguousarray(fields.T)
        shares = [
            np.moveaxis(self._reading_on_patch(component, derivative).read(columns), -1, 0)
            for component in range(self.mesh.field_components)
        ]
        slab = (self.slab, *whole_box(self.patch.grid.shape[1:]))
        return exchange(self.domain.comm, np.stack(shares, axis=1), self.patch.box, slab)

    def components_from_model(self, values: ComplexArray) -> ComplexArray:
        slab = (self.slab, *whole_box(self.patch.grid.shape[1:]))
        nearby = exchange(self.domain.comm, values, slab, self.patch.box)
        shares = (
            self._reading_on_patch(component, None).spread(np.moveaxis(nearby[:, component], 0, -1))
            for component in range(self.mesh.field_components)
        )
        return np.transpose(sum(shares))

    def illumination(self, energy: RealArray) -> RealArray:
        """`energy` has a value for each unknown here, since a node of the fluid holds several points."""
        probes = self._on_patch[0]
        reading = [
            part
            for component in range(self.mesh.field_components)
            for part in probes.value(component, ~probes.in_fluid | (component == 0))
        ]
        on_patch = self._lattice_reading(reading, unsigned=True).read(energy.reshape(-1, 1))[..., 0]
        cells = math.prod(self.patch.grid.spacing) / math.prod(self.mesh.grid.spacing)
        return (cells * on_patch + self._energy_in_layers(energy)) * self.sensitivity() ** 2

    def _energy_in_layers(self, energy: RealArray) -> RealArray:
        """Return the absorbing layers' energy on the model's ends, whose values fill those layers."""
        quadrature, projections = self._geometry
        on_nodes = np.zeros(math.prod(box_shape(quadrature.nodes)) * self.mesh.components)
        on_nodes[quadrature.rows] = energy
        on_nodes.reshape(-1, self.mesh.components)[:, self.mesh.field_components :] = 0
        pairs = zip(quadrature.media, projections, strict=True)
        return np.sum(
            [projection.gathered(medium.in_layers(on_nodes)) for medium, projection in pairs],
            axis=0,
        )


class ElementCorrelation:
    """Sums ∂/∂m of Re vᵀ A u over blocks of pairs of fields, as products of slopes at the points."""

    def __init__(
        self,
        operator: ElementOperator,
        names: Sequence[str],
        illuminate: bool,
        changes: Changes | None,
    ) -> None:
        self._operator = operator
        self._names = names
        self._changes = changes
        only_mass = set(names) <= {
            "vp",
            "vs",
            "q",
            "qs",
        }  # A fluid's derivatives have none of these.
        self._products = [
            medium.new_products(only_mass and (medium.is_fluid or operator.mesh.auxiliary > 0))
            for medium in operator.quadrature.media
        ]
        self._energy = np.zeros(operator.domain.size) if illuminate else None

    def add(self, u: ComplexArray, v: ComplexArray) -> None:
        """Add a block of pairs. Collective."""
        quadrature = self._operator.quadrature
        near_u = self._operator.on_elements(u)
        # Each rank sums the rows that it owns, so its v is zero on its neighbours' nodes.
        if len(quadrature.rows) == len(near_u):
            near_v = np.ascontiguousarray(v.T)
        else:
            near_v = np.zeros_like(near_u)
            near_v[quadrature.rows] = v.T
        for medium, products in zip(quadrature.media, self._products, strict=True):
            element_kernel.correlate(
                medium.points, near_u.view(float), near_v.view(float), products
            )
        if self._energy is not None:
            parts = np.ascontiguousarray(u.T).view(float)
            self._energy += np.einsum("ij,ij->i", parts, parts)

    def gradient(self, team: Team | None = None) -> RealArray:
        """Return this rank's part of the sum, shaped (names, *patch), and start again from zero."""
        operator = self._operator
        patch = operator.patch
        media = operator.quadrature.media
        sums = [medium.by_modulus(p) for medium, p in zip(media, self._products, strict=True)]
        self._products = [np.zeros_like(products) for products in self._products]

        def form(values: Any) -> Any:
            varied = patch.replace(dict(zip(self._names, values, strict=True)))
            total = 0
            for number, products in enumerate(sums):
                moduli = operator.moduli(varied, number)
                total += sum(traced.sum(moduli[which] * part) for which, part in products.items())
            return total

        at = tuple(patch.values[name] for name in self._names)
        along = self._changes and tuple(self._changes[name] for name in self._names)
        return form_gradient(form, at, along or None).reshape(len(at), *box_shape(patch.box))

    def illumination(self) -> RealArray:
        """Return this rank's part of the pseudo-Hessian of vp, on the patch."""
        assert self._energy is not None
        return self._operator.illumination(self._energy)
