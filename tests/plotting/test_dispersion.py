import numpy as np
import pytest
from plotting.land_line import dispersive, in_time, line, mesh_values, rayleigh_speed

import parhelm
from parhelm import View
from parhelm.plotting.phase_shift import dispersion_image


def ridge(axes):
    frequencies, velocities, table = mesh_values(axes)
    return frequencies, velocities[table.argmax(axis=0)]


def test_a_split_spread_of_opposite_signs_stacks_to_one_at_the_true_speed():
    survey = line(23, 10, -5)
    data = dispersive(survey, [10, 20, 35])
    sides = np.sign(
        survey.receivers[survey.traces[:, 1], 0] - survey.sources[survey.traces[:, 0], 0]
    )
    velocities = np.arange(100, 500, 0.5)
    image = dispersion_image(survey, data.frequencies, data.values * sides, velocities)
    assert velocities[image.argmax(axis=1)] == pytest.approx(
        rayleigh_speed(data.frequencies), abs=0.5
    )
    assert image.max(axis=1) == pytest.approx(1, abs=1e-3)


def test_the_automatic_ranges_hold_the_ridge_of_records_and_aliasing_is_marked():
    records = in_time(dispersive(line(-5, 20), np.arange(1, 120)))
    axes = parhelm.plot(records, View(show="dispersion")).axes[0]
    aliasing, _, peaks = axes.lines
    frequencies, found = peaks.get_data()
    assert frequencies[0] < 8 < 45 < frequencies[-1] < 80
    assert found[frequencies > 8] == pytest.approx(
        rayleigh_speed(frequencies[frequencies > 8]), rel=0.02
    )
    assert aliasing.get_ydata() == pytest.approx(4 * aliasing.get_xdata())


def test_observed_records_stand_beside_modelled_data_within_the_offsets():
    survey = line(-5)
    observed = in_time(dispersive(survey, np.arange(1, 120)))
    modelled = dispersive(survey, [15, 20, 25, 60], lambda frequencies: 300)
    modelled.values[:, survey.offsets > 20] = 1
    view = View(show="dispersion", max_offset=20, frequency_range=(0, 30), velocity_range=(90, 400))
    left, right, _ = parhelm.plot(modelled, view, reference=observed).axes
    frequencies, velocities = ridge(left)
    assert frequencies == pytest.approx([15, 20, 25])
    assert velocities == pytest.approx(rayleigh_speed(frequencies), abs=1)
    assert ridge(right)[1] == pytest.approx(300, abs=1)


def test_the_ridge_of_measured_shots_follows_their_authors_curve(shared_data):
    folder = shared_data / "wghs"
    # Shots off both ends are needed: from one end alone, a higher mode is the stronger above 33 Hz.
    numbers = *range(6, 21), *range(26, 41)
    records = parhelm.open_records([folder / f"{number}.dat" for number in numbers])
    view = View(show="dispersion", frequency_range=(12, 35))
    frequencies, velocities = ridge(parhelm.plot(records, view).axes[0])
    curve = np.loadtxt(folder / "nz_wghs_rayleigh_0.txt")
    assert velocities == pytest.approx(1 / np.interp(frequencies, *curve.T[:2]), rel=0.03)
