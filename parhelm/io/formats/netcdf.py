"""NetCDF. SciPy reads and writes classic files, and h5py reads NetCDF-4."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import h5py
import numpy as np
import scipy.io

from parhelm.core.arrays import Array, RealArray, one_number
from parhelm.core.errors import InputError
from parhelm.core.grid import Grid
from parhelm.io import hdf5, names, native
from parhelm.io.formats.interface import Candidate, Destination, Evidence, FileFormat, ModelRequest
from parhelm.io.gridded import Gridded
from parhelm.io.labelled import Labelled
from parhelm.io.model_axes import Axis, on_axes
from parhelm.io.units import LENGTHS, spelling
from parhelm.runtime.memory import require_memory

UNWRITTEN = 9.969209968386869e36
"""What NetCDF stores in floats that were never written, unless a variable has its own fill."""

LARGEST = 2**31 - 4
"""The bytes in one array that SciPy can write."""

BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


@dataclass(frozen=True, eq=False)
class Variable:
    """The names of a variable's `dimensions`, its attributes, and what reads it as stored."""

    dimensions: tuple[str, ...]
    attrs: Mapping[str, Any]
    read: Callable[[], Array]

    def text(self, name: str) -> str:
        """Return an attribute as text, which is empty if the variable lacks it."""
        return hdf5.text_attribute(self, name, "").strip()

    def unpacked(self) -> RealArray:
        """Return the values after `scale_factor` and `add_offset`, with NaN for fill values."""
        stored = self.read()
        if stored.dtype.kind not in "iuf":
            raise InputError(f"a variable holds {stored.dtype}, where real numbers are needed")
        is_missing = stored == np.float32(UNWRITTEN)
        for name in "_FillValue", "missing_value":
            fills = np.ravel(self.attrs.get(name, []))
            if fills.dtype.kind in "iuf":
                is_float = stored.dtype.kind == "f"
                is_missing |= np.isin(stored, fills.astype(stored.dtype) if is_float else fills)
        if self.text("_Unsigned").lower() == "true":
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        scale = one_number("scale_factor", self.attrs.get("scale_factor", 1))
        offset = one_number("add_offset", self.attrs.get("add_offset", 0))
        return np.where(is_missing, np.nan, stored.astype(float) * scale + offset)


def _is_netcdf(file: Candidate) -> bool:
    if file.start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return not file.has_raw_size
    if not h5py.is_hdf5(file.path):
        return False
    with suppress(InputError), hdf5.opened(file.path) as opened:
        # A NetCDF library can write a native file too.
        is_native = any(name in opened for name in native.KINDS.keys() - {"vp", "image", "data"})
        if is_native or "spacing" in opened.attrs or "format_version" in opened.attrs:
            return False
        entries = [entry for entry in opened.values() if entry is not None]
        return "_NCProperties" in opened.attrs or any("DIMENSION_LIST" in e.attrs for e in entries)
    return False


@contextmanager
def _variables(path: Path) -> Iterator[tuple[dict[str, Variable], Mapping[str, Any]]]:
    """Yield a file's variables, and its own attributes."""
    if h5py.is_hdf5(path):
        with hdf5.opened(path) as file:
            variables = {
                name: Variable(
                    _dimensions(name, entry), entry.attrs, partial(hdf5.read, file, name)
                )
                if isinstance(entry, h5py.Dataset)
                else Variable((), {}, partial(np.empty, 0))
                for name, entry in file.items()
                if not hdf5.text_attribute(entry, "NAME", "").startswith(BARE_DIMENSION)
            }
            yield variables, file.attrs
        return
    require_memory(6.0 * path.stat().st_size, "its variables", "store only the model")
    try:
        with scipy.io.netcdf_file(path, mmap=False) as file:
            variables = {
                name: Variable(entry.dimensions, entry._attributes, partial(np.asarray, entry.data))
                for name, entry in file.variables.items()
            }
            attrs = file._attributes
    except Exception as error:  # SciPy's parser lets many kinds through.
        raise InputError(
            f"this NetCDF file is damaged, cut short or in the CDF-5 form ({error}); "
            "copy it again, or convert it with nccopy -k nc4"
        ) from None
    yield variables, attrs


def _dimensions(name: str, entry: h5py.Dataset) -> tuple[str, ...]:
    if h5py.h5ds.is_scale(entry.id) and entry.ndim == 1:
        return (name,)
    return tuple(
        scales[0].name.rpartition("/")[2] if len(scales) else f"axis {number}"
        for number, scales in enumerate(entry.dims, 1)
    )


def _axis(dimension: str, variables: dict[str, Variable]) -> Axis:
    """Return a dimension with the variable that gives its coordinates, if there is one."""
    along = [name for name, variable in variables.items() if variable.dimensions == (dimension,)]
    named = [dimension] if dimension in along else list(filter(names.coordinate_named, along))
    if not named:
        counted_axis = names.coordinate_named(dimension.removeprefix("n"))  # As in nx and nz.
        return Axis(dimension, names.coordinate_named(dimension) or counted_axis)
    variable = variables[named[0]]
    unit = variable.text("units")
    labels = named[0], variable.text("standard_name"), variable.text("axis"), dimension
    coordinate = next(filter(None, map(names.coordinate_named, labels)), "")
    coordinate = {"degrees_east": "longitude", "degrees_north": "latitude"}.get(unit, coordinate)
    coordinate = {"up": "elevation", "down": "z"}.get(variable.text("positive").lower(), coordinate)
    return Axis(named[0], coordinate, variable.unpacked(), unit)


