"""Reading data, records, surveys and positions from a file of any format."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import RealArray, finite_array, non_negative
from parhelm.core.data import Data
from parhelm.core.errors import InputError, concerning
from parhelm.core.records import Records, collect, unlocated_survey
from parhelm.core.survey import Survey, checked_positions
from parhelm.io import hdf5, native, raw, rsf
from parhelm.io.atomic import PathLike, reading
from parhelm.io.file_lists import Paths, expanded
from parhelm.io.formats import input_format, open_traces
from parhelm.io.gathering import gather, locate
from parhelm.io.geometry import GivenGeometry
from parhelm.io.gridded import loaded
from parhelm.io.joined_data import joined_data
from parhelm.io.positions import in_dimensions, text_positions, text_survey
from parhelm.io.seg2_records import list_seg2
from parhelm.io.segy_records import TraceFormat, list_segy
from parhelm.io.stations import read_stations
from parhelm.io.survey_traces import SurveyTraces
from parhelm.io.table import read_table
from parhelm.io.trace_choice import TraceChoice
from parhelm.io.trace_list import TraceList, listed
from parhelm.runtime.memory import require_memory


def _list_traces(path: Path, headers: TraceFormat) -> TraceList:
    with reading(path):
        match name := input_format(path):
            case "seg2":
                return list_seg2(path, headers)
            case "segy" | "su":
                return list_segy(open_traces(path, name), headers)
            case "hdf5":
                return listed(path, name, native.NativeTraces(path))
            case "npy" | "rsf":
                return listed(path, name, _array_records(path, name))
        raise InputError(
            "this is not whole SEG-2, SEG-Y, SU, RSF, .npy or HDF5; leave it out, or to learn why, "
            "give it its format's ending"
        )


def _array_records(path: Path, name: str) -> Records:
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
    path: Paths,
    headers: TraceFormat | None = None,
    *,
    survey: Survey | None = None,
    dt: float | None = None,
    sources: ArrayLike | None = None,
    receivers: ArrayLike | None = None,
    stations: PathLike | None = None,
    choice: TraceChoice | None = None,
) -> SurveyTraces:
    """Return the traces of one or more files as a stream, for `to_frequencies` or `write`.

    The samples are read once here, to find dead and clipped traces, and are not kept in memory.

    Parameters
    ----------
    path
        A file in SEG-2, SEG-Y, SU, RSF, .npy or native HDF5, a pattern such as "line/*.dat", or a
        list of those. All the files are one survey, in the order given.
    headers
        How to read positions from the headers.
    survey
        The geometry of every chosen channel of every file, in place of the headers'.
    dt
        The sample interval in seconds, in place of the files'.
    sources, receivers
        Positions (n, d) in metres, one for each shot or for each chosen channel. The headers give
        whichever is left out.
    stations
        A table of stations, which gives both.
    choice
        The channels and shots to take, and what to do with repeats and faulty traces.

    Examples
    --------
    >>> line = [(x, 0) for x in range(0, 96, 2)]
    >>> choice = TraceChoice(channels="1:48")
    >>> open_records("Shot_*.sg2", sources=line, receivers=line, choice=choice)  # doctest: +SKIP
    """
    headers, files = headers or TraceFormat(), expanded(path)
    given = GivenGeometry(
        survey,
        None if stations is None else read_stations(stations),
        None if sources is None else checked_positions("sources", sources),
        None if receivers is None else checked_positions("receivers", receivers),
    )
    lists = [_list_traces(file, headers) for file in files]
    interval = None if dt is None else non_negative("dt", dt)
    return gather(lists, headers, choice or TraceChoice(), given, interval)


def read_records(
    path: Paths,
    headers: TraceFormat | None = None,
    *,
    survey: Survey | None = None,
    dt: float | None = None,
    sources: ArrayLike | None = None,
    receivers: ArrayLike | None = None,
    stations: PathLike | None = None,
    choice: TraceChoice | None = None,
) -> Records:
    """Return the traces of one or more files in memory. The arguments are those of `open_records`.

    Traces that differ in interval or delay are resampled to one time axis, at the finest interval.
    """
    stream = open_records(
        path,
        headers,
        survey=survey,
        dt=dt,
        sources=sources,
        receivers=receivers,
        stations=stations,
        choice=choice,
    )
    size = 8.0 * len(stream.survey.traces) * stream.samples * len(stream.components or "p")
    require_memory(size, f"the records in {stream.name}", "stream them with open_records")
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


def read_data(path: Paths, *, choice: TraceChoice | None = None) -> Data:
    """Return the frequency data in a native file, or in several with the same frequencies.

    Of a `choice`, the channels and the shots apply.
    """
    files, parts = expanded(path), []
    for file in files:
        if not holds_data(file):
            raise InputError(f"{file}: these are records; transform them with to_frequencies")
        with reading(file), hdf5.opened(file) as opened:
            parts.append(native.read_data(opened))
    return joined_data(files, parts, choice or TraceChoice())


def read_survey(
    path: Paths, headers: TraceFormat | None = None, *, choice: TraceChoice | None = None
) -> Survey:
    """Return the survey of a survey file, a table with a row a trace, or data or records files.

    Of a `choice`, the channels and the shots apply, to data and records. No samples are read from
    records, so only the dead traces that their headers mark are left out.
    """
    headers, files = headers or TraceFormat(), expanded(path)
    choice = choice or TraceChoice()
    is_whole = len(files) == 1 and choice.takes_all
    with reading(files[0]) as first:
        name = input_format(first)
        if name == "text" and is_whole:
            return text_survey(first)
        if name == "text":
            raise InputError(
                "a survey as text is read alone and whole; put just its traces in one table"
            )
        if name == "hdf5" and is_whole:
            with hdf5.opened(first) as file:
                return native.read_survey(file)
    if holds_data(first):
        return read_data(files, choice=choice).survey
    lists = [_list_traces(file, headers) for file in files]
    return locate(lists, headers, choice, GivenGeometry()).survey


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
            return in_dimensions(np.atleast_2d(finite_array(kind, raw.read_npy(file))), ndim)
        if name == "hdf5":
            with hdf5.opened(file) as opened:
                points = np.atleast_2d(finite_array(kind, hdf5.read(opened, kind)))
            return in_dimensions(points, ndim)
    survey = read_survey(file, headers)
    with concerning(file):
        survey.require_located()
    return in_dimensions(getattr(survey, kind), ndim)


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
