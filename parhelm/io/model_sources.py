"""The arrays that make up a model: finding them in files, and checking what the files say."""

import math
from collections.abc import Iterable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from parhelm.core.arrays import RealArray
from parhelm.core.errors import InputError, concerning
from parhelm.core.grid import Grid, shape_text
from parhelm.core.parameters import PARAMETERS
from parhelm.io import units
from parhelm.io.atomic import PathLike, reading
from parhelm.io.formats.choice import input_format
from parhelm.io.formats.interface import FileFormat, ModelRequest
from parhelm.io.formats.raw import read_raw_model
from parhelm.io.formats.table import FORMATS
from parhelm.io.gridded import Gridded, ModelFormat
from parhelm.runtime.collective import shared_failure

LAYOUT_OPTIONS = {
    "model_fastest": "raw, .npy and MATLAB files and plain tables that do not name their axes",
    "model_dtype": "raw files",
}
"""The options that only some formats heed, and what each is for."""

LOOKS_LIKE_KM = 0.1
"""A spacing under this that has no unit is more often in kilometres than in metres."""


@dataclass(frozen=True, eq=False)
class Source:
    """An unchecked array and the `path` of its file, or one number and no path."""

    gridded: Gridded
    path: Path | None = None

    def reading(self) -> Any:
        """Return a context that names the file in any error."""
        return reading(self.path) if self.path else nullcontext()

    def require_shape(self, grid: Grid, *, may_be_one_number: bool = True) -> None:
        """Refuse an array that does not fit the model's `grid`."""
        shape = self.gridded.values.shape
        if shape != grid.shape and (shape or not may_be_one_number):
            raise InputError(
                f"its shape is {shape_text(shape)}, but the model's is {shape_text(grid.shape)}; "
                "they must match"
            )

    def about(self, remarks: Iterable[str]) -> list[str]:
        """Return warnings with the file's name in front."""
        return [f"{self.path}: {remark}" if self.path else remark for remark in remarks]


def model_format(path: Path, described: ModelFormat) -> FileFormat:
    """Return the format of a model's file."""
    shape = described.model_shape
    raw_size = math.prod(shape) * described.raw_dtype.itemsize if shape else None
    file_format = FORMATS[input_format(path, raw_size)]
    # Raw numbers may by chance begin like a format that holds no models.
    if file_format.read_model is None and path.stat().st_size != raw_size:
        if file_format.read_records is None:
            raise InputError(
                f"{file_format.title} files are only written; keep a model in .h5 or .nc"
            )
        raise InputError(f"this is a {file_format.title} file of records, not a model; use -data")
    return file_format


def _read(path: PathLike, request: ModelRequest) -> Gridded:
    """Return the array in a file, which any error names. Collective over the request's ranks."""
    with shared_failure(request.comm), reading(path) as file:
        file_format = model_format(file, request.described)
    reader = FORMATS[request.comm.bcast(file_format.name)].read_model or read_raw_model
    with shared_failure(request.comm), reading(file):
        gridded = reader(file, request)
    return gridded if request.described.model_spacing else gridded.remarking(*gridded.doubts)


def first_source(path: PathLike, request: ModelRequest) -> tuple[Source, Grid]:
    """Return the array in a file, and the grid that the file and the user give it."""
    described = request.described
    gridded = _read(path, request)
    file = Path(path)
    with concerning(file):
        shape = gridded.values.shape
        if described.model_shape not in (None, shape):
            raise InputError(
                f"its shape is {shape_text(shape)}; leave out -model_shape, which differs"
            )
        spacing = described.model_spacing or gridded.spacing
        if spacing is None:
            raise InputError("it does not give its node spacing; give -model_spacing in metres")
        origin = described.model_origin or (0.0 if gridded.origin is None else gridded.origin)
        grid = request.headers.framed(Grid(shape, spacing, origin, gridded.frame))
        in_km = (described.model_units or units.spelling(gridded.unit)) == "km/s"
        lacks_unit = not (gridded.length_unit or described.model_spacing)
        if in_km and lacks_unit and max(grid.spacing) < 1:
            raise InputError(
                f"its velocities are in km/s, so its spacing of {grid.spacing[-1]:g} may be in km; "
                "give -model_spacing, and any -model_origin, in metres"
            )
        if lacks_unit and max(grid.spacing) < LOOKS_LIKE_KM:
            gridded = gridded.remarking(
                f"its spacing of {grid.spacing[-1]:g} has no unit and is taken in metres, though it "
                "may be in km; give -model_spacing, and any -model_origin, in metres"
            )
    return Source(gridded, file), grid


