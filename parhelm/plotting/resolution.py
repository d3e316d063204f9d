"""Where a recovered model can be believed, from the Hessian's response to a lattice of spikes."""

import dataclasses

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from parhelm.core.arrays import RealArray
from parhelm.core.errors import InputError
from parhelm.core.grid import Grid
from parhelm.core.parameters import PARAMETERS
from parhelm.core.results import Inversion, Resolution, spike_signs
from parhelm.core.survey import Survey
from parhelm.plotting.canvas import DIVERGING, SEQUENTIAL, View
from parhelm.plotting.sections import Panel, draw_panels

SHARP = 1 / 20
"""A resolved spike comes back as a Gaussian this wide, as a part of the lattice's spacing."""
UNSEEN, BELIEVED = 0.25, 0.4
"""The model fades between these values of the `likeness`."""


def _local_mean(values: RealArray, resolution: Resolution) -> RealArray:
    return ndimage.gaussian_filter(values, np.array(resolution.spacing) / 2, mode="constant")


def _evened(resolution: Resolution) -> RealArray:
    """Return the response over its root mean square nearby."""
    sizes = np.sqrt(_local_mean(resolution.response**2, resolution))
    return resolution.response / np.where(sizes > 0, sizes, 1)


def likeness(resolution: Resolution) -> RealArray:
    """Return the correlation near each node between the response and the spikes themselves.

    Where the data see little, the response is mostly the smear of other spikes, and this is near 0.
    """
    nodes = tuple(map(range, resolution.response.shape))
    spikes = spike_signs(nodes, resolution.spacing) * (resolution.response != 0)
    ideal = ndimage.gaussian_filter(spikes, SHARP * np.array(resolution.spacing))
    found = _evened(resolution)
    sizes = np.sqrt(_local_mean(ideal**2, resolution) * _local_mean(found**2, resolution))
    return _local_mean(ideal * found, resolution) / np.where(sizes > 0, sizes, 1)


def draw_resolution(content: object, view: View, survey: Survey | None) -> Figure:
    """Return the model where the spikes come back, how well they do, and the response itself."""
    if not isinstance(content, Inversion) or content.resolution is None:
        raise InputError(
            "-show resolution needs the output of `invert -auto` or `invert -resolution`"
        )
    resolution = content.resolution
    grid = content.model.grid
    if resolution.response.shape != grid.shape or len(resolution.spacing) != grid.ndim:
        raise InputError("the file's resolution does not lie on the grid of its model")
    values = content.model.parameters[resolution.parameter]
    in_ground = values[grid.is_ground()]
    is_free = resolution.response != 0
    alike = likeness(resolution)
    panels = [
        Panel(
            "recovered, and pale where the data do not resolve it",
            values,
            grid,
            PARAMETERS[resolution.parameter].label,
            {"cmap": SEQUENTIAL, "vmin": in_ground.min(), "vmax": in_ground.max()},
            opacity=np.where(is_free, np.interp(alike, (UNSEEN, BELIEVED), (0.2, 1)), 1),
        ),
        Panel(
            "how well a lattice of spikes comes back",
            np.where(is_free, alike, np.nan),
            grid,
            "correlation",
            {"cmap": "magma", "vmin": 0, "vmax": 1},
        ),
        Panel(
            "the response to the spikes",
            _evened(resolution),
            grid,
            "over its local size",
            {"cmap": DIVERGING, "vmin": -5, "vmax": 5},
        ),
    ]
    if grid.ndim == 3 and view.slices is None:
        view = dataclasses.replace(view, slices=_middle_spike(grid, resolution))
    return draw_panels(panels, view, survey, [])


def _middle_spike(grid: Grid, resolution: Resolution) -> tuple[float, ...]:
    """Return the position of a spike near the middle, through which a 3D model is cut."""
    places = [
        grid.coordinates(axis)[step // 2 :: step] for axis, step in enumerate(resolution.spacing)
    ]
    return tuple(float(along[(len(along) - 1) // 2]) for along in places)
