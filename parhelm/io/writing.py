"""Writing any of parhelm's values in the format that a file's name asks for."""

from pathlib import Path
from typing import Any

import numpy as np

from parhelm.core.arrays import Array
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.grid import Grid, axis_names
from parhelm.core.model import Gradient, Image, Model
from parhelm.core.parameters import PARAMETERS
from parhelm.core.records import Snapshots, TraceStream, collect
from parhelm.core.results import Inversion, Spectrum
from parhelm.core.survey import Survey
from parhelm.io import hdf5, native, raw, rsf, segy_writer
from parhelm.io.atomic import PathLike, atomic_output
from parhelm.io.formats import output_format
from parhelm.io.gridded import Gridded
from parhelm.io.positions import write_text_survey
from parhelm.io.text_model import write_text_model
from parhelm.runtime.collective import communicator
from parhelm.runtime.memory import require_memory
from parhelm.runtime.slabs import lending

OnGrid = Model | Inversion | Image | Gradient
Content = OnGrid | Survey | Data | Snapshots | Spectrum | TraceStream


def _kind(content: Content) -> str:
    if isinstance(content, Survey):
        return "survey"
    if isinstance(content, Data | Snapshots | Spectrum):
        return "data"
    return "model" if isinstance(content, OnGrid) else "records"


def write(
    path: PathLike, content: Content, *, parameter: str = "vp", options: str = "", comm: Any = None
) -> None:
    """Write `content` whole or not at all. Call it from one rank, or from every rank of `comm`.

    Formats other than HDF5 hold one array, which for a model is its `parameter`. `options` is
    recorded where the format has room for text. What is divided among ranks needs `comm`.
    """
    if comm is not None:
        how = {"parameter": parameter, "options": options}
        return lending(communicator(comm), content, lambda: write(path, content, **how))
    name = output_format(path, _kind(content))
    if name == "hdf5":
        with hdf5.created(path, options) as file:
            native.store(file, content)
        return
    separator = {".csv": ",", ".tsv": "\t"}.get(Path(path).suffix.lower(), " ")
    with atomic_output(path) as partial:
        if isinstance(content, Survey):
            write_text_survey(partial, content, separator)
        elif isinstance(content, OnGrid):
            _write_on_grid(partial, name, *_one_array(content, parameter), separator, options)
        else:
            assert not isinstance(content, Data | Snapshots | Spectrum)
            _write_traces(partial, name, content, options)


def _one_array(content: OnGrid, parameter: str) -> tuple[str, Array, Grid]:
    if isinstance(content, Image):
        return "image", content.values, content.grid
    if isinstance(content, Gradient):
        return "gradient", content.vp, content.grid
    model = content.model if isinstance(content, Inversion) else content
    if parameter not in model.parameters:
        raise InputError(f"the model has no {parameter}; it has {', '.join(model.parameters)}")
    return parameter, model.parameters[parameter], model.grid


def _write_on_grid(
    path: Path, name: str, parameter: str, values: Array, grid: Grid, separator: str, options: str
) -> None:
    values = np.asarray(values)
    unit = PARAMETERS[parameter].written_unit if parameter in PARAMETERS else ""
    gridded = Gridded(values, grid.spacing, grid.origin, unit)
    if name in ("segy", "su"):
        segy_writer.write_segy_model(path, values, grid, gridded.unit, name == "su", options)
    elif name == "rsf":
        rsf.write_rsf(path, gridded, [(axis, "m") for axis in axis_names(grid.ndim)])
    elif name == "text":
        write_text_model(path, gridded, grid, parameter, separator)
    else:
        raw.write_array(path, values, header=name == "npy")


def _write_traces(path: Path, name: str, stream: TraceStream, options: str) -> None:
    if name in ("segy", "su"):
        segy_writer.write_segy_records(path, stream, name == "su", options)
        return
    size = 12.0 * len(stream.survey.traces) * stream.samples
    require_memory(size, "these records", "write .h5, .sgy or .su, which are streamed")
    records = collect(stream)
    if name != "rsf":
        raw.write_array(path, records.seismograms, header=name == "npy")
    elif records.seismograms.ndim == 2:
        gridded = Gridded(records.seismograms, (1.0, records.dt), (0.0, records.t0))
        rsf.write_rsf(path, gridded, [("trace", ""), ("time", "s")])
    else:
        raise InputError("RSF records hold one value a sample; write .h5")