def _read_model(path: Path, request: ModelRequest) -> Gridded:
    with _variables(path) as (variables, attrs):
        return gridded_of(variables, attrs, request.names)


def gridded_of(
    variables: dict[str, Variable], attrs: Mapping[str, Any], wanted: tuple[str, ...]
) -> Gridded:
    """Return the first of the `wanted` variables on its grid, with any other parameters."""
    surface = variables.get("surface")
    if surface is not None and surface.text("positive") == "down":
        variables = {name: variable for name, variable in variables.items() if name != "surface"}
    else:
        surface = None
    arrays = [name for name, variable in variables.items() if len(variable.dimensions) > 1]
    arrays = [name for name in arrays if not name.endswith(("_bnds", "_bounds"))]
    held = [name for name in arrays if not names.coordinate_named(name)] or arrays
    choice = names.choose(held, wanted, "variable")
    dimensions = variables[choice.wanted].dimensions
    axes = {dimension: _axis(dimension, variables) for dimension in dimensions}

    def parameter(name: str) -> Gridded:
        variable = variables[name]
        if sorted(variable.dimensions) != sorted(dimensions):
            raise InputError(
                f"its {name} and {choice.wanted} have different dimensions; they must match"
            )
        values = variable.unpacked()
        if variable.dimensions != dimensions:
            values = values.transpose([variable.dimensions.index(each) for each in dimensions])
        gridded = on_axes(values, [axes[each] for each in dimensions], variable.text("units"))
        gap = f"{name} has fill values, which are read as nan" * bool(np.isnan(values).any())
        return replace(gridded, gap=gap)

    others = {key: parameter(name) for key, name in choice.others.items()}
    gridded = replace(parameter(choice.wanted), others=others).remarking(*choice.remarks)
    gridded = _with_stated_grid(gridded, attrs)
    if surface is not None and set(surface.dimensions) < set(dimensions):
        gridded = replace(gridded, surface=_by_column(surface, axes))
    used = {*held, *(axis.name for axis in axes.values())}
    unused = [name for name in variables if name not in used]
    return gridded.remarking(names.not_used(unused, "variable")) if unused else gridded


def _with_stated_grid(gridded: Gridded, attrs: Mapping[str, Any]) -> Gridded:
    """Return an array with the map frame and the exact spacing that `labelled` states, if they hold."""
    stated = np.ravel(attrs.get("node_spacing", ()))
    found = np.ravel(() if gridded.spacing is None else gridded.spacing)
    if stated.dtype.kind != "f" or not len(found) or stated.shape != found.shape:
        return gridded
    is_kept = np.isclose(stated, found, rtol=1e-9, atol=0)
    frame = hdf5.read_frame(SimpleNamespace(attrs=attrs)) or gridded.frame
    return replace(gridded, spacing=np.where(is_kept, stated, found), frame=frame)


def _by_column(surface: Variable, axes: dict[str, Axis]) -> RealArray | None:
    """Return a surface in metres, on the columns as `on_axes` orders them."""
    vertical = next(name for name in axes if name not in surface.dimensions)
    if (levels := axes[vertical].nodes) is None:
        return None
    depths = surface.unpacked() * LENGTHS.get(spelling(surface.text("units")), 1)
    repeated = np.broadcast_to(depths[..., None], (*depths.shape, len(levels)))
    return on_axes(repeated, [axes[name] for name in (*surface.dimensions, vertical)]).values[
        ..., 0
    ]


def _write_arrays(destination: Destination, content: Labelled, grid: Grid) -> None:
    variables = content.in_real_numbers()
    if max(variable.values.nbytes for variable in variables.values()) > LARGEST:
        raise InputError("NetCDF's classic form holds no array of over 2 GB; use .h5 or .vti")
    beside = " ".join(
        name for name, held in content.coordinates.items() if held.dimensions != (name,)
    )
    with scipy.io.netcdf_file(destination.path, "w", version=2) as file:
        _set_attributes(file, content.attrs | {"history": destination.options or "parhelm"})
        for name, (dimensions, values, attrs) in (content.coordinates | variables).items():
            for dimension, count in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, count)
            entry = file.createVariable(
                name, "f" if values.dtype == np.float32 else "d", dimensions
            )
            entry[:] = values
            _set_attributes(entry, attrs)
            if beside and name in variables:
                _set_attributes(entry, {"coordinates": beside})


def _set_attributes(entry: Any, attrs: Mapping[str, Any]) -> None:
    """SciPy would round a plain float to single precision, and refuse text that is not ASCII."""
    for name, value in attrs.items():
        is_text = isinstance(value, str)
        setattr(
            entry, name, value.encode(errors="replace") if is_text else np.asarray(value, float)
        )


NETCDF = FileFormat(
    name="netcdf",
    title="NetCDF",
    endings=(".nc", ".nc4"),
    recognised_by={Evidence.SIGNATURE: _is_netcdf},
    read_model=_read_model,
    write_arrays=_write_arrays,
)
