"""Spectral elements, against closed forms and against each other."""

import numpy as np
import pytest
from cases import error, green_tensor, rough_model, scattered_survey, solid
from hypothesis import given, settings
from hypothesis import strategies as st
from layers import surface_motion

import parhelm
from parhelm import Fitting, InputError, Modelling, Survey
from parhelm.discretization.elements import basis
from parhelm.physics.table import serial_operator


def spectral(**chosen):
    return Modelling(physics="elastic", stencil="spectral", **chosen)


def rough(shape, seed=0):
    return rough_model(shape, seed, vs=1000, rho=2000, q=30)


def test_the_quadrature_and_the_derivative_are_exact_for_polynomials():
    assert pytest.approx(1 / 8) == basis.WEIGHTS @ basis.POINTS**7
    assert pytest.approx(4 * basis.POINTS**3) == basis.DERIVATIVE @ basis.POINTS**4


@pytest.mark.parametrize(("axis", "q"), [(0, None), (1, 40)])
def test_green_tensor_in_2d(axis, q):
    source, angles = np.array([303.0, 296]), np.linspace(0, 6, 23)
    points = source + 280 * np.c_[np.cos(angles), np.sin(angles)]
    how = spectral(source_type=f"force_{'xz'[axis]}")
    found = parhelm.forward(solid((61, 61), 10, q=q), Survey(source, points), [28], settings=how)
    loss = 1 - 0.5j / q if q else 1
    exact = green_tensor(3000 / loss, 1700 / loss, 2000, 28, source, points)[:, :, axis]
    assert error(found.values[0], exact) < 0.005


def test_green_tensor_in_3d():
    source, points = np.array([2.0, 3, 1]), np.random.default_rng(0).uniform(45, 60, (9, 3))
    how = spectral(source_type="force_y", points_per_wavelength=6, boundary_cells=8)
    found = parhelm.forward(solid((7, 7, 7), 10), Survey(source, points), [17], settings=how)
    exact = green_tensor(3000, 1700, 2000, 17, source, points)[:, :, 1]
    assert error(found.values[0], exact) < 0.03


def layered_error(tops, vp, vs, rho, frequency, **chosen):
    """The error along the ground over layers whose tops lie midway between two rows."""
    layer = np.searchsorted(tops, 0.25 * np.arange(61), "right") - 1
    vp_, vs_, rho_ = (np.tile(np.array(v, float)[layer], (201, 1)) for v in (vp, vs, rho))
    model, x = parhelm.Model(vp_, 0.25, vs=vs_, rho=rho_, q=20), np.linspace(10, 50, 17)
    how = spectral(source_type="force_z", free_surface=True, **chosen)
    found = parhelm.forward(model, Survey([1.1, 0], np.c_[x, 0 * x]), [frequency], settings=how)
    return error(found.values[0], surface_motion(tops, vp, vs, rho, 20, frequency, x - 1.1))


@settings(max_examples=8)
@given(st.integers(0, 9999))
def test_random_layers_of_soil(seed):
    random = np.random.default_rng(seed)
    tops = np.r_[0, 0.125 + 0.25 * np.cumsum(random.integers(4, 18, 3))]
    vs = random.uniform([120, 150, 200, 400], [250, 400, 600, 1000])
    vp, rho = vs * random.uniform(1.6, 4, 4), random.uniform(1600, 2300, 4)
    assert layered_error(tops, vp, vs, rho, random.uniform(15, 45)) < 0.02


def test_the_error_falls_with_finer_elements_and_is_not_raised_by_thicker_layers():
    soil = [0, 3.125, 9.125], [400, 1500, 2200], [180, 320, 700], [1700, 1900, 2100], 35
    errors = [layered_error(*soil, points_per_wavelength=points) for points in (5, 8, 14)]
    assert errors[0] > 3 * errors[1] > 9 * errors[2]
    assert layered_error(*soil, points_per_wavelength=14, boundary_cells=80) < 1.2 * errors[2]


@pytest.mark.parametrize("shape", [(9, 8), (3, 2, 3)])
def test_the_kernels_against_products_of_sparse_matrices(shape):
    from functools import reduce

    from scipy import sparse

    how = spectral(free_surface=True, points_per_wavelength=5, boundary_cells=2)
    operator, ndim = serial_operator(rough(shape), 9, how), len(shape)
    values, slopes = [], []
    for axis in operator.mesh.axes:
        nodes = (4 * np.arange(len(axis.lengths))[:, None] + np.arange(5)).ravel()
        values.append(sparse.identity(axis.nodes, format="csr")[nodes])
        slopes.append(sparse.kron(sparse.diags(1 / axis.lengths), basis.DERIVATIVE) @ values[-1])

    def at_points(component, along=None):
        maps = [slopes[axis] if axis == along else values[axis] for axis in range(ndim)]
        return reduce(sparse.kron, [*maps, np.identity(ndim)[[component]]]).tocsr()

    lame, shear, inertia = (sparse.diags(c.ravel()) for c in operator.moduli(operator.patch))
    divergence = sum(at_points(a, a) for a in range(ndim))
    expected = divergence.T @ lame @ divergence
    for a in range(ndim):
        expected += at_points(a).T @ inertia @ at_points(a)
        for b in range(ndim):
            expected += at_points(a, b).T @ shear @ (at_points(a, b) + at_points(b, a))
    assert abs(operator.sparse() - expected).max() < 1e-12 * abs(expected).max()

    random = np.random.default_rng(0)
    u, v = random.standard_normal((2, 3, 2 * operator.domain.size)).view(complex)
    change, correlation = random.standard_normal(shape), operator.correlation(["vs"])
    correlation.add(u, v)
    moved = np.sum(v * operator.derivative({"vs": change})(u)).real
    assert np.vdot(correlation.gradient(), change) == pytest.approx(moved, rel=1e-10)


@pytest.mark.parametrize(
    "chosen", [{"free_surface": True}, {"components": ("z", "p"), "solver": "mumps"}]
)
def test_taylor_orders(chosen):
    model, how = rough((15, 12)), spectral(**chosen, points_per_wavelength=6)
    data = parhelm.forward(rough((15, 12), 1), scattered_survey(model), [15], settings=how)
    names = ("vp", "vs", "rho") + ("q",) * ("components" not in chosen)
    fitting = Fitting(parameters=names)
    assert parhelm.taylor_test(model, data, settings=how, fitting=fitting).order > 1.9
    assert parhelm.taylor_test(model, data, settings=how, fitting=fitting, hessian=True).order > 2.9


def test_records_agree_with_the_staggered_grid():
    model, survey = solid((13, 13), 40), Survey([100, 100], [(400, 300), (0, 440)])
    recording = parhelm.Recording(record_length=0.8, dt=0.008, snapshots=(0.4,))
    ours, theirs = (
        parhelm.forward_records(model, survey, recording, wavelet=parhelm.Ricker(5), settings=how)
        for how in (spectral(), Modelling(physics="elastic"))
    )
    assert error(ours.seismograms, theirs.seismograms) < 0.02
    assert error(ours.snapshots.values[0, 0, 0, 11], ours.seismograms[1, 50]) < 1e-6


def test_refusals():
    model = solid((9, 9), 10)
    fluid = model.replace(vs=model.vs * (np.arange(9) > 2))
    with pytest.raises(InputError, match="for solids"):
        parhelm.forward(fluid, scattered_survey(model), [9], settings=spectral())
    with pytest.raises(InputError, match="-physics elastic"):
        Modelling(stencil="spectral")
