"""Where a recovered model can be believed, from the Hessian's response to a lattice of spikes."""

import dataclasses

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from parhelm.core.arrays import RealArray
from parhelm.core.errors import InputError
from parhelm.core.parameters import PARAMETERS
from parhelm.core.results import Inversion, Resolution
from parhelm.core.survey import Survey
from parhelm.plotting.canvas import DIVERGING, SEQUENTIAL, View
from parhelm.plotting.sections import Panel, draw_panels

BELIEVED, UNSEEN = -25.0, -35.0
"""The model fades between these strengths of a spike's response, in dB from the strong ones."""
FAINTEST = -50.0


def strengths(resolution: Resolution) -> RealArray:
    """Return at each node the size of the nearby spikes' response, in dB from that of the strong ones.

    A frozen node has no response, and takes the strength of the nearest spike that is free.
    """
    shape = resolution.response.shape
    lattice = tuple(slice(step // 2, None, step) for step in resolution.spacing)
    peaks = resolution.response[lattice]
    if not (peaks > 0).any():
        return np.full(shape, FAINTEST)
    nearest = ndimage.distance_transform_edt(
        peaks == 0, return_distances=False, return_indices=True
    )
    parts = peaks[tuple(nearest)] / np.quantile(peaks[peaks > 0], 0.9)
    decibels = 10 * np.log10(np.maximum(parts, 10 ** (FAINTEST / 10)))
    places = [
        (np.arange(n) - step // 2) / step for n, step in zip(shape, resolution.spacing, strict=True)
    ]
    nodes = np.meshgrid(*places, indexing="ij")
    return ndimage.map_coordinates(decibels, nodes, order=1, mode="nearest")


def draw_resolution(content: object, view: View, survey: Survey | None) -> Figure:
    """Return the model where the data see it, how strongly they do, and the shape of each response."""
    if not isinstance(content, Inversion) or content.resolution is None:
        raise InputError(
            "-show resolution needs the output of `invert -auto` or `invert -resolution`"
        )
    resolution = content.resolution
    grid = content.model.grid
    if resolution.response.shape != grid.shape or len(resolution.spacing) != grid.ndim:
        raise InputError("the file's resolution does not lie on the grid of its model")
    values = content.model.parameters[resolution.parameter]
    decibels = strengths(resolution)
    in_ground = values[grid.is_ground()]
    colours = {"cmap": SEQUENTIAL, "vmin": in_ground.min(), "vmax": in_ground.max()}
    opacity = np.interp(decibels, (UNSEEN, BELIEVED), (0.15, 1))
    peaks = ndimage.maximum_filter(abs(resolution.response), resolution.spacing)
    shapes = resolution.response / np.where(
        peaks > 0, ndimage.uniform_filter(peaks, resolution.spacing), 1
    )
    panels = [
        Panel(
            "recovered, and pale where the data barely see it",
            values,
            grid,
            PARAMETERS[resolution.parameter].label,
            colours,
            opacity,
        ),
        Panel(
            "how strongly the data see a spike",
            np.where(resolution.response != 0, decibels, np.nan),
            grid,
            "dB",
            {"cmap": "magma", "vmin": FAINTEST, "vmax": 0},
        ),
        Panel(
            "how each spike is smeared",
            shapes,
            grid,
            "part of its peak",
            {"cmap": DIVERGING, "vmin": -1, "vmax": 1},
        ),
    ]
    if grid.ndim == 3 and view.slices is None:  # The cuts must pass through spikes to show them.
        nodes = [
            n // 2 // step * step + step // 2
            for n, step in zip(grid.shape, resolution.spacing, strict=True)
        ]
        point = [
            grid.coordinates(axis)[min(node, grid.shape[axis] - 1)]
            for axis, node in enumerate(nodes)
        ]
        view = dataclasses.replace(view, slices=tuple(point))
    return draw_panels(panels, view, survey, [])
