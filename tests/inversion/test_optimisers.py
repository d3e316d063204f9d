import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize, rosen, rosen_der

from parhelm.inversion.optimisers import LBFGS, State
from parhelm.runtime.petsc import MPI


def compare(objective, x, bounds):
    """Return our final state, SciPy's result, and our evaluations to get as low as SciPy does."""
    peer = minimize(
        objective,
        x,
        jac=True,
        method="L-BFGS-B",
        bounds=[bounds] * len(x),
        options={"ftol": 1e-13, "gtol": 1e-9},
    )
    optimiser = LBFGS(objective, bounds, MPI.COMM_SELF, first_step=0.1)
    state, needed = State(x, *objective(x), np.ones(len(x))), None
    while optimiser.step(state) is None and state.iteration < 1000:
        assert bounds[0] <= state.x.min() <= state.x.max() <= bounds[1]
        if needed is None and state.value <= peer.fun + 1e-9 * max(abs(peer.fun), 1):
            needed = state.evaluations
    return state, peer, needed


@pytest.mark.parametrize("bounds", [(-5, 5), (-2, 0.6), (1.05, 3)])
def test_rosenbrock_like_scipy(bounds):
    state, peer, needed = compare(
        lambda x: (rosen(x), rosen_der(x)), np.clip(np.linspace(0, 2, 12), *bounds), bounds
    )
    assert state.x == pytest.approx(peer.x, abs=1e-5)
    assert needed <= 1.5 * peer.nfev


@given(st.integers(0, 9999), st.integers(2, 40))
def test_bounded_least_squares_like_scipy(seed, size):
    random = np.random.default_rng(seed)
    matrix, target = random.standard_normal((size + 5, size)), 3 * random.standard_normal(size + 5)
    state, peer, needed = compare(
        lambda x: (0.5 * np.sum((matrix @ x - target) ** 2), matrix.T @ (matrix @ x - target)),
        np.zeros(size),
        (-0.5, 0.5),
    )
    assert state.x == pytest.approx(peer.x, abs=1e-4)
    assert needed <= 2 * peer.nfev + 5


def test_a_wrong_gradient_stagnates():
    state = State(np.ones(3), 3.0, -np.ones(3), np.ones(3))
    optimiser = LBFGS(lambda x: (x @ x, -x), (-9, 9), MPI.COMM_SELF, first_step=1)
    assert optimiser.step(state) == "stagnated"
    assert state.x.tolist() == [1, 1, 1]
