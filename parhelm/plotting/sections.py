"""Values on a grid: sections in 2D, three slices in 3D, and well profiles."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from parhelm.core.arrays import Array, RealArray
from parhelm.core.editing import cropped_grid
from parhelm.core.errors import InputError, concerning
from parhelm.core.grid import Grid, axis_names
from parhelm.core.survey import Survey
from parhelm.plotting.canvas import View, unit_for
from parhelm.plotting.hosts import new_figure

WIDTH = 9.0
TALLEST = 4.5
CUT_LINE = {"color": "black", "gapcolor": "white", "linestyle": "--", "linewidth": 0.6}
PLANES = {2: [(0, 1)], 3: [(0, 2), (1, 2), (0, 1)]}
"""The axes of each slice that is drawn, by the grid's dimensions."""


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


def window_of(grid: Grid, view: View) -> tuple[slice, ...]:
    """Return the nodes that are drawn along each axis."""
    if view.window is None:
        return tuple(slice(0, count) for count in grid.shape)
    with concerning("-window"):
        return cropped_grid(grid.with_surface(None), view.window)[1]


def shown_values(values: Array, grid: Grid, view: View) -> Array:
    """Return the values that set a colour scale: those of the ground within the window."""
    window = window_of(grid, view)
    is_ground = grid.is_ground()[window]
    return values[window][is_ground] if is_ground.any() else values[grid.is_ground()]


def cut_node(grid: Grid, view: View) -> list[int]:
    """Return the node through which a 3D grid is sliced."""
    if view.slices is None:
        return [(nodes.start + nodes.stop) // 2 for nodes in window_of(grid, view)]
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
    spans = np.array([nodes.stop - nodes.start for nodes in window_of(grid, view)]) * grid.spacing
    if grid.ndim == 2:
        width = WIDTH
        most = 5.5 if len(panels) == 1 else 3
        height = float(np.clip(0.8 * WIDTH * spans[1] / spans[0], 1.5, most)) + 0.65
    else:
        spans[2] *= _stretch(spans)
        inches = min(WIDTH / (2 * spans[0] + spans[1]), TALLEST / spans[1:].max())
        width = inches * (2 * spans[0] + spans[1]) + 3.2
        height = inches * spans[1:].max() + 1.1
    wells = wells if view.profiles else []
    heights = [height] * len(panels) + [3.2] * len(wells)
    figure = new_figure(width, sum(heights))
    rows = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for row, panel in zip(rows, panels, strict=False):
        planes = PLANES[grid.ndim]
        ratios = [spans[across] for across, _ in planes]
        cells = row.subplots(1, len(planes), squeeze=False, width_ratios=ratios)[0]
        for axes, plane in zip(cells, planes, strict=True):
            image = _draw_plane(axes, panel, plane, view, survey if panel is panels[0] else None)
            if grid.ndim == 3:
                axes.set_aspect("auto")
                axes.set_box_aspect(spans[plane[1]] / spans[plane[0]])
        row.colorbar(
            image, cax=cells[-1].inset_axes([1.02, 0, 0.015 * len(planes), 1]), label=panel.label
        )
    for row, compared in zip(rows[len(panels) :], wells, strict=True):
        _draw_profiles(row, compared, view)
    return figure


def _stretch(spans: RealArray) -> float:
    """Return the factor on depth in both sections of a 3D grid, which is 1 unless that is very flat."""
    return max(spans[:2].max() / spans[2] / 6, 1)


def redraw(figure: Figure, panel: Panel, view: View) -> None:
    """Put another `panel`, on the same grid, in the place of the one that `draw_panels` has drawn."""
    for axes, plane in zip(figure.axes, PLANES[panel.grid.ndim], strict=False):
        axes.images[0].set_data(_plane_values(panel, plane, view).T)
        axes.title.set_text(_plane_title(panel, plane, view))


def _cut(grid: Grid, plane: tuple[int, int], view: View) -> tuple:
    node = cut_node(grid, view)
    return tuple(slice(None) if axis in plane else node[axis] for axis in range(grid.ndim))


def _plane_values(panel: Panel, plane: tuple[int, int], view: View) -> Array:
    grid = panel.grid
    is_map = plane[1] != grid.ndim - 1
    # In a section the ground line cuts through cells, so the ground's values must reach up to it.
    shown = without_air(grid, panel.values) if is_map else grid.continued_upwards(panel.values)
    return shown[_cut(grid, plane, view)]


def _plane_title(panel: Panel, plane: tuple[int, int], view: View) -> str:
    grid = panel.grid
    size, unit = length_unit(grid)
    node = cut_node(grid, view)
    cuts = [
        f"{name} = {grid.coordinates(axis)[node[axis]] / size:.4g} {unit}"
        for axis, name in enumerate(axis_names(grid.ndim))
        if axis not in plane
    ]
    name = panel.name * (plane == PLANES[grid.ndim][0])
    return ("\n" if len(name) > 24 else ", ").join(filter(None, [name, *cuts]))


def _draw_plane(
    axes: Any, panel: Panel, plane: tuple[int, int], view: View, survey: Survey | None
) -> Any:
    grid = panel.grid
    names = axis_names(panel.grid.ndim)
    size, unit = length_unit(grid)
    node = cut_node(grid, view)
    cut = _cut(grid, plane, view)
    is_map = plane[1] != grid.ndim - 1
    left, right, top, bottom = (
        (grid.coordinates(axis)[end] + side * grid.spacing[axis]) / size
        for axis in plane
        for end, side in ((0, -0.5), (-1, 0.5))
    )
    window = window_of(grid, view)
    across, down = (
        (grid.coordinates(axis)[window[axis]][[0, -1]] + np.array([-0.5, 0.5]) * grid.spacing[axis])
        / size
        for axis in plane
    )
    to_scale = 1 / 6 < np.ptp(down) / np.ptp(across) < 2
    image = axes.imshow(
        _plane_values(panel, plane, view).T,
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
    axes.set_title(_plane_title(panel, plane, view), fontsize=10, parse_math=False)
    if grid.ndim == 3:
        for axis, draw_line in zip(plane, (axes.axvline, axes.axhline), strict=True):
            draw_line(grid.coordinates(axis)[node[axis]] / size, **CUT_LINE)
    if survey is not None:
        points = [held[:, plane] / size for held in (survey.sources, survey.receivers)]
        draw_points(axes, *points, is_clipped=view.window is not None)
    if plane[0] == 0 and not is_map:
        for x in view.profiles or ():
            axes.axvline(x / size, color="white", linestyle=":", linewidth=1)
    if view.window is not None:
        axes.set(xlim=across, ylim=down[::-1])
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


def draw_points(
    axes: Any, sources: RealArray, receivers: RealArray, *, is_clipped: bool = False
) -> None:
    """Mark sources and receivers, each (n, 2)."""
    common = {
        "linestyle": "",
        "clip_on": is_clipped,
        "markeredgewidth": 0.4,
        "markeredgecolor": "black",
    }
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
