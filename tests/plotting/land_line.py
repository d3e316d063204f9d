"""A land line whose traces are known in closed form."""

import numpy as np

import parhelm

RECEIVERS = [(x, 0.0) for x in np.arange(0, 48, 2.0)]


def line(*sources):
    return parhelm.Survey([(x, 0.0) for x in sources], RECEIVERS)


def ricker(times, peak=30.0):
    squared = (np.pi * peak * times) ** 2
    return (1 - 2 * squared) * np.exp(-squared)


def pulses(survey, dt=0.001, delay=0.05, peak=30.0, velocity=200.0, **labels):
    """Return 0.5 s of a pulse that decays with offset. `delay` may differ among the shots."""
    delays = np.broadcast_to(delay, len(survey.sources))[survey.traces[:, 0]]
    lags = dt * np.arange(round(0.5 / dt)) - (delays + survey.offsets / velocity)[:, None]
    return parhelm.Records(survey, ricker(lags, peak) / (1 + survey.offsets[:, None]), dt, **labels)


def rayleigh_speed(frequencies):
    return 150 + 300 * np.exp(-frequencies / 15)


def dispersive(survey, frequencies, speed=rayleigh_speed):
    """Return the data of a wave that leaves each source with a phase of its own."""
    frequencies = np.asarray(frequencies, float)
    wavenumbers = 2 * np.pi * frequencies / speed(frequencies)
    phases = np.outer(wavenumbers, survey.offsets) + 2.0 * survey.traces[:, 0]
    return parhelm.Data(survey, frequencies, np.exp(-1j * phases) / (1 + survey.offsets))


def in_time(data):
    """Return 1 s of records from `data` at 1, 2, 3, … Hz, under a Ricker spectrum."""
    shape = data.frequencies**2 * np.exp(-((data.frequencies / 25) ** 2))
    delay = np.exp(-2j * np.pi * data.frequencies * 0.1)
    spectra = np.pad(data.values.T * shape * delay, ((0, 0), (1, 0)))
    return parhelm.Records(data.survey, np.fft.irfft(spectra, 500), 0.002)


def mesh_values(axes):
    """Return the centres across and up, and the table, of a picture's coloured cells."""
    mesh = axes.collections[0]
    corners = np.asarray(mesh.get_coordinates())
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    return (
        centres[0, :, 0],
        centres[:, 0, 1],
        np.asarray(mesh.get_array()).reshape(centres.shape[:2]),
    )
