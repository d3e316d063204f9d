"""Choosing the frequencies to fit, and for records what is done before they are transformed."""

import numpy as np

from parhelm.core.arrays import Array, RealArray
from parhelm.inversion.auto.choices import Choices, rounded
from parhelm.inversion.auto.gathers import Gathers
from parhelm.inversion.auto.setting import Setting

STEP = 1.06
"""The ratio of the frequencies at which records are tried."""
LEAST_CYCLES = 5
"""A record holds this many periods of its lowest usable frequency."""
NODES = 4
"""The model's grid has this many nodes in the shortest usable wavelength."""
COHERENT = 0.8
"""A usable frequency of records has this part of the best one's coherence."""
AUDIBLE = 0.03
"""It also has this part of the strongest one's amplitude."""
ALIASED = 0.55
"""Surface waves are usable until neighbouring traces lie this part of a wavelength apart."""
NOISE = 0.15
"""A frequency of less coherence holds next to nothing but noise."""
STRONG = 0.5
"""Under this part of the strongest amplitude, low frequencies suffer most from a record's end and from
what the physics leaves out."""


def choose_conditioning(choices: Choices, setting: Setting, end: float, is_field: bool) -> None:
    """Choose what is done to records that last until the time `end`, and that may be `is_field` files."""
    survey = setting.survey
    used = survey.sources[survey.pairs.folds[0] > 0]
    if len(np.unique(used, axis=0)) < len(used):
        choices.offer("some shots were repeated at one place", stack_repeats=True)
    # The energy of surface waves lags well behind their crests.
    reach = (0.6 if setting.has_surface_waves else 0.9) * setting.slowest_arrival * end
    least, longest = survey.offset_range()
    is_cut = any(map(choices.value, ("mute_velocity", "time_window", "damping", "stage_damping")))
    if 2 * max(least, choices.value("min_offset")) < reach < longest and not is_cut:
        choices.offer(
            f"farther off, waves of {setting.slowest_arrival:,.0f} m/s outlast the record",
            max_offset=rounded(reach),
        )
    if not setting.has_surface_waves:
        return
    if is_field and setting.ndim == 2 and choices.is_open("to_2d_velocity"):
        choices.offer("a field source is a point, but a 2D model's is a line", to_2d="surface")
    last = 2.5 * min(choices.value("max_offset") or longest, longest) / setting.slowest_arrival
    if 0.65 * last < end and not is_cut and choices.is_open("taper"):
        choices.offer(
            "after the surface waves there is only noise",
            time_window=(-rounded(last), rounded(last)),
            taper=rounded(0.35 * last),
        )


def trial_frequencies(setting: Setting, length: float, dt: float) -> RealArray:
    """Return all the frequencies that records of a `length` and an interval `dt` could serve."""
    highest = min(setting.slowest / NODES / max(setting.model.grid.spacing), 0.4 / dt)
    lowest = min(LEAST_CYCLES / length, highest / 2)
    count = 1 + int(np.log(highest / lowest) / np.log(STEP))
    return np.array(
        [rounded(frequency, 3) for frequency in highest / STEP ** np.arange(count)[::-1]]
    )


def usable_band(
    trial: Gathers, setting: Setting, offsets: tuple[float, float]
) -> tuple[slice, int]:
    """Return the run of `trial` frequencies that hold signal, and the first of those that is strong."""
    distances = trial.data.survey.offsets
    is_within = (distances >= offsets[0]) & (distances <= offsets[1])
    sizes = trial.sizes()[:, is_within if is_within.any() else slice(None)]
    amplitudes = np.median(sizes, axis=1)
    coherence = trial.coherence(*offsets)
    is_usable: Array = np.ones(len(amplitudes), bool)
    if coherence is not None and coherence.max() > 3 * NOISE:
        coherence = np.convolve(np.pad(coherence, 1, "edge"), [1 / 3] * 3, "valid")
        is_usable = coherence >= COHERENT * coherence.max()
    peak = int((amplitudes * is_usable).argmax())
    is_usable &= amplitudes >= AUDIBLE * amplitudes[peak]
    if setting.has_surface_waves and is_within.sum() > 6:
        # Traffic and wind make coherent surface waves too, but theirs do not weaken away from the shot.
        thirds = np.array_split(np.argsort(distances[is_within]), 3)
        fading = np.median(sizes[:, thirds[0]], axis=1) / np.median(sizes[:, thirds[-1]], axis=1)
        is_usable &= (fading > 1.5) | (fading[peak] < 3)
    if setting.has_surface_waves and trial.spacing():
        aliased = ALIASED * setting.slowest / trial.spacing()
        is_usable &= trial.data.frequencies <= max(aliased, trial.data.frequencies[peak])
    gaps = np.flatnonzero(~is_usable)
    first = gaps[gaps < peak].max(initial=-1) + 1
    stop = gaps[gaps > peak].min(initial=len(is_usable))
    strong = first + int(np.argmax(amplitudes[first:] >= STRONG * amplitudes[peak]))
    return slice(int(first), int(stop)), int(strong)


def thinned(frequencies: RealArray, setting: Setting) -> RealArray:
    """Return the lowest of some rising frequencies, the highest, and enough between them."""
    ratio = STEP ** (4 if setting.ndim == 3 else 3 if setting.has_surface_waves else 2)
    count = 1 + round(np.log(frequencies[-1] / frequencies[0]) / np.log(ratio))
    if len(frequencies) <= 1.5 * count:
        return frequencies
    wanted = np.geomspace(frequencies[0], frequencies[-1], count)
    return frequencies[np.unique(abs(np.log(frequencies / wanted[:, None])).argmin(axis=1))]


def without_noise(sample: Gathers, offsets: tuple[float, float]) -> RealArray:
    """Return the rising frequencies of some data, less empty ones and low ones that hold only noise.

    High ones stay, since sparse traces of many crossing waves are incoherent too.
    """
    if (is_live := sample.sizes().any(axis=1)).any():
        sample = sample.at(sample.data.frequencies[is_live])
    frequencies = sample.data.frequencies
    coherence = sample.coherence(*offsets)
    if coherence is None or coherence.max() < 3 * NOISE:
        return frequencies
    return frequencies[int(np.argmax(coherence >= NOISE)) :]
