"""Pictures of first-arrival picks, and of how well a model predicts them."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from parhelm.core.arrays import IndexArray, RealArray
from parhelm.core.picks import Picks
from parhelm.plotting.canvas import DIVERGING, SEQUENTIAL, View, signed_scale, unit_for
from parhelm.plotting.charts import Chart
from parhelm.plotting.hosts import new_figure
from parhelm.plotting.positions import (
    chosen_traces,
    label_axis,
    line_axis,
    shots_name,
    shown_source,
)

MOST_CURVES = 10
"""More shots than this would hide each other's curves. The chart still shows them all."""


def pick_unit(times: RealArray) -> tuple[float, str]:
    """Return the size and name of the unit for first arrivals: ms until they pass two seconds."""
    return unit_for(abs(times).max() / 20 or 1.0, "s")


def draw_picks(picks: Picks, withheld: IndexArray | None, view: View) -> Figure:
    """Return some shots' times against position, and a chart of all the residuals or times."""
    traces = chosen_traces(picks.survey, view, None)
    survey = picks.survey.select(traces)
    size, unit = pick_unit(picks.times)
    times = picks.times[traces] / size
    modelled = None if picks.modelled is None else picks.modelled[traces] / size
    withheld = traces[:0] if withheld is None else withheld

    figure = new_figure(13, 5.6)
    curves, chart = figure.subplots(1, 2, width_ratios=(1.4, 1))
    shots = np.unique(survey.traces[:, 0])
    drawn = shots[np.unique(np.linspace(0, len(shots) - 1, MOST_CURVES).round().astype(int))]
    title = f"{len(drawn)} of {len(shots):,} shots"
    if view.source is not None:
        drawn = np.array([shown_source(survey, view)])
    if len(drawn) in (1, len(shots)):
        title = shots_name(survey, np.concatenate([survey.gathers[shot] for shot in drawn]))
    places, label = line_axis(survey.receivers, survey.traces[:, 1], "receiver")
    for index, shot in enumerate(drawn):
        gather = survey.gathers[shot]
        gather = gather[np.argsort(places[gather])]
        colour = colormaps["tab10"](index)
        face = "white" if shot in withheld else colour
        curves.plot(
            places[gather], times[gather], "o", color=colour, markerfacecolor=face, markersize=3.5
        )
        if modelled is not None:
            curves.plot(places[gather], modelled[gather], color=colour, linewidth=1)
        else:
            curves.lines[-1].set(linestyle="-", linewidth=0.5)
    curves.set(title=title, ylabel=f"time ({unit})")
    label_axis(curves.xaxis, label)
    curves.grid(alpha=0.3)

    if modelled is None:
        cells = Chart(survey).draw(chart, times, cmap=SEQUENTIAL)
        chart.set_title(f"{len(times):,} picks")
        figure.colorbar(cells, ax=chart, label=f"time ({unit})", aspect=30)
        return figure
    residuals = modelled - times
    limits = tuple(signed_scale(residuals, view.clip).values())
    cells = Chart(survey, withheld).draw(chart, residuals, cmap=DIVERGING, clim=limits)
    chart.set_facecolor("0.8")
    is_withheld = np.isin(survey.traces[:, 0], withheld)
    groups = {"used": residuals[~is_withheld], "withheld": residuals[is_withheld]}
    sizes = [
        f"{np.sqrt(np.mean(group**2)):.3g} {unit} {name}"
        for name, group in groups.items()
        if len(group)
    ]
    chart.set_title(f"rms {', '.join(sizes)}")
    figure.colorbar(cells, ax=chart, label=f"modelled − picked ({unit})", aspect=30)
    _draw_legend(figure, chart)
    return figure


def _draw_legend(figure: Figure, chart: Any) -> None:
    dots = {"marker": "o", "linestyle": "", "color": "black", "markersize": 4}
    handles = [Line2D([], [], label="picked", **dots)]
    if chart.lines:
        handles.append(Line2D([], [], label="picked, withheld", markerfacecolor="white", **dots))
    handles.append(Line2D([], [], label="modelled", color="black", linewidth=1))
    figure.legend(handles=[*handles, *chart.lines], loc="outside lower center", ncols=4, fontsize=9)
