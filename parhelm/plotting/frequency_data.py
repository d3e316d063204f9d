"""The picture of frequency data."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from parhelm.core.arrays import Array
from parhelm.core.data import Data
from parhelm.core.survey import Survey
from parhelm.plotting.canvas import DIVERGING, View, new_figure, signed_scale
from parhelm.plotting.components import drawn_component, one_component, qualified, quantity
from parhelm.plotting.positions import gather_axis, matching_traces, require_shared, shown_source


def draw_data(data: Data, observed: Data | None, view: View) -> Figure:
    """Return one frequency's traces as a map, over one source's amplitude and phase."""
    survey = data.survey
    source = shown_source(data.survey, view)
    frequency = (
        data.select(view.frequency).frequencies[0] if view.frequency else data.frequencies[0]
    )
    component = drawn_component(view, data, observed)
    values = one_component(data.select(frequency).values[0], data, component)
    order, places, label = gather_axis(survey, survey.gathers[source])
    traces = survey.gathers[source][order]
    curves = {"modelled": values[traces]}
    maps = {"real part": values}
    if observed is not None:
        matches = matching_traces(survey, np.arange(len(values)), observed.survey)
        require_shared(matches)
        others = one_component(observed.select(frequency).values[0], observed, component)
        others = np.where(matches >= 0, others[matches], np.nan)
        curves = {"observed": others[traces]} | curves
        maps = {"observed": others, "modelled": values, "modelled − observed": values - others}

    figure = new_figure(10, 8)
    top, bottom = figure.subfigures(2, height_ratios=(1, 1.3))
    cells = top.subplots(1, len(maps), sharey=True, squeeze=False)[0]
    colours = signed_scale(values.real, min(view.clip, 95))
    for axes, (name, traced) in zip(cells, maps.items(), strict=True):
        image = axes.imshow(
            _by_gather(survey, traced.real),
            aspect="auto",
            cmap=DIVERGING,
            interpolation="nearest",
            **colours,
        )
        axes.set(xlabel="trace in the gather", title=f"{name}, {frequency:g} Hz")
    cells[0].set_ylabel("source")
    cells[0].yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    measured = quantity(component, data.receiver_type)
    top.colorbar(image, ax=cells, label=qualified("real part", measured))
    amplitude, phase = bottom.subplots(2, sharex=True)
    for name, curve in curves.items():
        amplitude.plot(places, abs(curve), ".-", label=name, markersize=2, linewidth=1)
        phase.plot(places, np.angle(curve), ".", markersize=4 if name == "observed" else 2)
    amplitude.set(
        ylabel="amplitude",
        title=f"source {source}",
        yscale="log" if values[traces].any() else "linear",
    )
    phase.set(xlabel=label, ylabel="phase (rad)")
    if observed is not None:
        amplitude.legend()
    return figure


def _by_gather(survey: Survey, values: Array) -> Array:
    """Return the traces' values with a row for each source."""
    table = np.full((len(survey.gathers), max(map(len, survey.gathers))), np.nan, np.float32)
    for row, gather in zip(table, survey.gathers, strict=True):
        row[: len(gather)] = values[gather]
    return table
