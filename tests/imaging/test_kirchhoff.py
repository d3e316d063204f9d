import numpy as np
import pytest
from cases import error, scattered_survey
from hypothesis import given
from hypothesis import strategies as st
from stops import OneSave

import parhelm
from parhelm import InputError, Kirchhoff, KirchhoffImaging, LeastSquares, Recording, Ricker, Survey
from parhelm.core.errors import Stopped
from parhelm.imaging.kirchhoff import posed
from parhelm.inversion.methods.kirchhoff_velocity import ReducedMisfit
from parhelm.inversion.unknowns import Limits, Unknowns
from parhelm.modelling.rays import acquisition, opened_operator
from parhelm.rays.traveltimes import traveltimes
from parhelm.runtime.divided_model import divide
from parhelm.runtime.petsc import PETSc

WAVELET = Ricker(25)


def gradient(shape, spacing=10):
    return parhelm.builtin_model("gradient", shape, spacing, velocities=(1800, 2300))


def streamer(shots, offsets):
    places = np.unique(np.add.outer(shots, offsets))
    traces = [(i, np.searchsorted(places, x + h)) for i, x in enumerate(shots) for h in offsets]
    return Survey(np.c_[shots, 0 * shots], np.c_[places, 0 * places], traces)


@given(st.sampled_from([(61, 41), (21, 19, 23)]), st.lists(st.floats(0, 1), min_size=3, max_size=3))
def test_traveltimes_in_a_linear_gradient(shape, place):
    model = gradient(shape)
    grid, point = (
        model.grid,
        model.grid.extent * place[: len(shape)] * np.r_[np.ones(len(shape) - 1), 0.3],
    )
    slope, nodes = 500 / grid.extent[-1], np.moveaxis(np.indices(shape), 0, -1) * 10
    squares = ((nodes - point) ** 2).sum(axis=-1)
    exact = np.arccosh(1 + slope**2 * squares / (2 * (1800 + slope * point[-1]) * model.vp)) / slope
    assert np.all(abs(traveltimes(model.vp, grid, point) - exact) <= 1e-3 * exact + 1e-8)


@pytest.mark.parametrize("shape", [(17, 40), (5, 6, 7)])
@pytest.mark.parametrize("settings", [{}, {"aperture": 60, "anti_alias": 70}])
def test_the_adjoint_the_stores_and_the_diagonal(shape, settings, tmp_path):
    model, random = divide(gradient(shape)), np.random.default_rng(0)
    setting = acquisition(
        scattered_survey(model),
        Recording(record_length=0.3, dt=0.006),
        WAVELET,
        Kirchhoff(**settings),
    )
    r, records, results = random.standard_normal(shape), random.standard_normal((15, 51)), []
    for storage in "none", "memory", "disk":
        with opened_operator(
            model, setting, Kirchhoff(storage=storage, scratch=tmp_path)
        ) as operator:
            results.append(np.r_[operator.forward(r).ravel(), operator.adjoint(records).ravel()])
            assert np.vdot(operator.forward(r), records) == pytest.approx(
                np.vdot(r, operator.adjoint(records)), rel=1e-12, abs=0
            )
    assert max(error(other, results[0]) for other in results[1:]) < 1e-13
    assert (
        error(
            operator.diagonal().ravel(), (operator.matrix(slice(0, 15)).toarray() ** 2).sum(axis=0)
        )
        < 1e-12
    )
    assert operator.entries() == operator.spike_matrix(slice(0, 15)).nnz
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("shape", [(41, 31), (21, 21, 31)])
def test_against_the_exact_born_trace_of_a_diffractor(shape):
    from cases import green

    model, r, node = (
        parhelm.builtin_model("uniform", shape, 10),
        np.zeros(shape),
        np.array([13, 8, 27][-len(shape) :]),
    )
    r[tuple(node)], ends = 0.1, np.array([[3, 190, 4], [171, 22, 0.0]])[:, -len(shape) :]
    found = parhelm.kirchhoff_records(
        model, Survey(*ends), Recording(record_length=0.5, dt=0.004), r, wavelet=WAVELET
    )
    f = np.arange(1, 120)
    k = 2 * np.pi * f / 2000
    spectrum = (
        -0.2
        * k**2
        * 10 ** len(shape)
        * WAVELET.spectrum(f)
        * [green(one, 10.0 * node, ends).prod() for one in k]
    )
    assert (
        error(
            found.seismograms[0],
            2 * (np.exp(2j * np.pi * np.outer(found.times, f)) @ spectrum).real,
        )
        < 0.05
    )


