"""A mesh of spectral elements, and the maps between it and positions along one axis."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from parhelm.core.arrays import Array, ComplexArray, IndexArray, RealArray
from parhelm.core.boxes import Box
from parhelm.discretization.elements import basis
from parhelm.discretization.elements.basis import ORDER
from parhelm.discretization.mesh import ElasticMesh


@dataclass(frozen=True)
class ElementAxis:
    """The elements along one axis.

    `edges` bound those within the model, in metres from its origin. The absorbing layers `before`
    and `after` them are elements of complex length, listed from the model outwards.
    """

    edges: tuple[float, ...]
    before: tuple[complex, ...]
    after: tuple[complex, ...]

    @property
    def lengths(self) -> ComplexArray:
        """The length of every element, in order."""
        return np.r_[self.before[::-1], np.diff(self.edges), self.after].astype(complex)

    @property
    def nodes(self) -> int:
        return ORDER * len(self.lengths) + 1

    def places(self, nodes: Array) -> RealArray:
        """Return the metres from the model's origin to `nodes`. A layer's lie on the model's end."""
        elements, points = np.divmod(nodes, ORDER)
        fractional = elements - len(self.before) + basis.POINTS[points]
        return np.interp(fractional, np.arange(len(self.edges)), self.edges)

    def weights(self, places: RealArray, slope: bool) -> tuple[IndexArray, RealArray]:
        """Return the nodes of the element at each place, and their weights, each (places, points).

        The weights give a field's value there, or with `slope` its derivative.
        """
        edges = np.array(self.edges)
        elements = np.searchsorted(edges[1:-1], places, side="right")
        lengths = np.diff(edges)[elements]
        within = (places - edges[elements]) / lengths
        nodes = ORDER * (elements[:, None] + len(self.before)) + np.arange(ORDER + 1)
        return nodes, basis.slopes(within) / lengths[:, None] if slope else basis.values(within)


@dataclass(frozen=True)
class ElementMesh(ElasticMesh):
    """Spectral elements along each of the `axes`.

    Its `grid` counts the nodes, and holds their mean spacing within the model.
    """

    axes: tuple[ElementAxis, ...]

    @property
    def entries(self) -> int:
        neighbours = (ORDER + 2) ** self.grid.ndim  # A node on an edge has more than one inside.
        return self.unknowns * self.components * neighbours

    @property
    def near_field(self) -> float:
        return 0.7 * max(float(np.diff(axis.edges).max()) for axis in self.axes[:-1])

    def places(self, axis: int, indices: Array) -> RealArray:
        return self.axes[axis].places(indices)

    def elements_on(self, nodes: Box) -> Box:
        """Return the elements that hold any of some nodes."""
        return tuple(
            range(max(run.start - 1, 0) // ORDER, min((run.stop - 1) // ORDER + 1, count // ORDER))
            for run, count in zip(nodes, self.grid.shape, strict=True)
        )


def nodes_of(elements: Box) -> Box:
    """Return all the nodes of some elements."""
    return tuple(range(ORDER * run.start, ORDER * run.stop + 1) for run in elements)


def cell_faces(count: int, spacing: float) -> RealArray:
    """Return the ends of the cells that a model's `count` nodes fill, in metres from its origin."""
    return spacing * np.r_[0, np.arange(0.5, count - 1), count - 1]


@lru_cache(maxsize=256)
def model_to_points(
    axis: ElementAxis, elements: range, count: int, spacing: float, held: range
) -> sparse.csr_matrix:
    """Return the map from the `held` ones of a model's `count` nodes to the points of some `elements`.

    Each of the model's nodes fills its cell. A point takes the mean of the cells under its own
    polynomial, so that the quadrature of the model times any polynomial of the element is exact.
    The absorbing layers continue the model's end values.
    """
    faces = cell_faces(count, spacing)
    blocks = []
    for element in elements:
        inner = element - len(axis.before)
        block = np.zeros((ORDER + 1, count))
        if inner < 0:
            block[:, 0] = 1
        elif inner >= len(axis.edges) - 1:
            block[:, -1] = 1
        else:
            low, high = axis.edges[inner : inner + 2]
            within = np.clip((faces - low) / (high - low), 0, 1)
            block = (np.diff(basis.integrals(within), axis=0) / basis.WEIGHTS).T
        blocks.append(sparse.csr_matrix(block[:, held.start : held.stop]))
    return sparse.vstack(blocks, "csr")
