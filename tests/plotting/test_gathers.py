import numpy as np
import pytest
from plotting.land_line import line, mesh_values, pulses

import parhelm
from parhelm import InputError, View
from parhelm.core.picks import Picks
from parhelm.modelling.transform import Conditioning, to_frequencies
from parhelm.plotting.conditioned import Conditioned
from parhelm.plotting.positions import matching_traces


def image(records, **view):
    """Return the times, and the traces (n, nt), of a gather's image."""
    _, times, table = mesh_values(parhelm.plot(records, View(**view)).axes[0])
    return times, table.T


def wiggles(figure):
    """Return the vertices (n, nt, 2) of the lobes, and of each set of lines."""
    collections = figure.axes[0].collections
    return [np.array([path.vertices for path in one.get_paths()]) for one in collections]


def test_wiggles_peak_at_the_arrival_and_only_positive_lobes_are_filled():
    lobes, lines = wiggles(parhelm.plot(pulses(line(-4)), View(show="wiggles")))
    x = np.arange(0, 48, 2.0)
    peaks = lines[np.arange(24), lines[..., 0].argmax(axis=1)]
    assert peaks == pytest.approx(np.c_[x + 2, 0.05 + (x + 4) / 200])
    assert (lines[..., 0].min(axis=1) < x - 0.8).all()
    assert lobes[..., 0].min(axis=1) == pytest.approx(x)


def test_gains():
    records = pulses(line(-4))
    assert image(records, gain="peak")[1].max(axis=1) == pytest.approx(1)
    assert np.mean(image(records, gain="rms")[1] ** 2, axis=1) == pytest.approx(1)
    times, traces = image(records, gain="time", gain_power=2)
    assert np.allclose(traces, records.seismograms * times**2)

    fading = np.sin(2 * np.pi * 50 * times) * np.exp(-8 * times) * np.ones((24, 1))
    even = image(parhelm.Records(line(-4), fading, 0.001), gain="agc", gain_window=0.04)[1]
    assert even[0, 45:445:20] == pytest.approx(np.sqrt(2), rel=0.05)


def test_the_pass_band_keeps_one_tone_unshifted_within_the_time_range():
    times = 0.001 * np.arange(2000)
    tones = sum(np.cos(2 * np.pi * tone * times) for tone in (0, 4, 30, 200))
    records = parhelm.Records(line(-4), tones * np.ones((24, 1)), 0.001)
    shown, traces = image(records, pass_band=(15, 60), time_range=(0.7995, 1.2005))
    assert shown[[0, -1]] == pytest.approx([0.8, 1.2])
    assert abs(traces - np.cos(2 * np.pi * 30 * shown)).max() < 0.01


def test_the_matched_source_recovers_the_wavelet_of_each_repeat_despite_a_loud_trace():
    survey = line(-4, -4)
    observed = pulses(survey, dt=0.0005, delay=[0.05, 0.08], peak=22)
    observed.seismograms *= -300
    observed.seismograms[24] = 1e5 * np.random.default_rng(0).normal(size=1000)
    modelled = pulses(survey, dt=0.002)

    def worst(**view):
        view = View(show="wiggles", pass_band=(5, 70), **view)
        _, lines, twins = wiggles(parhelm.plot(modelled, view, reference=observed))
        return abs(lines - twins)[1:].max()

    assert worst(source=0) > 2
    assert worst(source=0, match_source=True) < 0.05
    assert worst(source=1, match_source=True) < 0.2


def test_a_shot_is_paired_with_one_repeat_or_with_its_own_spread():
    repeats = line(-4, 10, -4)
    lacking = repeats.select(np.arange(1, 72))
    assert matching_traces(repeats, np.arange(72), lacking).tolist() == list(range(-1, 71))
    assert matching_traces(repeats, np.arange(48, 72), line(-4)).tolist() == list(range(24))
    halves = line(-4, -4).select(np.r_[:12, 36:48])
    assert matching_traces(line(-4), np.arange(24), halves).tolist() == list(range(24))
    assert matching_traces(halves, np.arange(12, 24), halves).tolist() == list(range(12, 24))


def test_the_component_is_chosen_and_named():
    z = pulses(line(-4)).seismograms
    both = np.stack([z, 2 * z], axis=-1)
    records = parhelm.Records(line(-4), both, 0.001, components="zx", receiver_type="velocity")
    assert np.array_equal(image(records)[1], z)
    assert np.array_equal(image(records, components="x")[1], 2 * z)
    assert parhelm.plot(records).axes[-1].get_ylabel() == "amplitude of the vertical velocity"
    with pytest.raises(InputError, match="no component p in the records; choose -components"):
        image(records, components="p")


def test_picks_lie_on_their_own_traces():
    survey = line(-4, 10)
    picks = Picks(survey.select(np.arange(47, 25, -1)), survey.offsets[47:25:-1] / 200)
    figure = parhelm.plot(pulses(survey), View(source=1, max_offset=20), picks=picks)
    x, times = figure.axes[0].lines[0].get_data()
    assert x.tolist() == list(range(0, 31, 2))
    assert np.isnan(times[:2]).all()
    assert times[2:] == pytest.approx(abs(x[2:] - 10) / 200)


def test_conditioned_records_have_the_spectra_that_an_inversion_fits():
    records = pulses(line(-4))
    conditioning = Conditioning(to_2d="surface", mute_velocity=400, damping=3)
    exact = to_frequencies(records, [20, 35], conditioning).values
    found = to_frequencies(Conditioned(records, conditioning), [20, 35]).values
    assert np.allclose(found, exact, rtol=0.01)


def test_spectra_are_those_of_the_wavelets():
    survey = line(-4, 50)
    figure = parhelm.plot(pulses(survey, peak=45), View(show="spectra"), reference=pulses(survey))
    for curve, peak in zip(figure.axes[0].lines, (30, 45), strict=True):
        frequencies, decibels = curve.get_data()
        ratios = (frequencies[10:70] / peak) ** 2
        assert decibels[10:70] == pytest.approx(20 * np.log10(ratios * np.exp(1 - ratios)), abs=0.1)
    frequencies, offsets, table = mesh_values(figure.axes[1])
    assert offsets == pytest.approx(np.arange(4, 51, 2))
    assert frequencies[table.argmax(axis=1)] == pytest.approx(30)


@pytest.mark.parametrize(
    ("view", "message"),
    [
        ({"show": "dispersion", "gain": "agc"}, "-gain has no effect on -show dispersion"),
        ({"show": "wiggles", "frequency": 3}, "-frequency has no effect on -show wiggles"),
        ({"gain_window": 0.1}, "is for -gain agc"),
        ({"pass_band": (40, 10)}, "the lower first"),
        ({"pass_band": (600, 700)}, "end at 500 Hz"),
        ({"time_range": (100, 200)}, "run from 0 to 0.499 s"),
        ({"min_offset": 90}, "offsets run from 4 to 50 m"),
        ({"match_source": True}, "needs observed records"),
        ({"show": "phases"}, "needs modelled frequency data"),
        ({"show": "dispersion", "max_offset": 8}, "4 or more live traces"),
        ({"show": "spectra", "frequency_range": (600, 700)}, "run from 0 to 500 Hz"),
    ],
)
def test_refusals(view, message):
    with pytest.raises(InputError, match=message):
        parhelm.plot(pulses(line(-4)), View(**view))
