"""∂A/∂m on blocks of fields, and its adjoint.

Where memory is `lean`, each block is worked a few planes at a time and nothing is stored for a node's
neighbours. That repeats the assembly for each block.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from parhelm.core.arrays import ComplexArray, RealArray
from parhelm.core.boxes import Box, box_shape, grown, overlap, within
from parhelm.discretization.domain import Domain
from parhelm.physics.wave_operator import Changes
from parhelm.runtime.divided_model import Patch
from parhelm.runtime.team import Team


class StencilRows(Protocol):
    """What these derivatives ask of an operator. `GridOperator` describes each part."""

    domain: Domain
    patch: Patch

    def chunks(self, multiple: int = 1) -> Iterator[Box]: ...

    def varying(self, names: Sequence[str]) -> list[tuple[int, int, int]]: ...

    def derivative_rows(self, changes: Changes, box: Box | None = None) -> ComplexArray: ...

    def add_gradient(
        self,
        total: RealArray,
        names: Sequence[str],
        pairs: ComplexArray,
        box: Box,
        changes: Changes | None = None,
    ) -> None: ...

    def illumination(self, energy: RealArray) -> RealArray: ...


def _planes(operator: StencilRows, multiple: int = 1) -> Iterator[tuple[Box, Box, slice]]:
    """Yield each chunk, the ghosted nodes around it, and their run in a flat ghosted field."""
    domain = operator.domain
    plane = math.prod(box_shape(domain.ghosted)[1:]) * domain.components
    for box in operator.chunks(multiple):
        around = overlap(grown(box, domain.radius), domain.ghosted)
        start = (around[0].start - domain.ghosted[0].start) * plane
        yield box, around, slice(start, start + len(around[0]) * plane)


class Derivative:
    """δA, for small `changes` of the model."""

    def __init__(self, operator: StencilRows, changes: Changes, *, lean: bool = False) -> None:
        self._operator = operator
        self._changes = changes
        self._parts = None if lean else list(self._assemble())

    def _assemble(self) -> Iterator[tuple]:
        operator = self._operator
        for box, around, run in _planes(operator):
            rows = operator.derivative_rows(self._changes, box)
            yield operator.domain.sparse([rows], box, around), run

    def __call__(self, fields: ComplexArray) -> ComplexArray:
        """Return δA times each field. Collective."""
        from parhelm.linalg.sparse_kernel import multiply  # Numba is slow to import.

        nearby = np.ascontiguousarray(self._operator.domain.with_ghosts(fields).T)
        products = np.empty(fields.shape[::-1], complex)
        start = 0
        for matrix, run in self._parts or self._assemble():
            stop = start + matrix.shape[0]
            multiply(matrix, nearby[run], products[start:stop])
            start = stop
        return products.T


class Correlation:
    """The adjoint of ∂A/∂m: sums ∂/∂m of Re vᵀ A u over blocks of pairs of fields u, v.

    `shifts`, `products` and `energy` are the sums of `correlate`, which a solver may add to itself.
    `energy` is empty unless the correlation is to `illuminate`.
    """

    def __init__(
        self,
        operator: StencilRows,
        names: Sequence[str] = ("vp",),
        *,
        illuminate: bool = False,
        lean: bool = False,
        changes: Changes | None = None,
    ) -> None:
        """With `changes`, sum the change of that gradient along them, for the same fields."""
        self._operator = operator
        self._names = names
        self._lean = lean
        self._changes = changes
        domain = operator.domain
        shape = *box_shape(domain.ghosted), domain.components
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape) - 1)]
        self._entries = {
            (slot, a, b): int(np.dot(domain.offsets[slot], strides)) + b - a
            for slot, a, b in operator.varying(names)
        }
        self.shifts = np.unique(np.abs(list(self._entries.values())))
        self.products = np.zeros((len(self.shifts), math.prod(shape) * (not lean)), complex)
        self.energy = np.zeros(math.prod(shape) * illuminate)
        self._total = np.zeros((len(names), *box_shape(operator.patch.box)))

    def add(self, u: ComplexArray, v: ComplexArray) -> None:
        """Add a block of pairs. Collective."""
        from parhelm.physics.correlation_kernel import correlate  # Numba is slow to import.

        u, v = (np.ascontiguousarray(self._operator.domain.with_ghosts(w)) for w in (u, v))
        if not self._lean:
            return correlate(u, v, self.shifts, self.products, self.energy)
        for field in u if len(self.energy) else ():
            self.energy += abs(field) ** 2
        for box, around, run in _planes(self._operator):
            products = np.zeros((len(self.shifts), run.stop - run.start), complex)
            near = [np.ascontiguousarray(w[:, run]) for w in (u, v)]
            correlate(near[0], near[1], self.shifts, products, np.zeros(0))
            self._pull_back(products, box, around)

    def _pull_back(self, products: ComplexArray, box: Box, around: Box) -> None:
        domain = self._operator.domain
        count = self._operator.domain.components
        pairs = np.zeros((len(domain.offsets), count, count, *box_shape(box)), complex)
        for (slot, a, b), shift in self._entries.items():
            # A pair's product is stored at the first of its two unknowns.
            stored = np.roll(products[np.searchsorted(self.shifts, abs(shift))], max(-shift, 0))
            pairs[slot, a, b] = stored[a::count].reshape(box_shape(around))[within(box, around)]
        pairs = pairs[:, 0, 0] if count == 1 else pairs
        self._operator.add_gradient(self._total, self._names, pairs, box, self._changes)

    def gradient(self, team: Team | None = None) -> RealArray:
        """Return this rank's part of the sum, as `GradientSum` describes."""
        team = team or Team()
        chunks = [] if self._lean else list(_planes(self._operator, team.size))
        for number, products in team.summed_in_turns([self.products[:, run] for *_, run in chunks]):
            self._pull_back(products, *chunks[number][:2])
        total = self._total
        self._total = np.zeros_like(self._total)
        self.products[:] = 0
        return total

    def illumination(self) -> RealArray:
        """Return this rank's part of the pseudo-Hessian Σ |(∂A/∂vp) u|², on the patch."""
        domain = self._operator.domain
        energy = self.energy.reshape(*box_shape(domain.ghosted), -1).sum(axis=-1)
        return self._operator.illumination(energy[within(domain.owned, domain.ghosted)])
