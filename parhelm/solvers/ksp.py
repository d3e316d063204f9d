"""Solving blocks of right-hand sides with a PETSc KSP: by default MUMPS's LDLᵀ."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from parhelm.core.arrays import ComplexArray
from parhelm.core.errors import InputError, RunError
from parhelm.runtime.options import Settings, option
from parhelm.runtime.petsc import Comm, PETSc, explain, has_mumps, petsc_options
from parhelm.runtime.progress import announce
from parhelm.runtime.startup import MEND

FACTORIZATIONS = ("cholesky", "lu")
DIRECT_RESIDUAL = 1e-7
WORKSPACE_ERRORS = (-8, -9, -14, -15, -17, -20)
"""The values of MUMPS's INFOG(1) that more ICNTL(14) mends."""
MOST_WORKSPACE = 3000


@dataclass(frozen=True, kw_only=True)
class SolverChoice(Settings):
    """Which solver is used."""

    solver: str = option(
        "auto",
        "a set of defaults, which -ksp_*, -pc_* and -mat_mumps_* override",
        choices=("auto", "mumps"),
    )


def solver_defaults(ndim: int) -> dict[str, object]:
    """Return the options that stand in for those the user left out."""
    given = PETSc.Options()
    if given.getString("pc_type", "cholesky") not in FACTORIZATIONS:
        return {"ksp_type": "gmres", "ksp_gmres_restart": 100, "ksp_rtol": 1e-9}
    # Before PETSc 3.19, preonly shows nothing to a monitor.
    watched = given.hasName("ksp_monitor") or given.hasName("ksp_monitor_true_residual")
    return {
        "ksp_type": "gmres" if watched else "preonly",
        "ksp_rtol": 1e-9,
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "mumps",
        # In 2D, approximate minimum fill is as good as dissection and analyses in a fifth the time.
        "mat_mumps_icntl_7": 2 if ndim == 2 else 7,
        "mat_mumps_icntl_27": 64,
    }


def _create(comm: Comm) -> Any:
    ksp = PETSc.KSP().create(comm)
    try:
        ksp.setFromOptions()
    except PETSc.Error as error:
        ksp.destroy()
        raise InputError(f"PETSc refuses the solver options: {explain(error)}") from None
    if ksp.getType() in ("gmres", "bcgs") and not PETSc.Options().hasName("ksp_pc_side"):
        ksp.setPCSide(PETSc.PC.Side.RIGHT)  # So that the residual it tests is the true one.
    return ksp


def describe_solver(ndim: int, comm: Comm) -> str:
    """Return the solver that the options select, refusing one that this PETSc lacks. Collective."""
    with petsc_options(solver_defaults(ndim), {}):
        ksp = _create(comm)
        method, preconditioner = ksp.getType(), ksp.getPC().getType()
        package = PETSc.Options().getString("pc_factor_mat_solver_type", "petsc")
        ksp.destroy()
    if preconditioner in FACTORIZATIONS:
        if package == "mumps" and not has_mumps():
            raise InputError(f"this PETSc was built without MUMPS. {MEND}")
        name = "MUMPS" if package == "mumps" else package
        preconditioner = f"{name} {'LU' if preconditioner == 'lu' else 'LDLᵀ'}"
    return preconditioner if method == "preonly" else f"{method} with {preconditioner}"


