"""Time-domain records, held in memory or streamed from a file."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import Array, IndexArray, RealArray, finite_array, non_negative, one_number
from parhelm.core.components import Components, checked_components, checked_motion, component_axis
from parhelm.core.data import checked_field, checked_source_type
from parhelm.core.errors import InputError, counted
from parhelm.core.grid import Grid, axis_names
from parhelm.core.survey import Survey
from parhelm.core.time_axis import ON_A_SAMPLE, resampled

BLOCK_SAMPLES = 2**20


class TraceStream(Protocol):
    """Traces of `samples` values `dt` apart, that can be passed through a block at a time.

    `starts` holds the time of each trace's first sample. `dt` is 0 if the file does not give it.
    `components` and `receiver_type` are as in `Records`.
    """

    survey: Survey
    dt: float
    field: str
    components: Components | None
    receiver_type: str | None

    @property
    def samples(self) -> int: ...

    @property
    def starts(self) -> RealArray: ...

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Yield consecutive runs of traces, and their values (traces, samples[, components])."""


@dataclass(frozen=True, eq=False)
class Piece:
    """Samples as they were recorded: `values` (n, nt[, components]), `dt` apart from `starts` (n).

    Each row adds to the trace of the survey that `traces` (n) gives; several add to one that is a
    stack. `origin` names where they come from, for messages.
    """

    traces: IndexArray
    values: Array
    dt: float
    starts: RealArray
    origin: str


def pieces(stream: TraceStream) -> Iterator[Piece]:
    """Yield a stream's samples with no resampling, even if its traces differ in their time axes."""
    if hasattr(stream, "pieces"):
        yield from stream.pieces()
        return
    starts = stream.starts
    for run, values in stream.blocks():
        yield Piece(np.arange(run.start, run.stop), values, stream.dt, starts[run], "the records")


def labels(stream: TraceStream) -> tuple[Components | None, str | None]:
    """Return a stream's `components` and `receiver_type`, which a user's own class may lack."""
    motion = getattr(stream, "receiver_type", None)
    if hasattr(stream, "components"):
        return stream.components, motion
    is_vector = next(stream.blocks())[1].ndim == 3
    return tuple(axis_names(stream.survey.ndim)) if is_vector else None, motion


def source_type_of(stream: TraceStream) -> str | None:
    """Return a stream's `source_type`, which a user's own class may lack."""
    return getattr(stream, "source_type", None)


