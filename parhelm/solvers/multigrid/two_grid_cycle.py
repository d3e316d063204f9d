"""A two-grid cycle whose coarse waves keep pace with the fine ones, in single precision.

The cycle is a Jacobi step, a solve with a factor on a mesh of twice the spacing, and three more steps.
The coarse stencil is fitted to the fine one's dispersion, so it needs little damping, and the iterations
hardly grow with the frequency.

It works on S A S, where S² is the diagonal's opposite phase over the row's sum of moduli. A Jacobi step
then needs only a real weight. Scaled by the diagonal alone, it would diverge in a PML.
"""

import numpy as np
from scipy import sparse

from parhelm.core.arrays import Array, along
from parhelm.core.errors import RunError
from parhelm.discretization.boundaries import stretch
from parhelm.discretization.domain import Domain
from parhelm.discretization.halo import BoxHalo
from parhelm.discretization.stencils import STENCILS
from parhelm.linalg.single_kernel import Rows, combine, multiply, single_block, single_rows
from parhelm.physics.helmholtz import Helmholtz
from parhelm.runtime.petsc import Comm, log_stage
from parhelm.runtime.team import Team
from parhelm.solvers.frontal.dissection import analyse
from parhelm.solvers.frontal.factor import Factor
from parhelm.solvers.frontal.single import SingleFactor
from parhelm.solvers.ksp import KSPSolver, solver_defaults
from parhelm.solvers.multigrid.coarsening import CoarseMesh, coarsen, transfer_rows
from parhelm.solvers.multigrid.options import KEPT_STRETCH

WEIGHTS = 2.5, (1.3, 1.3, 2.5)
"""Of the Jacobi step before the coarse solve, and of those after it."""
COMPACT_3D_WEIGHTS = 2.2, (1.4, 1.9, 3.2)
"""The 27-point stencil's scaled eigenvalues are smaller, so it takes longer steps."""
PML_STEP = 0.7
"""Those steps are shortened to this part in a PML, where they would diverge."""


def _depth_in_pml(operator: Helmholtz) -> Array:
    """Return for each owned node how far its axes are stretched, from 0 up to at most 1."""
    owned = operator.domain.owned
    stretches = (
        along(axis, len(owned), stretch(operator.mesh, axis, np.array(nodes), operator.frequency))
        for axis, nodes in enumerate(owned)
    )
    return np.ravel(np.minimum(sum(abs(each - 1) for each in stretches), 1))


