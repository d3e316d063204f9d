"""Amplitude spectra of records, from which to choose the usable band."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parhelm.core.arrays import Array, RealArray
from parhelm.core.errors import InputError
from parhelm.core.records import TraceStream
from parhelm.plotting.canvas import MODELLED, OBSERVED, SEQUENTIAL, View
from parhelm.plotting.charts import draw_table
from parhelm.plotting.components import qualified
from parhelm.plotting.filters import padded_spectra
from parhelm.plotting.hosts import new_figure
from parhelm.plotting.positions import chosen_traces, shots_name, shown_source
from parhelm.plotting.shots import read_seismograms, require_interval, thinned

DEPTH = 60.0
"""How many decibels under each trace's peak are drawn."""
MOST_OFFSETS = 60


def amplitude_spectra(traces: RealArray, dt: float) -> tuple[RealArray, RealArray]:
    """Return the amplitude spectrum of each trace, in decibels under its own peak.

    Parameters
    ----------
    traces : (n, nt) float
        None may be constant. Each loses its mean, and its last twentieth is tapered, so that
        waves which outlast the record do not spread over every frequency.
    dt : float
        The sample interval in seconds.

    Returns
    -------
    frequencies : (nf,) float
        In Hz.
    decibels : (n, nf) float
    """
    ramp = np.minimum(np.linspace(20, 0, traces.shape[1] + 1)[:-1], 1)
    centred = traces - traces.mean(axis=1, keepdims=True)
    frequencies, spectra = padded_spectra(centred * np.sin(np.pi / 2 * ramp) ** 2, dt)
    amplitudes = abs(spectra)
    shares = amplitudes / amplitudes.max(axis=1, keepdims=True)
    return frequencies, 20 * np.log10(np.maximum(shares, 1e-10))


def strong_band(frequencies: RealArray, decibels: RealArray, drop: float) -> tuple[float, float]:
    """Return the band in which the median of the spectra is within `drop` dB of its greatest."""
    median = np.median(decibels, axis=0)
    strong = frequencies[median >= median.max() - drop]
    return float(strong[0]), float(strong[-1])


def live_traces(traces: RealArray) -> Array:
    """Return a mask of the traces that are neither constant nor NaN, refusing to find none."""
    live = np.ptp(traces, axis=1) > 0
    if not live.any():
        raise InputError("every trace drawn is dead; check -source, the mutes and the time range")
    return live


def draw_amplitudes(stream: TraceStream, observed: TraceStream | None, view: View) -> Figure:
    """Return the median spectrum of one shot or of all with its spread, and the spectra by offset."""
    require_interval(stream, "-show spectra")
    survey = stream.survey
    source = None if view.source is None else shown_source(survey, view)
    traces = thinned(chosen_traces(survey, view, source))
    read = read_seismograms(stream, traces, observed, view)
    sets = {"": read.values}
    if read.observed is not None:
        sets = {"observed": read.observed, "modelled": read.values}
    live = live_traces(np.where(live_traces(read.values)[:, None], next(iter(sets.values())), 0))
    dt = read.times[1] - read.times[0]
    spectra = {name: amplitude_spectra(values[live], dt) for name, values in sets.items()}
    frequencies, leading = next(iter(spectra.values()))
    low, high = view.frequency_range or (0, 1.25 * strong_band(frequencies, leading, 30)[1])
    shown = (frequencies >= low) & (frequencies <= high)
    if np.count_nonzero(shown) < 2:
        raise InputError(
            f"the spectra run from 0 to {frequencies[-1]:g} Hz in steps of {frequencies[1]:g}; "
            "give a -frequency_range that holds some of them"
        )

    places = survey.offsets[traces[live]]
    label = "offset (m)"
    if not survey.is_located:
        places = survey.traces[traces[live], 1].astype(float)
        label = "trace in the gather"
    figure = new_figure(8, 3.4 + 2.6 * len(sets))
    top, *maps = figure.subplots(1 + len(sets), sharex=True)
    for axes, (name, (_, decibels)) in zip(maps, spectra.items(), strict=True):
        colour = MODELLED if name == "modelled" else OBSERVED
        _draw_median(top, frequencies[shown], decibels[:, shown], name, colour)
        image = _draw_by_offset(axes, frequencies[shown], decibels[:, shown], places)
        axes.set(ylabel=label, title=name)
    top.set(
        title=f"{qualified('spectra', read.measured)}, {shots_name(survey, traces)}",
        ylabel="dB under each trace's peak",
        ylim=(-DEPTH, 2),
    )
    top.grid(alpha=0.3)
    top.legend(fontsize=8, ncols=len(sets))
    maps[-1].set(xlabel="frequency (Hz)", xlim=frequencies[shown][[0, -1]])
    figure.colorbar(image, ax=maps, label="dB under each trace's peak", aspect=15 * len(maps))
    return figure


def _draw_median(
    axes: Any, frequencies: RealArray, decibels: RealArray, name: str, colour: str
) -> None:
    lower, median, upper = np.percentile(decibels, [10, 50, 90], axis=0)
    axes.plot(frequencies, median, color=colour, label=f"{name} median".strip())
    axes.fill_between(
        frequencies, lower, upper, color=colour, alpha=0.18, linewidth=0, label="80% of the traces"
    )


def _draw_by_offset(
    axes: Any, frequencies: RealArray, decibels: RealArray, offsets: RealArray
) -> Any:
    """Draw the median spectrum at each offset, or in each bin if there are many offsets."""
    rounded = np.round(offsets, 6)
    if len(np.unique(rounded)) > MOST_OFFSETS:
        step = np.ptp(offsets) / (MOST_OFFSETS - 1)
        rounded = step * np.round(offsets / step)
    centres = np.unique(rounded)
    table = np.array([np.median(decibels[rounded == centre], axis=0) for centre in centres])
    return draw_table(axes, frequencies, centres, table, cmap=SEQUENTIAL, vmin=-40, vmax=0)
