"""The contrast's update in contrast source inversion, under a regularizing factor.

The cost is multiplied by a measure of χ's roughness that is 1 at the last χ. So the penalty's weight
is the cost itself, and falls as the data are fitted.
"""

import numpy as np

from parhelm.core.arrays import Array, RealArray

INNER = 12
STRENGTH, EDGE = 12.0, 0.1
"""The total variation's weight; and the part of the largest χ over which a step costs less than its size."""


def _slopes(values: RealArray) -> list[RealArray]:
    return [
        np.diff(values, axis=axis, append=values.take([-1], axis)) for axis in range(values.ndim)
    ]


def weighted_norm(chi: RealArray, delta2: float, inside: Array) -> list[RealArray]:
    """Return the weights on the squared differences in Han's factor, mean (∇χ² + δ²)/(∇χ₀² + δ²)."""
    squares = (
        sum(slope**2 + np.roll(slope, 1, axis) ** 2 for axis, slope in enumerate(_slopes(chi))) / 2
    )
    at_nodes = 1 / np.count_nonzero(inside) / (squares + delta2)
    return [(at_nodes + np.roll(at_nodes, -1, axis)) / 2 for axis in range(chi.ndim)]


def total_variation(chi: RealArray) -> list[RealArray]:
    """Return those in van den Berg's factor, the total variation over its last value.

    It is far stronger than the weighted norm where χ is mostly flat, and its edges can still move.
    """
    largest = abs(chi).max()
    sizes = [np.hypot(slope, 1e-3 * largest) for slope in _slopes(chi)]
    return [
        STRENGTH / 2 / sum(map(np.sum, sizes)) / size / np.sqrt(1 + size / (EDGE * largest))
        for size in sizes
    ]


def regularised(
    chi: RealArray, power: RealArray, product: RealArray, weights: list[RealArray], inside: Array
) -> RealArray:
    """Return a χ that lowers Σ power χ² − 2 product χ + weights (∇χ)², by conjugate gradients from
    the last."""

    def apply(values: RealArray) -> RealArray:
        pairs = enumerate(zip(weights, _slopes(values), strict=True))
        bent = sum(np.diff(weight * slope, axis=axis, prepend=0) for axis, (weight, slope) in pairs)
        return np.where(inside, power * values - bent, 0)

    diagonal = power + sum(weight + np.roll(weight, 1, axis) for axis, weight in enumerate(weights))
    residual, direction, before = inside * product - apply(chi), 0 * chi, np.inf
    for _ in range(INNER):
        if not (size := float(np.vdot(residual, residual / diagonal))):
            break
        direction, before = residual / diagonal + size / before * direction, size
        length = size / np.vdot(direction, moved := apply(direction))
        chi, residual = chi + length * direction, residual - length * moved
    return chi
