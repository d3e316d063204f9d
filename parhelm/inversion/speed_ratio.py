"""Keeping an elastic model physical: vp stays at least some multiple of vs at every node."""

from dataclasses import dataclass

import numpy as np

from parhelm.core.arrays import Array, RealArray

LEAST_VP_VS = 1.16
"""The bulk modulus vanishes where vp/vs falls to √(4/3), just under this."""


@dataclass(frozen=True)
class SpeedRatio:
    """The constraint x[vp] ≥ `least` x[vs] on two rows of the unknowns x, within their bounds.

    Those bounds must already allow each speed a value, whatever the other's. `least` may be an array.
    """

    vp: int
    vs: int
    least: RealArray | float
    greatest_vp: RealArray

    def project(self, x: RealArray) -> RealArray:
        """Return x with each pair that breaks the constraint moved to it, both by the same factor."""
        vp, vs, moved = x[self.vp], x[self.vs], x.copy()
        is_broken = vp < self.least * vs
        raised = np.minimum(np.sqrt(self.least * vs * vp), self.greatest_vp)
        moved[self.vp] = np.where(is_broken, raised, vp)
        moved[self.vs] = np.where(is_broken, raised / self.least, vs)
        return moved

    def blocked(self, x: RealArray, direction: RealArray) -> Array:
        """Return where a step would push the two speeds against each other, on the constraint."""
        is_held = x[self.vp] <= self.least * x[self.vs] * (1 + 1e-12)
        blocked = np.zeros(x.shape, bool)
        blocked[self.vp] = is_held & (direction[self.vp] < 0)
        blocked[self.vs] = is_held & (direction[self.vs] > 0)
        return blocked
