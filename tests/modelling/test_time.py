"""Records from frequencies, and frequencies from records."""

import numpy as np
import pytest
from cases import error, exact_trace_2d, green, ricker

import parhelm
from parhelm import Conditioning, InputError, Model, Recording, Records, Survey

UNIFORM = Model(np.full((81, 31), 2000.0), 10)
SURVEY = Survey([53, 147], [[253, 147], [431, 32], [790, 211]])


@pytest.mark.parametrize(("length", "delay"), [(0.7, 0.1), (0.42, 0.0)])
def test_records_match_the_exact_trace(length, delay):
    recording = Recording(record_length=length, dt=0.004)
    records = parhelm.forward_records(UNIFORM, SURVEY, recording, wavelet=parhelm.Ricker(15, delay))
    assert records.times[-1] == pytest.approx(length)
    for trace, offset in zip(records.seismograms, SURVEY.offsets, strict=True):
        assert error(trace, exact_trace_2d(records.times, offset, 2000, 15, delay)) < 0.01


def test_late_arrivals_do_not_wrap_around():
    recording = Recording(record_length=0.15, dt=0.002)
    records = parhelm.forward_records(UNIFORM, SURVEY, recording, wavelet=parhelm.Ricker(25))
    late = exact_trace_2d(np.arange(0, 1, 0.002), SURVEY.offsets[2], 2000, 25, 0.06)
    assert abs(records.seismograms[2]).max() < 0.01 * abs(late).max()


def test_snapshots_and_a_sampled_wavelet():
    wavelet = parhelm.SampledWavelet(ricker(np.arange(0, 0.3, 0.002), 12, 0.12), 0.002)
    recording = Recording(record_length=0.4, dt=0.004, snapshots=[0.2, 0.35])
    snapshots = parhelm.forward_records(UNIFORM, SURVEY, recording, wavelet=wavelet).snapshots
    distances = np.hypot(np.arange(20, 81) * 10 - 53, 100 - 147)
    exact = [exact_trace_2d(np.array([0.35]), r, 2000, 12, 0.12)[0] for r in distances]
    assert error(snapshots.values[0, 1, 20:, 10], exact) < 0.01


@pytest.mark.parametrize("wavelet", [None, parhelm.Ricker(80)])
def test_a_band_that_the_samples_cannot_hold_is_refused(wavelet):
    with pytest.raises(InputError, match="Nyquist"):
        parhelm.forward_records(
            UNIFORM, SURVEY, Recording(record_length=1, dt=0.004), wavelet=wavelet
        )


def exact_records(t0=-0.05):
    times = t0 + 0.002 * np.arange(900)
    return Records(
        SURVEY, [exact_trace_2d(times, r, 2000, 15, 0.1) for r in SURVEY.offsets], 0.002, t0
    )


@pytest.mark.parametrize("damping", [0, 3])
def test_transform_has_the_continuous_scale(damping):
    frequencies = np.array([7.31, 19.9])
    data = parhelm.to_frequencies(exact_records(), frequencies, Conditioning(damping=damping))
    for values, f in zip(data.values, frequencies - 1j * damping / (2 * np.pi), strict=True):
        exact = parhelm.Ricker(15, 0.1).spectrum(f) * green(
            2 * np.pi * f / 2000, SURVEY.sources[0], SURVEY.receivers
        )
        assert error(values, exact) < 1e-4
    misfit = parhelm.gradient(UNIFORM, data, wavelet=parhelm.Ricker(15, 0.1)).misfit
    assert np.sqrt(2 * misfit) < 0.005 * np.linalg.norm(data.values)


@pytest.mark.parametrize("path", ["offset", "time"])
def test_point_source_records_become_a_line_source(path):
    times, survey = 0.002 * np.arange(1200), Survey([0, 10], [[2000, 10], [3500, 10]])
    traces = [ricker(times, 15, r / 2000) / (4 * np.pi * r) for r in survey.offsets]
    data = parhelm.to_frequencies(
        Records(survey, traces, 0.002), 15, Conditioning(to_2d=path, to_2d_velocity=2000)
    )
    exact = parhelm.Ricker(15, 0).spectrum(15) * green(
        2 * np.pi * 15 / 2000, survey.sources[0], survey.receivers
    )
    assert error(data.values[0], exact) < 0.01


@pytest.mark.parametrize(
    ("conditioning", "kept"),
    [
        ({"time_window": (0.7, 1.3)}, [1]),
        ({"mute_velocity": 1000, "mute_delay": 0.3}, [1, 2]),
        ({"mute_velocity": 4000, "mute_length": 0.6}, [0]),
    ],
)
def test_mutes_keep_the_right_events(conditioning, kept):
    times, arrivals = 0.002 * np.arange(1000), np.array([0.4, 1.0, 1.6])
    trace = sum(ricker(times, 20, arrival) for arrival in arrivals)
    records = Records(Survey([0, 5], [400, 5]), [trace], 0.002)
    found = parhelm.to_frequencies(records, 17.3, Conditioning(**conditioning)).values[0, 0]
    assert found == pytest.approx(sum(parhelm.Ricker(20, t).spectrum(17.3) for t in arrivals[kept]))


def test_zero_traces_are_dead_and_aliased_frequencies_refused():
    records = exact_records()
    records.seismograms[1] = 0
    assert parhelm.to_frequencies(records, 10).survey.traces.tolist() == [[0, 0], [0, 2]]
    with pytest.raises(InputError, match="Nyquist"):
        parhelm.to_frequencies(records, 251)


def test_noise_is_seeded_and_of_the_size_asked():
    records = exact_records()
    noisy = [parhelm.add_noise(records, 0.05, seed).seismograms for seed in (1, 1, 2)]
    assert np.array_equal(noisy[0], noisy[1])
    assert not np.array_equal(noisy[0], noisy[2])
    assert error(noisy[0], records.seismograms) == pytest.approx(0.05)
    data = parhelm.to_frequencies(records, [5, 20])
    assert list(map(error, parhelm.add_noise(data, 0.1).values, data.values)) == pytest.approx(
        [0.1, 0.1]
    )
