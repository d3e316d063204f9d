"""From `-solver` and PETSc's options to the method that a team uses."""

from dataclasses import dataclass

from parhelm.core.errors import InputError
from parhelm.operators.mesh import Mesh
from parhelm.runtime.options import Settings, option
from parhelm.runtime.petsc import Comm, PETSc
from parhelm.solvers import krylov
from parhelm.solvers.interface import Demand, Method, Solver
from parhelm.solvers.ksp import KSPMethod
from parhelm.solvers.sizing import factor_size


@dataclass(frozen=True, kw_only=True)
class SolverChoice(Settings):
    """Which solver is used."""

    solver: str = option(
        "auto",
        "a set of defaults, which -ksp_*, -pc_* and -mat_mumps_* override",
        choices=("auto", "mumps", "blr", "frontal"),
    )
    frontal_tolerance: float = option(
        0.0, "compress large fronts to this relative error; 0 is exact", at_least=0
    )
    frontal_robust: bool = option(False, "factor AᴴA, which no tolerance can break; slow")
    blr_tolerance: float | None = option(
        None, "of MUMPS's block low-rank form (default 1e-4)", above=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if max(self.frontal_tolerance, self.blr_tolerance or 0) >= 1:
            raise InputError("-frontal_tolerance and -blr_tolerance must be under 1; try 1e-4")
        if (self.frontal_tolerance or self.frontal_robust) and self.solver in ("mumps", "blr"):
            raise InputError(f"-frontal_* options are not for -solver {self.solver}; give frontal")
        if self.blr_tolerance and self.solver != "blr":
            raise InputError("-blr_tolerance needs -solver blr")


class FrontalMethod:
    """The frontal solver. Its kernels load only when one is made."""

    def __init__(self, tolerance: float, robust: bool) -> None:
        self._tolerance, self._robust = tolerance, robust
        self._iterates = bool(tolerance) or robust or krylov.is_iteration_asked()
        self.name = (
            "frontal" + " on AᴴA" * robust + f" in HSS form at {tolerance:g}" * bool(tolerance)
        )
        if self._iterates:
            KSPMethod(2)  # Refuses wrong KSP options now.
            self.name = f"{PETSc.Options().getString('ksp_type', 'bcgs')} with {self.name}"

    def demand(self, mesh: Mesh, ranks: int) -> Demand:
        nodes, width = mesh.grid.size, len(mesh.stencil.offsets(mesh.grid.ndim))
        factor = factor_size(mesh.grid.shape, mesh.stencil.radius * (1 + self._robust))
        stored = 0.5 if self._tolerance >= 1e-5 and not self._robust else 1.2
        return Demand(
            16 * (stored * factor.entries + 1.7 * factor.front**2) + 60 * nodes * width,
            16 * nodes * (14 if self._iterates else 0.08),
            0.005 + 3e-6 * nodes + 7e-10 * factor.operations,
            (1e-5 + 6e-10 * factor.entries) * (8 if self._iterates else 1),
            32 if self._iterates else 96,
        )

    def create(self, comm: Comm) -> Solver:
        from parhelm.solvers.frontal.solver import FrontalSolver

        return FrontalSolver(self._tolerance, self._robust, comm)


def choose_methods(choice: SolverChoice, ndim: int) -> tuple[Method, Method | None]:
    """Return the method for a team of one rank, and that for a larger team.

    The second is None if the options ask for a solver that cannot be spread over ranks.
    """
    given = PETSc.Options().getAll()
    names_pc = "pc_type" in given or "pc_factor_mat_solver_type" in given
    tunes_pc = any(name.startswith(("mat_mumps_", "pc_factor_")) for name in given)
    is_frontal = choice.solver == "frontal" or choice.frontal_tolerance or choice.frontal_robust
    frontal = choice.frontal_tolerance, choice.frontal_robust
    if is_frontal and not names_pc:
        return FrontalMethod(*frontal), None
    general = KSPMethod(ndim, (choice.blr_tolerance or 1e-4) * (choice.solver == "blr"))
    is_free = choice.solver == "auto" and not names_pc and not tunes_pc
    return FrontalMethod(*frontal) if is_free else general, general
