"""The variables in which an inversion works on the model's parameters.

An optimiser takes one step in all its unknowns together, so a unit of each should change the wave
equation about as much. Each class maps a parameter to such a variable x, and back. Its `scale` is a
typical value of the parameter.
"""

from typing import Protocol

import numpy as np

from parhelm.core.arrays import RealArray


class Variable(Protocol):
    """A change of variable from a parameter to x."""

    def of(self, values: RealArray, scale: float) -> RealArray:
        """Return the x of a parameter's `values`."""

    def values(self, x: RealArray, scale: float) -> RealArray:
        """Return the parameter's values at `x`."""

    def derivative(self, x: RealArray, scale: float, order: int) -> RealArray:
        """Return the first or second derivative of the parameter with respect to x."""


class Scaled:
    """x = value / scale."""

    def of(self, values: RealArray, scale: float) -> RealArray:
        return values / scale

    def values(self, x: RealArray, scale: float) -> RealArray:
        return x * scale

    def derivative(self, x: RealArray, scale: float, order: int) -> RealArray:
        return np.full(x.shape, scale if order == 1 else 0.0)


class HalfReciprocal:
    """x = 1 / (2 value), whatever the scale. The wavenumber is linear in 1/2Q."""

    def of(self, values: RealArray, scale: float) -> RealArray:
        return 0.5 / values

    def values(self, x: RealArray, scale: float) -> RealArray:
        return 0.5 / x

    def derivative(self, x: RealArray, scale: float, order: int) -> RealArray:
        return (-1) ** order * order / 2 / x ** (order + 1)
