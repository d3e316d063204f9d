import numpy as np
import pytest
from cases import ball, error, green, penetrable, rough_model, scattered_survey

import parhelm
from parhelm import InputError, Modelling, Survey
from parhelm.physics.table import serial_operator
from parhelm.runtime.petsc import petsc_options

OPEN = {"operator": "integral", "background_velocity": 2000}


def dense_data(model, survey, frequency):
    """Eikrem's equation 6 on the model's nodes, for points outside it."""
    from scipy import integrate

    k, cell, ndim = 2 * np.pi * frequency / 2000, np.prod(model.grid.spacing), model.grid.ndim
    nodes = np.indices(model.vp.shape).reshape(ndim, -1).T * model.grid.spacing + model.grid.origin
    with np.errstate(all="ignore"):
        matrix = cell * np.array([green(k, node, nodes) for node in nodes])
    surface = 2 * np.pi * (ndim - 1)
    r = np.linspace(0, (cell * ndim / surface) ** (1 / ndim), 20001)[1:]
    ring = surface * r ** (ndim - 1) * green(k, np.zeros(ndim), r[:, None] * np.identity(ndim)[0])
    np.fill_diagonal(matrix, integrate.trapezoid(ring, r))
    contrast = ((2 * np.pi * frequency * (1 - 0.5j / model.q) / model.vp) ** 2 - k**2).ravel()
    ends = [
        np.array([green(k, p, nodes) for p in points])
        for points in (survey.sources, survey.receivers)
    ]
    fields = np.linalg.solve(np.identity(len(nodes)) - matrix * contrast, ends[0].T)
    return cell * (fields.T * contrast @ ends[1].T).ravel()


@pytest.mark.parametrize(
    ("shape", "kind", "iteration"),
    [((24, 13), kind, None) for kind in ("auto", "hodlr", "lowrank", "cbs", "none")]
    + [((24, 13), "none", "richardson"), ((24, 13), "none", "gmres"), ((24, 13), "hodlr", "bcgs")]
    + [((6, 5, 4), kind, None) for kind in ("auto", "hodlr", "lowrank")],
)
def test_each_method_agrees_with_a_dense_solve(shape, kind, iteration):
    model, random = rough_model(shape, q=30), np.random.default_rng(0)
    survey = Survey(
        *(random.uniform(300, 900, (n, len(shape))) * sign for n, sign in ((2, 1), (5, -1)))
    )
    settings = Modelling(**OPEN, integral_pc=kind, integral_kernel="cell", integral_rank=8)
    with petsc_options({}, {"ksp_rtol": 1e-9} | ({"ksp_type": iteration} if iteration else {})):
        found = parhelm.forward(model, survey, [30], settings=settings).values[0]
    direct = np.concatenate(
        [green(2 * np.pi * 30 / 2000, source, survey.receivers) for source in survey.sources]
    )
    assert error(found - direct, dense_data(model, survey, 30)) < 1e-6


@pytest.mark.parametrize("kernel", ["spectral", "cell"])
@pytest.mark.parametrize(("ndim", "radius"), [(2, 150), (3, 45)])
def test_a_penetrable_body_against_its_series(kernel, ndim, radius):
    source, angles = np.array([400.0, 90, 0][:ndim]), np.linspace(0.1, 6, 12)
    points = 500 * np.c_[np.cos(angles), np.sin(angles), 0 * angles][:, :ndim]
    settings = Modelling(
        **OPEN, integral_kernel=kernel, integral_pc="auto" if ndim == 2 else "none"
    )
    found = parhelm.forward(
        ball(ndim, radius, 5, 1500, 2000), Survey(source, points), [15], settings=settings
    )
    k0, k1 = 2 * np.pi * 15 / np.array([2000, 1500])
    assert (
        error(
            found.values[0] - green(k0, source, points), penetrable(k0, k1, radius, source, points)
        )
        < 0.02
    )


@pytest.mark.parametrize("frequency", [20, 48])
def test_a_smooth_model_against_finite_differences(frequency):
    x, z = np.ogrid[0:601:10, 0:401:10]
    model = parhelm.Model(2000 - 500 * np.exp(-((x - 300) ** 2 + (z - 200) ** 2) / 80**2), 10)
    survey = Survey([(3, 7), (281, 215)], [(x, 400) for x in range(0, 601, 37)])
    exact = parhelm.forward(
        model, survey, [frequency], settings=Modelling(points_per_wavelength=12)
    )
    assert (
        error(
            parhelm.forward(model, survey, [frequency], settings=Modelling(**OPEN)).values,
            exact.values,
        )
        < 0.01
    )


