"""Pictures of surveys, frequency data and records."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from parhelm.core.arrays import Array, IndexArray
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.records import Records, TraceStream, collect
from parhelm.core.survey import Survey
from parhelm.plotting.canvas import DIVERGING, GATHER, View, new_figure, signed_scale, unit_for
from parhelm.plotting.sections import draw_points

MOST_TRACES = 3000
SMALLEST_GATHER = 8
"""A file whose gathers are all smaller than this is drawn as one section."""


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


def _source(survey: Survey, view: View) -> int:
    """Return the source asked for, or the middle one that has traces."""
    live = np.unique(survey.traces[:, 0])
    if view.source is not None and view.source not in live:
        raise InputError(
            f"source {view.source} has no traces; they run from {live[0]} to {live[-1]}"
        )
    return int(live[len(live) // 2]) if view.source is None else view.source


def _abscissae(survey: Survey, traces: IndexArray) -> tuple[IndexArray, Array, str]:
    """Return an order for a gather's traces, their places along it, and what those measure."""
    points = survey.receivers[survey.traces[traces, 1]]
    axis = int(np.argmax(np.ptp(points, axis=0)))
    if len(np.unique(points[:, axis])) < max(len(traces), 2):
        return np.arange(len(traces)), np.arange(len(traces)), "trace"
    order = np.argsort(points[:, axis])
    size, unit = unit_for(np.ptp(points[:, axis]), "m")
    name = "depth" if axis == survey.ndim - 1 else "xy"[axis]
    return order, points[order, axis] / size, f"receiver {name} ({unit})"


def _matching(survey: Survey, traces: IndexArray, other: Survey) -> IndexArray:
    """Return the traces of `other` that lie where `traces` of `survey` do; −1 where none does."""
    from scipy.spatial import KDTree

    if survey.ndim != other.ndim:
        raise InputError("one of the two files is 2D and the other 3D")
    if not (survey.is_located and other.is_located):
        return np.where(traces < len(other.traces), traces, -1)
    ours, theirs = (
        np.hstack([s.sources[s.traces[:, 0]], s.receivers[s.traces[:, 1]]]) for s in (survey, other)
    )
    distances, nearest = KDTree(theirs).query(ours[traces])
    found = distances <= 1e-4 * np.ptp(ours, axis=0).max()
    if not found.any():
        raise InputError("the two files share no trace of this source; choose another -source")
    return np.where(found, nearest, -1)


def _vertical(values: Array, ndim: int) -> Array:
    """Of displacements, show the vertical one."""
    return values if values.ndim == ndim else values[..., -1]


def _label(name: str, values: Array) -> str:
    return f"{name} of the vertical displacement" if values.ndim == 3 else name


def draw_data(data: Data, observed: Data | None, view: View) -> Figure:
    """Return one frequency's traces as a map, over one source's amplitude and phase."""
    survey, source = data.survey, _source(data.survey, view)
    frequency = (
        data.select(view.frequency).frequencies[0] if view.frequency else data.frequencies[0]
    )
    values = _vertical(data.select(frequency).values[0], 1)
    order, places, label = _abscissae(survey, survey.gathers[source])
    traces = survey.gathers[source][order]
    curves, maps = {"modelled": values[traces]}, {"real part": values}
    if observed is not None:
        matches = _matching(survey, np.arange(len(values)), observed.survey)
        others = np.where(
            matches >= 0, _vertical(observed.select(frequency).values[0], 1)[matches], np.nan
        )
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
    top.colorbar(image, ax=cells, label=_label("real part", data.values))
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


def draw_records(stream: TraceStream, observed: TraceStream | None, view: View) -> Figure:
    """Return one source's gather, beside the observed one and their difference if it is given."""
    survey = stream.survey
    traces: IndexArray
    if view.source is None and max(map(len, survey.gathers)) < SMALLEST_GATHER:
        name, traces = "all traces", np.arange(len(survey.traces))
    else:
        name, traces = f"source {_source(survey, view)}", survey.gathers[_source(survey, view)]
    traces = traces[:: -(-len(traces) // MOST_TRACES)]
    order, places, label = _abscissae(survey, traces)
    records = collect(stream, traces)
    gather = _vertical(records.seismograms, 2)[order]
    panels = {name: gather}
    if observed is not None:
        others = _on_times(observed, _matching(survey, traces[order], observed.survey), records)
        panels = {
            f"observed, {name}": others,
            "modelled": gather,
            "modelled − observed": gather - others,
        }

    figure = new_figure(4.5 + 2.7 * len(panels), 6)
    cells = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    size, unit = unit_for(records.dt * records.samples, "s")
    times = records.times / size if records.dt else np.arange(records.samples)
    for axes, (title, values) in zip(cells, panels.items(), strict=True):
        _draw_gather(axes, places, times, values, signed_scale(gather, view.clip))
        axes.set(xlabel=label if len(gather) > 1 else "amplitude", title=title)
    cells[0].set_ylabel(f"time ({unit})" if records.dt else "sample")
    cells[0].invert_yaxis()
    if len(gather) > 1:
        figure.colorbar(
            cells[-1].collections[0],
            ax=cells,
            label=_label("amplitude", records.seismograms),
            aspect=40,
        )
    return figure


def _draw_gather(
    axes: Any, places: Array, times: Array, values: Array, colours: dict[str, Any]
) -> None:
    if len(values) == 1:
        axes.plot(values[0], times, linewidth=0.8)
    else:
        axes.pcolormesh(
            places, times, values.T, shading="nearest", cmap=GATHER, rasterized=True, **colours
        )


def _on_times(stream: TraceStream, traces: IndexArray, like: Records) -> Array:
    """Return some traces at the sample times of `like`; NaN for an index of −1."""
    if not (stream.dt and like.dt):
        raise InputError(
            "comparing records needs the sample interval of both; convert them with -dt"
        )
    wanted, inverse = np.unique(np.maximum(traces, 0), return_inverse=True)
    records = collect(stream, wanted)
    rows = [
        np.interp(like.times, records.times, row, 0, 0) for row in _vertical(records.seismograms, 2)
    ]
    return np.where(traces[:, None] >= 0, np.array(rows)[inverse], np.nan)
