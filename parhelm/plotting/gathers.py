"""A shot's records as an image or as wiggles, with the observed ones and any picks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from parhelm.core.arrays import IndexArray, RealArray
from parhelm.core.errors import InputError
from parhelm.core.picks import Picks
from parhelm.core.records import TraceStream
from parhelm.core.survey import Survey
from parhelm.plotting.canvas import (
    GATHER,
    MODELLED,
    OBSERVED,
    View,
    residual_title,
    signed_scale,
    unit_for,
)
from parhelm.plotting.components import qualified
from parhelm.plotting.filters import gained
from parhelm.plotting.hosts import new_figure
from parhelm.plotting.positions import (
    chosen_traces,
    gather_axis,
    matching_traces,
    shots_name,
    shown_source,
)
from parhelm.plotting.shots import MOST_TRACES, read_seismograms, require_interval, thinned

MOST_WIGGLES = 120
SMALLEST_GATHER = 8
"""A file whose gathers are all smaller than this is drawn as one section."""
WIDEST_SWING = 1.5
"""Wiggles are clipped at this many trace spacings."""


@dataclass(frozen=True, eq=False)
class Gather:
    """Gained traces (n, nt), at rising `places` (n) and at `times` (nt) in the labels' units.

    `arrivals` holds any picked and modelled times (n) by name, with NaN for a trace that has none.
    """

    name: str
    values: RealArray
    observed: RealArray | None
    arrivals: dict[str, RealArray]
    places: RealArray
    times: RealArray
    place_label: str
    time_label: str
    measured: str
    processing: str


def draw_records(
    stream: TraceStream, observed: TraceStream | None, picks: Picks | None, view: View
) -> Figure:
    """Return one source's gather, beside the observed one and their difference if it is given."""
    gain = view.gain or "none"
    gather = _gather(stream, observed, picks, view, gain, MOST_TRACES)
    colours = view.coloured({"cmap": GATHER} | signed_scale(gather.values, view.clip))
    panels = [(gather.name, gather.values, colours)]
    if gather.observed is not None:
        residual = gather.values - gather.observed
        panels = [
            (f"observed, {gather.name}", gather.observed, colours),
            ("modelled", gather.values, colours),
            (
                residual_title("modelled − observed", residual, gather.observed),
                residual,
                {"cmap": GATHER} | signed_scale(residual, view.clip),
            ),
        ]
    figure = new_figure(4.5 + 2.7 * len(panels), 6)
    cells = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    label = qualified("amplitude" if gain == "none" else "gained amplitude", gather.measured)
    images = []
    for axes, (title, values, scale) in zip(cells, panels, strict=True):
        if len(values) == 1:
            axes.plot(values[0], gather.times, linewidth=0.8)
            axes.set(xlabel=label, title=title)
            continue
        images.append(
            axes.pcolormesh(
                gather.places, gather.times, values.T, shading="nearest", rasterized=True, **scale
            )
        )
        axes.set(xlabel=gather.place_label, title=title)
    if images:
        figure.colorbar(images[0], ax=cells[:2], label=label, aspect=40)
    if len(images) > 2:
        figure.colorbar(images[2], ax=cells[2:], label="residual", aspect=40)
    _finish(figure, cells[0], gather)
    return figure


def draw_wiggles(
    stream: TraceStream, observed: TraceStream | None, picks: Picks | None, view: View
) -> Figure:
    """Return one source's traces with their positive lobes filled; or observed ones so, with lines."""
    gain = view.gain or "peak"
    gather = _gather(stream, observed, picks, view, gain, MOST_WIGGLES)
    places = gather.places
    times = gather.times
    filled = gather.values if gather.observed is None else gather.observed
    spacing = float(np.median(np.diff(places))) if len(places) > 1 else 1.0
    peaks = abs(np.nan_to_num(filled)).max(axis=1)
    # A typical trace's peak reaches its neighbour, whatever the gain.
    scale = spacing / (np.median(peaks[peaks > 0]) if peaks.any() else 1)

    def curves(values: RealArray) -> RealArray:
        """Return the vertices (n, nt, 2) of the traces."""
        swings = np.clip(scale * values, -WIDEST_SWING * spacing, WIDEST_SWING * spacing)
        return np.stack(np.broadcast_arrays(places[:, None] + swings, times), axis=-1)

    figure = new_figure(float(np.clip(3 + 0.18 * len(places), 7, 13)), 6.5)
    axes = figure.subplots()
    lobes = curves(np.maximum(np.nan_to_num(filled), 0))
    lobes = np.concatenate([lobes, curves(np.zeros_like(filled))[:, [-1, 0]]], axis=1)
    shade = OBSERVED if gather.observed is None else "0.72"
    axes.add_collection(PolyCollection(lobes, facecolors=shade, linewidths=0))
    lines = LineCollection(curves(filled), colors=OBSERVED, linewidths=0.6)
    axes.add_collection(lines)
    if gather.observed is not None:
        lines.set_label("observed")
        axes.add_collection(
            LineCollection(curves(gather.values), colors=MODELLED, linewidths=0.8, label="modelled")
        )
    margin = WIDEST_SWING * spacing
    axes.set(
        xlabel=gather.place_label,
        xlim=(places[0] - margin, places[-1] + margin),
        ylim=times[[0, -1]],
        title=", ".join(filter(None, [gather.name, gather.measured])),
    )
    _finish(figure, axes, gather)
    return figure


