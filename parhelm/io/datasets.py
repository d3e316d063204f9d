"""Reading data, records, surveys and positions from a file of any format."""

from collections.abc import Iterable
from pathlib import Path

from numpy.typing import ArrayLike

from parhelm.core.arrays import RealArray, finite_array, non_negative
from parhelm.core.components import checked_components
from parhelm.core.data import Data
from parhelm.core.errors import InputError, concerning
from parhelm.core.placing import projection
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
from parhelm.io.projection import as_described
from parhelm.io.sensor_files import by_receiver
from parhelm.io.stations import read_stations
from parhelm.io.survey_traces import SurveyTraces
from parhelm.io.text_column import read_text_column
from parhelm.io.trace_choice import TraceChoice
from parhelm.io.trace_format import TraceFormat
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
        listing = reader(path, headers)
        if listing.letters is None:
            refuse_header_words(headers)
        return listing


def refuse_header_words(headers: TraceFormat) -> None:
    """Refuse a depth from header words, for a file that has none."""
    for kind in "source", "receiver":
        depth = headers.depth(kind)
        if depth is not None and depth.signs:
            raise InputError(f"only SEG-Y and SU have header words; give -{kind}_depth in metres")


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
    components: str | Iterable[str] | None = None,
) -> SurveyTraces:
    """Return the traces of one or more files as a stream, for `to_frequencies` or `write`.

    The samples are read once here, to find dead and clipped traces, and are not kept in memory.

    Parameters
    ----------
    path
        A file in SEG-2, SEG-Y, SU, RSF, .npy or native HDF5, a pattern such as `line/*.dat`, or a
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
    components
        Those that are needed, among p, x, y and z. Of files that label them and hold more, only
        these are read, so it does not matter which of the others are dead.

    Returns
    -------
    SurveyTraces
        It has the `survey`, `dt` and the count of `samples`, and its `blocks()` yields the traces a
        few megabytes at a time. The files must stay in place while it is used.

    Examples
    --------
    >>> import tempfile
    >>> import parhelm
    >>> survey = parhelm.Survey([(5, 0)], [(10, 0), (20, 0)])
    >>> records = parhelm.Records(survey, [[0, 1, 0, 0], [0, 0, 1, 0]], dt=0.002)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     parhelm.write(f"{folder}/shot.sgy", records)
    ...     stream = parhelm.open_records(f"{folder}/*.sgy", choice=parhelm.TraceChoice(channels="2"))
    ...     parhelm.to_frequencies(stream, [10, 20])
    <Data: 1 source, 1 receiver, 1 trace, at 10, 20 Hz>
    """
    headers = headers or TraceFormat()
    files = expanded(path)
    given = GivenGeometry(
        survey,
        None if stations is None else read_stations(stations),
        None if sources is None else checked_positions("sources", sources),
        None if receivers is None else checked_positions("receivers", receivers),
    )
    wanted = checked_components(components, 3)
    lists = by_receiver([_list_traces(file, headers) for file in files], wanted)
    interval = None if dt is None else non_negative("dt", dt)
    stream = gather(lists, headers, choice or TraceChoice(), given, interval)
    if wanted and set(wanted) <= set(stream.components or ()):
        stream.keep_components("".join(wanted))
    return stream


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
    components: str | Iterable[str] | None = None,
) -> Records:
    """Return the traces of one or more files in memory.

    Traces that differ in interval or delay are resampled to one time axis, at the finest interval.
    For files that may not fit in memory, use `open_records`.

    Parameters
    ----------
    path
        A file in SEG-2, SEG-Y, SU, RSF, .npy or native HDF5, a pattern such as `line/*.dat`, or a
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
    components
        Those that are needed, among p, x, y and z. Of files that label them and hold more, only
        these are read, so it does not matter which of the others are dead.

    Returns
    -------
    Records
        Seismograms (n, nt[, components]), on the survey of the n traces that are kept.

    Examples
    --------
    >>> import tempfile
    >>> import parhelm
    >>> survey = parhelm.Survey([(5, 0)], [(10, 0), (20, 0)])
    >>> records = parhelm.Records(survey, [[0, 1, 0, 0], [0, 0, 1, 0]], dt=0.002)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     parhelm.write(f"{folder}/shot.sgy", records)
    ...     read = parhelm.read_records(f"{folder}/shot.sgy")
    >>> read.seismograms.shape, read.dt
    ((2, 4), 0.002)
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
        components=components,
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
    """Return the frequency data in one or more native files.

    Parameters
    ----------
    path
        An HDF5 file, a pattern, or a list of those. Several files must hold the same frequencies,
        and become one survey in the order given.
    choice
        The channels and shots to take. Its other fields are for records.

    Returns
    -------
    Data
        Complex values (nf, n[, components]), with their survey and any stored wavelet.

    Examples
    --------
    >>> import tempfile
    >>> import parhelm
    >>> data = parhelm.Data(parhelm.Survey([(5, 0)], [(10, 0), (20, 0)]), [3], [[1, 1j]])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     parhelm.write(f"{folder}/data.h5", data)
    ...     parhelm.read_data(f"{folder}/data.h5")
    <Data: 1 source, 2 receivers, 2 traces, at 3 Hz>
    """
    return _data_in(expanded(path), choice or TraceChoice(), leaves_values=False)


def open_data(path: Paths, *, choice: TraceChoice | None = None) -> Data:
    """Return what `read_data` does, but leave the values in a file that is taken alone and whole."""
    files = expanded(path)
    choice = choice or TraceChoice()
    return _data_in(files, choice, leaves_values=len(files) == 1 and choice.takes_all)


def _data_in(files: list[Path], choice: TraceChoice, *, leaves_values: bool) -> Data:
    parts = []
    for file in files:
        if not holds_data(file):
            raise InputError(f"{file}: these are records; transform them with to_frequencies")
        with reading(file), hdf5.opened(file) as opened:
            parts.append(native.read_data(opened, file if leaves_values else None))
    return joined_data(files, parts, choice)


def read_survey(
    path: Paths, headers: TraceFormat | None = None, *, choice: TraceChoice | None = None
) -> Survey:
    """Return the survey in a file, or in several files of data or records.

    No samples are read from records, so only the dead traces that their headers mark are left out.

    Parameters
    ----------
    path
        A native survey file, or a table with a row a trace. Or files of data or records: one, a
        pattern, or a list of those.
    headers
        How to read positions from trace headers.
    choice
        The channels and shots to take from data or records. Its other fields do not apply.

    Returns
    -------
    Survey
        Positions in metres, and the traces between them.

    Examples
    --------
    >>> import tempfile
    >>> import parhelm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     parhelm.write(f"{folder}/survey.csv", parhelm.Survey([(5, 0)], [(10, 0), (20, 0)]))
    ...     parhelm.read_survey(f"{folder}/survey.csv")
    <Survey: 1 source, 2 receivers, 2 traces>
    """
    headers = headers or TraceFormat()
    files = expanded(path)
    choice = choice or TraceChoice()
    is_whole = len(files) == 1 and choice.takes_all
    with reading(files[0]) as first:
        file_format = FORMATS[input_format(first)]
        if file_format.read_survey and is_whole:
            refuse_header_words(headers)
            return as_described(file_format.read_survey(first), headers)
        if file_format.read_survey and not file_format.read_records:
            raise InputError(
                f"a survey as {file_format.title} is read alone and whole; "
                "put just its traces in one table"
            )
    if holds_data(first):
        return as_described(read_data(files, choice=choice).survey, headers)
    lists = by_receiver([_list_traces(file, headers) for file in files], None)
    return locate(lists, headers, choice, GivenGeometry()).survey


def read_positions(
    path: PathLike, kind: str = "sources", headers: TraceFormat | None = None
) -> RealArray:
    r"""Return the positions of the sources, or of the receivers, in a file.

    Parameters
    ----------
    path
        A table or a .npy file with a row a point, or any file that holds a survey.
    kind
        "sources" or "receivers": which to take from a file that has both.
    headers
        How to read trace headers. Its `dimensions` apply to any file.

    Returns
    -------
    ndarray
        Positions (n, d) in metres. A row is x, z or x, y, z, and z points down.

    Examples
    --------
    >>> import pathlib
    >>> import tempfile
    >>> import parhelm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "geophones.csv")
    ...     _ = path.write_text("x,elevation\n0,12\n2,12.5\n")
    ...     parhelm.read_positions(path, "receivers").tolist()
    [[0.0, -12.0], [2.0, -12.5]]
    """
    ndim = headers.dimensions if headers else None
    frame = headers.model_frame if headers else None
    with reading(path) as file:
        reader = FORMATS[input_format(file)].read_positions
        if reader and not (frame and _states_frame(file)):
            return reader(file, kind, ndim)
    survey = read_survey(file, headers)
    if frame and survey.frame not in (None, frame):
        survey = projection(survey, frame, min(survey.ndim, ndim or 3)).survey
    with concerning(file):
        survey.require_located()
    return in_dimensions(getattr(survey, kind), ndim)


def _states_frame(path: Path) -> bool:
    """Return whether a file is a native one that has a place on the map."""
    if input_format(path) != "hdf5":
        return False
    with hdf5.opened(path) as file:
        return hdf5.read_frame(file) is not None


def read_column(path: PathLike, name: str) -> RealArray:
    """Return a list of numbers: a .npy file, a table's only column, or its column of this `name`."""
    with reading(path) as file:
        if input_format(file) == "npy":
            return finite_array(f"a {name}", loaded(raw.map_npy(file), slice(None))).ravel()
        return read_text_column(file, name)
