"""A front factored in hierarchically semiseparable (HSS) form.

The front's own unknowns are bisected into clusters. A cluster's coupling to everything else, the
border included, has low rank, so a change of variables leaves most of its unknowns coupled only
within it. Those are eliminated, and the rest pass up to the parent cluster. What survives the root
is eliminated against the border, whose update stays dense.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from parhelm.core.arrays import Array, ComplexArray, IndexArray
from parhelm.linalg.lowrank import interpolative, row_basis
from parhelm.solvers.frontal.dense_kernel import subtract_upper

CLUSTER = 96


@dataclass(frozen=True, eq=False)
class _Skeleton:
    """The rows `gone` of the coupling are `t` times the rows `kept`. Once that is subtracted, the
    unknowns `gone` are eliminated: `inverse` is their block's, and g = inverse · A[gone, kept]."""

    kept: IndexArray
    gone: IndexArray
    t: Array
    inverse: Array
    g: Array

    def forward_substitute(self, x: ComplexArray) -> None:
        gone = x[self.gone] - self.t @ x[self.kept]
        x[self.kept] -= self.g.T @ gone
        x[self.gone] = self.inverse @ gone

    def back_substitute(self, x: ComplexArray) -> None:
        x[self.gone] -= self.g @ x[self.kept]
        x[self.kept] -= self.t.T @ x[self.gone]


@dataclass(frozen=True, eq=False)
class _Rotation:
    """w = Qᴴ L⁻¹ makes the block of the `members` the identity, and their coupling small in all but
    its first rows. Dropping the others adds a positive semidefinite matrix to the Schur complement,
    so the factorization cannot break down: this is Schur compensation."""

    members: IndexArray
    w: Array

    def forward_substitute(self, x: ComplexArray) -> None:
        x[self.members] = self.w @ x[self.members]

    def back_substitute(self, x: ComplexArray) -> None:
        x[self.members] = self.w.conj().T @ x[self.members]


class HSSFront:
    """Factors a front from the upper part of its own `rows`, and sets `update` to −A₂₁ A₁₁⁻¹ A₁₂.

    `ranks` holds each cluster's rank. Multipliers under `growth`, and inverses whose condition is,
    are kept in single precision.
    """

    def __init__(
        self,
        rows: ComplexArray,
        update: ComplexArray,
        tolerance: float,
        growth: float,
        *,
        hermitian: bool,
    ) -> None:
        self._tolerance = tolerance
        self._growth = growth
        self._hermitian = hermitian
        self._steps: list[_Skeleton | _Rotation] = []
        self.ranks: list[int] = []
        self.operations = 0.0
        own = len(rows)
        upper = np.triu(rows[:, :own], 1)
        rows[:, :own] = np.triu(rows[:, :own]) + (upper.conj() if hermitian else upper).T
        self._kept = self._reduce(rows, np.ones(rows.shape[1], bool), 0, own)
        block = rows[np.ix_(self._kept, self._kept)]
        coupling = rows[self._kept, own:]
        inverse, g = self._eliminate(block, coupling)
        subtract_upper(
            update, coupling, g, np.arange(len(g.T) + own, dtype=np.int32), False, hermitian
        )
        self.operations += g.size * len(update) / 2
        self._inverse, self._g = self._stored(block, inverse, g)

    def _eliminate(self, block: ComplexArray, coupling: ComplexArray) -> tuple[Array, Array]:
        self.operations += len(block) ** 3 + len(block) * coupling.size
        both = np.linalg.solve(block, np.hstack([np.eye(len(block)), coupling]))
        return both[:, : len(block)], np.ascontiguousarray(both[:, len(block) :])

    def _stored(
        self, block: ComplexArray, inverse: ComplexArray, *multipliers: Array
    ) -> list[Array]:
        """Return the inverse and the multipliers, each in the precision that its size needs."""
        sizes = [abs(part).max(initial=0) for part in (block, inverse, *multipliers)]
        sizes[:2] = [sizes[0] * sizes[1]]
        kinds = [np.complex64 if size < self._growth else complex for size in sizes]
        return [
            part.astype(kind) for part, kind in zip((inverse, *multipliers), kinds, strict=True)
        ]

    def _reduce(self, rows: ComplexArray, alive: Array, first: int, last: int) -> IndexArray:
        """Return the unknowns that stay coupled, of the cluster from `first` to `last`."""
        members: IndexArray = np.arange(first, last)
        if last - first > CLUSTER:
            middle = (first + last) // 2
            halves = [
                self._reduce(rows, alive, *ends) for ends in ((first, middle), (middle, last))
            ]
            members = np.concatenate(halves)
        alive[members] = False
        others = np.flatnonzero(alive)
        if len(others) and len(members):
            self.operations += len(members) ** 2 * (len(others) / 2 + len(members) / 6)
            step = self._rotate if self._hermitian else self._skeletonize
            members = step(rows, members, others)
            self.ranks.append(len(members))
        alive[members] = True
        return members

    def _skeletonize(self, rows: ComplexArray, members: IndexArray, others: IndexArray) -> Array:
        first, second, t = interpolative(rows[members].take(others, axis=1), self._tolerance)
        kept = members[first]
        gone = members[second]
        if len(gone):
            within = rows[np.ix_(kept, kept)]
            across = rows[np.ix_(gone, kept)]
            coupling = across - t @ within
            block = rows[np.ix_(gone, gone)] - t @ across.T - coupling @ t.T
            inverse, g = self._eliminate(block, coupling)
            rows[np.ix_(kept, kept)] = within - coupling.T @ g
            self.operations += 2 * t.size * len(members)
            inverse, g, t = self._stored(block, inverse, g, t)
            self._steps.append(_Skeleton(kept, gone, t, inverse, g))
        return kept

    def _rotate(self, rows: ComplexArray, members: IndexArray, others: IndexArray) -> Array:
        lower = np.linalg.cholesky(rows[np.ix_(members, members)])
        scaled = linalg.solve_triangular(lower, rows[np.ix_(members, others)], lower=True)
        basis, rank = row_basis(scaled, self._tolerance)
        w = linalg.solve_triangular(lower, basis, lower=True, trans="C").conj().T
        kept = members[:rank]
        coupling = basis[:, :rank].conj().T @ scaled
        own = others < len(rows)
        rows[np.ix_(kept, others)] = coupling
        rows[np.ix_(others[own], kept)] = coupling[:, own].conj().T
        rows[np.ix_(kept, kept)] = np.eye(rank)
        self.operations += scaled.size * (len(members) / 2 + rank) + 3 * len(members) ** 3
        self._steps.append(_Rotation(members, w))
        return kept

    def _blocks(self) -> list[Array]:
        held = [value for step in self._steps for value in vars(step).values() if value.ndim == 2]
        return [*held, self._inverse, self._g]

    @property
    def entries(self) -> int:
        return sum(block.size for block in self._blocks())

    @property
    def nbytes(self) -> int:
        return sum(block.nbytes for block in self._blocks())

    def forward_substitute(self, x: ComplexArray) -> ComplexArray:
        """Turn right-hand sides `x` into half-solutions, and return what the border must lose."""
        for step in self._steps:
            step.forward_substitute(x)
        kept = x[self._kept]
        x[self._kept] = self._inverse @ kept
        return (self._g.T @ kept.conj()).conj() if self._hermitian else self._g.T @ kept

    def back_substitute(self, x: ComplexArray, border: ComplexArray) -> None:
        """Turn half-solutions `x` into solutions, given those on the `border`."""
        x[self._kept] -= self._g @ border
        for step in reversed(self._steps):
            step.back_substitute(x)
