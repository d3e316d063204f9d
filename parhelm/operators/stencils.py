"""Finite-difference stencils for −∇·(b∇p) − b k² p, with b = 1/ρ.

A stencil is a sum of terms c(k²) Dᵀ b D, where D is a product of first differences along some
axes. In a uniform medium a difference over one cell contributes t = (2 sin(ξh/2)/h)² to the symbol.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial

from parhelm.core.arrays import Array, RealArray

Coefficient = Callable[[Array], Array]


@dataclass(frozen=True)
class Term:
    """One c(k²) Dᵀ b D. D differences over `steps[i]` cells along each axis i where that is not 0.

    `slope` is dc/dk², or None where c is constant. A term of a boundary condition acts only on
    the end planes of the axes in `faces`.
    """

    steps: tuple[int, ...]
    coefficient: Coefficient
    slope: Coefficient | None
    faces: tuple[int, ...] = ()


@dataclass(frozen=True)
class Stencil:
    """A stencil's reach, and the points a wavelength that it wants and that it needs.

    `weights` combines second differences over 1, 2, … cells; the compact stencil has none.
    `flux` holds the series in (kh)² of the symbol's slope along an axis, relative to 2k.
    """

    name: str
    weights: tuple[float, ...]
    default_points: float
    good_points: float
    least_points: float
    flux: tuple[float, ...]

    @property
    def is_compact(self) -> bool:
        return not self.weights

    @property
    def radius(self) -> int:
        return len(self.weights) or 1

    def offsets(self, ndim: int) -> list[tuple[int, ...]]:
        """Return the offsets of a node's neighbours and itself, in the order of the unknowns."""
        box = itertools.product(range(-self.radius, self.radius + 1), repeat=ndim)
        return [offset for offset in box if self.is_compact or np.count_nonzero(offset) <= 1]

    def terms(self, spacing: tuple[float, ...]) -> list[Term]:
        """Return the terms on a grid of this `spacing`."""
        ndim = len(spacing)
        if self.is_compact:
            return _compact_terms(spacing)
        terms = [_polynomial_term((0,) * ndim, [0, -1], 1.0)]
        for axis, (index, weight) in itertools.product(range(ndim), enumerate(self.weights)):
            steps = tuple((index + 1) * (other == axis) for other in range(ndim))
            terms.append(_polynomial_term(steps, [weight], 1.0))
        return terms

    def point_response(self, angle: RealArray) -> RealArray:
        """Return the filter, of ξh along one axis, that gives sources and receivers true amplitude."""
        return _compact_response(angle) if self.is_compact else np.ones_like(angle)


STENCILS = {
    stencil.name: stencil
    for stencil in (
        Stencil("compact", (), 5, 4, 3.4, (1, -1 / 12, 7.9e-4, -2.1e-4, 2.5e-5)),
        Stencil("2", (1,), 30, 20, 5, (1, -1 / 8, -1 / 128, -1 / 1024)),
        Stencil("4", (4 / 3, -1 / 3), 12, 10, 4, (1, 0, -1 / 36)),
        Stencil("6", (3 / 2, -3 / 5, 1 / 10), 8, 6, 3.7, (1, 0, 0, -1 / 160)),
        Stencil("8", (8 / 5, -4 / 5, 8 / 35, -1 / 35), 7, 5, 3.4, (1, 0, 0, 0, -1 / 700)),
    )
}


def _polynomial_term(steps: tuple[int, ...], series: Array | list[float], area: float) -> Term:
    """Return the term whose coefficient is a power series in k² `area`."""

    def horner(powers: Array) -> Coefficient:
        def evaluate(k2: Array) -> Array:
            value = np.full_like(k2, powers[-1])
            for power in powers[-2::-1]:
                value *= k2
                value += power
            return value

        return evaluate

    powers = np.asarray(series) * area ** np.arange(len(series))
    slope = horner(Polynomial(powers).deriv().coef) if len(powers) > 1 else None
    return Term(steps, horner(powers), slope)


def _compact_response(angle: RealArray) -> RealArray:
    """The θ² term is Numerov's. The others make the amplitude the same in every direction."""
    return np.exp(-(angle**2) / 24 - 1.34e-3 * angle**4 - 1.66e-4 * angle**6)


def _compact_terms(spacing: tuple[float, ...]) -> list[Term]:
    h = max(spacing)
    series = _fit_compact(tuple(round(step / h, 12) for step in spacing))
    return [
        _polynomial_term(steps, row * h ** (2 * sum(steps) - 2), h**2)
        for steps, row in series.items()
    ]


@cache
def _fit_compact(spacing: tuple[float, ...]) -> dict[tuple[int, ...], RealArray]:
    """Return each term's coefficient as a series in k², on a grid whose largest spacing is 1.

    The symbol P(ξ) is fitted, over all directions and down to 3.3 points a wavelength, to vanish at
    |ξ| = k, which gives the phase speed, and to have the slope 2k q² there, which gives the
    amplitude under the point filter q. A series also serves complex k, and has an exact derivative.
    """
    degree, amplitude_weight = 6, 0.02
    ndim, steps = len(spacing), np.array(spacing)
    k = 2 * np.pi / 3.3 * np.sin(np.linspace(0.05, np.pi / 2, 24))[:, None]
    directions = _directions(ndim)
    angles = k[..., None] * directions * steps
    t = (2 * np.sin(angles / 2) / steps) ** 2
    log_slope = directions * steps / np.tan(angles / 2)
    response = _compact_response(angles).prod(axis=-1) ** 2

    subsets = list(itertools.product((0, 1), repeat=ndim))
    unknowns = [(s, n + (not any(s))) for s in subsets for n in range(degree + 1)]
    symbols = np.stack([(t**s).prod(axis=-1) * k ** (2 * n) for s, n in unknowns], axis=-1)
    slopes = symbols * np.stack([log_slope @ s for s, _ in unknowns], axis=-1)
    # The misfit that cannot be removed grows as k⁴ or faster; unweighted, it would spoil small k.
    weight = (1 / (1e-3 + k**4) * np.ones_like(response))[..., None]
    phase_rows = weight * symbols / k[..., None] ** 2
    amplitude_rows = amplitude_weight * weight * slopes / (2 * k * response)[..., None]
    matrix = np.concatenate([phase_rows, amplitude_rows]).reshape(-1, len(unknowns))
    target = np.concatenate([0 * weight, amplitude_weight * weight]).ravel()

    # As k → 0 the stencil must be −∇² − k² exactly.
    limit = np.array([{(0, 1): -1.0, (1, 0): 1.0}.get((sum(s), n), 0.0) for s, n in unknowns])
    fitted = limit.copy()
    free = limit == 0
    fitted[free] = np.linalg.lstsq(matrix[:, free], target - matrix @ limit, rcond=1e-11)[0]
    rows = fitted.reshape(len(subsets), -1)
    return {s: row if any(s) else np.r_[0, row] for s, row in zip(subsets, rows, strict=True)}


def _directions(ndim: int) -> RealArray:
    """Return unit vectors spread over one quadrant or octant, alike for every axis."""
    azimuth = (np.arange(8) + 0.5) * np.pi / 16
    if ndim == 2:
        return np.stack([np.cos(azimuth), np.sin(azimuth)], axis=-1)
    height, azimuth = (mesh.ravel() for mesh in np.meshgrid((np.arange(6) + 0.5) / 6, azimuth))
    radius = np.sqrt(1 - height**2)
    octant = np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height], axis=-1)
    return np.concatenate([np.roll(octant, shift, axis=1) for shift in range(3)])
