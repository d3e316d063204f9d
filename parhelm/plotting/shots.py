"""Reading the traces that a picture of records shows, with their observed twins."""

from dataclasses import dataclass

import numpy as np

from parhelm.core.arrays import IndexArray, RealArray
from parhelm.core.errors import InputError
from parhelm.core.records import TraceStream, collect
from parhelm.plotting.canvas import View
from parhelm.plotting.components import drawn_component, one_component, quantity
from parhelm.plotting.filters import band_passed, source_matched
from parhelm.plotting.positions import matching_traces, require_shared

MOST_TRACES = 3000


@dataclass(frozen=True, eq=False)
class Seismograms:
    """One component of some traces: `values` (n, nt) at `times` (nt), and any `observed` ones.

    An observed trace is NaN where the observed records lack it. `measured` says what was
    recorded. Without a sample interval, `times` counts the samples.
    """

    times: RealArray
    values: RealArray
    observed: RealArray | None
    measured: str


def thinned(traces: IndexArray, most: int = MOST_TRACES) -> IndexArray:
    """Return every Nth of `traces`, with the least N that leaves at most `most`."""
    return traces[:: -(-len(traces) // most)]


def require_interval(stream: TraceStream, workload: str) -> None:
    """Refuse records that do not give their sample interval."""
    if not stream.dt:
        raise InputError(f"{workload} needs the records' sample interval; give -dt in seconds")


def read_seismograms(
    stream: TraceStream, traces: IndexArray, observed: TraceStream | None, view: View
) -> Seismograms:
    """Return some traces under the view's pass band, matched source and time range.

    Parameters
    ----------
    stream : TraceStream
    traces : (n,) int
        Rising indices of its traces.
    observed : TraceStream or None
        Its traces at the same positions are read too. Both are then put on the times that they
        share, at the finer of their sample intervals.
    view : View

    Returns
    -------
    Seismograms
    """
    for name in "pass_band", "time_range", "gain_window":
        if getattr(view, name):
            require_interval(stream, f"-{name}")
    component = drawn_component(view, stream, observed)
    times, values = _read(stream, traces, component, view)
    if observed is None:
        shown = _within(times, view)
        measured = quantity(component, stream.receiver_type)
        return Seismograms(times[shown], values[:, shown], None, measured)

    if not (stream.dt and observed.dt):
        raise InputError(
            "comparing records needs the sample interval of both; convert them with -dt"
        )
    matches = matching_traces(stream.survey, traces, observed.survey)
    require_shared(matches)
    found = matches >= 0
    wanted, rows = np.unique(matches[found], return_inverse=True)
    observed_times, observed_values = _read(observed, wanted, component, view)
    shared = _shared_times(times, observed_times, min(stream.dt, observed.dt))
    values = _resampled(values, times, shared)
    twins = np.zeros_like(values)
    twins[found] = _resampled(observed_values, observed_times, shared)[rows]
    if view.match_source:
        sources = stream.survey.traces[traces, 0]
        for source in np.unique(sources):
            shot = sources == source
            values[shot] = source_matched(values[shot], twins[shot])
    twins[~found] = np.nan

    motions = {observed.receiver_type, None if view.match_source else stream.receiver_type} - {None}
    measured = quantity(component, motions.pop() if len(motions) == 1 else None)
    shown = _within(shared, view)
    return Seismograms(shared[shown], values[:, shown], twins[:, shown], measured)


def _read(
    stream: TraceStream, traces: IndexArray, component: str | None, view: View
) -> tuple[RealArray, RealArray]:
    """Return the times, and one band-passed component of some traces."""
    records = collect(stream, traces)
    values = one_component(records.seismograms, stream, component).astype(float)
    if view.pass_band:
        values = band_passed(values, records.dt, view.pass_band)
    return records.times if records.dt else np.arange(records.samples, dtype=float), values


def _shared_times(times: RealArray, others: RealArray, dt: float) -> RealArray:
    first = max(times[0], others[0])
    last = min(times[-1], others[-1])
    if last <= first:
        raise InputError(
            f"the records run from {times[0]:g} to {times[-1]:g} s, and the observed ones from "
            f"{others[0]:g} to {others[-1]:g} s; check their delays with `parhelm info`"
        )
    return first + dt * np.arange(int((last - first) / dt + 1e-6) + 1)


def _resampled(values: RealArray, times: RealArray, wanted: RealArray) -> RealArray:
    from scipy.interpolate import make_interp_spline

    if np.array_equal(times, wanted):
        return values
    return make_interp_spline(times, values, k=min(3, len(times) - 1), axis=1)(wanted)


def _within(times: RealArray, view: View) -> slice:
    """Return the samples in the view's time range."""
    if view.time_range is None:
        return slice(None)
    first, last = view.time_range
    samples = np.flatnonzero((times >= first) & (times <= last))
    if len(samples) < 2:
        raise InputError(
            f"-time_range {first:g},{last:g} holds under two samples; the records run from "
            f"{times[0]:g} to {times[-1]:g} s"
        )
    return slice(samples[0], samples[-1] + 1)
