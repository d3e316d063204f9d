"""A factored matrix, and substitution that passes over the fronts that cannot matter."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from parhelm.core.arrays import Array, ComplexArray, IndexArray, RealArray
from parhelm.solvers.frontal import factor_kernel, substitution_kernel
from parhelm.solvers.frontal.dissection import Tree
from parhelm.solvers.frontal.factor_kernel import PANEL, Panels, Work
from parhelm.solvers.frontal.hss import HSSFront
from parhelm.solvers.frontal.substitution_kernel import LANES, Pruned

SINGLE_ROUNDING = 2.0**-23
LEAST_COMPRESSED = 128
"""Fronts that eliminate fewer unknowns stay dense."""


class Factor:
    """L D Lᵀ, or L D Lᴴ if `hermitian`, of matrices that share a `tree`.

    With a `tolerance`, large fronts are in HSS form. A symmetric factor then also keeps in single
    precision each block whose rounding error is measured to be under the tolerance.
    """

    def __init__(self, tree: Tree, tolerance: float = 0.0, *, hermitian: bool = False) -> None:
        self.tree = tree
        self._tolerance = tolerance
        self._own = np.diff(tree.starts)
        self._orders = np.diff(tree.pointers)
        self._growth = 0.0 if hermitian else max(tolerance / SINGLE_ROUNDING - 1, 0.0)
        self._large = np.flatnonzero(self._own >= (LEAST_COMPRESSED if tolerance else np.inf))
        self.compressed: dict[int, HSSFront] = {}
        counts = -(-self._own // PANEL)
        largest = int((np.minimum(self._own, PANEL) * self._orders).max())
        # This is an upper bound, but pages that stay untouched take no memory.
        room = int(np.delete(self._own * self._orders, self._large).sum())
        self._panels = Panels(
            np.cumsum(counts) - counts,
            np.empty(counts.sum(), np.int64),
            np.empty(room, complex),
            np.empty(room if self._growth else 0, np.complex64),
            np.zeros(2, np.int64),
            np.empty_like(tree.order),
            np.empty(largest, complex),
            np.arange(self._orders.max(), dtype=np.int32),
            hermitian,
        )

    def compute(self, matrix: sparse.csr_matrix) -> None:
        """Factor `matrix`, in place of any earlier one."""
        tree = self.tree
        panels = self._panels
        offsets, room = factor_kernel.stack_offsets(tree, (self._orders - self._own) ** 2)
        front = np.empty((self._own * self._orders).max(), complex)
        local = np.empty(tree.rows.max() + 1, np.int32)
        updates = np.empty(room, complex)
        work = Work(matrix.indptr, matrix.indices, matrix.data, front, local, updates, offsets)
        self._pattern = (matrix.indptr, matrix.indices)
        panels.used[:] = 0
        self.compressed.clear()
        for first, last, is_large in self._runs():
            if not is_large:
                factor_kernel.eliminate(tree, work, panels, first, last, self._growth)
                continue
            rows, update, _ = factor_kernel.assemble(tree, work, first)
            self.compressed[first] = HSSFront(
                rows, update, self._tolerance, self._growth, hermitian=panels.hermitian
            )
            factor_kernel.add_children(tree, work, first, update, len(rows))

    def _runs(self) -> Iterator[tuple[int, int, bool]]:
        """Yield runs of dense fronts, and each compressed front as a run of its own."""
        first = 0
        for front in map(int, self._large):
            yield first, front, False
            yield front, (first := front + 1), True
        yield first, len(self._own), False

    @property
    def entries(self) -> int:
        """The numbers that the factor stores."""
        return int(self._panels.used.sum()) + sum(f.entries for f in self.compressed.values())

    @property
    def nbytes(self) -> int:
        return int(self._panels.used @ [16, 8]) + sum(f.nbytes for f in self.compressed.values())

    @property
    def operations(self) -> float:
        """The complex multiply-adds that made the factor."""
        own, orders = (np.delete(sizes, self._large) * 1.0 for sizes in (self._own, self._orders))
        inverses = np.minimum(own, PANEL) * own * (orders + np.minimum(own, PANEL)) / 2
        dense = ((orders**3 - (orders - own) ** 3) / 6 + inverses).sum()
        return float(dense) + sum(front.operations for front in self.compressed.values())

    def _path(self, width: int) -> ComplexArray:
        """Return zeros with a row for each slot, starting on a cache line."""
        size = (int(self.tree.rows[-1]) + 1) * width
        store = np.zeros(size + LANES, complex)
        return store[-store.ctypes.data // 16 % LANES :][:size].reshape(-1, width)

    def forward_substitute(self, sources: sparse.spmatrix | ComplexArray) -> Pruned:
        """Return the first half of the solution for each row of `sources`."""
        tree = self.tree
        width = sources.shape[0]
        if isinstance(sources, np.ndarray):
            low = np.zeros_like(self._own)
            values = np.asarray(sources.T[tree.order], complex, "C")
            y = Pruned(values.ravel(), tree.starts * width, low, low + width, width)
        else:
            entries = sparse.csr_matrix(sources, dtype=complex)
            pattern = entries.indptr.astype(np.int64), entries.indices.astype(np.int64)
            low, high = substitution_kernel.reach(tree, *pattern)
            offsets = np.r_[0, np.cumsum(self._own * (high - low))]
            width = -(-width // LANES) * LANES
            y = Pruned(np.zeros(offsets[-1], complex), offsets, low, high, width)
            substitution_kernel.fill(tree, *pattern, entries.data, y)
        path = self._path(y.width)
        for first, last, is_large in self._runs():
            if not is_large:
                substitution_kernel.forward_substitute(tree, self._panels, y, path, first, last)
                continue
            own, border = self._rows(first)
            held = self._held(y, first)
            live = path[:, y.low[first] : y.high[first]]
            held += live[own]
            live[own] = 0
            live[border] -= self.compressed[first].forward_substitute(held)
        return y

    def _rows(self, front: int) -> list[Array]:
        rows = self.tree.rows[self.tree.pointers[front] : self.tree.pointers[front + 1]]
        return np.split(rows, [self._own[front]])

    def _held(self, y: Pruned, front: int) -> ComplexArray:
        shape = self._own[front], y.high[front] - y.low[front]
        return y.values[y.offsets[front] : y.offsets[front + 1]].reshape(shape)

    def back_substitute(self, y: Pruned, width: int, unknowns: Array | None = None) -> ComplexArray:
        """Return the first `width` solutions as columns: whole, or at some distinct `unknowns`."""
        tree = self.tree
        size = len(self.tree.order)
        if unknowns is None:
            targets = np.arange(size)
            wanted = np.ones(len(self._own), bool)
        else:
            ends = np.array([0, len(unknowns)])
            targets = np.full(size, -1)
            wanted = substitution_kernel.reach(tree, ends, unknowns.astype(np.int64))[1] > 0
            targets[unknowns] = np.arange(len(unknowns))
        out = np.empty((size if unknowns is None else len(unknowns), width), complex)
        path = self._path(y.width)
        for first, last, is_large in reversed(list(self._runs())):
            if not is_large:
                substitution_kernel.back_substitute(
                    tree, self._panels, y, path, wanted, targets, out, first, last
                )
            elif wanted[first]:
                own, border = self._rows(first)
                values = np.zeros((len(own), y.width), complex)
                values[:, y.low[first] : y.high[first]] = self._held(y, first)
                self.compressed[first].back_substitute(values, path[border])
                path[own] = values
                rows = targets[tree.order[tree.starts[first] : tree.starts[last]]]
                out[rows[rows >= 0]] = values[rows >= 0, :width]
        return out

    def solve(self, sources: sparse.spmatrix | ComplexArray) -> ComplexArray:
        """Return the solution for each row of `sources`."""
        return self.back_substitute(self.forward_substitute(sources), sources.shape[0]).T

    def correlate(
        self, u: Pruned, v: Pruned, shifts: IndexArray, products: ComplexArray, energy: RealArray
    ) -> None:
        """Finish two blocks of solutions from sparse sources, and keep only their correlation."""
        assert not self.compressed
        assert u.width == v.width == u.width // LANES * LANES
        paths = self._path(u.width), self._path(v.width)
        substitution_kernel.back_substitute_and_correlate(
            self.tree, self._panels, (u, v), paths, self._pattern, shifts, products, energy
        )
