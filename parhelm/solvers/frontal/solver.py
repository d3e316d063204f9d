"""The frontal solver: direct where it is measured to be accurate, refined where it is not.

It is a KSP of type `preonly` with the frontal PC. The KSP's DM is the domain's DMDA, and its matrix is a
Python one that shares SciPy's rows. After each exact factorization the KSP solves for a random source,
which is the solve that `-ksp_view` and `-ksp_monitor` show. If the residual is small, the survey's
sources go to the PC's own block solves. If it is not, or the factor is compressed, a second KSP iterates
on each block with the same factor.
"""

import logging
from typing import Any

import numpy as np

from parhelm.core.errors import RunError
from parhelm.discretization.domain import Domain
from parhelm.linalg import krylov
from parhelm.physics.wave_operator import MatrixOperator, WaveOperator
from parhelm.runtime.memory import process_memory
from parhelm.runtime.petsc import Comm, PETSc, failing_as, has_mumps, log_stage, petsc_options
from parhelm.runtime.progress import announce
from parhelm.runtime.team import Team
from parhelm.solvers.frontal.block_pc import BlockFrontalPC, SharedRows
from parhelm.solvers.interface import Fields, Sources
from parhelm.solvers.ksp import KSPMethod, KSPSolver, dense_rows, solver_defaults

DIRECT_RESIDUAL = 1e-8
"""An exact factor is used without refinement if it solves a random system to this residual."""
DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "python",
    "ksp_reuse_preconditioner": False,
    "ksp_initial_guess_nonzero": False,
    "ksp_diagonal_scale": False,
}
"""What a direct solve needs, whatever the options say. The last three serve only an iteration."""
ITERATION = {"ksp_type": "bcgs", "ksp_rtol": 1e-9, "ksp_max_it": 100}
MEND = "lower -frontal_tolerance, or raise -ksp_max_it"


class FrontalSolver:
    """For a group of one rank. If refinement fails, MUMPS takes over for that operator."""

    def __init__(
        self, tolerance: float, robust: bool, comm: Comm, team: Team | None = None
    ) -> None:
        self._team = team or Team()
        self._tolerance = tolerance
        self._robust = robust
        self._comm = comm
        self._may_be_direct = not (tolerance or robust or krylov.is_iteration_asked())
        self.ksp: Any = None
        self._matrix: Any = None
        self._mumps: KSPSolver | None = None
        self.iterations = 0
        self.is_lean = False
        self.block_limit: int | None = None

    @property
    def pc(self) -> BlockFrontalPC:
        """The preconditioner, which holds the factor."""
        return self.ksp.getPC().getPythonContext()

    def set_up(self, operator: WaveOperator) -> None:
        assert isinstance(operator, MatrixOperator)
        self._operator = operator
        self._is_direct = False
        self._release_mumps()
        with log_stage("Assemble"):
            if self.ksp is None:
                self._create(operator.domain)
            self._matrix.getPythonContext().rows = operator.sparse(self._team)
            self._matrix.assemble()  # This tells the PC that its factor is out of date.
        with log_stage("Factor"), failing_as("the solver cannot be set up"):
            self.ksp.setOperators(self._matrix)
            self.ksp.setUp()
            if self.pc.is_singular:
                return self._fall_back("a front is singular")
            if self._may_be_direct:
                limit = PETSc.Options().getReal("ksp_rtol", DIRECT_RESIDUAL)
                self._is_direct = self._probe() <= limit
                self.block_limit = None if self._is_direct else 4

    def _create(self, domain: Domain) -> None:
        """Make the matrix and the KSP, which last as long as the domain."""
        sizes = domain.size, domain.size
        self._matrix = PETSc.Mat().createPython(sizes, SharedRows(), self._comm).setUp()
        ksp = PETSc.KSP().create(self._comm)
        ksp.setDM(domain.dmda)
        ksp.setDMActive(False)
        ksp.setType("preonly")
        ksp.getPC().setType("python")
        if self._may_be_direct:  # Otherwise the options are for the KSP that iterates.
            with petsc_options({}, DIRECT):
                krylov.configure(ksp)
        ksp.getPC().setPythonContext(
            BlockFrontalPC(self._tolerance, self._robust, domain.separators, self._team)
        )
        self.ksp = ksp

    def _probe(self) -> float:
        """Return the residual for a source on every node, which no pruned solve could show."""
        source = np.random.default_rng(0).uniform(-1, 1, 2 * self._matrix.size[0]).view(complex)
        solution = np.zeros_like(source)
        vectors = [PETSc.Vec().createWithArray(a, comm=self._comm) for a in (source, solution)]
        self.ksp.solve(*vectors)
        for vector in vectors:
            vector.destroy()
        residual = self._matrix.getPythonContext().rows @ solution - source
        return float(np.linalg.norm(residual) / np.linalg.norm(source))

    def solve(self, sources: Sources) -> Fields:
        if self._mumps is None:
            if self._is_direct:
                return self.pc.solve_lazily(sources)
            try:
                return self._iterate(sources)
            except RunError as error:
                self._fall_back(str(error))
        assert self._mumps is not None
        return self._mumps.solve(sources)

    def _iterate(self, sources: Sources) -> Fields:
        """Solve by a Krylov method, with the factor as its preconditioner."""
        inverse = self.pc.inverse
        multiply = krylov.into(inverse.multiply)
        precondition = krylov.into(inverse)
        block = np.asfortranarray(dense_rows(sources))
        with np.errstate(all="ignore"):
            values, self.iterations = krylov.solve_stacked(
                multiply, precondition, block, ITERATION, self._comm, MEND, inverse.describe
            )
        return Fields(values)

    def _fall_back(self, cause: str) -> None:
        """Hand this operator to MUMPS with a warning, or fail if there is no MUMPS."""
        if not has_mumps():
            raise RunError(cause)
        if self._team.size > 1:  # The plan has allowed for one factor, not for one on each rank.
            mesh = self._operator.mesh
            if 2 * KSPMethod(mesh.grid.ndim).demand(mesh, 1).memory > process_memory(
                self._team.size
            ):
                raise RunError(f"{cause}; give -solver mumps")
        announce(self._comm, f"the frontal solver hands over to MUMPS: {cause}", logging.WARNING)
        if self._team.size == 1:  # The others of a team may go on using it.
            self._release_factor()
        defaults = solver_defaults(len(self._operator.domain.shape))
        self._mumps = KSPSolver(defaults, {"ksp_type": "preonly"}, self._comm)
        self._mumps.set_up(self._operator)

    def _release_mumps(self) -> None:
        if self._mumps is not None:
            self._mumps.destroy()
            self._mumps = None

    def _release_factor(self) -> None:
        for held in self.ksp, self._matrix:
            if held is not None:
                held.destroy()
        self.ksp = self._matrix = None

    def destroy(self) -> None:
        self._release_mumps()
        self._release_factor()
