import numpy as np
import pytest
from cases import error, green

import parhelm
from parhelm import Imaging, InputError, Ricker, Survey
from parhelm.imaging.conditions import pass_band

MODEL = parhelm.builtin_model("uniform", (121, 61), 10)
X, Z = np.meshgrid(*map(MODEL.grid.coordinates, (0, 1)), indexing="ij")
BAND = np.arange(2, 36, 1.5)


def line(sources):
    return Survey([(x, 0) for x in sources], [(x, 0) for x in range(0, 1201, 20)])


def test_the_transform_gives_the_band_limited_reflectivity():
    r, wavelet = (
        0.1 * (Z == 300) * np.sin(np.pi / 2 * np.minimum((600 - abs(X - 600)) / 200, 1)),
        Ricker(14),
    )
    data = parhelm.forward(MODEL, line([550, 700]), BAND, wavelet=wavelet, reflectivity=r)
    found = parhelm.migrate(MODEL, data, imaging=Imaging(method="transform", by_source=True))
    # Under the source, frequency f carries the vertical wavenumber 2k.
    wavenumbers, passed = 4 * np.pi * BAND / 2000, pass_band(wavelet.spectrum(BAND), 0.1)
    waves = np.cos(np.outer(Z[0] - 300, wavenumbers))
    expected = 0.1 * 10 / np.pi * waves @ (passed * np.gradient(wavenumbers))
    assert error(found.by_source[0, 55, 20:41], expected[20:41]) < 0.16
    assert found.values[62, 30] == pytest.approx(expected[30], rel=0.1)


def test_the_cutoff_removes_what_is_scattered_forward():
    r = 0.05 * np.exp(-((X - 600) ** 2 + (Z - 300) ** 2) / 100**2)
    data = parhelm.forward(MODEL, Survey([100, 300], [1100, 300]), BAND[4:14], reflectivity=r)
    plain, cut = (
        parhelm.migrate(MODEL, data, imaging=Imaging(cutoff=c)).values for c in (False, True)
    )
    assert abs(cut[40:80, 28:33]).max() < 0.02 * abs(plain[40:80, 28:33]).max()


def test_the_isochron_is_the_product_of_two_green_functions_and_peaks_on_the_ellipse():
    source, receiver, how = (
        np.array([400, 0]),
        np.array([800, 0]),
        {"wavelet": Ricker(14), "frequencies": BAND},
    )
    found = parhelm.isochron(MODEL, source, receiver, 0.45, **how).values
    points, exact = np.stack([X, Z], axis=-1)[5:-5, 5:-5], 0
    for f, size in zip(BAND, abs(Ricker(14).spectrum(BAND)), strict=True):
        k = 2 * np.pi * f / 2000
        pair = green(k, source, points) * green(k, receiver, points)
        exact += 2 * 1.5 * size * (-2 * k**2 * 100 * pair * np.exp(2j * np.pi * f * 0.45)).real
    assert error(found[5:-5, 5:-5], exact) < 0.02
    envelope = parhelm.isochron(MODEL, source, receiver, 0.45, envelope=True, **how).values
    for column in 35, 60, 80:
        depth = np.sqrt(450**2 - 200**2) * np.sqrt(1 - ((10 * column - 600) / 450) ** 2)
        assert 10 * (10 + envelope[column, 10:].argmax()) == pytest.approx(depth, abs=10)


@pytest.mark.parametrize(
    ("side", "end", "centre"), [("source", (200, 0), 400), ("receiver", (1000, 0), 800)]
)
def test_a_kernel_predicts_the_delay_of_a_weak_anomaly(side, end, centre):
    point, wavelet = (600, 500), Ricker(14)
    r = 0.01 * np.exp(-((X - centre) ** 2 + (Z - 250) ** 2) / 120**2)
    survey, how = (
        Survey((200, 0), (1000, 0)),
        {"wavelet": wavelet, "settings": parhelm.Modelling(grid="model")},
    )
    kernel = parhelm.tomography_kernel(MODEL, survey, point, side=side, frequencies=BAND, **how)
    models = MODEL, MODEL.replace(vp=MODEL.vp * (1 + r))
    before, after = (
        parhelm.forward(m, Survey(end, point), BAND, **how).values[:, 0] for m in models
    )
    lags = np.linspace(-3e-3, 3e-3, 2001)
    delay = lags[
        (np.exp(2j * np.pi * np.outer(lags, BAND)) @ (after * before.conj())).real.argmax()
    ]
    assert np.sum(kernel.values * r) == pytest.approx(delay, rel=0.05)


def test_what_lies_outside_is_refused():
    with pytest.raises(InputError, match=r"give a time from 0\.2 "):
        parhelm.isochron(MODEL, (400, 0), (800, 0), 0.1, wavelet=Ricker(14))
    with pytest.raises(InputError, match="image point 0 at z = 900"):
        parhelm.tomography_kernel(MODEL, line([500]), (600, 900), wavelet=Ricker(14))
