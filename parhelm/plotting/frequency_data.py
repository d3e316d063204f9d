"""The picture of frequency data."""

import numpy as np
from matplotlib.figure import Figure

from parhelm.core.arrays import Array
from parhelm.core.data import Data
from parhelm.core.survey import Survey
from parhelm.plotting.canvas import DIVERGING, View, residual_title, signed_scale
from parhelm.plotting.charts import Chart
from parhelm.plotting.components import drawn_component, one_component, qualified, quantity
from parhelm.plotting.hosts import new_figure
from parhelm.plotting.positions import (
    gather_axis,
    matching_traces,
    require_shared,
    shots_name,
    shown_source,
)

MOST_CELLS = 150_000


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
    colours = view.coloured({"cmap": DIVERGING} | signed_scale(values.real, min(view.clip, 95)))
    maps = {f"real part, {frequency:g} Hz": (values, colours)}
    if observed is not None:
        matches = matching_traces(survey, np.arange(len(values)), observed.survey)
        require_shared(matches)
        others = one_component(observed.select(frequency).values[0], observed, component)
        others = np.where(matches >= 0, others[matches], np.nan)
        curves = {"observed": others[traces]} | curves
        residual = values - others
        own = {"cmap": DIVERGING} | signed_scale(residual.real, min(view.clip, 95))
        maps = {
            f"observed, {frequency:g} Hz": (others, colours),
            "modelled": (values, colours),
            residual_title("modelled − observed", residual, others): (residual, own),
        }

    figure = new_figure(10 + (observed is not None), 8)
    top, bottom = figure.subfigures(2, height_ratios=(1, 1.3))
    cells = top.subplots(1, len(maps), sharey=True, squeeze=False)[0]
    is_charted = _charted_traces(survey)
    chart = Chart(survey.select(is_charted))
    drawn = []
    for axes, (title, (traced, scale)) in zip(cells, maps.items(), strict=True):
        limits = scale["vmin"], scale["vmax"]
        drawn.append(chart.draw(axes, traced.real[is_charted], cmap=scale["cmap"], clim=limits))
        axes.set(title=title, ylabel=axes.get_ylabel() * (axes is cells[0]))
    measured = quantity(component, data.receiver_type)
    top.colorbar(drawn[0], ax=cells[:2], label=qualified("real part", measured))
    if observed is not None:
        top.colorbar(drawn[2], ax=cells[2:], label="residual")
    amplitude, phase = bottom.subplots(2, sharex=True)
    for name, curve in curves.items():
        amplitude.plot(places, abs(curve), ".-", label=name, markersize=2, linewidth=1)
        phase.plot(places, np.angle(curve), ".", markersize=4 if name == "observed" else 2)
    amplitude.set(
        ylabel="amplitude",
        title=shots_name(survey, traces),
        yscale="log" if values[traces].any() else "linear",
    )
    phase.set(xlabel=label, ylabel="phase (rad)")
    if observed is not None:
        amplitude.legend()
    return figure


def _charted_traces(survey: Survey) -> Array:
    """Return a mask of all the traces, or of those of every few shots if they are too many to draw."""
    shots = np.flatnonzero(survey.pairs.folds[0])
    return survey.of_sources(shots[:: 1 + len(survey.pairs) // MOST_CELLS])
