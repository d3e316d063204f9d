import numpy as np
import pytest
from cases import ball, error, small_problem, solid
from stops import OneSave

import parhelm
from parhelm import ContrastSource, Modelling, contrast_source_inversion
from parhelm.core.errors import Stopped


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
