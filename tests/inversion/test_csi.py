import numpy as np
import pytest
from cases import ball, error, small_problem, solid
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from stops import OneSave

import parhelm
from parhelm import ContrastSource, Modelling, contrast_source_inversion
from parhelm.core.errors import Stopped
from parhelm.inversion.methods.multiplicative import TotalVariation


def ring(count, radius, centre=0):
    angles = 2 * np.pi * np.arange(count) / count
    return centre + radius * np.c_[np.cos(angles), np.sin(angles)]


@pytest.mark.parametrize("regularization", ["multiplicative", "none"])
def test_acoustic_velocity(regularization):
    true, start, data = small_problem()
    how = ContrastSource(iterations=40, regularization=regularization, domain=(60, 340, 40, 260))
    found = contrast_source_inversion(start, data, optimization=how).model.vp
    assert error(found, true.vp) < 0.25 * error(start.vp, true.vp)
    assert np.all(found[:6] == 2000)


def test_elastic_density_and_resuming(tmp_path):
    start, (x, z) = solid((25, 25), 20), np.ogrid[-240:241:20, -240:241:20]
    heavier = 1 + 0.3 * np.exp(-(x**2 + z**2) / 70**2)
    true = start.replace(rho=2000 * heavier, vp=3000 / heavier**0.5, vs=1700 / heavier**0.5)
    how = {
        "settings": Modelling(physics="elastic", boundary_cells=6),
        "optimization": ContrastSource(iterations=60),
    }
    data = parhelm.forward(
        true, parhelm.Survey(ring(6, 230, 240), ring(16, 220, 240)), [9], settings=how["settings"]
    )
    whole = contrast_source_inversion(
        start, data.select(None, data.survey.offsets > 150), **how
    ).model
    assert error(whole.rho - 2000, true.rho - 2000) < 0.3
    assert whole.rho * whole.vs**2 == pytest.approx(2000 * 1700**2)
    data = data.select(None, data.survey.offsets > 150)
    for _ in range(2):
        with pytest.raises(Stopped):
            contrast_source_inversion(
                start, data, checkpoint=OneSave(tmp_path / "c", resume=True), **how
            )
    resumed = contrast_source_inversion(
        start, data, checkpoint=parhelm.Checkpoint(tmp_path / "c", resume=True), **how
    )
    assert error(resumed.model.rho, whole.rho) < 1e-8


def test_far_points_on_the_integral_operator():
    true, settings = (
        ball(2, 60, 10, 1600, 2000),
        Modelling(operator="integral", background_velocity=2000),
    )
    data = parhelm.forward(
        true, parhelm.Survey(ring(8, 3000), ring(24, 2500)), [15, 30], settings=settings
    )
    start = true.replace(vp=np.full(true.vp.shape, 2000))
    found = contrast_source_inversion(
        start, data, settings=settings, optimization=ContrastSource(iterations=60)
    )
    assert error(found.model.vp - 2000, true.vp - 2000) < 0.2


@given(st.integers(0, 9999), st.sampled_from([(12,), (4, 5), (2, 3, 3)]), st.booleans())
def test_the_variation_is_minimised_as_scipy_does(seed, shape, is_isotropic):
    random = np.random.default_rng(seed)
    power, product = random.uniform(1, 2, shape), random.normal(size=shape)
    flows, bounds = np.zeros((len(shape), *shape)), np.array([-0.4, 0.9])

    def cost(flat, rounding=0.0):
        chi = flat.reshape(shape)
        slopes = [np.diff(chi, axis=a, append=chi.take([-1], a)) for a in range(chi.ndim)]
        squares = np.square(slopes).sum(axis=0) if is_isotropic else np.square(slopes)
        return np.sum(chi * (power * chi - 2 * product)) + 0.4 * np.sqrt(squares + rounding).sum()

    for _ in range(15):
        chi, flows = TotalVariation(is_isotropic, False).minimum(power, product, 0.4, bounds, flows)
    peer = minimize(cost, np.zeros(chi.size), (1e-6,), bounds=[bounds] * chi.size).x
    assert cost(chi) <= cost(peer) + 1e-4
    assert chi.ravel() == pytest.approx(peer, abs=0.02)


def box_case():
    start, box = parhelm.Model(np.full((21, 21), 2000), 10), np.zeros((21, 21))
    box[6:13, 8:14] = 150
    how = {"settings": Modelling(operator="integral", background_velocity=2000)}
    survey = parhelm.Survey(ring(5, 1000), ring(16, 900))
    total, incident = (
        parhelm.forward(start.replace(vp=2000 + b), survey, [25], **how) for b in (box, 0 * box)
    )
    return (
        start,
        box,
        parhelm.Data(survey, [25], total.values - incident.values, field="scattered"),
        how,
    )


def test_the_default_sharpens_a_noisy_box():
    """The paper's factor, at the power 1, leaves an error of 0.26."""
    start, box, data, how = box_case()
    noisy, few = parhelm.add_noise(data, 0.05), ContrastSource(iterations=200)
    found = contrast_source_inversion(start, noisy, optimization=few, **how)
    assert error(found.model.vp - 2000, box) < 0.2


def test_strong_noise_does_not_flatten_a_box():
    start, box, data, how = box_case()
    own = ContrastSource(iterations=400, regularization="total_variation")
    found = contrast_source_inversion(start, parhelm.add_noise(data, 0.8), optimization=own, **how)
    assert error(found.model.vp - 2000, box) < 0.3


@pytest.mark.parametrize("regularization", ["total_variation", "isotropic_variation"])
def test_a_variation_sharpens_a_box_and_resumes(regularization, tmp_path):
    start, box, data, how = box_case()
    how["optimization"] = ContrastSource(iterations=400, regularization=regularization, tolerance=0)
    whole = contrast_source_inversion(start, data, **how).model.vp
    assert error(whole - 2000, box) < 0.13
    for _ in range(4):
        with pytest.raises(Stopped):
            contrast_source_inversion(
                start, data, checkpoint=OneSave(tmp_path / "c", resume=True), **how
            )
    saved = parhelm.Checkpoint(tmp_path / "c", resume=True)
    assert (
        error(contrast_source_inversion(start, data, checkpoint=saved, **how).model.vp, whole)
        < 1e-4
    )


def test_what_would_spoil_the_result_is_a_warning(caplog):
    true, start, _ = small_problem()
    data = parhelm.forward(true, parhelm.Survey([200, 20], [[203, 20], [300, 20]]), [10])
    how = ContrastSource(
        iterations=1, regularization="total_variation", rho_bounds=(1, 2), vp_bounds=(1999, 2001)
    )
    contrast_source_inversion(start, data, optimization=how)
    for words in "give -min_offset", "starts after 100", "-rho_bounds has no", "explains little":
        assert words in caplog.text