def runs(traces: int, samples: int) -> Iterator[slice]:
    """Yield slices that cut `traces` into blocks of a few megabytes."""
    step = max(BLOCK_SAMPLES // samples, 1)
    return (slice(first, min(first + step, traces)) for first in range(0, traces, step))


class Records:
    """The seismogram of each trace of a survey, in memory, at the times t0 + j dt.

    Each parameter is kept as an attribute of the same name.

    Parameters
    ----------
    survey
        The sources, the receivers and the n traces between them.
    seismograms
        Real samples (n, nt), or (n, nt, components) with several components. Single precision is
        kept; anything else becomes double.
    dt
        The sample interval in seconds; 0 if it is not known.
    t0
        The time of the first sample in seconds.
    field
        "total", or "scattered" if the background's waves have been taken away.
    snapshots
        Any snapshots of the wavefield that were modelled with the records.
    components
        What was recorded, among "p", "x", "y" and "z", if it is known. Seismograms that have an axis
        of components but no names are the whole vector of motion.
    receiver_type
        Whether motion is "displacement", "velocity" or "acceleration", if it is known.
    source_type
        For elastic records, "explosive", "force_x", "force_y" or "force_z", if it is known.

    Examples
    --------
    >>> import parhelm
    >>> survey = parhelm.Survey([(0, 0)], [(10, 0)])
    >>> parhelm.Records(survey, [[0, 1, 0]], dt=0.25, t0=1).times.tolist()
    [1.0, 1.25, 1.5]
    """

    def __init__(
        self,
        survey: Survey,
        seismograms: ArrayLike,
        dt: float,
        t0: float = 0.0,
        *,
        field: str = "total",
        snapshots: "Snapshots | None" = None,
        components: str | Iterable[str] | None = None,
        receiver_type: str | None = None,
        source_type: str | None = None,
    ) -> None:
        single = getattr(seismograms, "dtype", None) == np.float32
        self.survey = survey
        self.seismograms = finite_array(
            "seismograms", seismograms, np.float32 if single else np.float64
        )
        self.dt = non_negative("dt", dt)
        self.t0 = one_number("t0", t0)
        self.field = checked_field(field)
        self.snapshots = snapshots
        self.receiver_type = checked_motion(receiver_type)
        self.source_type = checked_source_type(source_type)
        self.components = recorded_components(self.seismograms.shape, survey, components)
        if self.seismograms.shape[2:] == (1,):
            self.seismograms = self.seismograms[..., 0]

    @property
    def samples(self) -> int:
        return self.seismograms.shape[1]

    @property
    def times(self) -> RealArray:
        """The time of each sample."""
        return self.t0 + self.dt * np.arange(self.samples, dtype=float)

    @property
    def starts(self) -> RealArray:
        return np.full(len(self.seismograms), self.t0)

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        return ((run, self.seismograms[run]) for run in runs(len(self.seismograms), self.samples))

    def select(self, traces: Array) -> "Records":
        """Return the records of some `traces`, given as indices or as a mask."""
        chosen = copy.copy(self)
        chosen.survey = self.survey.select(traces)
        chosen.seismograms = self.seismograms[traces]
        return chosen

    def __repr__(self) -> str:
        return f"<Records: {self.survey}, {self.samples} samples {self.dt:g} s apart>"


def recorded_components(
    shape: tuple[int, ...], survey: Survey, named: str | Iterable[str] | None
) -> Components | None:
    """Return the components of seismograms of this `shape`, refusing one that does not fit."""
    count = len(survey.traces)
    components = checked_components(named, survey.ndim if survey.is_located else 3)
    if components is None and shape[2:] == (survey.ndim,):
        components = tuple(axis_names(survey.ndim))
    axis = component_axis(components or ())
    if len(shape) < 2 or shape[0] != count or not shape[1] or shape[2:] not in (axis, axis or (1,)):
        needed = ", ".join(map(str, (count, "nt", *axis)))
        raise InputError(
            f"the seismograms have shape {shape}, but a survey of {survey} needs ({needed})"
        )
    return components


def ranks_in_groups(groups: IndexArray) -> IndexArray:
    """Return how many earlier entries are in the same group as each entry."""
    order = np.argsort(groups, kind="stable")
    ranks = np.empty_like(groups)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def unlocated_survey(shots: Array) -> Survey:
    """Return a survey with every position zero, for traces that belong to the given `shots`."""
    sources = np.unique(shots, return_inverse=True)[1].ravel()
    channels = ranks_in_groups(sources)
    positions = [np.zeros((indices.max() + 1, 2)) for indices in (sources, channels)]
    return Survey(positions[0], positions[1], np.stack([sources, channels], axis=1))


class Aligned:
    """A stream on one time axis, from `t0`: traces that start later are padded with zeros.

    Those that start between two samples of the axis are interpolated.
    """

    def __init__(self, stream: TraceStream) -> None:
        self._stream = stream
        self.survey = stream.survey
        self.dt = stream.dt
        self.field = stream.field
        self.components, self.receiver_type = labels(stream)
        self.t0 = float(stream.starts.min())
        self._lags = (stream.starts - self.t0) / (stream.dt or np.inf)
        if self._lags.max() > 10 * stream.samples:
            raise InputError(
                f"the traces start from {self.t0:g} to {stream.starts.max():g} s, and cannot share "
                "one time axis; give -frequencies to transform them as they are"
            )
        self.samples = stream.samples + int(self._lags.max() + ON_A_SAMPLE)

    @property
    def starts(self) -> RealArray:
        return np.full(len(self._lags), self.t0)

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        for run, values in self._stream.blocks():
            if self.samples > values.shape[1] or self._lags[run].any():
                values = resampled(values, self._lags[run], 1, self.samples)
            yield run, values


def collect(stream: TraceStream, traces: Array | None = None) -> Records:
    """Return a stream's traces in memory: all of them, or those at the rising indices `traces`."""
    aligned = Aligned(stream)
    kept = np.arange(len(stream.survey.traces)) if traces is None else traces
    seismograms = None
    for run, values in aligned.blocks():
        if seismograms is None:
            seismograms = np.empty((len(kept), *values.shape[1:]), values.dtype)
        first, last = np.searchsorted(kept, [run.start, run.stop])
        seismograms[first:last] = values[kept[first:last] - run.start]
    assert seismograms is not None
    return Records(
        stream.survey.select(kept),
        seismograms,
        stream.dt,
        aligned.t0,
        field=stream.field,
        components=aligned.components,
        receiver_type=aligned.receiver_type,
        source_type=source_type_of(stream),
    )


@dataclass(frozen=True, eq=False)
class Snapshots:
    """The pressure at a model's nodes at a few instants, as `forward_records` keeps it.

    Parameters
    ----------
    values
        The pressure, shaped (sources, times, nx[, ny], nz).
    times
        The instants in seconds.
    grid
        The model's nodes.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> grid = parhelm.Grid((21, 11), spacing=10)
    >>> snapshots = parhelm.Snapshots(np.zeros((1, 2, 21, 11)), np.array([0.1, 0.2]), grid)
    >>> snapshots.values[0, -1].shape  # The first source, at the last time.
    (21, 11)
    """

    values: RealArray
    times: RealArray
    grid: Grid

    def __repr__(self) -> str:
        sources, times = counted(self.values.shape[0], "source"), counted(len(self.times), "time")
        return f"<Snapshots {self.grid}: {sources}, {times}>"
