"""Reading a file as whatever it turns out to hold, for `info`, `plot` and `convert`."""

from contextlib import suppress
from typing import Any

import numpy as np

from parhelm.core.arrays import RealArray, finite_array
from parhelm.core.data import find_frequencies
from parhelm.core.errors import InputError, require_source
from parhelm.core.grid import Grid
from parhelm.core.model import Gradient, Image, Model
from parhelm.core.parameters import OPTIONAL_PARAMETERS
from parhelm.core.records import Snapshots
from parhelm.core.results import Spectrum, Wavefield, Wavefields
from parhelm.io import hdf5, native
from parhelm.io.atomic import PathLike, reading
from parhelm.io.datasets import open_records, read_data, read_survey
from parhelm.io.formats.choice import input_format
from parhelm.io.formats.interface import ModelRequest
from parhelm.io.formats.segy import open_traces
from parhelm.io.gridded import ModelFormat, loaded
from parhelm.io.model_sources import first_source
from parhelm.io.models import IMAGE_NAMES, read_image, read_model
from parhelm.io.padding import crop_without_padding
from parhelm.io.segy_model import read_segy_model
from parhelm.io.segy_text import stated
from parhelm.io.surfaces import GivenSurface
from parhelm.io.text import read_lines
from parhelm.io.trace_format import TraceFormat
from parhelm.io.unified import unified_tables
from parhelm.io.writing import Content

SIGNED = 0.05
"""An array with more than this share of negative values is an image, not a damaged model."""


def native_kind(path: PathLike) -> str | None:
    """Return the kind of a native file; None for any other."""
    with reading(path) as file:
        if input_format(file) != "hdf5":
            return None
        with hdf5.opened(file) as opened:
            return native.kind_of(opened)


def read_on_grid(
    path: PathLike,
    described: ModelFormat,
    headers: TraceFormat,
    surface: GivenSurface | None = None,
) -> Model | Image:
    """Return a file in a foreign format as a model, or as an image if it has both signs."""
    try:
        return read_model(path, described, surface=surface, headers=headers)
    except InputError:
        with suppress(InputError):
            source, grid = first_source(path, ModelRequest(IMAGE_NAMES, described, headers))
            values = loaded(source.gridded.values)
            is_signed = values.dtype.kind in "if" and np.mean(values < 0) > SIGNED
            if is_signed and not crop_without_padding({"vp": values}, grid):
                return read_image(path, described, headers=headers)
        if _holds_picks(path):
            raise InputError(
                f"{path}: these are first arrivals; give them as -picks, to plot or to invert"
            ) from None
        raise


def _holds_picks(path: PathLike) -> bool:
    """Return whether a file holds picks in pyGIMLi's unified form."""
    with suppress(InputError), reading(path) as file:
        return input_format(file) == "text" and unified_tables(read_lines(file)) is not None
    return False


def read_any(
    path: PathLike,
    described: ModelFormat,
    headers: TraceFormat,
    role: str = "",
    surface: GivenSurface | None = None,
) -> Content:
    """Return a file's content. A `role` of "model" or "data" settles what a foreign file is.

    A model is read under any `surface`, as by `read_model`.
    """
    match native_kind(path):
        case None if role == "data" or (not role and looks_like_records(path, described, headers)):
            return open_records(path, headers)
        case None:
            return read_on_grid(path, described, headers, surface)
        case "records":
            return open_records(path)
        case "data":
            return read_data(path)
        case "survey":
            return read_survey(path)
        case "image":
            return read_image(path, described, headers=headers)
        case "gradient":
            image = read_image(path, described, headers=headers)
            with reading(path) as file, hdf5.opened(file) as opened:
                held = [name for name in OPTIONAL_PARAMETERS if f"gradient_{name}" in opened]
                others = {name: _derivative(opened, name, image.grid) for name in held}
                misfit = float(opened.attrs.get("misfit", np.nan))
                return Gradient(misfit, image.values, image.grid, others=others)
        case "spectrum":
            with reading(path) as file, hdf5.opened(file) as opened:
                of = hdf5.text_attribute(opened, "of", "")
                values = hdf5.read(opened, "spectrum")
                return Spectrum(
                    of, np.atleast_2d(values), hdf5.read_optional(opened, "frequencies")
                )
        case "snapshots":
            return read_snapshots(path)
        case "wavefields":
            return read_wavefields(path)
    model = read_model(path, described, surface=surface, headers=headers)
    with reading(path) as file, hdf5.opened(file) as opened:
        return native.read_inversion(opened, model)


