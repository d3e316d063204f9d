import numpy as np
import pytest
from cases import error
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from parhelm.linalg.least_squares import LeastSquares, Problem, corner
from parhelm.linalg.linear_map import Pair, differences, smoothing
from parhelm.linalg.lsq_methods import METHODS
from parhelm.runtime.petsc import MPI, petsc_options
from parhelm.runtime.slabs import Slabs

SHAPE = 4, 3
RANDOM = np.random.default_rng(0)
MATRIX, DATA = RANDOM.standard_normal((30, 12)), RANDOM.standard_normal(30)
SLABS = Slabs(SHAPE, MPI.COMM_SELF)


def problem(data=DATA, scale=1.0, **settings):
    pair = Pair(lambda x: MATRIX @ x.ravel(), lambda y: (y @ MATRIX).reshape(SHAPE), MPI.COMM_SELF)
    return Problem(pair, data, SLABS, scale * np.ones(SHAPE), LeastSquares(**settings))


@pytest.mark.parametrize("method", METHODS)
def test_each_method_agrees_with_lstsq(method):
    data = MATRIX @ DATA[:12] if method in ("cgme", "mbtt") else DATA
    scale = RANDOM.uniform(0.5, 2, SHAPE)
    found = problem(data, scale, lsq_ksp_type=method).iterate(0, 40)
    assert error(found.x.ravel(), np.linalg.lstsq(MATRIX, data, rcond=None)[0]) < 1e-8
    if found.w is not None:
        assert error(scale.ravel() ** 2 * (found.w @ MATRIX), found.x.ravel()) < 1e-8


@pytest.mark.parametrize("method", ["lsqr", "cgls", "cgls_time", "orthodir"])
def test_the_error_estimates_against_the_residual_polynomial(method):
    normal, right = MATRIX.T @ MATRIX, DATA @ MATRIX
    found = problem(lsq_ksp_type=method).iterate(0, 4)
    powers = np.array([np.linalg.matrix_power(normal, n) @ right for n in range(4)]).T
    series = np.linalg.lstsq(powers, found.x.ravel(), rcond=None)[0]  # Π(λ) = 1 − λ Σ series λⁿ
    factor = abs(2 * series[1]) if method == "orthodir" else np.sqrt(series[0])
    history = found.tables["history"]
    assert history["estimate"][4] == pytest.approx(
        factor * np.linalg.norm(right - normal @ found.x.ravel())
    )
    assert history["residual"][4] == pytest.approx(error(MATRIX @ found.x.ravel(), DATA))


@pytest.mark.parametrize(("name", "order"), [("identity", 0), ("dx", 1), ("dxx", 2)])
def test_tikhonov_against_the_normal_equations(name, order):
    posed = problem(tikhonov_operator=name)
    rough = posed.alpha(0.3) * np.kron(np.diff(np.identity(4), order, axis=0), np.identity(3))
    exact = np.linalg.solve(MATRIX.T @ MATRIX + rough.T @ rough, DATA @ MATRIX)
    assert error(posed.iterate(0.3, 40).x.ravel(), exact) < 1e-8


def test_the_discrepancy_rule_stops_at_the_noise():
    found = problem(MATRIX @ DATA[:12] + 0.05 * DATA, noise_level=0.1).iterate(0, 40)
    assert found.tables["history"]["residual"][-1] <= 0.1 < found.tables["history"]["residual"][-2]


@pytest.mark.parametrize("method", METHODS)
def test_the_tolerance_stops_every_method(method):
    with petsc_options({}, {"lsq_ksp_rtol": 0.02}):
        found = problem(MATRIX @ DATA[:12], lsq_ksp_type=method).iterate(0, 40)
    residuals = found.tables["history"]["residual"]
    assert residuals[-1] <= 0.02 < residuals[-2]
    assert found.outcome.startswith("-lsq_ksp_rtol is reached")


def test_the_corner_of_an_l():
    assert corner(np.array([1, 1.01, 1.1, 10, 100]), np.array([100, 10, 1.1, 1.01, 1])) == 2


@given(st.lists(st.integers(2, 9), min_size=2, max_size=3), st.integers(0, 2), st.floats(0.3, 9))
def test_maps_on_a_grid(shape, order, width):
    slabs, x = Slabs(tuple(shape), MPI.COMM_SELF), RANDOM.standard_normal(shape)
    rough = differences(slabs, min(order, min(shape) - 1), range(len(shape)))
    y = RANDOM.standard_normal((len(shape), *shape))
    assert np.vdot(rough.forward(x), y) == pytest.approx(np.vdot(x, rough.adjoint(y)))
    assert (
        error(smoothing(slabs, np.full(len(shape), width))(x), ndimage.gaussian_filter(x, width))
        < 0.02
    )


@pytest.mark.parametrize("method", ["lsqr", "orthodir"])
@pytest.mark.parametrize("noise", [0.01, 0.1])
def test_the_automatic_stop_is_near_the_best_iterate(method, noise):
    random, errors = np.random.default_rng(1), []
    matrix, x = (
        random.standard_normal((4000, 300)) * np.geomspace(1, 1e-4, 300),
        random.standard_normal(300),
    )
    data = matrix @ x + noise * np.std(matrix @ x) * random.standard_normal(4000)
    pair = Pair(lambda z: matrix @ z.ravel(), lambda y: (y @ matrix).reshape(20, 15), MPI.COMM_SELF)
    for is_automatic in False, True:
        settings = LeastSquares(lsq_ksp_type=method, auto_stop=is_automatic)
        posed = Problem(pair, data, Slabs((20, 15), MPI.COMM_SELF), np.ones((20, 15)), settings)
        found = posed.iterate(0, 2000, lambda z: errors.append(error(z.ravel(), x)))
    assert error(found.x.ravel(), x) < 1.2 * min(errors)
