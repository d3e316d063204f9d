"""Finding the water in a starting model."""

import numpy as np

from parhelm.core.arrays import Array
from parhelm.runtime.divided_model import DividedModel

SPEEDS = 1400.0, 1580.0
"""Those of sound in lakes and seas, in m/s."""
STEEPEST = 0.15
"""In m/s a metre. Sediments speed up with depth faster than this, and water does not."""


def water_of(model: DividedModel) -> Array:
    """Return a mask of this rank's nodes that lie in water, between the top and a sea floor.

    Water has no vs. In a model without vs, it is a layer of at least two nodes with the speed of sound.
    """
    parts = model.ground_parts
    if "vs" in parts and model.limits["vs"][1] > 0:
        is_water = parts["vs"] == 0
    else:
        vp = parts["vp"]
        is_even = np.diff(vp, axis=-1) <= STEEPEST * model.grid.spacing[-1]
        is_water = (vp >= SPEEDS[0]) & (vp <= SPEEDS[1])
        is_water[..., 1:] &= is_even
        is_water[..., 0] &= is_water[..., 1]
    from_the_top = np.logical_and.accumulate(is_water, axis=-1)
    return from_the_top & ~from_the_top[..., -1:] & model.is_ground
