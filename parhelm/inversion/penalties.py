"""What an inversion adds to its misfit to prefer some models: Tikhonov, total variation, a prior.

The roughness of the unknowns x is g = λ ∇(x − prior), their change over one wavelength λ. The penalty
is the mean over the nodes of

    ½ a |g|² + b (√(|g|² + ε²) − ε) + ½ c (x − prior)².

The first term is Tikhonov's, which favours smooth models. The second is the total variation, which
allows sharp steps; ε rounds off its corner at g = 0, so that it has a Hessian. The third keeps x near
the prior. The weights a, b and c are the fields of `Regularization`. Nodes above a surface do not
count, nor do the differences that reach them.
"""

from dataclasses import dataclass

import numpy as np

from parhelm.core.arrays import RealArray
from parhelm.inversion.unknowns import Unknowns
from parhelm.linalg.linear_map import differences
from parhelm.runtime.options import Settings, option

ROUNDING = 0.01
"""Total variation is rounded off under this relative change in a wavelength."""


@dataclass(frozen=True, kw_only=True)
class Regularization(Settings):
    """Weights of penalties, relative to a stage's first misfit."""

    tikhonov: float = option(
        0.0, "weight of the mean square of the relative change in a wavelength", at_least=0
    )
    total_variation: float = option(0.0, "weight of the mean size of that change", at_least=0)
    prior_weight: float = option(
        0.0, "weight of the mean square of the relative distance from the prior", at_least=0
    )
    penalise_change: bool = option(False, "take the starting model as the prior")


class Penalty:
    """`size` times the mean of the module's three terms over the nodes. Collective.

    Without a prior, g is of x itself, and the distance is from the starting model. The change sideways
    counts `layering` times.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        prior: RealArray | None,
        settings: Regularization,
        wavelength: float,
        size: float,
        layering: float | None = None,
    ) -> None:
        grid = unknowns.start.grid
        if settings.penalise_change:
            prior = unknowns.vector(unknowns.start)
        self._slabs = unknowns.slabs
        self._settings = settings
        self._is_ground = unknowns.start.is_ground
        self._factor = size / self._slabs.total(self._is_ground)
        self._reference = 0 if prior is None else prior
        self._prior = unknowns.vector(unknowns.start) if prior is None else prior
        self._differences = differences(self._slabs, 1, range(grid.ndim))
        cells = wavelength / np.array(grid.spacing)
        cells[:-1] *= layering or 1
        self._cells_per_wavelength = cells.reshape(-1, *[1] * grid.ndim)
        if grid.surface is not None:
            stays_in_ground = self._differences.forward(1.0 * self._is_ground) == 0
            self._cells_per_wavelength = self._cells_per_wavelength * (
                self._is_ground & stays_in_ground
            )

    def _slopes(self, x: RealArray) -> RealArray:
        """Return λ ∇x, shaped (parameters, axes, *slab)."""
        cells = self._cells_per_wavelength
        return np.array([cells * self._differences.forward(row) for row in x])

    def _slopes_adjoint(self, slopes: RealArray) -> RealArray:
        """Apply the transpose of `_slopes`."""
        cells = self._cells_per_wavelength
        return np.array([self._differences.adjoint(cells * row) for row in slopes])

    def _roughness(self, x: RealArray) -> tuple[RealArray, RealArray]:
        """Return g, and its rounded length √(|g|² + ε²)."""
        slopes = self._slopes(x - self._reference)
        squares = (slopes**2).sum(axis=1, keepdims=True)
        return slopes, np.sqrt(squares + ROUNDING**2)

    def evaluate(self, x: RealArray) -> tuple[float, RealArray]:
        """Return the value and its gradient."""
        settings = self._settings
        total = self._slabs.total
        slopes, lengths = self._roughness(x)
        from_prior = self._is_ground * (x - self._prior)
        value = (
            settings.tikhonov * total(slopes**2) / 2
            + settings.total_variation * total(lengths - ROUNDING)
            + settings.prior_weight * total(from_prior**2) / 2
        )
        diffusivity = settings.tikhonov + settings.total_variation / lengths
        gradient = self._slopes_adjoint(diffusivity * slopes) + settings.prior_weight * from_prior
        return self._factor * value, self._factor * gradient

    def hessian(self, x: RealArray, direction: RealArray) -> RealArray:
        """Return the Hessian times a direction."""
        settings = self._settings
        slopes, lengths = self._roughness(x)
        change = self._slopes(direction)
        # The length of g has almost no curvature along g, so that part of the change drops out.
        overlap = (slopes * change).sum(axis=1, keepdims=True)
        across = change - slopes * overlap / lengths**2
        flux = settings.tikhonov * change + settings.total_variation * across / lengths
        to_prior = settings.prior_weight * self._is_ground * direction
        return self._factor * (self._slopes_adjoint(flux) + to_prior)
