"""The point-to-line correction for surface waves, against Hankel functions."""

import numpy as np
import pytest
from scipy.special import hankel2

import parhelm
from parhelm import Conditioning, Records, Survey

OFFSETS = np.array([30.0, 45.0, 60.0])
SURVEY = Survey([0, 0], np.c_[OFFSETS, 0 * OFFSETS])
FREQUENCIES = np.array([20.0, 30.0, 40.0])
WAVELET = parhelm.Ricker(30, 0)


def line_over_point(speed):
    """Return the corrected records of e^(−ikr)/4πr, over the 2D field −(i/4) H₀⁽²⁾(kr)."""
    band = np.fft.rfftfreq(4000, 0.0005)[1:]
    wavenumbers = 2 * np.pi * band / speed(band)
    spectra = WAVELET.spectrum(band) * np.exp(-1j * np.outer(OFFSETS, wavenumbers))
    traces = np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0)))) / 0.0005
    records = Records(SURVEY, traces / (4 * np.pi * OFFSETS[:, None]), 0.0005)
    found = parhelm.to_frequencies(records, FREQUENCIES, Conditioning(to_2d="surface")).values
    phases = np.outer(2 * np.pi * FREQUENCIES / speed(FREQUENCIES), OFFSETS)
    return found / (-0.25j * hankel2(0, phases) * WAVELET.spectrum(FREQUENCIES)[:, None])


@pytest.mark.parametrize("speed", [150, 300])
def test_a_wave_of_any_speed_becomes_the_hankel_field(speed):
    assert abs(line_over_point(lambda f: speed) - 1).max() < 0.06


def test_a_dispersive_wave_has_the_right_phase_and_the_amplitude_of_its_group_velocity():
    # With c ∝ f^(−0.2), the group velocity is c/1.2, and offset/time measures that.
    ratio = line_over_point(lambda f: 200 * (f / 30) ** -0.2)
    assert abs(ratio * np.sqrt(1.2) - 1).max() < 0.05


@pytest.mark.parametrize(
    ("time", "cap", "velocity"),
    [(-0.01, None, 0), (0.001, None, 4000), (0.02, 500, 500), (0.1, 500, 300)],
)
def test_the_velocity_is_capped_and_nothing_counts_before_the_shot(time, cap, velocity):
    trace = np.zeros(300)
    trace[round(1000 * time) + 20] = 1
    trace[-1] = 1e-30
    records = Records(Survey([0, 0], [30, 0]), [trace], 0.001, -0.02)
    data = parhelm.to_frequencies(records, 10, Conditioning(to_2d="surface", to_2d_velocity=cap))
    assert abs(data.values[0, 0]) == pytest.approx(0.001 * np.sqrt(velocity * 30 / 10))
