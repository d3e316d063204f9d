"""Restarts, which lead an inversion out of the false minima that a poor start has.

A cycle-skipped inversion explains the data by thin bodies that are too fast and too slow in turn. They
cancel when they are smoothed, while the broad change beneath them, which is mostly right, remains. So
each restart smooths the model's change since the start, and fits the lowest frequencies again. The
broad change then builds up from one restart to the next, as when salt grows downwards from its top.
The first restarts keep to the near offsets, which skip the fewest cycles and see the shallow ground.
"""

from dataclasses import replace

import numpy as np

from parhelm.core.arrays import RealArray
from parhelm.inversion.layers import within_ground
from parhelm.inversion.methods.optimization import Optimization
from parhelm.inversion.unknowns import Unknowns
from parhelm.inversion.update_filter import mean_wavelength
from parhelm.linalg.linear_map import smoothing

FORGETTING = 0.3
"""The change is smoothed over this part of a wavelength."""
ITERATIONS = 12


def restart_settings(settings: Optimization, ndim: int) -> Optimization:
    """Return the settings of a restart's stages: few, smooth updates that favour the shallow ground.

    Their penalty is weighted by the size of the data, so that it is the same in every restart.
    """
    return replace(
        settings,
        iterations=min(settings.iterations, ITERATIONS),
        patience=0,
        gradient_smoothing=(0.3,) * (ndim - 1) + (0.1,),
        layering=None,
        water_level=0.5,
        tikhonov=0.0,
        total_variation=0.05,
        prior_weight=0.0,
        penalise_change=True,
    )


def with_change_smoothed(unknowns: Unknowns, x: RealArray, frequency: float) -> RealArray:
    """Return the unknowns `x` with only the broad part of their change since the start. Collective."""
    start = unknowns.start
    cells = FORGETTING * mean_wavelength(start, frequency) / np.array(start.grid.spacing)
    smooth = within_ground(start, smoothing(unknowns.slabs, cells))
    first = unknowns.vector(start)
    change = np.array([smooth(row) for row in x - first])
    smoothed = np.clip(first + change, unknowns.lower, unknowns.upper)
    return unknowns.constraint.project(smoothed) if unknowns.constraint else smoothed
