"""Writing any of parhelm's values in the format that a file's name asks for."""

from pathlib import Path
from typing import Any

import numpy as np

from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.grid import Grid
from parhelm.core.model import Gradient, Image
from parhelm.core.parameters import PARAMETERS
from parhelm.core.records import TraceStream
from parhelm.core.results import Inversion, Spectrum
from parhelm.core.survey import Survey
from parhelm.io.atomic import PathLike, atomic_output
from parhelm.io.formats.choice import output_format
from parhelm.io.formats.interface import Destination, FileFormat, ModelArray
from parhelm.io.formats.table import FORMATS
from parhelm.io.labelled import Fields, OnGrid, grid_of, labelled
from parhelm.runtime.collective import communicator
from parhelm.runtime.progress import log
from parhelm.runtime.slabs import on_root_with_arrays

Content = OnGrid | Fields | Survey | Data | Spectrum | TraceStream


def _kind(content: Content) -> str:
    if isinstance(content, Fields):
        return "fields"
    if isinstance(content, Survey):
        return "survey"
    if isinstance(content, Data | Spectrum):
        return "data"
    return "model" if isinstance(content, OnGrid) else "records"


def write(
    path: PathLike, content: Content, *, parameter: str = "vp", options: str = "", comm: Any = None
) -> None:
    """Write any of parhelm's values to a file, whole or not at all.

    Parameters
    ----------
    path
        The file, whose ending names the format. .h5 holds anything. Models, images and records may
        also be .sgy, .su, .rsf, .npy or .bin; models, images and surveys may be .txt or .csv.
        Models, images, wavefields and snapshots may be .nc for NetCDF, or .vti for VTK.
    content
        A model, result, image, gradient, survey, data, records, wavefields, snapshots or spectrum.
    parameter
        Which parameter of a model or a gradient to write, in a format that holds one array.
    options
        Text to record, such as the command line, where the format has room for it.
    comm
        An MPI communicator, which content that is divided among ranks needs. With it, call from
        every rank; without it, from one.

    Examples
    --------
    >>> import tempfile
    >>> import parhelm
    >>> model = parhelm.builtin_model("layers", (21, 11), 10).replace(rho=1800)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     parhelm.write(f"{folder}/vp.sgy", model)
    ...     parhelm.write(f"{folder}/rho.sgy", model, parameter="rho")
    ...     parhelm.read_model(f"{folder}/vp.sgy", rho=f"{folder}/rho.sgy")
    <Model 21×11 at 10 m: vp, rho>
    """
    if comm is not None:
        how = {"parameter": parameter, "options": options}
        return on_root_with_arrays(communicator(comm), content, lambda: write(path, content, **how))
    file_format = FORMATS[output_format(path, _kind(content))]
    if file_format.write_anything:
        return file_format.write_anything(path, content, options)
    # `output_format` has refused a format that lacks the writer of this kind of content.
    lost: dict[str, str] = {}
    with atomic_output(path) as partial:
        destination = Destination(partial, Path(path).suffix.lower(), options)
        if isinstance(content, Survey):
            assert file_format.write_survey
            file_format.write_survey(destination, content)
        elif isinstance(content, OnGrid | Fields) and file_format.write_arrays:
            file_format.write_arrays(destination, labelled(content), grid_of(content))
        elif isinstance(content, OnGrid):
            assert file_format.write_model
            array = _one_array(content, parameter)
            file_format.write_model(destination, array)
            lost = _lost_from_grid(array.grid, file_format)
        else:
            assert file_format.write_records
            assert not isinstance(content, Data | Fields | Spectrum)
            file_format.write_records(destination, content)
            lost = _lost_from_records(content, file_format)
    if lost:
        log.warning(
            f"{path}: this format does not hold the {', '.join(lost)}; when it is read, give "
            f"{' '.join(lost.values())}"
        )


def _lost_from_grid(grid: Grid, file_format: FileFormat) -> dict[str, str]:
    """Return what a format cannot hold of a grid, each with the options that restore it."""
    surface = {} if grid.surface is None else {"surface": "-surface FILE"}
    if "grid" not in file_format.loses:
        return surface

    def listed(numbers: tuple[float, ...]) -> str:
        return ",".join(f"{number:.12g}" for number in numbers)

    lost = {"shape": f"-model_shape {listed(grid.shape)}"} if file_format.name == "raw" else {}
    lost["spacing"] = f"-model_spacing {listed(grid.spacing)}"
    if any(grid.origin):
        lost["origin"] = f"-model_origin {listed(grid.origin)}"
    if grid.frame:
        lost["map frame"] = str(grid.frame)
    return lost | surface


def _lost_from_records(stream: TraceStream, file_format: FileFormat) -> dict[str, str]:
    """Return what a format cannot hold of some records, each with the options that restore it."""
    lost = {}
    if "time axis" in file_format.loses:
        if stream.dt:
            lost["sample interval"] = f"-dt {stream.dt:.12g}"
        if delay := stream.starts.min():
            lost["recording delay"] = f"-delay {delay:.12g}"
    if "geometry" in file_format.loses and stream.survey.is_located:
        lost["geometry"] = "-survey FILE"
        if stream.survey.frame:
            lost["map frame"] = str(stream.survey.frame)
    return lost


def _one_array(content: OnGrid, parameter: str) -> ModelArray:
    """Return what a format that holds one array takes from `content`."""
    if isinstance(content, Image):
        return ModelArray("image", np.asarray(content.values), content.grid, unit="")
    if isinstance(content, Gradient):
        return ModelArray("gradient", np.asarray(content.of(parameter)), content.grid, unit="")
    model = content.model if isinstance(content, Inversion) else content
    if parameter not in model.parameters:
        raise InputError(f"the model has no {parameter}; it has {', '.join(model.parameters)}")
    values = np.asarray(model.parameters[parameter])
    return ModelArray(parameter, values, model.grid, PARAMETERS[parameter].written_unit)