class KSPSolver:
    """Solves A x = b for a complex symmetric A, so that it also serves the adjoint. Collective."""

    def __init__(self, ndim: int, comm: Comm) -> None:
        self._comm = comm
        self._defaults = solver_defaults(ndim)
        self._forced: dict[str, object] = {}
        self._ksp: Any = None
        self._matrix: Any = None
        self._factor: Any = None

    def set_up(self, matrix: Any) -> None:
        """Factor or precondition `matrix`. Given the same matrix with new values, reuse the analysis."""
        self._matrix = matrix
        while status := self._try_set_up():
            self._widen_workspace(status)

    def _try_set_up(self) -> int:
        """Return MUMPS's error code, or 0."""
        with petsc_options(self._defaults, self._forced):
            if self._ksp is None:
                self._ksp = _create(self._comm)
            pc = self._ksp.getPC()
            self._ksp.setOperators(self._matrix)
            try:
                self._ksp.setUp()
                pc.setUpOnBlocks()
            except PETSc.Error as error:
                raise RunError(f"the solver cannot be set up: {explain(error)}") from None
        if pc.getType() in FACTORIZATIONS and pc.getFactorSolverType() == "mumps":
            self._release_factor()
            self._factor = pc.getFactorMatrix()
            return min(self._factor.getMumpsInfog(1), 0)
        return 0

    def _widen_workspace(self, status: int) -> None:
        percent = max(2 * self._factor.getMumpsIcntl(14), 40)
        if status not in WORKSPACE_ERRORS or percent > MOST_WORKSPACE:
            causes = {
                -10: "the matrix is singular; check the model's values",
                -13: "it ran out of memory; spread it over more ranks with fewer -source_groups",
                -19: "-mat_mumps_icntl_23 allows it too little memory",
            }
            cause = causes.get(status, "see the MUMPS manual, or try -pc_type lu")
            raise RunError(f"MUMPS failed with INFOG(1) = {status}: {cause}")
        notice = f"MUMPS asks for more workspace; trying again with -mat_mumps_icntl_14 {percent}"
        announce(self._comm, notice, logging.WARNING)
        self._forced["mat_mumps_icntl_14"] = percent
        self.destroy()

    def solve(self, sources: sparse.csr_matrix, out: ComplexArray) -> ComplexArray:
        """Fill `out` (n, owned nodes) with the solution for each row of `sources`, and return it."""
        reporting = any(map(PETSc.Options().hasName, ("ksp_view", "ksp_converged_reason")))
        try:
            if self._factor is None or self._ksp.getType() != "preonly":
                for row in range(len(out)):
                    self._solve_one(sources[row], out[row])
            else:
                self._substitute(sources, out)
                if reporting:
                    self._solve_one(sources[0], out[0])
                self._check(sources, out)
        except PETSc.Error as error:
            raise RunError(f"the solver failed: {explain(error)}") from None
        return out

    def _substitute(self, sources: sparse.csr_matrix, out: ComplexArray) -> None:
        sizes = (out.shape[1], PETSc.DETERMINE), (PETSc.DECIDE, len(out))
        with ExitStack() as stack:

            def owned(matrix: Any) -> Any:
                stack.callback(matrix.destroy)
                return matrix

            solution = owned(PETSc.Mat().createDense(sizes, array=out.T, comm=self._comm))
            if self._comm.size == 1 and sources.nnz:
                # Given sparse right-hand sides, MUMPS skips most of the forward substitution.
                sources = sources.astype(complex)
                sources.sum_duplicates()
                csr = sources.indptr.astype(PETSc.IntType), sources.indices.astype(PETSc.IntType)
                rows = PETSc.Mat().createAIJ(
                    sources.shape, csr=(*csr, sources.data), comm=self._comm
                )
                block = owned(PETSc.Mat().createTranspose(owned(rows)))
            else:
                dense = sources.astype(complex).toarray()
                block = owned(PETSc.Mat().createDense(sizes, array=dense.T, comm=self._comm))
            self._factor.matSolve(block, solution)

    def _solve_one(self, source: sparse.csr_matrix, out: ComplexArray) -> None:
        solution, right = self._matrix.createVecs()
        right.array[:] = source.toarray()[0]
        with petsc_options(self._defaults, self._forced):
            self._ksp.solve(right, solution)
        out[:] = solution.array_r
        solution.destroy()
        right.destroy()
        reason = self._ksp.getConvergedReason()
        if reason < 0:
            names = vars(PETSc.KSP.ConvergedReason)
            name = next((key for key, value in names.items() if value == reason), reason)
            raise RunError(
                f"{self._ksp.getType()} did not converge ({name} after "
                f"{self._ksp.getIterationNumber()} iterations); raise -ksp_max_it, choose a "
                "stronger -pc_type, or drop the solver options to use MUMPS"
            )
        self._check(source, out[None])

    def _check(self, sources: sparse.csr_matrix, solutions: ComplexArray) -> None:
        """Fail unless the sum of the solutions solves the sum of the systems."""
        solution, residual = self._matrix.createVecs()
        right = np.asarray(sources.sum(axis=0)).ravel()
        solution.array[:] = solutions.sum(axis=0)
        self._matrix.mult(solution, residual)
        misses = np.linalg.norm(residual.array_r - right), np.linalg.norm(sources.data)
        solution.destroy()
        residual.destroy()
        miss, scale = np.sqrt(self._comm.allreduce(np.square(misses)))
        rtol, atol = self._ksp.getTolerances()[:2]
        if not miss <= max(DIRECT_RESIDUAL * scale, 100 * rtol * scale, 100 * atol):
            raise RunError(
                f"the solver left a relative residual of {miss / scale:.1e}; an inexact -pc_type "
                "needs an iterative -ksp_type such as gmres, or a looser -ksp_rtol"
            )

    def _release_factor(self) -> None:
        if self._factor is not None:
            self._factor.destroy()
            self._factor = None

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._release_factor()
        if self._ksp is not None:
            self._ksp.destroy()
            self._ksp = None
