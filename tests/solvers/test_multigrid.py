import numpy as np
import pytest
from cases import error, rough_model, scattered_survey
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

import parhelm
from parhelm import Modelling
from parhelm.core.errors import Stopped
from parhelm.discretization.domain import Domain
from parhelm.discretization.settings import Discretization
from parhelm.linalg import single_kernel
from parhelm.linalg.sparse_kernel import multiply, update
from parhelm.physics.table import serial_operator
from parhelm.runtime import pulse, stopping
from parhelm.runtime.petsc import MPI, PETSc, petsc_options
from parhelm.solvers.multigrid.coarsening import coarsen
from parhelm.solvers.multigrid.matrix_free import CrossOperator, Transfer
from parhelm.solvers.multigrid.methods import MultigridMethod, TwoGridMethod


def vector(size, seed=0):
    values = np.random.default_rng(seed).standard_normal(2 * size).view(complex)
    return PETSc.Vec().createWithArray(values, comm=PETSc.COMM_SELF)


def iterations(method, operator, options=None):
    sources = operator.sources(np.array([operator.patch.grid.extent / 2.2]))
    with petsc_options({}, {"ksp_rtol": 1e-5} | (options or {})):
        solver = method.create(MPI.COMM_SELF)
        solver.set_up(operator)
        field = solver.solve(sources).values[0]
    solver.destroy()
    assert error(operator.sparse() @ field, sources.toarray()[0]) < 1.02e-5
    return np.max(solver.iterations)


@pytest.mark.parametrize(
    ("shape", "stencil"),
    [((13, 9), "compact"), ((5, 4, 6), "compact"), ((5, 4, 6), "8"), ((13, 9), "2")],
)
@pytest.mark.parametrize("extras", [{}, {"rho": 2000, "q": 20}])
@pytest.mark.parametrize(("boundary", "free_surface"), [("pml", True), ("sponge", False)])
def test_matrix_free_product_against_the_matrix(shape, stencil, extras, boundary, free_surface):
    settings = Discretization(
        stencil=stencil,
        boundary=boundary,
        free_surface=free_surface,
        boundary_cells=4,
        grid="model",
    )
    operator = serial_operator(
        rough_model(shape, spacing=(10, 9, 8)[: len(shape)], **extras), 30, settings
    )
    solver = MultigridMethod(Modelling()).create(MPI.COMM_SELF)
    solver.set_up(operator)
    x, y = vector(operator.domain.size), vector(operator.domain.size)
    solver.matrix.mult(x, y)
    assert solver.matrix.getType() == "python"
    solver.destroy()
    assert error(y.array, operator.sparse() @ x.array) < 1e-13


@pytest.mark.parametrize("way", [1, -1])
def test_a_sweep_is_a_triangular_solve(way):
    settings = Discretization(stencil=2, boundary="sponge", boundary_cells=3, grid="model")
    operator = serial_operator(rough_model((5, 4, 7), q=5), 20, settings)
    domain, matrix = operator.domain, operator.sparse()
    mass = operator.medium(operator.patch, domain.owned).k2[1:-1, 1:-1, 1:-1]
    right, x = vector(domain.size), vector(domain.size, 1)
    triangle = (sparse.tril if way > 0 else sparse.triu)(matrix, format="csr")
    expected = x.array + spsolve_triangular(triangle, right.array - matrix @ x.array, way > 0)
    CrossOperator(operator.mesh, domain, 20, mass, None).relax(right, x, way)
    assert error(x.array, expected) < 1e-12


@given(st.lists(st.integers(2, 9), min_size=2, max_size=3), st.booleans())
def test_transfers_against_kronecker_products(shape, free_surface):
    settings = Discretization(free_surface=free_surface, boundary_cells=4, grid="model")
    operator = serial_operator(rough_model(shape), 30, settings)
    mesh = coarsen(operator.mesh, operator.mesh.stencil, 30, 1.5)
    fine, coarse = operator.domain, Domain(mesh, MPI.COMM_SELF)
    for maps, source, target in (
        (mesh.interpolations(), coarse, fine),
        (mesh.restrictions(), fine, coarse),
    ):
        x, y, whole = vector(source.size), vector(target.size, 1), sparse.identity(1)
        for matrix in maps:
            whole = sparse.kron(whole, matrix)
        expected = y.array + whole @ x.array
        Transfer(maps, source, target).multAdd(None, x, y, y)
        assert error(y.array, expected) < 1e-14


@given(st.integers(1, 21))
def test_block_product_against_scipy(width):
    random = np.random.default_rng(width)
    matrix = sparse.random(30, 30, 0.2, "csr", random_state=width) * (1 + 2j)
    x, b = random.standard_normal((2, 30, 2 * width)).view(complex)
    assert error(multiply(matrix, x), matrix @ x) < 1e-14
    update(matrix, x, out := np.empty_like(x), (b, -1), (x, 0.5, b[:, 0].copy()))
    assert error(out, x + 0.5 * b[:, :1] * (b - matrix @ x)) < 1e-14


