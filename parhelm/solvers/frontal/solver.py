"""The frontal solver: direct where it is measured to be accurate, refined where it is not."""

import logging
from functools import cached_property

import numpy as np
from scipy import sparse

from parhelm.core.arrays import ComplexArray, IndexArray
from parhelm.core.errors import RunError
from parhelm.linalg import krylov
from parhelm.physics.derivatives import Correlation
from parhelm.physics.wave_operator import GradientSum, MatrixOperator, WaveOperator
from parhelm.runtime.petsc import Comm, PETSc, has_mumps, log_stage
from parhelm.runtime.progress import announce
from parhelm.solvers.frontal.factor import Factor
from parhelm.solvers.frontal.pc import Inverse
from parhelm.solvers.interface import Fields, Sources, sample_columns, touched_columns
from parhelm.solvers.ksp import KSPSolver, dense_rows, solver_defaults

DIRECT_RESIDUAL = 1e-8
"""An exact factor is used without refinement if it solves a random system to this residual."""
ITERATION = {"ksp_type": "bcgs", "ksp_rtol": 1e-9, "ksp_max_it": 100}
MEND = "lower -frontal_tolerance, or raise -ksp_max_it"


class _Deferred(Fields):
    """Solutions that are half done. The second half is worked only where it is wanted."""

    def __init__(self, factor: Factor, sources: Sources) -> None:
        self._factor = factor
        self._count = sources.shape[0]
        self._half = factor.forward_substitute(sources)
        self._fuses = not isinstance(sources, np.ndarray)

    @cached_property
    def values(self) -> ComplexArray:  # type: ignore[override]
        return self._factor.back_substitute(self._half, self._count).T

    def sample(
        self, sampling: sparse.csr_matrix, rows: IndexArray, points: IndexArray
    ) -> ComplexArray:
        touched, compact = touched_columns(sampling)
        values = self._factor.back_substitute(self._half, self._count, touched)
        return sample_columns(values, compact, rows, points)

    def correlate(self, others: Fields, correlation: GradientSum) -> None:
        if (
            isinstance(others, _Deferred)
            and isinstance(correlation, Correlation)
            and self._fuses
            and others._fuses
        ):
            sums = correlation.shifts, correlation.products, correlation.energy
            self._factor.correlate(self._half, others._half, *sums)
        else:
            super().correlate(others, correlation)


class FrontalSolver:
    """For a group of one rank. If refinement fails, MUMPS takes over for that operator."""

    def __init__(self, tolerance: float, robust: bool, comm: Comm) -> None:
        self._settings = (tolerance, robust)
        self._comm = comm
        self.inverse: Inverse | None = None
        self._mumps: KSPSolver | None = None
        self.iterations = 0
        self.is_lean = False
        self.block_limit: int | None = None

    def set_up(self, operator: WaveOperator) -> None:
        assert isinstance(operator, MatrixOperator)
        domain = operator.domain
        self._operator = operator
        self._is_direct = False
        self._release_mumps()
        with log_stage("Assemble"):
            matrix = operator.sparse()
        with log_stage("Factor"):
            self.inverse = self.inverse or Inverse(
                matrix, domain.shape, domain.radius, *self._settings, domain.period
            )
            try:
                self.inverse.compute(matrix)
            except np.linalg.LinAlgError:
                return self._fall_back("a front is singular")
            if not any(self._settings) and not krylov.is_iteration_asked():
                limit = PETSc.Options().getReal("ksp_rtol", DIRECT_RESIDUAL)
                self._is_direct = self._probe(self.inverse, domain.size) <= limit
                self.block_limit = None if self._is_direct else 4

    @staticmethod
    def _probe(inverse: Inverse, size: int) -> float:
        """Return the residual for a source on every node, which no pruned solve could show."""
        source = np.random.default_rng(0).uniform(-1, 1, (1, 2 * size)).view(complex)
        return float(
            np.linalg.norm(inverse.multiply(inverse(source)) - source) / np.linalg.norm(source)
        )

    def solve(self, sources: Sources) -> Fields:
        if self._mumps is None and (inverse := self.inverse) is not None:
            if self._is_direct:
                return _Deferred(inverse.factor, sources)
            block = np.asfortranarray(dense_rows(sources))
            try:
                with np.errstate(all="ignore"):
                    values, self.iterations = krylov.solve_stacked(
                        krylov.into(inverse.multiply),
                        krylov.into(inverse),
                        block,
                        ITERATION,
                        self._comm,
                        MEND,
                    )
                return Fields(values)
            except RunError as error:
                self._fall_back(str(error))
        assert self._mumps is not None
        return self._mumps.solve(sources)

    def _fall_back(self, cause: str) -> None:
        if not has_mumps():
            raise RunError(cause)
        announce(self._comm, f"the frontal solver hands over to MUMPS: {cause}", logging.WARNING)
        self.inverse = None
        defaults = solver_defaults(len(self._operator.domain.shape))
        self._mumps = KSPSolver(defaults, {"ksp_type": "preonly"}, self._comm)
        self._mumps.set_up(self._operator)

    def _release_mumps(self) -> None:
        if self._mumps is not None:
            self._mumps.destroy()
            self._mumps = None

    def destroy(self) -> None:
        self._release_mumps()
        self.inverse = None
