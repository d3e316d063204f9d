"""First arrivals against closed forms, and their derivatives against dense solves and Taylor rates."""

import numpy as np
import pytest
from scipy import ndimage, sparse

from parhelm.core.grid import Grid
from parhelm.rays.arrivals import Arrivals, cell_divisions


def arrivals(vp, grid, source, receivers):
    return Arrivals(vp, grid, np.array(source, float), receivers, cell_divisions(vp, grid))


def layers(grid, speeds):
    return np.broadcast_to(speeds, grid.shape).astype(float)


@pytest.mark.parametrize(
    ("shape", "source"),
    [
        ((31, 17), (3.3, 0)),
        ((31, 17), (3.3, 0.37)),
        ((31, 17), (60, 0)),
        ((21, 6, 11), (3.3, 4.1, 0)),
    ],
)
def test_a_steep_gradient_on_a_coarse_grid(shape, source):
    """vp doubles within the first cell, and no station is on a node."""
    grid = Grid(shape, 2.0)
    receivers = np.zeros((12, len(shape)))
    receivers[:, :-1] = np.linspace(5.1, grid.extent[:-1] - 1.7, 12)
    found = arrivals(layers(grid, 200 + 100 * grid.coordinates(-1)), grid, source, receivers).times
    squares = ((receivers - source) ** 2).sum(axis=1)
    exact = np.arccosh(1 + 100**2 * squares / (2 * 200 * (200 + 100 * source[-1]))) / 100
    assert abs(found - exact).max() < 2.5e-4


def test_head_waves_over_a_layer():
    grid = Grid((241, 41), 0.25)
    vp = layers(grid, np.where(grid.coordinates(-1) < 4.1, 400, 2000))
    offsets = np.linspace(1, 55, 28)
    found = arrivals(vp, grid, (3.3, 0), np.c_[3.3 + offsets, 0 * offsets]).times
    # The velocity is linear through the cell from 4 to 4.25 m.
    speeds = np.linspace(400, 2000, 10001)
    delay = 4 * np.sqrt(400**-2 - 2000**-2) + 0.25 * np.sqrt(abs(speeds**-2 - 2000**-2)).mean()
    assert abs(found - np.minimum(offsets / 400, offsets / 2000 + 2 * delay)).max() < 1e-4


def rough_case(shape, strength=1.5):
    grid, random = Grid(shape, 1.0, 10.0), np.random.default_rng(1)
    noise, change = (ndimage.gaussian_filter(random.normal(size=shape), 2) for _ in range(2))
    vp = (300 + 60 * np.arange(shape[-1])) * np.exp(strength * noise)
    source, *receivers = 10 + random.random((7, len(shape))) * grid.extent
    return vp, grid, source, np.array(receivers), change / abs(change).max()


@pytest.mark.parametrize("shape", [(25, 12), (10, 8, 7)])
def test_the_taylor_rate_is_two(shape):
    vp, grid, source, receivers, change = rough_case(shape)
    divisions = np.full(len(shape), 2)
    base = Arrivals(vp, grid, source, receivers, divisions)
    slope = base.jacobian(sparse.identity(grid.size), 0) @ change.ravel()
    remainders = []
    for step in 1e-4, 1e-5:
        times = Arrivals(vp * np.exp(-step * change), grid, source, receivers, divisions).times
        remainders.append(abs(times - base.times - step * slope).max())
    assert np.log10(remainders[0] / remainders[1]) > 1.9


def test_times_scale_with_the_slowness():
    """So the derivatives in log slowness add up to the time, even across a hundredfold jump."""
    _, grid, source, receivers, _ = rough_case((25, 12))
    vp = np.where(np.random.default_rng(2).random(grid.shape) < 0.5, 60.0, 6000.0)
    found = Arrivals(vp, grid, source, receivers, np.ones(2, int))
    everywhere = sparse.csr_matrix(np.ones((grid.size, 1)))
    assert found.jacobian(everywhere, 0).toarray()[:, 0] == pytest.approx(found.times, rel=1e-8)
    assert found.jacobian(everywhere).toarray()[:, 0] == pytest.approx(found.times, rel=5e-3)


def test_the_kernels_against_a_dense_solve_and_a_dot_test():
    """The NumPy twin solves the linearised equations forwards, with no order of marching."""
    vp, grid, _, receivers, change = rough_case((12, 9), 0.5)
    source = np.array([12.0, 10.0])
    found = Arrivals(vp, grid, source, np.r_[receivers, [[21, 18]]], np.ones(2, int))
    factor, orders = found._factor.ravel(), found._orders.reshape(2, -1)
    legs = np.indices(grid.shape).reshape(2, -1) + 10.0 - source[:, None]
    distances, identity = np.hypot(*legs), np.identity(grid.size)
    system = np.diag((distances == 0) / vp.ravel())
    for order, leg, stride in zip(orders.astype(int), legs, (9, 1), strict=True):
        side = np.sign(order)
        nearer, farther = (identity[np.arange(grid.size) + s * stride] for s in (side, order))
        second = 1.5 * identity - 2 * nearer + 0.5 * farther
        difference = np.where(abs(order)[:, None] == 2, second, identity - nearer)
        upwind = distances[:, None] * difference - np.diag(side * leg / distances.clip(1e-9))
        system += (upwind @ factor)[:, None] * upwind
    moved = np.linalg.solve(system, change.ravel() / vp.ravel() ** 2).reshape(grid.shape)
    sampled = ndimage.map_coordinates(moved, grid.indices(receivers).T, order=1)
    forward = np.linalg.norm(receivers - source, axis=1) * sampled
    weights = np.random.default_rng(3).normal(size=len(receivers))
    adjoint = found.jacobian(sparse.identity(grid.size), 0)[:-1].T @ weights
    assert adjoint @ change.ravel() == pytest.approx(weights @ forward, rel=1e-10, abs=0)