@pytest.mark.parametrize("solver", ["multigrid", "twogrid"])
@pytest.mark.parametrize(
    ("shape", "extras", "physics"),
    [
        ((60, 41), {"rho": 2000, "q": 50}, {"free_surface": True}),
        ((60, 41), {}, {"boundary": "abc"}),
        ((14, 11, 12), {}, {"boundary_cells": 5}),
        ((14, 11, 12), {"rho": 2000}, {"stencil": 8, "boundary": "sponge", "boundary_cells": 4}),
    ],
)
def test_data_and_gradient_agree_with_a_factorization(solver, shape, extras, physics):
    model, other = (rough_model(shape, seed, **extras) for seed in (0, 1))
    survey, physics = scattered_survey(model), physics | {"grid": "model"}
    direct, iterative = (Modelling(solver=name, **physics) for name in ("mumps", solver))
    data = parhelm.forward(model, survey, [28], settings=direct)
    assert (
        error(parhelm.forward(model, survey, [28], settings=iterative).values, data.values) < 2e-5
    )
    expected, found = (parhelm.gradient(other, data, settings=s).vp for s in (direct, iterative))
    assert error(found, expected) < 1e-4


def uniform(count, frequency=40, **settings):
    model = parhelm.builtin_model("gradient", (count, count), 10, velocities=(2000, 3000))
    return serial_operator(model, frequency, Discretization(grid="model", **settings))


@pytest.mark.parametrize(
    ("cycling", "options"),
    [
        ({}, {}),
        ({"multigrid_cycle": "f"}, {}),
        ({"multigrid_cycle": "w"}, {}),
        ({"multigrid_cycle": "full", "multigrid_stencil": 8}, {"pc_mg_levels": 3}),
        ({"multigrid_assembled": True}, {}),
        ({}, {"mg_levels_ksp_type": "gmres", "ksp_type": "fgmres", "ksp_gmres_restart": 99}),
        ({}, {"mg_levels_pc_type": "ilu"}),
        ({}, {"pc_mg_distinct_smoothup": True, "mg_levels_ksp_max_it": 0}),
    ],
)
def test_each_cycle_converges(cycling, options):
    limit = 130 if "ksp_type" in options else 85
    assert iterations(MultigridMethod(Modelling(**cycling)), uniform(100), options) < limit


def test_twogrid_iterations_stay_flat():
    method = TwoGridMethod(Modelling(), 0, None)
    counts = [iterations(method, uniform(count, 33)) for count in (50, 200)]
    assert counts[1] <= min(counts[0] + 2, 12)


@given(st.integers(0, 99), st.sampled_from([1, 8, 9, 40]))
def test_single_precision_kernels_against_numpy(seed, width):
    rng = np.random.default_rng(seed)
    matrix = sparse.random(70, 70, 0.2, "csr", random_state=seed) * (1 + 2j)
    x, u, v, out = (single_kernel.single_block(70, width) for _ in range(4))
    for block in x, u, v:
        block[:] = rng.normal(size=x.shape) + 1j * rng.normal(size=x.shape)
    single_kernel.combine(out, (-2, single_kernel.single_rows(matrix), x), (3, u), (0.5, v))
    assert error(out, 3 * u + 0.5 * v - 2 * (matrix @ x)) < 1e-6
    products = [(a.conj() * b).sum(axis=0) for a, b in ((x, x), (u, x), (x, v))]
    assert error(single_kernel.inner_products(x, u, v), np.array(products)) < 1e-5


@pytest.mark.parametrize(
    ("options", "limit"),
    [({"ksp_rtol": 3e-4}, 1e-3), ({"ksp_rtol": 1e-11}, 1e-10), ({"ksp_type": "gmres"}, 1e-5)],
)
def test_twogrid_meets_its_tolerance_for_sources_of_any_size(options, limit):
    operator = serial_operator(rough_model((50, 30), rho=2000), 28, Discretization(grid="model"))
    points = np.c_[np.linspace(40, 440, 4), np.full(4, 100)]
    sources = sparse.diags([1e-50, 1, 0, 1e50j]) @ operator.sources(points)
    with petsc_options({}, options):
        solver = TwoGridMethod(Modelling(), 0, None).create(MPI.COMM_SELF)
        solver.set_up(operator)
        fields = solver.solve(sparse.csr_matrix(sources)).values
    solver.destroy()
    assert not fields[2].any()
    for row in 0, 1, 3:
        assert error(operator.sparse() @ fields[row], sources.toarray()[row]) < limit


def test_a_gradient_in_single_precision_has_three_digits():
    model, other = (rough_model((14, 11, 12), seed) for seed in (0, 1))
    direct, rough = (
        Modelling(solver=name, grid="model", boundary_cells=5) for name in ("frontal", "twogrid")
    )
    data = parhelm.forward(model, scattered_survey(model), [28], settings=direct)
    with petsc_options({}, {"ksp_rtol": 5e-5}):
        found = parhelm.gradient(other, data, settings=rough).vp
    assert 1e-7 < error(found, parhelm.gradient(other, data, settings=direct).vp) < 1e-3


