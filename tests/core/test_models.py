import numpy as np
import pytest
from cases import error, ricker
from hypothesis import given
from hypothesis import strategies as st

import parhelm
from parhelm import InputError, Model, Survey
from parhelm.core.builtin import RECIPES
from parhelm.core.resampling import resampling_matrix


@given(st.floats(0.3, 6), st.floats(0, 0.65), st.floats(0, 6))
def test_resampling_keeps_waves_that_both_grids_hold(step, share, phase):
    positions, wavenumber = 60 + step * np.arange(12), share * np.pi / max(step, 1)
    found = resampling_matrix(200, positions, step) @ np.cos(wavenumber * np.arange(200) + phase)
    assert found == pytest.approx(np.cos(wavenumber * positions + phase), abs=0.005)


@given(st.floats(1.4, 6), st.floats(0, 1))
def test_resampling_removes_waves_that_would_alias(step, share):
    wavenumber = np.pi * (1.35 / step + share * (1 - 1.35 / step))
    found = resampling_matrix(200, 60 + step * np.arange(12), step) @ np.cos(
        wavenumber * np.arange(200)
    )
    assert abs(found).max() < 0.005


def test_thin_layers_resample_to_their_mean_of_slowness_squared():
    model = Model(np.tile([1500.0, 3000.0], (40, 60)), 1, rho=1000)
    coarse = parhelm.resample(model, 4)
    assert coarse.grid.shape == (10, 30)
    assert coarse.vp[:, 8:-8] == pytest.approx(np.mean([1500.0**-2, 3000.0**-2]) ** -0.5, rel=1e-3)
    assert coarse.rho == pytest.approx(1000)


def test_smoothing_is_a_gaussian_of_slowness_that_spares_the_water():
    z = 5.0 * np.arange(200)
    slowness = 5e-4 + 1e-4 * np.sin(z / 20)
    model = Model(np.tile(np.where(z < 100, 1500, 1 / slowness), (3, 1)), 5)
    vp = parhelm.smooth(model, 30, below=100).vp[1]
    assert np.all(vp[z < 100] == 1500)
    assert error(1 / vp[50:150] - 5e-4, (slowness[50:150] - 5e-4) * np.exp(-0.5 * 1.5**2)) < 1e-3


def test_crop_keeps_positions():
    model = parhelm.builtin_model("gradient", (11, 21), 10, (100, 0), velocities=(1000, 3000))
    part = parhelm.crop(model, [115, 150, 50, 1e9])
    assert (part.grid.shape, part.grid.origin) == ((4, 16), (120, 50))
    assert part.vp[0, 0] == pytest.approx(1500)
    with pytest.raises(InputError, match="under 2 nodes"):
        parhelm.crop(model, [0, 50, 0, 100])


@pytest.mark.parametrize("shape", [(60, 50), (30, 21, 40)])
@pytest.mark.parametrize("name", RECIPES)
def test_builtin_models_stay_within_their_velocities(name, shape):
    vp, given = parhelm.builtin_model(name, shape).vp, RECIPES[name].velocities.values()
    assert vp.shape == shape
    assert (vp.min(), vp.max()) == pytest.approx((min(given), max(given)), rel=0.03)


def test_layers_at_given_depths():
    model = parhelm.builtin_model("layers", (2, 5), 10, velocities=(1500, 2000), depths=[20])
    assert model.vp[0].tolist() == [1500, 1500, 2000, 2000, 2000]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Model([[1, 2], [np.nan, 3]], 1), "vp is nan at index 1, 0"),
        (lambda: Model([[1, 0], [2, 3]], 1), "must be positive"),
        (lambda: Model(np.ones((3, 3)), [1, 2, 3]), "spacing has 3 numbers"),
        (lambda: Model(np.ones((3, 3)), 1, rho=np.ones((3, 2))), "must match"),
        (lambda: Model(np.ones(3), 1), "shape"),
        (lambda: Survey([0, 1], [0, 1, 2]), "both as x,z"),
        (lambda: Survey([0, 1], [0, 1], [[0, 1]]), "an index, from 0"),
        (lambda: parhelm.Data(Survey([0, 1], [0, 1]), [5], [[1, 2]]), r"need \(1, 1\)"),
    ],
)
def test_bad_values_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_ricker_spectrum_follows_numpy_rfft():
    frequencies = np.fft.rfftfreq(512, 0.002)
    exact = 0.002 * np.fft.rfft(ricker(0.002 * np.arange(512), 20, 0.075))
    assert error(parhelm.Ricker(20).spectrum(frequencies), exact) < 1e-7
