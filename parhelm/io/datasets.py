"""Reading data, records, surveys and positions from a file of any format."""

from pathlib import Path

import numpy as np

from parhelm.core.arrays import RealArray, finite_array, non_negative
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.records import (
    Records,
    TraceStream,
    collect,
    recorded_components,
    unlocated_survey,
)
from parhelm.core.survey import Survey
from parhelm.io import hdf5, native, raw, rsf
from parhelm.io.atomic import PathLike, reading
from parhelm.io.components import joined
from parhelm.io.formats import input_format, open_traces
from parhelm.io.gridded import loaded
from parhelm.io.positions import in_dimensions, text_positions, text_survey
from parhelm.io.segy_records import SegyTraces, TraceFormat
from parhelm.io.table import read_table
from parhelm.runtime.memory import require_memory


def _traces(path: Path, headers: TraceFormat | None) -> TraceStream:
    name = input_format(path)
    if name in ("segy", "su"):
        stream = SegyTraces(open_traces(path, name), headers or TraceFormat())
        return joined(stream, stream.codes)
    if name == "hdf5":
        return native.NativeTraces(path)
    if name not in ("npy", "rsf"):
        raise InputError(
            "this is not whole SEG-Y, SU, RSF, .npy or HDF5; to learn why, give it its format's ending"
        )
    dt = t0 = 0.0
    if name == "npy":
        values = np.atleast_2d(raw.read_npy(path))
    else:
        gridded = rsf.read_rsf(path)
        values = np.atleast_2d(loaded(gridded.values))
        values = values.transpose(*range(values.ndim - 2, -1, -1), -1)  # Shots are the slowest.
        dt, t0 = (np.ravel(axes or [0.0])[-1] for axes in (gridded.spacing, gridded.origin))
    if not values.size:
        raise InputError("it holds no samples")
    count = values.size // values.shape[-1]
    survey = unlocated_survey(np.arange(count) // values.shape[-2])
    return Records(survey, values.reshape(count, -1), dt, t0)


def open_records(
    path: PathLike,
    headers: TraceFormat | None = None,
    *,
    survey: Survey | None = None,
    dt: float | None = None,
) -> TraceStream:
    """Return a file's traces as a stream, for `to_frequencies` or `write`.

    `survey` and `dt` replace the file's own, or supply what it lacks.
    """
    with reading(path) as file:
        stream = _traces(file, headers)
        if survey is not None:
            recorded_components((len(stream.survey.traces), stream.samples), survey, None)
            stream.survey = survey
        if dt is not None:
            stream.dt = non_negative("dt", dt)
        return stream


def read_records(
    path: PathLike,
    headers: TraceFormat | None = None,
    *,
    survey: Survey | None = None,
    dt: float | None = None,
) -> Records:
    """Return a file's traces in memory. The arguments are those of `open_records`."""
    stream = open_records(path, headers, survey=survey, dt=dt)
    size = 8.0 * len(stream.survey.traces) * stream.samples
    require_memory(size, f"the records in {path}", "stream them with open_records")
    return collect(stream)


def holds_data(path: PathLike) -> bool:
    """Return whether a file holds frequency data, rather than records."""
    with reading(path) as file:
        if input_format(file) != "hdf5":
            return False
        with hdf5.opened(file) as opened:
            kind = native.kind_of(opened)
        if kind not in ("data", "records"):
            raise InputError(f"this is a {kind} file; data or records are needed")
        return kind == "data"


def read_data(path: PathLike) -> Data:
    """Return the frequency data in a native file."""
    if not holds_data(path):
        raise InputError(f"{path}: these are records; transform them with to_frequencies")
    with reading(path) as file, hdf5.opened(file) as opened:
        return native.read_data(opened)


def _survey(path: Path, headers: TraceFormat | None) -> Survey:
    name = input_format(path)
    if name == "hdf5":
        with hdf5.opened(path) as file:
            return native.read_survey(file)
    return text_survey(path) if name == "text" else _traces(path, headers).survey


def read_survey(path: PathLike, headers: TraceFormat | None = None) -> Survey:
    """Return the survey of a survey, data or records file, or of a table with a row a trace."""
    with reading(path) as file:
        return _survey(file, headers)


def read_positions(
    path: PathLike, kind: str = "sources", headers: TraceFormat | None = None
) -> RealArray:
    """Return the positions (n, d) in a table or .npy file, or a survey's "sources" or "receivers"."""
    ndim = headers.dimensions if headers else None
    with reading(path) as file:
        name = input_format(file)
        if name in ("text", "raw"):
            return text_positions(file, kind, ndim)
        if name == "npy":
            points = np.atleast_2d(finite_array(kind, raw.read_npy(file)))
        elif name == "hdf5":
            with hdf5.opened(file) as opened:
                points = np.atleast_2d(finite_array(kind, hdf5.read(opened, kind)))
        else:
            survey = _survey(file, headers)
            survey.require_located()
            points = getattr(survey, kind)
        return in_dimensions(points, ndim)


def read_column(path: PathLike, name: str) -> RealArray:
    """Return a list of numbers: a .npy file, a table's only column, or its column of this `name`."""
    with reading(path) as file:
        if input_format(file) == "npy":
            return finite_array(f"a {name}", loaded(raw.map_npy(file), slice(None))).ravel()
        table = read_table(file)
        column = 0 if table.width == 1 else table.find(name, f"{name}s")
        if column is None:
            raise InputError(f"it has {table.width} columns; give one, or name one {name}")
        return table.column(column)