class TwoGridCycle:
    """The coarse operator is factored by the frontal solver or by MUMPS, to a `tolerance`. Collective.

    Once it is set up, `scale` holds S on this rank's unknowns.
    """

    def __init__(
        self, damping: float, is_frontal: bool, tolerance: float, comm: Comm, team: Team | None
    ) -> None:
        self._team = team
        self._damping = damping
        self._is_frontal = is_frontal
        self._tolerance = tolerance
        self._comm = comm
        self._coarse: Domain | None = None
        self._factor: Factor | None = None
        self._mumps: KSPSolver | None = None
        self._halos: dict[str, BoxHalo] = {}
        self._matrices: dict[str, Rows] = {}

    def set_up(self, operator: Helmholtz) -> None:
        """Factor the coarse operator, and scale the fine one."""
        domain = self._domain = operator.domain
        mesh = coarsen(operator.mesh, STENCILS["compact"], operator.frequency, KEPT_STRETCH)
        cuts = mesh.cuts(domain.cuts)
        if not all(len(run) for runs in cuts for run in runs):
            raise RunError("the coarse grid is too small for these ranks; give more -source_groups")
        if self._coarse is None or self._coarse.cuts != cuts:
            self.destroy()
            self._coarse = Domain(mesh, self._comm, cuts)
        self._release_fine()
        self._factor_coarse(operator.matched(mesh, self._coarse, self._damping))
        is_compact_3d = mesh.grid.ndim == 3 and operator.mesh.stencil.is_compact
        self._weights = COMPACT_3D_WEIGHTS if is_compact_3d else WEIGHTS
        steps = 1 - (1 - PML_STEP) * _depth_in_pml(operator) * is_compact_3d
        with log_stage("Assemble"):
            self._halos["fine"] = BoxHalo(domain.cuts, domain.ghosted, self._comm)
            self._scale_matrix(operator.sparse(self._team), steps)
            self._make_transfers(mesh, self._coarse)

    def _factor_coarse(self, coarse: Helmholtz) -> None:
        if not self._is_frontal:
            defaults = solver_defaults(coarse.mesh.grid.ndim, self._tolerance)
            self._mumps = self._mumps or KSPSolver(defaults, {"ksp_type": "preonly"}, self._comm)
            return self._mumps.set_up(coarse)
        with log_stage("Factor"):
            matrix = coarse.sparse(self._team)
            if self._factor is None:
                tree = analyse(matrix, coarse.domain.shape, 1)
                kind = Factor if self._tolerance else SingleFactor
                self._factor = kind(tree, self._tolerance, team=self._team)
            # Its entries, and so those of its factor, are brought near 1 for single precision's sake.
            self._coarse_size = float(np.median(abs(matrix.diagonal())))
            matrix.data /= self._coarse_size
            self._factor.compute(matrix)

    def _scale_matrix(self, matrix: sparse.csr_matrix, steps: Array) -> None:
        entries = matrix.data.reshape(self._domain.size, -1)
        columns = matrix.indices.reshape(entries.shape)
        runs = [slice(start, start + 2**13) for start in range(0, len(entries), 2**13)]
        diagonal = entries[:, entries.shape[1] // 2]
        sums = np.concatenate([abs(entries[run]).sum(axis=1) for run in runs])
        self.scale = np.sqrt(steps * abs(diagonal) / (diagonal * sums))
        nearby = self._on("fine", self.scale[:, None])[:, 0]
        for run in runs:
            entries[run] *= self.scale[run, None] * nearby[columns[run]]
        self._matrices["fine"] = single_rows(matrix)

    def _make_transfers(self, mesh: CoarseMesh, coarse: Domain) -> None:
        domain = self._domain
        # The two transfers share the factor by which the coarse matrix was divided.
        inverse = 1 / (self.scale * np.sqrt(self._coarse_size if self._is_frontal else 1))
        restricted, restriction = transfer_rows(mesh.restrictions(), coarse.owned)
        interpolated, interpolation = transfer_rows(mesh.interpolations(), domain.owned)
        self._halos["restriction"] = BoxHalo(domain.cuts, restricted, self._comm)
        self._halos["interpolation"] = BoxHalo(coarse.cuts, interpolated, self._comm)
        nearby = self._on("restriction", inverse[:, None])[:, 0]
        restriction.data = restriction.data * nearby[restriction.indices]
        interpolation.data = interpolation.data * inverse.repeat(np.diff(interpolation.indptr))
        self._matrices["restriction"] = single_rows(restriction)
        self._matrices["interpolation"] = single_rows(interpolation)

    def _on(self, purpose: str, block: Array) -> Array:
        """Return a block on the unknowns that one of the three matrices reads."""
        domain = self._coarse if purpose == "interpolation" else self._domain
        assert domain is not None
        return np.ascontiguousarray(domain.columns_on(self._halos[purpose], block))

    def with_ghosts(self, block: Array) -> Array:
        """Return a block of columns on the ghosted unknowns."""
        return self._on("fine", block)

    def multiply(self, block: Array, out: Array) -> None:
        """Set `out` to S A S times a `single_block`."""
        multiply(self._matrices["fine"], self.with_ghosts(block), out)

    def __call__(self, right: Array, out: Array, spare: Array) -> None:
        """Set `out` to the cycle's solutions for the columns of `right`. `spare` is overwritten."""
        assert self._coarse is not None
        matrix = self._matrices["fine"]
        before, after = self._weights
        # The first step from zero is a multiple of the right side, so it is never stored.
        combine(out, (-before, matrix, self.with_ghosts(right)), (1, right), (0, right))
        coarse = single_block(self._coarse.size, right.shape[1])
        multiply(self._matrices["restriction"], self._on("restriction", out), coarse)
        self._solve_coarse(coarse)
        correction = 1, self._matrices["interpolation"], self._on("interpolation", coarse)
        combine(spare, correction, (before, right), (0, right))
        for weight, x, stepped in zip(after, (spare, out, spare), (out, spare, out), strict=True):
            combine(stepped, (-weight, matrix, self.with_ghosts(x)), (1, x), (weight, right))

    def take_care(self) -> None:
        """Until the next set-up, take the shorter steps, which are safer."""
        self._weights = WEIGHTS

    def _solve_coarse(self, block: Array) -> None:
        if isinstance(self._factor, SingleFactor):
            return self._factor.substitute(block)
        is_used = self._comm.allreduce(block.any(axis=0).astype(int)) > 0
        rows = block.T[is_used].astype(complex)
        if self._factor is not None and len(rows):
            block[:, is_used] = self._factor.solve(rows).T
        elif self._mumps is not None and len(rows):
            block[:, is_used] = self._mumps.substitute(rows).T

    def describe(self) -> str:
        """Return the line that `-ksp_view` shows for this cycle."""
        assert self._coarse is not None
        nodes = "×".join(map(str, self._coarse.shape))
        factor = "the frontal solver" if self._is_frontal else "MUMPS"
        return f"two-grid cycle in single precision; {factor} factors its {nodes} coarse nodes"

    def _release_fine(self) -> None:
        for halo in self._halos.values():
            halo.destroy()
        self._halos = {}
        self._matrices = {}

    def destroy(self) -> None:
        """Free the PETSc objects and the factor."""
        self._release_fine()
        for held in self._mumps, self._coarse:
            if held is not None:
                held.destroy()
        self._coarse = self._factor = self._mumps = None
