import numpy as np
import pytest
from cases import error, rough_model, scattered_survey
from scipy import sparse
from scipy.sparse.linalg import spsolve

import parhelm
from parhelm.discretization.settings import Discretization
from parhelm.physics.table import serial_operator
from parhelm.runtime.petsc import MPI, PETSc, petsc_options
from parhelm.solvers.ksp import KSPMethod

MODEL = rough_model((24, 18), q=30)
SURVEY = scattered_survey(MODEL)
MUMPS = parhelm.Modelling(solver="mumps")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"pc_type": "lu"},
        {"pc_type": "lu", "pc_factor_mat_solver_type": "petsc"},
        {"ksp_type": "bcgs", "pc_type": "ilu", "pc_factor_levels": 5},
        {"pc_type": "asm", "sub_pc_type": "lu"},
        {"ksp_type": "richardson", "mat_mumps_icntl_35": 2, "mat_mumps_cntl_7": 1e-4},
    ],
)
def test_any_solver_agrees_with_scipy(options):
    operator = serial_operator(MODEL, 30, Discretization())
    matrix, sources = operator.matrix(), operator.sources(SURVEY.sources)
    with petsc_options({}, options):
        solver = KSPMethod(2).create(MPI.COMM_SELF)
        solver.set_up(operator)
        found = solver.solve(sources).values
    exact = spsolve(sparse.csr_matrix(matrix.getValuesCSR()[::-1]).tocsc(), sources.T.toarray()).T
    solver.destroy()
    operator.domain.destroy()
    assert error(found, exact) < 1e-7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pc_type": "none", "ksp_max_it": 5}, "30 Hz: sources 0 to 2: gmres did not converge"),
        ({"pc_type": "ilu", "ksp_type": "preonly"}, "relative residual"),
    ],
)
def test_an_unsolved_system_fails_the_run(options, message):
    with petsc_options({}, options), pytest.raises(parhelm.RunError, match=message):
        parhelm.forward(MODEL, SURVEY, 30)


def test_mumps_gets_more_workspace_when_it_asks(caplog):
    model = rough_model((90, 90))
    expected = parhelm.forward(model, SURVEY, 45, settings=MUMPS).values
    with petsc_options({}, {"mat_mumps_icntl_14": -50}):
        found = parhelm.forward(model, SURVEY, 45, settings=MUMPS).values
    assert "more workspace" in caplog.text
    assert error(found, expected) < 1e-9


def test_one_analysis_and_one_factorization_serve_many_solves():
    PETSc.Log.begin()
    data = parhelm.forward(MODEL, SURVEY, [30, 30.1], settings=MUMPS)

    def counts():
        stage = PETSc.Log.Stage("Factor").id
        return np.array(
            [PETSc.Log.Event(f"MatCholFctr{e}").getPerfInfo(stage)["count"] for e in ("Sym", "Num")]
        )

    before = counts()
    parhelm.gradient(
        rough_model((24, 18), 1), data, settings=parhelm.Modelling(solver="mumps", block_size=1)
    )
    assert (counts() - before).tolist() == [1, 2]
