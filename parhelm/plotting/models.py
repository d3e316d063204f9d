"""Pictures of a model, alone or beside the true and the starting one."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parhelm.core.arrays import RealArray
from parhelm.core.directions import turn_between
from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.parameters import PARAMETERS, VELOCITY_UNITS, Parameter
from parhelm.core.results import Inversion
from parhelm.core.survey import Survey
from parhelm.plotting.canvas import DIVERGING, SEQUENTIAL, View
from parhelm.plotting.fields import residual_panel
from parhelm.plotting.sections import Panel, draw_panels, shown_values

CYCLIC = "twilight"
STRAY_SHARE = 0.01
"""Values of the other sign that span under this part of the range are taken for rounding."""


def draw_models(
    content: Model | Inversion,
    view: View,
    reference: object,
    start: Model | None,
    survey: Survey | None,
) -> Figure:
    """Return each parameter of a model; in a comparison, those in which the models differ."""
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
    models = _under_one_surface(models)
    model = models[names[2]]
    parameters = list(model.parameters)
    if view.parameter:
        parameters = [view.parameter]
    elif len(models) > 1:
        parameters = [name for name in parameters if _differs(name, model, models)] or ["vp"]
    if view.colour_range:  # One range cannot serve several parameters.
        parameters = parameters[:1]

    panels = []
    wells = []
    for parameter in parameters:
        compared = compared_panels(parameter, models, view, scale_by_first=reference is not None)
        panels += compared
        is_velocity = PARAMETERS[parameter].file_units is VELOCITY_UNITS
        if len(models) > 1 or parameter == parameters[0] or is_velocity:
            wells.append(compared)
        if reference is not None and reference.grid == model.grid:
            difference, size = _difference(PARAMETERS[parameter], compared[0], compared[-1])
            name = f"{names[2]} − {names[0]}: {size}"
            panels.append(residual_panel(name, difference, model.grid, compared[0].label, view))
    return draw_panels(panels, view, survey, wells)


def _difference(parameter: Parameter, reference: Panel, other: Panel) -> tuple[RealArray, str]:
    """Return how far a parameter lies from a `reference` in the ground, and words for the size of that."""
    is_ground = other.grid.is_ground() & reference.grid.is_ground()
    if parameter.period:
        difference = is_ground * turn_between(reference.values, other.values, parameter.period)
    else:
        difference = is_ground * (other.values - reference.values)
    norm = np.linalg.norm(reference.values[is_ground])
    if parameter.period or not norm:
        rms = np.sqrt(np.mean(difference[is_ground] ** 2))
        return difference, f"rms {rms:.3g} {parameter.unit}".strip()
    return difference, f"{np.linalg.norm(difference) / norm:.2%} of its norm"


def _colours(parameter: Parameter, values: RealArray) -> dict[str, Any]:
    """Return the scale for some values: cyclic for angles that go round, and even about 0 for signs."""
    least, greatest = values.min(), values.max()
    period = parameter.period
    if period and greatest - least > 0.75 * period:
        first = period / 2 * round((least + greatest) / period - 1)
        return {"cmap": CYCLIC, "vmin": first, "vmax": first + period}
    if min(-least, greatest) > STRAY_SHARE * (greatest - least):
        size = max(-least, greatest)
        return {"cmap": DIVERGING, "vmin": -size, "vmax": size}
    return {"cmap": SEQUENTIAL, "vmin": least, "vmax": greatest}


def _under_one_surface(models: dict[str, Model]) -> dict[str, Model]:
    """Return the models, of which one that has no surface takes that of another on its grid."""
    grids = [model.grid for model in reversed(models.values()) if model.surface is not None]
    shared = {}
    for name, model in models.items():
        same = [grid for grid in grids if model.surface is None and grid == model.grid]
        shared[name] = model.replace(surface=same[0].surface) if same else model
    return shared


def _differs(parameter: str, model: Model, models: dict[str, Model]) -> bool:
    """Return whether all the models hold a parameter, and one differs by more than rounding."""
    if any(parameter not in other.parameters for other in models.values()):
        return False
    values = model.parameters[parameter]
    is_ground = model.grid.is_ground()
    for other in models.values():
        others = other.parameters[parameter]
        # On different grids, the ranges are compared.
        if other.grid == model.grid:
            compared = values[is_ground], others[is_ground]
        else:
            compared = _ends(values[is_ground]), _ends(others[other.grid.is_ground()])
        if not np.allclose(*compared, rtol=1e-5, atol=0):
            return True
    return False


def _ends(values: RealArray) -> RealArray:
    return np.array([values.min(), values.max()])


def compared_panels(
    parameter: str, models: dict[str, Model], view: View, *, scale_by_first: bool
) -> list[Panel]:
    """Return one parameter of each model, on one colour scale."""
    if missing := [name for name, other in models.items() if parameter not in other.parameters]:
        raise InputError(f"the {missing[0]} file has no {parameter}")
    arrays = {name: other.parameters[parameter] for name, other in models.items()}
    in_ground = [shown_values(values, models[name].grid, view) for name, values in arrays.items()]
    limits = in_ground[0]
    if not (scale_by_first and np.ptp(limits)):
        limits = np.concatenate(in_ground)
    colours = _colours(PARAMETERS[parameter], limits)
    label = PARAMETERS[parameter].label
    if colours["cmap"] == CYCLIC:
        first, last = colours["vmin"], colours["vmax"]
        arrays = {name: first + (v - first) % (last - first) for name, v in arrays.items()}
        colours["interpolation_stage"] = "rgba"  # Blending 359° with 1° would draw a line of 180°.
    colours = view.coloured(colours)
    return [
        Panel(name if len(models) > 1 else "", values, models[name].grid, label, colours)
        for name, values in arrays.items()
    ]
