"""parhelm's native format, which holds any of its values. io/native.py has the layout."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parhelm.core.arrays import RealArray, finite_array
from parhelm.core.errors import InputError
from parhelm.core.parameters import PARAMETERS
from parhelm.core.survey import Survey
from parhelm.io import hdf5, names, native, units
from parhelm.io.atomic import PathLike
from parhelm.io.formats.interface import Evidence, FileFormat, ModelRequest
from parhelm.io.gridded import Gridded
from parhelm.io.positions import in_dimensions
from parhelm.io.trace_format import TraceFormat
from parhelm.io.trace_list import TraceList, listed

BESIDE_A_MODEL = (
    "history", "estimated_wavelet", "estimated_coupling", "withheld_sources", "fit", "observed",
    "verdict", "resolution", "modelled", "picks", "surface", "stage_models",
)  # fmt: skip
"""The entries that parhelm writes beside a model's parameters."""

UNIT_ATTRIBUTES = "units", "unit", "length_units", "length_unit", "spacing_units", "spacing_unit"
KNOWN_ATTRIBUTES = (
    "spacing", "origin", "map_origin", "map_azimuth", "format_version", "options", "outcomes",
    "title", "description", "comment", "author", "history", "long_name",
)  # fmt: skip
"""The attributes that are read, and those that cannot change what the values mean."""


def _read_model(path: Path, request: ModelRequest) -> Gridded:
    with hdf5.opened(path) as file:
        name = next((name for name in request.names if name in file), None)
        if name is None:
            raise _absent(file, request.names[0])
        gridded = _array(path, file, name)
        if request.names[0] not in PARAMETERS:
            return gridded
        held = [key for key in PARAMETERS if key in file and key != name]
        others = {key: _array(path, file, key) for key in held if name == "vp"}
        remarks = _unread_attributes(file, [name, *others])
        if unknown := [key for key in file if key not in (*PARAMETERS, *BESIDE_A_MODEL)]:
            remarks.append(names.unused_remark(unknown, "dataset"))
        return replace(gridded, others=others).remarking(*remarks)


def _root_units(file: Any) -> dict[str, str]:
    """Return the units that a file states for all its content, by the name of the attribute."""
    return {key: hdf5.text_attribute(file, key, "") for key in UNIT_ATTRIBUTES if key in file.attrs}


def _array(path: Path, file: Any, name: str) -> Gridded:
    """Return a dataset, and its place in metres."""
    entry = hdf5.dataset(file, name)
    stated = [units.spelling(unit) for unit in _root_units(file).values()]
    length_unit = next((unit for unit in stated if unit in units.LENGTHS), "m")
    known = PARAMETERS[name].file_units if name in PARAMETERS else None
    shared = next((unit for unit in stated if known and unit in known.factors), "")
    unit = hdf5.text_attribute(entry, "units", hdf5.text_attribute(entry, "unit", shared))
    spacing, origin = (
        finite_array(key, file.attrs[key]) * units.LENGTHS[length_unit]
        if key in file.attrs
        else None
        for key in ("spacing", "origin")
    )
    values = hdf5.unread(path, entry)
    frame = hdf5.read_frame(file)
    surface = hdf5.read_surface(file, length_unit)
    return Gridded(values, spacing, origin, unit, length_unit, frame, surface=surface)


def _unread_attributes(file: Any, datasets: list[str]) -> list[str]:
    """Return a warning that names the attributes that may matter, but are not understood."""
    known = [row.file_units.factors for row in PARAMETERS.values() if row.file_units]
    unread = [
        f"{key}={unit}"
        for key, unit in _root_units(file).items()
        if not any(units.spelling(unit) in table for table in (units.LENGTHS, *known, ("", "si")))
    ]
    is_own = "parhelm_version" in file.attrs
    unread += [
        key
        for key in file.attrs
        if key not in (*KNOWN_ATTRIBUTES, *UNIT_ATTRIBUTES) and ("unit" in key or not is_own)
    ]
    unread += [
        f"{name}/{key}"
        for name in datasets
        for key in file[name].attrs
        if key not in ("units", "unit", "long_name", "description", "comment", "DIMENSION_LIST")
    ]
    unread = [key for key in unread if not key.rpartition("/")[2].startswith("_")]
    if not unread:
        return []
    return [f"{names.not_used(unread, 'attribute')}; those read are spacing, origin and units"]


def _absent(file: Any, name: str) -> InputError:
    """Return the refusal of a file that lacks a dataset."""
    problem = f"this {native.kind_of(file)} file has no {name}"
    if "vp" in file:
        problem += (
            f"; if its vp is meant as {name}, write it as .rsf or .npy, which name no parameter"
        )
    return InputError(problem)


def _read_records(path: Path, headers: TraceFormat) -> TraceList:
    return listed(path, "hdf5", native.NativeTraces(path))


def _read_survey(path: Path) -> Survey:
    with hdf5.opened(path) as file:
        return native.read_survey(file)


def _read_positions(path: Path, kind: str, ndim: int | None) -> RealArray:
    with hdf5.opened(path) as file:
        points = np.atleast_2d(finite_array(kind, hdf5.read(file, kind)))
    return in_dimensions(points, ndim)


def _write(path: PathLike, content: object, options: str) -> None:
    with hdf5.created(path, options) as file:
        native.store(file, content)


HDF5 = FileFormat(
    name="hdf5",
    title="HDF5",
    endings=(".h5", ".hdf5", ".hdf"),
    recognised_by={Evidence.SIGNATURE: lambda file: h5py.is_hdf5(file.path)},
    read_model=_read_model,
    read_records=_read_records,
    read_survey=_read_survey,
    read_positions=_read_positions,
    write_anything=_write,
)
