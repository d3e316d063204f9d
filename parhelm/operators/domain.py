"""A mesh divided among the ranks of a DMDA."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from parhelm.core.arrays import Array, ComplexArray
from parhelm.core.errors import InputError
from parhelm.core.grid import shape_text
from parhelm.operators.stencils import Stencil
from parhelm.runtime.petsc import Comm, PETSc

Box = tuple[range, ...]
"""Some nodes: a range of indices on each axis."""


def box_shape(box: Box) -> tuple[int, ...]:
    """Return the shape of an array that covers `box`."""
    return tuple(map(len, box))


def within(inner: Box, outer: Box) -> tuple[slice, ...]:
    """Return the slices that cut `inner` out of an array that covers `outer`."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(a.start - b.start, a.start - b.start + len(a)) for a, b in pairs)


def overlap(one: Box, other: Box) -> Box:
    """Return the nodes that two boxes share."""
    pairs = zip(one, other, strict=True)
    return tuple(range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


class Domain:
    """A DMDA, the box of nodes that this rank owns, and the matrix on them. Collective.

    PETSc's first axis is the fastest, so its axes are parhelm's reversed, and a rank's part of a
    vector is a C-ordered array over `owned`.
    """

    def __init__(self, shape: tuple[int, ...], stencil: Stencil, comm: Comm) -> None:
        self.comm, self.shape, self.radius = comm, shape, stencil.radius
        self.offsets = stencil.offsets(len(shape))
        try:
            self.dmda = PETSc.DMDA().create(
                sizes=shape[::-1],
                stencil_type="box" if stencil.is_compact else "star",
                stencil_width=stencil.radius,
                comm=comm,
            )
        except PETSc.Error:
            raise InputError(
                f"a grid of {shape_text(shape)} nodes is too small to divide among {comm.size} "
                "ranks; use fewer ranks, or more -source_groups or -frequency_groups"
            ) from None
        self.owned: Box = tuple(range(*ends) for ends in self.dmda.getRanges()[::-1])
        self.ghosted: Box = tuple(range(*ends) for ends in self.dmda.getGhostRanges()[::-1])
        self.size = math.prod(box_shape(self.owned))
        self._boxes: list[Box] = comm.allgather(self.owned)
        self._matrix: Any = None
        self._pattern: Array | None = None

    def matrix(self, entries: ComplexArray) -> Any:
        """Return the symmetric PETSc matrix whose rows hold `entries`, shaped (offsets, *owned).

        It is the same object at each call, so that a solver keeps its analysis. Collective.
        """
        if self._matrix is None:
            self._matrix = self.dmda.createMat()
            self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        pointers = np.arange(self.size + 1, dtype=PETSc.IntType) * len(self.offsets)
        rows = entries.reshape(len(self.offsets), -1).T.ravel()
        self._matrix.setValuesCSR(pointers, self._columns().ravel(), rows)
        self._matrix.assemble()
        return self._matrix

    def sparse(self, entries: ComplexArray) -> sparse.csr_matrix:
        """Return the same matrix for SciPy, on a domain of one rank.

        Every row has an entry for each offset. One that would lie outside is a zero on the diagonal.
        """
        if self._pattern is None:
            columns, own = self._columns(), np.arange(self.size, dtype=np.int32)[:, None]
            columns = columns.reshape(self.size, -1).astype(np.int32, copy=False)
            self._pattern = np.where(columns < 0, own, columns).ravel()
        pointers = np.arange(self.size + 1) * len(self.offsets)
        rows = entries.reshape(len(self.offsets), -1).T.ravel()
        return sparse.csr_matrix((rows, self._pattern, pointers), shape=(self.size, self.size))

    def _columns(self) -> Array:
        """Return each owned node's neighbours as global indices; −1, which PETSc skips, if outside."""
        reach = max(map(max, self.offsets))
        numbers = self.dmda.getLGMap().getIndices().reshape(box_shape(self.ghosted))
        numbers = np.pad(numbers, reach, constant_values=-1)
        padded = tuple(range(nodes.start - reach, nodes.stop + reach) for nodes in self.ghosted)
        columns = [numbers[within(shifted(self.owned, offset), padded)] for offset in self.offsets]
        return np.stack(columns, axis=-1)

    def fetch(self, fields: ComplexArray, box: Box) -> ComplexArray:
        """Return `fields` (n, *owned) on any `box` of this rank's choosing. Collective."""
        if self.comm.size == 1:
            return fields[(slice(None), *within(box, self.owned))]
        asked = [overlap(self.owned, other) for other in self.comm.allgather(box)]
        pieces = self.comm.alltoall([fields[(slice(None), *within(b, self.owned))] for b in asked])
        result = np.zeros((len(fields), *box_shape(box)), complex)
        for piece, owned in zip(pieces, self._boxes, strict=True):
            result[(slice(None), *within(overlap(owned, box), box))] = piece
        return result

    def destroy(self) -> None:
        """Free the PETSc objects. Collective."""
        if self._matrix is not None:
            self._matrix.destroy()
        self.dmda.destroy()


def shifted(box: Box, offset: tuple[int, ...]) -> Box:
    """Return `box` moved by `offset`."""
    return tuple(range(r.start + step, r.stop + step) for r, step in zip(box, offset, strict=True))
