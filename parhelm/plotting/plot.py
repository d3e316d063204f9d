"""Choosing the picture for any of parhelm's values."""

import re

import numpy as np
from matplotlib.figure import Figure

from parhelm.core.arrays import Array
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.grid import Grid
from parhelm.core.model import UNITS, Gradient, Image, Model
from parhelm.core.records import Snapshots
from parhelm.core.results import Inversion, Spectrum, Wavefield
from parhelm.core.survey import Survey
from parhelm.io.writing import Content, OnGrid
from parhelm.plotting.canvas import DIVERGING, SEQUENTIAL, View, signed_scale, unit_for
from parhelm.plotting.convergence import draw_convergence
from parhelm.plotting.gathers import draw_data, draw_records, draw_survey
from parhelm.plotting.migration import draw_migration, illumination_panel, source_image
from parhelm.plotting.sections import Panel, draw_panels
from parhelm.plotting.spectra import draw_spectrum

MOST_SNAPSHOTS = 6


def plot(
    content: Content | Wavefield,
    view: View | None = None,
    *,
    reference: Content | None = None,
    start: Model | None = None,
    survey: Survey | None = None,
) -> Figure:
    """Return a Matplotlib figure of a model, image, gradient, survey, data, records or snapshots.

    `reference` is the true model, or the observed data or records; it is drawn with the
    difference. `start` is an inversion's starting model. `survey` is drawn over a model.
    """
    view = view or View()
    figure = _draw(content, view, reference, start, survey)
    if view.title:
        figure.suptitle(
            re.sub(r"[\x00-\x09\x0b-\x1f\ud800-\udfff]", " ", view.title), parse_math=False
        )
    return figure


def _draw(
    content: Content | Wavefield,
    view: View,
    reference: Content | None,
    start: Model | None,
    survey: Survey | None,
) -> Figure:
    if isinstance(content, Spectrum):
        return draw_spectrum(content)
    if view.show in ("gathers", "l_curve") or (
        view.show == "convergence" and isinstance(content, Image)
    ):
        return draw_migration(content, view)
    if view.show == "convergence":
        if not isinstance(content, Inversion):
            raise InputError("-show convergence needs the output of `invert`, which has a history")
        return draw_convergence(content.history)
    if isinstance(content, Model | Inversion):
        return _draw_models(content, view, reference, start, survey)
    if isinstance(content, Image | Gradient | Wavefield | Snapshots):
        panels = _signed_panels(content, view, reference)
        return draw_panels(panels, view, survey, panels)
    if isinstance(content, Survey) or view.show == "survey":
        return draw_survey(content if isinstance(content, Survey) else content.survey)
    if isinstance(content, Data):
        if not isinstance(reference, Data | None):
            raise InputError("frequency data can only be compared with data or records")
        return draw_data(content, reference, view)
    if isinstance(reference, OnGrid | Survey | Data | Snapshots | Spectrum):
        raise InputError("records can only be compared with records")
    return draw_records(content, reference, view)


def _signed(name: str, values: Array, grid: Grid, label: str, view: View) -> Panel:
    if values.ndim > grid.ndim:
        values, label = values[..., -1], label.replace("pressure", "vertical displacement")
    return Panel(name, values, grid, label, {"cmap": DIVERGING} | signed_scale(values, view.clip))


def _signed_panels(
    content: Image | Gradient | Wavefield | Snapshots, view: View, reference: Content | None
) -> list[Panel]:
    grid = content.grid
    if isinstance(content, Wavefield):
        place = ", ".join(f"{x:g}" for x in content.position)
        return [
            _signed(
                f"{content.frequency:g} Hz, source at ({place}) m",
                content.values.real,
                grid,
                "pressure, real part",
                view,
            )
        ]
    if isinstance(content, Snapshots):
        source = view.source or 0
        if source >= len(content.values):
            raise InputError(
                f"there is no source {source}; they run from 0 to {len(content.values) - 1}"
            )
        size, unit = unit_for(content.times.max(), "s")
        shown = np.unique(np.linspace(0, len(content.times) - 1, MOST_SNAPSHOTS).round()).astype(
            int
        )
        return [
            _signed(
                f"t = {content.times[i] / size:g} {unit}",
                content.values[source, i],
                grid,
                "pressure",
                view,
            )
            for i in shown
        ]
    if isinstance(content, Gradient):
        return [_signed(f"gradient, misfit {content.misfit:.4g}", content.vp, grid, "∂J/∂vp", view)]
    name = "image"
    if view.show == "illumination":
        return [illumination_panel(content)]
    if view.source is not None:
        name, content = f"image of source {view.source}", source_image(content, view.source)
    panels = [_signed(name, content.values, grid, "amplitude", view)]
    if reference is None:
        return panels
    if not isinstance(reference, Image) or reference.grid != grid:
        raise InputError("an image can only be compared with an image on the same grid")
    difference = _signed(
        "image − reference", content.values - reference.values, grid, "amplitude", view
    )
    return [_signed("reference", reference.values, grid, "amplitude", view), *panels, difference]


def _draw_models(
    content: Model | Inversion,
    view: View,
    reference: Content | None,
    start: Model | None,
    survey: Survey | None,
) -> Figure:
    is_result = isinstance(content, Inversion) or start is not None
    model = content.model if isinstance(content, Inversion) else content
    reference = reference.model if isinstance(reference, Inversion) else reference
    if not isinstance(reference, Model | None):
        raise InputError("a model can only be compared with a model")
    names = ("true", "starting", "recovered") if is_result else ("reference", "starting", "model")
    models = {
        name: m for name, m in zip(names, (reference, start, model), strict=True) if m is not None
    }
    if len({other.grid.ndim for other in models.values()}) > 1:
        raise InputError("a 2D model cannot be compared with a 3D one")
    parameters = (
        [view.parameter]
        if view.parameter
        else list(model.parameters)
        if len(models) == 1
        else ["vp"]
    )

    panels = []
    for parameter in parameters:
        if missing := [name for name, other in models.items() if parameter not in other.parameters]:
            raise InputError(f"the {missing[0]} file has no {parameter}")
        arrays = {name: other.parameters[parameter] for name, other in models.items()}
        limits = (
            next(iter(arrays.values()))
            if reference is not None
            else np.concatenate([a.ravel() for a in arrays.values()])
        )
        if not np.ptp(limits):
            limits = np.concatenate([values.ravel() for values in arrays.values()])
        colours = {"cmap": SEQUENTIAL, "vmin": limits.min(), "vmax": limits.max()}
        label = f"{parameter} ({UNITS[parameter]})" if UNITS[parameter] else "Q"
        for name, values in arrays.items():
            panels.append(
                Panel(name if len(models) > 1 else "", values, models[name].grid, label, colours)
            )
    wells = panels[: len(models)]
    if reference is not None and reference.grid == model.grid:
        difference = panels[-1].values - panels[0].values
        share = np.linalg.norm(difference) / (np.linalg.norm(panels[0].values) or 1)
        name = f"{names[2]} − {names[0]}: {share:.2%} of its norm"
        panels.append(_signed(name, difference, model.grid, panels[0].label, view))
    return draw_panels(panels, view, survey, wells)
