"""From a stencil's terms to the entries of matrix rows, a whole box of nodes at a time."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from parhelm.core.arrays import Array, ComplexArray, along
from parhelm.operators.boundaries import stretch
from parhelm.operators.domain import Box, box_shape, shifted, within
from parhelm.operators.medium import Medium
from parhelm.operators.mesh import Mesh
from parhelm.operators.stencils import Term

Offset = tuple[int, ...]


class Assembler:
    """Rows of Σ (C T + T C)/2 on the `owned` nodes, where T = Dᵀ b D and C holds a term's c(k²).

    Averaging c between the two nodes of an entry keeps the matrix symmetric, and gives the right
    scattering amplitude at every angle. Rows are arrays shaped (offsets, *owned).
    """

    def __init__(self, mesh: Mesh, medium: Medium, owned: Box, frequency: complex) -> None:
        self._mesh, self._medium, self._owned, self._frequency = mesh, medium, owned, frequency
        self._slots = {offset: i for i, offset in enumerate(mesh.stencil.offsets(len(owned)))}

    def rows(self, parts: Iterable[tuple[Term, Array]], *, averaged: bool = True) -> ComplexArray:
        """Return the rows for terms and their coefficients on the medium's box.

        Without `averaged`, return the rows of Σ C T/2 alone.
        """
        rows = np.zeros((len(self._slots), *box_shape(self._owned)), complex)
        for term, coefficient in parts:
            own = coefficient[within(self._owned, self._medium.box)]
            for offset, coupling in self._couplings(term):
                other = coefficient[within(shifted(self._owned, offset), self._medium.box)]
                rows[self._slots[offset]] += (own + other if averaged else own) * coupling
        for axis in range(len(self._owned)):
            self._fold(rows, axis)
        return rows

    def _couplings(self, term: Term) -> Iterator[tuple[Offset, Array]]:
        """Yield T/2 by offset. Each cell joins all of its corners, with alternating signs."""
        cells = tuple(
            range(r.start - s, r.stop) for r, s in zip(self._owned, term.steps, strict=True)
        )
        weight = self._weight(term, cells) / 2
        for offset in itertools.product(
            *[(-step, 0, step) if step else (0,) for step in term.steps]
        ):
            coupling = weight
            for axis, step in enumerate(term.steps):
                if step:
                    before = coupling[(slice(None),) * axis + (slice(None, -step),)]
                    after = coupling[(slice(None),) * axis + (slice(step, None),)]
                    side = after if offset[axis] > 0 else before
                    coupling = side if offset[axis] else before + after
            yield offset, -coupling if np.count_nonzero(offset) % 2 else coupling

    def _weight(self, term: Term, cells: Box) -> Array:
        """Return b, with the PML's stretch and the differences' lengths, in cells by first corner."""
        mesh, factors = self._mesh, []
        for axis, (step, h) in enumerate(zip(term.steps, mesh.grid.spacing, strict=True)):
            nodes = np.array(cells[axis])
            s = stretch(mesh, axis, nodes + step / 2, self._frequency)
            factor = 1 / (s * (step * h) ** 2) if step else s
            if axis in term.faces:
                ends = [node for node, sign in mesh.mirrors(axis) if sign > 0]
                factor = factor * np.isin(nodes, ends) * 2 / h
            factors.append(along(axis, len(cells), factor))
        weight = np.asarray(math.prod(factors))
        density = self._medium.density(term.steps)
        if density is None:
            return weight
        corners = list(itertools.product(*[(0, step) if step else (0,) for step in term.steps]))
        total = sum(density[within(shifted(cells, corner), self._medium.box)] for corner in corners)
        return weight * (len(corners) / total)

    def _fold(self, rows: ComplexArray, axis: int) -> None:
        """Move entries that reach past an end of `axis` to the mirror images of their nodes."""
        mesh, nodes = self._mesh, self._owned[axis]
        planes = np.moveaxis(rows, axis + 1, 1)
        for offset, slot in self._slots.items():
            targets = np.array(nodes) + offset[axis]
            images, signs = mesh.reflect(axis, targets)
            for plane in np.flatnonzero((targets < 0) | (targets >= mesh.grid.shape[axis])):
                if signs[plane]:
                    folded = (*offset[:axis], images[plane] - nodes[plane], *offset[axis + 1 :])
                    planes[self._slots[folded], plane] += signs[plane] * planes[slot, plane]
                planes[slot, plane] = 0
        for node, sign in mesh.mirrors(axis):
            if sign > 0 and node in nodes:
                planes[:, node - nodes.start] /= 2  # A node on the mirror has half a cell.