def stored_surface(source: Source, grid: Grid) -> RealArray | None:
    """Return the surface in a model's file. It moves with the nodes if the user gave another `grid`."""
    gridded = source.gridded
    if gridded.surface is None or gridded.spacing is None:
        return gridded.surface
    top = 0.0 if gridded.origin is None else np.ravel(gridded.origin)[-1]
    step = np.ravel(gridded.spacing)[-1]
    if (top, step) == (grid.origin[-1], grid.spacing[-1]):
        return gridded.surface
    return grid.origin[-1] + (gridded.surface - top) * grid.spacing[-1] / step


def source_beside(path: PathLike, grid: Grid, request: ModelRequest) -> Source:
    """Return the array, or the one number, in a file that goes with a model on `grid`."""
    shaped = replace(request.described, model_shape=grid.shape)
    gridded = _read(path, replace(request, described=shaped))
    file = Path(path)
    with concerning(file):
        Source(gridded).require_shape(grid, may_be_one_number=request.names[0] in PARAMETERS)
        return Source(gridded.remarking(*_misplacement(gridded, grid, request)), file)


def _misplacement(gridded: Gridded, grid: Grid, request: ModelRequest) -> list[str]:
    """Return a warning if a file puts its nodes elsewhere than those of the model's `grid`."""
    if gridded.spacing is None or not gridded.values.shape:
        return []
    described = request.described
    spacing = described.model_spacing or gridded.spacing
    if gridded.origin is None:
        own = Grid(grid.shape, spacing, grid.origin, grid.frame)
    else:
        own = Grid(grid.shape, spacing, described.model_origin or gridded.origin, gridded.frame)
        with suppress(InputError):  # A frame that cannot be turned differs, as is said below.
            own = request.headers.framed(own)
    is_beside = False
    if own.frame and grid.frame:
        corners = own.frame.to_map([own.origin[:-1]]) - grid.frame.to_map([grid.origin[:-1]])
        is_beside = bool(np.linalg.norm(corners) > grid.spacing[0])
    if grid.matches(own) and not is_beside:
        return []
    return [
        f"it has {_place(own)}, but the model has {_place(grid)}; its values are put on the "
        "model's nodes as they are, so check that it belongs to this model"
    ]


def _place(grid: Grid) -> str:
    spacing, origin = (",".join(f"{v:.10g}" for v in each) for each in (grid.spacing, grid.origin))
    frame = f" in the frame {grid.frame}" if grid.frame else ""
    return f"the spacing {spacing} m and the origin {origin} m{frame}"


def given_sources(
    given: Mapping[str, PathLike | float | None],
    grid: Grid,
    request: ModelRequest,
) -> dict[str, Source]:
    """Return the source of each parameter that is `given` as a file on `grid` or as a number."""
    sources = {}
    for name, value in given.items():
        if isinstance(value, int | float):
            sources[name] = Source(Gridded(np.array(value)))
        elif value is not None:
            sources[name] = source_beside(value, grid, replace(request, names=(name,)))
    return sources


def remarks_on(sources: Iterable[Source], described: ModelFormat) -> list[str]:
    """Return the warnings about some files, and about options that none of them heeded."""
    sources = list(sources)
    remarks = [line for source in sources for line in source.about(source.gridded.remarks)]
    for name, purpose in LAYOUT_OPTIONS.items():
        is_given = getattr(described, name) is not None
        if is_given and not any(name in source.gridded.heeded for source in sources):
            remark = f"-{name} has no effect here; it is for {purpose}"
            remarks += sources[0].about([remark]) if sources else [remark]
    return remarks
