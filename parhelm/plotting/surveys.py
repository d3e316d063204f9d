"""The picture of a survey."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from parhelm.core.survey import Survey
from parhelm.plotting.canvas import new_figure, unit_for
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
    chart.sharex(layout)
    chart.plot(
        survey.receivers[traces[:, 1], 0] / size, traces[:, 0], ".", markersize=2, rasterized=True
    )
    chart.set(xlabel=f"receiver x ({unit})", ylabel="source")
    chart.yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