def test_the_adjoint_the_gradient_and_the_hessian():
    model, settings = rough_model((15, 12), q=30), Modelling(**OPEN)
    operator = serial_operator(model, 30, settings)
    u, v = np.random.default_rng(0).standard_normal((2, 1, 2 * operator.domain.size)).view(complex)
    assert np.vdot(v, operator.scatter(u)) == pytest.approx(np.vdot(operator.scatter_adjoint(v), u))
    inside = scattered_survey(model, 5, 3)
    survey = Survey(np.r_[inside.sources, [[-900, 40]]], np.r_[inside.receivers, [[50, -70]]])
    with petsc_options({}, {"ksp_rtol": 1e-12}):
        data = parhelm.forward(rough_model((15, 12), 1, q=30), survey, [20, 70], settings=settings)
        assert parhelm.taylor_test(model, data, settings=settings, hessian=True).order > 2.9


def test_the_operator_offers_no_matrix_and_its_points_act_as_rows():
    model = rough_model((15, 12))
    operator = serial_operator(model, 30, Modelling(**OPEN))
    assert not hasattr(operator, "sparse")
    points = np.array([[40.0, 50], [-900, 40], [70, 20]])
    chosen = operator.sources(points)[1:]
    assert chosen.shape == (2, operator.domain.size)
    assert error(chosen.incident(), operator.sources(points[1:]).incident()) < 1e-12


def test_records_agree_with_finite_differences():
    model = ball(2, 60, 10, 1800, 2000)
    how = (
        parhelm.smooth(model, 10),
        Survey([-80, -80], [80, 70]),
        parhelm.Recording(record_length=0.4, dt=0.004),
    )
    found, other = (
        parhelm.forward_records(*how, wavelet=parhelm.Ricker(12), settings=s)
        for s in (Modelling(**OPEN), None)
    )
    assert error(found.seismograms, other.seismograms) < 0.02


def test_the_spectral_radius_says_whether_the_born_series_converges():
    model, survey = ball(2, 50, 10, 1500, 2000), Survey([200, 0], [0, 200])
    settings = Modelling(**OPEN, integral_pc="none")
    found = parhelm.spectrum(model, [10, 30], settings=settings)
    operator = serial_operator(model, 30, settings)
    exact = np.sort(abs(np.linalg.eigvals(operator.convolve.dense() * operator.contrast)))[::-1]
    assert abs(found.values[1, 0]) == pytest.approx(exact[0], rel=1e-5)
    assert abs(found.values[0, 0]) < 1 < abs(found.values[1, 0])
    with petsc_options({}, {"ksp_type": "richardson"}):
        parhelm.forward(model, survey, [10], settings=settings)
        with pytest.raises(
            parhelm.RunError, match=r"DIVERGED_DTOL after \d\d? .*integral_pc sparse"
        ):
            parhelm.forward(model, survey, [30], settings=settings)
    assert (
        abs(parhelm.spectrum(model, [30], "series", count=1, settings=Modelling(**OPEN)).values)
        < 0.3
    )


def test_shifted_eigenvalues_lie_on_the_circle_of_a_lossless_medium():
    # λ = (μ − k²)/(μ − βk²) for each eigenvalue μ of the Laplacian, which loss moves inside the circle.
    values = parhelm.spectrum(
        ball(2, 50, 10, 2000, 2000), [30], "shifted", settings=Modelling(stencil=4)
    ).values
    shift = (1 - 0.5j) ** 2
    centre = (1 - shift.conjugate()) / (shift - shift.conjugate())
    assert np.all(abs(values - centre) < abs(centre))
    assert np.all(np.diff(abs(values)) > -1e-9)


def test_singular_values_against_numpy():
    matrix = np.random.default_rng(0).standard_normal((70, 40))
    found = parhelm.singular_values(lambda x: matrix @ x, lambda y: y @ matrix, (40,), 5)
    assert found.values[0] == pytest.approx(np.linalg.svd(matrix, compute_uv=False)[:5])


@pytest.mark.parametrize(
    ("extras", "settings", "message"),
    [
        ({"rho": 2000}, OPEN, "no density"),
        ({}, OPEN | {"free_surface": True}, "free_surface"),
        ({}, {"operator": "integral"}, "background_velocity"),
    ],
)
def test_what_the_equation_lacks_is_refused(extras, settings, message):
    model = rough_model((9, 9), **extras)
    with pytest.raises(InputError, match=message):
        parhelm.forward(model, scattered_survey(model), [10], settings=Modelling(**settings))
