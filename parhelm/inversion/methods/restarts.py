"""Restarts, which lead an inversion out of the false minima that a poor start has.

A cycle-skipped inversion explains the data by thin bodies that are too fast and too slow in turn. They
cancel when they are smoothed, while the broad change beneath them, which is mostly right, remains. So
each restart smooths the model's change since the start, and fits the lowest frequencies again. The
broad change then builds up from one restart to the next, as when salt grows downwards from its top.
The first restarts keep to the near offsets, which skip the fewest cycles and see the shallow ground.

Where thin layers are real and strong, smoothing takes away more than the next restart can put back, and
the model drifts. So the restarts end with the first one that fits all the offsets worse, which is undone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parhelm.core.arrays import RealArray
from parhelm.inversion.layers import within_ground
from parhelm.inversion.methods.bands import Band
from parhelm.inversion.methods.optimization import Optimization
from parhelm.inversion.state import InversionState
from parhelm.inversion.unknowns import Unknowns
from parhelm.inversion.update_filter import mean_wavelength
from parhelm.linalg.linear_map import smoothing

FORGETTING = 0.3
"""The change is smoothed over this part of a wavelength."""
ITERATIONS = 12
WORSE = 1.05
"""A restart has done harm if it ends with this many times the least misfit of the earlier ones."""
SKIPPED = "skipped"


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
    return unknowns.allowed(first + change)


def ends_a_full_restart(bands: Sequence[Band], stage: int) -> bool:
    """Return whether a stage is the last of a restart that takes in all the offsets."""
    band = bands[stage]
    return bool(band.restart) and band.reach == 1 and bands[stage + 1].restart != band.restart


def has_done_harm(bands: Sequence[Band], state: InversionState) -> bool:
    """Return whether the latest restart over all the offsets has ended worse than an earlier one."""
    by_stage = {
        record.stage: record.misfit for record in state.records if record.stage < state.stage
    }
    misfits = [misfit for stage, misfit in by_stage.items() if ends_a_full_restart(bands, stage)]
    return len(misfits) > 1 and misfits[-1] > WORSE * min(misfits[:-1])


def skip_stage(state: InversionState) -> None:
    """End the stage under way without an iteration."""
    state.wavelets[state.stage :] = [state.wavelets[-1][:0]]
    state.end_stage(state.x, SKIPPED)
