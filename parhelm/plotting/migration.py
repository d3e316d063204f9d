"""Pictures of what a migration gives besides its image."""

import numpy as np
from matplotlib.figure import Figure

from parhelm.core.errors import InputError, require_source
from parhelm.core.model import Image
from parhelm.core.results import Migration
from parhelm.plotting.canvas import GATHER, SEQUENTIAL, View, signed_scale
from parhelm.plotting.charts import draw_table
from parhelm.plotting.hosts import new_figure
from parhelm.plotting.positions import line_axis
from parhelm.plotting.sections import Panel, length_unit, well

NEEDS = {
    "gathers": "-by_source",
    "convergence": "-iterations",
    "l_curve": "several -tikhonov values",
}


def source_image(content: Image, source: int) -> Image:
    """Return one source's image."""
    if not isinstance(content, Migration) or content.by_source is None:
        raise InputError("-source needs an image from `migrate -by_source`")
    require_source(source, len(content.by_source))
    return Image(content.by_source[source], content.grid)


def illumination_panel(content: Image) -> Panel:
    """Return diag(BᵀB) in decades under its greatest. Null columns are left white."""
    if not isinstance(content, Migration) or "illumination" not in content.arrays:
        raise InputError("-show illumination needs an image from `migrate -method kirchhoff`")
    norms = content.arrays["illumination"]
    decades = np.log10(np.where(norms > 0, norms / norms.max(), np.nan))
    return Panel(
        "illumination",
        decades,
        content.grid,
        "log₁₀ diag(BᵀB)",
        {"cmap": SEQUENTIAL, "vmin": -6, "vmax": 0},
    )


def draw_migration(content: object, view: View) -> Figure:
    """Return the gathers, the convergence or the L-curve."""
    if isinstance(content, Migration):
        if view.show == "gathers" and content.by_source is not None:
            return _draw_gathers(content, view)
        if view.show == "convergence" and "history" in content.tables:
            return _draw_history(content.tables["history"])
        if view.show == "l_curve" and "l_curve" in content.tables:
            return _draw_l_curve(content.tables["l_curve"])
    raise InputError(
        f"-show {view.show} needs an image from `migrate` with {NEEDS[view.show or '']}"
    )


def _draw_gathers(content: Migration, view: View) -> Figure:
    """Each gather has every source's image under one point. In the right model, its events are flat."""
    assert content.by_source is not None
    assert content.positions is not None
    grid = content.grid
    order = np.argsort(content.positions[:, 0], kind="stable")
    sources, label = line_axis(content.positions, order, "source")
    if len(np.unique(sources)) < len(sources) or label.endswith("number"):
        sources, label = np.arange(len(order), dtype=float), "source, by x"
    order, sources = order[np.argsort(sources)], np.sort(sources)
    places = view.profiles or grid.origin[0] + grid.extent[0] * np.arange(1, 6) / 6
    if len(places) > 12:
        raise InputError(f"-profiles lists {len(places)} positions; give at most 12")
    figure = new_figure(1 + 1.8 * len(places), 4.5)
    size, unit = length_unit(grid)
    cells = figure.subplots(1, len(places), sharey=True, squeeze=False)[0]
    depths = grid.coordinates(-1) / size
    for axes, x in zip(cells, places, strict=True):
        gather = content.by_source[(order, *well(grid, x, view))].T
        first = grid.first_ground_rows[well(grid, x, view)]
        scale = signed_scale(gather[first:], view.clip)
        gather = np.where(np.arange(len(gather))[:, None] < first, np.nan, gather)
        draw_table(axes, sources, depths, gather, **view.coloured({"cmap": GATHER} | scale))
        if grid.surface is not None:
            axes.axhline(grid.surface[well(grid, x, view)] / size, color="black", linewidth=0.9)
        axes.set_title(f"x = {x / size:.4g} {unit}", fontsize=10)
        axes.set(xlabel=label)
    cells[0].set(ylabel=f"depth ({unit})", ylim=depths[[-1, 0]])
    return figure


def _draw_history(history: dict) -> Figure:
    figure = new_figure(4 * len(history), 3.5)
    labels = {"residual": "residual / the data's norm", "estimate": "error estimate"}
    for axes, (name, column) in zip(
        figure.subplots(1, len(history), squeeze=False)[0], history.items(), strict=True
    ):
        axes.semilogy(column)
        axes.set(xlabel="iteration", ylabel=labels.get(name, name))
        axes.grid(alpha=0.3)
    return figure


def _draw_l_curve(curve: dict) -> Figure:
    figure = new_figure(6, 4.5)
    axes = figure.subplots()
    points = np.array([curve["residual"], curve["roughness"]])
    axes.loglog(*points, ".-")
    axes.plot(*points[:, curve["is_corner"]], "o", color="red", label="corner")
    for alpha, point in zip(curve["tikhonov"], points.T, strict=True):
        axes.annotate(f"  {alpha:g}", point, fontsize=8)
    axes.set(xlabel="residual / the data's norm", ylabel="‖L r‖")
    axes.legend()
    return figure
