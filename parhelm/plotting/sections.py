"""Values on a grid: sections in 2D, three slices in 3D, and well profiles."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from parhelm.core.arrays import Array, RealArray
from parhelm.core.errors import InputError
from parhelm.core.grid import Grid, axis_names
from parhelm.core.survey import Survey
from parhelm.plotting.canvas import View, new_figure, unit_for

WIDTH = 9.0


@dataclass(frozen=True, eq=False)
class Panel:
    """One array to draw. `colours` holds imshow's cmap, vmin and vmax; any `opacity` is by node."""

    name: str
    values: Array
    grid: Grid
    label: str
    colours: dict[str, Any]
    opacity: Array | None = None


def length_unit(grid: Grid) -> tuple[float, str]:
    """Return the size and name of the unit for a grid's axes."""
    return unit_for(grid.extent.max(), "m")


def cut_node(grid: Grid, view: View) -> list[int]:
    """Return the node through which a 3D grid is sliced."""
    if view.slices is None:
        return [count // 2 for count in grid.shape]
    if grid.ndim != 3:
        raise InputError("-slices is for 3D models")
    point = np.array([view.slices])
    grid.require_inside("slice point", point)
    return [round(index) for index in grid.indices(point)[0]]


def well(grid: Grid, x: float, view: View) -> tuple[int, ...]:
    """Return the index of the column of nodes at `x`."""
    grid.require_inside("profile", np.array([[x, *grid.origin[1:]]]))
    return round((x - grid.origin[0]) / grid.spacing[0]), *cut_node(grid, view)[1:-1]


def draw_panels(
    panels: list[Panel], view: View, survey: Survey | None, wells: list[list[Panel]]
) -> Figure:
    """Return a row for each panel under the `survey`, then of profiles for each list in `wells`."""
    grid = panels[0].grid
    if survey is not None and survey.ndim != grid.ndim:
        raise InputError(f"the survey is {survey.ndim}D but the model is {grid.ndim}D")
    shape = grid.extent[-1] / grid.extent[0]
    height = (
        2.9
        if grid.ndim == 3
        else float(np.clip(0.8 * WIDTH * shape, 1.5, 5.5 if len(panels) == 1 else 3)) + 0.65
    )
    wells = wells if view.profiles else []
    heights = [height] * len(panels) + [3.2] * len(wells)
    figure = new_figure(WIDTH + 3 * (grid.ndim == 3), sum(heights))
    rows = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for row, panel in zip(rows, panels, strict=False):
        planes = [(0, 1)] if grid.ndim == 2 else [(0, 2), (1, 2), (0, 1)]
        cells = row.subplots(1, len(planes), squeeze=False)[0]
        for axes, plane in zip(cells, planes, strict=True):
            image = _draw_plane(axes, panel, plane, view, survey if panel is panels[0] else None)
        row.colorbar(
            image, cax=cells[-1].inset_axes([1.02, 0, 0.015 * len(planes), 1]), label=panel.label
        )
    for row, compared in zip(rows[len(panels) :], wells, strict=True):
        _draw_profiles(row, compared, view)
    return figure


def _draw_plane(
    axes: Any, panel: Panel, plane: tuple[int, int], view: View, survey: Survey | None
) -> Any:
    grid = panel.grid
    names = axis_names(panel.grid.ndim)
    size, unit = length_unit(grid)
    node = cut_node(grid, view)
    cut = tuple(slice(None) if i in plane else node[i] for i in range(grid.ndim))
    is_map = plane[1] != grid.ndim - 1
    # In a section the ground line cuts through cells, so the ground's values must reach up to it.
    shown = without_air(grid, panel.values) if is_map else grid.continued_upwards(panel.values)
    values = shown[cut]
    left, right, top, bottom = (
        (grid.coordinates(axis)[end] + side * grid.spacing[axis]) / size
        for axis in plane
        for end, side in ((0, -0.5), (-1, 0.5))
    )
    to_scale = 1 / 6 < (bottom - top) / (right - left) < 2
    image = axes.imshow(
        values.T,
        extent=(left, right, bottom, top),
        aspect="equal" if to_scale else "auto",
        alpha=None if panel.opacity is None else panel.opacity[cut].T,
        **panel.colours,
    )
    if grid.surface is not None and is_map:
        _draw_outcrop(axes, grid, grid.coordinates(-1)[node[-1]], size)
    elif grid.surface is not None:
        places = np.r_[left, grid.coordinates(plane[0]) / size, right]
        _draw_ground(axes, image, places, np.pad(grid.surface[cut[:-1]], 1, "edge") / size, bottom)
    axes.set(xlabel=f"{names[plane[0]]} ({unit})", ylabel=f"{'y' if is_map else 'depth'} ({unit})")
    cuts = [
        f"{names[i]} = {grid.coordinates(i)[node[i]] / size:.4g} {unit}"
        for i in range(grid.ndim)
        if i not in plane
    ]
    axes.set_title(", ".join(filter(None, [panel.name, *cuts])), fontsize=10, parse_math=False)
    if survey is not None:
        draw_points(axes, survey.sources[:, plane] / size, survey.receivers[:, plane] / size)
    if plane[0] == 0 and not is_map:
        for x in view.profiles or ():
            axes.axvline(x / size, color="white", linestyle=":", linewidth=1)
    if is_map:
        axes.invert_yaxis()
    return image


def without_air(grid: Grid, values: Array) -> Array:
    """Return `values` with NaN, which is not drawn, above any surface."""
    return values if grid.surface is None else np.where(grid.is_ground(), values, np.nan)


def _draw_ground(
    axes: Any, image: Any, places: RealArray, levels: RealArray, bottom: float
) -> None:
    """Draw the ground line of a section, and cut off the `image` above it."""
    outline = np.c_[np.r_[places, places[-1], places[0]], np.r_[levels, bottom, bottom]]
    image.set_clip_path(Polygon(outline, transform=axes.transData))
    axes.plot(places, levels, color="black", linewidth=0.9, scalex=False, scaley=False)


def _draw_outcrop(axes: Any, grid: Grid, depth: float, size: float) -> None:
    """Draw the line along which a level slice at a `depth` meets the ground."""
    assert grid.surface is not None
    if grid.surface.min() < depth < grid.surface.max():
        x, y = (grid.coordinates(axis) / size for axis in range(2))
        axes.contour(x, y, grid.surface.T, [depth], colors="black", linewidths=0.9, linestyles="-")


def draw_points(axes: Any, sources: RealArray, receivers: RealArray) -> None:
    """Mark sources and receivers, each (n, 2)."""
    common = {"linestyle": "", "clip_on": False, "markeredgewidth": 0.4, "markeredgecolor": "black"}
    if len(receivers) > 150:
        common["markeredgewidth"] = 0
    axes.plot(*receivers.T, "v", color="orange", markersize=4, label="receivers", **common)
    axes.plot(
        *sources.T,
        "*",
        color="red",
        markersize=9 if len(sources) < 60 else 4,
        label="sources",
        **common,
    )


def _draw_profiles(row: Any, wells: list[Panel], view: View) -> None:
    positions = view.profiles or ()
    if len(positions) > 12:
        raise InputError(f"-profiles lists {len(positions)} positions; give at most 12")
    cells = row.subplots(1, len(positions), sharey=True, squeeze=False)[0]
    size, unit = length_unit(wells[0].grid)
    for axes, x in zip(cells, positions, strict=True):
        for panel in wells:
            grid = panel.grid
            column = well(grid, x, view)
            values = without_air(grid, panel.values)[column]
            axes.plot(values, grid.coordinates(-1) / size, linewidth=1.2)
        axes.set(xlabel=wells[0].label)
        axes.set_title(f"x = {x / size:g} {unit}", fontsize=10)
        axes.margins(y=0)
    cells[0].set_ylabel(f"depth ({unit})")
    cells[0].invert_yaxis()
    if len(wells) > 1:
        legend = cells[-1].legend(
            cells[-1].lines, [f" {panel.name}" for panel in wells], fontsize=8
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