def _gather(
    stream: TraceStream,
    observed: TraceStream | None,
    picks: Picks | None,
    view: View,
    gain: str,
    most: int,
) -> Gather:
    """Return the gather that a view asks for, of at `most` so many traces."""
    survey = stream.survey
    is_section = view.source is None and max(map(len, survey.gathers)) < SMALLEST_GATHER
    chosen = chosen_traces(survey, view, None if is_section else shown_source(survey, view))
    traces = thinned(chosen, most)
    order, places, place_label = gather_axis(survey, traces)
    read = read_seismograms(stream, traces, observed, view)
    size, unit = unit_for(float(np.ptp(read.times)), "s") if stream.dt else (1.0, "")
    arrivals = {}
    if picks is not None:
        require_interval(stream, "-picks")
        arrivals = _arrivals(picks, survey, traces[order])
    steps = {
        "{:g} to {:g} Hz".format(*view.pass_band or (0, 0)): view.pass_band,
        "source matched": view.match_source,
        f"gain: {gain}": gain != "none",
        f"{len(traces)} of {len(chosen):,} traces": len(traces) < len(chosen),
    }
    return Gather(
        name="all traces" if is_section else shots_name(survey, traces),
        values=gained(read.values[order], read.times, gain, view),
        observed=None
        if read.observed is None
        else gained(read.observed[order], read.times, gain, view),
        arrivals={name: times / size for name, times in arrivals.items()},
        places=places,
        times=read.times / size,
        place_label=place_label,
        time_label=f"time ({unit})" if stream.dt else "sample",
        measured=read.measured,
        processing="; ".join(step for step, is_done in steps.items() if is_done),
    )


def _arrivals(picks: Picks, survey: Survey, traces: IndexArray) -> dict[str, RealArray]:
    """Return the picked time of each trace, and the modelled one if there is any."""
    survey.require_located()
    matches = matching_traces(survey, traces, _levelled(picks.survey, survey))
    if (matches < 0).all():
        raise InputError(
            "no pick lies on a trace of this shot; choose another -source, or give the picks and "
            "the records the same positions"
        )
    times = {"picks": picks.times, "modelled arrivals": picks.modelled}
    return {
        name: np.where(matches >= 0, held[matches], np.nan)
        for name, held in times.items()
        if held is not None
    }


def _levelled(picked: Survey, recorded: Survey) -> Survey:
    """Return the `picked` survey at the height of a `recorded` one that has no relief.

    A recorder is seldom told the elevations, which are surveyed later and come with the picks.
    """
    depths = np.r_[recorded.sources[:, -1], recorded.receivers[:, -1]]
    if np.ptp(depths):
        return picked
    sources = picked.sources.copy()
    receivers = picked.receivers.copy()
    sources[:, -1] = receivers[:, -1] = depths[0]
    return Survey(sources, receivers, picked.traces)


def _finish(figure: Figure, axes: Any, gather: Gather) -> None:
    """Turn time downwards, and add the picks, a legend and a note of the processing."""
    limits = sorted(axes.get_ylim(), reverse=True)
    styles = {"marker": "o", "linestyle": "", "color": "tab:orange"}, {"color": "tab:cyan"}
    for (name, times), style in zip(gather.arrivals.items(), styles, strict=False):
        axes.plot(gather.places, times, markersize=3.5, label=name, **style)
    axes.set(ylabel=gather.time_label, ylim=limits)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower right", ncols=4, fontsize=9)
    if gather.processing:
        figure.supxlabel(gather.processing, x=0.01, horizontalalignment="left", fontsize=9)
