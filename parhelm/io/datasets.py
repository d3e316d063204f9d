"""Reading data, records, surveys and positions from a file of any format."""

from pathlib import Path

from numpy.typing import ArrayLike

from parhelm.core.arrays import RealArray, finite_array, non_negative
from parhelm.core.data import Data
from parhelm.core.errors import InputError, concerning
from parhelm.core.records import Records, collect
from parhelm.core.survey import Survey, checked_positions
from parhelm.io import hdf5, native, raw
from parhelm.io.atomic import PathLike, reading
from parhelm.io.file_lists import Paths, expanded
from parhelm.io.formats.choice import input_format
from parhelm.io.formats.table import FORMATS
from parhelm.io.gathering import gather, locate
from parhelm.io.geometry import GivenGeometry
from parhelm.io.gridded import loaded
from parhelm.io.joined_data import joined_data
from parhelm.io.positions import in_dimensions
from parhelm.io.segy_records import TraceFormat
from parhelm.io.stations import read_stations
from parhelm.io.survey_traces import SurveyTraces
from parhelm.io.table import read_table
from parhelm.io.trace_choice import TraceChoice
from parhelm.io.trace_list import TraceList
from parhelm.runtime.memory import require_memory


def _list_traces(path: Path, headers: TraceFormat) -> TraceList:
    with reading(path):
        reader = FORMATS[input_format(path)].read_records
        if reader is None:
            *titles, last = (row.title for row in FORMATS.values() if row.read_records)
            raise InputError(
                f"this is not whole {', '.join(titles)} or {last}; leave it out, or to learn why, "
                "give it its format's ending"
            )
        return reader(path, headers)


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
        file_format = FORMATS[input_format(first)]
        if file_format.read_survey and is_whole:
            return file_format.read_survey(first)
        if file_format.read_survey and not file_format.read_records:
            raise InputError(
                f"a survey as {file_format.title} is read alone and whole; "
                "put just its traces in one table"
            )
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
        if reader := FORMATS[input_format(file)].read_positions:
            return reader(file, kind, ndim)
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