def _derivative(file: Any, name: str, grid: Grid) -> RealArray:
    """Return the gradient of one parameter from an open file."""
    values = finite_array(f"gradient_{name}", hdf5.read(file, f"gradient_{name}"))
    if values.shape != grid.shape:
        raise InputError(f"gradient_{name} has shape {values.shape}; it must match {grid.shape}")
    return values


def looks_like_records(path: PathLike, described: ModelFormat, headers: TraceFormat) -> bool:
    """Return whether a foreign file holds records. A model's traces are positive, and on a grid."""
    with reading(path) as file:
        if described != ModelFormat():
            return False
        if (name := input_format(file)) not in ("segy", "su"):
            return name == "seg2"
        traces = open_traces(file, name)
        if not (next(traces.traces())[1] > 0).all():
            return "SPACING" not in stated(traces.text)
        with suppress(InputError):
            return read_segy_model(traces, headers, None).spacing is None
    return True


def read_snapshots(path: PathLike) -> Snapshots:
    """Return the snapshots in a native file."""
    with reading(path) as file, hdf5.opened(file) as opened:
        values = hdf5.read(opened, "snapshots")
        grid = native.field_grid(opened, values.shape)
        return Snapshots(values, hdf5.read(opened, "snapshot_times"), grid)


def read_wavefield(path: PathLike, frequency: float | None = None, source: int = 0) -> Wavefield:
    """Return one of a file's wavefields; by default the first source's at the first frequency."""
    with reading(path) as file, hdf5.opened(file) as opened:
        fields = hdf5.dataset(opened, "wavefields")
        frequencies, sources = (hdf5.read(opened, name) for name in ("frequencies", "sources"))
        row = find_frequencies(frequencies, np.array([frequency or frequencies[0]]), "the data")[0]
        require_source(source, fields.shape[1])
        grid = native.field_grid(opened, fields.shape)
        return Wavefield(fields[row, source], grid, float(frequencies[row]), sources[source])


def read_wavefields(path: PathLike) -> Wavefields | Snapshots:
    """Return the whole fields in a native file, by frequency or in time.

    Parameters
    ----------
    path
        An HDF5 file from `forward` with `wavefields`, or from `forward_records` with snapshots.

    Returns
    -------
    Wavefields or Snapshots
        The first has `values` (frequencies, sources, nx[, ny], nz[, components]), their `grid`,
        `frequencies` and the sources' `positions`. Both go to `plot`, `write` and `to_xarray`.

    Examples
    --------
    >>> import tempfile
    >>> import parhelm
    >>> model = parhelm.builtin_model("uniform", (21, 11), 10)
    >>> survey = parhelm.Survey([(50, 50)], [(150, 50)])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     data = parhelm.forward(model, survey, [20], wavefields=f"{folder}/fields.h5")
    ...     parhelm.read_wavefields(f"{folder}/fields.h5")
    <Wavefields 21×11 at 10 m: 1 source, at 20 Hz>
    """
    held = extras(path)
    if "snapshots" in held:
        return read_snapshots(path)
    with reading(path) as file:
        if not held:
            raise InputError(
                "it holds no fields; model some with -wavefields or -snapshots, in .h5"
            )
        with hdf5.opened(file) as opened:
            return native.read_wavefields(opened)


def read(path: PathLike) -> Content:
    """Return whatever a file holds. Of an inversion or a migration, that is the whole result.

    Parameters
    ----------
    path
        A native file, or any other that describes itself. Records are streamed, as by `open_records`.
        For a file that needs describing, use `read_model`, `read_records` or their like.

    Returns
    -------
    Inversion, Migration, Model, Data or another of parhelm's values

    Examples
    --------
    >>> import tempfile
    >>> import parhelm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     parhelm.write(f"{folder}/model.nc", parhelm.builtin_model("layers", (21, 11), 10))
    ...     parhelm.read(f"{folder}/model.nc")
    <Model 21×11 at 10 m: vp>
    """
    return read_any(path, ModelFormat(), TraceFormat())


def extras(path: PathLike) -> dict[str, tuple[int, ...]]:
    """Return the shapes of any wavefields and snapshots in a file."""
    if native_kind(path) is None:
        return {}
    with reading(path) as file, hdf5.opened(file) as opened:
        names = [name for name in ("wavefields", "snapshots") if name in opened]
        return {name: hdf5.dataset(opened, name).shape for name in names}