def test_against_born_records_in_a_gradient():
    model, (x, z) = gradient((61, 41)), np.ogrid[0:601:10, 0:401:10]
    r = 0.1 * np.exp(-(((z - 250 - 0.1 * x) / 12) ** 2) - ((x - 300) / 130) ** 2)
    how = streamer(np.array([100]), np.arange(40, 401, 40)), Recording(record_length=0.5, dt=0.004)
    born = parhelm.forward_records(model, *how, wavelet=Ricker(18), reflectivity=r)
    assert (
        error(
            parhelm.kirchhoff_records(model, *how, r, wavelet=Ricker(18)).seismograms,
            born.seismograms,
        )
        < 0.05
    )


def test_a_diffractor_focuses_and_null_columns_are_mapped():
    model, r = gradient((61, 61)), np.zeros((61, 61))
    r[33, 19], survey = 1, streamer(np.arange(50, 400, 50), np.arange(20, 201, 20))
    records = parhelm.kirchhoff_records(
        model, survey, Recording(record_length=0.4, dt=0.004), r, wavelet=WAVELET
    )
    found = parhelm.kirchhoff_migrate(model, records, wavelet=WAVELET)
    assert np.unravel_index(found.values.argmax(), r.shape) == (33, 19)
    assert not found.arrays["illumination"][:, 50:].any()
    assert not found.values[:, 50:].any()


@pytest.fixture(scope="module")
def small():
    model, survey = (
        gradient((8, 10), (40, 16)),
        streamer(np.arange(0, 161, 40), np.arange(20, 121, 20)),
    )
    recording, r = (
        Recording(record_length=0.2, dt=0.004),
        np.random.default_rng(0).standard_normal((8, 10)),
    )
    records = parhelm.add_noise(
        parhelm.kirchhoff_records(model, survey, recording, r, wavelet=WAVELET), 0.05
    )
    with opened_operator(
        divide(model), acquisition(survey, recording, WAVELET, Kirchhoff()), Kirchhoff()
    ) as operator:
        matrix = np.array(
            [operator.forward(unit.reshape(8, 10)).ravel() for unit in np.identity(80)]
        ).T
    return model, records, matrix, records.seismograms.ravel()


needs_spqr = pytest.mark.skipif(
    not PETSc.Sys.hasExternalPackage("suitesparse"), reason="this PETSc has no SuiteSparse"
)


@pytest.mark.parametrize(
    "method", ["tpqr", pytest.param("pqr_r", marks=needs_spqr), "pqr_normal", "svd"]
)
def test_truncations_against_dense_ones(small, method):
    from scipy import linalg

    model, records, matrix, data = small
    found = parhelm.kirchhoff_migrate(
        model,
        records,
        wavelet=WAVELET,
        settings=KirchhoffImaging(lsq_direct=method, truncation=0.02),
    )
    exact, _, rank, _ = np.linalg.lstsq(matrix, data, rcond=0.02)
    if method != "svd":
        r, order = linalg.qr(matrix, mode="r", pivoting=True)
        rank, exact = np.count_nonzero(abs(r.diagonal()) > 0.02 * abs(r[0, 0])), 0 * exact
        exact[order[:rank]] = np.linalg.lstsq(matrix[:, order[:rank]], data, rcond=None)[0]
        exact[order] = np.linalg.pinv(r[:rank]) @ r[:rank] @ exact[order]
    assert error(found.values.ravel(), exact) < 1e-5
    assert f"rank {rank} of" in found.outcome


def test_quasi_gram_schmidt_restarts_and_reorthogonalizes():
    from scipy import linalg

    from parhelm.linalg.truncated import QuasiGramSchmidt

    matrix = np.vander(np.linspace(-1, 1, 60), 24) * np.random.default_rng(0).uniform(1, 2, 24)
    process = QuasiGramSchmidt(lambda x: matrix @ x, lambda y: y @ matrix, (matrix**2).sum(axis=0))
    first, second = process.extend(1e-2), process.extend(1e-6)
    assert len(first.r) < len(second.r) < 24
    exact = linalg.qr(matrix[:, second.order], mode="r")[0].diagonal()[: len(second.r)]
    assert second.r.diagonal() == pytest.approx(abs(exact), rel=1e-4)


