import numpy as np
import pytest
from cases import error, rough_model
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from parhelm.discretization.settings import Discretization
from parhelm.discretization.stencils import STENCILS
from parhelm.physics.correlation_kernel import correlate
from parhelm.physics.derivatives import Correlation, Derivative
from parhelm.physics.helmholtz import Helmholtz
from parhelm.physics.table import physics_of, serial_operator
from parhelm.runtime.divided_model import divide


def as_scipy(matrix):
    return sparse.csr_matrix(matrix.getValuesCSR()[::-1])


@given(
    st.sampled_from([(9, 7), (26, 20), (4, 3, 5)]),
    st.sampled_from(list(STENCILS)),
    st.sampled_from(["pml", "sponge", "abc"]),
    st.booleans(),
    st.floats(3, 12),
    st.sampled_from(["vp", "rho", "q"]),
    st.booleans(),
)
def test_symmetry_and_the_adjoint_of_the_derivative(
    shape, stencil, boundary, free_surface, frequency, name, lean
):
    model, random = rough_model(shape, rho=2000, q=20), np.random.default_rng(0)
    settings = Discretization(
        stencil=stencil, boundary=boundary, free_surface=free_surface, boundary_cells=4
    )
    operator = serial_operator(model, frequency, settings)
    mesh, domain, patch = operator.mesh, operator.domain, operator.patch
    matrix = as_scipy(operator.matrix())
    domain.destroy()
    assert abs(matrix - matrix.T).max() < 1e-13 * abs(matrix).max()

    values = patch.values[name]
    delta = 1e-4 * values * random.standard_normal(shape)
    ends = [
        Helmholtz(patch.replace({name: values + s * delta}), mesh, domain, frequency).sparse()
        for s in (1, -1)
    ]
    u, v = random.standard_normal((2, 2, domain.size, 2)).view(complex)[..., 0]
    changed = Derivative(operator, {name: delta}, lean=lean)(u)
    assert error((ends[0] - ends[1]) / 2 @ u.T, changed.T) < 1e-5

    correlation = Correlation(operator, [name], lean=lean)
    correlation.add(u, v)
    assert np.vdot(correlation.gradient(), delta) == pytest.approx(
        np.sum(v * changed).real, rel=1e-9, abs=0
    )


@given(
    st.integers(1, 2500), st.integers(1, 3), st.lists(st.integers(0, 1500), min_size=1, max_size=4)
)
def test_correlation_kernel_against_numpy(size, sources, shifts):
    u, v = np.random.default_rng(size).standard_normal((2, sources, size, 2)).view(complex)[..., 0]
    products, energy = np.ones((len(shifts), size), complex), np.ones(size)
    correlate(u, v, np.array(shifts), products, energy)
    for found, shift in zip(products, shifts, strict=True):
        count, expected = max(size - shift, 0), np.ones(size, complex)
        expected[:count] += (u[:, :count] * v[:, shift:] + v[:, :count] * u[:, shift:]).sum(axis=0)
        assert error(found, expected) < 1e-13
    assert error(energy, 1 + (abs(u) ** 2).sum(axis=0)) < 1e-13


@given(st.floats(1, 300), st.sampled_from(list(STENCILS)), st.sampled_from([None, 6.0, 11.0]))
def test_auto_mesh_covers_the_model_with_enough_points(frequency, stencil, points):
    model = rough_model((120, 90))
    physics = physics_of(Discretization(stencil=stencil, points_per_wavelength=points))
    mesh = physics.mesh(divide(model), frequency)
    reached = model.vp.min() / frequency / max(mesh.grid.spacing)
    assert reached > 0.98 * (points or mesh.stencil.good_points)
    corners = mesh.grid.indices(
        np.array([model.grid.origin, model.grid.origin + model.grid.extent])
    )
    assert corners.min() >= mesh.layer
    assert np.all(corners[1] <= np.array(mesh.grid.shape) - 1 - mesh.layer)
