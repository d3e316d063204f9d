"""The contrast's update in contrast source inversion, under a regularizing factor.

The cost is multiplied by a measure of χ's roughness that is 1 at the last χ. So the penalty's weight
is the cost itself, and falls as the data are fitted.
"""

from dataclasses import dataclass

import numpy as np

from parhelm.core.arrays import Array, RealArray

INNER = 12
DUAL_STEPS = 20
STRENGTH, EDGE = 8.0, 0.3
"""The total variation's weight; and the part of the largest χ over which a step costs less than its size."""
MOST_EXPONENT, MOST_RAISED_WEIGHT = 8.0, 1e-2
"""Han's factor is raised to at most this power, and only until its weight is this."""


def ground_links(is_ground: Array) -> Array:
    """Return which differences, shaped (axes, *nodes), join two nodes that are not above the surface."""
    return is_ground & (_slopes(1.0 * is_ground) == 0)


def _slopes(values: RealArray, links: Array | bool = True) -> RealArray:
    steps = [
        np.diff(values, axis=axis, append=values.take([-1], axis)) for axis in range(values.ndim)
    ]
    return np.where(links, steps, 0.0)


def _divergence(flows: RealArray) -> RealArray:
    return np.sum([np.diff(flow, axis=axis, prepend=0) for axis, flow in enumerate(flows)], axis=0)


def exponent(cost: float) -> float:
    """Return the power to which Han's factor is raised, which multiplies its weight, the `cost`.

    w absorbs most of the noise, so the cost soon falls far below the noise's share of the data.
    Only the factor sharpens an edge, at a speed in proportion to its weight, and at the power 1
    that takes many thousands of iterations. A high cost is left as it is, or χ would be flattened.
    """
    if cost * MOST_EXPONENT <= MOST_RAISED_WEIGHT:
        return MOST_EXPONENT
    return max(MOST_RAISED_WEIGHT / cost, 1.0)


def weighted_norm(
    chi: RealArray, delta2: float, inside: Array, links: Array | bool = True
) -> RealArray:
    """Return the weights on the squared differences in Han's factor, mean (∇χ² + δ²)/(∇χ₀² + δ²)."""
    slopes = _slopes(chi, links)
    squares = sum(slope**2 + np.roll(slope, 1, axis) ** 2 for axis, slope in enumerate(slopes)) / 2
    at_nodes = 1 / np.count_nonzero(inside) / (squares + delta2)
    between = [(at_nodes + np.roll(at_nodes, -1, axis)) / 2 for axis in range(chi.ndim)]
    return np.where(links, between, 0.0)


def regularised(
    chi: RealArray, power: RealArray, product: RealArray, weights: RealArray, inside: Array
) -> RealArray:
    """Return a χ that lowers Σ power χ² − 2 product χ + weights (∇χ)², by conjugate gradients from
    the last."""

    def apply(values: RealArray) -> RealArray:
        return np.where(inside, power * values - _divergence(weights * _slopes(values)), 0)

    diagonal = power + sum(weight + np.roll(weight, 1, axis) for axis, weight in enumerate(weights))
    diagonal = np.where(diagonal > 0, diagonal, 1)  # Nothing acts on a node in the air.
    residual = inside * product - apply(chi)
    direction = 0 * chi
    last_size = np.inf
    for _ in range(INNER):
        size = float(np.vdot(residual, residual / diagonal))
        if not size:
            break
        direction = residual / diagonal + size / last_size * direction
        last_size = size
        applied = apply(direction)
        length = size / np.vdot(direction, applied)
        chi = chi + length * direction
        residual = residual - length * applied
    return chi


@dataclass(frozen=True)
class TotalVariation:
    """Van den Berg's factor: the sum of χ's steps over its last value.

    A step is the gradient's length if `is_isotropic`, and otherwise the difference along each axis.
    Once it `sharpens`, one large step costs less than several small ones. Only the differences
    that are `links` count.
    """

    is_isotropic: bool
    sharpens: bool
    links: Array | bool = True

    def _sizes(self, slopes: RealArray) -> RealArray:
        return np.linalg.norm(slopes, axis=0, keepdims=True) if self.is_isotropic else abs(slopes)

    def weights(self, chi: RealArray) -> RealArray:
        """Return the cost of each step, over its size."""
        steps = self._sizes(_slopes(chi, self.links))
        relief = 1 + self.sharpens * steps / (EDGE * abs(chi).max() or 1)
        return STRENGTH / (steps.sum() or 1) / relief

    def minimum(
        self,
        power: RealArray,
        product: RealArray,
        weights: RealArray,
        bounds: RealArray,
        flows: RealArray,
    ) -> tuple[RealArray, RealArray]:
        """Return about the χ that minimises Σ power χ² − 2 product χ + weights × steps, and its `flows`.

        This is Beck and Teboulle's projected ascent in the dual variables, from the last `flows`.
        Reweighted squares would be simpler, but they pin an edge where it first forms.
        """
        power = np.maximum(power, 1e-12 * power.max())
        shifted = [np.roll(power, -1, axis) for axis in range(power.ndim)]
        neighbours = np.where(self.links, shifted, power)
        rate, ahead = np.min([power, *neighbours], axis=0) / (4 * power.ndim), flows

        def contrast(flows: RealArray) -> RealArray:
            return np.clip((product + _divergence(flows)) / power, *bounds)

        for count in range(DUAL_STEPS):
            moved = ahead + rate * _slopes(contrast(ahead), self.links)
            moved /= np.maximum(2 * self._sizes(moved) / weights, 1)
            flows, ahead = moved, moved + count / (count + 3) * (moved - flows)
        return contrast(flows), flows