@pytest.mark.parametrize("solver", ["multigrid", "twogrid", "frontal"])
def test_a_long_solve_shows_its_progress_and_stops_in_time(solver, monkeypatch, caplog):
    monkeypatch.setattr(pulse, "SECONDS_BETWEEN_LINES", 0)
    model = rough_model((60, 41))
    job = model, scattered_survey(model), [30]
    with caplog.at_level("INFO", "parhelm"):
        parhelm.forward(*job, settings=Modelling(solver=solver))
    assert ("factoring: at" if solver == "frontal" else "iteration 3, residual") in caplog.text
    monkeypatch.setattr(pulse, "LONG", -1)
    with stopping.watching(0, 0), pytest.raises(Stopped, match="-max_time"):
        parhelm.forward(*job, settings=Modelling(solver=solver))


def test_auto_takes_two_grids_for_many_nodes_and_counts_the_indices_of_a_block():
    from parhelm.modelling.plan import Plan, Workload

    model = parhelm.builtin_model("salt", (121, 121, 36), 75)
    nodes = np.c_[np.linspace(500, 8500, 169), np.full((169, 2), (4000, 150))]
    survey = parhelm.Survey(nodes, [[100, 100, 10]])
    job = model, survey, np.array([4.0])
    plan = Plan(*job, Modelling(memory=12), MPI.COMM_SELF, Workload(solves=2, precision="rough"))
    assert "two-grid" in plan.summary()
    assert plan.block_size(0, 1) == 32
    at_five = Plan(model, survey, np.array([5.0]), Modelling(memory=20), MPI.COMM_SELF, Workload())
    assert "two-grid" in at_five.summary()
    many = parhelm.Survey(np.repeat(nodes, 20, axis=0), [[100, 100, 10]])
    settings = Modelling(solver="twogrid", block_size=3000, memory=1e4)
    with pytest.raises(parhelm.InputError, match="-block_size of at most"):
        Plan(model, many, job[2], settings, MPI.COMM_SELF, Workload())


def test_twogrid_converges_in_3d_under_an_absorbing_top():
    model = parhelm.builtin_model("gradient", (9, 9, 9), 75)
    operator = serial_operator(model, 4, Discretization(stencil="compact", boundary_cells=6))
    with petsc_options({}, {"ksp_max_it": 40}):
        solver = TwoGridMethod(Modelling(), 0, None).create(MPI.COMM_SELF)
        solver.set_up(operator)
        sources = operator.sources(np.array([[300, 300, 60.0]]))
        field = solver.solve(sources).values[0]
    solver.destroy()
    assert error(operator.sparse() @ field, sources.toarray()[0]) < 3e-6


@pytest.mark.parametrize(
    ("misfit", "damping", "min_offset"), [("log", 10, 0), ("l2", 0, 700), ("phase", 0, 0)]
)
def test_auto_iterates_far_enough_for_weak_traces(misfit, damping, min_offset, monkeypatch):
    from parhelm.modelling import arrangement

    model, other = (rough_model((150, 21), seed, q=8) for seed in (0, 1))
    survey = parhelm.Survey([(20, 100)], [(x, 100) for x in range(100, 1400, 100)])
    data = parhelm.Data(survey, [28], np.ones((1, 13)), damping=damping)
    data.values *= parhelm.forward(model, survey, [28]).values
    fitting = parhelm.Fitting(misfit=misfit, min_offset=min_offset)
    exact = parhelm.gradient(other, data, fitting=fitting)
    monkeypatch.setattr(arrangement, "choose_solver", lambda candidates, _: candidates[-1])
    assert 0 < error(parhelm.gradient(other, data, fitting=fitting).vp, exact.vp) < 1e-3


def test_auto_iterates_when_a_factor_would_not_fit():
    from parhelm.modelling.plan import Plan, Workload

    model = parhelm.builtin_model("uniform", (60, 60, 60), 10)
    survey = parhelm.Survey([[100, 100, 100]], [[300, 300, 300]])
    for memory, frequency, name in (0.5, 40, "multigrid"), (50, 8, "frontal"):
        settings = Modelling(memory=memory)
        plan = Plan(model, survey, np.array([frequency]), settings, MPI.COMM_SELF, Workload())
        assert name in plan.summary()


@pytest.mark.parametrize("solver", ["multigrid", "twogrid"])
def test_a_limit_fails_the_run_and_says_where(solver):
    model = rough_model((60, 41))
    with petsc_options({}, {"ksp_max_it": 2}), pytest.raises(parhelm.RunError) as caught:
        parhelm.forward(model, scattered_survey(model), [30], settings=Modelling(solver=solver))
    assert all(word in str(caught.value) for word in ("30 Hz: source", "DIVERGED", "-ksp_max_it"))
