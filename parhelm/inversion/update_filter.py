"""How an inversion's updates are correlated: from node to node, and between the parameters.

The filter is symmetric and positive, and acts as the optimiser's preconditioner. It steers the search
towards smooth models, but leaves the misfit and its minima alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from parhelm.core.arrays import RealArray
from parhelm.core.boxes import grown, overlap, whole_box, within
from parhelm.core.errors import InputError
from parhelm.core.grid import per_axis
from parhelm.inversion.layers import Filter, Layers, within_ground
from parhelm.inversion.unknowns import Unknowns
from parhelm.linalg.linear_map import smoothing
from parhelm.runtime.divided_model import DividedModel
from parhelm.runtime.options import Settings, option
from parhelm.runtime.slabs import Slabs

REACH = 4.0
"""A Gaussian is cut off at this many standard deviations."""
FAR_WEIGHT = 2.0


@dataclass(frozen=True, kw_only=True)
class Smoothing(Settings):
    """How the updates are smoothed."""

    parameter_correlation: float = option(
        0.0, "how far the parameters are expected to rise and fall together, under 1", at_least=0
    )
    gradient_smoothing: tuple[float, ...] | None = option(
        None, "the updates' Gaussian, in wavelengths: one, or one an axis", at_least=0, at_most=1e6
    )
    local_smoothing: bool = option(
        False, "count those in the slowest wave at each depth, not in the mean P wave"
    )
    layering: float | None = option(
        None,
        "the ground changes this many times faster downwards than sideways; smoothing and "
        "penalties then carry layers sideways",
        at_least=1,
        at_most=1000,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.parameter_correlation >= 1:
            raise InputError("-parameter_correlation must be less than 1")
        if self.local_smoothing and self.gradient_smoothing is None:
            raise InputError("-local_smoothing needs -gradient_smoothing, such as 0.3,0.1")


def mean_wavelength(model: DividedModel, frequency: float) -> float:
    """Return that of the P wave. Collective."""
    return model.ground_mean(model.parts["vp"]) / frequency


def update_filter(
    unknowns: Unknowns, model: DividedModel, settings: Smoothing, frequency: float, is_flat: bool
) -> Filter | None:
    """Return the filter for a stage that starts from `model` and goes up to `frequency`. Collective.

    If it `is_flat`, the updates vary only with the depth below the ground.
    """
    if not (settings.gradient_smoothing or settings.parameter_correlation or is_flat):
        return None
    grid, shared = unknowns.start.grid, settings.parameter_correlation
    widths = per_axis("-gradient_smoothing", np.array(settings.gradient_smoothing or 0), grid.ndim)
    cells = np.divide(widths, grid.spacing)
    layers = Layers(model)
    if settings.local_smoothing:
        wavelengths = layers.means(_slowest_speeds(model, unknowns.names)) / frequency
        smooth = _graded(unknowns.slabs, cells, wavelengths)
    else:
        wavelength = mean_wavelength(unknowns.start, frequency)
        smooth = _gaussian(unknowns.slabs, cells * wavelength, settings.layering)

    if is_flat or settings.local_smoothing:
        in_space = layers.following(smooth, is_flat)
    else:
        in_space = within_ground(model, smooth)

    signs = np.sign(unknowns.slopes(np.ones_like(unknowns.weights)))  # Q falls as its x rises.

    def correlated(x: RealArray) -> RealArray:
        mixed = (1 - shared) * x + shared * signs * (signs * x).sum(axis=0)
        return np.array([in_space(row) for row in mixed])

    return correlated


def _gaussian(slabs: Slabs, cells: RealArray, layering: float | None) -> Filter:
    """Return a Gaussian of so many `cells`, plus one that is `layering` times as wide sideways."""
    # Twice the narrower Gaussian, so that the filter is positive however it is truncated.
    near = smoothing(slabs, cells / 2**0.5)
    if layering is None:
        return lambda values: near(near(values))
    far = smoothing(slabs, np.r_[layering * cells[:-1], cells[-1]] / 2**0.5)
    return lambda values: near(near(values)) + FAR_WEIGHT * far(far(values))


def _slowest_speeds(model: DividedModel, names: tuple[str, ...]) -> RealArray:
    """Return the speed at each node: that of shear waves, if vs is among the fitted `names`."""
    speeds = model.parts["vp"]
    if "vs" in names:
        speeds = np.where(model.parts["vs"] > 0, model.parts["vs"], speeds)
    return speeds


def _graded(slabs: Slabs, cells: RealArray, wavelengths: RealArray) -> Filter:
    """Return a Gaussian that is `cells` wide along each axis for each metre of the `wavelengths`.

    It is S Sᵀ, the covariance of a random field whose variance falls in proportion as the wavelength
    grows. S is the narrower Gaussian. A deep node's wide Gaussian gathers much of the gradient, which
    makes up for the weakness of the waves there.
    """
    widths = np.maximum(np.outer(wavelengths, cells) / 2**0.5, 1e-3)
    across = np.minimum(widths[:, :-1], slabs.shape[:-1])
    rows = np.arange(len(wavelengths))
    down = np.exp(-0.5 * ((rows[:, None] - rows) / widths[:, -1:]) ** 2)
    down /= np.linalg.norm(down, axis=1, keepdims=True)
    down *= np.sqrt(np.prod(np.maximum(across, 0.3), axis=1))  # What smoothing across takes away.
    down *= np.sqrt(wavelengths.min() / wavelengths)[:, None]
    box = overlap(grown(slabs.box, 2 * int(REACH * across[:, 0].max() + 1)), whole_box(slabs.shape))

    def smoothed(values: RealArray) -> RealArray:
        nearby = slabs.fetch(values @ down, box).copy()
        for row, sigma in enumerate(across):
            for _ in range(2):
                nearby[..., row] = ndimage.gaussian_filter(nearby[..., row], sigma, truncate=REACH)
        return nearby[within(slabs.box, box)] @ down.T

    return smoothed
