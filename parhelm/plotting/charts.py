"""Coloured cells at uneven places: a table, or a chart by source and receiver position."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection

from parhelm.core.arrays import IndexArray, RealArray
from parhelm.core.survey import Survey
from parhelm.plotting.canvas import WITHHELD
from parhelm.plotting.positions import label_axis, line_axis


class Chart:
    """The cells of a survey's traces, with receivers across and sources up.

    Shots at one position share its row, each with a strip of it. The `withheld` sources are marked
    in the right margin.
    """

    def __init__(self, survey: Survey, withheld: IndexArray | None = None) -> None:
        shots, rows = np.unique(survey.traces[:, 0], return_inverse=True)
        heights, self._source_label = line_axis(survey.sources, shots, "source")
        places, self._receiver_label = line_axis(survey.receivers, survey.traces[:, 1], "receiver")
        strips = cell_edges(heights)
        columns = np.empty((len(places), 2))
        for shot in shots:
            columns[survey.gathers[shot]] = cell_edges(places[survey.gathers[shot]])
        self._corners = np.stack([columns[:, [0, 1, 1, 0]], strips[rows][:, [0, 0, 1, 1]]], axis=-1)
        self._marks = strips[np.isin(shots, [] if withheld is None else withheld)].mean(axis=1)

    def draw(self, axes: Any, values: RealArray, **colours: Any) -> PolyCollection:
        """Colour the cells by `values` (traces), leaving NaN blank. `colours` are cmap and clim."""
        cells = PolyCollection(
            self._corners, array=values, linewidths=0, antialiased=False, rasterized=True, **colours
        )
        axes.add_collection(cells)
        across, up = self._corners.T
        axes.set(xlim=(across.min(), across.max()), ylim=(up.min(), up.max()))
        label_axis(axes.xaxis, self._receiver_label)
        label_axis(axes.yaxis, self._source_label)
        if len(self._marks):
            axes.plot(
                np.full(len(self._marks), 1.025),
                self._marks,
                "<",
                color=WITHHELD,
                markersize=4,
                transform=axes.get_yaxis_transform(),
                clip_on=False,
                label="withheld shot",
            )
        return cells


def draw_table(
    axes: Any, across: RealArray, up: RealArray, table: RealArray, **colours: Any
) -> Any:
    """Draw `table` (len(up), len(across)) at rising places, with cells that meet halfway."""

    def edges(places: RealArray) -> RealArray:
        if len(places) == 1:
            return places + np.array([-0.5, 0.5])
        extended = np.pad(places, 1, "reflect", reflect_type="odd")
        return (extended[1:] + extended[:-1]) / 2

    return axes.pcolormesh(edges(across), edges(up), table, rasterized=True, **colours)


def cell_edges(places: RealArray) -> RealArray:
    """Return the two edges (n, 2) of a cell around each of `places` (n), in any order.

    A cell reaches halfway to its neighbours, but not across a gap of well over the usual spacing.
    Equal places divide their cell among them, in order.
    """
    distinct, which, counts = np.unique(places, return_inverse=True, return_counts=True)
    gaps = np.diff(distinct)
    usual = np.median(gaps) if len(gaps) else 1.0
    reaches = np.where(gaps > 1.9 * usual, usual, gaps) / 2
    lows = distinct - np.concatenate([[usual / 2], reaches])
    highs = distinct + np.concatenate([reaches, [usual / 2]])

    order = np.argsort(which, kind="stable")
    turns = np.empty(len(places))
    turns[order] = np.arange(len(places)) - np.searchsorted(which[order], which[order])
    widths = ((highs - lows) / counts)[which]
    starts = lows[which] + turns * widths
    return np.stack([starts, starts + widths], axis=1)
