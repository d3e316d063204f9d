"""A vector divided evenly among ranks."""

import numpy as np

from parhelm.core.arrays import Array, RealArray
from parhelm.runtime.petsc import Comm


class Partition:
    """Each rank's run of the `size` entries of a real vector."""

    def __init__(self, size: int, comm: Comm) -> None:
        ends = size * np.arange(comm.size + 1) // comm.size
        self._comm, self._size, self._counts = comm, size, np.diff(ends)
        self._own = slice(ends[comm.rank], ends[comm.rank + 1])

    def part(self, whole: Array) -> Array:
        """Return this rank's run of an array, flattened."""
        return whole.ravel()[self._own].copy()

    def whole(self, part: RealArray) -> RealArray:
        """Return the whole vector on every rank. Collective."""
        whole = np.empty(self._size)
        self._comm.Allgatherv(np.ascontiguousarray(part), (whole, self._counts))
        return whole

    def on_root(self, part: RealArray) -> RealArray:
        """Return the whole vector on the first rank, and an empty one elsewhere. Collective."""
        whole = np.empty(self._size if self._comm.rank == 0 else 0)
        self._comm.Gatherv(np.ascontiguousarray(part), (whole, self._counts))
        return whole

    def from_root(self, whole: RealArray | None) -> RealArray:
        """Return this rank's run of a vector that the first rank holds. Collective."""
        part = np.empty(self._counts[self._comm.rank])
        self._comm.Scatterv(None if whole is None else (whole, self._counts), part)
        return part
