"""What a file format says about itself: its endings, how it is recognised, and what it can hold."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path

from parhelm.core.arrays import RealArray
from parhelm.core.grid import Grid
from parhelm.core.records import TraceStream
from parhelm.core.survey import Survey
from parhelm.io.atomic import PathLike
from parhelm.io.gridded import Gridded, ModelFormat
from parhelm.io.labelled import Labelled
from parhelm.io.trace_format import TraceFormat
from parhelm.io.trace_list import TraceList
from parhelm.runtime.petsc import MPI, Comm


class Evidence(Enum):
    """The kinds of evidence for a file's format, from the strongest to the weakest.

    Every format is tried on one kind before any is tried on the next.
    """

    SIGNATURE = auto()
    """The file starts with the format's magic bytes."""
    ENDING = auto()
    """The file has an ending that no other format uses."""
    TEXT_HEADER = auto()
    """The file starts with the format's keywords."""
    BINARY_HEADER = auto()
    """The numbers in the file's header agree with its size."""
    CHARACTERS = auto()
    """The file is text."""
    TRACE_HEADERS = auto()
    """The file has no header, but can be cut into traces."""
    ENDING_ALONE = auto()
    """Only the ending fits, so the format's reader should say what is wrong with the file."""


@dataclass(frozen=True)
class Candidate:
    """A file whose format is sought.

    Attributes
    ----------
    path
        The file.
    start
        Its first 64 bytes, or all of a shorter file.
    named
        The name of the format that has its ending, if any has.
    raw_size
        The bytes in a raw model of the shape that the user gave, if they gave one.
    """

    path: Path
    start: bytes
    named: str | None
    raw_size: int | None

    @property
    def has_raw_size(self) -> bool:
        """Whether the file is exactly as long as that raw model."""
        return self.path.stat().st_size == self.raw_size


@dataclass(frozen=True)
class ModelRequest:
    """What is wanted from a model's file.

    Attributes
    ----------
    names
        From a file of several arrays, the first of these that it has.
    described, headers
        What the user says of the file, and of its trace headers.
    comm
        The ranks that all make this request. A reader may share its work among them, if it raises
        on all of them whatever fails before one of its collective calls.
    """

    names: tuple[str, ...]
    described: ModelFormat
    headers: TraceFormat
    comm: Comm = field(default_factory=lambda: MPI.COMM_SELF)


@dataclass(frozen=True, eq=False)
class ModelArray:
    """One array to write: a parameter of a model, an image or a gradient.

    Attributes
    ----------
    name
        The parameter's name, "image" or "gradient".
    values, grid
        The array (nx[, ny], nz), and its nodes.
    unit
        Its unit in ASCII; empty if it has none.
    """

    name: str
    values: RealArray
    grid: Grid
    unit: str

    @property
    def gridded(self) -> Gridded:
        """The array as a reader would return it."""
        grid = self.grid
        return Gridded(self.values, grid.spacing, grid.origin, self.unit, frame=grid.frame)


@dataclass(frozen=True)
class Destination:
    """Where a format writes.

    Attributes
    ----------
    path
        A temporary file, which takes the user's name for it once it is whole.
    ending
        The ending of the user's name, in lower case.
    options
        The command line, to be recorded if the format has room for text.
    """

    path: Path
    ending: str
    options: str


@dataclass(frozen=True, kw_only=True)
class FileFormat:
    """One file format. Whatever it cannot read or write is left as None.

    A reader raises `InputError` for a bad file; its caller adds the file's name to the message.

    Attributes
    ----------
    name, title
        Its key in the table of formats, and its name in messages.
    endings
        The endings of its files, in lower case. Messages suggest the first.
    recognised_by
        A test for each kind of `Evidence` that can show a file to be in this format.
    read_model
        Returns one array on a grid, unchecked and in the file's unit, with any other parameters.
    read_records
        Returns the list of a file's traces. `trace_list.listed` makes one from `Records`.
    read_survey
        Returns a whole survey. Without it, a survey comes from the headers of the records.
    read_positions
        Returns the "sources" or the "receivers" (n, d) in metres, in d dimensions if d is given.
        Without it, positions come from the survey.
    write_model, write_records, write_survey
        Each writes that kind of content to a `Destination`.
    write_arrays
        Writes all the arrays that lie on one grid, in place of `write_model`. It serves wavefields too.
    write_anything
        Writes any of parhelm's values with all its parts, in place of all those. It takes the
        final path, the content and the command line, and must write whole or not at all.
    companions
        Returns the other files that are part of an input, which no output may replace.
    loses
        What its files cannot hold, which a warning names on writing: a model's "grid", and the
        "time axis" and the "geometry" of records.
    """

    name: str
    title: str
    endings: tuple[str, ...]
    recognised_by: Mapping[Evidence, Callable[[Candidate], bool]]
    read_model: Callable[[Path, ModelRequest], Gridded] | None = None
    read_records: Callable[[Path, TraceFormat], TraceList] | None = None
    read_survey: Callable[[Path], Survey] | None = None
    read_positions: Callable[[Path, str, int | None], RealArray] | None = None
    write_model: Callable[[Destination, ModelArray], None] | None = None
    write_records: Callable[[Destination, TraceStream], None] | None = None
    write_survey: Callable[[Destination, Survey], None] | None = None
    write_arrays: Callable[[Destination, Labelled, Grid], None] | None = None
    write_anything: Callable[[PathLike, object, str], None] | None = None
    companions: Callable[[Path], list[Path]] | None = None
    loses: tuple[str, ...] = ()

    def writes(self, kind: str) -> bool:
        """Return whether it holds a `kind` of content: "model", "fields", "records", "survey" or "data"."""
        writers = {
            "model": self.write_model or self.write_arrays,
            "fields": self.write_arrays,
            "records": self.write_records,
            "survey": self.write_survey,
        }
        return self.write_anything is not None or writers.get(kind) is not None
