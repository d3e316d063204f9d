"""Values on a grid as arrays with named dimensions: what NetCDF, VTK and xarray all take."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from parhelm.core.arrays import Array
from parhelm.core.frames import MapFrame
from parhelm.core.grid import Grid, axis_names
from parhelm.core.model import Gradient, Image, Model
from parhelm.core.parameters import PARAMETERS
from parhelm.core.records import Snapshots
from parhelm.core.results import Inversion, Wavefields

OnGrid = Model | Inversion | Image | Gradient
Fields = Wavefields | Snapshots


class Variable(NamedTuple):
    """An array, the names of its axes, and attributes such as its `units`."""

    dimensions: tuple[str, ...]
    values: Array
    attrs: Mapping[str, Any] = {}


@dataclass
class Labelled:
    """Some `variables` by name, the `coordinates` that go with their dimensions, and `attrs`."""

    variables: dict[str, Variable] = field(default_factory=dict)
    coordinates: dict[str, Variable] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)

    def in_real_numbers(self) -> dict[str, Variable]:
        """Return the variables, with each complex one as its two parts."""
        parts = {}
        for name, variable in self.variables.items():
            if np.iscomplexobj(variable.values):
                parts[f"{name}_real"] = variable._replace(values=variable.values.real)
                parts[f"{name}_imag"] = variable._replace(values=variable.values.imag)
            else:
                parts[name] = variable
        return parts


def frame_attrs(frame: MapFrame | None) -> dict[str, Any]:
    """Return the attributes that `hdf5.read_frame` reads."""
    return {"map_origin": np.array(frame.origin), "map_azimuth": frame.azimuth} if frame else {}


def grid_of(content: OnGrid | Fields) -> Grid:
    """Return the nodes of any content that has some."""
    return content.model.grid if isinstance(content, Inversion) else content.grid


def labelled(content: OnGrid | Fields) -> Labelled:
    """Return the arrays that lie on a content's grid. Of an inversion, those are its model's."""
    grid = grid_of(content)
    axes = tuple(axis_names(grid.ndim))
    found = Labelled(attrs={"node_spacing": np.array(grid.spacing), **frame_attrs(grid.frame)})
    depth = {"units": "m", "positive": "down"}
    for axis, name in enumerate(axes):
        attrs = depth if name == "z" else {"units": "m"}
        found.coordinates[name] = Variable((name,), grid.coordinates(axis), attrs)
    if grid.surface is not None:
        found.coordinates["surface"] = Variable(axes[:-1], grid.surface, depth)

    content = content.model if isinstance(content, Inversion) else content
    if isinstance(content, Model):
        for name, values in content.parameters.items():
            unit = PARAMETERS[name].written_unit
            attrs = {"long_name": PARAMETERS[name].meaning} | ({"units": unit} if unit else {})
            found.variables[name] = Variable(axes, np.asarray(values), attrs)
    elif isinstance(content, Gradient):
        found.attrs["misfit"] = content.misfit
        for name, values in content.parameters.items():
            found.variables[f"gradient_{name}"] = Variable(axes, np.asarray(values))
    elif isinstance(content, Image):
        found.variables["image"] = Variable(axes, np.asarray(content.values))
    else:
        _add_fields(found, content, axes)
    return found


def _add_fields(found: Labelled, content: Fields, axes: tuple[str, ...]) -> None:
    values = np.asarray(content.values)
    if isinstance(content, Snapshots):
        name, dimensions = "snapshots", ("source", "time", *axes)
        found.coordinates["time"] = Variable(("time",), content.times, {"units": "s"})
    else:
        name, dimensions = "wavefields", ("frequency", "source", *axes)
        found.coordinates["frequency"] = Variable(
            ("frequency",), content.frequencies, {"units": "Hz"}
        )
        for axis, places in zip(axes, content.positions.T, strict=True):
            found.coordinates[f"source_{axis}"] = Variable(("source",), places, {"units": "m"})
    is_vector = values.ndim > len(dimensions)
    found.variables[name] = Variable(dimensions + ("component",) * is_vector, values)
