"""The dispersion image: phase velocity against frequency."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parhelm.core.arrays import IndexArray, RealArray
from parhelm.core.data import Data, frequencies_text
from parhelm.core.errors import InputError
from parhelm.core.records import TraceStream, collect
from parhelm.modelling.transform import to_frequencies
from parhelm.plotting.amplitudes import amplitude_spectra, live_traces, strong_band
from parhelm.plotting.canvas import SEQUENTIAL, View
from parhelm.plotting.charts import draw_table
from parhelm.plotting.components import Traces, drawn_component, one_component, qualified, quantity
from parhelm.plotting.hosts import new_figure
from parhelm.plotting.phase_shift import dispersion_image, spread_sizes
from parhelm.plotting.positions import (
    chosen_traces,
    matching_traces,
    require_shared,
    shots_name,
    shown_source,
)
from parhelm.plotting.shots import require_interval, thinned

FREQUENCIES = 120
VELOCITIES = 300
PEAKS = {"color": "black", "markersize": 3, "markeredgecolor": "white", "markeredgewidth": 0.3}
MOST_TRACES = 10_000
"""A larger survey is averaged over every Nth shot."""


def draw_dispersion(content: Traces, observed: Traces | None, view: View) -> Figure:
    """Return the dispersion image of one shot or the mean of all, beside the observed one."""
    survey = content.survey
    survey.require_located()
    source = None if view.source is None else shown_source(survey, view)
    traces = chosen_traces(survey, view, source)
    shots = np.unique(survey.traces[traces, 0])
    shots = thinned(shots, max(MOST_TRACES * len(shots) // len(traces), 1))
    traces = traces[np.isin(survey.traces[traces, 0], shots)]
    sets = {"": (content, traces)}
    if observed is not None:
        observed.survey.require_located()
        matches = matching_traces(survey, traces, observed.survey)
        require_shared(matches)
        twins = np.unique(matches[matches >= 0])
        if source is None:
            # One modelled shot stands for every repeat, and the repeats average the noise away.
            every = np.arange(len(observed.survey.traces))
            twins = every[matching_traces(observed.survey, every, survey.select(traces)) >= 0]
        sets = {
            "observed": (observed, twins),
            "modelled": (content, traces[matches >= 0]),
        }

    component = drawn_component(view, content, observed)
    frequencies = _frequencies(list(sets.values()), component, view)
    spectra = {name: _spectra(*chosen, frequencies, component) for name, chosen in sets.items()}
    leading = next(iter(spectra.values()))
    spacing, length = spread_sizes(leading.survey)
    slowest, fastest = view.velocity_range or _velocity_range(leading, spacing, length)
    velocities = np.linspace(slowest, fastest, VELOCITIES)

    figure = new_figure(2.5 + 5 * len(sets), 5.2)
    cells = figure.subplots(1, len(sets), sharey=True, squeeze=False)[0]
    ridges = {}
    for axes, (name, data) in zip(cells, spectra.items(), strict=True):
        image = dispersion_image(data.survey, frequencies, data.values, velocities)
        mesh = _draw_image(axes, frequencies, velocities, image)
        ridges[name] = _ridge(image, frequencies, velocities, spacing)
        _draw_limits(axes, spacing, length)
        axes.set_title(
            ", ".join(
                filter(None, [name, shots_name(data.survey, np.arange(data.values.shape[1]))])
            )
        )
    # The observed peaks are drawn on both images, so that the eye can compare the two ridges.
    name, ridge = next(iter(ridges.items()))
    for axes in cells:
        axes.plot(frequencies, ridge, "o", label=f"{name} peak".strip(), **PEAKS)
    cells[0].set_ylabel("phase velocity (m/s)")
    figure.legend(handles=cells[0].lines, loc="outside lower center", ncols=3, fontsize=9)
    stack = qualified("stack", quantity(component, None))
    figure.colorbar(mesh, ax=cells, label=f"{stack} / each frequency's greatest", aspect=30)
    return figure


def _frequencies(
    sets: list[tuple[Traces, IndexArray]], component: str | None, view: View
) -> RealArray:
    """Return the frequencies that data hold, or else some across the band of the first records."""
    held = [one.frequencies for one, _ in sets if isinstance(one, Data)]
    if held:
        low, high = view.frequency_range or (0, np.inf)
        frequencies = np.unique(held[-1])
        frequencies = frequencies[(frequencies >= low) & (frequencies <= high)]
        if not len(frequencies):
            raise InputError(
                f"-frequency_range holds none of the data's {frequencies_text(held[-1])}; widen it"
            )
        return frequencies
    streams = [one for one, _ in sets if not isinstance(one, Data)]
    for stream in streams:
        require_interval(stream, "-show dispersion")
    nyquist = 0.499 / max(stream.dt for stream in streams)
    low, high = view.frequency_range or _band(streams[0], sets[0][1], component, nyquist)
    return np.linspace(low or high / FREQUENCIES, high, FREQUENCIES)


def _band(
    stream: TraceStream, traces: IndexArray, component: str | None, nyquist: float
) -> tuple[float, float]:
    """Return the band in which the records are strong."""
    values = one_component(collect(stream, thinned(traces, 300)).seismograms, stream, component)
    low, high = strong_band(*amplitude_spectra(values[live_traces(values)], stream.dt), 20)
    high = min(high, nyquist)
    return max(min(low, high) / 2, high / 15), high


def _spectra(
    content: Traces, traces: IndexArray, frequencies: RealArray, component: str | None
) -> Data:
    """Return one component of some traces at `frequencies`."""
    if isinstance(content, Data):
        data = content.select(frequencies, traces)
    else:
        data = to_frequencies(collect(content, traces), frequencies)
    return Data(data.survey, frequencies, one_component(data.values, content, component))


def _velocity_range(data: Data, spacing: float, length: float) -> tuple[float, float]:
    """Return a range around the ridge, which is sought among all the resolved wavelengths."""
    wavelengths = np.geomspace(1.2 * spacing, 2 * length, VELOCITIES)
    trials = np.outer(data.frequencies, wavelengths)
    image = dispersion_image(data.survey, data.frequencies, data.values, trials)
    peaks = image.max(axis=1)
    ridge = data.frequencies * wavelengths[image.argmax(axis=1)]
    slow, fast = np.percentile(ridge[peaks >= np.median(peaks)], [10, 90])
    return 0.4 * slow, 1.7 * fast


def _ridge(
    image: RealArray, frequencies: RealArray, velocities: RealArray, spacing: float
) -> RealArray:
    """Return each frequency's best velocity, aliases apart; NaN where it is at the range's end."""
    aliased = velocities < spacing * frequencies[:, None]
    best = np.where(aliased, 0, image).argmax(axis=1)
    inside = (best > aliased.sum(axis=1)) & (best < len(velocities) - 1)
    return np.where(inside, velocities[best], np.nan)


def _draw_image(axes: Any, frequencies: RealArray, velocities: RealArray, image: RealArray) -> Any:
    greatest = image.max(axis=1, keepdims=True)
    shares = image / np.where(greatest > 0, greatest, 1)
    mesh = draw_table(axes, frequencies, velocities, shares.T, cmap=SEQUENTIAL, vmin=0, vmax=1)
    axes.set(xlabel="frequency (Hz)", ylim=velocities[[0, -1]])
    axes.autoscale(False)
    return mesh


def _draw_limits(axes: Any, spacing: float, length: float) -> None:
    """Mark the shortest and the longest wavelength that the receivers resolve."""
    ends = np.array(axes.get_xlim())
    label = f"spatial aliasing: wavelength {2 * spacing:.3g} m"
    axes.plot(ends, 2 * spacing * ends, "--", color="tab:red", linewidth=1.3, label=label)
    label = f"spread's length: wavelength {length:.3g} m"
    axes.plot(ends, length * ends, ":", color="tab:red", linewidth=1.5, label=label)