@needs_spqr
@pytest.mark.parametrize("name", ["identity", "dxx"])
def test_sparse_qr_and_the_iteration_solve_the_same_weighted_problem(small, name):
    model, records, matrix, data = small
    weights = np.linspace(1, 2, 30)
    rows = np.outer(weights, records.times / records.times[-1]).ravel()
    matrix, data, live = matrix * rows[:, None], data * rows, matrix.any(axis=0)
    image = data @ matrix
    rough = np.kron(np.diff(np.identity(8), 2 * (name == "dxx"), axis=0), np.identity(10))
    rough *= 0.05 * np.linalg.norm(matrix @ image) / np.linalg.norm(image)
    exact = np.linalg.solve((matrix.T @ matrix + rough.T @ rough)[live][:, live], image[live])
    for direct, iterations in ("qr", None), (None, 900):
        fitting = LeastSquares(
            tikhonov=0.05, tikhonov_operator=name, iterations=iterations, lsq_preconditioner="none"
        )
        how = {
            "settings": KirchhoffImaging(lsq_direct=direct, time_power=1),
            "least_squares": fitting,
        }
        found = parhelm.kirchhoff_migrate(model, records, wavelet=WAVELET, weights=weights, **how)
        assert error(found.values.ravel()[live], exact) < 1e-6


def test_a_factorization_that_is_too_large_is_refused():
    records = parhelm.Records(Survey([0, 0], [9, 0]), np.ones((1, 900)), 0.004, field="scattered")
    with pytest.raises(InputError, match="give -iterations instead"):
        parhelm.kirchhoff_migrate(
            gradient((300, 300), 5), records, settings=KirchhoffImaging(lsq_direct="tpqr")
        )


@pytest.fixture(scope="module")
def layers():
    model, r = gradient((31, 41), (20, 8)), np.zeros((31, 41))
    r[:, [18, 33]], survey = 0.1, streamer(np.arange(0, 301, 20), np.arange(20, 301, 40))
    return model, parhelm.kirchhoff_records(
        model, survey, Recording(record_length=0.44, dt=0.004), r, wavelet=WAVELET
    )


def test_the_velocity_gradient_passes_a_taylor_test(layers):
    start = divide(layers[0].replace(vp=1.005 * layers[0].vp))
    own = parhelm.VelocitySearch(velocity_nodes=(1, 2), inner_iterations=150, inner_tikhonov=0.3)
    misfit = ReducedMisfit(
        Unknowns(start, ("vp",), None, Limits()),
        *posed(start, layers[1], WAVELET, None, KirchhoffImaging()),
        own,
    )
    (value, slope), way = misfit(np.zeros((1, 2))), np.array([[1, 0.6]])
    left = [
        abs(misfit(step * way)[0] - value - step * np.vdot(slope, way))
        for step in (4e-3, 2e-3, 1e-3)
    ]
    assert np.log2(np.divide(left[:-1], left[1:])).min() > 1.9


def test_a_wrong_velocity_is_recovered_and_the_search_resumes(layers, tmp_path):
    true, records = layers
    how = {"wavelet": WAVELET, "optimization": parhelm.VelocitySearch(inner_iterations=20)}
    with pytest.raises(Stopped):
        parhelm.kirchhoff_velocity(
            true.replace(vp=1.05 * true.vp), records, checkpoint=OneSave(tmp_path / "c"), **how
        )
    found = parhelm.kirchhoff_velocity(
        true.replace(vp=1.05 * true.vp),
        records,
        checkpoint=parhelm.Checkpoint(tmp_path / "c", resume=True),
        **how,
    )
    assert error(found.model.vp, true.vp) < 0.005


def test_a_search_does_not_resume_under_another_wavelet(layers, tmp_path):
    how = {"optimization": parhelm.VelocitySearch(inner_iterations=2)}
    with pytest.raises(Stopped):
        parhelm.kirchhoff_velocity(
            *layers, wavelet=WAVELET, checkpoint=OneSave(tmp_path / "c"), **how
        )
    resumed = parhelm.Checkpoint(tmp_path / "c", resume=True)
    with pytest.raises(parhelm.InputError, match="wavelet"):
        parhelm.kirchhoff_velocity(*layers, wavelet=parhelm.Ricker(17), checkpoint=resumed, **how)
