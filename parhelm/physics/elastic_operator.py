"""What the elastic operators share: their kinds of source and receiver."""

import math
from abc import abstractmethod

import numpy as np
from scipy import sparse

from parhelm.core.arrays import Array, IndexArray, RealArray
from parhelm.core.components import MOTIONS
from parhelm.core.grid import axis_names
from parhelm.discretization.mesh import ElasticMesh
from parhelm.discretization.points import tensor_sampling
from parhelm.physics.wave_operator import MatrixOperator


class ElasticOperator(MatrixOperator):
    """An operator whose unknowns are the components of the displacement u at each node."""

    mesh: ElasticMesh

    @abstractmethod
    def axis_weights(
        self, axis: int, points: RealArray, slope: bool, component: int
    ) -> tuple[IndexArray, RealArray]:
        """Return `line_weights` for whole `points`, whose surroundings may matter."""

    def sensitivity(self) -> RealArray:
        values = self.patch.values
        return 2 * abs(2 * np.pi * self.frequency) ** 2 * values["rho"] / values["vp"]

    def _component(
        self, points: RealArray, component: int, slope: bool = False
    ) -> sparse.csr_matrix:
        """Return the map to one component of u at `points`, or to its derivative along itself."""
        count = self.mesh.components
        by_axis = [
            self.axis_weights(axis, points, slope and axis == component, component)
            for axis in range(count)
        ]
        weights = tensor_sampling(self.domain.owned, by_axis)
        parts = weights.data, count * weights.indices + component, weights.indptr
        return sparse.csr_matrix(parts, shape=(len(points), self.domain.size))

    def _divergence(self, points: RealArray) -> sparse.csr_matrix:
        components = range(self.mesh.components)
        return sum(self._component(points, component, slope=True) for component in components)

    def sources(self, points: RealArray) -> sparse.csr_matrix:
        """Return the right-hand sides −∇δ, or a unit vector times δ."""
        cell = math.prod(self.mesh.grid.spacing)
        kind = self.mesh.source_type
        if kind == "explosive":
            return self._divergence(points) / cell
        return self._component(points, axis_names(self.mesh.components).index(kind[-1])) / cell

    def receivers(self, points: RealArray) -> sparse.csr_matrix:
        """Return a row for each recorded component, for one point after another."""
        parts = [
            self._pressure(points) if name == "p" else self._motion(points, name)
            for name in self.mesh.recorded
        ]
        by_point = np.arange(len(parts) * len(points)).reshape(len(parts), -1).T.ravel()
        return sparse.vstack(parts, "csr")[by_point]

    def _motion(self, points: RealArray, name: str) -> sparse.csr_matrix:
        """Return the map to u along one axis, or to its first or second derivative in time."""
        displacement = self._component(points, axis_names(self.mesh.components).index(name))
        order = MOTIONS.index(self.mesh.receiver_type or "displacement")
        return displacement * (2j * np.pi * self.frequency) ** order if order else displacement

    def _pressure(self, points: RealArray) -> sparse.csr_matrix:
        """Return the map to the pressure −κ ∇·u."""
        at: dict[str, Array] = {name: self.patch.at(name, points) for name in self.patch.values}
        bulk: Array = at["rho"] * (at["vp"] ** 2 - (2 - 2 / self.mesh.components) * at["vs"] ** 2)
        if "q" in at:
            bulk = bulk / (1 - 0.5j / at["q"]) ** 2
        return sparse.diags(-bulk) @ self._divergence(points)
