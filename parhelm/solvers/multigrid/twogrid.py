"""A two-grid cycle whose coarse waves keep pace with the fine ones, on blocks of sources."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from parhelm.core.arrays import ComplexArray
from parhelm.core.boxes import Box, box_shape
from parhelm.core.errors import RunError
from parhelm.discretization.boundaries import absorbing_terms
from parhelm.discretization.domain import Domain
from parhelm.discretization.medium import AcousticMedium
from parhelm.discretization.stencils import COARSEST_POINTS, STENCILS, Term, compact_terms
from parhelm.linalg import krylov
from parhelm.linalg.sparse_kernel import multiply, update
from parhelm.physics.grid_operator import GridOperator
from parhelm.physics.helmholtz import Helmholtz
from parhelm.physics.wave_operator import WaveOperator
from parhelm.runtime.divided_model import Patch
from parhelm.runtime.petsc import Comm, log_stage
from parhelm.runtime.slabs import exchange
from parhelm.solvers.frontal.pc import Inverse
from parhelm.solvers.interface import Fields, Sources
from parhelm.solvers.ksp import KSPSolver, solver_defaults
from parhelm.solvers.multigrid.coarsening import CoarseMesh, coarsen, transfer_rows
from parhelm.solvers.multigrid.options import ITERATION, KEPT_STRETCH

WEIGHTS = 1.3, 2.5
"""Of the Jacobi steps before the coarse solve, and again after it."""
MEND = "raise -ksp_max_it, -points_per_wavelength or -twogrid_damping, or use -solver multigrid"


class MatchedHelmholtz(Helmholtz):
    """A compact stencil on a coarse mesh, whose waves have the fine one's speed and amplitude.

    k² is multiplied by 1 − i `damping`, which covers what mismatch is left.
    """

    mesh: CoarseMesh

    def __init__(
        self, fine: GridOperator, mesh: CoarseMesh, domain: Domain, damping: float
    ) -> None:
        super().__init__(fine.patch, mesh, domain, fine.frequency)
        self._damping = damping

    @cached_property
    def terms(self) -> list[Term]:
        fitted = compact_terms(self.mesh.grid.spacing, self.mesh.finer.stencil)
        return fitted + absorbing_terms(self.mesh)

    def medium(self, patch: Patch, box: Box) -> AcousticMedium:
        medium = super().medium(patch, box)
        most = (2 * np.pi / COARSEST_POINTS / max(self.mesh.grid.spacing)) ** 2
        medium.k2 = medium.k2 / np.maximum(abs(medium.k2) / most, 1) * (1 - 1j * self._damping)
        return medium


def _around(domain: Domain, box: Box, columns: ComplexArray) -> ComplexArray:
    """Return a block (unknowns, sources) on the nodes of any `box`. Collective."""
    sources = range(columns.shape[1])
    shaped = columns.reshape(*box_shape(domain.owned), len(sources))
    nearby = exchange(domain.comm, shaped, (*domain.owned, sources), (*box, sources))
    return nearby.reshape(-1, len(sources))


class TwoGridSolver:
    """The coarse operator is factored by the frontal solver or by MUMPS, to a `tolerance`.

    The smoother is Jacobi's, scaled by the rows' sums of moduli: by the diagonal it diverges in a PML.
    """

    block_limit: int | None = None
    is_lean = False

    def __init__(self, damping: float, is_frontal: bool, tolerance: float, comm: Comm) -> None:
        self._damping = damping
        self._is_frontal = is_frontal
        self._tolerance = tolerance
        self._comm = comm
        self._coarse: Domain | None = None
        self._inverse: Inverse | None = None
        self._mumps: KSPSolver | None = None
        self._spare: ComplexArray = np.empty((2, 0, 0), complex)
        self.iterations = 0

    def set_up(self, operator: WaveOperator) -> None:
        assert isinstance(operator, GridOperator)
        domain = self._domain = operator.domain
        mesh = coarsen(operator.mesh, STENCILS["compact"], operator.frequency, KEPT_STRETCH)
        cuts = mesh.cuts(domain.cuts)
        if not all(len(run) for runs in cuts for run in runs):
            raise RunError("the coarse grid is too small for these ranks; give more -source_groups")
        if self._coarse is None or self._coarse.cuts != cuts:
            self.destroy()
            self._coarse = Domain(mesh, self._comm, cuts)
        self._substitute = self._factor(
            MatchedHelmholtz(operator, mesh, self._coarse, self._damping)
        )
        with log_stage("Assemble"):
            self._matrix = operator.sparse()
            entries = self._matrix.data.reshape(domain.size, -1)
            diagonal = entries[:, entries.shape[1] // 2]
            sums = np.concatenate([abs(part).sum(axis=1) for part in np.array_split(entries, 32)])
            self._scale = abs(diagonal) / (diagonal * sums)
            self._down = transfer_rows(mesh.restrictions(), self._coarse.owned)
            self._up = transfer_rows(mesh.interpolations(), domain.owned)

    def _factor(self, coarse: MatchedHelmholtz) -> Callable[[ComplexArray], ComplexArray]:
        if not self._is_frontal:
            defaults = solver_defaults(coarse.mesh.grid.ndim, self._tolerance)
            self._mumps = self._mumps or KSPSolver(defaults, {"ksp_type": "preonly"}, self._comm)
            self._mumps.set_up(coarse)
            return self._mumps.substitute
        with log_stage("Factor"):
            matrix = coarse.sparse()
            self._inverse = self._inverse or Inverse(
                matrix, coarse.domain.shape, 1, self._tolerance, False
            )
            self._inverse.compute(matrix)
        return self._inverse

    def _multiply(self, block: ComplexArray, out: ComplexArray) -> None:
        multiply(self._matrix, _around(self._domain, self._domain.ghosted, block.T), out.T)

    def _step(self, right: ComplexArray, x: ComplexArray, weight: float, out: ComplexArray) -> None:
        nearby = _around(self._domain, self._domain.ghosted, x)
        update(self._matrix, nearby, out, (right, -1.0), (x, weight, self._scale))

    def _cycle(self, block: ComplexArray, out: ComplexArray) -> None:
        assert self._coarse is not None
        right = block.T
        x = out.T
        first, second = WEIGHTS
        if self._spare.shape != right.shape:
            self._spare = np.empty(right.shape, complex)
        other = self._spare
        np.multiply(right, first * self._scale[:, None], out=other)
        self._step(right, other, second, x)
        update(self._matrix, _around(self._domain, self._domain.ghosted, x), other, (right, -1.0))
        box, matrix = self._down
        correction = self._substitute(multiply(matrix, _around(self._domain, box, other)).T)
        box, matrix = self._up
        nearby = _around(self._coarse, box, np.ascontiguousarray(correction.T))
        update(matrix, nearby, x, (x, 1.0))
        self._step(right, x, first, other)
        self._step(right, other, second, x)

    def solve(self, sources: Sources) -> Fields:
        block = sources if isinstance(sources, np.ndarray) else sources.astype(complex).toarray("F")
        values, self.iterations = krylov.solve_stacked(
            self._multiply,
            self._cycle,
            np.asfortranarray(block),
            ITERATION | {"ksp_max_it": 200},
            self._comm,
            MEND,
        )
        return Fields(values)

    def destroy(self) -> None:
        for held in self._mumps, self._coarse:
            if held is not None:
                held.destroy()
        self._coarse = self._inverse = self._mumps = None
        vars(self).pop("_substitute", None)
