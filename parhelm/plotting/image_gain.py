"""Gains for images, whose deep reflectors are far weaker than what lies around the sources."""

import numpy as np
from scipy import ndimage

from parhelm.core.arrays import RealArray
from parhelm.core.errors import InputError
from parhelm.core.grid import Grid
from parhelm.plotting.canvas import View
from parhelm.plotting.filters import gained

GLOW = 2.0
"""What varies over more than about this many radians of the deep image's wavenumber is glow."""
SHALLOW = 0.2
"""What lies above this part of the depth, and is stronger than all below, is turned down further."""
WEAKEST = 0.2
"""No depth is raised by more than the inverse of this."""


def gained_image(values: RealArray, grid: Grid, gain: str, view: View) -> RealArray:
    """Return an image under a gain. Each column counts as a trace, with depth in the place of time."""
    if gain == "time":
        raise InputError("-gain time is for records; for an image, give -gain depth")
    values = np.where(grid.is_ground(), values, 0)
    if gain == "reflectors":
        return _reflectors(values, grid)
    if gain == "depth":
        return values * _depths(grid) ** view.gain_power
    columns = values.reshape(-1, grid.shape[-1])
    return gained(columns, grid.coordinates(-1), gain, view).reshape(grid.shape)


def _depths(grid: Grid) -> RealArray:
    """Return each node's depth under the top or the ground, as a part of the model's."""
    below = (
        grid.coordinates(-1) - grid.origin[-1]
        if grid.surface is None
        else grid.depths_below_ground()
    )
    return np.maximum(below, 0) / grid.extent[-1]


def _reflectors(values: RealArray, grid: Grid) -> RealArray:
    """Return a reverse-time image without the smooth glow around its sources, and evened out in depth."""
    # The outermost nodes also hold what the absorbing layers would scatter.
    values = (
        np.pad(values[(slice(1, -1),) * grid.ndim], 1, "edge") if min(grid.shape) > 2 else values
    )
    deep = values[..., grid.shape[-1] // 3 :]
    wavenumber = np.linalg.norm(np.diff(deep)) / (np.linalg.norm(deep) or 1)
    cells = min(GLOW / (wavenumber or 1), grid.shape[-1] / 16)
    sharp = values - ndimage.gaussian_filter1d(
        grid.continued_upwards(values), cells, mode="nearest"
    )

    rows = np.maximum(np.arange(grid.shape[-1]) - grid.first_ground_rows[..., None], 0)
    peaks = np.zeros(grid.shape[-1])
    np.maximum.at(peaks, np.broadcast_to(rows, grid.shape), abs(sharp) * grid.is_ground())
    # A quiet depth is raised no further than the reflectors under it, or its noise would look like one.
    levels = ndimage.gaussian_filter1d(np.maximum.accumulate(peaks[::-1])[::-1], 1, mode="nearest")
    usual = levels[int(SHALLOW * len(levels))] or 1.0
    levels = np.maximum(levels / usual, WEAKEST)
    return sharp / (levels * np.maximum(levels, 1))[rows]
