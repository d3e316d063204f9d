"""The picture of a survey."""

import numpy as np
from matplotlib.figure import Figure

from parhelm.core.survey import Survey
from parhelm.plotting.canvas import unit_for
from parhelm.plotting.hosts import new_figure
from parhelm.plotting.positions import label_axis, line_axis
from parhelm.plotting.sections import draw_points


def draw_survey(survey: Survey) -> Figure:
    """Return the positions, and which source each receiver records."""
    survey.require_located()
    figure = new_figure(9, 6.5)
    layout, chart = figure.subplots(2)
    size, unit = unit_for(
        np.ptp(np.concatenate([survey.sources, survey.receivers]), axis=0).max(), "m"
    )
    draw_points(layout, survey.sources[:, :2] / size, survey.receivers[:, :2] / size)
    layout.set(xlabel=f"x ({unit})", ylabel=f"{'depth' if survey.ndim == 2 else 'y'} ({unit})")
    layout.legend()
    if survey.ndim == 2:
        layout.invert_yaxis()
    traces = survey.traces[:: max(len(survey.traces) // 50_000, 1)]
    places, label = line_axis(survey.receivers, traces[:, 1], "receiver")
    heights, source_label = line_axis(survey.sources, traces[:, 0], "source")
    chart.plot(places, heights, ".", markersize=2, rasterized=True)
    label_axis(chart.xaxis, label)
    label_axis(chart.yaxis, source_label)
    if label == f"receiver x ({unit})":
        chart.set_xlim(layout.get_xlim())
    return figure
