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

WIDTHS = 0.05, 0.08, 0.13
"""A resolved spike comes back as a Gaussian of about one of these parts of the lattice's spacing."""
AROUND = 0.3
"""It is judged within a Gaussian of this part."""
UNSEEN, BELIEVED = 0.35, 0.55
"""The model fades between these values of the `likeness`."""


def _local_mean(values: RealArray, resolution: Resolution, width: float = 0.5) -> RealArray:
    return ndimage.gaussian_filter(values, width * np.array(resolution.spacing), mode="constant")


def _evened(resolution: Resolution) -> RealArray:
    """Return the response over its root mean square nearby.

    The outermost free nodes are left out. They also stand for the ground beyond, or hold a sea floor.
    """
    inner = resolution.response * ndimage.binary_erosion(resolution.response != 0)
    sizes = np.sqrt(_local_mean(inner * inner, resolution))
    return inner / np.where(sizes > 0, sizes, 1)


def likeness(resolution: Resolution) -> RealArray:
    """Return the correlation between the response and the spikes, as the spikes near each node show it.

    Where the data see little, the response is mostly the smear of other spikes, and this is near 0.
    """
    found = _evened(resolution)
    spikes = spike_signs(tuple(map(range, found.shape)), resolution.spacing) * (found != 0)
    found_size = _local_mean(found**2, resolution, AROUND)
    correlations = []
    for width in WIDTHS:
        ideal = _local_mean(spikes, resolution, width)
        sizes = np.sqrt(_local_mean(ideal**2, resolution, AROUND) * found_size)
        products = _local_mean(ideal * found, resolution, AROUND)
        correlations.append(products / np.where(sizes > 0, sizes, 1))
    counts = _local_mean(abs(spikes), resolution)
    sums = _local_mean(abs(spikes) * np.max(correlations, axis=0), resolution)
    return sums / np.where(counts > 0, counts, 1)


def draw_resolution(content: object, view: View, survey: Survey | None) -> Figure:
    """Return the model where the spikes come back, how well they do, and the response itself."""
    if not isinstance(content, Inversion) or content.resolution is None:
        raise InputError(
            "-show resolution needs the HDF5 output of `invert -auto` or `invert -resolution`"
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
            "pale where unresolved",
            values,
            grid,
            PARAMETERS[resolution.parameter].label,
            view.coloured({"cmap": SEQUENTIAL, "vmin": in_ground.min(), "vmax": in_ground.max()}),
            opacity=np.where(is_free, np.interp(alike, (UNSEEN, BELIEVED), (0.2, 1)), 1),
        ),
        Panel(
            "likeness to the spikes",
            np.where(is_free, alike, np.nan),
            grid,
            "correlation",
            {"cmap": "magma", "vmin": 0, "vmax": 1},
        ),
        Panel(
            "response to the spikes",
            _evened(resolution),
            grid,
            "over its local size",
            {"cmap": DIVERGING, "vmin": -5, "vmax": 5},
        ),
    ]
    if grid.ndim == 3 and view.slices is None and view.window is None:
        view = dataclasses.replace(view, slices=_middle_spike(grid, resolution))
    return draw_panels(panels, view, survey, [])


def _middle_spike(grid: Grid, resolution: Resolution) -> tuple[float, ...]:
    """Return the position of a spike near the middle, through which a 3D model is cut."""
    places = [
        grid.coordinates(axis)[step // 2 :: step] for axis, step in enumerate(resolution.spacing)
    ]
    return tuple(float(along[(len(along) - 1) // 2]) for along in places)
