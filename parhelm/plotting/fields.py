"""Panels of values that have both signs: images, gradients, wavefields and snapshots."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from parhelm.core.arrays import Array
from parhelm.core.components import checked_components, component_indices
from parhelm.core.data import find_frequencies
from parhelm.core.errors import InputError, require_source
from parhelm.core.grid import Grid, axis_names
from parhelm.core.model import Gradient, Image
from parhelm.core.parameters import PARAMETERS
from parhelm.core.records import Snapshots
from parhelm.core.results import Wavefield, Wavefields
from parhelm.plotting.canvas import DIVERGING, View, signed_scale, unit_for
from parhelm.plotting.components import preferred, quantity
from parhelm.plotting.image_gain import gained_image
from parhelm.plotting.migration import illumination_panel, source_image
from parhelm.plotting.sections import Panel, shown_values

MOST_SNAPSHOTS = 6


def signed_panel(name: str, values: Array, grid: Grid, label: str, view: View) -> Panel:
    """Return a panel whose colours are even about zero. Of a vector, it shows one component."""
    held = tuple(axis_names(grid.ndim)) if values.ndim > grid.ndim else ("p",)
    component = preferred(checked_components(view.components, 3) or held)
    (column,) = component_indices(held, (component,), "the wavefield")
    if values.ndim > grid.ndim:
        values = values[..., column]
        label = label.replace("pressure", quantity(component, "displacement"))
    if view.gain not in (None, "none"):
        values = gained_image(values, grid, view.gain, view)
        label += f", with -gain {view.gain}"
    scale = signed_scale(shown_values(values, grid, view), view.clip)
    return Panel(name, values, grid, label, view.coloured({"cmap": DIVERGING} | scale))


def residual_panel(name: str, values: Array, grid: Grid, label: str, view: View) -> Panel:
    """Return the panel of a difference, on a scale of its own."""
    return signed_panel(
        name, values, grid, label, replace(view, colour_map=None, colour_range=None)
    )


def _source(count: int, view: View) -> int:
    require_source(view.source or 0, count)
    return view.source or 0


def snapshot_panels(content: Snapshots, view: View, shown: Iterable[int]) -> list[Panel]:
    """Return one source's snapshots at the times of some indices."""
    values = content.values[_source(len(content.values), view)]
    size, unit = unit_for(content.times.max(), "s")
    return [
        signed_panel(
            f"t = {content.times[i] / size:g} {unit}", values[i], content.grid, "pressure", view
        )
        for i in shown
    ]


def _one_wavefield(content: Wavefields, view: View) -> Wavefield:
    wanted = np.array([view.frequency or content.frequencies[0]])
    row = find_frequencies(content.frequencies, wanted, "the wavefields")[0]
    source = _source(len(content.positions), view)
    field = content.values[row, source]
    return Wavefield(field, content.grid, content.frequencies[row], content.positions[source])


def _gradient_panels(gradient: Gradient, view: View) -> list[Panel]:
    """Return a panel for each parameter of a gradient, or for the one that is chosen."""
    title = f"gradient, misfit {gradient.misfit:.4g}"
    panels = []
    for name in [view.parameter] if view.parameter else gradient.parameters:
        label = f"∂J/∂{PARAMETERS[name].symbol or name}"
        panels.append(signed_panel(title, gradient.of(name), gradient.grid, label, view))
    return panels


def signed_panels(
    content: Image | Gradient | Wavefield | Wavefields | Snapshots, view: View, reference: object
) -> list[Panel]:
    """Return the panels of an image and any reference, a gradient, a wavefield or snapshots."""
    grid = content.grid
    if isinstance(content, Wavefields):
        content = _one_wavefield(content, view)
    if isinstance(content, Wavefield):
        place = ", ".join(f"{x:g}" for x in content.position)
        return [
            signed_panel(
                f"{content.frequency:g} Hz, source at ({place}) m",
                content.values.real,
                grid,
                "pressure, real part",
                view,
            )
        ]
    if isinstance(content, Snapshots):
        shown = np.linspace(0, len(content.times) - 1, MOST_SNAPSHOTS).round().astype(int)
        return snapshot_panels(content, view, np.unique(shown))
    if isinstance(content, Gradient):
        return _gradient_panels(content, view)
    name = "image"
    if view.show == "illumination":
        return [illumination_panel(content)]
    if view.gain is None and reference is None and getattr(content, "method", "") == "rtm":
        view = replace(view, gain="reflectors")
    if view.source is not None:
        name = f"image of source {view.source}"
        content = source_image(content, view.source)
    panels = [signed_panel(name, content.values, grid, "amplitude", view)]
    if reference is None:
        return panels
    if not isinstance(reference, Image) or reference.grid != grid:
        raise InputError("an image can only be compared with an image on the same grid")
    difference = residual_panel(
        "image − reference", content.values - reference.values, grid, "amplitude", view
    )
    return [
        signed_panel("reference", reference.values, grid, "amplitude", view),
        *panels,
        difference,
    ]
